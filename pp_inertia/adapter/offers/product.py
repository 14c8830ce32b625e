"""What the rest of the package may ask of a product, whichever it is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.columns import bid_columns
from pp_inertia.adapter.tables.bus_keys import locate
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.equipment import Equipment
from pp_inertia.dynamics.measures import Measure
from pp_inertia.errors import InputError


class Product(ABC):
    """Something that a market buys. Its offers are the rows of one table, whose columns are named after its unit."""

    name: ClassVar[str]
    title: ClassVar[str]
    """As in a heading."""
    unit: ClassVar[str]
    """As in a column's name."""
    symbol: ClassVar[str]
    """As in a sentence."""
    terms: ClassVar[tuple[str, ...]] = ()
    """What an offer does, besides its bus. Offers that agree in all of them are one site. A blank is zero."""
    hourly: ClassVar[bool] = False
    """Whether it is an operating measure, which is chosen and paid by the hour. Any other product is a contract."""
    indivisible: ClassVar[bool] = False
    """Whether an offer of it is taken or left. It then has a capacity of one, and no column for that."""

    def __eq__(self, other: object) -> bool:
        """By kind, since a worker process gets copies."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    @abstractmethod
    def equipment(self, full: FullModel, points: Ints, terms: Floats, device: Device) -> Equipment:
        """What it adds to the full model at these points. `terms` has a row for each."""

    def mw_per_unit(self, mw_per_mws: float) -> float:
        """The power that one unit gives in an event in which a MW·s gives this much."""
        return 1.0

    def most_mw_per_unit(self, terms: Floats, device: Device) -> Floats:
        """By offer, the limit on the power of one unit."""
        return np.full(len(terms), np.inf)

    def term_values(self, columns: Mapping[str, Any]) -> list[Floats]:
        """From the typed columns, in the order of `terms`."""
        return [columns.get(term, np.zeros(len(columns["name"]))) for term in self.terms]

    def term_columns(self, terms: Floats) -> dict[str, Any]:
        """The terms as a result lists them."""
        return dict(zip(self.terms, terms.T, strict=False))

    def locate(self, net: Net, table: Table, active: Bools, notes: list[str]) -> Ints:
        """Return the position in net.bus of each offer's bus."""
        return locate(net, table, active, notes)

    def check_terms(self, table: Table, f_hz: float) -> None:  # noqa: B027
        """Record the rows in service that cannot be simulated on a net of this rated frequency."""

    def direction(self, terms: Floats, f_hz: float) -> Floats:
        """By offer: 1 if it only feeds power in, −1 if it only draws it, and 0 if it does both."""
        return np.zeros(len(terms))

    def lasts(self, terms: Floats) -> Bools:
        """By offer, whether what it gives never ends by the clock."""
        return np.ones(len(terms), bool)

    def contract(self, award: float, terms: Sequence[float], device: Device) -> dict[str, Any]:
        """The columns of an sgen that stands for an award."""
        raise InputError(f"No unit can stand for an award of {self.name}.")

    def wanted(self, measure: Measure, loss_mw: float, terms: Floats, f_hz: float) -> str | None:
        """In words, the kind of it that could help this measure, if none of these offers is of that kind."""
        return None

    def columns(self, table: Table) -> dict[str, Any]:
        """The typed columns of its table, bus aside."""
        return bid_columns(table, dict.fromkeys([self.capacity, self.price, *self.terms]))

    def checked_columns(self, f_hz: float, table: Table) -> dict[str, Any]:
        """For rows that are to be added."""
        columns = self.columns(table)
        self.check_terms(table, f_hz)
        return columns

    @property
    def label(self) -> str:
        """Before its index, this names an offer that has no owner and no name."""
        return self.name

    @property
    def table(self) -> str:
        return f"{self.name}_offer"

    @property
    def result_table(self) -> str:
        return f"res_{self.table}"

    @property
    def capacity(self) -> str:
        return f"capacity_{self.unit}"

    @property
    def price(self) -> str:
        return f"price_per_{self.unit}"

    @property
    def bid(self) -> str:
        """The column of its bids in a result, where `price` is what one more unit is worth."""
        return f"bid_per_{self.unit}"

    @property
    def award_unit(self) -> str:
        """That of its capacity and its award, as in a heading."""
        return self.symbol

    @property
    def priced_unit(self) -> str:
        """What a price is for, as in a sentence."""
        return self.symbol

    @property
    def price_to_win(self) -> str:
        """The column with the price below which a losing offer would have won something."""
        return self.price.replace("price", "price_to_win")

    @property
    def total(self) -> str:
        """The column of its awards in tables that have all products."""
        return f"{self.name}_{self.unit}"

    @property
    def award(self) -> str:
        """The column of its awards in its own table."""
        return self.total

    def allocation(self, name: str) -> str:
        """The column of its awards under a row of the summary."""
        return self.award if name == "market" else f"{name}_{self.unit}"
