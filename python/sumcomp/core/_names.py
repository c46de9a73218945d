"""Codes and functions by the names that the command line uses."""

import re

from .._native import hexagonal, nomographic, pam, qam, ring_code


def code_named(modulation: str) -> ring_code:
    """Returns the code for a name such as qam64, pam16, hexagonal8 or hex8."""
    match = re.fullmatch(r"(qam|pam|hex|hexagonal)[-_ ]?(\d{1,6})", modulation.strip().lower())
    if not match:
        raise ValueError(f"there is no modulation {modulation!r}; write it as qam64, pam16 or hex8")
    order = int(match[2])
    return (
        qam(order) if match[1] == "qam" else pam(order) if match[1] == "pam" else hexagonal(order)
    )


BUILT_IN_FUNCTIONS = [name for name in nomographic.names if name != "custom"]
