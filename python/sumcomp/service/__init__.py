"""Users' own vectors over the link: a server, and nodes that call all-reduce."""
