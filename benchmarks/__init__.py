"""The measurements behind the figures in docs/. `./run bench --help` lists them."""
