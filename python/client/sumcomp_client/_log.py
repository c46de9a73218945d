"""Warnings for the user. Python writes them to standard error unless the program says otherwise."""

import logging

from ._common.results import RoundResult

_logger = logging.getLogger("sumcomp_client")


def warn(text: str) -> None:
    _logger.warning("sumcomp: %s", text)


def warn_of_unused_values(result: RoundResult, num_masked: int = 0) -> None:
    """Warns of clipped or missing values, since the plug-ins' users seldom look at a result.

    `num_masked` values are infinite here and missing on every node, as a mask is. Those are no
    fault.
    """
    if result.clipped:
        warn(
            f"round {result.round}: {result.clipped:,} values were clipped; "
            "start the server without --range"
        )
    if (missing := result.missing - num_masked * len(result.nodes)) > 0:
        warn(
            f"round {result.round}: {missing:,} values were NaN or infinite, and were left "
            "out of their means; has a node diverged?"
        )
