"""The server: who is in which round, what each frame carries, and what its user gets."""
