"""The place where pickles of release 1.1 look for RoundResult."""

from ..common.results import RoundResult  # noqa: F401
