"""Stage 1: finds the table in a sheet, and sets aside the rows that are no part of it."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pp_inertia.errors import Faults, InputError, listing, rows_of, warn
from pp_inertia.files.sheets.cells import HEADER_WITHIN, Marks, Row, Score, read_rows
from pp_inertia.files.sheets.numbers import is_number, possible_values
from pp_inertia.files.sheets.vocabulary import ANY_UNIT, FOOTNOTE, GONE, TOTAL, currencies, squash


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

    def leave_out(self, row: Row, why: str) -> None:
        self.left_out[row[0]] = why, " ".join(str(cell) for cell in row[1] if cell is not None)

    def remarks(self) -> dict[int, str]:
        """The titles and footnotes, by row."""
        return {row: text for row, (why, text) in self.left_out.items() if why in ("title", "footnote")}


def find_table(path: Path, kind: str, score: Score, expected: str, encoding: str | None) -> Cells:
    rows, delimiter, marks = read_rows(path, kind, score, encoding)
    scores = [score(cells) for _, cells in rows[:HEADER_WITHIN]]
    if not any(scores):
        raise InputError(
            f"{path}: none of the first {HEADER_WITHIN} rows is a header. Start the table with {expected}, or say what "
            'your headers mean with columns (--column "Their header=ours").'
        )
    at = scores.index(max(scores))
    header, above, below = rows[at][1], rows[:at], rows[at + 1 :]
    cells = Cells(path.name, header, [None] * len(header), [], delimiter, marks)
    for side, end in ((above, -1), (below, 0)):
        if side and any(units := _units(side[end][1], header)):
            cells.units = [
                f"{old or ''} {new or ''}".strip() or None for old, new in zip(cells.units, units, strict=True)
            ]
            cells.leave_out(side.pop(end), "units")
    cells.above, titles = above, [row for _, row in above]
    for row in above:
        cells.leave_out(row, "title")
    again = [
        _trimmed(row)
        for row in (header, *(row for number, row in rows[: at + 2] if cells.left_out.get(number, "-")[0] == "units"))
    ]
    for row in below:
        if isinstance(row[1][0] or "", str) and (row[1] in titles or _trimmed(row[1]) in again):
            cells.leave_out(row, "repeated heading")
        else:
            cells.rows.append(row)
    if not cells.rows:
        raise InputError(f"{path} has a header, but no rows.")
    return cells


def _trimmed(cells: list[Any]) -> list[Any]:
    return cells if cells[-1] is not None else cells[: max(at for at, cell in enumerate(cells) if cell is not None) + 1]


def _units(row: list[Any], header: list[Any]) -> list[Any]:
    """The row's cells if it holds units alone. A cell that is merged with the header repeats it."""
    given = [
        None if at >= len(row) or row[at] == name or row[at] in ("-", "[-]") else row[at]
        for at, name in enumerate(header)
    ]
    known = [isinstance(cell, str) and _is_unit(cell) for cell in given if cell is not None]
    described = all(isinstance(cell, str) and not is_number(cell) and len(cell) < 20 for cell in given if cell)
    return given if all(known) or (described and 2 * sum(known) >= max(len(known), 3)) else []


def _is_unit(text: str) -> bool:
    return bool(
        ANY_UNIT.fullmatch(squash(text))
        or (currencies(text) and squash(text) in ("", "k"))
        or re.fullmatch(r"utc|gmt|cet(percest)?", squash(text))
    )


def sift(cells: Cells, keys: Sequence[int], amounts: Sequence[int], known: Callable[[str], bool]) -> None:
    """Take out totals and footnotes. `keys` are the columns that say what a row is about, `amounts` its numbers."""
    faults, kept, source = Faults(), list[Row](), cells.source
    block = [row for row, values in cells.above if _holds_data(values, amounts)]
    faults.add(source, block, "this looks like data, but stands above the header", "Put all rows below one header")
    last = max((at for at, (_, values) in enumerate(cells.rows) if any(map(is_number, values))), default=-1)
    for at, row in enumerate(cells.rows):
        values = row[1] + [None] * (len(cells.header) - len(row[1]))
        texts = [cell for cell in values if isinstance(cell, str) and not is_number(cell) and not known(cell)]
        label = next((text for text in texts if TOTAL.fullmatch(text.casefold())), None)
        keyed = any(values[key] not in (None, label, "-", "–") for key in keys)
        if not any(map(is_number, values)) and _is_footnote(texts, values, at > last):
            cells.leave_out(row, "footnote")
        elif not keyed and (label or _adds_up(values, kept, amounts)):
            cells.leave_out(row, "total")
        elif label and _adds_up(values, kept, amounts):
            cause = f"{label!r} has the sum of the rows above, but is filled in like them"
            faults.add(source, [row[0]], cause, "Delete the row if it is a total, or else move it to the top")
        else:
            kept.append(row)
    gone = [row for row, text in cells.remarks().items() if re.search(rf"\b({GONE})\b", text.casefold())]
    faults.add(
        source, gone, "this remark may take a row back", "Delete that row or set it inactive, and delete the remark"
    )
    faults.check()
    if not kept:
        raise InputError(f"{source} has a header, but no rows.")
    cells.rows = kept
    warn(
        f"{rows_of(source, rows)}: left out as a {why} "
        f"({listing((repr(cells.left_out[row][1][:60]) for row in rows), 2)})."
        for why in ("total", "footnote")
        if (rows := [row for row, (reason, _) in cells.left_out.items() if reason == why])
    )


def _holds_data(values: list[Any], amounts: Sequence[int]) -> bool:
    numbers = [at for at, cell in enumerate(values) if is_number(cell)]
    return len(numbers) > 2 or (
        bool(amounts)
        and set(amounts[:2]) <= set(numbers)
        and sum(cell is not None for cell in values) > 1
        and not str(values[0]).endswith(":")
    )


def _is_footnote(texts: list[str], values: list[Any], trailing: bool) -> bool:
    """Delimiters may have split a sentence over several cells."""
    if not texts or len(texts) < sum(cell is not None for cell in values):
        return False
    return bool(FOOTNOTE.match(texts[0].casefold())) or (
        trailing and (len(texts[0].split()) > 2 or ":" in texts[0][3:])
    )


def _adds_up(values: list[Any], above: list[Row], amounts: Sequence[int]) -> bool:
    """Whether one of the row's amounts is the sum of the last two or more rows'."""
    for at in amounts:
        for reading in (min, max):  # of a number whose separator is in doubt
            total = 0.0
            for rows, (_, cells) in enumerate(reversed(above), start=1):
                total += reading(possible_values(cells[at] if at < len(cells) else None), default=0.0)
                if (
                    (rows > 1 or len(above) == 1)
                    and total
                    and any(math.isclose(total, value) for value in possible_values(values[at]))
                ):
                    return True
    return False
