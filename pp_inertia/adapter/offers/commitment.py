"""Commitment as a product, and its table net.commitment_offer. It starts a machine that is off."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pp_inertia.adapter.offers.operating import Obstacle, OperatingMeasure
from pp_inertia.adapter.offers.set_points import SetPoint
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.rows import new_rows
from pp_inertia.common.arrays import Floats

TYPICAL_MWS = 2000.0
"""The inertia of a machine, where a search needs a scale for one."""


class Commitment(OperatingMeasure):
    name = "commitment"
    title = "Commitment"
    unit = "h"
    symbol = "h"
    terms = (*OperatingMeasure.terms, "p_mw")
    tables = ("gen", "sgen", "storage")
    indivisible = True

    def amounts(self) -> dict[str, float | None]:
        return {self.price: None, "p_mw": 0.0}

    def columns(self, table: Table) -> dict[str, Any]:
        columns = super().columns(table)
        active = columns["in_service"]
        twice = pd.MultiIndex.from_arrays([columns["et"], columns["element"], active]).duplicated(keep=False)
        table.refuse(active & twice, "these offers start the same machine", "Keep one of them")
        return columns

    def infeed_mw(self, before_mw: float, amount: float, terms: Sequence[float]) -> float:
        return terms[-1]

    def obstacle(self, unit: SetPoint, terms: Sequence[float]) -> Obstacle:
        """At 0 MW a machine is a condenser, to which its least output does not apply."""
        p_mw = terms[-1]
        if unit.in_service:
            return Obstacle(0.0, "already runs", "Take it out of service in the net, or take the offer out of service")
        possible = p_mw == 0 or unit.least_mw <= p_mw <= unit.most_mw * bool(unit.factor)
        return Obstacle(
            float(possible),
            f"cannot run at {p_mw:,.6g} MW",
            "Offer a p_mw from its min_p_mw to its max_p_mw, or 0 for a condenser",
        )

    def mw_per_unit(self, mw_per_mws: float) -> float:
        return TYPICAL_MWS * mw_per_mws

    def term_columns(self, terms: Floats) -> dict[str, Any]:
        return super().term_columns(terms) | {"p_mw": terms[:, -1]}

    @property
    def priced_unit(self) -> str:
        return "hour"

    @property
    def award(self) -> str:
        return "on"

    def allocation(self, name: str) -> str:
        return self.award if name == "market" else f"{name}_on"


COMMITMENT = Commitment()


def create_commitment_offer(
    net: Net,
    et: str,
    element: int,
    price_per_h: float,
    p_mw: float = 0.0,
    owner: str | None = None,
    *,
    name: str | None = None,
    in_service: bool = True,
    index: int | None = None,
) -> int:
    """Add an offer to start a machine that is off, which competes with the bids in a `GridCode` market.

    The machine runs with its own dynamic data, and the slack gives way to its power.

    Parameters
    ----------
    net : pandapowerNet
        The net.
    et : str
        The machine's table: "gen", "sgen" or "storage".
    element : int
        The machine's index in that table. It is out of service there.
    price_per_h : float
        The bid for each hour in which it runs.
    p_mw : float, default 0
        What it then feeds in, in MW. Under N-1, its trip at that output is one more event. At 0 MW it is a condenser.
    owner : str, optional
        An owner is paid as one bidder across all products. A row without one is its own owner.
    name : str, optional
        The offer's name.
    in_service : bool, default True
        Whether the offer takes part.
    index : int, optional
        The row's index. The default is the next free one.

    Returns
    -------
    int
        The row's index.

    Raises
    ------
    InputError
        The machine does not exist, the index is taken, or a number is negative or not finite.

    Notes
    -----
    It adds a row to ``net.commitment_offer``, and the column ``inertia_key`` to ``net.bus`` and to the machine's
    table. A run refuses the offer if the machine already runs.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.windy_case39()
    >>> net.gen.at[0, "in_service"] = False
    >>> ppi.create_commitment_offer(net, "gen", 0, price_per_h=2000, owner="Box")
    0
    """
    columns: dict[str, object] = {"name": name, "owner": owner, "et": et, "element": element}
    columns |= {"price_per_h": price_per_h, "p_mw": p_mw, "in_service": in_service}
    rows = new_rows(net, COMMITMENT.table, 1, columns, None if index is None else [index])
    COMMITMENT.add(net, rows, COMMITMENT.table)
    return int(rows.index[0])
