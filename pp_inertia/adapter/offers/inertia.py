"""Virtual inertia as a product, and its table net.inertia_offer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.block_bids import BLOCK_AMOUNTS, block_labels
from pp_inertia.adapter.offers.columns import bid_columns
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.rows import append, new_rows
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics import blocks
from pp_inertia.dynamics.equipment import Equipment, Scaled


class Inertia(Product):
    name = "inertia"
    title = "Virtual inertia"
    unit = "mws"
    symbol = "MW·s"

    def equipment(self, full: FullModel, points: Ints, terms: Floats, device: blocks.Device) -> Equipment:
        return Scaled([blocks.Converter(point, 1.0, device) for point in points.tolist()])

    def mw_per_unit(self, mw_per_mws: float) -> float:
        return mw_per_mws

    def site_name(self, bus: object, terms: Sequence[float]) -> str:
        return f"mws at {bus}"

    def columns(self, table: Table) -> dict[str, Any]:
        """It has slopes, true prices and block bids too."""
        amounts = {self.capacity: None, self.price: None, "price_slope_per_mws2": 0.0, "true_price_per_mws": np.nan}
        amounts |= {column: np.nan for column in BLOCK_AMOUNTS if column in table.frame}
        return bid_columns(table, amounts) | block_labels(table)

    @property
    def label(self) -> str:
        return "offer"


INERTIA = Inertia()
TABLE = INERTIA.table
offer_columns = INERTIA.columns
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
    """Add one step of a bid for inertia. It asks price·μ + ½·slope·μ² for an award μ from 0 to its capacity.

    Parameters
    ----------
    net : pandapowerNet
        The net.
    bus : int
        The index of the bus.
    capacity_mws : float
        The most that can be awarded, in MW·s.
    price_per_mws : float
        The bid for the first MW·s.
    owner : str, optional
        Rows with the same owner are paid as one bidder. A row without one is its own owner.
    name : str, optional
        The offer's name.
    price_slope_per_mws2 : float
        How the bid per MW·s rises with each MW·s.
    true_price_per_mws : float, optional
        The true cost per MW·s. Only the centralised benchmark reads it.
    in_service : bool
        Whether the offer takes part.
    index : int, optional
        The row's index. The default is the next free one.
    min_mws : float, optional
        A whole plant gets nothing, or at least so many MW·s.
    fixed_price : float, optional
        What is due besides, if the offer wins anything.
    exclusive_group : str, optional
        At most one of an owner's offers in this group wins.
    parent : int or str, optional
        The index or name of an offer that must win for this one to.
    converter : str, optional
        An owner's offers with the same converter share its headroom, under a `GridCode`.
    headroom_mw : float, optional
        That headroom in MW, of which μ MW·s take 2·μ·RoCoF limit / f0.

    Returns
    -------
    int
        The row's index.

    Raises
    ------
    InputError
        The bus does not exist, the index is taken, or a number is negative or not finite.

    Notes
    -----
    It adds a row to ``net.inertia_offer``, and the column ``inertia_key`` to ``net.bus``.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> ppi.create_offer(net, bus=2, capacity_mws=2000, price_per_mws=0.01, owner="Oak")
    15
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
    """Add many steps of bids for inertia.

    Parameters
    ----------
    net : pandapowerNet
        The net.
    buses : array of int
        Each row's bus.
    capacity_mws, price_per_mws, owner, name, price_slope_per_mws2, true_price_per_mws, in_service
        As for `create_offer`. Each is one value for all rows, or one for each.
    min_mws, fixed_price, exclusive_group, parent, converter, headroom_mw
        The same.
    index : sequence of int, optional
        The rows' indices. The default is the next free ones.

    Returns
    -------
    array of int
        The rows' indices.

    Raises
    ------
    InputError
        As for `create_offer`, or an argument has another length than `buses`.

    Notes
    -----
    It adds rows to ``net.inertia_offer``, and the column ``inertia_key`` to ``net.bus``.
    """
    values = (name, owner, buses, capacity_mws, price_per_mws, price_slope_per_mws2, true_price_per_mws, in_service)
    optional: dict[str, object] = {
        "min_mws": min_mws,
        "fixed_price": fixed_price,
        "exclusive_group": exclusive_group,
        "parent": parent,
        "converter": converter,
        "headroom_mw": headroom_mw,
    }
    given: dict[str, object] = dict(zip(COLUMNS, values, strict=True))
    given |= {column: value for column, value in optional.items() if value is not None}
    rows = new_rows(net, TABLE, np.size(buses), given, index)
    append(net, TABLE, rows, INERTIA.columns)
    return np.asarray(rows.index)
