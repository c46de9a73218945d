"""Watching a link: in the terminal, in a window, and as a page."""
