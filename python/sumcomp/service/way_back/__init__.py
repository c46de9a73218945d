"""Bytes from the server to all nodes at once: a round's plan, and its result."""
