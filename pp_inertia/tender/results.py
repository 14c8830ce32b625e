"""The outcome of a tender."""

from dataclasses import dataclass, field

import pandas as pd

from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.numbering import numbered
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import InputError, count, listing
from pp_inertia.market.payments import RULES
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.wording import LOCAL, bought, money, posted_price, settings, worst
from pp_inertia.tender.contracts import add_contracts


@dataclass(frozen=True, eq=False)
class Tender:
    """The outcome of `run_tender`. Money is for the whole term. It prints as plain words.

    Attributes
    ----------
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound
        What the tender was cleared against.
    met : bool
        Whether it is met in every period.
    offers : DataFrame
        Each bid for inertia, with its award `inertia_mws`, its cost and its payment.
    owners : DataFrame
        Each owner's totals and profit.
    periods : DataFrame
        The residual and the available inertia in MW·s, the worst case before and after, and the largest shortfall.
    drivers : DataFrame
        The periods and constraints that set how much is bought, with what one more MW·s for each is worth. For whole
        plants these are of the market in which they could be divided.
    posted : Series
        The lowest uniform `price_per_mws` that draws enough offers, with their `inertia_mws`, cost and payment.
    run : Series
        The options, the gap, and whether the result is proven.
    notes : list of str
        What was assumed or left out.
    response : DataFrame
        Each bid for fast response, with its award `p_mw`, its cost and its payment.
    products : dict of DataFrame
        The same by name, for every product but inertia.
    """

    requirement: Requirement
    met: bool
    offers: pd.DataFrame
    owners: pd.DataFrame
    periods: pd.DataFrame
    drivers: pd.DataFrame
    posted: pd.Series
    run: pd.Series
    notes: list[str]
    _numbers: pd.Series | None = field(repr=False)
    products: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def response(self) -> pd.DataFrame:
        """The offers of fast response; empty if the requirement buys none."""
        return self.products.get(RESPONSE.name, pd.DataFrame(columns=[RESPONSE.award, "cost", "payment"], dtype=float))

    def _won(self) -> pd.DataFrame:
        """The owner, cost and payment of each contract, of any product."""
        tables = zip(self.requirement.products, [self.offers, *self.products.values()], strict=True)
        return pd.concat([table.loc[table[each.award] > 0, ["owner", "cost", "payment"]] for each, table in tables])

    def __str__(self) -> str:
        won = self._won()
        if won.empty:
            return f"{self._verdict()}\nNothing is bought."
        products = self.requirement.products
        totals = self.owners[[product.total for product in products]].sum()
        purchase = (
            f"The tender awards {count(len(won), 'contract')} for {bought(totals, products)} to "
            f"{count(won['owner'].nunique(), 'owner')}. The accepted bids come to {money(won['cost'].sum())}, and the "
            f"{RULES[self.run['payment']].title} payments to {money(won['payment'].sum())}."
        )
        if len(self.drivers):
            drivers = (f"{row.constraint} in period {row.time}" for row in self.drivers.itertuples())
            purchase += f" What drives this is {listing(drivers, 3)}."
        if self.run["optimality"] == "local":
            purchase += f" {LOCAL}"
        posted = posted_price(self.posted)
        if self.posted.notna().any() and len(won) > (self.offers["inertia_mws"] > 0).sum():
            posted += " That is for inertia alone: the other contracts would be needed too."
        return "\n".join([self._verdict(), purchase, posted])

    def _verdict(self) -> str:
        periods, requirement = self.periods, self.requirement
        before, after = (worst(periods[column].max(), requirement) for column in ("worst_case_before", "worst_case"))
        sentences = [
            f"Requirement: {requirement}, in {count(len(periods), 'period')}.",
            "It is met." if self.met else f"It is not met in {(periods['shortfall_mws'] > 0).sum():,}.",
            f"The worst case goes from {before} to {after}.",
            requirement.words.proof,
        ]
        if not self.run["proven"]:
            sentences.append("A search was cut short, so the result is not proven.")
        return " ".join(filter(None, sentences))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give everything as named tables, for `save_tables`.

        Returns
        -------
        dict of DataFrame
            Buses are as `with_case_numbers` gives them.
        """
        offers = {"offers": self.offers} | self.products
        return {
            **{name: numbered(self._numbers, table) for name, table in offers.items()},
            "owners": self.owners,
            "periods": self.periods,
            "drivers": self.drivers,
            "posted": self.posted.to_frame().T,
            "run": settings(self.run, self.notes),
        }

    def add_to(self, net: Net) -> pd.Series:
        """Write each contract for inertia into the net as an sgen.

        Parameters
        ----------
        net : pandapowerNet
            The net whose offers were tendered.

        Returns
        -------
        Series
            The index of each contract's sgen, by offer.

        Raises
        ------
        InputError
            The net's offers are not those of the tender; or the contracts include what an sgen cannot stand for.

        Notes
        -----
        It adds rows to ``net.sgen``, and takes what was sold off ``net.inertia_offer``, so that a later market or
        schedule buys only the rest.
        """
        code = self.requirement.grid_code
        own_device = code is not None and code.device not in (None, Device())
        if own_device or len(self._won()) > (self.offers["inertia_mws"] > 0).sum():
            raise InputError(
                "An sgen stands only for inertia from the default Device, and this tender has bought more than that. "
                "Pass its awards to verify, as allocation and response_mw."
            )
        return add_contracts(net, self.offers)
