"""Puts the rows of a schedule's tables on one timeline, and finds how long each period lasts."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Floats
from pp_inertia.errors import InputError, listing
from pp_inertia.files.sheets.periods import HOUR, Clock, Timing, minutes
from pp_inertia.files.sheets.times import parse_times, skipped_by_clocks

ONE_HOUR = "The times do not tell how long a period is, so one hour is assumed. Set period (--period)."
FIRST_YEAR = 1678
LAST_YEAR = 2261
"""With FIRST_YEAR, what timestamps in nanoseconds can hold."""
SHORTEST_PERIOD = pd.Timedelta(seconds=1)
"""Anything shorter is taken for a bare number, which pandas would read as nanoseconds."""
LONGEST_PERIOD = pd.Timedelta(days=100_000)
"""About the most that a length in nanoseconds can hold."""
CLOCK_CHANGE = "If the clocks change there, name the zone with timezone (--timezone), such as Europe/Berlin."


def on_timeline(frame: pd.DataFrame, source: str, clock: Clock, timing: Timing) -> pd.DataFrame:
    """The frame in time order, indexed by timestamps or by period numbers."""
    if frame.empty:
        raise InputError(f"{source} is empty. Give it a row for each period and a column for each unit or offer.")
    index = _times_or_numbers(frame.index, source, clock, timing)
    if not index.is_unique:
        repeated = listing(index[index.duplicated()].unique(), 3)
        message = f"{source}: the time {repeated} occurs twice. Keep one row."
        if isinstance(index, pd.DatetimeIndex) and index.tz is None:
            message += f" {CLOCK_CHANGE}"
        raise InputError(message)
    if timing.ending:
        index = _starts(index, source, clock.period)
    frame = frame.set_axis(index.rename("time"))
    return frame if index.is_monotonic_increasing else frame.sort_index()


def _times_or_numbers(index: pd.Index, source: str, clock: Clock, timing: Timing) -> pd.Index:
    if index.hasnans:
        raise InputError(f"{source}: a row has no time. Give every row one.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind in "iu":
        return index
    if not isinstance(index, pd.DatetimeIndex):
        index = parse_times(index.tolist(), range(len(index)), source, clock.dayfirst)
    if index.min().year < FIRST_YEAR or index.max().year > LAST_YEAR:
        raise InputError(f"{source}: a time is outside the years {FIRST_YEAR} to {LAST_YEAR}. Check the dates.")
    index = index.as_unit("ns")
    for zone in (timing.zone, clock.timezone):
        if zone:
            index = _in_zone(index, zone, source)
    return index


def _starts(ends: pd.Index, source: str, length: pd.Timedelta | None) -> pd.Index:
    if length:
        return ends - length
    steps = np.diff(ends.sort_values())
    if len(set(steps)) != 1:
        raise InputError(
            f"{source} gives each period's end, but its steps do not tell their length. "
            "Mend them, or set period (--period)."
        )
    return ends - steps[0]


def _in_zone(index: pd.DatetimeIndex, timezone: str, source: str) -> pd.DatetimeIndex:
    try:
        pd.Timestamp(0).tz_localize(timezone)
    except Exception as error:  # pytz, zoneinfo and dateutil each have their own
        raise InputError(f"There is no time zone {timezone!r}. Use a name such as Europe/Berlin or UTC.") from error
    if index.tz is not None:
        return index.tz_convert(timezone)
    skipped = skipped_by_clocks(index, timezone)
    if skipped.any():
        raise InputError(
            f"{source}: the clocks in {timezone} skip {index[skipped][0]}. Check the zone; the times may be in UTC."
        )
    # In the hour that the clocks repeat, the first row of each pair is summer time.
    return index.tz_localize(timezone, ambiguous=~index.duplicated())


def common_index(frames: dict[str, pd.DataFrame]) -> pd.Index:
    """The periods, which all frames must share."""
    first, *others = frames
    index = frames[first].index
    for source in others:
        other = frames[source].index
        if other.dtype.kind != index.dtype.kind or _has_zone(other) != _has_zone(index):
            raise InputError(
                f"{first} and {source} write their times differently. Give both timestamps, with a zone or without."
            )
        apart = index.symmetric_difference(other)
        if len(apart):
            raise InputError(
                f"{first} and {source} cover different periods: {listing(apart, 3)} is in only one. Make them agree."
            )
    return index


def _has_zone(index: pd.Index) -> bool:
    return getattr(index, "tz", None) is not None


def hours_of(
    index: pd.Index, period: str | timedelta | None, timings: Mapping[str, Timing], notes: list[str]
) -> Floats:
    """Each period's length. `period` is that length, or "variable" if each lasts until the next begins."""
    length = duration(period)
    variable = period == "variable"
    stated_by_sheet = None
    for source, timing in timings.items():
        if not timing.length:
            continue
        if length and length != timing.length:
            raise InputError(
                f"{source} has periods of {minutes(timing.length):g} minutes, "
                "unlike period (--period) or another table. Make them agree."
            )
        length = stated_by_sheet = timing.length
        variable = not timing.even
    if not isinstance(index, pd.DatetimeIndex) or len(index) == 1:
        return _equal_hours(index, length, notes)
    try:
        steps = index[1:] - index[:-1]
    except OverflowError as error:
        raise InputError(f"The times from {index[0]} to {index[-1]} are centuries apart. Check the dates.") from error
    if not variable:
        _check_regular(index, steps, length or steps.min())
    hours = np.asarray(steps / HOUR, dtype=float)
    last = stated_by_sheet / HOUR if stated_by_sheet else hours[-1]
    return np.append(hours, last)


def _equal_hours(index: pd.Index, length: pd.Timedelta | None, notes: list[str]) -> Floats:
    """For numbered periods or a single one, whose times have no steps to measure."""
    if len(index) > 1:
        gaps = np.flatnonzero(np.diff(index) != 1)
        if len(gaps):
            raise InputError(f"There is a gap after period {index[gaps[0]]}. Add the missing rows.")
    if length is None:
        notes.append(ONE_HOUR)
        length = HOUR
    return np.full(len(index), length / HOUR)


def _check_regular(index: pd.DatetimeIndex, steps: pd.TimedeltaIndex, length: pd.Timedelta) -> None:
    regular = steps == length
    if length > 12 * HOUR:  # Days stay regular on the wall clock when the clocks change.
        wall_clock = index.tz_localize(None)
        regular |= wall_clock[1:] - wall_clock[:-1] == length.round("D")
    if regular.all():
        return
    at = int(np.argmin(regular))
    message = (
        f"There is a gap or an uneven step between {index[at]} and {index[at + 1]}: "
        f"periods last {minutes(length):g} minutes. "
        'Add the missing rows, or set period (--period) to "variable" so that each lasts until the next.'
    )
    if index.tz is None and steps[at] == length + HOUR:
        message += f" {CLOCK_CHANGE}"
    raise InputError(message)


def duration(period: str | timedelta | None) -> pd.Timedelta | None:
    """The length that the option `period` gives, if it gives one."""
    if period in (None, "variable"):
        return None
    try:
        length = pd.Timedelta(period).as_unit("ns")
    except (TypeError, ValueError, OverflowError):
        length = pd.NaT
    if not SHORTEST_PERIOD <= length <= LONGEST_PERIOD:
        raise InputError(f'period must be a length such as "5min" or "1h", or "variable", not {period!r}.')
    return length
