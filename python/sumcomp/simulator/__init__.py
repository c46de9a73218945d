"""The worker of sumcomp_client.Simulator: the mean of all nodes' updates, by several schemes."""
