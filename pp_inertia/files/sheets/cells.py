"""The raw cells of a CSV file or an xlsx workbook."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.disk import decode, is_workbook, read_bytes
from pp_inertia.files.sheets.rows import Marks, Row, check_row_count, filled_rows
from pp_inertia.files.sheets.workbook import read_worksheets

Score = Callable[[list[Any]], int]
"""How much a row looks like the header; 0 if not at all."""

HEADER_WITHIN = 50
"""How many rows are searched for the header. More allow a longer preamble, but cost time."""
SNIFFED_CHARACTERS = 2000
"""How much of the header csv.Sniffer gets. Its time grows with the square of this."""
DELIMITERS = "\t;|,"
"""Those that are least likely to be part of a header's text come first."""

_TAB_NAMES = {
    "offers": ["offer", "inertia", "inertia offers", "momentanreserve"],
    "response": ["fast response", "response offers", "reserve", "ffr"],
}
"""What else a worksheet may be called."""


def read_rows(
    path: Path, kind: str, score: Score, encoding: str | None, tab: str | None = None
) -> tuple[list[Row], str | None, Marks]:
    """The rows that are not empty, and the delimiter if it is no workbook. The best header tells which, and where."""
    data = read_bytes(path)
    if is_workbook(data, path):
        rows, marks = read_worksheets(data, path)[tab] if tab else _worksheet_with_header(data, path, kind, score)
        return rows, None, marks
    text = decode(data, path, encoding)
    check_row_count(max(text.count("\n"), text.count("\r")), path)
    delimiter = _delimiter(_header_text(text, score))
    return _csv_rows(text, delimiter, path), delimiter, Marks()


def _header_text(text: str, score: Score) -> str:
    """Return the header as it is written. To find it, every possible delimiter separates cells."""
    lines = io.StringIO(text, newline="").readlines()
    to_commas = str.maketrans(dict.fromkeys(DELIMITERS, ","))
    reader = csv.reader((line.translate(to_commas) for line in lines), skipinitialspace=True)
    best = (0, 0)
    header = ""
    start = 0
    with suppress(csv.Error):  # Quotes that do not pair up are reported when the rows are read.
        for end, cells in islice(filled_rows(((reader.line_num, cells) for cells in reader), None), HEADER_WITHIN):
            rank = (score(cells), len(cells))
            if rank > best:
                best = rank
                header = " ".join(line.strip("\r\n") for line in lines[start:end] if line.strip(DELIMITERS + " \r\n"))
            start = end
    return header[:SNIFFED_CHARACTERS]


def _delimiter(header: str) -> str:
    """Return the header's delimiter. Titles and decimal commas in the other rows would mislead csv.Sniffer."""
    sniffer = csv.Sniffer()
    sniffer.preferred = sorted(DELIMITERS, key=header.count, reverse=True)
    try:
        return sniffer.sniff(header, DELIMITERS).delimiter
    except csv.Error:  # The sheet has a single column.
        return ","


def _best_score(rows: Iterable[Row], score: Score) -> int:
    return max((score(cells) for _, cells in islice(rows, HEADER_WITHIN)), default=0)


def is_named_after(title: str, kind: str) -> bool:
    return title.strip().casefold() in (kind, *_TAB_NAMES.get(kind, [kind.rstrip("s")]))


def _worksheet_with_header(data: bytes, path: Path, kind: str, score: Score) -> tuple[list[Row], Marks]:
    """Of several, the one that is named after the kind of table."""
    sheets = read_worksheets(data, path)
    with_header = [name for name, (rows, _) in sheets.items() if _best_score(rows, score)]
    if not with_header:
        return [], Marks()
    if len(with_header) == 1:
        return sheets[with_header[0]]
    named = [name for name in with_header if is_named_after(name, kind)]
    if len(named) != 1:
        raise InputError(
            f"{path}: the sheets {', '.join(with_header)} could each hold the {kind}. Name the right one '{kind}'."
        )
    return sheets[named[0]]


def _csv_rows(text: str, delimiter: str, path: Path) -> list[Row]:
    # Spaces after a closing quote are harmless; anything else there means that quotes do not pair up.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return list(filled_rows(((reader.line_num, cells) for cells in reader), path))
    except csv.Error as error:
        raise InputError(f"{path} row {reader.line_num}: the quotes do not pair up ({error}). Mend them.") from error
