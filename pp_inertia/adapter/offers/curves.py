"""The argument bid_curves: checking it, and putting its curves in place of the offers' prices."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.inertia import TABLE
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.errors import InputError
from pp_inertia.market.bids import Curve
from pp_inertia.market.cost import Cost

DEAREST = 1e100
"""A cost beyond this counts as infinite, so that no product of costs overflows."""


def with_curves(offers: Offers, curves: Mapping[int, Curve]) -> Offers:
    """These rows bid a convex expression in place of their price and slope, as far as it is finite."""
    rows = offers.index[offers.inertial].get_indexer(list(curves))
    capacity, costs = offers.bids.capacity.copy(), {}
    for label, row in zip(curves, rows.tolist(), strict=True):
        if row < 0:
            raise InputError(f"bid_curves: {label!r} is not an index of net.{TABLE}.")
        with np.errstate(all="ignore"):
            costs[row], capacity[row] = _read_curve(f"bid_curves[{label}]", curves[label], float(capacity[row]))
    plain = ~np.isin(np.arange(len(offers.index)), rows)
    price, slope = offers.bids.price * plain, offers.bids.slope * plain
    bids = replace(offers.bids, capacity=capacity, price=price, slope=slope, curves=costs)
    return replace(offers, bids=bids, true_price=np.where(plain, offers.true_price, np.nan))


def _read_curve(name: str, curve: Curve, capacity: float) -> tuple[Cost, float]:
    """The cost, and how much of the capacity has a finite one."""
    import cvxpy as cp  # takes half a second

    from pp_inertia.market.expressions import domain, evaluator, magnitude

    award = cp.Variable(nonneg=True)
    try:
        expression = curve(award)
        convex = expression.is_convex() and expression.size == 1 and expression.is_real()
        alone = all(variable is award for variable in expression.variables())
        values, defined = evaluator(expression), domain(expression)
        at_zero, rounding = values(np.zeros(1)).item(0), 1e-14 * float(np.max(magnitude(expression)))
    except Exception as error:
        raise InputError(f"{name} must map a cvxpy scalar to a cvxpy expression ({error!r}).") from error
    if not (convex and alone):
        raise InputError(f"{name} must be one number that is convex by cvxpy's rules, and depends on the award alone.")
    if not defined(np.zeros(1)).all():
        raise InputError(f"{name} must be defined at zero. Where cvxpy needs an argument ≥ 0, wrap it in cp.pos.")

    def rise(x: Floats) -> Floats:
        return np.asarray(values(x).ravel() - np.full(len(x), at_zero))

    capacity = _last(lambda x: defined(x) & (np.abs(rise(x)) < DEAREST), capacity)
    negligible = 1e-12 * min(1.0, rise(np.array([capacity]))[0])
    if not abs(at_zero) <= max(rounding, negligible) < np.inf:
        raise InputError(f"{name} must be zero at zero, but is {at_zero:g}. Subtract that value.")
    # A convex curve that decreases anywhere does so from zero on.
    if (rise(capacity * 0.5 ** np.arange(100)) < -rounding).any():
        raise InputError(f"{name} must never decrease, but falls below zero.")
    return Cost(lambda x: np.maximum(rise(x), 0.0)), capacity


def _last(holds: Callable[[Floats], Bools], high: float) -> float:
    """The end of the interval from zero in which a condition holds, or `high` if that comes first."""
    low = 0.0
    for _ in range(30):
        x = np.linspace(low, high, 33)
        if (inside := holds(x)).all():
            return high
        first = int(inside.argmin())
        low, high = float(x[first - 1]), float(x[first])
        if high - low <= 1e-15 * high:
            break
    return low
