"""The options for reading a table, and the doubt that only an option can settle."""

from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass
class TableOptions:
    """The options for reading a table. One that is None is worked out from the file."""

    columns: list[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    keep_totals: bool | None = None
    missing: list[str] = field(default_factory=list)
    #: The sheet of a workbook, or the variable of a MATLAB file.
    part: str | None = None
    #: For a long table: the node's column, the value's, and those that name the row.
    long: list[str] | None = None
    #: A number in this range is never taken for a mark of a missing reading.
    allowed: list[float] | None = None


class Choice(NamedTuple):
    meaning: str  # such as "to leave it out"
    arguments: list[str]  # to add to the command line


class Doubt(ValueError):
    """The error for a file that cannot be read as it is.

    Any choices that may settle that come likeliest first.
    """

    def __init__(self, question: str, *choices: Choice) -> None:
        super().__init__(question)
        self.choices = choices


def choose_part(names: list[str], wanted: str | None, option: str, likely: list[str]) -> str:
    """Gives the one sheet or variable to read. A Doubt offers the `likely` ones."""
    if not names:
        raise Doubt(f"it has no {option} with numbers")
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    question = f"no {option} {wanted!r} with numbers" if wanted else f"{len(names)} {option}s"
    raise Doubt(
        f"it has {question}: there are {', '.join(names[:40])}",
        *(Choice(f"for {name}", [f"--{option}={name}"]) for name in likely),
    )
