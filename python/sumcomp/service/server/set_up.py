"""Checking a server's options, and putting its parts together."""

import time
from pathlib import Path
from typing import Any

from ...common.arguments import check_timeout
from ...core._log import log_warning
from ...core._names import code_named
from ...emulator._air import Air
from ...link.io.key_files import read_server_keys
from ...link.protocol.sealing import GrantSealer
from ...link.protocol.server import Server
from ...link.settings import LinkSettings
from ...radio._options import RadioOptions
from ...vectors._rates import usable_mcs
from ..messages.job import Job
from .gathering import Quorum
from .host import ServerHost
from .traffic import ServiceTraffic


def _sealer_for(radio: RadioOptions) -> GrantSealer | None:
    if not radio.keys:
        return None
    keys = read_server_keys(radio.keys)
    nodes_secret = Path(radio.keys).expanduser() / "node.key_secret"
    if radio.private and len(keys.nodes) > 1:  # their masks would not cancel
        raise ValueError(
            f"{radio.keys} holds {len(keys.nodes)} public keys of nodes; for private rounds all "
            "nodes must share one node.key_secret, so keep only its node.key"
        )
    if radio.private and nodes_secret.exists():
        log_warning(
            "VectorServer",
            f"whoever can read {nodes_secret} can take the masks off; keep it on the nodes alone",
        )
    return GrantSealer(keys)


def server_host(
    num_nodes: int,
    function: str,
    low: float | None = None,
    high: float | None = None,
    *,
    bits: int | None = None,
    modulation: str = "auto",
    rounds: int | None = None,
    timeout: float | None = None,
    min_nodes: int | None = None,
    min_group: int = 1,
    antennas: int = 1,
    lead_time: float | None = None,
    snr_db: float = 25.0,
    seed: int = 0,
    keep_results: bool = True,
    whole_results: bool = False,
    deadline: float | None = None,
    title: str = "VectorServer",
    **options: Any,
) -> ServerHost:
    """Makes a server that is not yet on the air. VectorServer explains the options. With a
    deadline, its rounds are live."""
    if deadline is not None:
        timeout, min_nodes = deadline, min_group if min_nodes is None else min_nodes
    radio, air_options = RadioOptions.split_from(options)
    settings = LinkSettings(
        num_nodes,
        clock=radio.clock,
        sample_rate=radio.sample_rate,
        antennas=antennas,
        lead_time=lead_time,
        min_nodes=min_nodes,
    )
    if rounds is not None and rounds < 1:
        raise ValueError(f"rounds must be at least 1, or None for no end, not {rounds}")
    check_timeout(timeout)
    if timeout is None and min_nodes not in (None, num_nodes):
        raise ValueError("min_nodes needs a timeout, after which a round goes on with so few")
    if not 1 <= min_group <= (min_nodes or num_nodes):
        raise ValueError(
            f"min_group must be from 1 to the {min_nodes or num_nodes} nodes that a round "
            f"needs{' by min_nodes' if min_nodes else ''}, not {min_group}"
        )
    job, sealer = (
        Job.of(function, low, high, bits, radio.private, deadline is not None),
        _sealer_for(radio),
    )
    traffic = ServiceTraffic(
        job,
        Quorum(num_nodes, min_nodes or num_nodes, timeout),
        clock=radio.clock,
        usable=usable_mcs(None if modulation == "auto" else code_named(modulation), num_nodes),
        rounds=rounds,
        wall_time=time.monotonic,
        keeps_outcomes=keep_results,
        whole_results=whole_results,
        session_secret=sealer.session_secret if sealer else None,
        min_group=min_group,
    )
    air = Air(settings, snr_db, seed, frequency=radio.frequency, real_time=True, **air_options)
    return ServerHost(traffic, Server(settings, traffic, sealer=sealer), radio, air, title)
