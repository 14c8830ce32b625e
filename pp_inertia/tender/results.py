"""The outcome of a tender."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.commitment import COMMITMENT
from pp_inertia.adapter.offers.curtailment import CURTAILMENT
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.numbering import numbered
from pp_inertia.analysis.check import Check
from pp_inertia.errors import InputError, count, listing
from pp_inertia.market.payments import RULES
from pp_inertia.requirements.base import Requirement
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.bids import awards_in, book_of, by_product, write_contracts
from pp_inertia.results.verdict import proof_in_words, redispatch_in_words, stability_cost_in_words
from pp_inertia.results.wording import LOCAL, bought, money, posted_price, settings, worst
from pp_inertia.tender.replay import Replay
from pp_inertia.tender.verdict import unmet_periods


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
        Each bid for inertia, with its award `inertia_mws`, its cost and its payment. A loser has its
        `price_to_win_per_mws`, or else `why_lost` says why no price would do.
    owners : DataFrame
        Each owner's totals and profit.
    periods : DataFrame
        The residual and the available inertia in MW·s, the worst case before and after, and the largest shortfall.
        Under a `GridCode` also the nadir, the `room`, the number of `simulated_events`, the `ground` of the verdict,
        and the names of the events that are `set_aside` and not met. The other figures leave those out.
    drivers : DataFrame
        The periods and constraints that set how much is bought, with what one more MW·s for each is worth. For whole
        plants these are of the market in which they could be divided.
    posted : Series
        The lowest uniform `price_per_mws` that draws enough offers, with their `inertia_mws`, cost and payment.
    run : Series
        The options, the gap, and whether the result is proven. Under a `GridCode` also the `stability_cost`, and
        whether it is `provisional` because time ran out.
    notes : list of str
        What was assumed or left out.
    response : DataFrame
        Each bid for fast response, with its award `p_mw`, its cost and its payment.
    products : dict of DataFrame
        The same by name, for every product but inertia.
    replacements : DataFrame
        Under VCG and core payments: for a winning `owner`, each `rival` whose accepted bids would change without it,
        and that change in `cost`. A blank rival is the shortfall penalty. An owner's rows add up to its VCG payment.
    events : DataFrame
        Under a `GridCode`, each event's figures in the period in which it leaves least room.
    limits : DataFrame
        Under a `GridCode`, each limit with its worst figure, the event and the period that give it, and its room.
    curtailment, commitment : DataFrame
        The operating measures, with a row for each period and a column for each offer: the MW that are curtailed, and
        whether a machine is started. In `products`, each such offer has the `hours` in which it is used, and its cost.
    summary : DataFrame
        Where operating measures are offered, the market beside the cheapest redispatch without contracts.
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
    replacements: pd.DataFrame = field(default_factory=pd.DataFrame)
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    limits: pd.DataFrame = field(default_factory=pd.DataFrame)
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    _measures: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    _units: pd.DataFrame | None = field(default=None, repr=False)
    _bus_names: pd.Series = field(default_factory=pd.Series, repr=False)
    _replay: Replay | None = field(default=None, repr=False)

    @property
    def response(self) -> pd.DataFrame:
        """The offers of fast response; empty if the requirement buys none."""
        return self.products.get(RESPONSE.name, pd.DataFrame(columns=[RESPONSE.award, "cost", "payment"], dtype=float))

    @property
    def curtailment(self) -> pd.DataFrame:
        """The MW by which each offer's unit is curtailed in each period."""
        return self._measures.get(CURTAILMENT.name, pd.DataFrame(index=self.periods.index))

    @property
    def commitment(self) -> pd.DataFrame:
        """Whether each offer's machine is started in each period."""
        return self._measures.get(COMMITMENT.name, pd.DataFrame(index=self.periods.index))

    @property
    def _by_product(self) -> dict[Product, pd.DataFrame]:
        return by_product(self.offers, self.products)

    def _won(self, *, hourly: bool) -> pd.DataFrame:
        """Return the owner, cost and payment of each contract, or of each operating measure that is used."""
        columns = ["owner", "cost", "payment"]
        won = [
            table.loc[(table[each.award] > 0) & (each.hourly == hourly), columns]
            for each, table in self._by_product.items()
        ]
        return pd.concat(won)

    def _purchase(self) -> str:
        contracts, measures = self._won(hourly=False), self._won(hourly=True)
        products = list(self._by_product)
        totals = self.owners[[product.total for product in products]].sum()
        of_contracts = totals.where([not product.hourly for product in products], 0.0)
        sentences = [
            f"The tender awards {count(len(contracts), 'contract')} for {bought(of_contracts, products)} to "
            f"{count(contracts['owner'].nunique(), 'owner')}."
            if len(contracts)
            else "The tender awards no contract."
        ]
        if len(measures):
            hours = self.periods["hours"]
            in_use = pd.concat(self._measures.values(), axis=1).any(axis=1)
            sentences.append(
                f"In {hours[in_use].sum():,.6g} of {hours.sum():,.6g} hours it uses operating measures: "
                f"{bought(totals - of_contracts, products)}, whose bids come to {money(measures['cost'].sum())}."
            )
        sentences.append(
            f"{'All' if len(measures) else 'The'} accepted bids come to {money(self.owners['cost'].sum())}, and the "
            f"{RULES[self.run['payment']].title} payments to {money(self.owners['payment'].sum())}."
        )
        return " ".join(sentences)

    def __str__(self) -> str:
        won = self._won(hourly=False)
        if won.empty and self._won(hourly=True).empty:
            return f"{self._verdict()}\nNothing is bought."
        purchase = self._purchase()
        if len(self.drivers):
            drivers = (f"{row.constraint} in period {row.time}" for row in self.drivers.itertuples())
            purchase += f" The purchase is set by {listing(drivers, 3)}."
        if self.run["optimality"] == "local":
            purchase = " ".join(filter(None, [purchase, stability_cost_in_words(self.run), LOCAL]))
        posted = posted_price(self.posted)
        if self.posted.notna().any() and self.requirement.simulated and len(self.periods) > 1:
            posted += " That covers the cases that come near a limit; others may ask more."
        if self.posted.notna().any() and len(won) > (self.offers["inertia_mws"] > 0).sum():
            posted += " That is for inertia alone: the other contracts would be needed too."
        posted = posted if len(won) else ""
        return "\n".join(filter(None, [self._verdict(), purchase, redispatch_in_words(self.summary), posted]))

    def _verdict(self) -> str:
        periods, requirement = self.periods, self.requirement
        sentences = [
            f"Requirement: {requirement}, in {count(len(periods), 'period')}.",
            *(["It is met."] if self.met else unmet_periods(periods, requirement)),
            self._worst_case(),
            requirement.words.proof,
        ]
        if requirement.simulated:
            sentences.append(proof_in_words(self.run))
        elif not self.run["proven"]:
            sentences.append("A search was cut short, so the result is not proven.")
        return " ".join(filter(None, sentences))

    def _worst_case(self) -> str:
        """A simulated event after which the grid fails has no figure."""
        periods = self.periods
        before, after = (periods[column].max() for column in ("worst_case_before", "worst_case"))
        if self.requirement.simulated and np.isnan(after):
            return ""
        if not self.requirement.simulated or np.isfinite([before, after]).all():
            return f"The worst case goes from {worst(before, self.requirement)} to {worst(after, self.requirement)}."
        if np.isfinite(after):
            return f"With nothing bought the grid fails. The worst case is now {worst(after, self.requirement)}."
        events = periods.loc[np.isinf(periods["worst_case"]), "worst_event"]
        return (
            f"In {count(len(events), 'period')} the voltage collapses or the machines lose stability, even with the "
            f"awards: after {listing(map(repr, events.unique()), 3)}."
        )

    def _cleared_check(self, time: object, code: GridCode) -> Check | None:
        """Simulate one period with the awards. The check leaves out the events that are set aside there."""
        assert self._replay
        check = self._replay.check(time, code)
        set_aside = self.periods.at[time, "set_aside"]
        is_aside = [f"; {name}; " in f"; {set_aside}; " for name in check.events["name"]]
        return check._without(check.events.index[is_aside])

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
            **{f"{name}_by_period": table for name, table in self._measures.items()},
            **({"summary": self.summary} if len(self.summary) else {}),
            "posted": self.posted.to_frame().T,
            "run": settings(self.run, self.notes),
            **({"events": numbered(self._numbers, self.events), "limits": self.limits} if len(self.limits) else {}),
        }

    def add_to(self, net: Net) -> pd.Series:
        """Write each contract into the net as an sgen.

        Parameters
        ----------
        net : pandapowerNet
            The net whose offers were tendered.

        Returns
        -------
        Series
            The index of the sgen of each contract for inertia, by offer. Those for response follow them.

        Raises
        ------
        InputError
            The net's offers are not those of the tender.

        Notes
        -----
        It adds rows to ``net.sgen``, and takes what was sold off the offers, so that a later market or schedule buys
        only the rest. The full model simulates these units as the tender did. Operating measures differ by period, so
        they stay on offer; `period_net` has them.
        """
        contracts = {product: table for product, table in self._by_product.items() if not product.hourly}
        return write_contracts(net, book_of(net, contracts, "tender"), awards_in(contracts), self.requirement)

    def period_net(self, time: object) -> Net:
        """Return one period of a `GridCode` tender as a net, for pandapower's power flow or for `verify`.

        Parameters
        ----------
        time : object
            The period, as in the index of `periods`.

        Returns
        -------
        pandapowerNet
            A new net at that period's dispatch, with its operating measures carried out. Each contract is an sgen of
            the size that is available then. The offers are out of service.

        Raises
        ------
        InputError
            There is no such period, or the requirement is no `GridCode`.
        """
        code = self.requirement.grid_code
        if not (self._replay and code):
            raise InputError("Only under a GridCode has each period a power flow of its own. Use add_to instead.")
        return self._replay.net(time, code.device)
