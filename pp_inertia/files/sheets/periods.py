"""Finds the periods of a sheet over time: from starts, ends, ranges, or dates with period numbers."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import as_text
from pp_inertia.common.arrays import Ints
from pp_inertia.errors import InputError, warn
from pp_inertia.files.sheets.headers import option
from pp_inertia.files.sheets.layout import Cells
from pp_inertia.files.sheets.numbers import is_number, whole_number
from pp_inertia.files.sheets.times import is_clock, parse_times, split_ranges, time_of_day, usual_step, with_minutes
from pp_inertia.files.sheets.vocabulary import squash
from pp_inertia.files.sheets.zones import ZONE, in_zone, zone_name

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
MINUTE = pd.Timedelta(minutes=1)
_STAMP = "(time|date|datetime|timestamp|zeit|datum|uhrzeit|zeitstempel)?"
_SPAN = (
    f"(settlement|trading|delivery|dispatch|operating|opr|liefer)?{_STAMP}(period|interval|hour|hr|halfhour|stunde)?"
)
ROLES = {
    "end": f"{_SPAN}(end|ending|ended|ends|to|until|bis|ende){_STAMP}|{_STAMP}endof{_SPAN}|he",
    "start": f"{_SPAN}(start|starting|begin|beginning|from|von|beginn|ab){_STAMP}|{_STAMP}startof{_SPAN}",
    "date": "(settlement|trading|delivery|operating|opr|liefer)?(date|day|datum|tag)",
    "time": f"{_SPAN}(no|id|number)?|snapshot|zeitpunkt|zeitraum|periode|mtu|sp|isp|ptu",
    "quarter": "(delivery)?quarter(hour|ofhour)?|qh|viertelstunde",
    "minute": "minutes?",
    "year": "year|jahr",
    "month": "month|monat",
}
_SPEAKS_OF_ENDS = re.compile(r"(?i)(period|interval|hour)[- ]?end(ing|e)?\b|end of (the |each )?(period|interval|hour)")
LARGEST_PERIOD_NUMBER = 10**7 - 1
"""A whole number above this is a date, such as 20300314."""
PERIODS_PER_DAY = (24, 48, 96, 288)
"""The counts from which a period's length is told. With more of them, an unfinished day may pass for a whole one."""
PERIODS_PER_HOUR = (2, 4, 6, 12)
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
    wall_clock: bool = False
    """Whether the times are local, so that a block of several hours grows or shrinks when the clocks change."""
    energy: tuple[str, ...] = ()
    """The columns that hold MWh in each period instead of MW."""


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
    numbers = {at: _whole_numbers(column, cells.header[at], roles, at) for at, column in columns.items()}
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
    if not stamped and day_column is None:
        return _from_numbers(cells, {at: numbers[at] for at in numbered}, clock)
    counts = {at: np.array(numbers[at]) for at in numbered}
    part = _part_of_hour(cells, roles, columns, stamped, counts)
    if part is not None:
        others = {at: name for at, name in roles.items() if at != part}
        hours, timing = read_periods(cells, others, replace(clock, period=HOUR))
        return _within_hours(cells, part, roles[part], counts[part], hours, timing, clock)
    if stamped or not numbered:
        stamps = {at: columns[at] for at in stamped or timed}
        return _from_timestamps(cells, roles, stamps, clock)
    days = parse_times(columns[timed[0]], cells.row_numbers, cells.source, clock.dayfirst)
    at = max(numbered, key=lambda at: len(set(counts[at])))
    return _from_days_and_numbers(cells, at, roles[at], days, counts[at], clock)


def _whole_numbers(column: list[Any], header: object, roles: dict[int, str], at: int) -> list[int | None]:
    """Return each cell's number, if it has one. A quarter may be written "Q1", and an hour ending "01:00"."""
    texts = [as_text(cell) or "" for cell in column]
    if roles[at] == "quarter":
        texts = [text.lstrip("Qq") for text in texts]
    hours_ending = roles[at] == "end" and _counts_hours(header, "end")
    if hours_ending and sorted(roles.values()) == ["date", "end"]:
        hours = [re.sub(r"^0?([1-9]\d?):00(:00)?$", r"\1", text) for text in texts]
        if all(map(str.isdigit, hours)) and {"1", "2"} <= set(hours):  # Longer blocks stay times.
            texts = hours
    return list(map(whole_number, texts))


def _counts_hours(header: object, column_role: str) -> bool:
    key = squash(ZONE.sub("", str(header)))
    named_hours = re.fullmatch(r"\w*(?<!half)(?<!quarter)(hour|(?<!viertel)stunde)\w*|he|hr|time|zeit", key)
    return column_role not in ("quarter", "minute") and bool(named_hours)


def _part_of_hour(
    cells: Cells, roles: dict[int, str], columns: dict[int, list[Any]], stamped: list[int], counts: dict[int, Ints]
) -> int | None:
    """Return the numbered column that divides the hours of another column, if there is one."""
    hour_columns = stamped or [at for at in counts if _counts_hours(cells.header[at], roles[at])]
    if not hour_columns and {"quarter", "minute"} & set(roles.values()):
        hour_columns = [at for at in counts if roles[at] in ("time", "start", "end")]
    if not hour_columns:
        return None
    hours = columns[hour_columns[0]]
    return next((at for at in counts if at not in hour_columns and _divides_hours(counts[at], hours, roles[at])), None)


def _divides_hours(numbers: Ints, hours: list[Any], column_role: str) -> bool:
    """Return whether these numbers start again in each hour, as its quarters or minutes do."""
    in_one_hour = pd.Series(numbers).groupby(list(map(str, hours))).nunique().max()
    if _are_minutes(numbers, column_role):  # A timestamp beside them may hold them already.
        return bool(in_one_hour > 1) or is_number(hours[0])
    return bool(numbers.max() <= max(PERIODS_PER_HOUR) and 1 < in_one_hour == len(set(numbers)))


def _are_minutes(numbers: Ints, column_role: str) -> bool:
    return column_role == "minute" or bool(30 <= numbers.max() <= 60 and np.gcd.reduce(numbers) % 5 == 0)


def _within_hours(
    cells: Cells, at: int, column_role: str, numbers: Ints, hours: pd.DatetimeIndex, timing: Timing, clock: Clock
) -> tuple[pd.Index, Timing]:
    """Add to each hour its numbered part, or its minute. Minutes that run up to 60 are ends."""
    if _are_minutes(numbers, column_role):
        step = int(np.gcd.reduce([*numbers, 60]))
        parts = numbers // step - (numbers.max() == 60)
        per_hour = 60 // step
    else:
        parts = numbers - min(numbers.min(), 1)
        per_hour = 4 if column_role == "quarter" else parts.max() + 1
        if column_role != "quarter" and hours.nunique() == 1:  # The only hour may be unfinished.
            per_hour = 0
        if clock.period:
            per_hour = HOUR // clock.period
    if per_hour not in (1, *PERIODS_PER_HOUR) or parts.max() >= per_hour:
        raise InputError(
            f"{cells.source}: {cells.header[at]!r} divides each hour, but into periods of no clear length. "
            "Mend its numbers, or set period (--period), such as 15min."
        )
    length = HOUR / per_hour
    times = hours + pd.to_timedelta(parts * length.total_seconds(), "s")
    if timing.ending:
        times += length - HOUR
    return times, replace(timing, length=length)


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


def _join(day: Any, clock: Any) -> str:
    if isinstance(day, datetime):
        day = day.date().isoformat()
    if isinstance(clock, timedelta):
        hour, minute = divmod(round(clock.total_seconds() / 60), 60)
        clock = f"{hour:02d}:{minute:02d}"
    elif isinstance(clock, time):
        clock = clock.isoformat()
    return f"{day} {clock}"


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
    zone = None
    if written_zone and times.tz is None:
        zone = zone_name(written_zone, times, clock.timezone, source)
    timing = Timing(zone, wall_clock=times.tz is None)
    if end_column is not None:
        ends = columns[end_column]
    elif ends is None or (len(set(ends)) == 1 and len(set(times)) > 1):  # One end for all rows is not a period's.
        if roles[main] == "end":
            return _as_ends(times), replace(timing, ending=True)
        if roles[main] != "start":
            _check_not_ends(cells, main, times, starts)
        return times, timing
    ends = [_join(_day_of(start), end) if is_clock(end) else end for start, end in zip(starts, ends, strict=True)]
    # Read with the starts, the ends get the same order of day and month.
    end_times = parse_times([*starts, *ends], rows + rows, source, clock.dayfirst)[len(times) :]
    length, even = _lengths(times, end_times, rows, source, zone or clock.timezone)
    return times, replace(timing, length=length, even=even)


def _written_zone(cells: Cells, at: int) -> str | None:
    """The zone in this column's header, or else in a remark such as 'All times in UTC'."""
    remarks = [text for text in cells.remarks().values() if re.search(r"times \w", text)]
    for text in (cells.header_with_unit(at), *remarks):
        if zone := ZONE.search(text):
            return zone[0]
    return None


def _as_ends(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Read 00:29 as 00:30, and a 00:00 that stands next to the last period of its own date as 24:00."""
    step = usual_step(times)
    if step >= 5 * MINUTE:
        times = times.where(times.minute % 5 != 4, times.floor("min") + MINUTE)
    distinct = times.unique().to_series()
    last_of_day = distinct + DAY - step
    beside_last = (distinct.shift(1) == last_of_day) | (distinct.shift(-1) == last_of_day)
    closing = distinct[beside_last & (distinct == distinct.dt.normalize()) & (step < DAY / 2)]
    return times.where(~times.isin(closing), times + DAY)


def _check_not_ends(cells: Cells, at: int, times: pd.DatetimeIndex, texts: list[Any]) -> None:
    """Refuse times that a remark calls ends, or that show two of the three signs of ends."""
    ends = _as_ends(times)
    step = usual_step(ends)
    first, last = (time_of_day(texts[row]) + (ends[row] - times[row]) for row in (ends.argmin(), ends.argmax()))
    after_midnight = first == step
    whole_days = not (first - step - last) % DAY
    whole_hours = step < HOUR and not last % HOUR
    by_convention = squash(cells.header[at]) == "settlementdate" and first and step <= HOUR  # as in Australia
    signs = sum([after_midnight, whole_days, whole_hours])
    if ends.nunique() > 2 and (signs >= 2 or by_convention):
        row = cells.row_numbers[ends.argmax()]
        cause = f"the times run from {texts[ends.argmin()]} up to {texts[ends.argmax()]}"
    elif remarks := [row for row, text in cells.remarks().items() if _SPEAKS_OF_ENDS.search(text)]:
        row = remarks[0]
        cause = "this remark speaks of ends"
    else:
        return
    choices = " or ".join(option(cells.column_name(at), name) for name in ("end", "start"))
    raise InputError(f"{cells.source} row {row}: {cause}, so each time may be its period's end. Pass {choices}.")


def _lengths(
    starts: pd.DatetimeIndex, ends: pd.DatetimeIndex, rows: list[int], source: str, zone: str | None
) -> tuple[pd.Timedelta, bool]:
    """The last period's length, and whether all have it."""
    spans = pd.DataFrame({"start": starts, "end": ends, "row": rows})
    spans = spans.drop_duplicates(["start", "end"]).sort_values("start", kind="stable")
    start = spans["start"]
    end = _exclusive_ends(start, spans["end"])
    length = end - start
    usual = length.mode().iloc[0]
    if usual > pd.Timedelta(0) and _only_clock_changes(start, length, usual, zone):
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


def _only_clock_changes(start: pd.Series, length: pd.Series, usual: pd.Timedelta, zone: str | None) -> bool:
    """On the wall clock, the period in which the clocks change seems an hour longer or shorter than the usual."""
    unusual = length != usual
    if not unusual.any():
        return True
    if start.dt.tz is not None or usual > HOUR or ((length[unusual] - usual).abs() != HOUR).any():
        return False
    if zone:
        return bool((_day_lengths(pd.DatetimeIndex(start[unusual]).normalize(), zone) != DAY).all())
    at_night = (start[unusual].dt.hour < CLOCKS_CHANGE_BEFORE_HOUR).all()
    rare = PERIODS_PER_CLOCK_CHANGE * unusual.sum() <= len(unusual)
    return bool(at_night and rare)


def _day_lengths(days: pd.DatetimeIndex, zone: str | None) -> pd.TimedeltaIndex:
    return in_zone(days + DAY, zone) - in_zone(days, zone)


def _from_days_and_numbers(
    cells: Cells, at: int, column_role: str, days: pd.DatetimeIndex, numbers: Ints, clock: Clock
) -> tuple[pd.Index, Timing]:
    """Count periods from midnight. When the clocks change, the numbers follow either them or the elapsed time."""
    header = cells.header[at]
    source = cells.source
    hourly = _counts_hours(header, column_role)
    settlement = bool(re.match(r"settlement|sp$|halfhour", squash(ZONE.sub("", str(header))))) and not hourly
    zone = clock.timezone
    if written_zone := ZONE.search(str(header)):
        zone = zone_name(written_zone[0], days, clock.timezone, source) or zone
    first = _first_number(cells, at, column_role, numbers, _day_lengths(days, zone))
    positions = _with_extra_hour_in_place(numbers) - first if hourly else numbers - first
    counts = pd.Series(positions + 1).groupby(days).max()
    length = clock.period or (HOUR if hourly else _length_by_count(counts, settlement))
    if length is None:
        raise InputError(
            f"{source}: {header!r} numbers the periods of each day, but not how long they are. "
            "Set period (--period), such as 30min."
        )
    filled = counts * length
    if zone is None and settlement and ((filled > DAY).any() or (filled.iloc[:-1] < DAY).any()):
        zone = "Europe/London"
        note = f"a day has more or fewer settlement periods, so the zone is taken as {zone}"
        warn([f"{source}: {note}. Set timezone (--timezone) for another."])
    since_midnight = pd.to_timedelta(positions * length.total_seconds(), "s")
    wall_clock = length > HOUR or _follow_the_clocks(days, since_midnight, length, zone, hourly)
    late = since_midnight >= (DAY if wall_clock else _day_lengths(days, zone))
    if late.any():
        raise InputError(
            f"{source} row {cells.row_numbers[late.argmax()]}: "
            f"the day has no period {numbers[late][0]} of {minutes(length):g} minutes. "
            "If the clocks change, name the zone with timezone (--timezone)."
        )
    if not wall_clock:
        return in_zone(days, zone) + since_midnight, Timing(None, length)
    return days + since_midnight + first * length, Timing(zone, length, ending=bool(first), wall_clock=True)


def _first_number(cells: Cells, at: int, column_role: str, numbers: Ints, day_lengths: pd.TimedeltaIndex) -> int:
    """Return the number of the period that starts at midnight, which is 0 or 1."""
    header = cells.header[at]
    hourly = _counts_hours(header, column_role)
    if numbers.min() == 0 or (hourly and column_role == "start"):
        return 0
    if not hourly or column_role == "end" or (numbers >= np.minimum(day_lengths / HOUR, 24)).any():
        return 1
    choices = " or ".join(option(header, name) for name in ("end", "start"))
    raise InputError(f"{cells.source}: {header!r} has neither 0 nor 24, so it may give starts or ends. Pass {choices}.")


def _with_extra_hour_in_place(hours: Ints) -> Ints:
    """Some operators call the repeated hour 25, and list it where it occurs, as in 1, 2, 25, 3."""
    others = pd.Series(hours).where(hours != MOST_HOURS_PER_DAY)
    before, after = others.ffill(), others.bfill()
    at_night = others.isna() & ((before - after).abs() == 1) & (before <= CLOCKS_CHANGE_BEFORE_HOUR)
    in_place: Ints = np.where(at_night, np.fmin(before, after), hours).astype(int)
    return in_place


def _follow_the_clocks(
    days: pd.DatetimeIndex, since_midnight: pd.TimedeltaIndex, length: pd.Timedelta, zone: str | None, hourly: bool
) -> bool:
    """Return whether the periods of a day on which the clocks change are numbered by the wall clock.

    They are if numbers are skipped or repeated, or if the last is that of an ordinary day. Hours also are if the
    table begins later in that day. Otherwise the numbers count the elapsed time.
    """
    changing = _day_lengths(days, zone) != DAY
    for _, starts in pd.Series(since_midnight[changing]).groupby(days[changing]):
        if starts.max() >= DAY:
            continue
        repeated = starts.value_counts().nunique() > 1
        skipped = starts.max() - starts.min() >= starts.nunique() * length
        begins_later = hourly and starts.min() > pd.Timedelta(0)
        if repeated or skipped or begins_later or starts.max() + length == DAY:
            return True
    return False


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
