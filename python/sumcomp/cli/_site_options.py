"""--site FILE: a radio's section of the site file becomes the defaults of the command's options."""

import argparse
from typing import Any

from ..radio._site import read_site


def site_defaults(options: argparse.Namespace) -> dict[str, Any]:
    """Returns the file's settings for the radio that the command is to run. Those that the command
    has no option for are left out."""
    site, node = read_site(options.site), getattr(options, "node", None)
    if node is None and site.names_usrps and options.role != "server":
        raise ValueError(  # `link` would report an emulated air's sums
            f"{options.site} names USRPs, which need --role server, or --role node and --node INDEX"
        )
    section = site.options_of(node, has_address=options.usrp is not None)
    return {key: value for key, value in section.items() if hasattr(options, key)}
