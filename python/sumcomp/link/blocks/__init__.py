"""The protocol as GNU Radio blocks."""
