"""Timestamps as people and programs write them."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

import pandas as pd

from pp_inertia.errors import InputError

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
# Only abbreviations that mean one thing the world over.
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(?P<compact>(?:19|20)\d{6})|"
    r"(?P<a>\d{1,4}|[a-z]{3,9})\.?(?P<mark>[-/. ])(?P<b>\d{1,2}|[a-z]{3,9})[,.]?[-/. ](?P<c>\d{1,4}))"
    r"(?:(?:t|,? )(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>[a-z]{1,4})?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?)?"
)


_CLOCK = r"\d{1,2}[:.]\d\d(?::\d\d)?(?: ?[ap]m)?"


def is_time(cell: Any) -> bool:
    start = split_ranges([cell, cell], [0, 0], "")[0][0]
    return any(_read_all([start], dayfirst)[0] for dayfirst in (True, False))


def is_clock(cell: Any) -> bool:
    """A time of day, or a range of them, with no date."""
    return isinstance(cell, time | timedelta) or bool(
        re.fullmatch(rf"{_CLOCK}(\s*([-–—]|to|bis)\s*{_CLOCK})?( \w+)?", str(cell).casefold())
    )


def split_ranges(cells: Sequence[Any], rows: Sequence[object], source: str) -> tuple[list[Any], list[str] | None]:
    """Each cell's start, and its end if all are ranges. An end may be a time of day alone."""
    if not all(isinstance(cell, str) for cell in cells):
        return list(cells), None
    parts = [re.split(r"\s+(?:-|to|bis)\s+|\s*[–—]\s*|(?<=\d|Z)/(?=\d{4}-\d\d-)", cell, maxsplit=1) for cell in cells]
    if all(len(part) == 1 for part in parts):
        # In "2030-03-14 00:00-05:00" the tail is a UTC offset or an end. An offset stays put while the times move.
        tails = [re.fullmatch(r"(.*[ T](\d\d?:\d\d)(:\d\d)?)-(\d\d?:\d\d)", cell) for cell in cells]
        if len(matches := [tail for tail in tails if tail]) < max(len(cells), 1):
            return list(cells), None
        starts, ends = ([match[group].zfill(5) for match in matches] for group in (2, 4))
        chained = len(ends) > 1 and all(end == start for end, start in zip(ends, starts[1:], strict=False))
        offset = (
            len(set(ends)) <= 2 and all(re.fullmatch(r"(0[1-9]|1[0-2]):[03]0", end) for end in ends) and not chained
        )
        if offset and len(cells) == 1 and not matches[0][3] and "T" not in cells[0] and ends[0] > starts[0]:
            raise InputError(
                f"{source} row {rows[0]}: {cells[0]!r} may end in a UTC offset or in the period's end. Write it "
                "with seconds for an offset, or with spaces around the dash for an end."
            )
        if offset and (len(set(ends)) == 1 or len(cells) > 2):
            return list(cells), None
        parts = [[match[1], match[4]] for match in matches]
    return [part[0] for part in parts], [part[1] for part in parts] if all(len(part) == 2 for part in parts) else None


def parse_times(cells: Sequence[Any], rows: Sequence[object], source: str, dayfirst: bool | None) -> pd.DatetimeIndex:
    """Times with an offset come back in UTC. Of a range the start counts. `rows` label the cells in messages."""
    cells = split_ranges(cells, rows, source)[0]
    readings = [_read_all(cells, order) for order in ((True, False) if dayfirst is None else (dayfirst,))]
    whole = [stamps for stamps in readings if None not in stamps]
    if not whole:
        at = max(stamps.index(None) for stamps in readings)
        raise InputError(
            f"{source} row {rows[at]}: {cells[at]!r} is not a date and time. Write it like 2030-03-14 17:05."
        )
    if whole[0] != whole[-1]:
        at = next(at for at, pair in enumerate(zip(*whole, strict=True)) if pair[0] != pair[1])
        raise InputError(
            f"{source} row {rows[at]}: in {cells[at]!r} the order of day and month is ambiguous. Set dayfirst "
            "(--day-first or --month-first), or write dates like 2030-03-14."
        )
    zoned = [stamp is not None and stamp.tzinfo is not None for stamp in whole[0]]
    if any(zoned) and not all(zoned):
        raise InputError(
            f"{source} row {rows[zoned.index(False)]}: this time has no UTC offset, but others do. Add it."
        )
    try:
        return pd.DatetimeIndex(pd.to_datetime(whole[0], utc=any(zoned))).as_unit("ns").round("s")
    except (OverflowError, ValueError) as error:
        raise InputError(f"{source}: a time is out of range ({error}). Check the years.") from error


def _read_all(cells: Sequence[Any], dayfirst: bool) -> list[datetime | None]:
    stamps: list[datetime | None] = []
    for cell in cells:
        try:
            stamps.append(_read(cell, dayfirst))
        except (ValueError, KeyError, OverflowError):
            stamps.append(None)
    return stamps


def _read(cell: Any, dayfirst: bool) -> datetime | None:
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    match = _STAMP.fullmatch(" ".join(re.sub(r"[()]", " ", str(cell)).casefold().split()))
    if not match:
        return None
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm") if 1 <= hour <= 12 else 99
    clock = time(0 if hour == 24 else hour, int(match["minute"] or 0))
    zone = None
    if match["zone"] or match["sign"]:
        offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
        zone = timezone(timedelta(hours=_ZONES[match["zone"] or "z"]) + (-offset if match["sign"] == "-" else offset))
    later = timedelta(days=hour == 24, seconds=float((match["second"] or "0").replace(",", ".")))
    return datetime.combine(_day(match, dayfirst), clock, zone) + later


def _day(match: re.Match[str], dayfirst: bool) -> date:
    if digits := match["compact"]:
        return date(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    a, b, c = match["a"], match["b"], match["c"]
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif b.isalpha() or (a.isdigit() and (dayfirst or match["mark"] == ".")):  # no one writes month.day.year
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    if len(year) not in (2, 4):
        raise ValueError(year)
    return date(
        int(year) + 2000 * (len(year) == 2), _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day)
    )
