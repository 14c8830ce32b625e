"""What all searches on the same constraints share: verified plans, evaluated ones, and which constraints matter."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.market.simulated import Cuts, Refuge, Simulated
from pp_inertia.market.solvers.linear.highs import new_highs
from pp_inertia.market.solvers.local.descent import RELEVANT, Descent, Iterate, total_shortfall

WATCHED_AT_ONCE = 8
"""The constraints that one check adds to those of the descents. Fewer need more checks; more slow every step."""
FAILURES_AT_ONCE = 64
"""The same for those under which the grid fails. Nothing tells which of them is the worst."""
CHECKED, CHECKED_USE = 32, 0.6
"""A check runs this many of the tightest constraints, and all that use this part of their limit with nothing
bought or with the awards. Only the awards and the comparisons are checked against the rest, which on a large grid
would take most of the time."""
REMEMBERED = 1000
"""Planes and plans, for the choice among block bids. More make each choice slower."""


@dataclass(eq=False)
class Plan:
    """Amounts by site, with the inertia that a check found."""

    placed: Floats
    inertia: Floats
    shortfall: float
    source: Descent | None = None
    iterate: Iterate | None = None


class Start(NamedTuple):
    """The optimum under fewer constraints, for bids with these capacities."""

    award: Floats
    capacity: Floats
    shortfall: float
    """While it falls no further short, it stands. NaN if its search was only a sketch."""


class Pool:
    """The first plan buys nothing."""

    def __init__(self, constraints: Simulated, starts: Sequence[Start] = ()) -> None:
        self.starts = {start.capacity.tobytes(): start for start in starts if start.award.any()}
        """By the capacities."""
        self.standing: set[bytes] = set()
        """The capacities whose start is still their optimum."""
        self.constraints, self.required = constraints, constraints.required
        nothing = np.zeros(constraints.sites)
        self.unaided = constraints.check(nothing[None])[0]
        self.plans = [self._plan(nothing, self.unaided)]
        self.watched = np.zeros(len(self.required), bool)
        self._watch(self.unaided, self.unaided < self.required)
        self.checked = self._tight(self.unaided)
        self.checked[np.argsort(self.unaided / self.required, kind="stable")[:CHECKED]] = True
        self.candidates: list[Plan] = []
        """The plans that were handed in."""
        self.highs = new_highs()
        self._cuts = Cuts.none(constraints.sites)
        self._seen: list[tuple[Floats, Floats]] = []
        self._outer: Cuts | None = None

    def _plan(self, placed: Floats, inertia: Floats) -> Plan:
        return Plan(placed, inertia, total_shortfall(self.required, inertia))

    def _tight(self, inertia: Floats) -> Bools:
        return np.asarray(CHECKED_USE * inertia < self.required)

    def _watch(self, inertia: Floats, missed: Bools) -> Bools:
        """Gives the worst of these constraints."""
        number = max(WATCHED_AT_ONCE, np.count_nonzero(self.watched))
        order = np.flatnonzero(missed)[np.argsort((inertia / self.required)[missed], kind="stable")]
        number = max(number, min(np.count_nonzero(inertia[missed] == 0), FAILURES_AT_ONCE))
        worst = np.isin(np.arange(len(missed)), order[:number])
        self.watched |= worst
        return worst

    def admit_starts(self, placed: Callable[[Floats], Floats]) -> None:
        """They join the plans. `placed` turns an award into its plan."""
        starts = self.starts.values()
        plans = self.check(np.array([placed(start.award) for start in starts]), in_full=True) if starts else []
        self.plans += plans
        for start, plan in zip(starts, plans, strict=True):
            self._watch(plan.inertia, plan.inertia < self.required)
            if plan.shortfall <= start.shortfall * (1 + 1e-9):
                self.standing.add(start.capacity.tobytes())

    def outer_cuts(self) -> Cuts:
        """The planes from where descents have ended, turned to agree with all those plans and with the scans."""
        if self._outer is None:
            plans, inertia = [placed for placed, _ in self._seen], [each for _, each in self._seen]
            for constraint in np.flatnonzero(self.watched).tolist():
                scan = self.constraints.scan(constraint)
                plans += list(scan.plans(self.constraints.sites))
                inertia += list(np.where(np.arange(len(self.required)) == constraint, scan.inertia[:, None], np.nan))
            known = np.minimum(inertia, RELEVANT * self.required)
            near = self._cuts.take(self._cuts.value < RELEVANT * self.required[self._cuts.constraint])
            self._outer = near.tilted(np.array(plans), known, self.constraints.per_mws)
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
                plan.source, plan.iterate = descent, iterate
                self.plans.append(plan)
                plans.append(plan)
        return plans

    def check(self, placed: Floats, *, in_full: bool = False) -> list[Plan]:
        inertia = self.constraints.check(placed, None if in_full else self.checked)
        return [self._plan(*each) for each in zip(placed, inertia, strict=True)]

    def confirm(self, plan: Plan) -> bool:
        """Check it in full, and all plans against what is tight there. False if any then falls further short."""
        inertia = self.constraints.check(plan.placed[None])[0]
        more = self._tight(inertia) & ~self.checked
        if not more.any() or len(self.plans) == 1:
            return True
        self.checked |= more
        further = self.constraints.check(np.array([each.placed for each in self.plans[1:]]), more)
        confirmed = True
        for each, found in zip(self.plans[1:], further, strict=True):
            missed = (found < self.required) & np.isnan(each.inertia)
            each.inertia = np.fmin(each.inertia, found)
            each.shortfall = total_shortfall(self.required, each.inertia)
            self._watch(found, missed)
            confirmed &= not missed.any()
        return confirmed
