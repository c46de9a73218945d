"""Word coding: digits, parity and a checksum, all of which survive the addition."""
