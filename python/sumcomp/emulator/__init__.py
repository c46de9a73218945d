"""Emulated radios, and the air between them."""
