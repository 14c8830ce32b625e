"""The errors and the warning that pp_inertia raises, and helpers that word them."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import FrameType


class InertiaError(Exception):
    """Base of every error that pp_inertia raises.

    Catch it to handle `InputError`, `ClearingError` and `SolverError` alike.
    """


class InputError(InertiaError, ValueError):
    """The net, a file or an argument is wrong. The message says where, why and what to change.

    It is also a `ValueError`. Where one check finds several faults, the message lists them, one to a line.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> try:
    ...     ppi.save_tables({}, "result.txt")
    ... except ppi.InputError as error:
    ...     print(error)
    result.txt: tables are written as .csv or .xlsx. Use one of these endings.
    """


class ClearingError(InertiaError):
    """The input is sound, but the offers cannot meet the guarantee or an owner's payment has no bound.

    More offers, a looser requirement or a shortfall price let such a market clear.
    """


class SolverError(InertiaError):
    """No solver reached an answer that could be trusted.

    Unlike a `ClearingError`, it does not show that the market has no solution.
    """


class InertiaWarning(UserWarning):
    """A result rests on assumed or implausible data.

    The message has one note to a line. Silence it, or make it an error, with the filters of the `warnings` module.
    """


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, and a count of the rest."""
    words = [str(item) for item in items]
    text = ", ".join(words[:most])
    if len(words) > most:
        text += f" and {len(words) - most:,} more"
    return text


def count(number: int, noun: str, plural: str | None = None) -> str:
    """'1 bus', '2 buses'."""
    if number != 1:
        noun = plural or f"{noun}s"
    return f"{number:,} {noun}"


def rows_of(table: str, rows: Iterable[object]) -> str:
    """'gen row 3', 'gen rows 3, 4'."""
    labels = list(rows)
    noun = "row" if len(labels) == 1 else "rows"
    return f"{table} {noun} {listing(labels)}"


class Faults:
    """Collects what is wrong with an input, so that the user hears all of it at once."""

    MOST = 30
    """Faults that one message spells out. More would save a round of mending, but scroll the first off the screen."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, table: str, rows: Iterable[object], cause: str, remedy: str) -> None:
        """Record a fault of these rows, if there are any."""
        labels = list(rows)
        if labels:
            self.found.append(f"{rows_of(table, labels)}: {cause}. {remedy}.")

    def check(self) -> None:
        """Raise one InputError for everything recorded."""
        if not self.found:
            return
        if len(self.found) == 1:
            raise InputError(self.found[0])
        lines = self.found[: self.MOST]
        if len(self.found) > self.MOST:
            lines.append(f"and {len(self.found) - self.MOST:,} more.")
        raise InputError(f"{len(self.found)} problems:\n- " + "\n- ".join(lines))


@contextmanager
def refusals_with(notes: Sequence[str], suspects: Sequence[str] = ()) -> Iterator[None]:
    """Within this, an error begins with what is wrong with the operating point, and ends with the other notes."""
    try:
        yield
    except InertiaError as error:
        further = [f"Note: {note}" for note in notes if note not in suspects]
        error.args = ("\n".join([*suspects, str(error), *further]),)
        raise


def warn(notes: Iterable[str]) -> None:
    """Issue all notes as one InertiaWarning, attributed to the first caller outside this package."""
    message = "\n".join(notes)
    if not message:
        return
    package = Path(__file__).parent
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, InertiaWarning, stacklevel=level)
