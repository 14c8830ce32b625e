"""A tender's contracts as units of a net."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.book import Offers, read_offers
from pp_inertia.adapter.offers.inertia import TABLE
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.common.arrays import Floats
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import Faults, InputError


def add_contracts(net: Net, tendered: pd.DataFrame) -> pd.Series:
    """From a tender's offers. Gives each contract's sgen."""
    check_net(net)
    faults = Faults()
    offers = read_offers(net, faults, [])
    faults.check()
    award = tendered["inertia_mws"].to_numpy()
    won = tendered[award > 0]
    same = (
        offers.index.equals(tendered.index)
        and np.array_equal(offers.bids.capacity, tendered["capacity_mws"])
        and net["bus"].index[offers.bus[award > 0]].equals(pd.Index(won["bus"].astype(int)))
    )
    if not same:
        raise InputError("The net's offers are not those of this tender, or its contracts were added before.")
    added = {offer: _create_sgen(net, row, row["name"] or offer) for offer, row in won.iterrows()}
    if added:
        net[TABLE] = _unsold(net[TABLE], offers, award)
    return pd.Series(added, dtype=int, name="sgen").rename_axis("offer")


def _create_sgen(net: Net, contract: pd.Series, name: object) -> int:
    import pandapower as pp

    device, mws = Device(), contract["inertia_mws"]
    data = {"inertia_mws": mws, "damping_mw_per_hz": 0.0, "xds_pu": device.x_pu, "follows_bus": 1.0}
    described = {"sn_mva": mws / device.h_s, "name": f"contract {name}", "type": "converter"}
    return int(pp.create_sgen(net, contract["bus"], 0.0, **described, **data))


def _unsold(table: pd.DataFrame, offers: Offers, award: Floats) -> pd.DataFrame:
    """What is left on offer. A plant that is built is divisible from then on, and rules out its rivals."""
    table, sold = table.copy(), award > 0
    left = offers.bids.capacity - award
    table["capacity_mws"] = np.where(sold, left, table["capacity_mws"])
    table["price_per_mws"] += offers.bids.slope * award
    gone = sold & (left <= 0)
    block_bids = offers.bids.block_bids
    if block_bids:
        group, parent = block_bids.group, block_bids.parent
        gone |= ~sold & (group >= 0) & np.isin(group, group[sold])
        parent_built = (parent >= 0) & sold[parent]
        while (orphans := (parent >= 0) & ~parent_built & gone[parent] & ~gone).any():
            gone |= orphans
        for column in table.columns.intersection(["min_mws", "fixed_price"]):
            table.loc[sold, column] = np.nan
        if "parent" in table:
            table.loc[parent_built, "parent"] = None
    return table.assign(in_service=offers.in_service & ~gone)
