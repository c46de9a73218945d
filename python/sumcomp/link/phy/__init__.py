"""Waveforms: what is sent, and what is measured of it."""
