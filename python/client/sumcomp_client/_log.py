"""Warnings for the user. Python writes them to standard error unless the program says otherwise."""

import logging

from ._common.results import RoundResult

_logger = logging.getLogger("sumcomp_client")


def warn(text: str) -> None:
    _logger.warning("sumcomp: %s", text)


def warn_of_unused_values(result: RoundResult) -> None:
    """For the plug-ins, whose users seldom look at a result's fields."""
    if result.clipped:
        warn(
            f"round {result.round}: {result.clipped:,} values were clipped; "
            "start the server without --range"
        )
    if result.missing:
        warn(
            f"round {result.round}: {result.missing:,} values were NaN or infinite, and were left "
            "out of their means; has a node diverged?"
        )
