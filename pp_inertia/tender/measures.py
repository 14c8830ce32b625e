"""Operating measures in a tender: a row of the book for each offer and period, and those rows as tables by period."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pp_inertia.adapter.offers.book import ByPeriod, Offers
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.redispatch_limits import MeasureLimits
from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.memory import require_memory
from pp_inertia.errors import InputError
from pp_inertia.market.solvers.linear.programme import SharedLimits

STUDIES_AT_ONCE = 128
SQUARE_MATRICES = 6
"""A search holds about so many matrices with a row and a column for each row of the book."""


def in_periods(
    offers: Offers, periods: Ints, hours: Floats, studies: Callable[[Ints], list[Study | InputError]]
) -> Offers:
    """Return the book in which each measure may be used in these periods, as far as it can be carried out there.

    `hours` is by period.
    """
    measures = int(offers.hourly.sum())
    most: list[Floats] = [np.zeros(measures)]
    shared = [SharedLimits(np.zeros((0, measures)), np.zeros(0))]
    for first in range(0, len(periods), STUDIES_AT_ONCE):
        for study in studies(periods[first : first + STUDIES_AT_ONCE]):
            assert isinstance(study, Study)
            limits = MeasureLimits(study)
            most.append(limits.most)
            shared.append(limits.shared)
    measure, slot = np.nonzero((np.array(most).T > 0) | (np.arange(len(most)) == 0))
    require_memory(
        SQUARE_MATRICES * len(slot) ** 2,
        f"Choosing operating measures in {len(periods):,} periods",
        "Let fewer periods stand for the term, with hours (--hours)",
    )
    matrix = block_diag(*(each.matrix for each in shared))[:, slot * measures + measure]
    limits_of_all = SharedLimits(matrix, np.concatenate([each.room for each in shared]))
    by_period = ByPeriod(measure, np.append(-1, periods)[slot], np.append(1.0, hours[periods])[slot], limits_of_all)
    return offers.in_periods(by_period, np.array(most)[slot, measure])


def dispatches(offers: Offers, award: Floats, periods: int) -> Floats:
    """Return the amount of each measure, with a row for each of so many periods."""
    if not offers.by_period:
        return np.zeros((periods, 0))
    measure, period = offers.by_period.measure, offers.by_period.period
    amounts = np.zeros((periods, measure.max() + 1))
    amounts[period[period >= 0], measure[period >= 0]] = award[offers.hourly][period >= 0]
    return amounts


def period_table(offers: Offers, product: Product, amounts: Floats, times: pd.Index) -> pd.DataFrame:
    """Return one product's part of the `dispatches`, with a column for each offer. The book has a row for each."""
    own = offers.rows(product)
    table = pd.DataFrame(amounts[:, own[offers.hourly]], times.rename("time"), offers.index[own].rename("offer"))
    return table > 0 if product.indivisible else table
