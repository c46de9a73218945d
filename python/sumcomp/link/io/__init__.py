"""Grants between hosts, and recordings."""
