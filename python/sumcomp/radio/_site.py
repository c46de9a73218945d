"""The site file: what the hosts of a testbed agree on, and a section for each one's radio.

Every host checks the whole file, so a mistake shows on the first host that is started.
"""

import difflib
import math
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .._native import MAX_ANTENNAS, MAX_LINK_NODES
from ..link.io.control import is_local

_MOST_BYTES = 1 << 16  # 64 nodes with comments take a tenth of this
#: The names from the top of the file down to a value, such as ("node", "3", "usrp").
_Place = tuple[str, ...]
#: Returns the value as the commands take it, or raises ValueError with what it must be.
_Check = Callable[[Any], Any]


def _number(least: float, most: float, unit: str) -> _Check:
    def check(value: Any) -> float:
        if type(value) not in (int, float) or not least <= value <= most:
            raise ValueError(f"must be a number from {least:g} to {most:g} {unit}, without quotes")
        return float(value)

    return check


def _whole(least: float, most: float) -> _Check:
    def check(value: Any) -> int:
        if type(value) not in (int, float) or not least <= value <= most or value % 1:
            raise ValueError(f"must be a whole number from {least:g} to {most:g}, without quotes")
        return int(value)

    return check


def _one_of(*choices: str) -> _Check:
    def check(value: Any) -> str:
        if value not in choices:
            raise ValueError("must be " + " or ".join(f'"{each}"' for each in choices))
        return str(value)

    return check


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.isprintable():
        raise ValueError("must be one line of text in quotes")
    return value


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false, without quotes")
    return value


def _address(value: Any) -> str:
    try:
        is_local(_text(value))
    except ValueError:
        raise ValueError('must be an address such as "tcp://192.168.1.10:5715"') from None
    return str(value)


def _host(value: Any) -> str:
    if not re.fullmatch(r"\w[\w.@:/\[\]-]*", _text(value)):  # ssh must not take it for an option
        raise ValueError('must be a name that ssh takes, such as "lab3" or "me@192.168.1.13"')
    return str(value)


def _program(value: Any) -> list[str]:
    words = value if isinstance(value, list) else [value]
    if not words or not all(isinstance(word, str) and word.isprintable() for word in words):
        raise ValueError('must be a path, or a list of words such as ["gr-sumcomp/run", "sumcomp"]')
    if not words[0] or words[0].startswith("-"):
        raise ValueError("must begin with the path of a program")
    return words


_gain = _number(-100, 100, "dB")
#: A link is of no use if these differ, so they stand only at the top.
_OF_THE_LINK: dict[str, _Check] = {
    "nodes": _whole(1, MAX_LINK_NODES),
    "clock": _one_of("shared", "free"),
    "frequency": _number(1e5, 1e11, "Hz"),
    "sample_rate": _whole(1e5, 1e8),
    "private": _flag,
}
_OF_A_RADIO: dict[str, _Check] = {
    **dict.fromkeys(["usrp", "subdev", "rx_antenna", "tx_antenna", "keys"], _text),
    **dict.fromkeys(["tx_gain", "rx_gain", "max_tx_gain"], _gain),
    **dict.fromkeys(["control", "air"], _address),
    "reference": _one_of("external", "gpsdo"),
    "host": _host,  # these two are for `sumcomp up`
    "program": _program,
}
SETTINGS_OF_A_RADIO = frozenset(_OF_A_RADIO)
_OF_THE_SERVER: dict[str, _Check] = {
    "antennas": _whole(1, MAX_ANTENNAS),
    "min_group": _whole(1, MAX_LINK_NODES),
    "lead_time": _number(1e-3, 1, "s"),
}


class Site(NamedTuple):
    """The options of a site file: the common ones, the server's and each node's.

    Each dictionary has options by their keywords. A radio's include the common ones.
    """

    path: Path
    common: dict[str, Any]
    server: dict[str, Any] | None
    nodes: dict[int, dict[str, Any]]
    written_keys: dict[_Place, str]  # by their sections

    @property
    def names_usrps(self) -> bool:
        return any(
            "usrp" in each for each in (self.common, self.server or {}, *self.nodes.values())
        )

    def keys_as_written(self, node: int | None) -> str:
        """Returns a radio's folder of keys as the file has it, for a host that lacks the file."""
        section = ("server",) if node is None else ("node", str(node))
        return self.written_keys[section if section in self.written_keys else ()]

    def options_of(self, node: int | None, has_address: bool = False) -> dict[str, Any]:
        """Returns a node's options, or for None the server's. `has_address` is whether its USRP is
        named elsewhere."""
        section = self.server if node is None else self.nodes.get(node)
        # Without a USRP, this host would wait on an emulated air for radios that are real.
        if section is None and self.names_usrps and not (has_address or "usrp" in self.common):
            name = "server" if node is None else f"node.{node}"
            raise ValueError(f"{self.path} has no section [{name}]; add it, with its usrp")
        return self.common if section is None else section


def read_site(path: Path) -> Site:
    """Reads a site file, or raises ValueError with the line and the key of the first mistake."""
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ValueError(f"{path} is larger than the {_MOST_BYTES >> 10} KiB of a site file")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: it is not UTF-8 text; save it as that") from None
    return _SiteReader(path, re.split(r"\r\n?|\n", text)).site()


def _parse(lines: list[str]) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        try:
            import tomli as tomllib
        except ImportError:
            raise ImportError(
                "Python 3.10 needs tomli to read a site file; on Ubuntu: apt install python3-tomli"
            ) from None
    try:
        document: dict[str, Any] = tomllib.loads("\n".join([*lines, ""]))
    except RecursionError:
        raise ValueError("its brackets are nested too deeply (at line 1, column 1)") from None
    return document


class _SiteReader:
    def __init__(self, path: Path, lines: list[str]) -> None:
        self._path, self._lines, self._written_keys = path, lines, dict[_Place, str]()

    def site(self) -> Site:
        if not (top := self._document()):
            raise ValueError(f"{self._path}, line 1: it has no settings")
        server, nodes = top.pop("server", None), top.pop("node", {})
        common = self._options((), top, _OF_THE_LINK | _OF_A_RADIO)
        if server is not None:
            server = common | self._options(("server",), server, _OF_A_RADIO | _OF_THE_SERVER)
        if not isinstance(nodes, dict):
            raise self._mistake(("node",), "must be sections such as [node.0] and [node.1]")
        by_index = {}
        for name, section in nodes.items():
            index = self._node_index(name, common.get("nodes", MAX_LINK_NODES))
            by_index[index] = common | self._options(("node", name), section, _OF_A_RADIO)
        return Site(self._path, common, server, by_index, self._written_keys)

    def _document(self) -> dict[str, Any]:
        try:
            return _parse(self._lines)
        except ValueError as error:
            cause, _, place = str(error).rpartition(" (at ")
            found = re.match(r"line (\d+)", place)
            number = min(int(found[1]) if found else math.inf, len(self._lines))
            line = self._lines[int(number) - 1].strip()[:80]
            hint = "; text needs quotes, and a number no unit" * ("=" in line)
            is_twice = "overwrite" in cause or "twice" in cause
            cause = "it is there twice" if is_twice else f"it is not TOML ({cause or error}){hint}"
            raise ValueError(f"{self._path}, line {number}: {line!r}: {cause}") from None

    def _node_index(self, name: str, num_nodes: int) -> int:
        if name not in map(str, range(num_nodes)):
            sections = f"[node.0] to [node.{num_nodes - 1}]"
            raise self._mistake(("node", name), f"is no node's section; those are {sections}")
        return int(name)

    def _options(self, place: _Place, section: Any, checks: dict[str, _Check]) -> dict[str, Any]:
        if not isinstance(section, dict):
            raise self._mistake(place, f"must be a section, as in [{'.'.join(place)}]")
        options = {}
        for key, value in section.items():
            is_stray_section = isinstance(value, dict) and not place
            if key not in checks or is_stray_section:
                raise self._mistake((*place, key), _why_unknown(key, is_stray_section, checks))
            try:
                options[key] = checks[key](value)
            except ValueError as need:
                raise self._mistake((*place, key), f"{need}, not {value!r:.60}") from None
        if "keys" in options:
            self._written_keys[place] = options["keys"]
            options["keys"] = self._path.parent / Path(options["keys"]).expanduser()
        return options

    def _mistake(self, place: _Place, what: str) -> ValueError:
        return ValueError(f"{self._path}, line {self._line_of(place)}: {'.'.join(place)} {what}")

    def _line_of(self, place: _Place) -> int:
        """Returns the number of the line on which a place begins.

        The TOML reader keeps no line numbers. So this finds the shortest start of the file that has
        the place. Within a value of several lines, a start does not parse.
        """
        low, high = 0, len(self._lines)  # a start of `low` lines lacks it, and one of `high` has it
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._has_begun(place, middle) else (middle, high)
        return high

    def _has_begun(self, place: _Place, count: int) -> bool:
        """Returns whether the place begins within the first `count` lines."""
        for end in range(count, len(self._lines) + 1):
            with suppress(ValueError):
                found: Any = _parse(self._lines[:end])
                for name in place:
                    found = found.get(name) if isinstance(found, dict) else None
                return found is not None
        return True


def _why_unknown(key: str, is_section: bool, known: dict[str, _Check]) -> str:
    if is_section:
        return "is no section of a site file; those are [server], [node.0], [node.1] and so on"
    if key in _OF_THE_LINK:
        return "must be the same on all radios, so it belongs at the top, before any section"
    if key in _OF_THE_SERVER:
        return "belongs in the section [server]"
    if near := difflib.get_close_matches(key.lower(), [*known, *_OF_THE_LINK, *_OF_THE_SERVER], 1):
        return f"is no setting; is {near[0]} meant?"
    return f"is no setting; here they are {', '.join(known)}"
