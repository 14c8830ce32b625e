"""The table net.inertia_offer: creating its rows, and reading them as bids."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pp_inertia.adapter.offers.block_bids import BLOCK_AMOUNTS, block_labels, read_block_bids
from pp_inertia.adapter.tables.bus_keys import locate
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.rows import append, new_rows
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
from pp_inertia.errors import Faults, listing
from pp_inertia.market.bids import Bids

TABLE = "inertia_offer"
COLUMNS = (
    "name",
    "owner",
    "bus",
    "capacity_mws",
    "price_per_mws",
    "price_slope_per_mws2",
    "true_price_per_mws",
    "in_service",
)


def create_offer(
    net: Net,
    bus: int,
    capacity_mws: float,
    price_per_mws: float,
    *,
    owner: str | None = None,
    name: str | None = None,
    price_slope_per_mws2: float = 0.0,
    true_price_per_mws: float | None = None,
    in_service: bool = True,
    index: int | None = None,
    min_mws: float | None = None,
    fixed_price: float | None = None,
    exclusive_group: str | None = None,
    parent: int | str | None = None,
    converter: str | None = None,
    headroom_mw: float | None = None,
) -> int:
    """Add one step of a bid to net.inertia_offer, and return its index.

    The row asks price·μ + ½·slope·μ² for an award 0 ≤ μ ≤ capacity, in MW·s. Rows with the same `owner` are paid
    as one bidder; a row without one is its own owner. Only the centralised benchmark reads `true_price_per_mws`.

    A whole plant gets nothing or at least `min_mws`, and then its `fixed_price` too. At most one offer of an owner's
    `exclusive_group` wins. An offer with a `parent`, by index or name, wins only if that one does.
    `converter` and `headroom_mw` are as for `create_response_offer`.
    """
    rows = create_offers(
        net,
        [bus],
        capacity_mws,
        price_per_mws,
        owner=owner,
        name=name,
        price_slope_per_mws2=price_slope_per_mws2,
        true_price_per_mws=true_price_per_mws,
        in_service=in_service,
        index=None if index is None else [index],
        min_mws=min_mws,
        fixed_price=fixed_price,
        exclusive_group=exclusive_group,
        parent=parent,
        converter=converter,
        headroom_mw=headroom_mw,
    )
    return int(rows[0])


def create_offers(
    net: Net,
    buses: ArrayLike,
    capacity_mws: ArrayLike,
    price_per_mws: ArrayLike,
    *,
    owner: str | Sequence[str | None] | None = None,
    name: str | Sequence[str | None] | None = None,
    price_slope_per_mws2: ArrayLike = 0.0,
    true_price_per_mws: ArrayLike | None = None,
    in_service: ArrayLike = True,
    index: Sequence[int] | None = None,
    min_mws: ArrayLike | None = None,
    fixed_price: ArrayLike | None = None,
    exclusive_group: str | Sequence[str | None] | None = None,
    parent: int | str | Sequence[int | str | None] | None = None,
    converter: str | Sequence[str | None] | None = None,
    headroom_mw: ArrayLike | None = None,
) -> Ints:
    """Like `create_offer` for many rows. Each argument is one value for all, or one for each of `buses`."""
    values = (name, owner, buses, capacity_mws, price_per_mws, price_slope_per_mws2, true_price_per_mws, in_service)
    optional: dict[str, object] = {
        "min_mws": min_mws,
        "fixed_price": fixed_price,
        "exclusive_group": exclusive_group,
        "parent": parent,
    }
    optional |= {"converter": converter, "headroom_mw": headroom_mw}
    given = dict(zip(COLUMNS, values, strict=True)) | {
        name: value for name, value in optional.items() if value is not None
    }
    rows = new_rows(net, TABLE, np.size(buses), given, index)
    append(net, TABLE, rows, offer_columns)
    return np.asarray(rows.index)


def offer_columns(table: Table) -> dict[str, Any]:
    """The typed columns of an offer table, bus aside. Faults count only in rows that are in service."""
    amounts = {"capacity_mws": None, "price_per_mws": None, "price_slope_per_mws2": 0.0, "true_price_per_mws": np.nan}
    return bid_columns(
        table, amounts | {column: np.nan for column in BLOCK_AMOUNTS if column in table.frame}
    ) | block_labels(table)


def bid_columns(table: Table, amounts: dict[str, float | None]) -> dict[str, Any]:
    """`amounts` gives each numeric column's value where it is blank, or None if it must be given."""
    active = table.flags("in_service", absent=True)
    columns: dict[str, Any] = {"name": table.texts("name"), "owner": table.texts("owner"), "in_service": active}
    columns |= {"converter": table.texts("converter")} if "converter" in table.frame else {}
    for column, blank in (amounts | ({"headroom_mw": np.nan} if "headroom_mw" in table.frame else {})).items():
        known = len(table.faults.found)
        values = columns[column] = table.numbers(column, np.nan if blank is None else blank)
        if blank is None and len(table.faults.found) == known:
            table.refuse(active & np.isnan(values), f"{column} is missing", "Enter it")
        table.refuse(
            active & ((values < 0) | np.isinf(values)),
            f"{column} is negative or infinite",
            "Enter a finite value of zero or more",
        )
    check_spellings(table, columns["owner"], active)
    return columns


def check_spellings(table: Table, owner: Labels, active: Bools) -> None:
    spellings: dict[str, list[str]] = {}
    for text in dict.fromkeys(owner[active]):
        if text is not None:
            plain = "".join(
                c for c in unicodedata.normalize("NFKC", text).casefold() if unicodedata.category(c)[0] not in "ZC"
            )
            spellings.setdefault(plain, []).append(text)
    for variants in spellings.values():
        if len(variants) > 1:
            table.refuse(
                active & np.isin(owner, variants),
                f"the owners {listing(map(repr, variants))} differ only in case or spacing, "
                "and would be paid as competitors",
                "Spell one owner one way, or give different owners clearly different names",
            )


@dataclass(frozen=True, eq=False)
class Response:
    """By row. A row of inertia has no delay and no ramp."""

    delay_s: Floats
    ramp_s: Floats
    converter: Ints
    """Position in `headroom_mw`, or −1."""
    headroom_mw: Floats


@dataclass(frozen=True, eq=False)
class Offers:
    """Every row of the table. A row out of service has no capacity."""

    index: pd.Index
    name: Labels
    owners: Labels
    """The label of each owner code, sorted."""
    bus: Ints
    """Position in net.bus."""
    bids: Bids
    true_price: Floats
    """NaN where none is given."""
    in_service: Bools
    response: Response | None = None
    """For a grid code, where the rows of net.response_offer follow those of inertia."""

    @property
    def inertial(self) -> Bools:
        return np.isnan(self.response.ramp_s) if self.response else np.ones(len(self.bids), dtype=bool)

    def truthful(self) -> Bids | None:
        """The bids at their true prices, or None if those are the bids."""
        price = np.where(np.isnan(self.true_price), self.bids.price, self.true_price)
        return None if np.array_equal(price, self.bids.price) else replace(self.bids, price=price)


def read_offers(net: Net, faults: Faults, notes: list[str]) -> Offers:
    table = Table(net, TABLE, faults)
    columns = offer_columns(table)
    table.refuse(table.frame.index.duplicated(), "the index occurs twice", "Give every row its own index")
    active = columns["in_service"]
    bus = locate(net, table, active, notes)
    owners, code = np.unique(owner_labels(table.frame.index, columns["owner"], columns["name"]), return_inverse=True)
    capacity, price, slope = (
        np.where(active, columns[c], 0.0) for c in ("capacity_mws", "price_per_mws", "price_slope_per_mws2")
    )
    true_price = np.where(active, columns["true_price_per_mws"], np.nan)
    return Offers(
        table.frame.index,
        columns["name"],
        owners,
        bus,
        Bids(capacity, price, slope, code, len(owners), block_bids=read_block_bids(table, columns, code)),
        true_price,
        active,
    )


def owner_labels(index: pd.Index, owner: Labels, name: Labels, inertial: int | None = None) -> Labels:
    """A row with no owner goes by its name if nothing else does, and otherwise by its index.

    Rows from `inertial` on are offers of response.
    """
    labels, alone = owner.copy(), np.flatnonzero(pd.isna(owner))
    used = Counter([*set(owner), *name[alone]])
    for row in alone:
        label = name[row]
        if label is None or used[label] > 1:
            label = f"{'offer' if inertial is None or row < inertial else 'response'} {index[row]}"
            while used[label]:
                label += "'"
        labels[row] = label
    return labels
