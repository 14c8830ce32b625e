"""Timestamps as people and programs write them."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Bools
from pp_inertia.errors import InputError

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
# Only abbreviations that mean one thing the world over.
_UTC_OFFSET_H = {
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
_RANGE_SEPARATOR = re.compile(r"\s+(?:-|to|bis)\s+|\s*[–—]\s*|(?<=\d|Z)/(?=\d{4}-\d\d-)")
_WITH_TAIL = re.compile(r"(?P<start>.*[ T](?P<clock>\d\d?:\d\d)(?P<seconds>:\d\d)?)-(?P<tail>\d\d?:\d\d)")
_HOURS = re.compile(
    r"(?P<day>\S{6,10},? )?(?P<start>\d\d?) ?h? ?(?:[-–—]|to|bis) ?(?P<end>\d\d?) ?(?:h|uhr)?", re.IGNORECASE
)
_WESTERN_OFFSET = re.compile(r"(0[1-9]|1[0-2]):[03]0")


def is_time(cell: Any) -> bool:
    """Whether the cell is a timestamp, or a range that starts with one."""
    # Given twice, a tail that could be an offset or an end is not refused as ambiguous.
    starts, _ = split_ranges(with_minutes([cell, cell]), [0, 0], "")
    return any(_try_read(starts[0], dayfirst) for dayfirst in (True, False))


def skipped_by_clocks(times: pd.DatetimeIndex, zone: str) -> Bools:
    """Which of these wall-clock times the zone skips when its summer time begins."""
    summer_time = np.ones(len(times), dtype=bool)
    skipped: Bools = times.tz_localize(zone, ambiguous=summer_time, nonexistent="NaT").isna()
    return skipped


def is_clock(cell: Any) -> bool:
    """A time of day, or a range of them, with no date."""
    return isinstance(cell, time | timedelta) or bool(
        re.fullmatch(rf"{_CLOCK}(\s*([-–—]|to|bis)\s*{_CLOCK})?( \w+)?", str(cell).casefold())
    )


def with_minutes(cells: list[Any]) -> list[Any]:
    """Ranges of whole hours, such as "00-01" or "2030-03-14 0 - 1 h", as ranges of times. Other columns stay."""
    matches = [_HOURS.fullmatch(cell.strip()) if isinstance(cell, str) else None for cell in cells]
    hours = [(match["day"] or "", int(match["start"]), int(match["end"])) for match in matches if match]
    if len(hours) < len(cells) or not all(start < (end or 24) <= 24 for _, start, end in hours):
        return cells
    return [f"{day}{start:02d}:00 - {end:02d}:00" for day, start, end in hours]


def split_ranges(cells: Sequence[Any], rows: Sequence[object], source: str) -> tuple[list[Any], list[str] | None]:
    """Each cell's start, and its end if all are ranges. An end may be a time of day alone."""
    if not all(isinstance(cell, str) for cell in cells):
        return list(cells), None
    parts = [_RANGE_SEPARATOR.split(cell, maxsplit=1) for cell in cells]
    if all(len(part) == 1 for part in parts):
        return _split_tails(cells, rows, source)
    starts = [part[0] for part in parts]
    if all(len(part) == 2 for part in parts):
        return starts, [part[1] for part in parts]
    return starts, None


def _split_tails(cells: Sequence[str], rows: Sequence[object], source: str) -> tuple[list[Any], list[str] | None]:
    """In "2030-03-14 00:00-05:00" the tail is a UTC offset or an end. An offset stays put while the times move."""
    matches = [match for match in map(_WITH_TAIL.fullmatch, cells) if match]
    if not matches or len(matches) < len(cells):
        return list(cells), None
    clocks = [match["clock"].zfill(5) for match in matches]
    tails = [match["tail"].zfill(5) for match in matches]
    chained = len(tails) > 1 and tails[:-1] == clocks[1:]
    distinct = len(set(tails))  # A zone has two offsets at most: winter's and summer's.
    like_offsets = distinct <= 2 and all(map(_WESTERN_OFFSET.fullmatch, tails)) and not chained
    like_one_range = len(cells) == 1 and not matches[0]["seconds"] and "T" not in cells[0] and tails[0] > clocks[0]
    if like_offsets and like_one_range:
        raise InputError(
            f"{source} row {rows[0]}: {cells[0]!r} may end in a UTC offset or in the period's end. "
            "Write it with seconds for an offset, or with spaces around the dash for an end."
        )
    if like_offsets and (distinct == 1 or len(cells) > 2):
        return list(cells), None
    return [match["start"] for match in matches], [match["tail"] for match in matches]


def parse_times(cells: Sequence[Any], rows: Sequence[object], source: str, dayfirst: bool | None) -> pd.DatetimeIndex:
    """Times with an offset come back in UTC. Of a range the start counts. `rows` label the cells in messages."""
    starts, _ = split_ranges(cells, rows, source)
    stamps = _only_reading(starts, rows, source, dayfirst)
    zoned = [stamp is not None and stamp.tzinfo is not None for stamp in stamps]
    if any(zoned) and not all(zoned):
        row = rows[zoned.index(False)]
        raise InputError(f"{source} row {row}: this time has no UTC offset, but others do. Add it.")
    try:
        return pd.DatetimeIndex(pd.to_datetime(stamps, utc=any(zoned))).as_unit("ns").round("s")
    except (OverflowError, ValueError) as error:
        raise InputError(f"{source}: a time is out of range ({error}). Check the years.") from error


def _only_reading(
    cells: Sequence[Any], rows: Sequence[object], source: str, dayfirst: bool | None
) -> list[datetime | None]:
    """The times, in the one order of day and month that reads every cell."""
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = [[_try_read(cell, order) for cell in cells] for order in orders]
    complete = [stamps for stamps in readings if None not in stamps]
    if not complete:
        at = max(stamps.index(None) for stamps in readings)
        raise InputError(
            f"{source} row {rows[at]}: {cells[at]!r} is not a date and time. Write it like 2030-03-14 17:05."
        )
    if complete[0] != complete[-1]:
        at = next(at for at in range(len(cells)) if complete[0][at] != complete[-1][at])
        raise InputError(
            f"{source} row {rows[at]}: in {cells[at]!r} the order of day and month is ambiguous. "
            "Set dayfirst (--day-first or --month-first), or write dates like 2030-03-14."
        )
    return complete[0]


def _try_read(cell: Any, dayfirst: bool) -> datetime | None:
    if isinstance(cell, datetime):
        return cell
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    words = re.sub(r"[()]", " ", str(cell)).casefold().split()
    match = _STAMP.fullmatch(" ".join(words))
    if not match:
        return None
    try:
        return _stamp(match, dayfirst)
    except (ValueError, KeyError, OverflowError):
        return None


def _stamp(match: re.Match[str], dayfirst: bool) -> datetime:
    hour = _hour(match)
    later = timedelta(seconds=float((match["second"] or "0").replace(",", ".")))
    if hour == 24:
        hour = 0
        later += timedelta(days=1)
    clock = time(hour, int(match["minute"] or 0))
    return datetime.combine(_day(match, dayfirst), clock, _zone(match)) + later


def _hour(match: re.Match[str]) -> int:
    hour = int(match["hour"] or 0)
    if not match["half"]:
        return hour
    if not 1 <= hour <= 12:
        raise ValueError(hour)
    return hour % 12 + 12 if match["half"] == "pm" else hour % 12


def _zone(match: re.Match[str]) -> timezone | None:
    if not match["zone"] and not match["sign"]:
        return None
    named = timedelta(hours=_UTC_OFFSET_H[match["zone"] or "z"])
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    return timezone(named - offset if match["sign"] == "-" else named + offset)


def _day(match: re.Match[str], dayfirst: bool) -> date:
    if digits := match["compact"]:
        return date(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    a, b, c = match.group("a", "b", "c")
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif b.isalpha() or (a.isdigit() and (dayfirst or match["mark"] == ".")):  # no one writes month.day.year
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 2000 if len(year) == 2 else 0
    month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return date(century + int(year), month_number, int(day))
