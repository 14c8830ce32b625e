"""Finds the periods of a sheet over time: from starts, ends, ranges, or dates with period numbers."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import as_text
from pp_inertia.common.arrays import Ints
from pp_inertia.errors import InputError, warn
from pp_inertia.files.sheets.headers import option
from pp_inertia.files.sheets.layout import Cells
from pp_inertia.files.sheets.numbers import whole_number
from pp_inertia.files.sheets.times import is_clock, parse_times, split_ranges, with_minutes
from pp_inertia.files.sheets.vocabulary import squash
from pp_inertia.files.sheets.zones import ZONE, zone_name

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
MINUTE = pd.Timedelta(minutes=1)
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
LARGEST_PERIOD_NUMBER = 10**7 - 1
"""A whole number above this is a date, such as 20300314."""
PERIODS_PER_DAY = (24, 48, 96, 288)
"""The counts from which a period's length is told. With more of them, an unfinished day may pass for a whole one."""
MOST_HOURS_PER_DAY = 25
MOST_HALF_HOURS_PER_DAY = 2 * MOST_HOURS_PER_DAY
CLOCKS_CHANGE_BEFORE_HOUR = 4
"""A period that starts later and is an hour off is a fault, and no clock change."""
PERIODS_PER_CLOCK_CHANGE = 12
"""At most one period in so many may be an hour off. Fewer would take periods of uneven length for clock changes."""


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


def minutes(length: pd.Timedelta) -> float:
    return float(length / HOUR * 60)


def role(header: object) -> str | None:
    """Which of the ROLES a column with this header has."""
    key = squash(ZONE.sub("", str(header or "")))
    if not key:
        return None
    return next((name for name, pattern in ROLES.items() if re.fullmatch(pattern, key)), None)


def read_periods(cells: Cells, roles: dict[int, str], clock: Clock) -> tuple[pd.Index, Timing]:
    """A time or a number for each row, from the columns that have these roles."""
    columns = {at: with_minutes(cells.column(at)) for at in roles}
    numbers = {at: [whole_number(as_text(cell) or "") for cell in column] for at, column in columns.items()}
    numbered = [at for at in roles if all(map(_is_period_number, numbers[at]))]
    first_with_role = {name: at for at, name in reversed(roles.items())}
    if {"year", "month", "date"} <= first_with_role.keys():
        parts = [first_with_role[name] for name in ("year", "month", "date")]
        dates = zip(*(columns[at] for at in parts), strict=True)
        columns[first_with_role["date"]] = ["-".join(as_text(cell) or "" for cell in date) for date in dates]
        numbered = [at for at in numbered if at not in parts]

    timed = [at for at in roles if at not in numbered and roles[at] not in ("year", "month")]
    dated = [at for at in timed if not is_clock(columns[at][0])]
    day_column = next((at for at in dated if all(map(_is_day, columns[at]))), None)
    stamped = [at for at in timed if at != day_column]
    if day_column is not None:
        columns[day_column] = _filled_down(columns[day_column])
        for at in stamped:
            if at not in dated:
                columns[at] = list(map(_join, columns[day_column], columns[at]))

    if not dated and (hourly := _hours_of_one_day(cells, roles, columns)):
        return hourly
    if stamped:
        return _from_timestamps(cells, roles, {at: columns[at] for at in stamped}, clock)
    if day_column is None:
        return _from_numbers(cells, {at: numbers[at] for at in numbered}, clock)
    if not numbered:
        return _from_timestamps(cells, roles, {day_column: columns[day_column]}, clock)
    days = parse_times(columns[day_column], cells.row_numbers, cells.source, clock.dayfirst)
    at = numbered[0]
    return _from_days_and_numbers(cells, at, roles[at], days, np.array(numbers[at]), clock)


def _hours_of_one_day(
    cells: Cells, roles: dict[int, str], columns: dict[int, list[Any]]
) -> tuple[pd.Index, Timing] | None:
    """Ranges of single hours with no date number the periods, by the hour at which each starts."""
    at, *others = roles
    if others or columns[at] == cells.column(at):
        return None
    starts, ends = (np.array([int(cell[first : first + 2]) for cell in columns[at]]) for first in (0, 8))
    return (pd.Index(starts), Timing(length=HOUR)) if ((ends - starts) % 24 == 1).all() else None


def _is_period_number(number: int | None) -> bool:
    return number is not None and number <= LARGEST_PERIOD_NUMBER


def _is_day(cell: Any) -> bool:
    """Whether the cell has no time of day."""
    if isinstance(cell, datetime):
        return cell.time() == time()
    return not re.search(r":|\d[ T]\d{4,6}$(?<!\W(19|20)\d\d)|\dh", str(cell))


def _filled_down(days: list[Any]) -> list[Any]:
    """A date may stand only in the first row of its day."""
    filled = list(days)
    for at in range(1, len(filled)):
        if filled[at] is None:
            filled[at] = filled[at - 1]
    return filled


def _day_of(start: Any) -> Any:
    return re.sub(r"[ T]\d\d?[:.]\d\d(?![.\d]).*", "", start) if isinstance(start, str) else start


def _join(day: Any, time_of_day: Any) -> str:
    if isinstance(day, datetime):
        day = day.date().isoformat()
    if isinstance(time_of_day, timedelta):
        hour, minute = divmod(round(time_of_day.total_seconds() / 60), 60)
        time_of_day = f"{hour:02d}:{minute:02d}"
    elif isinstance(time_of_day, time):
        time_of_day = time_of_day.isoformat()
    return f"{day} {time_of_day}"


def _from_numbers(cells: Cells, numbers: dict[int, list[int | None]], clock: Clock) -> tuple[pd.Index, Timing]:
    numbered = list(numbers)
    if len(numbered) > 1:
        headers = " and ".join(repr(cells.header[at]) for at in numbered)
        raise InputError(
            f"{cells.source}: {headers} both number the periods. Give dates, or number the rows in one column."
        )
    at = numbered[0]
    half_hours = re.match(r"settlement|sp$", squash(cells.header[at])) and not clock.period
    return pd.Index(numbers[at]), Timing(length=HOUR / 2 if half_hours else None)


def _from_timestamps(
    cells: Cells, roles: dict[int, str], columns: dict[int, list[Any]], clock: Clock
) -> tuple[pd.Index, Timing]:
    """Of several columns, a start counts before an end, and one in UTC before a local one."""
    rows = cells.row_numbers
    source = cells.source
    main, *others = sorted(
        columns, key=lambda at: (roles[at] == "end", not re.search("utc|gmt", squash(cells.header[at])))
    )
    end_column = next((at for at in others if roles[at] == "end"), None)
    written_zone = _written_zone(cells, main)
    texts = columns[main]
    if written_zone:  # ENTSO-E marks the rows around a clock change, whose order says the same.
        texts = [re.sub(r" ?\(\w+(/\w+)?\)", "", cell) if isinstance(cell, str) else cell for cell in texts]
    starts, ends = split_ranges(texts, rows, source)
    times = parse_times(starts, rows, source, clock.dayfirst)
    if roles[main] == "time" and _look_like_ends(times, starts[-1]):
        choices = " or ".join(option(cells.header[main], name) for name in ("end", "start"))
        raise InputError(
            f"{source} row {rows[-1]}: the times run up to 24:00, so each may be its period's end. Pass {choices}."
        )
    zone = None
    if written_zone and times.tz is None:
        zone = zone_name(written_zone, times, clock.timezone, source)
    if end_column is not None:
        ends = columns[end_column]
    elif ends is None or (len(set(ends)) == 1 and len(set(times)) > 1):  # One end for all rows is not a period's.
        return times, Timing(zone, ending=roles[main] == "end")
    ends = [_join(_day_of(start), end) if is_clock(end) else end for start, end in zip(starts, ends, strict=True)]
    # Read with the starts, the ends get the same order of day and month.
    end_times = parse_times([*starts, *ends], rows + rows, source, clock.dayfirst)[len(times) :]
    length, even = _lengths(times, end_times, rows, source)
    return times, Timing(zone, length, even)


def _written_zone(cells: Cells, at: int) -> str | None:
    """The zone in this column's header, or else in a remark such as 'All times in UTC'."""
    remarks = [text for text in cells.remarks().values() if re.search(r"times \w", text)]
    for text in (cells.header_with_unit(at), *remarks):
        if zone := ZONE.search(text):
            return zone[0]
    return None


def _look_like_ends(times: pd.DatetimeIndex, last_cell: Any) -> bool:
    """Whether the times begin one step after midnight, and run up to 24:00."""
    if len(times) <= 2 or "24:00" not in str(last_cell):
        return False
    return bool(times[0] - times[0].normalize() == times[1] - times[0])


def _lengths(
    starts: pd.DatetimeIndex, ends: pd.DatetimeIndex, rows: list[int], source: str
) -> tuple[pd.Timedelta, bool]:
    """The last period's length, and whether all have it."""
    spans = pd.DataFrame({"start": starts, "end": ends, "row": rows})
    spans = spans.drop_duplicates(["start", "end"]).sort_values("start", kind="stable")
    start = spans["start"]
    end = _exclusive_ends(start, spans["end"])
    length = end - start
    usual = length.mode().iloc[0]
    if usual > pd.Timedelta(0) and _only_clock_changes(start, length - usual):
        return usual, True
    next_start = start.shift(-1).fillna(end)
    wrong = (end != next_start) | (length <= pd.Timedelta(0))
    if wrong.any():
        row = spans["row"][wrong].iloc[0]
        raise InputError(f"{source} row {row}: the period does not end where the next begins. Mend the times.")
    return length.iloc[-1], False


def _exclusive_ends(start: pd.Series, end: pd.Series) -> pd.Series:
    """An end such as 00:29 stands for 00:30, and one of 00:00 that is not after its start for the next midnight."""
    inclusive = (end.dt.minute % 5 == 4) & (start.dt.minute % 5 == 0)
    end = end.mask(inclusive, end.dt.floor("min") + MINUTE)
    next_midnight = (end <= start) & (end == end.dt.normalize())
    return end.mask(next_midnight, end + DAY)


def _only_clock_changes(start: pd.Series, excess: pd.Series) -> bool:
    """On the wall clock, the period in which the clocks change seems an hour longer or shorter than the usual."""
    unusual = excess != pd.Timedelta(0)
    by_an_hour = (excess[unusual].abs() == HOUR).all()
    at_night = (start[unusual].dt.hour < CLOCKS_CHANGE_BEFORE_HOUR).all()
    rare = PERIODS_PER_CLOCK_CHANGE * unusual.sum() <= len(unusual)
    return bool(by_an_hour and at_night and rare)


def _from_days_and_numbers(
    cells: Cells, at: int, column_role: str, days: pd.DatetimeIndex, numbers: Ints, clock: Clock
) -> tuple[pd.Index, Timing]:
    """Periods count from midnight in elapsed time, so a day of half hours has 46 or 50 when the clocks change."""
    header = cells.header[at]
    source = cells.source
    key = squash(ZONE.sub("", str(header)))
    hourly = bool(re.fullmatch(r"\w*(?<!half)(hour|(?<!viertel)stunde)\w*|he|time|zeit", key))
    settlement = bool(re.match(r"settlement|sp$|halfhour", key))
    first = _first_number(numbers, hourly, column_role, header, source)
    counts = pd.Series(numbers - first + 1).groupby(days).max()
    length = clock.period or (HOUR if hourly else _length_by_count(counts, settlement))
    if length is None:
        raise InputError(
            f"{source}: {header!r} numbers the periods of each day, but not how long they are. "
            "Set period (--period), such as 30min."
        )
    zone = clock.timezone
    if written_zone := ZONE.search(str(header)):
        zone = zone_name(written_zone[0], days, clock.timezone, source) or zone
    day_lengths = counts * length
    if zone is None and settlement and ((day_lengths > DAY).any() or (day_lengths.iloc[:-1] < DAY).any()):
        zone = "Europe/London"
        note = f"a day has more or fewer settlement periods, so the zone is taken as {zone}"
        warn([f"{source}: {note}. Set timezone (--timezone) for another."])
    midnight = _midnights(days, zone)
    next_midnight = _midnights(days + DAY, zone)
    if hourly and first == 0:  # hours of the wall clock
        return days + pd.to_timedelta(numbers, "h"), Timing(zone, length)
    times = midnight + pd.to_timedelta((numbers - first) * length.total_seconds(), "s")
    late = times >= next_midnight
    if late.any():
        raise InputError(
            f"{source} row {cells.row_numbers[late.argmax()]}: "
            f"the day has no period {numbers[late][0]} of {minutes(length):g} minutes. "
            "If the clocks change, name the zone with timezone (--timezone)."
        )
    return times, Timing(None, length)


def _first_number(numbers: Ints, hourly: bool, column_role: str, header: object, source: str) -> int:
    """The number of the period that starts at midnight: 0 or 1."""
    if numbers.min() == 0 or (hourly and column_role == "start"):
        return 0
    if hourly and column_role != "end" and numbers.max() < 24:
        note = f"{header!r} is read as the hour at which a period starts"
        warn([f"{source}: {note}. If 1 is the day's first, pass {option(header, 'end')}."])
        return 0
    return 1


def _length_by_count(counts: pd.Series, settlement: bool) -> pd.Timedelta | None:
    """A period's length, from how many each day has. The last of several days may be unfinished."""
    if len(counts) > 1:
        whole_days = counts.iloc[:-1]
    elif settlement:  # A few settlement periods are an unfinished day, and no hours.
        whole_days = counts[counts > MOST_HOURS_PER_DAY]
    else:
        whole_days = counts
    for per_day in PERIODS_PER_DAY:
        per_hour = per_day // 24
        if len(whole_days) and whole_days.isin([per_day - per_hour, per_day, per_day + per_hour]).all():
            return DAY / per_day
    if settlement and counts.max() <= MOST_HALF_HOURS_PER_DAY:
        return HOUR / 2
    return None


def _midnights(days: pd.DatetimeIndex, zone: str | None) -> pd.DatetimeIndex:
    try:
        return days.tz_localize(zone)
    except Exception as error:  # pytz, zoneinfo and dateutil each have their own
        raise InputError(
            f"There is no time zone {zone!r} with these midnights. Use a name such as Europe/Berlin."
        ) from error
