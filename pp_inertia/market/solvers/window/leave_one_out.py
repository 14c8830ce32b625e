"""The optimum without each winner, from the factorisation at the optimum."""

import numpy as np

from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.memory import memory_gb
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.wide import Anchor, Wide
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.solvers.certificate import GAP, Point
from pp_inertia.market.solvers.window.descent import Reached, dearest
from pp_inertia.market.solvers.window.step import distance, regret, solve_window

NEAREST, TRIES, MOST_ROWS = 24, 12, 1500


class Absences:
    def __init__(self, bids: Bids, site: Ints, wide: Wide, goal: Guarantee, reached: Reached) -> None:
        self.bids, self.site, self.goal, self.reached, self.award = bids, site, goal, reached, reached.point.award
        self.anchor, self.dear = Anchor(wide, sum_by(site, self.award, wide.sites)), dearest(bids)
        if 8e-9 * wide.sites**2 < min(memory_gb() / 4, 2.0):
            self.anchor.prepare()
        far = distance(bids, self.award, reached.price[site])
        self.order = np.argsort(far, kind="stable")
        self.far, self.tolerance = far[self.order], GAP * reached.objective / 2
        self.nearest = bids.capacity[self.order].cumsum()
        self.partly = int(np.count_nonzero((self.award > 0) & (self.award < bids.capacity)))
        self.penalty = reached.objective - float(bids.cost(self.award).sum())

    def rise(
        self, rows: Ints, bids: Bids, withdrawn: tuple[int, float] = (0, 0.0)
    ) -> tuple[float, float, Floats] | None:
        """If these rows had the smaller capacities of `bids`, and some MW·s were withdrawn from a site for nothing.

        Returns the rise of the optimum, a bound on its error, and the prices; or None if no window will do.
        """
        capacity, lost = bids.capacity, rows[bids.capacity[rows] < self.award[rows]]
        displaced = float((self.award[lost] - capacity[lost]).sum()) + withdrawn[1]
        size = self.partly + NEAREST + 4 * min(int(self.nearest.searchsorted(displaced)), len(lost) + 1)
        if size > self.partly + MOST_ROWS:
            return None
        window = np.sort(self.order[:size])
        start = Point(self.award[window], self.reached.point.multiplier)
        for _ in range(TRIES):
            cut, own = np.setdiff1d(lost, window, assume_unique=True), bids.take(window)
            sites = np.concatenate(
                [self.site[window], self.site[cut], [withdrawn[0]] if withdrawn[1] else np.arange(0)]
            )
            taken = np.concatenate(
                [self.award[window], self.award[cut] - capacity[cut], [withdrawn[1]] * bool(withdrawn[1])]
            )
            step = solve_window(self.anchor, own, self.site[window], self.goal, start, (sites, taken), self.dear)
            # Only a row that was nearer the margin than any price has moved can want to change.
            moved = np.abs(step.price - self.reached.price).max()
            others = np.setdiff1d(self.order[: self.far.searchsorted(moved, "right")], window, assume_unique=True)
            losses = regret(
                bids.take(others), np.minimum(self.award[others], capacity[others]), step.price[self.site[others]]
            )
            if step.feasible and (error := step.error + float(losses.sum())) <= self.tolerance:
                before = self.bids.take(old := np.append(cut, window)).cost(self.award[old]).sum() + self.penalty
                return float(step.value + bids.take(cut).cost(capacity[cut]).sum() - before), error, step.price
            more = others[np.argsort(-losses, kind="stable")[: min(np.count_nonzero(losses), len(window))]]
            if not len(more) or len(window) > MOST_ROWS:
                break
            order = np.argsort(window := np.append(window, more))
            start = Point(
                np.append(step.award, self.award[more])[order],
                step.multiplier if step.feasible else self.reached.point.multiplier,
            )
            window = window[order]
        return None

    def withdrawals(self, site: int, amounts: Floats) -> tuple[Floats, float] | None:
        """The rise for each of many amounts at one site, and a bound on their errors.

        The rise is convex in the amount, and its slope is the site's price. So it lies between the chords and the
        tangents at a few amounts, which are chosen until the two agree.
        """
        knots, at, worst = (
            [(0.0, 0.0, float(self.reached.price[site]))],
            float(amounts.max()),
            self.reached.gap * self.reached.objective,
        )
        for _ in amounts:
            if (found := self.rise(np.arange(0), self.bids, (site, at))) is None:
                return None
            knots, worst = sorted([*knots, (at, found[0], float(found[2][site]))]), max(worst, found[1])
            x, y, slope = np.array(knots).T
            upper, lower = np.interp(amounts, x, y), (y + slope * (amounts[:, None] - x)).max(axis=1)
            if (gaps := upper - lower).max() <= self.tolerance:
                return upper, worst + float(gaps.max())
            at = float(amounts[gaps.argmax()])
        return None
