"""What is known of one set of awards in every event of every period: simulated figures, and bounds for the rest.

A bound is the one-mass estimate, times the worst ratio of simulation to estimate that the same event has shown, widened
by how much that ratio varies. Where the event has been simulated in enough periods, a regression of that ratio with a
multiple of its worst error may give a closer one. Both are calibrations, and no proofs.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.tender.estimate import FLOOR, Estimator

SAFETY = 1.03
"""On every bound that rests on other periods. More simulates more periods."""
SAFETY_NEARBY = 1.01
"""On a bound that rests on the same period under other awards."""
UNSEEN = 1 / 0.6
"""On such a bound, where the event has not been simulated under these awards at all."""
EXTRAPOLATION = 2.0
"""An event is not bounded beyond this multiple of the largest estimate at which it was simulated."""
FEWEST_FITTED = 20
"""Simulated periods for a regression. With fewer, its worst error says too little."""
ERRORS = 2.0
"""A fitted bound lies this many of the worst errors above the fit, and more where it extrapolates."""
RIDGE = 1e-3
"""Keeps the fit defined, and makes it uncertain along features that the simulated periods do not vary."""
TELLING = 0.25
"""Figures from this part of their limit count for the spread of the ratios."""


class Evidence:
    """Arrays are by period and event, and then by figure. Figures are parts of their limits."""

    def __init__(self, estimator: Estimator, award: Floats) -> None:
        self.estimator = estimator
        self.award = award
        self.estimate = estimator.used(award).astype(np.float32)
        self.used = np.full(self.estimate.shape, np.nan)
        """Where it was simulated."""
        self.asked: Bools = np.zeros(self.estimate.shape[:2], bool)
        """Also where the event turned out not to happen."""
        self.shortfall_mws = np.zeros(len(self.asked))

    @property
    def ratio(self) -> Floats:
        return np.asarray(np.maximum(self.used, FLOOR) / self.estimate)

    def _by_sign(self, values: Floats, reduce: Callable[[Floats], Floats]) -> Floats:
        """Reduced over the periods in which the event has the same sign, without the blanks."""
        loss = (self.estimator.loss_mw > 0)[..., None]
        of_losses, of_surpluses = (reduce(np.where(loss == side, values, np.nan)) for side in (True, False))
        return np.where(loss, of_losses, of_surpluses)

    def _runs(self, values: Floats) -> Floats:
        """How many periods have a value, or at least one."""
        return np.maximum(self._by_sign(values, lambda own: (~np.isnan(own)).sum(axis=0)), 1)

    def own_ratio(self) -> Floats:
        """The bound on the ratio, from other periods under these awards; NaN where they say nothing."""
        ratio = self.ratio
        simulated = ~np.isnan(self.used)
        highest = self._by_sign(ratio, np.fmax.reduce)
        lowest = self._by_sign(np.where(self.used > TELLING, ratio, np.nan), np.fmin.reduce)
        runs = self._runs(ratio)
        with np.errstate(invalid="ignore"):
            bound = SAFETY * highest * np.sqrt(np.fmax(highest / lowest, 1 + 2 / runs))
        for event, figure in np.argwhere(simulated.sum(axis=0) >= FEWEST_FITTED).tolist():
            features = self.estimator.features(self.award, event, figure)
            for side in (self.estimator.loss_mw[:, event] > 0, self.estimator.loss_mw[:, event] <= 0):
                fitted = _fitted_bound(features[side], ratio[side, event, figure])
                bound[side, event, figure] = np.fmin(bound[side, event, figure], fitted)
        # Only the estimate of a lasting figure counts no response, and so knows what happens if none is triggered.
        bound = np.maximum(bound, [*(SAFETY * measure.lasting for measure in self.estimator.measures), 0.0])
        largest = self._by_sign(np.where(simulated, self.estimate, np.nan), np.fmax.reduce)
        foreseen = (self.estimate <= EXTRAPOLATION * largest) & ~self.estimator.doubtful[..., None]
        return np.where(foreseen, bound, np.nan)

    def ratio_beside(self, other: Evidence, other_ratio: Floats) -> Floats:
        """The bound from that of other awards, by how these have compared with them where both were simulated."""
        with np.errstate(invalid="ignore"):
            relative = np.where(np.isinf(other.used), np.nan, self.ratio / other.ratio)
        runs = self._runs(relative)
        highest = self._by_sign(relative, np.fmax.reduce)
        lowest = self._by_sign(relative, np.fmin.reduce)
        with np.errstate(invalid="ignore"):
            widened = highest * np.sqrt(np.fmax(highest / lowest, 1 + 0.2 / runs))
        return np.asarray(other_ratio * np.where(np.isnan(highest), UNSEEN, SAFETY_NEARBY * widened))

    def bound(self, ratio: Floats) -> Floats:
        """The simulated figure, or else what this ratio gives; infinite if nothing is known."""
        bound = np.nan_to_num(self.estimate * ratio, nan=np.inf, posinf=np.inf)
        bound[self.estimator.exhausting(self.award)] = np.inf
        bound[~self.estimator.happens] = 0.0
        return np.where(self.asked[..., None], np.nan_to_num(self.used, posinf=np.inf), bound)


def _fitted_bound(features: Floats, ratio: Floats) -> Floats:
    """exp(fit + ERRORS · worst error · √(1 + leverage)), where an error is a residual over √(1 − leverage)."""
    known = ~np.isnan(ratio)
    if known.sum() < FEWEST_FITTED or np.isinf(ratio).any():
        return np.full(len(ratio), np.nan)
    x = np.column_stack([np.ones(len(ratio)), features - features[known].mean(axis=0)])
    y = np.log(ratio[known])
    inverse = np.linalg.inv(x[known].T @ x[known] + RIDGE * np.eye(x.shape[1]))
    fit = x @ (inverse @ (x[known].T @ y))
    leverage = np.einsum("pi,ij,pj->p", x, inverse, x)
    worst_error = np.abs((y - fit[known]) / np.sqrt(np.maximum(1 - leverage[known], 1e-6))).max()
    return np.asarray(SAFETY_NEARBY * np.exp(np.minimum(fit + ERRORS * worst_error * np.sqrt(1 + leverage), 50.0)))
