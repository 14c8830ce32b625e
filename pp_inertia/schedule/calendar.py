"""Puts the rows of a schedule's tables on one timeline, and finds how long each period lasts."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Floats
from pp_inertia.errors import InputError, listing
from pp_inertia.files.sheets.periods import HOUR, Clock, Timing
from pp_inertia.files.sheets.times import parse_times

FIRST_YEAR, LAST_YEAR = 1678, 2261
"""What timestamps in nanoseconds can hold."""
CLOCK_CHANGE = "If the clocks change there, name the zone with timezone (--timezone), such as Europe/Berlin."


def on_timeline(frame: pd.DataFrame, source: str, clock: Clock, timing: Timing) -> pd.DataFrame:
    """The frame in time order, indexed by timestamps or by period numbers."""
    index = frame.index
    if frame.empty:
        raise InputError(f"{source} is empty. Give it a row for each period and a column for each unit or offer.")
    if index.hasnans:
        raise InputError(f"{source}: a row has no time. Give every row one.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) and index.dtype.kind not in "iu":
        index = parse_times(index.tolist(), range(len(index)), source, clock.dayfirst)
    if isinstance(index, pd.DatetimeIndex):
        if index.min().year < FIRST_YEAR or index.max().year > LAST_YEAR:
            raise InputError(f"{source}: a time is outside the years {FIRST_YEAR} to {LAST_YEAR}. Check the dates.")
        index = index.as_unit("ns")
        for zone in filter(None, (timing.zone, clock.timezone)):
            index = _in_zone(index, zone, source)
    if not index.is_unique:
        hint = f" {CLOCK_CHANGE}" if isinstance(index, pd.DatetimeIndex) and index.tz is None else ""
        raise InputError(
            f"{source}: the time {listing(index[index.duplicated()].unique(), 3)} occurs twice. Keep one row.{hint}"
        )
    if timing.ending:
        steps = np.diff(index.sort_values())
        if not clock.period and (len(set(steps)) != 1):
            raise InputError(
                f"{source} gives each period's end, but its steps do not tell their length. Mend them, or set "
                "period (--period)."
            )
        index = index - (clock.period or steps[0])
    frame = frame.set_axis(index.rename("time"))
    return frame if index.is_monotonic_increasing else frame.sort_index()


def _in_zone(index: pd.DatetimeIndex, timezone: str, source: str) -> pd.DatetimeIndex:
    try:
        pd.Timestamp(0).tz_localize(timezone)
    except Exception as error:  # pytz, zoneinfo and dateutil each have their own
        raise InputError(f"There is no time zone {timezone!r}. Use a name such as Europe/Berlin or UTC.") from error
    if index.tz is not None:
        return index.tz_convert(timezone)
    skipped = index.tz_localize(timezone, ambiguous=np.ones(len(index), dtype=bool), nonexistent="NaT").isna()
    if skipped.any():
        raise InputError(
            f"{source}: the clocks in {timezone} skip {index[skipped][0]}. Check the zone; the times may be in UTC."
        )
    # In the hour that the clocks repeat, the first row of each pair is summer time.
    return index.tz_localize(timezone, ambiguous=~index.duplicated())


def common_index(frames: dict[str, pd.DataFrame]) -> pd.Index:
    (first, index), *others = ((source, frame.index) for source, frame in frames.items())
    for source, other in others:
        if other.dtype.kind != index.dtype.kind or (getattr(other, "tz", None) is None) != (
            getattr(index, "tz", None) is None
        ):
            raise InputError(
                f"{first} and {source} write their times differently. Give both timestamps, with a zone or without."
            )
        if len(apart := index.symmetric_difference(other)):
            raise InputError(
                f"{first} and {source} cover different periods: {listing(apart, 3)} is in only one. Make them agree."
            )
    return index


def hours_of(
    index: pd.Index, period: str | timedelta | None, timings: Mapping[str, Timing], notes: list[str]
) -> Floats:
    """Each period's length. `period` is that length, or "variable" if each lasts until the next begins."""
    length, last = duration(period), None
    for source, timing in timings.items():
        if timing.length and (last or length or timing.length) != timing.length:
            raise InputError(
                f"{source} has periods of {timing.length / HOUR * 60:g} minutes, unlike period (--period) or "
                "another table. Make them agree."
            )
        if timing.length:
            last, period = timing.length, None if timing.even else "variable"
    length = last or length
    if not isinstance(index, pd.DatetimeIndex) or len(index) == 1:
        if len(index) > 1 and len(jumps := np.flatnonzero(np.diff(index) != 1)):
            raise InputError(f"There is a gap after period {index[jumps[0]]}. Add the missing rows.")
        if length is None:
            notes.append("The times do not tell how long a period is, so one hour is assumed. Set period (--period).")
        return np.full(len(index), (length or HOUR) / HOUR)
    try:
        steps = index[1:] - index[:-1]
    except OverflowError as error:
        raise InputError(f"The times from {index[0]} to {index[-1]} are centuries apart. Check the dates.") from error
    length = length or steps.min()
    # Days stay regular on the wall clock when the clocks change.
    wall = index.tz_localize(None)
    regular = (steps == length) | ((length > 12 * HOUR) & (wall[1:] - wall[:-1] == length.round("D")))
    if period != "variable" and not regular.all():
        at = int(np.argmin(regular))
        hint = f" {CLOCK_CHANGE}" if index.tz is None and steps[at] == length + HOUR else ""
        raise InputError(
            f"There is a gap or an uneven step between {index[at]} and {index[at + 1]}: periods last "
            f'{length / HOUR * 60:g} minutes. Add the missing rows, or set period (--period) to "variable" so that '
            f"each lasts until the next.{hint}"
        )
    hours = np.asarray(steps / HOUR, dtype=float)
    return np.append(hours, last / HOUR if last else hours[-1])


def duration(period: str | timedelta | None) -> pd.Timedelta | None:
    if period in (None, "variable"):
        return None
    try:
        length = pd.Timedelta(period).as_unit("ns")
    except (TypeError, ValueError, OverflowError):
        length = pd.NaT
    if not pd.Timedelta(seconds=1) <= length <= pd.Timedelta(days=100_000):
        raise InputError(f'period must be a length such as "5min" or "1h", or "variable", not {period!r}.')
    return length
