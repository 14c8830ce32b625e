"""The argument bid_curves: checking it, and putting its curves in place of the offers' prices."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pp_inertia.adapter.offers import TABLE, Offers
from pp_inertia.errors import InputError
from pp_inertia.market.bids import Curve


def with_curves(offers: Offers, curves: Mapping[int, Curve]) -> Offers:
    """These rows bid a convex expression in place of their price and slope."""
    rows = offers.index.get_indexer(list(curves))
    for label, row in zip(curves, rows, strict=True):
        if row < 0:
            raise InputError(f"bid_curves: {label!r} is not an index of net.{TABLE}.")
        _check_curve(label, curves[label], float(offers.bids.capacity[row]))
    plain = ~np.isin(np.arange(len(offers.index)), rows)
    by_row = dict(zip(rows.tolist(), curves.values(), strict=True))
    bids = replace(offers.bids, price=offers.bids.price * plain, slope=offers.bids.slope * plain, curves=by_row)
    return replace(offers, bids=bids, true_price=np.where(plain, offers.true_price, np.nan))


def _check_curve(label: int, curve: Curve, capacity: float) -> None:
    import cvxpy as cp

    try:
        expression = curve(cp.Variable(nonneg=True))
        convex = expression.is_convex() and expression.size == 1
        at_zero, nearby = (float(curve(cp.Constant(x)).value) for x in (0.0, 1e-6 * capacity))
    except Exception as error:
        raise InputError(f"bid_curves[{label}] must map a cvxpy scalar to a cvxpy expression ({error!r}).") from error
    if not convex or abs(at_zero) > 1e-12 or not nearby >= at_zero:
        raise InputError(f"bid_curves[{label}] must be convex by cvxpy's rules, zero at zero, and never decrease.")
