"""Ctrl-C and SIGTERM. The first one unwinds the command; later ones must not break into that."""

import os
import signal
import threading
from typing import Any

INTERRUPTED = 130
#: Seconds. A radio has stopped long before, so what may still hang is of no use to anyone.
_LONGEST_END = 1.7
_SIGNALS = signal.SIGINT, signal.SIGTERM


def interrupt_once(has_radio: bool) -> None:
    """Makes the first signal raise KeyboardInterrupt, and ignores later ones. With a radio, the
    process ends within two seconds of the signal, whatever happens."""

    def on_signal(number: int, frame: Any) -> None:
        ignore_interrupts()
        if has_radio:
            deadline = threading.Timer(_LONGEST_END, os._exit, [INTERRUPTED])
            deadline.daemon = True
            deadline.start()
        raise KeyboardInterrupt

    for each in _SIGNALS:
        signal.signal(each, on_signal)


def ignore_interrupts() -> None:
    for each in _SIGNALS:
        signal.signal(each, signal.SIG_IGN)
