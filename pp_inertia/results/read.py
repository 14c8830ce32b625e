"""Reads a cleared net back: its result tables joined with the inputs that explain them."""

import copy
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.block_bids import BLOCK_AMOUNTS, BLOCK_LABELS
from pp_inertia.adapter.offers.book import Offers, read_offers
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.measures import carry_out, measure_offers
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.numbering import COLUMN, case_numbers, numbered
from pp_inertia.common.arrays import sum_by
from pp_inertia.errors import Faults, InputError, warn
from pp_inertia.requirements import all_products
from pp_inertia.requirements.base import Requirement
from pp_inertia.results import fingerprint, record
from pp_inertia.results.bids import awards_in, book_of, by_product, described, result_columns, write_contracts
from pp_inertia.results.digest import changed_tables
from pp_inertia.results.verdict import purchase_in_words, redispatch_in_words, simulated_verdict, swing_verdict
from pp_inertia.results.wording import FRACTIONS, out_of_date, settings, shortfall_rule

TABLES = (
    "res_inertia_offer",
    "res_inertia_owner",
    "res_bus_inertia",
    "res_inertia_event",
    "res_inertia_summary",
    "res_inertia_unit",
)
FLOORS = "res_inertia_floor"
LIMITS = "res_inertia_limit"
REPLACEMENTS = "res_inertia_replacement"
PLANS = "res_inertia_plan"
OPTIONAL_TABLES = (FLOORS, LIMITS, REPLACEMENTS, PLANS, "res_inertia_set")
"""Those that only some results have. The last is in stored results of version 0.1.0, and goes with a new run."""
_INTERNAL = ["notes", "digests", fingerprint.COLUMN, "set_key"]
"""The columns of the record that are no settings. Only stored results of version 0.1.0 have digests or a key."""
EVENT_TYPES = {
    "name": object,
    "bus": int,
    "et": object,
    **dict.fromkeys(["element", "p_mw", "required_mws", "inertia_before_mws", "inertia_after_mws"], float),
    **dict.fromkeys(["rocof_before_hz_per_s", "rocof_after_hz_per_s", "shortfall_mws"], float),
    "binding": bool,
    "note": object,
}


@dataclass(frozen=True, eq=False)
class Result:
    """Copies of a net's result tables. It prints as plain words.

    Attributes
    ----------
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound
        What the market was cleared against.
    met : bool or None
        Whether the market meets the guarantee; None under a trade-off.
    summary : DataFrame
        The allocations compared: none, regulatory, centralised and market. Where operating measures are offered,
        the row redispatch has the cheapest plan with those alone.
    offers : DataFrame
        Each offer of inertia with its bid, its award in MW·s and its payment.
    owners, buses, events, units : DataFrame
        The other result tables. `buses` also has each bus's name.
    run : Series
        The options, the solver, its gap, and whether the result is proven.
    notes : list of str
        What was assumed or left out.
    changed : tuple of str
        The net's tables that have changed since the run. If there are any, the result is out of date.
    response : DataFrame
        The offers of fast response with their awards in MW. Their bid is `bid_per_mw`.
    simulated : bool
        Whether the market itself ran its events in the dynamic model.
    floors : DataFrame or None
        Under an `InertiaFloor`, each island's or zone's inertia.
    products : dict of DataFrame
        By name, the offers of every product but inertia, laid out like `response`.
    limits : DataFrame or None
        Under a `GridCode`, each limit with its worst event, its room and its price.
    plans : DataFrame or None
        Under a `GridCode`, each offer's amount in the awards, and in the best plan without each winner.
    """

    requirement: Requirement
    met: bool | None
    summary: pd.DataFrame
    offers: pd.DataFrame
    owners: pd.DataFrame
    buses: pd.DataFrame
    events: pd.DataFrame
    units: pd.DataFrame
    run: pd.Series
    notes: list[str]
    changed: tuple[str, ...] = ()
    floors: pd.DataFrame | None = None
    products: dict[str, pd.DataFrame] = field(default_factory=dict)
    limits: pd.DataFrame | None = None
    plans: pd.DataFrame | None = None

    @property
    def simulated(self) -> bool:
        """Whether the market itself ran its events in the dynamic model, as under a `GridCode`."""
        return self.requirement.simulated

    @property
    def response(self) -> pd.DataFrame:
        """The offers of fast response; empty if the requirement buys none."""
        return self.products.get(RESPONSE.name, pd.DataFrame(columns=result_columns(RESPONSE), dtype=float))

    @property
    def _by_product(self) -> dict[Product, pd.DataFrame]:
        return by_product(self.offers, self.products)

    @property
    def _whole_plants(self) -> bool:
        return bool(self.offers.columns.isin([*BLOCK_AMOUNTS, *BLOCK_LABELS]).any())

    def __str__(self) -> str:
        """Whether the requirement is met, what was bought, what it costs, and how the regulatory rule compares."""
        numbers = self.buses.get(COLUMN)
        if self.simulated:
            verdict = simulated_verdict(self.requirement, self.summary, self.events, numbers, self.run)
        else:
            verdict = swing_verdict(self.requirement, self.met, self.summary, self.events, self.buses, self.floors)
        lines = [out_of_date(self.changed), verdict] if self.changed else [verdict]
        price = self.run["shortfall_price_per_mws"]
        market = self.summary.loc["market"]
        charged = self.met is False and market["shortfall_mws"] > market.get("set_aside_mws", 0.0)
        if charged or (self.buses["price_per_mws"] > price * (1 + 1e-6)).any():
            lines.append(shortfall_rule(price))
        if self._whole_plants and not self.simulated and self.owners["payment_error"].any():
            lines[-1] += " Time ran out, so the awards and payments are not proven."
        products = list(self._by_product)
        if not self.summary.loc["market", [product.total for product in products]].any():
            return "\n".join([*lines, "Nothing needs to be bought." if self.met else "Nothing is bought."])
        purchase = purchase_in_words(
            products, self.summary, self.owners, self.buses, self.products, self.run["payment"]
        )
        if self._whole_plants:
            purchase += f" {FRACTIONS}"
        return "\n".join(filter(None, [*lines, purchase, redispatch_in_words(self.summary)]))

    def add_to(self, net: Net) -> pd.Series:
        """Write the awards into the net: each contract as an sgen, and each operating measure as its unit's set point.

        Parameters
        ----------
        net : pandapowerNet
            The net that was cleared.

        Returns
        -------
        Series
            The index of the sgen of each contract for inertia, by offer. Those for response follow them.

        Raises
        ------
        InputError
            The net's offers are not those of this result.

        Notes
        -----
        Afterwards, pandapower's power flow shows the dispatch with the measures, and `verify` checks the net as it
        stands. What was sold is taken off the offers. The net's result tables no longer fit those, and are removed.
        """
        offers, award = book_of(net, self._by_product, "result"), awards_in(self._by_product)
        carry_out(net, measure_offers(offers), award[offers.hourly])
        remove_result(net)
        return write_contracts(net, offers, award, self.requirement)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give everything as named tables, for `save_tables`.

        Returns
        -------
        dict of DataFrame
            Buses are as `with_case_numbers` gives them.
        """
        own = {name: getattr(self, name) for name in ("offers", "owners", "summary", "buses", "events", "units")}
        tables = {name: numbered(self.buses.get(COLUMN), table) for name, table in (own | self.products).items()}
        tables["run"] = settings(self.run, self.notes)
        optional = {"floors": self.floors, "limits": self.limits, "plans": self.plans}
        return tables | {name: table for name, table in optional.items() if table is not None}


def read_result(net: Net) -> Result:
    """Read the result of the net's last `run_market`.

    Parameters
    ----------
    net : pandapowerNet
        A net that holds a result. It is not changed.

    Returns
    -------
    Result
        Its tables joined with the bids. It prints as plain words.

    Raises
    ------
    InputError
        The net holds no result, or one that no longer fits its buses and offers.

    Warns
    -----
    InertiaWarning
        The net has changed since the run.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> ppi.run_market(net, ppi.PrimaryEffort(pi_tot=9, limit=0.29))
    >>> ppi.read_result(net).met
    True
    """
    terms = record.stored_terms(net)
    run = net[record.TABLE].iloc[0]
    faults = Faults()
    offers = read_offers(net, faults, [], terms.requirement.products)
    faults.check()
    products = offers.products
    expected = [*TABLES, *(product.result_table for product in products)]
    net = _with_empty_tables(net, terms.requirement, offers)
    for name in expected:
        if not isinstance(net.get(name), pd.DataFrame):
            raise InputError(f"The result lacks net.{name}. Clear the market again.")
    if isinstance(run.get(fingerprint.COLUMN), str):
        changed = fingerprint.changed_since(net, terms, run[fingerprint.COLUMN])
    else:
        changed = changed_tables(net, run, not net["res_inertia_event"].empty)
    if not _fits(net, offers, bool(run["bid_curves"])):
        raise InputError(out_of_date(changed or ["its buses or offers"]))
    notes = [out_of_date(changed)] if changed else []
    warn(notes)
    if isinstance(run["notes"], str):
        notes += run["notes"].splitlines()
    summary = net["res_inertia_summary"]
    return Result(
        requirement=record.stored_requirement(net),
        met=None if terms.requirement.limit is None else bool(summary.at["market", "shortfall_mws"] == 0),
        summary=summary.rename_axis("allocation"),
        offers=_with_awards(net, offers, INERTIA),
        owners=net["res_inertia_owner"].rename_axis("owner"),
        buses=_buses(net),
        events=_events(net, terms.requirement),
        units=net["res_inertia_unit"].copy(),
        run=run.drop(_INTERNAL, errors="ignore"),
        notes=notes,
        changed=tuple(changed),
        floors=net[FLOORS].copy() if isinstance(net.get(FLOORS), pd.DataFrame) else None,
        products={product.name: _with_awards(net, offers, product) for product in products[1:]},
        limits=net[LIMITS].rename_axis("measure") if isinstance(net.get(LIMITS), pd.DataFrame) else None,
        plans=net[PLANS].copy() if isinstance(net.get(PLANS), pd.DataFrame) else None,
    )


def remove_result(net: Net) -> None:
    """Drop every table that a market has written."""
    for name in (record.TABLE, *TABLES, *OPTIONAL_TABLES, *(product.result_table for product in all_products())):
        net.pop(name, None)


def no_events() -> pd.DataFrame:
    return pd.DataFrame(columns=list(EVENT_TYPES), index=pd.Index([], dtype=int)).astype(EVENT_TYPES)


def _with_empty_tables(net: Net, requirement: Requirement, offers: Offers) -> Net:
    """A shallow copy. pandapower's to_excel leaves out the tables that have no rows."""
    net = copy.copy(net)
    if requirement.grid_code is None:
        net.setdefault("res_inertia_event", no_events())
    for product in offers.products[1:]:
        if not offers.rows(product).any():
            empty = pd.DataFrame(columns=result_columns(product), index=pd.Index([], dtype=int), dtype=float)
            net.setdefault(product.result_table, empty)
    return net


def _fits(net: Net, offers: Offers, had_curves: bool) -> bool:
    """Whether the stored awards could be those of the net's present buses and offers."""
    indices = {product.result_table: offers.index[offers.rows(product)] for product in offers.products}
    dropped = [each for each in all_products() if each.hourly and each not in offers.products]
    if any(len(net.get(each.result_table, ())) for each in dropped):
        return False
    indices["res_bus_inertia"] = net["bus"].index
    if not all(len(net[name]) == len(index) and net[name].index.isin(index).all() for name, index in indices.items()):
        return False
    tables = {name: net[name].loc[index] for name, index in indices.items()}
    award = np.concatenate([tables[each.result_table][each.award].to_numpy(float) for each in offers.products])
    cost = np.concatenate([tables[each.result_table]["cost"].to_numpy(float) for each in offers.products])
    won = (award > 0) & offers.inertial
    procured = tables["res_bus_inertia"]["procured_mws"]
    return bool(
        (award <= offers.bids.capacity * (1 + 1e-9)).all()
        and np.allclose(sum_by(offers.bus[won], award[won], len(procured)), procured)
        and (had_curves or np.allclose(offers.bids.cost(award), cost, rtol=1e-4))
        and set(offers.owners) == set(net["res_inertia_owner"].index.astype(str))
    )


def _with_awards(net: Net, offers: Offers, product: Product) -> pd.DataFrame:
    table = described(offers, product, net["bus"].index)
    if product == INERTIA:
        table["price_slope_per_mws2"] = offers.bids.slope[offers.inertial]
        if offers.bids.block_bids:
            table = table.join(net[product.table].filter([*BLOCK_AMOUNTS, *BLOCK_LABELS]))
    return table.join(net[product.result_table]).rename_axis("offer")


def _events(net: Net, requirement: Requirement) -> pd.DataFrame:
    events = net["res_inertia_event"].rename_axis("event")
    if not requirement.simulated:
        return events
    # An event after which the grid fails lacks infinite room, which a JSON file stores as a blank.
    failed = events["room"].isna() & (events["shortfall_mws"] > 0)
    # A result that was stored without the column set no event aside.
    set_aside = events.get("set_aside", pd.Series(False, events.index))
    return events.assign(room=events["room"].astype(float).mask(failed, -np.inf), set_aside=set_aside.astype(bool))


def _buses(net: Net) -> pd.DataFrame:
    buses = net["res_bus_inertia"].loc[net["bus"].index].rename_axis("bus")
    buses.insert(0, "name", Table(net, "bus", Faults()).texts("name"))
    numbers = case_numbers(net)
    if numbers is not None:
        buses[COLUMN] = numbers
    return buses
