"""`sumcomp node`, which makes calls for the programs that connect to its socket."""
