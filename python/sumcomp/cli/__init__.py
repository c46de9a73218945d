"""The sumcomp command. Results go to standard output, all else to standard error."""

import argparse
import io
import os
import sys
from contextlib import nullcontext

from .._native import VERSION
from . import (
    _compute,
    _doctor,
    _figures,
    _link,
    _node,
    _plan,
    _send,
    _serve,
    _simulator,
    _sweep,
    _tether,
    _up,
)
from ._common import Parser
from ._log_writer import log_that_never_blocks
from ._signals import INTERRUPTED, interrupt_once
from ._site_options import site_defaults

_VERBS = [_serve, _send, _node, _up, _compute, _sweep, _figures, _plan, _link, _doctor, _simulator]


def _keep_stdout_for_results() -> None:
    """Points the process's standard output at standard error, since GNU Radio and UHD log to it.
    Only sys.stdout still writes to the real one."""
    if sys.stdout is sys.__stdout__:
        sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8", newline="")
        os.dup2(2, 1)


def _write_whole_lines() -> None:
    """Makes standard error write each line in one piece.

    Several commands often share a terminal or a log. Under PYTHONUNBUFFERED, print() writes a line
    and its end apart, and another command's output could come between the two.
    """
    if isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(line_buffering=True, write_through=False)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return "out of memory"
    return " ".join(str(error).split())


def main(arguments: list[str] | None = None) -> int:
    _write_whole_lines()
    parser = Parser(prog="sumcomp", description="Digital over-the-air computation.")
    parser.add_argument("--version", action="version", version=f"sumcomp {VERSION}")
    verbs = parser.add_subparsers(required=True, metavar="VERB")
    for verb in _VERBS:
        name, about = verb.__name__.rpartition("._")[2], verb.__doc__ or ""
        sub = verbs.add_parser(
            name, help=about.splitlines()[0], description=about, allow_abbrev=False
        )
        verb.add_arguments(sub)
        sub.set_defaults(run=verb.run, parser=sub)
    arguments = _compute.with_fec_named(sys.argv[1:] if arguments is None else arguments)
    if arguments == [_tether.TETHERED]:
        arguments = _tether.take_hold()
    options, others = parser.parse_known_args(arguments)
    if others and options.run is not _up.run:
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    options.passed_on = others

    _keep_stdout_for_results()
    runs_radios = hasattr(options, "usrp") or options.run is _up.run
    with log_that_never_blocks() if runs_radios else nullcontext():
        return _run(options, parser, arguments)


def _run(options: argparse.Namespace, parser: argparse.ArgumentParser, arguments: list[str]) -> int:
    """Runs the verb, and returns its exit status."""
    try:
        interrupt_once(has_radio=hasattr(options, "usrp"))
        if getattr(options, "site", None):
            options.parser.set_defaults(**site_defaults(options))
            options = parser.parse_args(arguments)
        status: int = options.run(options) or 0
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print(f"sumcomp: {_tether.cause_of_interrupt()}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"sumcomp: {_describe(error)}", file=sys.stderr)
        return 1
