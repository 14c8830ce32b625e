"""The outcome of a tender, and its contracts as units of a net."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.inertia import TABLE, read_offers
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.adapter.tables.numbering import numbered
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import Faults, InputError, count, listing
from pp_inertia.market.payments import RULES
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.wording import money, mws, posted_price, worst


@dataclass(frozen=True, eq=False)
class Tender:
    """Money is for the whole term. It prints as plain words."""

    requirement: Requirement
    met: bool
    offers: pd.DataFrame
    """Each bid, with its inertia_mws, cost and payment."""
    owners: pd.DataFrame
    periods: pd.DataFrame
    """The residual and the available inertia, the worst case before and after, and the largest shortfall."""
    drivers: pd.DataFrame
    """The periods and constraints that set how much is bought, with what one more MW·s for each is worth.
    For indivisible offers these are of the market in which they could be divided."""
    posted: pd.Series
    """The lowest uniform price_per_mws that draws enough offers, with their inertia_mws, cost and payment."""
    run: pd.Series
    """The options, the gap, and whether the result is proven."""
    notes: list[str]
    _numbers: pd.Series | None = field(repr=False)

    def __str__(self) -> str:
        periods, won = self.periods, self.offers[self.offers["inertia_mws"] > 0]
        short = int((periods["shortfall_mws"] > 0).sum())
        before, after = (
            worst(periods[column].max(), self.requirement) for column in ("worst_case_before", "worst_case")
        )
        verdict = "It is met" if self.met else f"It is not met in {short:,}"
        lead = (
            f"Requirement: {self.requirement}, in {count(len(periods), 'period')}. {verdict}. The worst case goes "
            f"from {before} to {after}."
        )
        lead = f"{lead} {self.requirement.words.proof}".rstrip() + " Time ran out, so the result is not proven." * (
            not self.run["proven"]
        )
        if won.empty:
            return f"{lead}\nNothing is bought."
        drivers = listing((f"{row.constraint} in period {row.time}" for row in self.drivers.itertuples()), 3)
        return (
            f"{lead}\nThe tender awards {count(len(won), 'contract')} for {mws(won['inertia_mws'].sum())} to "
            f"{count(won['owner'].nunique(), 'owner')}. The accepted bids come to {money(won['cost'].sum())}, and the "
            f"{RULES[self.run['payment']].title} payments to {money(won['payment'].sum())}."
            + f" What drives this is {drivers}." * bool(drivers)
            + f"\n{posted_price(self.posted)}"
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Everything as named tables, for `save_tables`. Buses are as `with_case_numbers` gives them."""
        run = pd.DataFrame(
            {"setting": [*self.run.index, *["note"] * len(self.notes)], "value": [*self.run, *self.notes]}
        )
        tables = {name: getattr(self, name) for name in ("owners", "periods", "drivers")}
        return {
            "offers": numbered(self._numbers, self.offers),
            **tables,
            "posted": self.posted.to_frame().T,
            "run": run,
        }

    def add_to(self, net: Net) -> pd.Series:
        """Write each contract into the net as an sgen, and return their indices by offer.

        What was sold is taken off net.inertia_offer, so that a later market or schedule buys only the rest.
        """
        import pandapower as pp

        check_net(net)
        offers, won = read_offers(net, faults := Faults(), []), self.offers[self.offers["inertia_mws"] > 0]
        faults.check()
        same = offers.index.equals(self.offers.index) and np.array_equal(
            offers.bids.capacity, self.offers["capacity_mws"]
        )
        if not same or not net["bus"].index[offers.bus[self.offers["inertia_mws"] > 0]].equals(
            pd.Index(won["bus"].astype(int))
        ):
            raise InputError("The net's offers are not those of this tender, or its contracts were added before.")
        device, award, added = Device(), self.offers["inertia_mws"].to_numpy(), {}
        for offer, row in won.iterrows():
            data = {
                "inertia_mws": row["inertia_mws"],
                "damping_mw_per_hz": 0.0,
                "xds_pu": device.x_pu,
                "follows_bus": 1.0,
            }
            name = f"contract {row['name'] or offer}"
            added[offer] = pp.create_sgen(
                net, row["bus"], 0.0, sn_mva=row["inertia_mws"] / device.h_s, name=name, type="converter", **data
            )
        if added:
            left, block_bids, table = offers.bids.capacity - award, offers.bids.block_bids, net[TABLE].copy()
            table["capacity_mws"] = np.where(award > 0, left, table["capacity_mws"])
            table["price_per_mws"] += offers.bids.slope * award
            gone = (award > 0) & (left <= 0)
            if block_bids:
                gone |= (award == 0) & (block_bids.group >= 0) & np.isin(block_bids.group, block_bids.group[award > 0])
                built = (block_bids.parent >= 0) & (award[block_bids.parent] > 0)
                while (orphans := (block_bids.parent >= 0) & ~built & gone[block_bids.parent] & ~gone).any():
                    gone |= orphans
                for column, cleared in (("min_mws", award > 0), ("fixed_price", award > 0), ("parent", built)):
                    if column in table:
                        table.loc[cleared, column] = None if column == "parent" else np.nan
            net[TABLE] = table.assign(in_service=offers.in_service & ~gone)
        return pd.Series(added, dtype=int, name="sgen").rename_axis("offer")
