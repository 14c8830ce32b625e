"""A stored result's market, formulated again for the figures that its tables do not hold."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.audit import concentration_table
from pp_inertia.analysis.cost_curve import curve_of
from pp_inertia.clearing.formulation import Formulation, formulate
from pp_inertia.clearing.replacements import replacement_table, replacements
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import InputError
from pp_inertia.results.bids import awards_in
from pp_inertia.results.read import REPLACEMENTS, Result
from pp_inertia.results.record import stored_terms

SAME_GRID_TOLERANCE = 1e-6
"""Relative, on the worst case. Less would take the rounding of a stored result for a change of the grid."""
MOST_OFFERS = 600
"""With more, a market is not solved again without its winners."""


class Reformulation:
    def __init__(self, net: Net, result: Result) -> None:
        self.terms = stored_terms(net)
        self._result = result
        self._stored_replacements = net.get(REPLACEMENTS)
        self._net = net

    @cached_property
    def _formulation(self) -> Formulation:
        requirement = self.terms.requirement
        formulation = formulate(
            requirement.study(self._net, self.terms.options), requirement, self.terms.shortfall_price
        )
        if not requirement.simulated:
            return formulation
        events = self._result.events
        set_aside = events.index[events["set_aside"]]
        return replace(formulation, known_aside=np.isin(formulation.simulated.cases.event, set_aside))

    def gives_stored_figures(self) -> bool:
        """Tell whether the net still has the result's events and its worst cases, with and without the awards."""
        award = awards_in(self._result._by_product)
        try:
            events = self._formulation.operated(award).events
            worst = np.array([self._formulation.worst_with(bought) for bought in (np.zeros_like(award), award)])
        except InputError:
            if self._result.changed:
                raise
            return False
        if events and len(events.index) != len(self._result.events) and not self._result.changed:
            return False
        stored = self._result.summary.loc[["none", "market"], "worst_case"].replace(np.inf, np.nan).to_numpy(float)
        worst[~np.isfinite(worst)] = np.nan
        return bool(np.allclose(worst, stored, rtol=SAME_GRID_TOLERANCE, equal_nan=True))

    def concentration(self) -> pd.DataFrame:
        """Of the supply for each constraint. It is empty with bid curves or block bids."""
        if self._result.run["bid_curves"] or self._formulation.study.offers.bids.block_bids:
            return pd.DataFrame()
        return concentration_table(self._formulation, self._result.events)

    def replacements(self, *, solves_again: bool) -> pd.DataFrame:
        """Empty if the result has none, and solving again would take long or need its bid curves."""
        if isinstance(self._stored_replacements, pd.DataFrame):
            return self._stored_replacements
        run = self._result.run
        quick = run["solver"] == "exact" or len(self._result.offers) <= MOST_OFFERS
        if not solves_again or run["bid_curves"] or not quick or not self._formulation.market.convex:
            return replacement_table([])
        return replacement_table(replacements(self._formulation, self.terms.payment))

    def cost_curve(self, payment: str) -> pd.DataFrame:
        return curve_of(self._formulation.study, replace(self.terms, payment=payment))
