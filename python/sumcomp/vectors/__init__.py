"""Whole vectors through the air in one call, and the choice of how to send them."""
