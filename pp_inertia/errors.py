"""The errors and the warning that pp_inertia raises, and helpers that word them."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType


class InertiaError(Exception):
    """Base of every error that pp_inertia raises."""


class InputError(InertiaError, ValueError):
    """The net, a file or an argument is wrong. The message says where, why and what to change."""


class ClearingError(InertiaError):
    """The input is sound, but the offers cannot meet the guarantee or an owner's payment has no bound."""


class SolverError(InertiaError):
    """No solver reached an answer that could be trusted."""


class InertiaWarning(UserWarning):
    """A result rests on assumed or implausible data."""


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, and a count of the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def count(number: int, noun: str, plural: str | None = None) -> str:
    """'1 bus', '2 buses'."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def rows_of(table: str, rows: Iterable[object]) -> str:
    """'gen row 3', 'gen rows 3, 4'."""
    labels = list(rows)
    return f"{table} {'row' if len(labels) == 1 else 'rows'} {listing(labels)}"


class Faults:
    """Collects what is wrong with an input, so that the user hears all of it at once."""

    MOST = 30

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, table: str, rows: Iterable[object], cause: str, remedy: str) -> None:
        """Record a fault of these rows, if there are any."""
        if labels := list(rows):
            self.found.append(f"{rows_of(table, labels)}: {cause}. {remedy}.")

    def check(self) -> None:
        """Raise one InputError for everything recorded."""
        if len(self.found) == 1:
            raise InputError(self.found[0])
        if self.found:
            lines = self.found[: self.MOST]
            if len(self.found) > self.MOST:
                lines.append(f"and {len(self.found) - self.MOST:,} more.")
            raise InputError(f"{len(self.found)} problems:\n- " + "\n- ".join(lines))


def warn(notes: Iterable[str]) -> None:
    """Issue all notes as one InertiaWarning, attributed to the first caller outside this package."""
    if message := "\n".join(notes):
        package, level = Path(__file__).parent, 1
        frame: FrameType | None = sys._getframe()
        while frame and Path(frame.f_code.co_filename).is_relative_to(package):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, InertiaWarning, stacklevel=level)
