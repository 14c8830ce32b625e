"""Numbers as people type them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from pp_inertia.files.sheets.cells import Percent

BLANKS = frozenset(["nan", "na", "n/a", "null", "none", "-", "–", "—"])
_SIGNS = re.compile(r"^(?:[€$£]|eur|usd|gbp|chf)\s*|\s*(?:[€$£]|eur|usd|gbp|chf)$")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}


@lru_cache(maxsize=65536)
def _readings(text: str) -> dict[str, float]:
    """The text's value for each decimal mark with which it is a number."""
    text = re.sub(r"\s", " ", _SIGNS.sub("", text.casefold().removesuffix("%").strip())).replace("−", "-")
    return {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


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


def number(cell: Any, marks: dict[str, str], *, forced: str | None, percent: bool, money: bool) -> float | str:
    """The cell's value, NaN if it is blank, or else why it has none."""
    if cell is None or (isinstance(cell, str) and cell.casefold() in BLANKS):
        return float("nan")
    if (isinstance(cell, Percent) or str(cell).endswith("%")) and not percent:
        return "is a percentage"
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    readings = _readings(cell) if isinstance(cell, str) and (money or not _SIGNS.search(cell.casefold())) else {}
    if forced:
        return readings.get(forced, f"is not a number with the decimal mark '{forced}'")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if not readings:
        return "is not a number"
    mark = marks.get("." if "." in cell else ",")
    return readings[mark] if mark else "is ambiguous, as its separator may mark decimals or thousands"
