"""Fast frequency response as a product, and its table net.response_offer."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.columns import bid_columns
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.tables.columns import Net, Table, check_base_value
from pp_inertia.adapter.tables.rows import append, new_rows
from pp_inertia.adapter.units.contracts import RESPONSE_MW
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.equipment import Equipment
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.reserve import Reserve, ResponseTerms

OPTIONAL_TERMS = ("trigger_hz", "full_hz", "duration_s")
TRIGGER_RANGE = 0.1
"""Of rated frequency. A trigger beyond it is meant for another grid, or is a deviation."""


class Response(Product):
    name = "response"
    title = "Fast response"
    unit = "mw"
    symbol = "MW"
    terms = ResponseTerms._fields

    def equipment(self, full: FullModel, points: Ints, terms: Floats, device: Device) -> Equipment:
        return Reserve(points, [ResponseTerms(*row) for row in terms.tolist()])

    def most_mw_per_unit(self, terms: Floats, device: Device) -> Floats:
        return np.ones(len(terms))

    def columns(self, table: Table) -> dict[str, Any]:
        amounts: dict[str, float | None] = dict.fromkeys([self.capacity, self.price, "delay_s", "ramp_s"])
        return bid_columns(table, amounts | {term: np.nan for term in OPTIONAL_TERMS if term in table.frame})

    def term_columns(self, terms: Floats) -> dict[str, Any]:
        """An optional one only if an offer has it."""
        columns = super().term_columns(terms)
        for term in OPTIONAL_TERMS:
            if (values := columns.pop(term)).any():
                columns[term] = np.where(values > 0, values, np.nan)
        return columns

    def check_terms(self, table: Table, f_hz: float) -> None:
        check_base_value("f_hz", f_hz)
        quiet = table.quiet()
        active = quiet.flags("in_service", absent=True)
        trigger_hz, full_hz, duration_s = (np.where(active, quiet.numbers(term), np.nan) for term in OPTIONAL_TERMS)
        for term, hz in (("trigger_hz", trigger_hz), ("full_hz", full_hz)):
            cause = f"{term} is not a frequency near the net's rated {f_hz:g} Hz"
            remedy = f"Enter one such as {f_hz - 0.3:g}, or correct the net's f_hz (--f-hz)"
            table.refuse(np.abs(hz - f_hz) > TRIGGER_RANGE * f_hz, cause, remedy)
        table.refuse(
            trigger_hz == f_hz,
            "trigger_hz is rated frequency itself, which says neither upward nor downward",
            f"Enter the edge of the dead band, such as {f_hz - 0.01:g} or {f_hz + 0.01:g}",
        )
        table.refuse(
            (trigger_hz != f_hz) & ((full_hz - trigger_hz) * (trigger_hz - f_hz) <= 0),
            "full_hz lies within the dead band that trigger_hz ends, or on its other side",
            "Enter a full_hz further from rated frequency than trigger_hz, or none for a full response at the trigger",
        )
        table.refuse(np.isnan(trigger_hz) & ~np.isnan(full_hz), "full_hz has no trigger_hz", "Enter both, or neither")
        table.refuse(duration_s == 0, "duration_s is 0", "Enter how long it holds, or none for a response that lasts")

    def direction(self, terms: Floats, f_hz: float) -> Floats:
        return np.array([ResponseTerms(*row).direction(f_hz) for row in terms.tolist()])

    def lasts(self, terms: Floats) -> Bools:
        return np.asarray(terms[:, self.terms.index("duration_s")] == 0)

    def contract(self, award: float, terms: Sequence[float], device: Device) -> dict[str, Any]:
        given = {
            term: value for term, value in zip(self.terms, terms, strict=True) if value or term not in OPTIONAL_TERMS
        }
        return {"type": "converter", RESPONSE_MW: award, **given}

    def wanted(self, measure: Measure, loss_mw: float, terms: Floats, f_hz: float) -> str | None:
        suitable = self.direction(terms, f_hz) * loss_mw > 0
        if measure.lasting:
            suitable &= self.lasts(terms)
        if measure.early or suitable.any():
            return None
        kind = "upward response" if loss_mw > 0 else f"downward response, with a trigger_hz above {f_hz:g} Hz"
        return f"lasting {kind} (no duration_s)" if measure.lasting else kind

    @property
    def award(self) -> str:
        return "p_mw"


RESPONSE = Response()
TABLE = RESPONSE.table
COLUMNS = ("name", "owner", "bus", "capacity_mw", "price_per_mw", "delay_s", "ramp_s", "in_service")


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
    trigger_hz: float | None = None,
    full_hz: float | None = None,
    duration_s: float | None = None,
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
        The time from the trigger until the power starts to rise, in s.
    ramp_s : float
        The time over which it rises to the award, in s.
    owner : str, optional
        An owner is paid as one bidder across all products. A row without one is its own owner.
    name : str, optional
        The offer's name.
    trigger_hz : float, optional
        The frequency of its own bus that starts it. One above rated frequency makes it draw power. Without one, any
        loss of generation in its island starts it.
    full_hz : float, optional
        Makes it proportional: from nothing at `trigger_hz` to the award here, and no faster than `ramp_s` allows.
    duration_s : float, optional
        For how long it holds after the ramp, in s. Then it gives nothing. By default it lasts.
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
        The bus does not exist, the index is taken, a number is negative or not finite, or terms contradict each other.

    Notes
    -----
    It adds a row to ``net.response_offer``, and the column ``inertia_key`` to ``net.bus``.
    """
    values = (name, owner, bus, capacity_mw, price_per_mw, delay_s, ramp_s, in_service)
    optional: dict[str, object] = dict(zip(OPTIONAL_TERMS, (trigger_hz, full_hz, duration_s), strict=True))
    optional |= {"converter": converter, "headroom_mw": headroom_mw}
    given: dict[str, object] = dict(zip(COLUMNS, values, strict=True))
    given |= {column: value for column, value in optional.items() if value is not None}
    rows = new_rows(net, TABLE, 1, given, None if index is None else [index])
    append(net, TABLE, rows, partial(RESPONSE.checked_columns, net["f_hz"]))
    return int(rows.index[0])
