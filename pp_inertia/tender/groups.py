"""A tender's periods as operating points.

On the flat network, periods with the same commitment and availability differ only in the sizes of their events. Each
such group is one point, with every event at its largest. With a power flow, only equal periods share a point.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.study import Study
from pp_inertia.clearing.points import Point
from pp_inertia.common.arrays import Floats, Ints, ratio
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import progress
from pp_inertia.constraints.concave import ConcaveConstraints
from pp_inertia.errors import InputError
from pp_inertia.market.couplings.joined import Periods
from pp_inertia.periods.inputs import Inputs
from pp_inertia.periods.operating_points import OperatingPoints


@dataclass(frozen=True, eq=False, kw_only=True)
class Group(Point):
    periods: Ints
    times: pd.Index
    """Of all the tender's periods."""
    size: Floats
    """By period and criterion: each event's size as a part of its largest."""
    hours: Floats
    """Of each of its periods."""

    @cached_property
    def _required(self) -> Floats:
        assert isinstance(self.constraints, ConcaveConstraints)
        return self.constraints.required_by_period(self.size)

    def periods_of(self, constraints: Ints) -> Periods:
        return Periods(self._required[:, constraints], self.hours)

    def time(self, constraint: int) -> object:
        criterion = self.constraints.leading[constraint]
        return self.times[self.periods[self.size[:, criterion].argmax()]]

    def figures(self, award: Floats) -> pd.DataFrame:
        """For each of its periods."""
        assert isinstance(self.constraints, ConcaveConstraints)
        grid, offers = self.constraints.study.grid, self.constraints.study.offers
        counted = self.counted(award)
        columns = {
            "residual_mws": grid.machines.inertia @ grid.spinning,
            "inertia_mws": offers.totals(counted)["inertia_mws"],
            "worst_case_before": self.constraints.by_period(np.zeros_like(award), self.size)["worst_case"],
        }
        return pd.DataFrame(columns | self.constraints.by_period(counted, self.size), self.periods)


def groups_of(points: OperatingPoints, inputs: Inputs) -> list[Group]:
    return [group for own, periods in points.networks(inputs) for group in _of_one_network(own, inputs, periods)]


def _of_one_network(points: OperatingPoints, inputs: Inputs, own: Ints) -> list[Group]:
    series = {kind: found.values for kind, found in inputs.series.items() if own[0] < inputs.tabulated}
    telling = [values[own] for kind, values in series.items() if kind != "p_mw" or not points.shares_network]
    if "p_mw" in series and points.shares_network:  # A machine that pumps has no droop.
        pumping = points.study.model.units.pumping(points.infeeds(inputs.row(own)))
        telling.append(pumping[:, pumping.any(axis=0)].astype(float))
    patterns = np.hstack([np.zeros((len(own), 1)), *telling])
    label = pd.factorize(np.array([row.tobytes() for row in patterns], object))[0]
    members = np.split(own[np.argsort(label, kind="stable")], np.cumsum(np.bincount(label))[:-1])
    groups = []
    for periods in progress(members, len(members), "operating points"):
        rows = {kind: values[periods] for kind, values in series.items()}
        row = {kind: values[0] for kind, values in rows.items()}
        try:
            study, size = _largest_events(points, rows, row) if points.shares_network else (points.study_of(row), None)
            constraints = points.terms.requirement.constraints(study, points.terms.shortfall_price or np.inf)
            shape = len(periods), constraints.criteria_count
        except InputError as error:
            raise InputError(f"In period {inputs.index[periods[0]]}: {error}") from error
        size = np.ones(shape) if size is None else np.broadcast_to(size, shape)
        available = points.available(row)
        hours = inputs.hours[periods]
        groups.append(Group(constraints, available, periods=periods, times=inputs.index, size=size, hours=hours))
    return groups


def _largest_events(
    points: OperatingPoints, rows: dict[str, Floats], row: dict[str, Floats]
) -> tuple[Study, Floats | None]:
    """The study of some periods with one commitment, of which `row` is the first; and the sizes for a `Group`."""
    grid = points.committed(row)
    study = replace(points.study, model=points.study.model.with_grid(grid))
    contingencies = study.contingencies
    if not contingencies:
        return study, None
    p_mw = np.atleast_2d(points.infeeds(rows))
    sizes = contingencies.sizes(grid, p_mw, points.dispatched)
    largest = sizes[np.abs(sizes).argmax(axis=0), np.arange(sizes.shape[1])]
    events, left_out = contingencies.events(grid, p_mw[0], points.dispatched, largest)
    kept = pd.Index(contingencies.candidates.index).get_indexer(events.index)
    return replace(study, events=events, left_out=left_out), ratio(np.abs(sizes[:, kept]), np.abs(largest[kept]))
