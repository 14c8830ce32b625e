"""Fast frequency response as a product, and its table net.response_offer."""

from collections.abc import Sequence

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.rows import append, new_rows
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.equipment import Equipment, Ramps


class Response(Product):
    name = "response"
    title = "Fast response"
    unit = "mw"
    symbol = "MW"
    terms = ("delay_s", "ramp_s")

    def equipment(self, full: FullModel, points: Ints, terms: Floats, device: Device) -> Equipment:
        delay_s, ramp_s = terms.T
        return Ramps(points, delay_s, ramp_s)

    def site_name(self, bus: object, terms: Sequence[float]) -> str:
        delay_s, ramp_s = terms
        return f"mw at {bus} after {delay_s:.10g} over {ramp_s:.10g}"

    @property
    def award(self) -> str:
        return "p_mw"


RESPONSE = Response()
TABLE = RESPONSE.table
COLUMNS = ("name", "owner", "bus", "capacity_mw", "price_per_mw", "delay_s", "ramp_s", "in_service")
response_columns = RESPONSE.columns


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
    """Add an offer of fast frequency response, which a `GridCode` market buys.

    Parameters
    ----------
    net : pandapowerNet
        The net.
    bus : int
        The index of the bus where the power is fed in.
    capacity_mw : float
        The most that can be awarded, in MW.
    price_per_mw : float
        The bid for each MW.
    delay_s : float
        The time from a loss of generation until the power starts to rise, in s.
    ramp_s : float
        The time over which it rises to the award, in s.
    owner : str, optional
        An owner is paid as one bidder across all products. A row without one is its own owner.
    name : str, optional
        The offer's name.
    converter : str, optional
        An owner's offers with the same converter share its headroom.
    headroom_mw : float, optional
        That headroom in MW, of which μ MW·s of inertia take 2·μ·RoCoF limit / f0.
    in_service : bool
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
        The bus does not exist, the index is taken, or a number is negative or not finite.

    Notes
    -----
    It adds a row to ``net.response_offer``, and the column ``inertia_key`` to ``net.bus``.
    """
    values = (name, owner, bus, capacity_mw, price_per_mw, delay_s, ramp_s, in_service)
    optional = {"converter": converter, "headroom_mw": headroom_mw}
    given = dict(zip(COLUMNS, values, strict=True))
    given |= {column: value for column, value in optional.items() if value is not None}
    rows = new_rows(net, TABLE, 1, given, None if index is None else [index])
    append(net, TABLE, rows, RESPONSE.columns)
    return int(rows.index[0])
