"""Finds the periods of a sheet over time: from starts, ends, ranges, or dates with period numbers."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import as_text
from pp_inertia.errors import InputError, warn
from pp_inertia.files.sheets.buses import whole_number
from pp_inertia.files.sheets.headers import option
from pp_inertia.files.sheets.layout import Cells
from pp_inertia.files.sheets.times import is_clock, parse_times, split_ranges
from pp_inertia.files.sheets.vocabulary import squash

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_SPAN = "(settlement|trading|delivery|dispatch|liefer)?(period|interval|hour|halfhour|stunde|zeit|time|date|datetime)?"
ROLES = {
    "end": f"{_SPAN}(end|ending|ends|to|until|bis|ende)(time|date|datetime|zeit)?|endof{_SPAN}|he",
    "start": f"{_SPAN}(start|starting|begin|beginning|from|von|beginn|ab)(time|date|datetime|zeit)?|startof{_SPAN}",
    "date": "(settlement|trading|delivery|liefer)?(date|day|datum|tag)",
    "time": f"{_SPAN}(no|id|number)?|timestamp|snapshot|zeitstempel|zeitpunkt|zeitraum|uhrzeit|viertelstunde|periode|"
    "mtu|sp|isp|ptu",
    "year": "year|jahr",
    "month": "month|monat",
}
_ZONE = re.compile(
    r"[A-Z][a-z]+/[A-Z]\w+|(?<![a-z])(?i:(?:utc|gmt)(?: ?[+-]\d\d?(?::00)?)?|[cewm]e[tz](?: ?/ ?[cewm]es[tz])?|"
    r"cest|mesz|bst|local(?: time)?|ortszeit)(?![a-z])|(?<=[(\[])[A-Z]{2,3}T(?=[)\]])"
)
_REGIONS = {"c": "Europe/Berlin", "m": "Europe/Berlin", "e": "Europe/Athens", "w": "Europe/Lisbon"}


@dataclass(frozen=True)
class Clock:
    """The user's options for times."""

    period: pd.Timedelta | None
    timezone: str | None
    dayfirst: bool | None


@dataclass(frozen=True)
class Timing:
    """What a sheet says about its periods beyond the times of its rows."""

    zone: str | None = None
    """Of times without an offset."""
    length: pd.Timedelta | None = None
    """Of the last period."""
    even: bool = True
    ending: bool = False
    """Whether each time is its period's end."""


def role(header: object) -> str | None:
    key = squash(_ZONE.sub("", str(header or "")))
    return next((name for name, pattern in ROLES.items() if key and re.fullmatch(pattern, key)), None)


def read_periods(cells: Cells, roles: dict[int, str], clock: Clock) -> tuple[pd.Index, Timing]:
    """A time or a number for each row, from the columns that have these roles."""
    rows, source = [row for row, _ in cells.rows], cells.source
    columns = {at: cells.column(at) for at in roles}
    numbers = {at: [whole_number(as_text(cell) or "") for cell in column] for at, column in columns.items()}
    counted = [at for at in roles if all(number is not None and number < 10**7 for number in numbers[at])]
    by_role = {name: at for at, name in reversed(roles.items())}
    if {"year", "month", "date"} <= by_role.keys():
        parts = [by_role[name] for name in ("year", "month", "date")]
        columns[parts[2]] = [
            "-".join(as_text(cell) or "" for cell in day) for day in zip(*map(columns.get, parts), strict=True)
        ]
        counted = [at for at in counted if at not in parts]
    timed = [at for at in roles if at not in counted and roles[at] not in ("year", "month")]
    dated = [at for at in timed if not is_clock(columns[at][0])]
    days = next((at for at in dated if all(map(_is_day, columns[at]))), None)
    stamped = [at for at in timed if at != days]
    if days is not None:  # A date may stand only in the first row of its day.
        filled = pd.Series(columns[days], dtype=object)
        columns[days] = [
            columns[days][max(at, 0)] for at in np.maximum.accumulate(np.where(filled.notna(), range(len(filled)), -1))
        ]
        columns |= {at: list(map(_join, columns[days], columns[at])) for at in stamped if at not in dated}
    if not stamped and days is None:
        if len(counted) > 1:
            raise InputError(
                f"{source}: {' and '.join(repr(cells.header[at]) for at in counted)} both number the periods. "
                "Give dates, or number the rows in one column."
            )
        half = re.match(r"settlement|sp$", squash(cells.header[counted[0]])) and not clock.period
        return pd.Index(numbers[counted[0]]), Timing(length=HOUR / 2 if half else None)
    if not stamped and counted:
        dates = parse_times(columns[days or 0], rows, source, clock.dayfirst)
        return _numbered(cells, counted[0], roles[counted[0]], dates, np.array(numbers[counted[0]]), clock)

    stamped = stamped or dated
    stamped.sort(key=lambda at: (roles[at] == "end", not re.search("utc|gmt", squash(cells.header[at]))))
    first, last = stamped[0], next((at for at in stamped[1:] if roles[at] == "end"), None)
    zone, texts = _ZONE.search(f"{cells.header[first]} {cells.units[first] or ''}"), columns[first]
    zone = zone or next(
        filter(
            None,
            (re.search(r"(?<=times )(?:are )?(?:in )?\w+", t) and _ZONE.search(t) for t in cells.remarks().values()),
        ),
        None,
    )
    if zone:  # ENTSO-E marks the rows around a clock change, whose order says the same.
        texts = [re.sub(r" ?\(\w+(/\w+)?\)", "", cell) if isinstance(cell, str) else cell for cell in texts]
    starts, ends = split_ranges(texts, rows, source)
    times = parse_times(starts, rows, source, clock.dayfirst)
    if (
        roles[first] == "time"
        and len(times) > 2
        and "24:00" in str(starts[-1])
        and times[0] - times[0].normalize() == times[1] - times[0]
    ):
        choices = " or ".join(option(cells.header[first], name) for name in ("end", "start"))
        raise InputError(
            f"{source} row {rows[-1]}: the times run up to 24:00, so each may be its period's end. Pass {choices}."
        )
    name = _zone(zone[0], times, clock, source) if zone and times.tz is None else None
    ends = ends if last is None else columns[last]
    if ends is None or (len(set(ends)) == 1 < len(set(times)) and last is None):
        return times, Timing(name, ending=roles[first] == "end")
    ends = [_join(day, end) if is_clock(end) else end for day, end in zip(_days_of(starts), ends, strict=True)]
    both = parse_times([*starts, *ends], rows * 2, source, clock.dayfirst)
    return times, Timing(name, *_lengths(times, both[len(times) :], rows, source))


def _is_day(cell: Any) -> bool:
    return (
        cell.time() == time()
        if isinstance(cell, datetime)
        else not re.search(r":|\d[ T]\d{4,6}$(?<!\W(19|20)\d\d)|\dh", str(cell))
    )


def _days_of(starts: list[Any]) -> list[Any]:
    return [re.sub(r"[ T]\d\d?[:.]\d\d(?![.\d]).*", "", start) if isinstance(start, str) else start for start in starts]


def _join(day: Any, clock: Any) -> str:
    day = day.date().isoformat() if isinstance(day, datetime) else day
    if isinstance(clock, timedelta):
        clock = "{:02d}:{:02d}".format(*divmod(round(clock.total_seconds() / 60), 60))
    return f"{day} {clock.isoformat() if isinstance(clock, time) else clock}"


def _zone(text: str, times: pd.DatetimeIndex, clock: Clock, source: str) -> str | None:
    """The name of the zone that a header gives."""
    key = text.casefold().replace(" ", "")
    if fixed := re.fullmatch(r"(?:utc|gmt)(?:([+-]\d+)(?::00)?)?", key):
        return f"Etc/GMT{-int(fixed[1]):+d}" if fixed[1] else "UTC"
    if key.startswith(("local", "ortszeit")):
        return None
    if not re.fullmatch(r"[cewm]es?[tz](/\w+)?|bst", key):
        region = text if "/" in text else None
    else:
        region = "Europe/London" if key == "bst" else _REGIONS[key[0]]
        # CET alone is used both for the zone with its summer time and for a fixed offset.
        summer = any(day.dst() for day in (times.normalize().unique() + 12 * HOUR).tz_localize(region))
        region = None if summer and re.fullmatch(r".e[tz]", key) else region
    if region is None and clock.timezone is None:
        raise InputError(
            f"{source}: the times are in {text}, which may or may not have a summer time. Set timezone "
            "(--timezone) to a "
            "region such as Europe/Berlin, or to a fixed offset such as Etc/GMT-1 for UTC+1."
        )
    return region


def _lengths(
    starts: pd.DatetimeIndex, ends: pd.DatetimeIndex, rows: list[int], source: str
) -> tuple[pd.Timedelta, bool]:
    """The last period's length, and whether all have it. An end such as 00:29 stands for 00:30."""
    spans = (
        pd.DataFrame({"start": starts, "end": ends, "row": rows})
        .drop_duplicates(["start", "end"])
        .sort_values("start", kind="stable")
    )
    end = spans["end"].mask(
        (spans["end"].dt.minute % 5 == 4) & (spans["start"].dt.minute % 5 == 0),
        spans["end"].dt.floor("min") + HOUR / 60,
    )
    end = end.mask((end <= spans["start"]) & (end == end.dt.normalize()), end + DAY)
    length = end - spans["start"]
    usual = length.mode().iloc[0]
    # On the wall clock, the period in which the clocks change seems an hour longer or shorter.
    odd = length != usual
    if (
        usual > 0 * HOUR
        and ((length[odd] - usual).abs() == HOUR).all()
        and spans["start"][odd].dt.hour.lt(4).all()
        and 12 * odd.sum() <= len(odd)
    ):
        return usual, True
    if (apart := (end != spans["start"].shift(-1).fillna(end)) | (length <= 0 * HOUR)).any():
        raise InputError(
            f"{source} row {spans['row'][apart].iloc[0]}: the period does not end where the next begins. Mend "
            "the times."
        )
    return length.iloc[-1], False


def _numbered(
    cells: Cells, at: int, meant: str, days: pd.DatetimeIndex, number: Any, clock: Clock
) -> tuple[pd.Index, Timing]:
    """Periods count from midnight in elapsed time, so a day of half hours has 46 or 50 when the clocks change."""
    header, source, key = cells.header[at], cells.source, squash(_ZONE.sub("", str(cells.header[at])))
    hourly, settlement = (
        re.fullmatch(r"\w*(?<!half)(hour|(?<!viertel)stunde)\w*|he|time|zeit", key),
        re.match(r"settlement|sp$|halfhour", key),
    )
    first = int(number.min() > 0)
    if hourly and first and meant != "end" and (meant == "start" or number.max() < 24):
        first = 0
        warn(
            [
                f"{source}: {header!r} is read as the hour at which a period starts. If 1 is the day's first, "
                f"pass {option(header, 'end')}."
            ]
            * (meant != "start")
        )
    counts = pd.Series(number - first + 1).groupby(days).max()
    whole = counts.iloc[:-1] if len(counts) > 1 else counts[counts > 25 * bool(settlement)]
    fitting = [DAY / n for n in (24, 48, 96, 288) if len(whole) and whole.isin([n - n // 24, n, n + n // 24]).all()]
    length = clock.period or (
        HOUR if hourly else next(iter(fitting), HOUR / 2 if settlement and counts.max() <= 50 else None)
    )
    if length is None:
        raise InputError(
            f"{source}: {header!r} numbers the periods of each day, but not how long they are. Set period "
            "(--period), such as 30min."
        )
    named = _ZONE.search(str(header))
    zone = (named and _zone(named[0], days, clock, source)) or clock.timezone
    if zone is None and settlement and ((counts * length > DAY).any() or (counts.iloc[:-1] * length < DAY).any()):
        zone = "Europe/London"
        warn(
            [
                f"{source}: a day has more or fewer settlement periods, so the zone is taken as {zone}. Set "
                "timezone (--timezone) for another."
            ]
        )
    try:
        midnight, following = (day.tz_localize(zone) for day in (days, days + DAY))
    except Exception as error:  # pytz, zoneinfo and dateutil each have their own
        raise InputError(
            f"There is no time zone {zone!r} with these midnights. Use a name such as Europe/Berlin."
        ) from error
    if hourly and not first:  # hours of the wall clock
        return days + pd.to_timedelta(number, "h"), Timing(zone, length)
    times = midnight + pd.to_timedelta((number - first) * length.total_seconds(), "s")
    if (late := times >= following).any():
        raise InputError(
            f"{source} row {cells.rows[late.argmax()][0]}: the day has no period {number[late][0]} of "
            f"{length / HOUR * 60:g} minutes. If the clocks change, name the zone with timezone (--timezone)."
        )
    return times, Timing(None, length)
