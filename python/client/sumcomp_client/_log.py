"""Warnings for the user. Python writes them to standard error unless the program says otherwise."""

import logging

_logger = logging.getLogger("sumcomp_client")


def warn(text: str) -> None:
    _logger.warning("sumcomp: %s", text)
