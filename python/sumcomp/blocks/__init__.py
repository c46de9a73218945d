"""The stream blocks, and what the blocks written in Python stand on."""
