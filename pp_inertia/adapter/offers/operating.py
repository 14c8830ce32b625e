"""What the operating measures have in common: each changes the set point of one unit, for as long as it is paid."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.full_model import FullModel
from pp_inertia.adapter.offers.columns import bid_columns
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.offers.set_points import POWER_COLUMNS, SetPoint
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.rows import append
from pp_inertia.adapter.units.references import buses_of_units, refuse_moved_units
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.equipment import Equipment, Scaled
from pp_inertia.errors import Faults

TABLES = np.array(list(POWER_COLUMNS), object)
"""Among an offer's terms, `et` is a position in these."""


class Obstacle(NamedTuple):
    """Why no more than `most` of a measure can be carried out."""

    most: float
    cause: str
    remedy: str


class OperatingMeasure(Product):
    """Its first two terms name the unit."""

    hourly = True
    terms: ClassVar[tuple[str, ...]] = ("et", "element")
    tables: ClassVar[tuple[str, ...]]
    """Those whose elements it can act on."""

    @abstractmethod
    def infeed_mw(self, before_mw: float, amount: float, terms: Sequence[float]) -> float:
        """Return what the unit feeds in with so much of the measure. It is zero before, if the unit is off."""

    @abstractmethod
    def obstacle(self, unit: SetPoint, terms: Sequence[float]) -> Obstacle:
        """Return what limits the measure at the unit itself."""

    @abstractmethod
    def amounts(self) -> dict[str, float | None]:
        """Return its numeric columns, each with its value where it is blank, or None if it must be given."""

    def equipment(self, full: FullModel, points: Ints, terms: Floats, device: Device) -> Equipment:
        return Scaled([])

    def columns(self, table: Table) -> dict[str, Any]:
        columns = bid_columns(table, self.amounts()) | {"et": table.texts("et"), "element": table.numbers("element")}
        active: Bools = table.quiet().flags("in_service", absent=True)
        table.refuse(
            active & (columns["et"] == "ext_grid"),
            "an ext_grid is a slack, whose output follows from the power flow",
            "Offer another unit",
        )
        unsuitable = active & ~np.isin(columns["et"], [*self.tables, "ext_grid"])
        table.refuse(unsuitable, f"et names no table that {self.name} applies to", f"Use {', '.join(self.tables)}")
        return columns

    def locate(self, net: Net, table: Table, active: Bools, notes: list[str]) -> Ints:
        bus = super().locate(net, table, active, notes)
        refuse_moved_units(net, table, bus, active, "offer")
        return bus

    def term_values(self, columns: Mapping[str, Any]) -> list[Floats]:
        return super().term_values({**columns, "et": pd.Index(TABLES).get_indexer(columns["et"]).astype(float)})

    def term_columns(self, terms: Floats) -> dict[str, Any]:
        et, element = terms[:, :2].astype(int).T
        return {"et": np.append(TABLES, np.array([None]))[et], "element": element}

    def add(self, net: Net, rows: pd.DataFrame, source: str, *, replace: bool = False) -> None:
        """Add offers at the buses of their units. Faults call the rows by `source`."""
        faults = Faults()
        table = Table.of_rows(net, rows, source, faults)
        self.columns(table)
        faults.check()
        bus = buses_of_units(net, table, np.ones(len(rows), bool), np.full(len(rows), np.nan))
        faults.check()
        append(net, self.table, rows.assign(bus=bus), self._stored_columns, replace=replace)

    def _stored_columns(self, table: Table) -> dict[str, Any]:
        columns = self.columns(table)
        return columns | {"element": columns["element"].astype(int)}
