"""`sumcomp doctor --usrp`: the findings about one radio."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

from .._native import qam
from ..core._finding import Finding
from ..emulator._air import Air
from ..emulator._link import StreamLink
from ..emulator._trial import Pattern
from ..link.io.key_files import read_node_keys, read_server_keys
from ..link.settings import LinkSettings
from ..radio._checkup import Checkup
from ._radio_options import radio_options

_WARM_UP, _TIMED = 20, 30  # frames
_RADIOS = 3  # a server and two nodes, which have about as much to do as each other


def _work_time(clock: str) -> float:
    """Returns the seconds that one radio's host computes for a frame of an emulated link. That
    includes the emulator's own work, which stands in for that of a radio's driver."""
    settings = LinkSettings(_RADIOS - 1, qam(16), clock=clock)
    link = StreamLink(settings, Air(settings, 25, 0), Pattern(settings, 0).symbols)

    def seconds_until(frames: int) -> float:
        start = time.perf_counter()
        while link.server.frames_read < frames:
            link.step()
        return time.perf_counter() - start

    seconds_until(_WARM_UP)
    return seconds_until(_WARM_UP + _TIMED) / _TIMED / _RADIOS


def _keys_finding(folder: Path, is_node: bool) -> Finding:
    try:
        if is_node:
            read_node_keys(folder).shared_with_server()
        else:
            read_server_keys(folder).shared_with_nodes()
    except (ValueError, OSError, ImportError) as cause:
        on_a_node = "" if is_node else "; on a node's host, add --node"
        return Finding("keys", str(cause), f"mend that before this host goes on the air{on_a_node}")
    return Finding("keys", f"{folder} has those of {'a node' if is_node else 'the server'}")


def radio_findings(settings: LinkSettings, options: argparse.Namespace) -> Iterator[Finding]:
    if options.keys:
        yield _keys_finding(options.keys, is_node=options.node is not None)
    work_time = _work_time(settings.clock)
    yield from Checkup(settings, radio_options(options), options.transmit, work_time).findings()
