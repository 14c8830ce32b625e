"""Timestamps as people and programs write them."""

import re
from collections.abc import Iterable, Sequence
from datetime import time, timedelta
from typing import Any

import pandas as pd

from pp_inertia.errors import InputError

# Only abbreviations that mean one thing the world over.
_ZONES_BY_OFFSET_H = {0: "z utc gmt wet", 1: "west cet mez", 2: "cest mesz eet", 3: "eest"}
_UTC_OFFSET_H = {zone: hours for hours, zones in _ZONES_BY_OFFSET_H.items() for zone in zones.split()}
_NAMED_ZONE = re.compile(rf" ?(?<![a-z])({'|'.join(_UTC_OFFSET_H)})$")
_WHOLE_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>(?:19|20)\d{6}|(?:\d+|[a-z]{3,})\.?[-/. ](?:\d\d?|[a-z]{3,})[,.]?[-/. ]\d+)"
    r"(?:(?:t|,? )(?P<clock>\d.*))?"
)
"""pandas would make up what a date lacks, so it must have three parts."""
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ])(\d\d?)[-/. ](\d+)")
_ONE_CLOCK = re.compile(r"(\d[\d:.,h]*( ?[ap]m)?)?( ?[+-][\d:]+)?")
"""Of two times of day, pandas would keep the last."""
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
    date, clock = _date_and_clock(starts[0])
    return bool(date) and any(_read([(date, clock)], dayfirst).notna()[0] for dayfirst in (True, False))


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
    parts = list(map(_date_and_clock, starts))
    orders = (True, False) if dayfirst is None else (dayfirst,)
    times = _only_reading([_read(parts, order) for order in orders], starts, rows, source)
    zoned = ["+" in clock or "-" in clock for _, clock in parts]
    if not any(zoned):
        return times.tz_localize(None)
    if not all(zoned):
        row = rows[zoned.index(False)]
        raise InputError(f"{source} row {row}: this time has no UTC offset, but others do. Add it.")
    return times


def time_of_day(cell: Any) -> pd.Timedelta:
    """Return the time since midnight that a timestamp shows, whatever its UTC offset."""
    clock = re.split("[+-]", _date_and_clock(cell)[1])[0]
    return _since_midnight([clock])[0] % pd.Timedelta(days=1)


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the most frequent step between these times in any order, or zero if there is only one."""
    steps = times.unique().sort_values().to_series().diff().mode()
    return steps.iloc[0] if len(steps) else pd.Timedelta(0)


def _only_reading(
    readings: list[pd.DatetimeIndex], cells: Sequence[Any], rows: Sequence[object], source: str
) -> pd.DatetimeIndex:
    """Return the times in the one order of day and month that reads every cell."""
    complete = [times for times in readings if not times.hasnans]
    if not complete:
        at = max(times.isna().argmax() for times in readings)
        remedy = "Write it like 2030-03-14 17:05"
        if re.fullmatch(r"\d{5}([.,]\d+)?", str(cells[at])):
            remedy = "If it is a spreadsheet's count of days, format the column as dates and save it again"
        raise InputError(f"{source} row {rows[at]}: {cells[at]!r} is not a date and time. {remedy}.")
    if not complete[0].equals(complete[-1]):
        at = (complete[0] != complete[-1]).argmax()
        raise InputError(
            f"{source} row {rows[at]}: in {cells[at]!r} the order of day and month is ambiguous. "
            "Set dayfirst (--day-first or --month-first), or write dates like 2030-03-14."
        )
    return complete[0]


def _read(parts: Sequence[tuple[str, str]], dayfirst: bool) -> pd.DatetimeIndex:
    """Return these dates and clocks as times in UTC, or as NaT. Each distinct date and clock is parsed once."""
    date_codes, dates = pd.factorize(pd.Index([date for date, _ in parts], object))
    clock_codes, clocks = pd.factorize(pd.Index([clock for _, clock in parts], object))
    days = _parsed([_year_first(date, dayfirst) for date in dates])
    return (days[date_codes] + _since_midnight(clocks)[clock_codes]).round("s")


def _since_midnight(clocks: Iterable[str]) -> pd.TimedeltaIndex:
    """Return how long after midnight in UTC these times of day are. pandas does not know the hour 24."""
    texts = [f"2000-01-02 00{clock[2:]}" if clock.startswith("24") else f"2000-01-01 {clock}" for clock in clocks]
    return _parsed(texts) - pd.Timestamp("2000-01-01", tz="UTC")


def _parsed(texts: list[str]) -> pd.DatetimeIndex:
    return pd.to_datetime(texts, format="mixed", utc=True, errors="coerce").as_unit("ns")


def _date_and_clock(cell: Any) -> tuple[str, str]:
    """Split a timestamp into its date and its time of day, with any zone as an offset. Other cells give blanks."""
    text = " ".join(re.sub("[()]", " ", str(cell)).casefold().split())
    match = _WHOLE_DATE.fullmatch(text)
    if not match:
        return "", ""
    clock = re.sub("(utc|gmt)(?=[+-])", "", match["clock"] or "")  # pandas takes UTC+2 to be behind UTC.
    clock = _NAMED_ZONE.sub(lambda zone: f"+{_UTC_OFFSET_H[zone[1]]:02d}:00", clock)
    clock = re.sub(r"^(\d\d?)(?:\.(\d\d))?(?![\d:.h])", lambda hour: f"{hour[1]}:{hour[2] or '00'}", clock)
    return (match["date"], clock) if _ONE_CLOCK.fullmatch(clock) else ("", "")


def _year_first(date: str, dayfirst: bool) -> str:
    """Fix the order of day and month. pandas' own `dayfirst` is a wish, which it drops for cells that do not fit."""
    match = _YEAR_LAST.fullmatch(date)
    if not match:
        return date
    day, mark, month, year = match.groups()
    if not dayfirst and mark != ".":  # No one writes month.day.year.
        day, month = month, day
    century = "20" if len(year) == 2 else ""
    return f"{century}{year}-{month:0>2}-{day:0>2}" if len(year) in (2, 4) else ""
