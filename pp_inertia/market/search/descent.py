"""One local search: sequential linear programming with move limits, on a bundle of cutting planes.

Each step evaluates a plan, adds its tangent planes, drops the older ones that it contradicts, and solves the master
problem for the next plan. A site's move limit is halved whenever its amount turns back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, ratio, sum_by
from pp_inertia.market.search.master import Master, Solution
from pp_inertia.market.simulated import Cuts, Evaluation, Query, Refuge

ROUGH = 5e-5
"""The part of its cost that a search may leave unsaved. Each tenth of it takes about three more steps."""
FINE = 1e-7
"""The same for the awards, which must not depend on the way there: they err by about the root of this."""
ON_EDGE = 5e-4
"""The same while an edge of failure binds. Edges are rough, and have many valleys."""
MOST_STEPS = 80
PATIENCE, SCATTER = 8, 0.01
"""Along an edge, a descent ends after so many steps that gain nothing, and promise less than this part of the cost."""
STRIDE = 0.15
"""A constraint that was too slack for a plane is simulated again once the plan has moved by this part of its cost."""
SHRINK, GROW = 0.5, 1.6
"""Of a move limit. Shrinking faster ends sooner, but may stall short of the optimum."""
BUNDLE = 12
"""The steps for which an idle plane is kept. Longer memory learns more curvature, and makes larger programmes."""
NEAR = 0.03
"""The last planes must come from within this part of the cost. A distant one may bar the way by chance."""
RELEVANT = 1.1
"""A constraint with more than this multiple of its requirement, by its planes, is not simulated."""
LEAST_MARGIN, MOST_MARGIN = 2e-9, 1e-3
"""Of the part by which a step aims above a requirement."""
MOST_EDGE_MARGIN = 0.03
"""The same where an edge of failure binds. Its plane is steep, so that this moves a plan little."""
RESOLUTION = 2e-8
"""A linear programme cannot tell a smaller part of a requirement."""
PAID_RELIEF = 0.25
"""About this part of the penalty that awards take off a constraint that still falls short is paid to the owners."""
RESTORING_STEPS = 8
"""After these, a descent whose planes still cannot meet the constraints is taken to have no hope."""

Rank = tuple[float, float]
"""Lower is better: first the shortfall that has no price, and then the objective."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """An award that was evaluated, with the planes that held there."""

    award: Floats
    cost: float
    inertia: Floats
    """By constraint; NaN where it was not simulated."""
    shortfall: float
    cuts: Cuts
    weight: Floats
    """Each cut's multiplier."""

    def rank(self, shortfall_price: float) -> Rank:
        return rank(self.cost, self.shortfall, shortfall_price)


def rank(cost: float, shortfall: float, shortfall_price: float) -> Rank:
    return (shortfall, cost) if np.isinf(shortfall_price) else (0.0, cost + shortfall_price * shortfall)


def total_shortfall(required: Floats, inertia: Floats) -> float:
    return float(np.fmax(required - inertia, 0.0).sum())


class Descent:
    """Call `advance` with the evaluation of `query` until it is `done`. Then `best` is its result."""

    def __init__(self, master: Master, shortfall_price: float, award: Floats) -> None:
        self.master, self.shortfall_price, self.award = master, shortfall_price, award
        self.reach = np.full(master.sites, np.inf)
        """Each site's move limit."""
        self.tolerance = ROUGH
        self.cuts = Cuts.none(master.sites)
        self.always = np.zeros(len(master.required), bool)
        """The constraints that are simulated whatever their planes say."""
        self.best: Iterate | None = None
        self.done = False
        self.converged = False
        self.bound = -np.inf
        """An optimistic guess of the objective at which it will end."""
        self._steps = 0
        self._age = np.arange(0)
        self._tracked = self.cuts
        self._move = np.zeros(master.sites)
        self._multiplier: Floats = np.zeros(len(master.required))
        self._futile_steps = 0
        self._met_sudden_edge = False
        self._given_up = np.zeros(len(master.required), bool)
        self._slack_inertia = np.full(len(master.required), np.nan)
        """Of the constraints that got no plane at the award `_slack_at`, or near it."""
        self._slack_at = award

    @property
    def _step_tolerance(self) -> float:
        """Along the edge of a sudden failure, not even the awards can be polished."""
        on_edge = self._tracked.edge.any() and (self.tolerance == ROUGH or self._met_sudden_edge)
        return max(ON_EDGE, self.tolerance) if on_edge else self.tolerance

    def lead(self, cuts: Cuts) -> Descent:
        """Take the first step on the planes of another search."""
        self.cuts, self._age = cuts, np.zeros(len(cuts), int)
        solution, _ = self._next(self.master.cost(self.award))
        self._go(solution)
        return self

    def stop(self) -> None:
        """End here if there is a result to pay for. A search for any plan at all goes on."""
        if self.best and not self.best.rank(self.shortfall_price)[0]:
            self.done = True

    def resume(self, constraints: Bools) -> None:
        """Go on from the result, with these constraints too."""
        assert self.best
        self._return_to(self.best)
        self.done = self.converged = False
        self._steps, self.bound, self.best = 0, -np.inf, None
        self.always |= constraints
        self.reach = np.full(self.master.sites, np.inf)

    def unreached_cures(self) -> Bools:
        """The constraints whose edge of failure its result has been drawn towards, and has not reached."""
        assert self.best
        drawing = self.best.cuts.constraint[self.best.cuts.edge & (self.best.weight > 0)]
        missed = self.best.inertia < self.master.required
        return np.asarray(missed & np.isin(np.arange(len(missed)), drawing) & ~self._given_up)

    def give_up(self, constraints: Bools) -> None:
        """Coming near a cure is worth nothing. Where a shortfall has a price, it goes on without these."""
        assert self.best
        self._given_up |= constraints
        inertia = np.where(constraints, 0.0, self.best.inertia)
        kept = ~constraints[self.best.cuts.constraint]
        shortfall = total_shortfall(self.master.required, inertia)
        cuts, weight = self.best.cuts.take(kept), self.best.weight[kept]
        self.best = replace(self.best, inertia=inertia, shortfall=shortfall, cuts=cuts, weight=weight)
        if np.isfinite(self.shortfall_price):
            self.resume(constraints)

    def _return_to(self, iterate: Iterate) -> None:
        self.award, self.cuts = iterate.award, iterate.cuts
        self._age, self._tracked = np.zeros(len(iterate.cuts), int), iterate.cuts.take(iterate.weight > 0)
        self._move = np.zeros(self.master.sites)
        self._review_slack()

    def _review_slack(self) -> None:
        """After a move."""
        self._slack_inertia[self._tracked.constraint] = np.nan
        if self.master.distance(self.award, self._slack_at) > STRIDE * self.master.cost(self.award):
            self._slack_inertia[:] = np.nan
            self._slack_at = self.award

    def query(self, watched: Bools, verified: Refuge) -> Query:
        """Too much of everything can make the grid fail too, so all offers are not the only refuge."""
        required, placed = self.master.required, self.master.placed(self.award)
        said = self.cuts.lowest(placed, len(required))
        may_fail = self.master.unaided == 0  # The planes of a figure give no warning of that.
        may_fail[self.cuts.constraint[self.cuts.edge]] = True
        due = np.isnan(self._slack_inertia) & ((said < RELEVANT * required) | np.isinf(said) | may_fail)
        asked = self.always | (watched & due)
        tracked = self._tracked.take(asked[self._tracked.constraint])
        refuges = [Refuge(self.master.capacity, np.flatnonzero(asked)), verified]
        if self.best:
            refuges.append(Refuge(self.master.placed(self.best.award), np.flatnonzero(self.best.inertia > 0)))
        refuges = [Refuge(plan, held[~self._given_up[held]]) for plan, held in refuges]
        return Query(placed, np.flatnonzero(asked), tracked, refuges)

    def advance(self, evaluation: Evaluation) -> None:
        master, required = self.master, self.master.required
        self._learn(evaluation)
        inertia = self._with_slack(evaluation)
        cost, shortfall = master.cost(self.award), total_shortfall(required, inertia)
        solution, promise = self._next(cost)
        if self._settled(cost, inertia, solution, promise) and self._drop_distant(cost, solution):
            solution, promise = self._next(cost)
        now = Iterate(self.award, cost, inertia, shortfall, self.cuts, solution.weight)
        self._steps += 1
        self._futile_steps = self._futile_steps + 1 if self._is_futile(now, promise) else 0
        self._estimate(now, promise)
        settled = self._settled(cost, inertia, solution, promise)
        if self.best and (np.isnan(self.best.inertia) & (now.inertia < required)).any():
            self.best = None  # It may miss the same constraint.
        if self.best is None or now.rank(self.shortfall_price) < self.best.rank(self.shortfall_price):
            self.best = now
        if settled and self._as_good(now, self.best):
            self.best, self.done, self.converged = now, True, True
        elif self._futile_steps >= PATIENCE:
            self.done = self.converged = True
        elif self._steps >= MOST_STEPS:
            self.done = True
        elif settled:  # in a worse valley than one that it has passed through
            left = np.abs(master.placed(self.award) - master.placed(self.best.award))
            self.reach = np.where(left > 0, np.minimum(self.reach, SHRINK**2 * left), self.reach)
            self._return_to(self.best)
        else:
            self._go(solution)

    def _with_slack(self, evaluation: Evaluation) -> Floats:
        """The inertia, in which the slack constraints that were not simulated keep theirs. A check will tell."""
        inertia = np.where(np.isnan(evaluation.inertia), self._slack_inertia, evaluation.inertia)
        self._slack_inertia = np.where(inertia > self.master.required, inertia, np.nan)
        self._slack_inertia[evaluation.cuts.constraint] = np.nan
        return inertia

    def _is_futile(self, now: Iterate, promise: Rank) -> bool:
        if not (self.best and self._tracked.edge.any()):
            return False
        shortfall, objective = self.best.rank(self.shortfall_price)
        stake = self._stake(self.best.cost, self.best.inertia)
        gains = now.rank(self.shortfall_price) < (shortfall, objective - ON_EDGE * stake)
        promises = promise < (shortfall, objective - SCATTER * stake)
        return not (shortfall or gains or promises)

    def _learn(self, evaluation: Evaluation) -> None:
        """A plane that understates the new inertia shows that its constraint is not concave here."""
        placed, cuts = self.master.placed(self.award), self.cuts
        found = evaluation.inertia[cuts.constraint]
        on_edge = np.minimum(found, self.master.required[cuts.constraint])
        here = (evaluation.cuts.origin == placed).all(axis=1)
        self._met_sudden_edge |= not here.all()
        fresh = evaluation.cuts.take(evaluation.cuts.edge & here)
        on_edge = np.maximum(on_edge, cuts.weights_of(fresh, fresh.value))
        contradicted = cuts.at(placed) < np.where(cuts.edge, on_edge, found) * (1 - 1e-10)
        renewed = (cuts.origin == placed).all(axis=1) & ~np.isnan(evaluation.inertia[cuts.constraint])
        forgotten = (self._age > BUNDLE) & ~np.isnan(evaluation.inertia[cuts.constraint])
        kept = ~(contradicted | renewed | forgotten)
        self.cuts = cuts.take(kept) + evaluation.cuts
        self._age = np.append(self._age[kept] + 1, np.zeros(len(evaluation.cuts), int))

    def _next(self, cost: float) -> tuple[Solution, Rank]:
        """The master's solution, and the rank that it promises.

        It aims above each requirement by a margin that costs about the tolerance. The plans thus come to meet the
        constraints, which tangent planes alone would approach from outside.
        """
        master, required = self.master, self.master.required
        placed = master.placed(self.award)
        box = self.award, placed - self.reach, placed + self.reach
        worth = self._multiplier * required * np.count_nonzero(self._multiplier)
        tolerance = self._step_tolerance
        most_margin = np.full(len(required), MOST_MARGIN)
        most_margin[self._tracked.constraint[self._tracked.edge]] = MOST_EDGE_MARGIN
        margin = required * np.clip(ratio(tolerance * cost, worth, tolerance), LEAST_MARGIN, most_margin)
        solution = master.solve(self.cuts, required + margin, self.shortfall_price, *box)
        if solution is None:
            solution = master.least_shortfall(self.cuts, required + margin, *box)
            self._multiplier = np.zeros(len(required))
            return solution, (float(np.maximum(solution.short - margin, 0.0).sum()), master.cost(solution.award))
        self._multiplier = sum_by(self.cuts.constraint, solution.weight, len(required))
        objective = master.cost(solution.award) - float(self._multiplier @ margin)
        if solution.short.any():
            objective += self.shortfall_price * float(solution.short.sum())
        return solution, (0.0, objective)

    def _settled(self, cost: float, inertia: Floats, solution: Solution, promise: Rank) -> bool:
        required = self.master.required
        shortfall, objective = rank(cost, total_shortfall(required, inertia), self.shortfall_price)
        if shortfall:
            return promise[0] > shortfall * (1 - 10 * ROUGH)
        if ((inertia < required) & (solution.short <= MOST_MARGIN * self._step_tolerance * required)).any():
            return False
        return objective - promise[1] <= self._negligible(cost, inertia)

    def _stake(self, cost: float, inertia: Floats) -> float:
        """About what the bill will be. A penalty that no award removes is not in it, and loosens no tolerance."""
        if np.isinf(self.shortfall_price):
            return cost
        relief = np.fmax(inertia - self.master.unaided, 0.0) @ (self._multiplier >= self.shortfall_price * (1 - 1e-9))
        return cost + PAID_RELIEF * self.shortfall_price * float(relief)

    def _negligible(self, cost: float, inertia: Floats) -> float:
        """In money."""
        resolution = RESOLUTION * float(self._multiplier @ self.master.required)
        return max(2 * self._step_tolerance * self._stake(cost, inertia), resolution)

    def _as_good(self, iterate: Iterate, other: Iterate) -> bool:
        shortfall, objective = iterate.rank(self.shortfall_price)
        least, lowest = other.rank(self.shortfall_price)
        if shortfall or least:
            return shortfall <= least * (1 + 100 * ROUGH)
        return objective <= lowest + 2 * self._negligible(other.cost, other.inertia)

    def _drop_distant(self, cost: float, solution: Solution) -> bool:
        """Whether a binding plane came from far away. If so, those go, and the move limits stand in for them."""
        master, cuts = self.master, self.cuts
        placed = master.placed(self.award)
        away = np.abs(cuts.origin - placed)
        site_price = solution.weight @ np.abs(cuts.gradient)
        distant = away @ site_price > NEAR * (placed @ site_price)
        barring = distant & (solution.weight > 0)
        if not barring.any():
            return False
        furthest = away[barring].max(axis=0)
        self.reach = np.where(furthest > 0, np.minimum(self.reach, SHRINK**2 * furthest), self.reach)
        gone = distant & np.isin(cuts.constraint, cuts.constraint[~distant])
        self.cuts, self._age = cuts.take(~gone), self._age[~gone]
        return True

    def _estimate(self, now: Iterate, promise: Rank) -> None:
        """As if the steps to come saved three times what the next one promises."""
        if self._steps < 2 or promise[0]:
            self.bound = np.inf if self._steps >= RESTORING_STEPS else -np.inf
            return
        lacking = np.fmax(self.master.required - now.inertia, 0.0)
        self.bound = promise[1] - 3 * abs(now.cost + float(self._multiplier @ lacking) - promise[1])

    def _go(self, solution: Solution) -> None:
        move = self.master.placed(solution.award) - self.master.placed(self.award)
        length = np.abs(move)
        turned = move * self._move < 0
        pressed = (move * self._move > 0) & (length >= self.reach * (1 - 1e-6))
        longest = np.maximum(length, np.abs(self._move))
        self.reach = np.where(turned, SHRINK * np.minimum(self.reach, longest), self.reach)
        self.reach = np.where(pressed, GROW * self.reach, self.reach)
        self._move = np.where(length > 0, move, self._move)
        self._age[solution.weight > 0] = 0
        self._tracked = self.cuts.take(solution.weight > 0)
        self.award = solution.award
        self._review_slack()
