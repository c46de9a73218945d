"""Warnings for the user.

They go through Python's logging, which writes to standard error unless the program says otherwise.
GNU Radio's own log would mix them into the program's standard output.
"""

import logging
import textwrap

_LONGEST_LINE = 300  # GNU Radio's errors quote the value at fault, which may be a whole vector
_logger = logging.getLogger("gnuradio.sumcomp")


def log_warning(source: str, text: str) -> None:
    line = textwrap.shorten(text[: 2 * _LONGEST_LINE], _LONGEST_LINE, placeholder=" ...")
    _logger.warning("%s: %s", source, line)
