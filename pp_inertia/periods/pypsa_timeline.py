"""The snapshots of a PyPSA network as periods, and their weightings as hours."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Floats
from pp_inertia.errors import Faults, InputError, listing
from pp_inertia.periods.calendar import duration
from pp_inertia.periods.pypsa_components import BEFORE_COPYING

_HOUR = pd.Timedelta(hours=1)


class Timeline:
    """`times` are in rising order, and `order` has the position of each among PyPSA's snapshots."""

    def __init__(self, network: Any) -> None:
        snapshots = network.snapshots
        labels = snapshots.get_level_values(-1)
        if snapshots.nlevels > 1 and not labels.is_unique:
            year = snapshots[0][0]
            raise InputError(
                "The PyPSA network repeats its snapshots for several investment periods. Pass one of them, as in "
                f"network.copy(network.snapshots[network.snapshots.get_loc({year})], investment_periods=[{year}]). "
                f"{BEFORE_COPYING}."
            )
        times = _times(labels)
        self.order = times.argsort()
        self.times = times[self.order]
        self._weightings = network.snapshot_weightings.iloc[self.order]
        self._years = np.ones(len(times))
        if snapshots.nlevels > 1:
            years = network.investment_period_weightings["years"]
            self._years = years.reindex(snapshots.get_level_values(0)).to_numpy(float)[self.order]

    def hours(self, period: str | timedelta | None, notes: list[str]) -> Floats | None:
        """Return the hours that each snapshot stands for, or None if they follow from the times, as in a table."""
        hours = self._weightings["objective"].to_numpy(float) * self._years
        faults = Faults()
        wrong = ~np.isfinite(hours) | (hours < 0)
        faults.add("PyPSA's snapshots", self.times[wrong], "the weighting is blank or negative", "Enter its hours")
        faults.check()
        length = duration(period)
        if (hours == 1).all():
            return np.full(len(hours), length / _HOUR) if length else self._unweighted(period, notes)
        if length and not np.allclose(hours, length / _HOUR):
            raise InputError(
                f"PyPSA weighs its snapshots with {listing(np.unique(hours), 3)} hours, unlike period (--period). "
                "Leave period out, or make them agree."
            )
        if not np.allclose(self._weightings["objective"], self._weightings["generators"]):
            notes.append("PyPSA's weightings for the objective count as hours. Those for the generators differ.")
        if (self._years != 1).any():
            notes.append("Each snapshot's hours count once for each year of its investment period, with no discount.")
        return np.asarray(hours)

    def _unweighted(self, period: str | timedelta | None, notes: list[str]) -> Floats | None:
        """PyPSA's default of 1 gives way to times that are evenly spaced."""
        if not isinstance(self.times, pd.DatetimeIndex):
            return np.ones(len(self.times))
        if period == "variable":
            return None
        steps = (self.times[1:] - self.times[:-1]).unique()
        if len(steps) != 1 or steps[0] == _HOUR:
            return np.ones(len(self.times))
        hours = steps[0] / _HOUR
        notes.append(
            f"PyPSA's weightings are all 1, but its snapshots are {hours:g} hours apart, and count as that long. "
            "Set period (--period) for another length."
        )
        return np.full(len(self.times), hours)


def _times(labels: pd.Index) -> pd.Index:
    """Return times or whole numbers. Other labels, such as PyPSA's default "now", are numbered from 0."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if labels.dtype.kind in "iuM":
        return labels
    try:
        return pd.DatetimeIndex([datetime.fromisoformat(str(label)) for label in labels])
    except ValueError:
        return pd.RangeIndex(len(labels))
