"""Awards as units of a net."""

from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.book import Offers
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Bools, Floats, sum_by
from pp_inertia.dynamics.blocks import Device


def create_contracts(net: Net, offers: Offers, award: Floats, device: Device) -> pd.Series:
    """Adds an sgen for each contract. Gives their indices, by the position of the offer."""
    import pandapower as pp

    first_sgen = net["sgen"].index.max() + 1 if len(net["sgen"]) else 0
    rows = {}
    for at in np.flatnonzero((award > 0) & ~offers.hourly).tolist():
        product = offers.products[offers.product[at]]
        terms = offers.terms[at, : len(product.terms)].tolist()
        row: dict[str, Any] = {"name": _name(product, offers.name[at], offers.index[at])}
        row |= product.contract(float(award[at]), terms, device)
        if offers.converter[at] >= 0:
            row["converter"] = f"converter {offers.converter[at]} of the contracts from sgen {first_sgen}"
            row["headroom_mw"] = offers.headroom_mw[offers.converter[at]]
        rows[at] = row
    added = {at: int(pp.create_sgen(net, net["bus"].index[offers.bus[at]], 0.0, **row)) for at, row in rows.items()}
    return pd.Series(added, dtype=int, name="sgen")


def _name(product: Product, name: str | None, index: object) -> str:
    if name:
        return f"contract {name}"
    return f"contract {index}" if product.label == "offer" else f"contract {product.label} {index}"


def withdraw_sold(net: Net, offers: Offers, award: Floats, mw_per_mws: float) -> None:
    """Leaves on offer what is not sold. A MW·s takes `mw_per_mws` of its converter's headroom."""
    mw = award * offers.mw_per_unit(mw_per_mws)
    direction = offers.direction(net["f_hz"])
    shared = offers.converter >= 0
    upward, downward = (
        sum_by(offers.converter[shared], (mw * (direction * sign >= 0))[shared], len(offers.headroom_mw))
        for sign in (1, -1)
    )
    headroom_mw = np.append(np.maximum(offers.headroom_mw - np.maximum(upward, downward), 0.0), np.nan)
    sold = award > 0
    left = offers.bids.capacity - award
    gone, parent_built = _ruled_out(offers, sold, sold & (left <= 0))
    for product in offers.products:
        own = offers.rows(product)
        if not own.any():
            continue
        table = net[product.table].copy()
        if "sn_mva" in table:
            table["sn_mva"] *= np.where(sold & (left > 0), left / np.where(sold, offers.bids.capacity, 1), 1.0)[own]
        if not product.indivisible:
            table[product.capacity] = np.where(sold[own], left[own], table[product.capacity])
        table[product.price] += (offers.bids.slope * award)[own]
        if shared[own].any():
            table["headroom_mw"] = np.where(shared, headroom_mw[offers.converter], np.nan)[own]
        for column in table.columns.intersection(["min_mws", "fixed_price"]):
            table.loc[sold[own], column] = np.nan
        if "parent" in table:
            table.loc[parent_built[own], "parent"] = None
        net[product.table] = table.assign(in_service=(offers.in_service & ~gone)[own])


def _ruled_out(offers: Offers, sold: Bools, gone: Bools) -> tuple[Bools, Bools]:
    """A plant that is built is divisible from then on, and rules out its rivals. Also gives whose parent is built."""
    block_bids = offers.bids.block_bids
    if not block_bids:
        return gone, np.zeros(len(sold), bool)
    group, parent = block_bids.group, block_bids.parent
    gone = gone | (~sold & (group >= 0) & np.isin(group, group[sold]))
    parent_built = (parent >= 0) & sold[parent]
    while (orphans := (parent >= 0) & ~parent_built & gone[parent] & ~gone).any():
        gone |= orphans
    return gone, parent_built
