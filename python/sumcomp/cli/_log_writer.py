"""The standard error of a command that runs a radio. A log is never worth a round."""

import io
import os
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

#: Seconds for which a writer waits until its text is out, so that the log of a sound terminal stays
#: in step with the results. Nobody waits while earlier text is held up.
_IN_STEP = 0.02
_MOST_HELD = 1000  # writes; a blocked log keeps its latest
_PATIENCE_AT_THE_END = 3.0  # seconds; a log that takes nothing for so long is not being read
_STANDARD_ERROR = 2


class _LogWriter(io.RawIOBase):
    """Writes in a thread of its own, and drops what a closed pipe or a full disk does not take."""

    def __init__(self) -> None:
        self._held: deque[bytes] = deque(maxlen=_MOST_HELD)
        self._changed, self._is_idle = threading.Condition(), True
        threading.Thread(target=self._write_all, daemon=True).start()

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return _STANDARD_ERROR

    def isatty(self) -> bool:
        return os.isatty(_STANDARD_ERROR)

    def write(self, data: Any) -> int:
        with self._changed:
            was_idle, self._is_idle = self._is_idle, False
            self._held.append(bytes(data))
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._is_idle, _IN_STEP if was_idle else 0)
        return len(data)

    def wait_until_written(self) -> None:
        """Waits for as long as the log takes something now and then."""
        with self._changed:
            while not self._is_idle and self._changed.wait(_PATIENCE_AT_THE_END):
                pass

    def _write_all(self) -> None:
        while True:
            with self._changed:
                self._is_idle = not self._held
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._held)
                data = self._held.popleft()
            with suppress(OSError):
                while data:
                    data = data[os.write(_STANDARD_ERROR, data) :]


@contextmanager
def log_that_never_blocks() -> Iterator[None]:
    """Lets no write to sys.stderr wait or fail from now on. The block ends once all is written,
    or when the log is found blocked."""
    if sys.stderr is None or sys.stderr is not sys.__stderr__:
        yield
        return
    writer = _LogWriter()
    sys.stderr = io.TextIOWrapper(
        io.BufferedWriter(writer), sys.stderr.encoding, "backslashreplace", line_buffering=True
    )
    try:
        yield
    finally:
        sys.stderr.flush()
        writer.wait_until_written()
