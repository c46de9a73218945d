"""A command that lives only as long as its line to `sumcomp up`, which is its standard input.

The line brings the command's arguments as one line of JSON, so no shell ever sees them. Then it
brings a heartbeat each second. The command ends as on Ctrl-C when the line closes or falls silent.
"""

import json
import os
import select
import signal
import sys
import threading

#: The only argument with which such a command is started.
TETHERED = "--tethered"
HEARTBEAT, HEARTBEAT_EVERY = b"\n", 1.0  # seconds
#: Heartbeats. A network that is away for so long has lost the link's hosts too.
MOST_MISSED = 15
_LONGEST_END = 5  # seconds, after which it is killed
_has_fallen_silent = threading.Event()


def opening_line(arguments: list[str]) -> bytes:
    return json.dumps(arguments).encode() + b"\n"


def take_hold() -> list[str]:
    """Returns the arguments that come on standard input, and watches that from now on."""
    arguments: list[str] = json.loads(sys.stdin.buffer.readline() or sys.exit(1))
    sys.argv[1:] = arguments
    threading.Thread(target=_end_with_the_line, daemon=True).start()
    return arguments


def cause_of_interrupt() -> str:
    """Returns the last words of a command that ends as on Ctrl-C."""
    if not _has_fallen_silent.is_set():
        return "interrupted"
    seconds = MOST_MISSED * HEARTBEAT_EVERY
    return f"`sumcomp up` was silent for {seconds:g} s; was it suspended, or out of reach?"


def _end_with_the_line() -> None:
    missed = 0  # counted and not timed, so that a stall of this host does not pass for silence
    while missed < MOST_MISSED:
        if not select.select([sys.stdin], [], [], HEARTBEAT_EVERY)[0]:
            missed += 1
        elif os.read(sys.stdin.fileno(), 4096):
            missed = 0
        else:
            break
    if missed == MOST_MISSED:
        _has_fallen_silent.set()
    signal.alarm(_LONGEST_END)
    os.kill(os.getpid(), signal.SIGTERM)
