"""What all searches on the same constraints share: verified plans, evaluated ones, and which constraints matter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.market.search.descent import Descent, Iterate, total_shortfall
from pp_inertia.market.search.settings import FAILURES_AT_ONCE, RELEVANT, REMEMBERED, WATCHED_AT_ONCE
from pp_inertia.market.simulated import Cuts, Refuge, Screened
from pp_inertia.market.solvers.linear.highs import new_highs


@dataclass(eq=False)
class Plan:
    """Amounts by site, with the inertia that a check found."""

    placed: Floats
    inertia: Floats
    shortfall: float
    source: Descent | None = None


class Pool:
    """Its arrays are by the constraints that come near their limits. The first plan buys nothing."""

    def __init__(self, screen: Screened, *, scans: bool = True) -> None:
        self.screen = screen
        self._scans = scans
        """Whether any search may buy contracts, whose sites are then scanned."""
        self.constraints = screen.near_limits()
        self.plans = self.check(np.zeros((1, self.constraints.sites)))
        self.watched = np.zeros(len(self.required), bool)
        """The constraints that descents simulate."""
        self._watch(self.unaided, self.unaided < self.required)
        self.candidates: list[Plan] = []
        """The plans that were handed in."""
        self.highs = new_highs()
        self._cuts = Cuts.none(self.constraints.sites)
        self._seen: list[tuple[Floats, Floats]] = []
        self._outer: Cuts | None = None

    @property
    def required(self) -> Floats:
        return self.constraints.required

    @property
    def unaided(self) -> Floats:
        """The inertia with nothing bought."""
        return self.plans[0].inertia

    def _watch(self, inertia: Floats, missed: Bools) -> Bools:
        """Gives the worst of these constraints."""
        number = max(WATCHED_AT_ONCE, np.count_nonzero(self.watched))
        order = np.flatnonzero(missed)[np.argsort((inertia / self.required)[missed], kind="stable")]
        number = max(number, min(np.count_nonzero(inertia[missed] == 0), FAILURES_AT_ONCE))
        worst = np.isin(np.arange(len(missed)), order[:number])
        self.watched |= worst
        return worst

    def outer_cuts(self) -> Cuts:
        """The cuts from where descents have ended, turned to agree with all those plans and with the scans."""
        if self._outer is None:
            plans, inertia = [placed for placed, _ in self._seen], [each for _, each in self._seen]
            for constraint in np.flatnonzero(self.watched & self._scans).tolist():
                scan = self.constraints.scan(constraint, np.full(self.constraints.sites, np.inf))
                plans += list(scan.plans(self.constraints.sites))
                inertia += list(np.where(np.arange(len(self.required)) == constraint, scan.inertia[:, None], np.nan))
            known = np.minimum(inertia, RELEVANT * self.required)
            near = self._cuts.take(self._cuts.value < RELEVANT * self.required[self._cuts.constraint])
            acting = self.constraints.acting(near.constraint)
            self._outer = near.tilted(np.array(plans), known, self.constraints.per_mws, acting)
        return self._outer

    def step(self, descents: Sequence[Descent]) -> None:
        nearest = min(self.plans, key=lambda plan: plan.shortfall)
        refuge = Refuge(nearest.placed, np.flatnonzero(nearest.inertia > 0))
        queries = [descent.query(self.watched, refuge) for descent in descents]
        for descent, evaluation in zip(descents, self.constraints.evaluate(queries), strict=True):
            descent.advance(evaluation)
            if descent.done and descent.best:
                self._remember(descent.master.placed(descent.best.award), descent.best)

    def _remember(self, placed: Floats, iterate: Iterate) -> None:
        own = (iterate.cuts.origin == placed).all(axis=1)
        cuts = self._cuts + iterate.cuts.take(own | (iterate.weight > 0))
        self._cuts = cuts.take(np.arange(len(cuts))[-REMEMBERED:])
        self._seen = [*self._seen, (placed, iterate.inertia)][-REMEMBERED:]
        self._outer = None

    def verify(self, descents: Sequence[Descent]) -> list[Plan | None]:
        """Each one's result joins the plans; or else it misses a constraint that it did not look at, and goes on."""
        iterates = [descent.best for descent in descents if descent.best]
        placed = np.array([each.master.placed(at.award) for each, at in zip(descents, iterates, strict=True)])
        plans: list[Plan | None] = []
        for descent, iterate, plan in zip(descents, iterates, self.check(placed), strict=True):
            if (unreached := descent.unreached_cures() & (plan.inertia == 0)).any():
                descent.give_up(unreached)
                plans.append(None)
                continue
            missed = plan.inertia < self.required
            missed_later = missed & (plan.inertia < iterate.inertia * (1 - 1e-9))
            self.constraints.extend(missed_later)
            overlooked = (missed & np.isnan(iterate.inertia)) | (missed_later & ~descent.always)
            if overlooked.any():
                descent.resume(self._watch(plan.inertia, overlooked))
                plans.append(None)
            else:
                plan.source = descent
                self.plans.append(plan)
                plans.append(plan)
        return plans

    def check(self, placed: Floats) -> list[Plan]:
        pairs = zip(placed, self.constraints.check(placed), strict=True)
        return [Plan(plan, inertia, total_shortfall(self.required, inertia)) for plan, inertia in pairs]

    def confirm(self, awards: Plan | None, optima: Sequence[Plan]) -> bool:
        """Check the awards in every case, and take in what has come near a limit. Tell whether the optima stand."""
        missed = np.any(
            [(each.inertia < self.required) | self.constraints.redispatched(each.placed) for each in optima], axis=0
        )
        if not self.screen.widen(awards.placed if awards else None, missed):
            return True
        known = len(self.required)
        self.constraints = self.screen.near_limits()
        new = np.arange(len(self.required)) >= known
        self.watched = np.pad(self.watched, (0, new.sum()))
        self._seen = [(placed, np.append(inertia, np.full(new.sum(), np.nan))) for placed, inertia in self._seen]
        found = self.constraints.check(np.array([each.placed for each in self.plans]), new)
        for plan, inertia in zip(self.plans, found, strict=True):
            plan.inertia = np.append(plan.inertia, inertia[known:])
            plan.shortfall = total_shortfall(self.required, plan.inertia)
            plan.source = None
        refuted = [each for each in optima if (each.inertia < self.required)[new].any()]
        for plan in refuted:
            self._watch(plan.inertia, (plan.inertia < self.required) & new)
        return not refuted
