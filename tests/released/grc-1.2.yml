# What a flowgraph of 1.2 may name, beyond one of 1.1.
sumcomp_link_node: [keys]
sumcomp_link_server: [keys]
