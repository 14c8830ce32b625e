"""Numbers as people type them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any

from pp_inertia.files.sheets.rows import FormattedNumber
from pp_inertia.files.sheets.vocabulary import BLANKS, CURRENCY, squash


def _number_pattern(mark: str, group: str) -> re.Pattern[str]:
    """Numbers with this decimal mark, and this separator of thousands."""
    return re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _number_pattern(".", group=","), ",": _number_pattern(",", group=".")}
_DIGITS_AND_REST = re.compile(r" *([-+]?[\d.,'’ ]*\d[.,]?(?:e[-+]?\d+)?)(?:(?<=[.,])-)? *(.*)")
_CACHED_TEXTS = 65536
"""Each cell is looked at several times. A larger cache serves larger sheets, and holds more memory afterwards."""


def whole_number(text: str) -> int | None:
    """4 for '4' and '4.0', but not for '4.000', which may be four thousand."""
    match = re.fullmatch(r"(\d{1,18})([.,]0{1,2})?", text)
    return int(match[1]) if match else None


@lru_cache(maxsize=_CACHED_TEXTS)
def _digits_and_label(text: str) -> tuple[str, str]:
    """'€ 1,5 /MWs' has the digits '1,5' and the label '€ /MWs'."""
    text = re.sub(r"\s", " ", text.casefold()).replace("−", "-")
    leading = CURRENCY.match(text)
    currency = leading[0] if leading else ""
    match = _DIGITS_AND_REST.fullmatch(text.removeprefix(currency))
    if not match:
        return "", ""
    return match[1], f"{currency} {match[2]}".strip()


def label(cell: Any) -> str:
    """The unit and currency that a cell shows beside its number."""
    if isinstance(cell, FormattedNumber):
        return cell.label
    return _digits_and_label(cell)[1] if isinstance(cell, str) else ""


def is_number(cell: Any) -> bool:
    """Also with a short label, as in '2 GWs'."""
    if isinstance(cell, str):
        return bool(_readings(cell)) and bool(re.fullmatch(r"[a-z]{0,12}2?", squash(label(cell))))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def possible_values(cell: Any) -> list[float]:
    if not is_number(cell):
        return []
    return list(_readings(cell).values()) if isinstance(cell, str) else [float(cell)]


@lru_cache(maxsize=_CACHED_TEXTS)
def _readings(text: str) -> Mapping[str, float]:
    """The text's value for each decimal mark with which it is a number."""
    digits, _ = _digits_and_label(text)
    readings = {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(digits):
            ungrouped = re.sub(rf"[^\de+\-{mark}]", "", digits)
            readings[mark] = float(ungrouped.replace(",", "."))
    return MappingProxyType(readings)


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell proves, as 0,25 does and 1,500 does not."""
    found = (_readings(cell) for cell in cells if isinstance(cell, str))
    return {mark for readings in found if len(readings) == 1 for mark in readings}


def settle_mark(column: set[str], sheet: set[str], delimiter: str | None) -> dict[str, str]:
    """For a doubtful number that holds a point, and for one that holds a comma: the decimal mark, if it is safe.

    A column's own numbers settle both. Failing that, a point is a decimal point where nothing hints at a region
    that writes decimal commas. A comma stays in doubt, since it is as common in 1,500 as in 1,125.
    """
    if len(column) == 1 and len(sheet) == 1:
        return dict.fromkeys(".,", next(iter(column)))
    return {".": "."} if "," not in sheet and (delimiter == "," or "." in sheet) else {}


def number(cell: Any, marks: dict[str, str], forced: str | None) -> float | str:
    """The cell's value without its label, NaN if it is blank, or else why it has none."""
    if cell is None or (isinstance(cell, str) and cell.casefold() in BLANKS):
        return float("nan")
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    readings: Mapping[str, float] = _readings(cell) if isinstance(cell, str) else {}
    if forced:
        return readings.get(forced, f"is not a number with the decimal mark '{forced}'")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if not readings:
        return "is not a number"
    mark = marks.get("." if "." in cell else ",")
    return readings[mark] if mark else "is ambiguous, as its separator may mark decimals or thousands"
