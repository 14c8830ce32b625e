"""Limits on measures of the full model as constraints. Their inertia is the simulation's own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.table import Events
from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
from pp_inertia.common.lazy import cached_property
from pp_inertia.constraints.base import ConstraintSet, spaced
from pp_inertia.dynamics.simulator import Measured
from pp_inertia.errors import InputError, listing
from pp_inertia.market.simulated import Cuts, Query
from pp_inertia.security.cases import Cases
from pp_inertia.security.checks import LEAST_SHARE
from pp_inertia.security.cures import prospects
from pp_inertia.security.cuts import Limits
from pp_inertia.security.evaluator import Procedure, Runs
from pp_inertia.security.failure_table import failure_table
from pp_inertia.security.jobs import MEASURES, ROCOF, SHARE, SIMULATED, OnePoint, Worker
from pp_inertia.security.redispatching import evaluator_of
from pp_inertia.security.screen import Screen
from pp_inertia.security.sites import OfferedSites

CURVE_STEPS = np.linspace(0.1, 0.85, 6)
"""The limits of a cost curve, as parts of the way. Each is a clearing."""
NOT_THE_CURE = "which no purchase that was tried cures: strengthen the grid or its voltage support, or lessen the event"


def cases_of_one_point(constraints: SimulatedConstraints) -> Cases:
    """Simulate the events of a market with nothing bought."""
    study = constraints.study
    available = np.ones((len(study.offers.bids), 1))
    sites = OfferedSites.of(study, study.usable_offers(), available, constraints.rocof_limit)
    worker = Worker(OnePoint(study), sites, constraints.procedure, strict=True)
    return Cases(worker, study.grid.f_hz, sites.placed(study.offers.bids.capacity) > 0)


@dataclass(frozen=True, eq=False)
class SimulatedConstraints(ConstraintSet):
    """One constraint for each case and measure. A cost curve varies the first measure."""

    study: Study
    procedure: Procedure
    margin: float
    """The part that has been taken off each limit."""
    rocof_limit: float | None
    """In Hz/s. It says how much of a converter's headroom inertia takes."""
    tabulate: Callable[[SimulatedConstraints], Cases] = cases_of_one_point
    """Makes the table of cases for the study's offers."""
    table: Cases | None = None
    """That table, if it has been made."""
    only: Ints | None = None
    """Those of the table's cases that count, if not all do."""

    concave = False

    @cached_property
    def cases(self) -> Cases:
        """The whole table. It is simulated with nothing bought when it is first needed."""
        study = self.study
        cases = self.tabulate(self) if self.table is None else self.table
        cases.admit(cases.worker.sites.placed(study.offers.bids.capacity) > 0)
        if not len(cases) and (cases.periods["ground"] == SIMULATED).all():
            raise InputError(" ".join(["There is no event. Add one with create_event.", *study.event_notes()]))
        if not len(cases):
            period = int((cases.periods["ground"] != SIMULATED).argmax())
            cause = cases.periods["notes"][period][-1]
            raise InputError(f"No period can be simulated. In period {cases.worker.periods.time(period)}: {cause}")
        return cases

    @cached_property
    def counted(self) -> Ints:
        """The cases that count."""
        return np.arange(len(self.cases)) if self.only is None else self.only

    def of_cases(self, chosen: Bools) -> SimulatedConstraints:
        """Return the constraints of some of its cases, or of none. They share what has been simulated."""
        return replace(self, table=self.cases, only=self.counted[chosen])

    def with_offers(self, offers: Offers) -> SimulatedConstraints:
        """Return the same limits for other offers. If only their bids differ, nothing is simulated again."""
        same_rows = offers.bus is self.study.offers.bus
        return replace(self, study=replace(self.study, offers=offers), table=self.cases if same_rows else None)

    @property
    def sites(self) -> OfferedSites:
        return self.cases.worker.sites

    def screen(self) -> Screen:
        return Screen(self.cases, self.counted)

    @property
    def criteria_count(self) -> int:
        return len(self.counted)

    @property
    def leading(self) -> Ints:
        return np.repeat(np.arange(self.criteria_count), len(self.procedure.measures))

    @property
    def names(self) -> Labels:
        """The name of each case's event."""
        return self.cases.name[self.counted]

    def required_mws(self, award: Floats) -> Floats:
        """By case and measure, for the events as they happen under this award. A failure counts at its largest."""
        figures = self.figures(award)
        share = np.where(np.isfinite(figures[:, MEASURES]), np.maximum(figures[:, [SHARE]], LEAST_SHARE), 1.0)
        return np.asarray(self.cases.required_mws[self.counted] * share)

    def period(self, constraint: int) -> int:
        return int(self.cases.period[self.counted[constraint // len(self.procedure.measures)]])

    @property
    def fails_unaided(self) -> Bools:
        """By case, whether the grid fails with nothing bought."""
        return np.asarray(np.isinf(self.cases.used(self.cases.unaided[self.counted])).any(axis=1))

    def figures(self, award: Floats) -> Floats:
        """Return a row of figures for each case."""
        return self.cases.figures(self.sites.placed(award), self.counted)

    def used(self, award: Floats) -> Floats:
        """Return the part of each limit that is used, by case and measure."""
        return self.cases.used(self.figures(award))

    def shortfalls(self, award: Floats) -> Floats:
        """Return the MW·s that are lacking, by case and measure."""
        return self.required_mws(award) * (1 - 1 / np.maximum(self.used(award), 1.0))

    def misses(self, award: Floats) -> Bools:
        """Tell for each case whether this award misses a limit."""
        return np.asarray((self.used(award) > 1).any(axis=1))

    def prospects(self, offered: Floats, handed_in: Sequence[Floats]) -> Ints:
        """Return the best that any trial plan does in each case, as a `Prospect`."""
        found = np.zeros(len(self.cases), int)
        for cases, own in self.cases.results(prospects, self.counted, offered, *handed_in):
            found[cases] = own
        return found[self.counted]

    def worst_case(self, award: Floats, inertia: Floats) -> float:
        return float(self.figures(award)[:, ROCOF].max()) if self.criteria_count else np.nan

    def limits_in_reach(self) -> list[float]:
        capacity, measure, f_hz = self.study.offers.bids.capacity, self.procedure.measures[0], self.study.grid.f_hz
        figures = np.array([self.figures(award)[:, MEASURES.start] for award in (np.zeros_like(capacity), capacity)])
        unaided, best = figures[:, np.isfinite(figures).any(axis=0)].max(axis=1, initial=0.0) / (1 - self.margin)
        loosest = measure.loosest(f_hz)
        reached = spaced(min(unaided, loosest), best, CURVE_STEPS)
        return [measure.limit(figure, f_hz) for figure in reached if figure < loosest]

    def stored_binding(self, events: pd.DataFrame) -> Bools:
        binding = events.index[events["binding"].astype(bool)]
        return np.isin(self.cases.event[self.counted], binding)[self.leading]

    @cached_property
    def places(self) -> list[str]:
        return [f"the {each.title} of event {name!r}" for name in self.names for each in self.procedure.measures]

    def edge(self, constraint: int) -> str:
        """Return in words where the edge of a failure binds, in place of the constraint's limit."""
        return f"the stability of the grid after event {self.names[constraint // len(self.procedure.measures)]!r}"

    def shortage(self, constraint: int, award: Floats, mws: float, when: str) -> str:
        miss = self.miss(constraint, award, when, "the best {} found is")
        if self._alone(constraint).measured(award).failed[0]:
            return f"{miss}, {NOT_THE_CURE}"
        wanted = self.wanted(constraint)
        return f"{miss} ({wanted})" if wanted else miss

    def miss(self, constraint: int, award: Floats, when: str, phrase: str) -> str:
        """Return in words how an award misses a constraint. `phrase` leads from the measure's title to its figure."""
        alone = self._alone(constraint)
        runs = alone.runs(award)
        full, event = runs.evaluator.case(runs.cases[0])
        model, seen = full.model, alone.measured(award)
        after = f"after event {alone.names[0]!r} at bus {model.label(event.bus[0])}{when}"
        if seen.failed[0]:
            return f"{after} {full.failure(seen.failure(0))}"
        kind = constraint % len(self.procedure.measures)
        measure, bus = self.procedure.measures[kind], f"bus {model.label(full.worst_bus(event, seen)[0])}"
        return f"{after} {phrase.format(measure.title)} {measure.words(seen.figure[kind, 0], model.grid.f_hz, bus)}"

    def wanted(self, constraint: int) -> str | None:
        """Return in words the products that could help a constraint, and are not offered in its event's island."""
        limits = self._alone(constraint).limits
        full, event = limits.evaluator.case(limits.cases[0])
        grid, offers = full.model.grid, self.study.offers
        measure = self.procedure.measures[constraint % len(self.procedure.measures)]
        island = full.networks[limits.evaluator.disturbances.network[limits.cases[0]]].island[grid.point]
        offered = (self.sites.of_offer >= 0) & (offers.bids.capacity > 0) & (island[offers.bus] == island[event.bus[0]])
        kinds = []
        for product in offers.products:
            terms = offers.terms_of(product)[offered[offers.rows(product)]]
            if kind := product.wanted(measure, event.p_mw[0], terms, grid.f_hz):
                kinds.append(kind)
        if not kinds:
            return None
        text = f"{' or '.join(kinds)} could help, and none is offered there"
        return f"inertia cannot move that; {text}" if measure.lasting else text

    def advice(self, award: Floats) -> list[str]:
        """Return a note for each kind of product that a shortfall calls for."""
        used = self.used(award).ravel()
        missed = {self.places[constraint]: constraint for constraint in np.flatnonzero((used > 1) & (used < np.inf))}
        places: dict[str, list[str]] = {}
        for place, constraint in missed.items():
            if wanted := self.wanted(int(constraint)):
                places.setdefault(wanted, []).append(place)
        return [f"For {listing(named, 3)}, {wanted}." for wanted, named in places.items()]

    def _alone(self, constraint: int) -> SimulatedConstraints:
        """Return the constraints of this one's case."""
        return replace(self, table=self.cases, only=self.counted[[constraint // len(self.procedure.measures)]])

    @cached_property
    def limits(self) -> Limits:
        """All its cases compiled together, which suits those of one operating point or of a few."""
        return self.cases.limits(self.counted)

    @cached_property
    def events(self) -> Events:
        """The events that count, where there is one operating point."""
        (events,) = self.limits.evaluator.events
        return events.take(self.limits.cases)

    def runs(self, award: Floats) -> Runs:
        """Return its cases with the measures of an award carried out, where there is one operating point."""
        return self.limits.evaluator.under(self.limits.cases, self.sites.placed(award))

    def measured(self, award: Floats) -> Measured:
        return self.limits.evaluator.measured(self.sites.placed(award)[None], self.limits.cases)[0]

    def failures(self, award: Floats) -> pd.DataFrame:
        """Return how each event of one operating point fails under this award, if it does."""
        return failure_table(self.limits.evaluator, self.limits.cases, self.sites.placed(award))

    def prices(self, binding: Cuts, weight: Floats) -> Floats:
        """Return what one more MW·s at each bus would save: the binding cuts' multipliers times their gradients."""
        grid = self.study.grid
        price = np.where(grid.live, 0.0, np.nan)
        if self.study.offers.bids.block_bids:
            return np.full(len(price), np.nan)
        if not weight.any():
            return price
        buses = np.flatnonzero(grid.live)
        sites = self.sites.purchase.with_inertia(buses, np.zeros(len(buses)))
        order = np.argsort(sites.product, kind="stable")
        evaluator = evaluator_of([self.study], sites.take(order), self.procedure, np.ones((len(order), 1)))
        everywhere = Limits(evaluator, self.limits.cases, self.limits.hours)
        origin = np.pad(binding.origin, ((0, 0), (0, len(buses))))[:, order]
        price[buses] += _worth(everywhere, replace(binding, origin=origin), weight)[order >= len(self.sites)]
        return price

    def at_every_site(self, constraints: Ints) -> tuple[Limits, Ints]:
        """Return limits that have gradients also where nothing is on offer, and these constraints' numbers there."""
        measures = len(self.procedure.measures)
        cases, position = np.unique(constraints // measures, return_inverse=True)
        return self.cases.limits_at_every_site(self.counted[cases]), position * measures + constraints % measures

    def site_prices(self, binding: Cuts, weight: Floats) -> Floats:
        """Return what one more unit at each site would save, whether or not it has capacity."""
        if not weight.any():
            return np.zeros(len(self.sites))
        limits, constraint = self.at_every_site(binding.constraint)
        return _worth(limits, replace(binding, constraint=constraint), weight)


def _worth(limits: Limits, binding: Cuts, weight: Floats) -> Floats:
    """Return the binding cuts' multipliers times their gradients by the sites of these limits."""
    limits = limits.with_late(set(binding.constraint.tolist()))
    worth = np.zeros(limits.sites)
    for origin in np.unique(binding.origin, axis=0):
        own = (binding.origin == origin).all(axis=1)
        cuts = binding.take(own)
        tangents = limits.evaluate([Query(origin, np.unique(cuts.constraint), cuts)])[0].cuts
        worth += tangents.weights_of(cuts, weight[own]) @ tangents.gradient
    return worth
