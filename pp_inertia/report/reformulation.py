"""A stored result's market, formulated again for the figures that its tables do not hold."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.audit import concentration_table
from pp_inertia.analysis.cost_curve import curve_of
from pp_inertia.clearing.formulation import formulate
from pp_inertia.clearing.replacements import replacement_table, replacements
from pp_inertia.errors import InputError
from pp_inertia.results.read import REPLACEMENTS, Result
from pp_inertia.results.record import stored_terms
from pp_inertia.results.wording import out_of_date

SAME_GRID_TOLERANCE = 1e-6
"""Relative, on the worst case. Less would take the rounding of a stored result for a change of the grid."""
MOST_OFFERS = 600
"""With more, a market is not solved again without its winners."""


class Reformulation:
    def __init__(self, net: Net, result: Result) -> None:
        self.terms = stored_terms(net)
        self._result = result
        self._stored_replacements = net.get(REPLACEMENTS)
        requirement = self.terms.requirement
        study = requirement.study(net, self.terms.options)
        self._formulation = formulate(study, requirement, self.terms.shortfall_price)

    def require_same_grid(self) -> None:
        """The net must still give the stored worst cases: with nothing bought, and with the awards."""
        tables = [self._result.offers, *self._result.products.values()]
        products = self.terms.requirement.products
        awards = [offers[product.award].to_numpy(float) for product, offers in zip(products, tables, strict=True)]
        award = np.concatenate(awards)
        stored = self._result.summary["worst_case"].replace(np.inf, np.nan)
        for allocation, bought in (("none", np.zeros_like(award)), ("market", award)):
            worst = self._formulation.worst_with(bought)
            if not np.isfinite(worst):
                worst = np.nan
            if not np.isclose(worst, stored[allocation], rtol=SAME_GRID_TOLERANCE, equal_nan=True):
                raise InputError(out_of_date(self._result.changed or ["its grid, units or events"]))

    def concentration(self) -> pd.DataFrame:
        """Of the supply for each constraint. It is empty with bid curves or block bids."""
        if self._result.run["bid_curves"] or self._formulation.study.offers.bids.block_bids:
            return pd.DataFrame()
        return concentration_table(self._formulation, self._result.events)

    def replacements(self) -> pd.DataFrame:
        """Empty if the result has none, and solving again would take long or need its bid curves."""
        if isinstance(self._stored_replacements, pd.DataFrame):
            return self._stored_replacements
        run = self._result.run
        quick = run["solver"] == "exact" or len(self._result.offers) <= MOST_OFFERS
        if run["bid_curves"] or not quick or not self._formulation.market.convex:
            return replacement_table([])
        return replacement_table(replacements(self._formulation, self.terms.payment))

    def cost_curve(self, payment: str) -> pd.DataFrame:
        return curve_of(self._formulation.study, replace(self.terms, payment=payment))
