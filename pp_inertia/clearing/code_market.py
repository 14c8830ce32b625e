"""A grid code as a market: exact over its allowed set, and then verified."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.contingencies import event_names
from pp_inertia.adapter.events import Events
from pp_inertia.adapter.purchase import Purchase, Rig
from pp_inertia.clearing import set_table
from pp_inertia.clearing.allowed import Allowed, planes_at, required_mws
from pp_inertia.clearing.formulation import Formulation, spaced
from pp_inertia.clearing.probe import NADIR, ROCOF, Probe
from pp_inertia.clearing.rehearsal import allowed_set
from pp_inertia.clearing.trial import Outcome, judge, simulated
from pp_inertia.common.arrays import Bools, Floats, Ints, sum_by
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.transient import Shocks
from pp_inertia.errors import ClearingError, InputError, listing
from pp_inertia.market.guarantee import shortfall
from pp_inertia.market.solvers.linear.market import LinearMarket
from pp_inertia.market.solvers.linear.programme import Shared
from pp_inertia.requirements.grid_code import GridCode

REPAIRS = 25
REPAIRED = (
    "The first allocation missed the code in the simulation, so planes were added after the bids were seen. The result "
    "is that of the last simulation, but truthfulness is not proven for these payments."
)
_RECENT: list[tuple[object, Outcome]] = []
"""The last two comparisons, with nothing bought and with the regulatory rule. New prices change neither."""


@dataclass(frozen=True, eq=False)
class CodeFormulation(Formulation):
    @property
    def code(self) -> GridCode:
        code: GridCode = self.requirement.grid_code
        return code

    @cached_property
    def events(self) -> Events:
        """Those that happen."""
        assert self.study.events is not None
        if not (happens := self.criteria.applies & (self.study.events.p_mw != 0)).any():
            raise InputError(" ".join(["There is no event. Add one with create_event.", *self.study.event_notes()]))
        return self.study.events.take(happens)

    @cached_property
    def shocks(self) -> Shocks:
        return self.rig.full.shocks(self.events)

    @cached_property
    def usable(self) -> Bools:
        """Every such row makes its bus a site, whatever it bids."""
        bus, grid = self.study.offers.bus, self.study.grid
        return (bus >= 0) & grid.live[bus] & ~grid.stiff[bus]

    @cached_property
    def _sites(self) -> tuple[Rig, Ints]:
        offers, site = self.study.offers, np.zeros(len(self.usable), int)
        assert offers.response
        assert self.study.full
        rows = Purchase(offers.bus, np.zeros(len(site)), offers.response.delay_s, offers.response.ramp_s)
        if not self.usable.any():  # A programme needs a site for its rows, even if they offer nothing.
            rows = Purchase(np.flatnonzero(self.study.grid.live)[:1], np.zeros(1), *np.full((2, 1), np.nan))
            return Rig(self.study.full, rows, self.code.device), site
        sites, site[self.usable] = rows.take(self.usable).merged()
        return Rig(self.study.full, sites, self.code.device), site

    @property
    def rig(self) -> Rig:
        return self._sites[0]

    def amounts(self, award: Floats) -> Floats:
        return sum_by(self._sites[1], award * self.usable, len(self.rig.sites.bus))

    @cached_property
    def _outcomes(self) -> dict[bytes, Outcome]:
        return {}

    def outcome(self, award: Floats, recall: bool = True) -> Outcome:
        """Unless `recall` is false, it may come from an earlier clearing of the same grid."""
        if (key := (amount := self.amounts(award)).tobytes()) not in self._outcomes:
            built = Rig(self.rig.full, self.rig.sites.take(amount > 0), self.code.device)
            label = (self.key, set_table.site_names(built), amount[amount > 0].tobytes())
            known = [outcome for then, outcome in _RECENT if recall and then == label]
            self._outcomes[key] = outcome = (
                known[0]
                if known
                else judge(simulated(built, amount[amount > 0], self.shocks, self.code), self.study.grid, self.code)
            )
            if recall:
                _RECENT[:] = [(label, outcome), *(each for each in _RECENT if each[0] != label)][:2]
        return self._outcomes[key]

    @cached_property
    def key(self) -> str:
        return set_table.key_of(self.rig, self.shocks, self.events.index, self.code)

    @cached_property
    def blind_set(self) -> Allowed:
        """The allowed set before any repair."""
        names, known = set_table.site_names(self.rig), self.study.known_sets
        if (found := set_table.stored(known, self.key, self.events.index, names)) is None:
            found = allowed_set(self.rig, self.shocks, self.code, self.outcome(np.zeros(len(self.usable))).used)
            table = set_table.to_table(found, found, self.events.index, names)
            known[:] = [(set_table.sealed(self.key, table), table), *known[:7]]
        return found

    def _shared(self) -> Shared:
        offers = self.study.offers
        response = offers.response
        assert response
        matrix = 1.0 * (response.converter == np.arange(len(response.headroom_mw))[:, None])
        if matrix[:, offers.inertial].any() and not self.code.rocof_hz_per_s:
            raise InputError("A converter's headroom for inertia follows from the RoCoF limit. Give the code one.")
        matrix[:, offers.inertial] *= 2 * (self.code.rocof_hz_per_s or 0.0) / self.study.grid.f_hz
        return Shared(matrix, response.headroom_mw)

    @cached_property
    def verified(self) -> tuple[Allowed, LinearMarket]:
        """The set with its repairs, and the market over it."""
        bids, shared = self.study.offers.bids, self._shared()
        if bids.curves:
            raise InputError("bid_curves do not work with a GridCode. Give the offers steps or a price slope.")
        bids, allowed = replace(bids, capacity=bids.capacity * self.usable), self.blind_set
        for repair in range(REPAIRS):
            market = allowed.market(bids, self._sites[1], self.shortfall_price, shared, self.seconds)
            if not market.feasible:
                return allowed, market
            award = market.optimum.award
            missed = (used := self.outcome(award, recall=False).used) > 1
            given_up = allowed.held[shortfall(market.goal.required, market.inertia(award)) > 0]
            missed[given_up % 2, given_up // 2] = False
            if not missed.any():
                return allowed, market
            if np.isinf(used).any():
                break
            events = np.flatnonzero(missed.any(axis=0))
            probe = Probe(self.rig, self.amounts(award), self.shocks.take(events), self.code, whole=True)
            more = planes_at(probe, events, np.arange(len(events)), 1.0)
            allowed = allowed.cut(replace(more, required=more.required * (1 + 1e-3 * (1 + repair))), probe.amount)
        raise ClearingError(
            f"No allocation was found that meets the code: {self._misses(award, 6)}. Check it with verify."
        )

    @property
    def market(self) -> LinearMarket:
        return self.verified[1]

    @property
    def doubts(self) -> list[str]:
        return [REPAIRED] * (self.verified[0] is not self.blind_set) + super().doubts

    def table(self) -> pd.DataFrame:
        return set_table.to_table(self.verified[0], self.blind_set, self.events.index, set_table.site_names(self.rig))

    @cached_property
    def held(self) -> Ints:
        """The criterion of each constraint."""
        return self.verified[0].held

    @cached_property
    def places(self) -> list[str]:
        names = event_names(self.events)
        return [f"the {('RoCoF', 'nadir')[at % 2]} of event {names[at // 2]!r}" for at in self.held]

    def shortfalls(self, award: Floats) -> Floats:
        """In the simulation, by measure and event."""
        used = np.maximum(self.outcome(award).used, 1.0)
        return np.asarray(required_mws(self.shocks, self.code, self.study.grid.f_hz) * (1 - 1 / used))

    def judged(self, award: Floats) -> tuple[float, float]:
        return float(self.shortfalls(award).sum()), self.worst_with(award)

    def worst_with(self, award: Floats) -> float:
        return float(self.outcome(award).rocof.max())

    def limits_in_reach(self) -> list[float]:
        capacity, steps, keep = self.study.offers.bids.capacity, np.linspace(0.1, 0.85, 6), 1 - self.code.margin
        if self.code.rocof_hz_per_s:
            return spaced(self.worst_with(0 * capacity) / keep, self.worst_with(capacity) / keep, steps)
        unaided, best = (float(self.outcome(award).depth.max()) / keep for award in (0 * capacity, capacity))
        f_hz = self.study.grid.f_hz
        return [f_hz - depth for depth in spaced(min(unaided, f_hz / 10), best, steps) if depth < f_hz / 10]

    def lacks(self, capacity: Floats, most: int) -> str:
        market, capacity = self.market, capacity * self.usable
        tried = market.nearest(capacity), market.within_limits(capacity)
        best = min(tried, key=lambda award: self.outcome(award).used.max())
        return self._misses(best, most) or (
            f"the offers could just meet the code, but {super().lacks(capacity, most)} of the reserve in the "
            "allowed set"
        )

    def _misses(self, award: Floats, most: int) -> str:
        outcome, names, model = self.outcome(award), event_names(self.events), self.study.model
        misses, f_hz = [], model.grid.f_hz
        for flat in np.argsort(-outcome.used, axis=None, kind="stable")[: np.count_nonzero(outcome.used > 1)]:
            measure, at = divmod(int(flat), len(names))
            where = f"bus {model.label(outcome.bus[at])}" if self.code.scope == "bus" else "the centre"
            words = {
                ROCOF: f"the best RoCoF found is {outcome.rocof[at]:.3f} Hz/s, at {where}",
                NADIR: f"the best nadir found is {f_hz - outcome.depth[at]:.3f} Hz"
                if outcome.depth[at] < f_hz / 5
                else "frequency keeps falling",
            }[measure]
            event = f"after event {names[at]!r} at bus {model.label(self.events.bus[at])}"
            misses.append(f"{event} {'the swings grow' if outcome.seen.growing[at] else words}")
        return listing(dict.fromkeys(misses), most)
