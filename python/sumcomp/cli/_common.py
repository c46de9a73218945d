"""Arguments and output that the verbs share."""

import argparse
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, TextIO

from ..core._files import replacing


class Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e3 is a number too

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def whole(least: int, most: int = 2**31 - 1) -> Callable[[str], int]:
    """Returns an argument type for a whole number in a range, which may be written as 1e6."""

    def parse(text: str) -> int:
        try:
            number = int(text) if text.isdigit() else float(text)
            if least <= number <= most and number == int(number):
                return int(number)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(
            f"needs a whole number from {least} to {most}, not {text!r}"
        )

    return parse


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=whole(0, 2**63 - 1), default=0, metavar="N", help="of all that is random (0)"
    )


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def say(text: str) -> None:
    print(text, file=sys.stderr)


def as_text(label: str) -> str:
    """Returns a label as a cell of a CSV file. One that starts like a formula gets an apostrophe,
    since a spreadsheet would run it."""
    return "'" + label if label.lstrip().startswith(("=", "+", "-", "@")) else label


@contextmanager
def output(path: Path | None) -> Iterator[TextIO]:
    """Yields standard output, or a file that appears only once it is whole."""
    if path is None:
        yield sys.stdout
        return
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


def check_distinct(**paths: Path | None) -> None:
    seen: dict[Path, str] = {}
    for role, path in paths.items():
        if path is not None and seen.setdefault(path.resolve(), role) != role:
            raise ValueError(
                f"{path} is both the {seen[path.resolve()]} and the {role}; name another file"
            )


def add_range(parser: argparse.ArgumentParser, help: str, **options: Any) -> None:
    options.setdefault("type", float)
    parser.add_argument("--range", nargs=2, metavar=("LOW", "HIGH"), help=help, **options)


def add_output(parser: argparse.ArgumentParser, help: str) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=help)
