"""A primal-dual interior-point method (Mehrotra's predictor and corrector) for markets on a network.

    minimise   Σ_k bid_k(x_k) + P·Σ_j s_j            or   Σ_k bid_k(x_k) + weight / t
    such that  h_j(x) + s_j − w_j = required_j       or   h_j(x) − w_j = t
               x, u = capacity − x, w, s ≥ 0         with multipliers z_x, z_u, λ, ρ = P − λ

Each step solves one symmetric system with a row per site; the offers at a site are eliminated first.
"""

from collections.abc import Callable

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

Step = tuple[Floats, Floats, float]


class InteriorPoint:
    """One run. `primal` stacks (x, u, w, s) and `dual` stacks (z_x, z_u, λ, ρ); s and ρ exist only with a price P.

    Every row must have capacity, and every site a row.
    """

    def __init__(self, bids: Bids, site: Ints, coupling: Smooth, goal: Goal) -> None:
        self.bids, self.site, self.coupling, self.goal = bids, site, coupling, goal
        self.penalty = goal.shortfall_price if isinstance(goal, Guarantee) else np.inf
        self.soft = bool(np.isfinite(self.penalty))

        # Start from one fraction of every offer, and with all products of a variable and its multiplier about equal.
        idle = coupling.expand(np.zeros(coupling.sites))
        aim = goal.required if isinstance(goal, Guarantee) else 1.5 * np.full_like(idle.inertia, idle.inertia.min())
        useful = np.minimum(bids.capacity, 2 * aim.max())
        fraction = ratio(aim - idle.inertia, sum_by(site, useful, coupling.sites) @ idle.gradient).max()
        x = useful * np.clip(1.2 * fraction, 1e-3, 0.5)
        here = coupling.expand(sum_by(site, x, coupling.sites))
        n, m, self.level = len(x), len(aim), float(here.inertia.min())
        self.x, self.u, self.w, self.s = slice(n), slice(n, 2 * n), slice(2 * n, 2 * n + m), slice(2 * n + m, None)
        target = goal.required if isinstance(goal, Guarantee) else np.full(m, self.level)
        money = float(bids.cost(x).sum()) + (goal.weight / self.level if isinstance(goal, TradeOff) else 0.0)
        bought = np.maximum(here.inertia - idle.inertia, np.maximum(target - idle.inertia, 1e-3 * target))
        nu, lam = money / (n + m), np.minimum(money / m / bought, 0.5 * self.penalty)
        gain, u = (here.gradient @ lam)[site] - bids.price - bids.slope * x, bids.capacity - x
        primal = [x, u, np.maximum(here.inertia - target, nu / lam)]
        dual = [np.maximum(-gain, nu / x), np.maximum(gain, nu / u), lam]
        if self.soft:
            primal.append(nu / (self.penalty - lam))
            dual.append(self.penalty - lam)
        self.primal, self.dual = np.concatenate(primal), np.concatenate(dual)

    def run(self, tolerance: float, *, cautious: bool = False) -> Point:
        """Iterate until the duality gap, as a fraction of the objective, is about `tolerance`. A later call goes on.

        The caller must verify the point. `cautious` takes short, well-centred steps.
        """
        for _ in range(300 if cautious else 50):
            x, lam = self.primal[self.x], np.minimum(self.dual[self.w], self.penalty)
            here = self.coupling.expand(sum_by(self.site, x, self.coupling.sites))
            price, slackness = (here.gradient @ lam)[self.site], float(self.primal @ self.dual)
            if slackness <= tolerance * self._objective() or not self._step(here, price, slackness, cautious):
                break
        return Point(np.minimum(x, self.bids.capacity), lam)

    def _objective(self) -> float:
        cost = float(self.bids.cost(self.primal[self.x]).sum())
        if isinstance(self.goal, TradeOff):
            return cost + self.goal.weight / self.level
        return cost + self.penalty * float(self.primal[self.s].sum()) if self.soft else cost

    def _step(self, here: Expansion, price: Floats, slackness: float, cautious: bool) -> bool:
        direction = self._linearise(here, price)
        if direction is None:
            return False
        mean = slackness / len(self.primal)
        if cautious:
            step = direction(np.full(len(self.primal), 0.4 * mean))
            length = min(1.0, 0.7 * self._room(step))
        else:
            step = direction(np.zeros(len(self.primal)))
            length = min(1.0, self._room(step))
            progress = float((self.primal + length * step[0]) @ (self.dual + length * step[1])) / slackness
            step = direction(max(progress**2, 1e-4) * mean - length * step[0] * step[1])
            length = min(1.0, max(0.99, 1 - progress) * 0.9999 * self._room(step))
        if not length > 0:
            return False
        self.primal, self.dual = self.primal + length * step[0], self.dual + length * step[1]
        self.level += length * step[2]
        return True

    def _room(self, step: Step) -> float:
        """The step length at which the first variable reaches zero."""
        shrink = min((step[0] / self.primal).min(), (step[1] / self.dual).min(), 2 * step[2] / max(self.level, 1e-300))
        return float(-1 / min(shrink, -1e-300))

    def _linearise(self, here: Expansion, price: Floats) -> Callable[[Floats], Step] | None:
        """Factorise the Newton system. The result maps the wanted products primal·dual to the step towards them."""
        primal, dual, site, sites, goal = self.primal, self.dual, self.site, self.coupling.sites, self.goal
        x, u, w, s = self.x, self.u, self.w, self.s
        lam, stiffness = dual[w], dual / primal
        give = 1 / (self.bids.slope + stiffness[x] + stiffness[u])
        site_give = np.bincount(site, give, sites)
        share = give / site_give[site]
        theta = 1 / (1 / stiffness[w] + 1 / stiffness[s]) if self.soft else stiffness[w]
        gain = price - self.bids.price - self.bids.slope * primal[x]

        gradient, diagonal = here.gradient, 1 / site_give
        if isinstance(goal, TradeOff):
            # The level t is one more site, which takes from every constraint.
            gradient = np.vstack([gradient, np.full(len(lam), -1.0)])
            diagonal = np.append(diagonal, 2 * lam.sum() / self.level)
            lack, level_gain = self.level - here.inertia, [goal.weight / self.level**2 - lam.sum()]
        else:
            lack, level_gain = goal.required - here.inertia, []
        weighted = gradient * np.sqrt(theta)
        matrix = weighted @ weighted.T
        matrix[:sites, :sites] += here.curvature(lam)(np.arange(sites))
        matrix.flat[:: len(matrix) + 1] += diagonal
        factor = _cholesky(matrix)
        if factor is None:
            return None

        def direction(products: Floats) -> Step:
            pull, push = products / primal, products / dual
            b = gain + pull[x] - pull[u]
            c = lack + push[w] - push[s] if self.soft else lack + push[w]
            site_b = np.bincount(site, share * b, sites)
            right = (np.append(site_b, level_gain) if level_gain else site_b) + gradient @ (theta * c)
            move = dpotrs(factor, right)[0]
            dx = share * move[site] + give * (b - site_b[site])
            dlam = theta * (c - move @ gradient)
            parts = [dx, -dx, push[w] - primal[w] - dlam / stiffness[w]]
            if self.soft:
                parts.append(push[s] - primal[s] + dlam / stiffness[s])
            dprimal = np.concatenate(parts)
            ddual = pull - dual - stiffness * dprimal
            ddual[w] = dlam
            if self.soft:
                ddual[s] = -dlam
            return dprimal, ddual, float(move[-1]) if level_gain else 0.0

        return direction


def _cholesky(matrix: Floats) -> Floats | None:
    """Near the optimum rounding can make the matrix indefinite; the least swelling of its diagonal mends that."""
    for swelling in (1e-15, 1e-13, 1e-11, 1e-8, None):
        factor, failed = dpotrf(matrix.T, clean=False)
        if not failed:
            return np.asarray(factor)
        if swelling:
            matrix.flat[:: len(matrix) + 1] *= 1 + swelling
    return None
