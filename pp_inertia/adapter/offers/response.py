"""The table net.response_offer: fast frequency response, and the converters that it shares with inertia."""

from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers import inertia as offers
from pp_inertia.adapter.offers.inertia import Offers, Response, bid_columns, check_spellings, owner_labels, read_offers
from pp_inertia.adapter.tables.bus_keys import locate
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.rows import append, new_rows
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.errors import Faults
from pp_inertia.market.bids import Bids, BlockBids

TABLE = "response_offer"
COLUMNS = ("name", "owner", "bus", "capacity_mw", "price_per_mw", "delay_s", "ramp_s", "in_service")
TIME_DIGITS = 10
"""Significant digits of a delay or ramp. Sites are named with as many, so more would give two sites one name."""


def create_response_offer(
    net: Net,
    bus: int,
    capacity_mw: float,
    price_per_mw: float,
    delay_s: float = 0.0,
    ramp_s: float = 1.0,
    owner: str | None = None,
    *,
    name: str | None = None,
    converter: str | None = None,
    headroom_mw: float | None = None,
    in_service: bool = True,
    index: int | None = None,
) -> int:
    """Add an offer of fast frequency response to net.response_offer, and return its index. A `GridCode` buys it.

    `delay_s` after a loss of generation, its power rises to the award over `ramp_s`. An owner is paid as one bidder
    across both products. Its offers with the same `converter` share that converter's `headroom_mw`, of which μ MW·s
    take 2·μ·RoCoF limit / f0.
    """
    given = dict(zip(COLUMNS, (name, owner, bus, capacity_mw, price_per_mw, delay_s, ramp_s, in_service), strict=True))
    given |= {
        key: value for key, value in (("converter", converter), ("headroom_mw", headroom_mw)) if value is not None
    }
    append(net, TABLE, rows := new_rows(net, TABLE, 1, given, None if index is None else [index]), response_columns)
    return int(rows.index[0])


def response_columns(table: Table) -> dict[str, Any]:
    return bid_columns(table, dict.fromkeys(["capacity_mw", "price_per_mw", "delay_s", "ramp_s"]))


def read_both_products(net: Net, faults: Faults, notes: list[str]) -> Offers:
    inertia, tables = read_offers(net, faults, notes), [Table(net, name, faults) for name in (offers.TABLE, TABLE)]
    columns, table, first = response_columns(tables[1]), tables[1], len(inertia.index)
    table.refuse(table.frame.index.duplicated(), "the index occurs twice", "Give every row its own index")
    bus, active = locate(net, table, columns["in_service"], notes), np.append(inertia.in_service, columns["in_service"])
    index, name = pd.Index([*inertia.index, *table.frame.index], int), np.append(inertia.name, columns["name"])
    owner = np.append(tables[0].texts("owner"), columns["owner"])
    if not faults.found:
        both = pd.DataFrame(index=[*(f"{at} of {offers.TABLE}" for at in inertia.index), *table.frame.index])
        check_spellings(Table({"bus": net["bus"], TABLE: both}, TABLE, faults), owner, active)
    owners, code = np.unique(owner_labels(index, owner, name, first), return_inverse=True)
    blank = np.full(first, np.nan)

    def joined(inertial: Floats, column: str) -> Floats:
        return np.append(
            inertial,
            np.where(columns["in_service"], columns[column], np.nan_to_num(columns[column]) * column.endswith("_s")),
        )

    bids = Bids(
        joined(inertia.bids.capacity, "capacity_mw"),
        joined(inertia.bids.price, "price_per_mw"),
        np.pad(inertia.bids.slope, (0, len(table))),
        code,
        len(owners),
        block_bids=(block_bids := inertia.bids.block_bids)
        and BlockBids(
            *(
                np.pad(values, (0, len(table)), constant_values=-(values.dtype.kind == "i"))
                for values in vars(block_bids).values()
            )
        ),
    )
    delay_s = _rounded(joined(blank, "delay_s"))
    ramp_s = _rounded(joined(blank, "ramp_s"))
    response = Response(delay_s, ramp_s, *_converters(tables, code, active))
    true_price = np.append(inertia.true_price, np.full(len(table), np.nan))
    return Offers(index, name, owners, np.append(inertia.bus, bus), bids, true_price, active, response)


def _rounded(seconds: Floats) -> Floats:
    """So that times which differ only by rounding, as 0.7 and 7 · 0.1 do, are equal."""
    return np.array([float(f"{time:.{TIME_DIGITS}g}") for time in seconds.tolist()])


def _converters(tables: list[Table], owner: Ints, active: Bools) -> tuple[Ints, Floats]:
    """Each row's converter, and each converter's headroom. A headroom with no converter's name is the row's own."""
    name, room = (
        np.concatenate([t.texts("converter") for t in tables]),
        np.concatenate([t.numbers("headroom_mw") for t in tables]),
    )
    alone = active & pd.isna(name) & ~np.isnan(room)
    converter = pd.factorize(np.where(active, name, None))[0]  # type: ignore[call-overload]
    converter[alone] = converter.max(initial=-1) + 1 + np.arange(alone.sum())
    groups = pd.DataFrame({"owner": owner, "room": room}).groupby(converter)
    problems = {
        ("the converter has offers of several owners", "Give them one owner, or name each converter apart"): groups[
            "owner"
        ].transform("nunique")
        > 1,
        ("the converter has no headroom_mw, or several", "Enter one value, in any of its rows"): groups[
            "room"
        ].transform("nunique")
        != 1,
    }
    for words, wrong in problems.items():
        for table, rows in zip(
            tables, np.split(wrong.to_numpy(bool) & (converter >= 0), [len(tables[0])]), strict=True
        ):
            table.refuse(rows, *words)
    return converter, groups["room"].max().loc[0:].to_numpy(float)
