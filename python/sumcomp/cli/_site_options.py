"""--site FILE: a radio's section of the site file becomes the defaults of the command's options."""

import argparse
from typing import Any

from ..radio._site import read_site


def site_defaults(options: argparse.Namespace) -> dict[str, Any]:
    """Returns the file's settings for the radio that the command is to run. Those that the command
    has no option for are left out."""
    site = read_site(options.site)
    radios = [site.common, site.server or {}, *site.nodes.values()]
    names_usrps = any("usrp" in each for each in radios)
    if (node := getattr(options, "node", None)) is not None:
        name, section = f"node.{node}", site.nodes.get(node)
    elif names_usrps and options.role != "server":  # `link` would report an emulated air's sums
        raise ValueError(
            f"{options.site} names USRPs, which need --role server, or --role node and --node INDEX"
        )
    else:
        name, section = "server", site.server
    if section is None:
        has_address = options.usrp is not None or "usrp" in site.common
        # Without a USRP, this host would wait on an emulated air for radios that are real.
        if not has_address and names_usrps:
            raise ValueError(f"{options.site} has no section [{name}]; add it, with its usrp")
        section = site.common
    return {key: value for key, value in section.items() if hasattr(options, key)}
