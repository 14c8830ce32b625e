"""What `assess_need` returns, and its plain words."""

from dataclasses import dataclass, field

import pandas as pd

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.contracts import create_contracts
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.adapter.tables.numbering import bus_label, case_numbers, numbered
from pp_inertia.common.arrays import Floats
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import InputError, count, listing
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.wording import mws, settings
from pp_inertia.tender.verdict import unmet_periods

FORMS = {
    "offers": ["Name", "Owner", "Bus", "Capacity (MW·s)", "Price (per MW·s)", "Technology"],
    "response": ["Name", "Owner", "Bus", "Capacity (MW)", "Price (per MW)", "Delay (s)", "Ramp (s)", "Trigger (Hz)"],
}
"""The headers of the forms for bids, by the tab on which the loaders look for them."""
NO_PROOF = "These are the least amounts that the searches found, which is no proof that less would not do."


@dataclass(frozen=True, eq=False)
class Need:
    """The outcome of `assess_need`. It prints as plain words.

    Attributes
    ----------
    code : GridCode
        The limits.
    met : bool
        Whether the need meets them after every event of every period. It does not where an event is set aside, or a
        period cannot be simulated.
    inertia_mws, response_mw : float
        The totals of the plan with the least inertia.
    buses : DataFrame
        That plan's `inertia_mws` and `response_mw` at each bus. `effectiveness` is what one more MW·s there is worth,
        as a part of its worth at the best bus. `alone_mws` is the least inertia with which the bus suffices alone,
        beside the same response. It is infinite if 32 times the need would not do, and on a large grid it is blank
        but for the most effective buses.
    response : DataFrame
        The bus, the power `p_mw` and the terms of each response in that plan.
    frontier : DataFrame
        The totals of a few plans that meet the code, from the least inertia to the least response.
    periods, events, limits : DataFrame
        The figures of the first plan, as a `Tender` has them.
    notes : list of str
        What was assumed or left out.
    """

    code: GridCode
    met: bool
    buses: pd.DataFrame
    response: pd.DataFrame
    frontier: pd.DataFrame
    periods: pd.DataFrame
    events: pd.DataFrame
    limits: pd.DataFrame
    notes: list[str]
    _run: pd.Series = field(repr=False)
    _net: Net = field(repr=False)
    _offers: Offers = field(repr=False)
    _award: Floats = field(repr=False)

    @property
    def inertia_mws(self) -> float:
        """The inertia of the first plan, in MW·s."""
        return float(self.frontier["inertia_mws"].iloc[0])

    @property
    def response_mw(self) -> float:
        """The response of the first plan, in MW."""
        return float(self.frontier["response_mw"].iloc[0])

    def __str__(self) -> str:
        periods = f", in {count(len(self.periods), 'period')}" if len(self.periods) > 1 else ""
        verdict = " ".join([f"Grid code: {self.code}{periods}.", *unmet_periods(self.periods, self.code)])
        subject = "It" if self.met else "The rest"
        if not self._award.any():
            return f"{verdict}\n{subject} needs nothing." if self.limits["room"].notna().any() else verdict
        lines = [verdict, f"{subject} needs {' and '.join(self._amounts())}."]
        if len(self.frontier) > 1:
            inertia_mws, response_mw = self.frontier.iloc[-1]
            response = f"{response_mw:,.1f} MW of response" if response_mw else "no response"
            lines[-1] += f" With {mws(inertia_mws)}, {response} would be needed."
        tightest = self.limits.loc[self.limits["room"].idxmin()]
        when = f" in period {tightest['time']}" if periods else ""
        return "\n".join([*lines, f"The tightest event is {tightest['event']!r}{when}. {NO_PROOF}"])

    def _amounts(self) -> list[str]:
        numbers = case_numbers(self._net)

        def where(column: str) -> str:
            buses = self.buses.loc[self.buses[column] > 0, column].sort_values(ascending=False, kind="stable").index
            return f"at {'buses' if len(buses) > 1 else 'bus'} {listing((bus_label(numbers, bus) for bus in buses), 5)}"

        amounts = [f"{mws(self.inertia_mws)} of inertia {where('inertia_mws')}"] if self.inertia_mws else []
        if self.response_mw:
            delay_s, ramp_s = self.response[["delay_s", "ramp_s"]].iloc[0]
            timing = f"with a delay of {delay_s:g} s and a ramp of {ramp_s:g} s"
            amounts.append(f"{self.response_mw:,.1f} MW of fast response {where('response_mw')}, {timing}")
        return amounts

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the invitation to tender as named tables, for `save_tables`.

        Returns
        -------
        dict of DataFrame
            ``need`` has the code and the totals, ``buses`` and ``frontier`` are those tables, and ``offers`` and
            ``response`` are empty forms. A workbook in which bidders have filled them in loads as it is. Buses are as
            `with_case_numbers` gives them.
        """
        totals = pd.Series(
            {"grid code": str(self.code), "inertia_mws": self.inertia_mws, "response_mw": self.response_mw}
        )
        return {
            "need": settings(totals, []),
            "buses": numbered(case_numbers(self._net), self.buses),
            "frontier": self.frontier,
            **{name: pd.DataFrame(columns=headers) for name, headers in FORMS.items()},
        }

    def add_to(self, net: Net) -> None:
        """Write the first plan into a net as contracts, so that `verify` simulates it.

        Parameters
        ----------
        net : pandapowerNet
            The net that was assessed, or one of its snapshots. It gets an sgen for each amount.

        Raises
        ------
        InputError
            The net has other buses.
        """
        check_net(net)
        if not net["bus"].index.equals(self._net["bus"].index):
            raise InputError("The net's buses are not those of the net that was assessed, or in another order.")
        create_contracts(net, self._offers, self._award, self.code.device or Device())
