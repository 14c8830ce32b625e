"""What the rest of the package may ask of a product, whichever it is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.columns import bid_columns
from pp_inertia.adapter.tables.columns import Table
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.equipment import Equipment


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
    """The columns besides the bus that say what an offer does. Offers that agree in all of them are one site."""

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

    def site_name(self, bus: object, terms: Sequence[float]) -> str:
        """Its column in net.res_inertia_set."""
        values = [f"{name} {value:.10g}" for name, value in zip(self.terms, terms, strict=True)]
        return " ".join([f"{self.total} at {bus}", *values])

    def columns(self, table: Table) -> dict[str, Any]:
        """The typed columns of its table, bus aside."""
        return bid_columns(table, dict.fromkeys([self.capacity, self.price, *self.terms]))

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
