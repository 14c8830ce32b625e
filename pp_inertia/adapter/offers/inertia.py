"""Virtual inertia as a product, and its table net.inertia_offer."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.block_bids import BLOCK_AMOUNTS, block_labels
from pp_inertia.adapter.offers.columns import bid_columns
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.technologies import CONDENSER, CONVERTER, one_mws, technology_of
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.rows import append, new_rows
from pp_inertia.adapter.units.contracts import DEVICE_COLUMNS
from pp_inertia.common.arrays import Floats, Ints, Labels, ratio
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.equipment import Equipment, Scaled
from pp_inertia.dynamics.measures import Measure
from pp_inertia.errors import listing

BUILD_AMOUNTS = ("x_pu", "sn_mva")


class Inertia(Product):
    name = "inertia"
    title = "Virtual inertia"
    unit = "mws"
    symbol = "MW·s"
    terms = ("condenser", "x_pu", "h_s")

    def equipment(self, full: FullModel, points: Ints, terms: Floats, device: Device) -> Equipment:
        return Scaled(
            [one_mws(point, device, *own) for point, own in zip(points.tolist(), terms.tolist(), strict=True)]
        )

    def most_mw_per_unit(self, terms: Floats, device: Device) -> Floats:
        condenser, _, h_s = terms.T
        return np.where(condenser, np.inf, (device.p_max_pu or np.inf) / np.where(h_s > 0, h_s, device.h_s))

    def term_values(self, columns: Mapping[str, Any]) -> list[Floats]:
        """The rating is that of the whole capacity."""
        blank = np.zeros(len(columns["name"]))
        condenser = _technologies(columns["technology"]) == CONDENSER if "technology" in columns else blank
        h_s = ratio(np.nan_to_num(columns[self.capacity]), np.nan_to_num(columns.get("sn_mva", blank)), 0.0)
        return [condenser, columns.get("x_pu", blank), h_s]

    def term_columns(self, terms: Floats) -> dict[str, Any]:
        """Each only if an offer departs from the device in it."""
        condenser, *others = terms.T
        columns = {"technology": np.where(condenser, CONDENSER, CONVERTER).astype(object)} if condenser.any() else {}
        given = zip(self.terms[1:], others, strict=True)
        return columns | {term: np.where(values > 0, values, np.nan) for term, values in given if values.any()}

    def check_terms(self, table: Table, f_hz: float) -> None:
        active = table.quiet().flags("in_service", absent=True)
        for column in BUILD_AMOUNTS:
            values = table.numbers(column)
            wrong = active & ((values <= 0) | np.isinf(values))
            table.refuse(wrong, f"{column} is not above zero, or infinite", "Enter it, or none for the Device's")
        if "technology" not in table.frame:
            return
        texts = table.texts("technology")
        technology = _technologies(texts)
        unknown = active & pd.isna(technology)
        cause = f"the technology {listing(map(repr, dict.fromkeys(texts[unknown])))} is not known"
        table.refuse(unknown, cause, f'Enter "{CONVERTER}" or "{CONDENSER}"')
        limited = pd.notna(table.texts("converter")) | pd.notna(table.texts("headroom_mw"))
        table.refuse(
            active & limited & (technology == CONDENSER),
            "a condenser has no converter, and no limit on its power",
            "Leave converter and headroom_mw blank, or change the technology",
        )

    def contract(self, award: float, terms: Sequence[float], device: Device) -> dict[str, Any]:
        condenser, x_pu, h_s = terms
        columns = {
            "type": CONDENSER if condenser else CONVERTER,
            "sn_mva": award / (h_s or device.h_s),
            "inertia_mws": award,
            "damping_mw_per_hz": 0.0,
            "xds_pu": x_pu or device.x_pu,
            "follows_bus": 1.0,
        }
        own = {
            name: getattr(device, name) for name in DEVICE_COLUMNS if getattr(device, name) != getattr(Device(), name)
        }
        return columns if condenser else columns | own

    def wanted(self, measure: Measure, loss_mw: float, terms: Floats, f_hz: float) -> str | None:
        return None if measure.lasting or len(terms) else "inertia"

    def mw_per_unit(self, mw_per_mws: float) -> float:
        return mw_per_mws

    def columns(self, table: Table) -> dict[str, Any]:
        """It has slopes, true prices, block bids and technologies too."""
        amounts = {self.capacity: None, self.price: None, "price_slope_per_mws2": 0.0, "true_price_per_mws": np.nan}
        amounts |= {column: np.nan for column in BLOCK_AMOUNTS if column in table.frame}
        columns = bid_columns(table, amounts) | block_labels(table)
        columns |= {column: table.quiet().numbers(column) for column in BUILD_AMOUNTS if column in table.frame}
        if "technology" in table.frame:
            columns["technology"] = table.texts("technology")
        return columns

    @property
    def label(self) -> str:
        return "offer"


def _technologies(texts: Labels) -> Labels:
    return np.array([technology_of(text) for text in texts], dtype=object)


INERTIA = Inertia()
TABLE = INERTIA.table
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
    technology: str | None = None,
    x_pu: float | None = None,
    sn_mva: float | None = None,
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
    technology : {"converter", "condenser"}, optional
        What the full model builds the award as. A converter, the default, is the run's `Device`. A condenser is a
        machine without a turbine: all its inertia acts at once, with no limit on its power.
    x_pu : float, optional
        Its reactance up to the bus, in pu on its rating; a condenser's transient one. The default is the device's.
    sn_mva : float, optional
        Its rating at the whole capacity, in MVA. The default follows from the device's inertia constant.

    Returns
    -------
    int
        The row's index.

    Raises
    ------
    InputError
        The bus does not exist, the index is taken, a number is negative or not finite, or terms contradict each other.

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
        technology=technology,
        x_pu=x_pu,
        sn_mva=sn_mva,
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
    technology: str | Sequence[str | None] | None = None,
    x_pu: ArrayLike | None = None,
    sn_mva: ArrayLike | None = None,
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
    min_mws, fixed_price, exclusive_group, parent, converter, headroom_mw, technology, x_pu, sn_mva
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
        "technology": technology,
        "x_pu": x_pu,
        "sn_mva": sn_mva,
    }
    given: dict[str, object] = dict(zip(COLUMNS, values, strict=True))
    given |= {column: value for column, value in optional.items() if value is not None}
    rows = new_rows(net, TABLE, np.size(buses), given, index)
    append(net, TABLE, rows, partial(INERTIA.checked_columns, net["f_hz"]))
    return np.asarray(rows.index)
