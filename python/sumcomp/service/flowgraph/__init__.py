"""The All-Reduce blocks, which put a server or a node into a user's flowgraph."""
