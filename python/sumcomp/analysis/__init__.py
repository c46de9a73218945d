"""Theory, rival schemes, sweeps and figures."""
