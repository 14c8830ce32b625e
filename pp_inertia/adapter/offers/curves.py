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

LARGEST_COST = 1e100
"""A cost beyond this counts as infinite, so that no product of costs overflows."""
ROUNDING = 1e-14
"""The error of a curve's values, relative to its largest term. Less refuses sound curves; more hides real offsets."""
NEGLIGIBLE_OFFSET = 1e-12
"""A cost at zero is forgiven up to this share of the cost at full capacity, or of one if that is less."""
HALVINGS = 100
"""How often the capacity is halved in search of a dip below zero. A dip closer to zero than that goes unseen."""
SEARCH_POINTS = 33
"""In each round of the search for the end of a curve's domain. More points take fewer rounds."""
SEARCH_ROUNDS = 30
"""They narrow the search by 10⁴⁵ at most. A domain shorter than that counts as empty."""
SEARCH_TOLERANCE = 1e-15
"""The relative width at which that search stops: a few floats, below which no round gains anything."""


def with_curves(offers: Offers, curves: Mapping[int, Curve]) -> Offers:
    """These rows bid a convex expression in place of their price and slope, as far as it is finite."""
    rows = offers.index[offers.inertial].get_indexer(list(curves))
    capacity = offers.bids.capacity.copy()
    costs = {}
    for label, row in zip(curves, rows.tolist(), strict=True):
        if row < 0:
            raise InputError(f"bid_curves: {label!r} is not an index of net.{TABLE}.")
        with np.errstate(all="ignore"):
            costs[row], capacity[row] = _read_curve(f"bid_curves[{label}]", curves[label], float(capacity[row]))
    has_curve = np.isin(np.arange(len(offers.index)), rows)
    price = np.where(has_curve, 0.0, offers.bids.price)
    slope = np.where(has_curve, 0.0, offers.bids.slope)
    bids = replace(offers.bids, capacity=capacity, price=price, slope=slope, curves=costs)
    return replace(offers, bids=bids, true_price=np.where(has_curve, np.nan, offers.true_price))


def _read_curve(name: str, curve: Curve, capacity: float) -> tuple[Cost, float]:
    """The cost, and how much of the capacity has a finite one."""
    import cvxpy as cp  # takes half a second

    from pp_inertia.market.expressions import domain, evaluator, magnitude

    award = cp.Variable(nonneg=True)
    try:
        expression = curve(award)
        convex = expression.is_convex() and expression.size == 1 and expression.is_real()
        of_award_alone = all(variable is award for variable in expression.variables())
        values = evaluator(expression)
        defined = domain(expression)
        at_zero = values(np.zeros(1)).item(0)
        rounding = ROUNDING * float(np.max(magnitude(expression)))
    except Exception as error:
        raise InputError(f"{name} must map a cvxpy scalar to a cvxpy expression ({error!r}).") from error
    if not (convex and of_award_alone):
        raise InputError(f"{name} must be one number that is convex by cvxpy's rules, and depends on the award alone.")
    if not defined(np.zeros(1)).all():
        raise InputError(f"{name} must be defined at zero. Where cvxpy needs an argument ≥ 0, wrap it in cp.pos.")

    def rise(x: Floats) -> Floats:
        return np.asarray(values(x).ravel() - np.full(len(x), at_zero))

    capacity = _end_of_interval(lambda x: defined(x) & (np.abs(rise(x)) < LARGEST_COST), capacity)
    negligible = NEGLIGIBLE_OFFSET * min(1.0, rise(np.array([capacity]))[0])
    if not abs(at_zero) <= max(rounding, negligible) < np.inf:
        raise InputError(f"{name} must be zero at zero, but is {at_zero:g}. Subtract that value.")
    # A convex curve that decreases anywhere does so from zero on.
    if (rise(capacity * 0.5 ** np.arange(HALVINGS)) < -rounding).any():
        raise InputError(f"{name} must never decrease, but falls below zero.")
    return Cost(lambda x: np.maximum(rise(x), 0.0)), capacity


def _end_of_interval(holds: Callable[[Floats], Bools], high: float) -> float:
    """The end of the interval from zero in which a condition holds, or `high` if that comes first."""
    low = 0.0
    for _ in range(SEARCH_ROUNDS):
        x = np.linspace(low, high, SEARCH_POINTS)
        inside = holds(x)
        if inside.all():
            return high
        first_outside = int(inside.argmin())
        low = float(x[first_outside - 1])
        high = float(x[first_outside])
        if high - low <= SEARCH_TOLERANCE * high:
            break
    return low
