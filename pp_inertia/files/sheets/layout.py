"""Stage 1: finds the table in a sheet, and sets aside the rows that are no part of it."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pp_inertia.errors import Faults, InputError, listing, rows_of, warn
from pp_inertia.files.sheets.cells import HEADER_WITHIN, Score, read_rows
from pp_inertia.files.sheets.numbers import is_number, possible_values
from pp_inertia.files.sheets.rows import Marks, Row
from pp_inertia.files.sheets.vocabulary import ANY_UNIT, FOOTNOTE, TOTAL, WITHDRAWN, currencies, squash

LONGEST_UNIT_TEXT = 19
"""In characters. Longer admits wordier rows of units, but may take a row of names for one."""
FEWEST_KNOWN_UNITS = 2
"""In a row of units that has other texts too. With fewer, an offer whose name looks like a unit might be lost."""
MOST_NUMBERS_IN_TITLE = 2
"""A row above the header with more is data. A higher count admits more preambles, but may lose an offer unnoticed."""
MOST_TITLES_OF_A_LOT = 3
"""Rows above a repeated header."""
QUOTED_CHARACTERS = 60
"""How much of a row that is left out a note shows."""
_NO_UNIT = ("-", "[-]")
_COUNT = re.compile(r"(?P<before>(n|count|anzahl) ?[:=]? ?|\()?(?P<number>\d{1,7})(\.0)?(?P<after> ?[^\W\d]+)?\)?")


@dataclass
class Cells:
    """A header, and the rows below it."""

    source: str
    header: list[Any]
    units: list[Any]
    """For each column, what a row of units above or below the header gives."""
    rows: list[Row]
    delimiter: str | None
    """None for a workbook."""
    marks: Marks
    above: list[Row] = field(default_factory=list)
    left_out: dict[int, tuple[str, str]] = field(default_factory=dict)
    """By row number: why, and the row's text."""

    def column(self, at: int) -> list[Any]:
        return [cells[at] if at < len(cells) else None for _, cells in self.rows]

    def filled(self, at: int) -> list[Any]:
        """The column's cells that are not blank."""
        return [cell for cell in self.column(at) if cell is not None]

    @property
    def row_numbers(self) -> list[int]:
        return [number for number, _ in self.rows]

    def column_name(self, at: int) -> Any:
        """What the option `columns` calls a column."""
        return self.header[at] or f"column {at + 1}"

    def header_with_unit(self, at: int) -> str:
        return f"{self.header[at]} {self.units[at] or ''}"

    def leave_out(self, row: Row, why: str) -> None:
        number, cells = row
        self.left_out[number] = why, " ".join(str(cell) for cell in cells if cell is not None)

    def rows_left_out(self, why: str) -> list[int]:
        return [row for row, (reason, _) in self.left_out.items() if reason == why]

    def remarks(self) -> dict[int, str]:
        """The titles and footnotes, by row."""
        return {row: text for row, (why, text) in self.left_out.items() if why in ("title", "footnote")}


def source_of(path: Path, tab: str | None) -> str:
    """Return what messages call a table."""
    return f"{path.name} ({tab})" if tab else path.name


def find_table(
    path: Path, kind: str, score: Score, expected: str, encoding: str | None, tab: str | None = None
) -> Cells:
    """The table below the row with the best score. `expected` describes its header, for the message if none has."""
    rows, delimiter, marks = read_rows(path, kind, score, encoding, tab)
    scores = [score(cells) for _, cells in rows[:HEADER_WITHIN]]
    if not any(scores):
        raise InputError(
            f"{path}: none of the first {HEADER_WITHIN} rows is a header. Start the table with {expected}, or say what "
            'your headers mean with columns (--column "Their header=ours").'
        )
    at = scores.index(max(scores))
    _, header = rows[at]
    above = rows[:at]
    below = rows[at + 1 :]
    cells = Cells(source_of(path, tab), header, [None] * len(header), [], delimiter, marks)
    heading = [_trimmed(header)]
    if above and _take_units(cells, above[-1]):
        heading.append(_trimmed(above.pop()[1]))
    if below and _take_units(cells, below[0]):
        heading.append(_trimmed(below.pop(0)[1]))
    cells.above = above
    for row in above:
        cells.leave_out(row, "title")
    titles = [values for _, values in above]
    repeats = [any(_says_the_same(_trimmed(values), line) for line in heading) for _, values in below]
    for at, row in enumerate(below):
        _, values = row
        if isinstance(values[0] or "", str) and (values in titles or repeats[at]):
            cells.leave_out(row, "repeated heading")
        elif _heads_a_lot(below, repeats, at):
            cells.leave_out(row, "title")
        else:
            cells.rows.append(row)
    if not cells.rows:
        raise InputError(f"{path} has a header, but no rows.")
    return cells


def _says_the_same(cells: list[Any], heading: list[Any]) -> bool:
    pairs = zip(cells, heading, strict=True)
    return len(cells) == len(heading) and all(_plain(cell) == _plain(other) for cell, other in pairs)


def _plain(cell: Any) -> str:
    """Without what changes when a heading is typed again: case and spaces."""
    return "".join(str(cell or "").casefold().split())


def _heads_a_lot(rows: list[Row], repeats: list[bool], at: int) -> bool:
    """Whether nothing but such rows of a single text lie between this one and a repeated heading."""
    for later in range(at, min(at + MOST_TITLES_OF_A_LOT + 1, len(rows))):
        if repeats[later]:
            return True
        filled = set(rows[later][1]) - {None}
        if len(filled) > 1 or not all(isinstance(cell, str) and not is_number(cell) for cell in filled):
            return False
    return False


def _trimmed(cells: list[Any]) -> list[Any]:
    """Without the blanks at its end."""
    end = len(cells)
    while cells[end - 1] is None:
        end -= 1
    return cells[:end]


def _take_units(cells: Cells, row: Row) -> bool:
    """If this is a row of units, add them to the header's and say so."""
    units = _units(row[1], cells.header)
    only_dashes = set(row[1]) <= {None, *_NO_UNIT}
    if not any(units) and not only_dashes:
        return False
    cells.units = [f"{old or ''} {new or ''}".strip() or None for old, new in zip(cells.units, units, strict=True)]
    cells.leave_out(row, "units")
    return True


def _units(row: list[Any], header: list[Any]) -> list[Any]:
    """The row's cells if it holds units alone. A cell that is merged with the header repeats it."""
    given = [None if at >= len(row) or row[at] in (name, *_NO_UNIT) else row[at] for at, name in enumerate(header)]
    known = [isinstance(cell, str) and _is_unit(cell) for cell in given if cell is not None]
    short_texts = all(
        isinstance(cell, str) and not is_number(cell) and len(cell) <= LONGEST_UNIT_TEXT for cell in given if cell
    )
    mostly_known = sum(known) >= max(len(known) / 2, FEWEST_KNOWN_UNITS)
    return given if all(known) or (short_texts and mostly_known) else []


def _is_unit(text: str) -> bool:
    return bool(
        ANY_UNIT.fullmatch(squash(text))
        or (currencies(text) and squash(text) in ("", "k"))
        or re.fullmatch(r"utc|gmt|cet(percest)?", squash(text))
    )


def drop_totals_and_footnotes(
    cells: Cells, keys: Sequence[int], amounts: Sequence[int], known: Callable[[str], bool]
) -> None:
    """`keys` are the columns that say what a row is about, and `amounts` its numbers. `known` tells the net's names."""
    source = cells.source
    faults = Faults()
    misplaced = [number for number, values in cells.above if _holds_data(values, amounts)]
    faults.add(source, misplaced, "this looks like data, but stands above the header", "Put all rows below one header")
    has_numbers = [any(map(is_number, values)) for _, values in cells.rows]
    last_with_numbers = max((at for at, has in enumerate(has_numbers) if has), default=-1)
    kept: list[Row] = []
    for at, row in enumerate(cells.rows):
        number, values = row
        values = values + [None] * (len(cells.header) - len(values))
        texts = [cell for cell in values if isinstance(cell, str) and not is_number(cell) and not known(cell)]
        total_label = next((text for text in texts if TOTAL.fullmatch(text.casefold())), None)
        has_key = any(values[key] not in (None, total_label, "-", "–") for key in keys)
        if has_key:
            is_total = bool(total_label) and _counts_rows(values, kept, keys, amounts)
        else:
            is_total = bool(total_label) or _adds_up(values, kept, amounts)
        if not has_numbers[at] and _is_footnote(texts, values, trailing=at > last_with_numbers):
            cells.leave_out(row, "footnote")
        elif is_total:
            cells.leave_out(row, "total")
        elif total_label and _adds_up(values, kept, amounts):
            cause = f"{total_label!r} has the sum of the rows above, but is filled in like them"
            faults.add(source, [number], cause, "Delete the row if it is a total, or else move it to the top")
        else:
            kept.append(row)
    withdrawals = [number for number, text in cells.remarks().items() if says_withdrawn(text)]
    remedy = "Delete that row or set it inactive, and delete the remark"
    faults.add(source, withdrawals, "this remark may take a row back", remedy)
    faults.check()
    if not kept:
        raise InputError(f"{source} has a header, but no rows.")
    cells.rows = kept
    warn(_left_out_notes(cells))


def says_withdrawn(cell: Any) -> bool:
    return bool(re.search(rf"\b({WITHDRAWN})\b", str(cell).casefold()))


def _left_out_notes(cells: Cells) -> list[str]:
    notes = []
    for why in ("total", "footnote"):
        if rows := cells.rows_left_out(why):
            quotes = [repr(cells.left_out[row][1][:QUOTED_CHARACTERS]) for row in rows]
            notes.append(f"{rows_of(cells.source, rows)}: left out as a {why} ({listing(quotes, 2)}).")
    return notes


def _holds_data(values: list[Any], amounts: Sequence[int]) -> bool:
    numbers = {at for at, cell in enumerate(values) if is_number(cell)}
    if len(numbers) > MOST_NUMBERS_IN_TITLE:
        return True
    has_amounts = bool(amounts) and set(amounts[:2]) <= numbers
    several_cells = sum(cell is not None for cell in values) > 1
    labelled_fact = str(values[0]).endswith(":")
    return has_amounts and several_cells and not labelled_fact


def _is_footnote(texts: list[str], values: list[Any], trailing: bool) -> bool:
    """Delimiters may have split a sentence over several cells."""
    if not texts or len(texts) < sum(cell is not None for cell in values):
        return False
    opening = texts[0]
    like_a_sentence = len(opening.split()) > 2 or ":" in opening[3:]
    return bool(FOOTNOTE.match(opening.casefold())) or (trailing and like_a_sentence)


def _counts_rows(values: list[Any], above: list[Row], keys: Sequence[int], amounts: Sequence[int]) -> bool:
    """Whether it has the sum of some rows, and in place of a key their number, as in "3" or "3 offers".

    A bare number could be a bus. It is a count only if the row lacks an amount that they all have, or sums that too.
    """
    counts = {match for key in keys if (match := _COUNT.fullmatch(str(values[key]).casefold()))}
    for match in counts:
        number = int(match["number"])
        counted = above[len(above) - number :] if 0 < number <= len(above) else []
        summed = [at for at in amounts if number in _rows_summed(values, counted, [at])]
        usual = [at for at in amounts if all(at < len(cells) and cells[at] is not None for _, cells in counted)]
        unlike_an_offer = len(summed) > 1 or any(values[at] is None for at in usual)
        if summed and (match["before"] or match["after"] or unlike_an_offer):
            return True
    return False


def _adds_up(values: list[Any], above: list[Row], amounts: Sequence[int]) -> bool:
    """Whether one of the row's amounts is the sum of the last two or more rows', or that of the only row."""
    return any(rows >= min(2, len(above)) for rows in _rows_summed(values, above, amounts))


def _rows_summed(values: list[Any], above: list[Row], amounts: Sequence[int]) -> Iterator[int]:
    """Each number of last rows of which one of the row's amounts is the sum."""
    for at in amounts:
        stated = possible_values(values[at])
        for reading in (min, max):  # of a number whose separator is in doubt
            total = 0.0
            for rows, (_, cells) in enumerate(reversed(above), start=1):
                if at < len(cells):
                    total += reading(possible_values(cells[at]), default=0.0)
                if total and any(math.isclose(total, value) for value in stated):
                    yield rows
