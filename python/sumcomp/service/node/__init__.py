"""A node: its calls of allreduce, their numbers, and the words that it sends for them."""
