"""All periods as one market.

Periods with the same commitment and availability differ only in the sizes of their events. So each such group needs one
formulation, with every event at its largest. The solver then takes a group in only once an allocation misses it.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.clearing.formulate import formulate
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.common.arrays import Floats, Ints, ratio
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import progress
from pp_inertia.errors import InputError
from pp_inertia.market.couplings.joined import Joined, Member
from pp_inertia.market.guarantee import Guarantee, shortfall
from pp_inertia.market.solvers.linear.market import LinearMarket
from pp_inertia.market.solvers.linear.mixed_integer import linear_market
from pp_inertia.market.solvers.linear.programme import MET
from pp_inertia.schedule.inputs import Inputs
from pp_inertia.schedule.period import Plan


@dataclass(frozen=True, eq=False)
class Group:
    periods: Ints
    formulation: Formulation
    available: Floats
    """The share of each offer's award."""
    size: Floats
    """Periods by criteria: each event's size as a part of its largest."""

    def inertia(self, award: Floats) -> Floats:
        """Of the formulation's constraints."""
        own = award * self.available
        return np.concatenate([np.zeros(0), *(part.market.inertia(own[part.rows]) for part in self.formulation.parts)])

    def peak(self, constraint: int) -> int:
        """The period in which it asks most."""
        return int(self.periods[self.size[:, self.formulation.leading[constraint]].argmax()])

    def keys(self) -> list[tuple[str, int]]:
        """What tells its constraints from each other, and matches them with those of other groups."""
        study, criteria = self.formulation.study, self.formulation.criteria
        events, splits = study.events, study.events.splits if study.events else np.zeros(len(criteria.bus), bool)
        return [
            ("area", study.area[criteria.bus[at]])
            if study.area is not None and not splits[at]
            else ("event", events.index[at])
            if events
            else ("bus", criteria.bus[at])
            if criteria.bus[at] >= 0
            else ("blend", at)
            for at in self.formulation.leading
        ]


def groups_of(plan: Plan, inputs: Inputs) -> list[Group]:
    study, units, series = (
        plan.study,
        plan.study.model.units,
        {kind: found.values for kind, found in inputs.series.items()},
    )
    bids, periods = study.offers.bids, len(inputs.index)
    patterns = np.hstack(
        [np.zeros((periods, 1)), *(series[kind] for kind in ("in_service", "availability") if kind in series)]
    )
    label, dispatched = (
        pd.factorize(np.array([row.tobytes() for row in patterns], object))[0],
        plan.targets.get("p_mw", np.arange(0)),
    )
    members = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    known, groups = np.isin(np.arange(len(units.p_mw)), dispatched), []
    for rows in progress(members, len(members), "commitments"):
        row = {kind: values[rows[0]] for kind, values in series.items()}
        grid = study.grid.with_running((plan.set(row, "in_service", study.grid.running) > 0) & study.grid.running)
        if not grid.live.any():
            raise InputError(f"In period {inputs.index[rows[0]]} no unit in service has inertia or droop. Commit one.")
        own, size = replace(study, model=study.model.with_grid(grid)), None
        if study.contingencies:
            p_mw = np.tile(units.p_mw, (len(rows), 1))
            p_mw[:, dispatched] = series["p_mw"][rows] * units.p_factor[dispatched] if len(dispatched) else 0.0
            sizes = study.contingencies.sizes(grid, p_mw, known)
            largest = sizes[np.abs(sizes).argmax(axis=0), np.arange(sizes.shape[1])]
            events, left_out = study.contingencies.events(grid, p_mw[0], known, largest)
            own, at = (
                replace(own, events=events, left_out=left_out),
                pd.Index(study.contingencies.candidates.index).get_indexer(events.index),
            )
            size = ratio(np.abs(sizes[:, at]), np.abs(largest[at]))
        formulation = formulate(own, plan.terms.requirement, plan.terms.shortfall_price)
        size = np.ones((len(rows), len(formulation.need))) if size is None else size
        groups.append(Group(rows, formulation, plan.set(row, "availability", np.ones(len(bids))), size))
    return groups


@dataclass(frozen=True, eq=False, kw_only=True)
class TenderFormulation(Formulation):
    """A constraint is an event, floor or bus in its worst period, and falls short only there."""

    groups: list[Group]
    times: pd.Index

    @cached_property
    def _joined(self) -> tuple[Joined, Ints, dict[Member, tuple[Group, Ints]]]:
        """Also each offer's site; and for each member its group, and its constraints there."""
        available = np.array([group.available for group in self.groups])
        site = np.unique(np.vstack([self.study.offers.bus, available]), axis=1, return_inverse=True)[1].ravel()
        numbers, homes = dict[tuple[str, int], int](), {}
        for group in self.groups:
            keys = np.array([numbers.setdefault(key, len(numbers)) for key in group.keys()], int)  # noqa: SIM118
            for part, own in zip(group.formulation.parts, group.formulation.by_part, strict=True):
                homes[part.member(site, group.available, keys[own])] = group, own
        return Joined(site.max(initial=0) + 1, list(homes)), site, homes

    @cached_property
    def market(self) -> LinearMarket:
        joined, site, _ = self._joined
        return linear_market(
            self.study.offers.bids, site, joined, Guarantee(joined.required, self.shortfall_price), self.seconds
        )

    def _where(self, member: Member, constraint: int) -> tuple[object, str]:
        """The period, and the constraint in words."""
        group, own = self._joined[2][member]
        local = int(own[member.constraint == constraint][0])
        return self.times[group.peak(local)], group.formulation.places[local]

    def named(self, award: Floats) -> list[str]:
        joined = self._joined[0]
        found = (
            self._where(joined.members[at], each) for each, at in enumerate(joined.worst(self.market.placed(award)))
        )
        return [f"{place} in period {time}" for time, place in found]

    def drivers(self) -> pd.DataFrame:
        assert self.market.solution
        rows = [
            (*self._where(plane.member, plane.constraint), price)
            for price, plane in self.market.solution.binding
            if plane.member
        ]
        prices = pd.DataFrame(rows, columns=["time", "constraint", "price_per_mws"]).astype({"price_per_mws": float})
        return (
            prices.groupby(["time", "constraint"], as_index=False)
            .sum()
            .sort_values("price_per_mws", ascending=False, ignore_index=True)
        )

    def by_period(self, award: Floats) -> pd.DataFrame:
        parts = []
        for group in self.groups:
            formulation, grid = group.formulation, group.formulation.study.grid
            before, after = (formulation.by_criterion(group.inertia(each)) for each in (0 * award, award))
            worst = [
                np.nan_to_num(formulation.criteria.values(inertia) * group.size, posinf=np.inf)
                for inertia in (before, after)
            ]
            need = np.nan_to_num(formulation.need) * group.size * formulation.criteria.applies
            columns = {
                "residual_mws": grid.machines.inertia @ grid.spinning,
                "inertia_mws": award @ group.available,
                "worst_case_before": worst[0].max(axis=1, initial=0.0),
                "worst_case": worst[1].max(axis=1, initial=0.0),
                "shortfall_mws": shortfall(
                    need, after + 10 * MET * (need + formulation.lost) * (after > need * (1 - 1e-7))
                ).max(axis=1, initial=0.0),
            }
            if (events := formulation.study.events) and len(events.index):
                columns["worst_event"] = event_names(events)[worst[1].argmax(axis=1)]
            parts.append(pd.DataFrame(columns, group.periods))
        return pd.concat(parts).sort_index().set_axis(self.times).rename_axis("time")
