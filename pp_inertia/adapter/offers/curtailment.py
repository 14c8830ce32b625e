"""Curtailment as a product, and its table net.curtailment_offer. It lowers an infeed, and so the size of its trip."""

from collections.abc import Sequence

from pp_inertia.adapter.offers.operating import Obstacle, OperatingMeasure
from pp_inertia.adapter.offers.set_points import POWER_COLUMNS, SetPoint
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.rows import new_rows


class Curtailment(OperatingMeasure):
    name = "curtailment"
    title = "Curtailment"
    unit = "mwh"
    symbol = "MWh"
    tables = tuple(POWER_COLUMNS)

    def amounts(self) -> dict[str, float | None]:
        return dict.fromkeys([self.capacity, self.price])

    def infeed_mw(self, before_mw: float, amount: float, terms: Sequence[float]) -> float:
        return before_mw - amount

    def obstacle(self, unit: SetPoint, terms: Sequence[float]) -> Obstacle:
        if not unit.in_service:
            return Obstacle(0.0, "does not run", "Put it in service, or take the offer out of service")
        most_mw = max(unit.infeed_mw - unit.least_mw, 0.0)
        return Obstacle(
            most_mw,
            f"would go below its least output of {unit.least_mw:,.6g} MW, from {unit.infeed_mw:,.6g} MW",
            f"Offer a capacity_mw of at most {most_mw:,.6g} MW in all, or lower its min_p_mw",
        )

    @property
    def capacity(self) -> str:
        return "capacity_mw"

    @property
    def award_unit(self) -> str:
        return "MW"

    @property
    def award(self) -> str:
        return "p_mw"

    def allocation(self, name: str) -> str:
        return self.award if name == "market" else f"{name}_mw"


CURTAILMENT = Curtailment()


def create_curtailment_offer(
    net: Net,
    et: str,
    element: int,
    capacity_mw: float,
    price_per_mwh: float,
    owner: str | None = None,
    *,
    name: str | None = None,
    in_service: bool = True,
    index: int | None = None,
) -> int:
    """Add an offer to lower an infeed, which competes with the bids in a `GridCode` market.

    A curtailed unit loses less when it trips. The slack makes up the power, so its own trip grows.

    Parameters
    ----------
    net : pandapowerNet
        The net.
    et : str
        The unit's table: "gen", "sgen", "storage", "dcline" or "vsc"; or "load", "ward", "xward", "asymmetric_sgen"
        or "asymmetric_load" for an element that feeds in.
    element : int
        The unit's index in that table.
    capacity_mw : float
        The most by which its output may be lowered, in MW. For a dcline, that is of the power that it sends.
    price_per_mwh : float
        The bid for each MW and hour. It should include the cost of the power that replaces it.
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
        The unit does not exist, the index is taken, or a number is negative or not finite.

    Notes
    -----
    It adds a row to ``net.curtailment_offer``, and the column ``inertia_key`` to ``net.bus`` and to the unit's table.
    A run refuses the offer if it would take the unit below its ``min_p_mw``, or the slack above its ``max_p_mw``.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.windy_case39()
    >>> ppi.create_curtailment_offer(net, "gen", 8, capacity_mw=200, price_per_mwh=40, owner="Ash")
    0
    """
    columns: dict[str, object] = {"name": name, "owner": owner, "et": et, "element": element}
    columns |= {"capacity_mw": capacity_mw, "price_per_mwh": price_per_mwh, "in_service": in_service}
    rows = new_rows(net, CURTAILMENT.table, 1, columns, None if index is None else [index])
    CURTAILMENT.add(net, rows, CURTAILMENT.table)
    return int(rows.index[0])
