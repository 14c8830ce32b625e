"""Puts the rows of a schedule's tables on one timeline, and finds how long each period lasts."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.errors import InputError, listing
from pp_inertia.files.sheets.periods import DAY, HOUR, Clock, Timing, minutes
from pp_inertia.files.sheets.times import parse_times, usual_step
from pp_inertia.files.sheets.zones import check_zone, in_zone, skipped_by_clocks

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
    """Return the frame in time order, indexed by its periods' starts or numbers, and with energies as mean powers."""
    if frame.empty:
        raise InputError(f"{source} is empty. Give it a row for each period and a column for each unit or offer.")
    index = _times_or_numbers(frame.index, source, clock)
    zones = [zone for zone in (timing.zone, clock.timezone) if zone and isinstance(index, pd.DatetimeIndex)]
    if timing.ending:
        index = _starts(index, zones, source, timing.length or clock.period)
    else:
        index = _instants(index, zones, source)
    frame = frame.set_axis(index.rename("time"))
    if not index.is_monotonic_increasing:
        frame = frame.sort_index()
    return _as_power(frame, source, clock, timing) if timing.energy else frame


def _as_power(frame: pd.DataFrame, source: str, clock: Clock, timing: Timing) -> pd.DataFrame:
    """Divide the energy of each period by its length."""
    assumptions: list[str] = []
    hours = hours_of(frame.index, clock.period or "variable", {source: timing}, assumptions)
    if assumptions:
        raise InputError(f"{source} gives energies, but not how long a period is. Set period (--period), such as 1h.")
    return frame / np.where(frame.columns.isin(timing.energy), hours[:, None], 1.0)


def _times_or_numbers(index: pd.Index, source: str, clock: Clock) -> pd.Index:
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
    return index.as_unit("ns")


def _starts(ends: pd.DatetimeIndex, zones: list[str], source: str, length: pd.Timedelta | None) -> pd.DatetimeIndex:
    """Return the starts of the periods with these ends.

    A period that ends as the clocks change may be labelled with the time after the change, or with the time before
    it. Only one of the two readings leaves no gap.
    """
    length = length or usual_step(ends)
    if not length:
        raise InputError(f"{source} gives a period's end, but not its length. Set period (--period).")
    with suppress(InputError):
        starts = _instants(ends, zones, source) - length
        in_order = starts.sort_values()
        steps = in_order[1:] - in_order[:-1]
        if (steps == length).all() and (length <= HOUR or ends.tz is not None):
            return starts
    starts = _instants(ends - length, zones, source)
    in_order = starts.sort_values()
    regular = _regular(in_order, length)
    if not regular.all():
        message = (
            f"{source} gives each period's end, but there is a gap or an uneven step after the period from "
            f"{in_order[regular.argmin()]}. Add the missing rows, or a column of starts."
        )
        raise InputError(f"{message} {CLOCK_CHANGE}" if starts.tz is None else message)
    return starts


def _instants(index: pd.Index, zones: list[str], source: str) -> pd.Index:
    """Return the times in the last of these zones. Those without an offset are local to the first."""
    for zone in zones:
        check_zone(zone)
        index = _localized(index, zone, source) if index.tz is None else index.tz_convert(zone)
    if not index.is_unique:
        repeated = listing(index[index.duplicated()].unique(), 3)
        message = f"{source}: the time {repeated} occurs twice. Keep one row."
        if isinstance(index, pd.DatetimeIndex) and index.tz is None:
            message += f" {CLOCK_CHANGE}"
        raise InputError(message)
    return index


def _localized(times: pd.DatetimeIndex, zone: str, source: str) -> pd.DatetimeIndex:
    """Of a time that the clocks repeat, the earlier is summer time. The order of that day's rows tells which it is."""
    skipped = skipped_by_clocks(times, zone)
    if skipped.any() and usual_step(times) <= HOUR:  # A longer block that starts in the skipped hour is just shorter.
        raise InputError(
            f"{source}: the clocks in {zone} skip {times[skipped][0]}. Check the zone; the times may be in UTC."
        )
    summer = ~times.duplicated()
    repeated = ~summer & times.tz_localize(zone, ambiguous="NaT", nonexistent=HOUR).isna()
    days = times.normalize()
    for day in days[repeated].unique():
        of_day = days == day
        order = times[of_day].unique()
        if order.is_monotonic_increasing:
            continue
        if not order.is_monotonic_decreasing:
            raise InputError(
                f"{source}: the rows of {day:%Y-%m-%d} are out of order, so they do not tell which of the repeated "
                "times is summer time. Put them in order, or add UTC offsets."
            )
        summer[of_day] = ~times[of_day].duplicated(keep="last")
    return times.tz_localize(zone, ambiguous=summer, nonexistent=HOUR)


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
    for source, timing in timings.items():
        if timing.energy and not timing.length and stated_by_sheet and variable:
            raise InputError(f"{source} gives energies in periods of different lengths. Add a column of their ends.")
    if not isinstance(index, pd.DatetimeIndex) or (len(index) == 1 and not length):
        return _equal_hours(index, length, notes)
    try:
        steps = index[1:] - index[:-1]
    except OverflowError as error:
        raise InputError(f"The times from {index[0]} to {index[-1]} are centuries apart. Check the dates.") from error
    length = length or _usual_length(index, steps)
    regular = _regular(index, length)
    if not variable and not regular.all():
        raise _gap(index, int(regular.argmin()), length)
    last = length if stated_by_sheet or regular.all() else steps[-1]
    return np.append(np.asarray(steps / HOUR, dtype=float), _last_hours(index, last, timings))


def _usual_length(index: pd.DatetimeIndex, steps: pd.TimedeltaIndex) -> pd.Timedelta:
    """Return the length of most periods. Blocks and days keep theirs on the wall clock when the clocks change."""
    if steps.max() <= HOUR or (len(steps) > 1 and steps.nunique() == 1):
        return steps.min()
    return usual_step(index.tz_localize(None))


def _last_hours(index: pd.DatetimeIndex, length: pd.Timedelta, timings: Mapping[str, Timing]) -> float:
    """Return the length of the last period. A day, or a block in local time, ends by the wall clock."""
    start = index[-1]
    zones = [timing.zone or index.tz for timing in timings.values() if timing.wall_clock]
    if start == start.normalize() and not length % DAY:
        zones.append(index.tz)
    if index.tz is None or length <= HOUR or not zones:
        return float(length / HOUR)
    wall_clock = index[-1:].tz_convert(zones[0]).tz_localize(None)
    return float((in_zone(wall_clock + length, zones[0])[0] - start) / HOUR)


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


def _regular(index: pd.DatetimeIndex, length: pd.Timedelta) -> Bools:
    """Return which steps have this length. That of a block or a day may differ by the change of the clocks."""
    steps = index[1:] - index[:-1]
    regular: Bools = steps == length
    if length > HOUR and index.tz is not None:
        just_before = index[:-1] - SHORTEST_PERIOD  # The clocks may change at the very start of a block.
        on_wall_clock = index[1:].tz_localize(None) - just_before.tz_localize(None) - SHORTEST_PERIOD
        regular |= on_wall_clock == length
    return regular


def _gap(index: pd.DatetimeIndex, at: int, length: pd.Timedelta) -> InputError:
    message = (
        f"There is a gap or an uneven step between {index[at]} and {index[at + 1]}: "
        f"periods last {minutes(length):g} minutes. "
        'Add the missing rows, or set period (--period) to "variable" so that each lasts until the next.'
    )
    if index.tz is None and index[at + 1] - index[at] == length + HOUR:
        message += f" {CLOCK_CHANGE}"
    return InputError(message)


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
