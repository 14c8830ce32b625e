"""A primal-dual interior-point method (Mehrotra's predictor and corrector) for markets on a network.

    minimise   Σ_k bid_k(x_k) + P·Σ_j s_j            or   Σ_k bid_k(x_k) + weight / t
    such that  h_j(x) + s_j − w_j = required_j       or   h_j(x) − w_j = t
               x, u = capacity − x, w, s ≥ 0         with multipliers z_x, z_u, λ, ρ = P − λ

Each step solves one symmetric system with a row per site; the offers at a site are eliminated first.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from pp_inertia.common.arrays import Floats, Ints, ratio, sum_by
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.network import Expansion
from pp_inertia.market.couplings.profiles import Smooth
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.problem import Goal
from pp_inertia.market.solvers.certificate import Point
from pp_inertia.market.tradeoff import TradeOff

ITERATIONS = 50
CAUTIOUS_ITERATIONS = 300
"""When to give up. More only delay the next method for a run that has lost its way."""

CAUTIOUS_CENTRING = 0.4
CAUTIOUS_LENGTH = 0.7
"""A cautious step aims at this fraction of the gap, and goes this fraction of the way to a bound: slow, but safe."""

LEAST_CENTRING = 1e-4
"""No step aims at a smaller fraction of the gap. Less may save an iteration, but strays from the central path."""

REGULARISATIONS = (1e-15, 1e-13, 1e-11, 1e-8)
"""Fractions added in turn to a diagonal that does not factorise. Larger ones would distort the step."""


class Step(NamedTuple):
    primal: Floats
    dual: Floats
    level: float


class InteriorPoint:
    """One run. `primal` stacks (x, u, w, s) and `dual` stacks (z_x, z_u, λ, ρ); s and ρ exist only with a price P.

    Every row must have capacity, and every site a row.
    """

    def __init__(self, bids: Bids, site: Ints, coupling: Smooth, goal: Goal) -> None:
        self.bids = bids
        self.site = site
        self.coupling = coupling
        self.goal = goal
        self.penalty = goal.shortfall_price if isinstance(goal, Guarantee) else np.inf
        self.soft = bool(np.isfinite(self.penalty))

        idle = coupling.expand(np.zeros(coupling.sites))
        n, m = len(bids), len(idle.inertia)
        self.x = slice(n)
        self.u = slice(n, 2 * n)
        self.w = slice(2 * n, 2 * n + m)
        self.s = slice(2 * n + m, None)

        x = self._first_awards(idle)
        here = coupling.expand(sum_by(site, x, coupling.sites))
        self.level = float(here.inertia.min())
        self.primal, self.dual = self._centred_start(x, idle, here)

    def _first_awards(self, idle: Expansion) -> Floats:
        """One fraction of every offer, which would just exceed the target if inertia were linear."""
        if isinstance(self.goal, Guarantee):
            target = self.goal.required
        else:
            target = np.full_like(idle.inertia, 1.5 * idle.inertia.min())
        useful = np.minimum(self.bids.capacity, 2 * target.max())
        gain = sum_by(self.site, useful, self.coupling.sites) @ idle.gradient
        fraction = ratio(target - idle.inertia, gain).max()
        return np.asarray(useful * np.clip(1.2 * fraction, 1e-3, 0.5))

    def _centred_start(self, x: Floats, idle: Expansion, here: Expansion) -> tuple[Floats, Floats]:
        """The primal and dual variables around these awards, with all their products about equal."""
        bids = self.bids
        n, m = len(x), len(here.inertia)
        objective = float(bids.cost(x).sum())
        if isinstance(self.goal, Guarantee):
            target = self.goal.required
        else:
            target = np.full(m, self.level)
            objective += self.goal.weight / self.level
        needed = np.maximum(target - idle.inertia, 1e-3 * target)
        bought = np.maximum(here.inertia - idle.inertia, needed)
        product = objective / (n + m)
        lam = np.minimum(objective / m / bought, 0.5 * self.penalty)
        margin = (here.gradient @ lam)[self.site] - bids.price - bids.slope * x
        u = bids.capacity - x
        primal = [x, u, np.maximum(here.inertia - target, product / lam)]
        dual = [np.maximum(-margin, product / x), np.maximum(margin, product / u), lam]
        if self.soft:
            primal.append(product / (self.penalty - lam))
            dual.append(self.penalty - lam)
        return np.concatenate(primal), np.concatenate(dual)

    def run(self, tolerance: float, *, cautious: bool = False) -> Point:
        """Iterate until the duality gap, as a fraction of the objective, is about `tolerance`. A later call goes on.

        The caller must verify the point. `cautious` takes short, well-centred steps.
        """
        for _ in range(CAUTIOUS_ITERATIONS if cautious else ITERATIONS):
            x = self.primal[self.x]
            lam = np.minimum(self.dual[self.w], self.penalty)
            gap = float(self.primal @ self.dual)
            if gap <= tolerance * self._objective():
                break
            here = self.coupling.expand(sum_by(self.site, x, self.coupling.sites))
            price = (here.gradient @ lam)[self.site]
            if not self._step(here, price, gap, cautious):
                break
        return Point(np.minimum(x, self.bids.capacity), lam)

    def _objective(self) -> float:
        cost = float(self.bids.cost(self.primal[self.x]).sum())
        if isinstance(self.goal, TradeOff):
            return cost + self.goal.weight / self.level
        return cost + self.penalty * float(self.primal[self.s].sum()) if self.soft else cost

    def _step(self, here: Expansion, price: Floats, gap: float, cautious: bool) -> bool:
        """Whether a step could be taken."""
        direction = self._linearise(here, price)
        if direction is None:
            return False
        mean = gap / len(self.primal)
        if cautious:
            step = direction(np.full(len(self.primal), CAUTIOUS_CENTRING * mean))
            length = min(1.0, CAUTIOUS_LENGTH * self._longest(step))
        else:
            predictor = direction(np.zeros(len(self.primal)))
            length = min(1.0, self._longest(predictor))
            predicted_gap = float((self.primal + length * predictor.primal) @ (self.dual + length * predictor.dual))
            reduction = predicted_gap / gap
            centring = max(reduction**2, LEAST_CENTRING)
            step = direction(centring * mean - length * predictor.primal * predictor.dual)
            fraction_to_boundary = max(0.99, 1 - reduction) * 0.9999
            length = min(1.0, fraction_to_boundary * self._longest(step))
        if not length > 0:
            return False
        self.primal = self.primal + length * step.primal
        self.dual = self.dual + length * step.dual
        self.level += length * step.level
        return True

    def _longest(self, step: Step) -> float:
        """The step length at which the first variable reaches zero, or the level is halved."""
        level_rate = 2 * step.level / max(self.level, 1e-300)
        fastest = min((step.primal / self.primal).min(), (step.dual / self.dual).min(), level_rate)
        return float(-1 / min(fastest, -1e-300))

    def _linearise(self, here: Expansion, price: Floats) -> Callable[[Floats], Step] | None:
        """Factorise the Newton system. The result maps the wanted products primal·dual to the step towards them."""
        primal, dual = self.primal, self.dual
        site, sites = self.site, self.coupling.sites
        x, u, w, s = self.x, self.u, self.w, self.s
        lam = dual[w]
        barrier = dual / primal  # the curvature of each variable's barrier
        response = 1 / (self.bids.slope + barrier[x] + barrier[u])  # of each award to its price
        site_response = np.bincount(site, response, sites)
        share = response / site_response[site]
        theta = 1 / (1 / barrier[w] + 1 / barrier[s]) if self.soft else barrier[w]
        margin = price - self.bids.price - self.bids.slope * primal[x]

        gradient = here.gradient
        diagonal = 1 / site_response
        level_margin = None
        if isinstance(self.goal, TradeOff):
            # The level t is one more site, which takes from every constraint.
            gradient = np.vstack([gradient, np.full(len(lam), -1.0)])
            diagonal = np.append(diagonal, 2 * lam.sum() / self.level)
            level_margin = self.goal.weight / self.level**2 - lam.sum()
            violation = self.level - here.inertia
        else:
            violation = self.goal.required - here.inertia
        weighted = gradient * np.sqrt(theta)
        matrix = weighted @ weighted.T
        matrix[:sites, :sites] += here.curvature(lam)(np.arange(sites))
        matrix.flat[:: len(matrix) + 1] += diagonal
        factor = _cholesky(matrix)
        if factor is None:
            return None

        def direction(products: Floats) -> Step:
            wanted_dual = products / primal
            wanted_primal = products / dual
            row_residual = margin + wanted_dual[x] - wanted_dual[u]
            constraint_residual = violation + wanted_primal[w]
            if self.soft:
                constraint_residual -= wanted_primal[s]
            site_residual = np.bincount(site, share * row_residual, sites)
            right = site_residual if level_margin is None else np.append(site_residual, level_margin)
            move = dpotrs(factor, right + gradient @ (theta * constraint_residual))[0]

            dx = share * move[site] + response * (row_residual - site_residual[site])
            dlam = theta * (constraint_residual - move @ gradient)
            parts = [dx, -dx, wanted_primal[w] - primal[w] - dlam / barrier[w]]
            if self.soft:
                parts.append(wanted_primal[s] - primal[s] + dlam / barrier[s])
            dprimal = np.concatenate(parts)
            ddual = wanted_dual - dual - barrier * dprimal
            ddual[w] = dlam
            if self.soft:
                ddual[s] = -dlam
            return Step(dprimal, ddual, 0.0 if level_margin is None else float(move[-1]))

        return direction


def _cholesky(matrix: Floats) -> Floats | None:
    """Near the optimum rounding can make the matrix indefinite; the least increase of its diagonal mends that."""
    factor, failed = dpotrf(matrix.T, clean=False)
    for regularisation in REGULARISATIONS:
        if not failed:
            break
        matrix.flat[:: len(matrix) + 1] *= 1 + regularisation
        factor, failed = dpotrf(matrix.T, clean=False)
    return None if failed else np.asarray(factor)
