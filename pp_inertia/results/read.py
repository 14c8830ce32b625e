"""Reads a cleared net back: its result tables joined with the inputs that explain them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.block_bids import BLOCK_AMOUNTS, BLOCK_LABELS
from pp_inertia.adapter.offers.inertia import read_offers
from pp_inertia.adapter.offers.response import read_both_products
from pp_inertia.adapter.study import SET
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.numbering import COLUMN, bus_label, case_numbers, numbered
from pp_inertia.common.arrays import sum_by
from pp_inertia.errors import Faults, InputError, count, listing, warn
from pp_inertia.market.payments import RULES
from pp_inertia.requirements.base import Requirement
from pp_inertia.results import fingerprint, record
from pp_inertia.results.code_wording import code_decision
from pp_inertia.results.digest import changed_tables
from pp_inertia.results.wording import bought, money, mws, out_of_date, shortfall_rule, worst

TABLES = (
    "res_inertia_offer",
    "res_inertia_owner",
    "res_bus_inertia",
    "res_inertia_event",
    "res_inertia_summary",
    "res_inertia_unit",
)
FLOORS = "res_inertia_floor"
_RESPONSE_COLUMNS = ["p_mw", "cost", "payment", "regulatory_mw", "regulatory_cost", "centralised_mw", "price_per_mw"]


@dataclass(frozen=True, eq=False)
class Result:
    """Copies of a net's result tables. `offers` also has each row's bid, and `buses` each bus's name."""

    requirement: Requirement
    met: bool | None
    """Whether the market meets the guarantee; None under a trade-off."""
    summary: pd.DataFrame
    offers: pd.DataFrame
    owners: pd.DataFrame
    buses: pd.DataFrame
    events: pd.DataFrame
    units: pd.DataFrame
    run: pd.Series
    """The options, the solver and its gap."""
    notes: list[str]
    """What was assumed or left out."""
    changed: tuple[str, ...] = ()
    """The net's tables that have changed since the run. If there are any, the result is out of date."""
    response: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_RESPONSE_COLUMNS, dtype=float))
    """Under a GridCode, the response offers with their awards. Their bid is `bid_per_mw`."""
    allowed_set: pd.DataFrame | None = None
    """Under a GridCode, the verified plans from which the awards and payments follow."""
    floors: pd.DataFrame | None = None
    """Under an InertiaFloor, each island's or zone's inertia."""

    def __str__(self) -> str:
        """Whether the requirement is met, what was bought, what it costs, and how the regulatory rule compares."""
        market, regulatory = self.summary.loc["market"], self.summary.loc["regulatory"]
        lead = (
            self._verdict()
            if self.allowed_set is None
            else code_decision(
                self.requirement,
                self.summary,
                self.events,
                self.buses.get(COLUMN),
                self.run,
            )
        )
        price = self.run["shortfall_price_per_mws"]
        if self.met is False or (self.buses["price_per_mws"] > price * (1 + 1e-6)).any():
            lead += f"\n{shortfall_rule(price)}"
        lead += " Time ran out, so the awards and payments are not proven." * bool(
            self.owners.get("payment_error", pd.Series()).any()
        )
        lead = f"{out_of_date(self.changed)}\n{lead}" if self.changed else lead
        if not (market["inertia_mws"] or market.get("response_mw")):
            return f"{lead}\n{'Nothing needs to be bought.' if self.met else 'Nothing is bought.'}"
        buses = self.buses["procured_mws"].loc[lambda placed: placed > 0].sort_values(ascending=False, kind="stable")
        responding = self.response[self.response["p_mw"] > 0].get("bus", [])
        labels = [bus_label(self.buses.get(COLUMN), bus) for bus in dict.fromkeys([*buses.index, *responding])]
        where = f"bus {labels[0]}" if len(labels) == 1 else f"{len(labels):,} buses ({listing(labels, 5)})"
        owners, rule = (
            count(int(self.owners.filter(["inertia_mws", "response_mw"]).any(axis=1).sum()), "owner"),
            RULES[self.run["payment"]].title,
        )
        difference = market["payment"] - regulatory["payment"]
        compared = f"{money(abs(difference))} {'more' if difference > 0 else 'less'} than that"
        return (
            f"{lead}\nThe market buys {bought(market)} from {owners} at {where}. The accepted bids come to "
            f"{money(market['cost'])}, and the {rule} payments to {money(market['payment'])}.\n"
            f"The regulatory rule, which takes the same fraction of each competing offer, would buy "
            f"{bought(regulatory)} for {money(regulatory['payment'])}. "
            f"The market pays {'the same' if abs(difference) <= 1e-9 * market['payment'] else compared}."
        )

    def _verdict(self) -> str:
        none, market = self.summary.loc["none"], self.summary.loc["market"]
        before, after = (worst(row["worst_case"], self.requirement) for row in (none, market))
        change = f"The worst case falls from {before} to {after}." if before != after else f"The worst case is {after}."
        verdict = {True: " It is met.", False: f" It is not met: {self._missing()}.", None: ""}
        lead = f"Requirement: {self.requirement}.{verdict[self.met]} {change}"
        events = self.events.reindex(columns=["rocof_after_hz_per_s", "inertia_after_mws"])
        if left := int(events["rocof_after_hz_per_s"].isna().sum() - events["inertia_after_mws"].eq(0).sum()):
            lead += f" This leaves out {count(left, 'event')} that inertia cannot cover; see the notes."
        return f"{lead} {self.requirement.words.proof}".rstrip()

    def _missing(self) -> str:
        """The largest shortfall at each bus. Their sum would count a MW·s once for each constraint that it serves."""
        if self.floors is not None:
            return listing(
                (f"{row.name} lacks {mws(row.shortfall_mws)}" for row in self.floors.itertuples() if row.shortfall_mws),
                3,
            )
        short = self.buses.loc[self.buses["shortfall_mws"] > 0, ["shortfall_mws"]].reset_index().assign(name=None)
        if short.empty:
            return f"the shortfalls of its constraints add up to {mws(self.summary.at['market', 'shortfall_mws'])}"
        short = self.events[self.events["bus"].isin(short["bus"])] if len(self.events) else short
        short = short.sort_values("shortfall_mws", ascending=False, kind="stable").drop_duplicates("bus")
        places = [
            f"{f'event {name!r} at ' if name else ''}bus {bus_label(self.buses.get(COLUMN), bus)} lacks {mws(amount)}"
            for name, bus, amount in short[["name", "bus", "shortfall_mws"]].itertuples(index=False)
        ]
        return listing(places, 3) + (". One MW·s can serve several of these, so do not add them up" * (len(places) > 1))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Everything as named tables, for `save_tables`. Buses are as `with_case_numbers` gives them."""
        run = pd.DataFrame(
            {"setting": [*self.run.index, *["note"] * len(self.notes)], "value": [*self.run, *self.notes]}
        )
        names = (
            "offers",
            "owners",
            "summary",
            "buses",
            "events",
            "units",
            *["response"] * (self.allowed_set is not None),
        )
        tables = {name: numbered(self.buses.get(COLUMN), getattr(self, name)) for name in names} | {"run": run}
        return tables | {
            name: table for name in ("floors", "allowed_set") if (table := getattr(self, name)) is not None
        }


def read_result(net: Net) -> Result:
    """The result of the net's last `run_market`.

    It warns if the net has changed since, and refuses a result that no longer fits the net's buses and offers.
    """
    terms, faults = record.stored_terms(net), Faults()
    full = "set_key" in net[record.TABLE]
    if missing := [
        name for name in (*TABLES, *("res_response_offer", SET) * full) if not isinstance(net.get(name), pd.DataFrame)
    ]:
        raise InputError(f"The result lacks net.{missing[0]}. Clear the market again.")
    offers = (read_both_products if full else read_offers)(net, faults, [])
    faults.check()
    awards, owners, buses, events, summary, units = (net[name].copy() for name in TABLES)
    run = net[record.TABLE].iloc[0]
    if isinstance(run.get(fingerprint.COLUMN), str):
        changed = fingerprint.changed_since(net, terms, run[fingerprint.COLUMN])
    else:
        changed = changed_tables(net, run, not events.empty)
    response, inertial = net["res_response_offer"] if full else awards[:0], offers.inertial
    indices = (
        (awards.index, offers.index[inertial]),
        (response.index, offers.index[~inertial]),
        (buses.index, net["bus"].index),
    )
    if fits := all(len(a) == len(b) and a.isin(b).all() for a, b in indices):
        awards, response, buses = (
            frame.loc[index] for frame, (_, index) in zip((awards, response, buses), indices, strict=True)
        )
        award = np.append(awards["inertia_mws"], response.get("p_mw", [])).astype(float)
        won = (award > 0) & inertial
        fits = (
            bool((award <= offers.bids.capacity * (1 + 1e-9)).all())
            and np.allclose(sum_by(offers.bus[won], award[won], len(buses)), buses["procured_mws"])
            and (
                run["bid_curves"]
                or np.allclose(offers.bids.cost(award), np.append(awards["cost"], response["cost"]), rtol=1e-4)
            )
            and set(offers.owners) == set(owners.index.astype(str))
        )
    if not fits:
        raise InputError(out_of_date(changed or ["its buses or offers"]))
    warn(stale := [out_of_date(changed)] * bool(changed))
    bids = {
        "name": offers.name,
        "owner": offers.owners[offers.bids.owner],
        "bus": pd.array(net["bus"].index.to_numpy(), dtype="Int64").take(offers.bus, allow_fill=True),
        "capacity_mws": offers.bids.capacity,
        "price_per_mws": offers.bids.price,
        "price_slope_per_mws2": offers.bids.slope,
    }
    buses.insert(0, "name", Table(net, "bus", faults).texts("name"))
    if (numbers := case_numbers(net)) is not None:
        buses[COLUMN] = numbers
    rows, more = pd.DataFrame(bids, index=offers.index), {}
    if offers.bids.block_bids:
        rows = rows.join(net["inertia_offer"].filter([*BLOCK_AMOUNTS, *BLOCK_LABELS]))
    if offers.response:
        ramps = rows.assign(delay_s=offers.response.delay_s, ramp_s=offers.response.ramp_s)[~inertial]
        ramps = ramps.rename(columns={"capacity_mws": "capacity_mw", "price_per_mws": "bid_per_mw"})
        more = {
            "response": ramps.drop(columns=["price_slope_per_mws2", *BLOCK_AMOUNTS, *BLOCK_LABELS], errors="ignore")
            .join(response)
            .rename_axis("offer"),
            "allowed_set": net[SET].copy(),
        }
    return Result(
        requirement=terms.requirement,
        met=None if terms.requirement.limit is None else bool(summary.at["market", "shortfall_mws"] == 0),
        summary=summary.rename_axis("allocation"),
        offers=rows[inertial].join(awards).rename_axis("offer"),
        owners=owners.rename_axis("owner"),
        buses=buses.rename_axis("bus"),
        events=events.rename_axis("event"),
        units=units,
        run=run.drop(["notes", "digests", fingerprint.COLUMN, "set_key"], errors="ignore"),
        notes=stale + (run["notes"].splitlines() if isinstance(run["notes"], str) else []),
        changed=tuple(changed),
        floors=net[FLOORS].copy() if isinstance(net.get(FLOORS), pd.DataFrame) else None,
        **more,
    )
