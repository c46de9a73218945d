"""One result of `sumcomp doctor`."""

from typing import NamedTuple


class Finding(NamedTuple):
    topic: str
    fact: str
    fix: str = ""  # empty if all is well
    needed: bool = True  # whether the fix is, or is only advice

    @property
    def is_fault(self) -> bool:
        return bool(self.fix and self.needed)

    @property
    def verdict(self) -> str:
        return "FAULT" if self.is_fault else "note" if self.fix else "ok"
