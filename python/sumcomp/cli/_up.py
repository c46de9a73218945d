"""Start the server and every node of a site file, and merge their logs.

    sumcomp up --site FILE [serve | link] [OPTIONS OF THAT SERVER]

With serve, which is the default, the server has no last round and each node runs `sumcomp node`.
Its results go to the nodes' programs, and with -o to a file too.
With link, all run `sumcomp link`. A section that names a `host` runs there, through ssh. All end
when the server does, on Ctrl-C, or when too few nodes are left.

`sumcomp serve --help` and `sumcomp link --help` list the options. Those of one radio, such as its
gains, belong in the site file. Those of the whole link, such as --frequency, reach the nodes too.
"""

import argparse
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from ..link.io.control import is_local
from ..radio._site import SETTINGS_OF_A_RADIO, Site, read_site
from . import _link, _node, _serve, _tether
from ._common import Parser, flag
from ._signals import ignore_interrupts
from ._up_process import Process, Role, from_home, log

#: The server's options that its nodes must have too.
_FOR_ALL = (
    *("nodes", "clock", "frequency", "sample_rate", "private"),
    *("modulation", "seed", "no_pre_equalization"),
)
#: With these, the command would run something other than this testbed's server.
_NOT_FOR_UP = "node", "replay", "make_keys"
_VERBS = {"serve": _serve, "link": _link, "node": _node}
_LOOK_EVERY = 0.1  # seconds
#: Seconds. A node ends well when its emulated air is gone, and the server then draws its plot.
_TIME_FOR_RESULTS = 10.0
_LONGEST_END = 4.0  # seconds; a radio's command ends within two, and ssh has to tell of it


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument(
        "--site", dest="testbed", type=Path, required=True, metavar="FILE", help="the testbed"
    )


def _parsed(arguments: list[str]) -> argparse.Namespace:
    verb: ModuleType = _VERBS[arguments[0]]
    parser = Parser(prog=f"sumcomp {arguments[0]}", allow_abbrev=False)
    verb.add_arguments(parser)
    return parser.parse_args(arguments[1:])


def _role(site: Site, node: int | None, command: list[str], settings: dict[str, Any]) -> Role:
    """Returns a node's role, or for None the server's. Its command gets those of the settings that
    it has options for."""
    host, known = settings.get("host"), vars(_parsed(command))
    if host and "keys" in settings:
        settings = settings | {"keys": from_home(site.keys_as_written(node))}
    flags = [
        flag(key) + ("" if value is True else f"={value}")
        for key, value in settings.items()
        if key in known and value is not None and value is not False
    ]
    name = "server" if node is None else f"node {node}"
    return Role(name, [*command, *flags], host, settings.get("program", ["sumcomp"]))


def _server_role(site: Site, passed_on: list[str]) -> Role:
    has_verb = bool(passed_on) and not passed_on[0].startswith("-")
    verb, *own = passed_on if has_verb else ["serve", *passed_on]
    if not has_verb and "link" in own:
        raise ValueError("write link before its options, as in: up --site FILE link --frames 5")
    if verb not in ("serve", "link"):
        raise ValueError(f"up runs serve or link, not {verb!r}")
    command = ["link", "--role=server"] if verb == "link" else ["serve", "--rounds=0"]
    given = _parsed([*command, *own])
    if given.role != "server" or any(
        getattr(given, name, None) is not None for name in _NOT_FOR_UP
    ):
        raise ValueError("up takes none of --role, --node, --replay and --make-keys")
    for name, default in vars(_parsed(command)).items():
        if name in SETTINGS_OF_A_RADIO and getattr(given, name) != default:
            raise ValueError(f"{flag(name)} would reach only the server; write it into {site.path}")
    if verb == "link":
        _link.check_combination(given)
    role = _role(site, None, command, site.options_of(None))
    if verb == "serve" and not _parsed([*role.arguments, *own]).private:
        own = [f"--output={os.devnull}", *own]  # no round is to wait for a terminal
    return role._replace(arguments=[*role.arguments, *own])  # the later of two flags holds


def _node_roles(site: Site, verb: str, server: argparse.Namespace) -> list[Role]:
    command = ["link", "--role=node"] if verb == "link" else ["node"]
    for_all = {key: getattr(server, key) for key in _FOR_ALL if hasattr(server, key)}
    return [
        _role(site, index, [*command, f"--node={index}"], site.options_of(index) | for_all)
        for index in range(server.nodes)
    ]


def _check_radios(roles: list[Role]) -> None:
    users: dict[tuple[str | None, str], Role] = {}
    for role in roles:
        if (usrp := _parsed(role.arguments).usrp) is not None:
            first = users.setdefault((role.host, usrp), role)
            if first is not role:
                raise ValueError(
                    f"{first.name} and {role} have one usrp, {usrp!r}; each needs its own"
                )


@contextmanager
def _alone_with(site: Path) -> Iterator[None]:
    """Keeps a second `up` from the same radios. Virtual ones would let it in."""
    with site.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"another `sumcomp up` is running {site}; end that one first"
            ) from None
        yield


def _warn_if_out_of_reach(node: Role, server: Role) -> None:
    given = _parsed(node.arguments)
    if node.host == server.host:
        return
    if given.usrp is None:
        log("up", f"warning: {node} has no usrp, and an emulated air reaches only its own host")
    elif given.clock == "shared" and is_local(given.control):
        log("up", f"warning: {node} seeks its grants there; give it the server's host as `control`")


def _watch(server: Process, nodes: list[Process], nodes_needed: int) -> None:
    """Keeps the processes alive until the server ends. Raises OSError if it fails, or if too many
    nodes do."""
    failed: list[Process] = []
    ended_at: dict[Process, float] = {}
    beaten_at = time.monotonic()
    while server.status is None:
        time.sleep(_LOOK_EVERY)
        if (now := time.monotonic()) - beaten_at > _tether.HEARTBEAT_EVERY:
            beaten_at = now
            for process in server, *nodes:
                process.beat()
        for node in nodes:
            if node.status is None or node in failed or server.status:
                continue
            if node.status or now - ended_at.setdefault(node, now) > _TIME_FOR_RESULTS:
                failed.append(node)
                if len(nodes) - len(failed) < nodes_needed:
                    raise OSError(node.failure())
                log("up", f"warning: {node.failure()}; the others go on")
    if server.status:
        raise OSError(server.failure())


def _end(processes: list[Process]) -> None:
    """Ends the server first, so that its result does not count the nodes' going as a loss."""
    ignore_interrupts()
    log("up", "ending all that still run")
    for group in processes[:1], processes[1:]:
        deadline = time.monotonic() + _LONGEST_END
        for process in group:
            process.let_go()
        for process in group:
            process.await_end(deadline)


def run(options: argparse.Namespace) -> None:
    site = read_site(options.testbed)
    server = _server_role(site, options.passed_on)
    given = _parsed(server.arguments)
    if "nodes" not in site.common:
        raise ValueError(f"{site.path} must say at its top how many nodes there are: nodes = 2")
    roles = [server, *_node_roles(site, server.arguments[0], given)]
    _check_radios(roles)
    processes: list[Process] = []
    with _alone_with(site.path):
        try:
            for role in roles:
                _warn_if_out_of_reach(role, server)
                processes.append(Process(role))
            _watch(processes[0], processes[1:], given.min_nodes or given.nodes)
        finally:
            _end(processes)
