"""Which virtual inertia an analysis counts: none, an allocation of the net's last market, or the user's own."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.full_model import FullModel, FullOptions
from pp_inertia.adapter.full_reader import read_dynamic_model
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.offers.book import read_offers
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.measures import measure_offers, with_measures
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.checks import one_of
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import Faults, InputError, listing, warn
from pp_inertia.requirements import all_products
from pp_inertia.results.bids import book_of
from pp_inertia.results.read import PLANS, Result, read_result
from pp_inertia.results.record import has_result, inherited_options, stored_terms
from pp_inertia.results.verdict import REDISPATCH

COLUMNS = {name: INERTIA.allocation(name) for name in ("regulatory", "centralised", REDISPATCH, "market")}
WITHOUT = "without "
"""With an owner's name, it names the plan behind that owner's payment."""

Allocation: TypeAlias = str | pd.Series | Mapping[int, float] | None
"""A row of the summary, "without" and a winner, or MW·s by bus. None is the market's, if the net holds a result."""


def stable_model(net: Net, options: ModelOptions) -> Model:
    """The net's model, for an analysis that means nothing on an unstable one."""
    model = read_model(net, options)
    if problem := model.instability():
        raise InputError(problem)
    warn(model.notes)
    return model


def by_bus(model: Model, values: pd.Series | Mapping[int, float], what: str) -> pd.Series:
    """Non-negative values by bus index, relabelled by position. Zeros are dropped."""
    try:
        series = values.astype(float) if isinstance(values, pd.Series) else pd.Series(dict(values), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a Series or dict of numbers by bus index ({error}).") from error
    if not (np.isfinite(series).all() and (series >= 0).all()):
        raise InputError(f"{what} must hold finite values of zero or more.")
    series = series[series > 0]
    return series.set_axis(model.positions(series.index, what))


def placed_by(net: Net, model: Model, allocation: Allocation) -> Floats:
    """MW·s at each bus."""
    if allocation is None:
        allocation = "market" if has_result(net) else "none"
    if isinstance(allocation, str):
        if allocation == "none":
            return np.zeros(len(model.buses))
        if not allocation.startswith(WITHOUT):
            one_of("allocation", allocation, ["none", *COLUMNS, f"{WITHOUT}<owner>"])
        allocation = _awards_by_bus(read_result(net), allocation)
    series = by_bus(model, allocation, "allocation")
    return sum_by(series.index.to_numpy(), series.to_numpy(), len(model.buses))


def _awards_by_bus(result: Result, name: str) -> pd.Series:
    return _awards(result, name, INERTIA).groupby(result.offers["bus"]).sum()


def _awards(result: Result, name: str, product: Product) -> pd.Series:
    """Return the amount of each offer of one product in a named allocation."""
    if name in COLUMNS:
        if name not in result.summary.index:
            raise InputError(f"The result has no allocation {name!r}, since no operating measure is offered.")
        offers = result._by_product[product]
        if name == REDISPATCH and not product.hourly:
            return pd.Series(0.0, offers.index)
        return offers[product.allocation(name)].astype(float)
    if result.plans is None:
        raise InputError(f"The result has no plan {name}, since it lacks net.{PLANS}. Clear it under a GridCode.")
    plan = result.plans[result.plans["without"] == name.removeprefix(WITHOUT)]
    if plan.empty:
        winners = listing(map(repr, result.plans["without"].dropna().unique())) or "nobody"
        raise InputError(f"The result has no plan {name}. It has plans without {winners}.")
    return plan[plan["product"] == product.name].set_index("offer")["amount"]


def _named(net: Net, allocation: Allocation) -> tuple[Result | None, str]:
    """Return the net's result if the allocation is one of its own, and the allocation's name."""
    name = allocation if isinstance(allocation, str) else "market" if allocation is None else "given"
    return read_result(net) if has_result(net) and (name in COLUMNS or name.startswith(WITHOUT)) else None, name


def as_operated(net: Net, allocation: Allocation) -> Net:
    """Return the net with the operating measures of an allocation carried out, or the net itself if there are none."""
    if not any(len(net.get(product.result_table, ())) for product in all_products() if product.hourly):
        return net
    result, name = _named(net, allocation)
    if result is None:
        return net
    offers = book_of(net, result._by_product, "result")
    awards = [_awards(result, name, each).loc[offers.index[offers.rows(each)]] for each in offers.products]
    amounts = np.concatenate(awards)[offers.hourly]
    return with_measures(net, measure_offers(offers), amounts) if amounts.any() else net


def purchase_of(
    net: Net, model: Model, allocation: Allocation, response_mw: Mapping[int, float] | None = None
) -> Purchase:
    """All contracts, by site. `response_mw` replaces the allocation's own response."""
    return purchase_by_offer(net, model, allocation, response_mw)[0]


def purchase_by_offer(
    net: Net, model: Model, allocation: Allocation, response_mw: Mapping[int, float] | None = None
) -> tuple[Purchase, pd.Series]:
    """Also the site of each offer of inertia that has an award.

    An allocation by name brings its awards of each product, within the headroom of their converters.
    """
    result, name = _named(net, allocation)
    products = [each for each in result._by_product if not each.hourly] if result else []
    amounts = {each: _awards(result, name, each) for each in products[1:] if result}
    if response_mw is not None:
        amounts[RESPONSE] = pd.to_numeric(pd.Series(dict(response_mw)), errors="coerce")
    placed = placed_by(net, model, _awards_by_bus(result, name) if result else allocation)
    bus = np.arange(len(placed))
    awards = pd.Series(dtype=float)
    if result:
        awards = _awards(result, name, INERTIA).loc[lambda mws: mws > 0]

    entry = np.arange(0)
    if result:
        bought, entry = _purchase(net, amounts | {INERTIA: awards})
    elif any(map(len, amounts.values())):
        bought = _purchase(net, amounts)[0].with_inertia(bus, placed)
    else:
        bought = Purchase.of_inertia(bus, placed)
    built = (bought.amount > 0) & model.grid.live[bought.bus]
    site = np.full(len(built), -1)
    bought, site[built] = bought.take(built).merged()
    return bought, pd.Series(site[entry], awards.index)


def _purchase(net: Net, amounts: Mapping[Product, pd.Series]) -> tuple[Purchase, Ints]:
    """With an entry for each offer; and the entries of the last product's amounts."""
    faults = Faults()
    offers = read_offers(net, faults, [], tuple(dict.fromkeys([INERTIA, *amounts])), simulated=True)
    faults.check()
    award = np.zeros(len(offers.index))
    for product, amount in amounts.items():
        rows = np.flatnonzero(offers.rows(product))
        at = offers.index[rows].get_indexer(amount.index)
        wrong = (at < 0) | ~(np.isfinite(amount) & (amount >= 0))
        if wrong.any():
            raise InputError(
                f"{product.total}: {listing(amount.index[wrong])} must be a {product.name} offer's index, with "
                f"{product.symbol} from 0."
            )
        award[rows[at]] = amount
    return Purchase.of_offers(offers, award), rows[at]


def as_last_run(
    net: Net, linearise: str | None, strict: bool, tau_s: float | None, device: Device | None, options: FullOptions
) -> tuple[FullModel, Device | None]:
    """The model for a full simulation. What is None follows the net's last run, if that was in the full model too."""
    terms = stored_terms(net) if has_result(net) else None
    if terms and terms.requirement.simulated and (code := terms.requirement.grid_code):
        linearise = linearise or terms.options.linearise
        device = device or code.device
        options = options.or_else(code._full_options)
    tau_s = inherited_options(net, "machine", None, None, strict, tau_s).tau_s
    return read_dynamic_model(net, linearise, strict, tau_s, options), device
