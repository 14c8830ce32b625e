"""What the rest of the package may ask of a requirement, whichever kind it is."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from dataclasses import fields, replace
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.redispatch_limits import check_measures
from pp_inertia.adapter.study import DynamicStudies, Study, read_study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import SwitchedOn
from pp_inertia.common.arrays import Floats
from pp_inertia.common.checks import positive
from pp_inertia.constraints.base import ConstraintSet
from pp_inertia.constraints.concave import ConcaveConstraints
from pp_inertia.constraints.criteria import Criteria
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import InputError


class Words(NamedTuple):
    """Labels for the worst case, for any value of the quantity, and for the limit."""

    worst: str = "worst case"
    value: str = "Worst case"
    limit: str = "Limit on the worst case"
    unit: str = ""
    proof: str = ""
    """What a result proves, where a reader might expect more."""

    def label(self, text: str) -> str:
        return text[0].upper() + text[1:] + (f" ({self.unit})" if self.unit else "")


class Requirement(ABC):
    """Each kind is a frozen dataclass of its arguments, which checks them and prints as plain words."""

    simulated: ClassVar[bool] = False
    """Whether a market runs the events in the dynamic model."""
    default_model: ClassVar[str] = "bus"
    default_linearise: ClassVar[str] = "flat"
    words: ClassVar[Words] = Words()
    products: ClassVar[tuple[Product, ...]] = (INERTIA,)
    """What it buys. Inertia comes first."""
    buy_stability: bool = True
    """Whether to buy the cure of an event after which a simulated grid fails."""

    @property
    @abstractmethod
    def limit(self) -> float | None:
        """The guaranteed worst case, or None for a trade-off."""

    @property
    def weight(self) -> float | None:
        return None

    @property
    def names_buses(self) -> bool:
        """Whether it would mean something else after the buses were renumbered."""
        return False

    @property
    def grid_code(self) -> Any:
        """The GridCode against which its result is checked, or None."""
        return None

    @abstractmethod
    def with_limit(self, limit: float) -> Requirement: ...

    def unbounded(self) -> Requirement:
        """A guarantee of this kind that can be formulated on any grid, with worst cases in the units of its limit."""
        return self.with_limit(1e100)

    def study(self, net: Net, options: ModelOptions, switched_on: SwitchedOn = None) -> Study:
        """Read what it needs of a net. With `switched_on`, the study is what periods of that net have in common."""
        if not self.simulated:
            return read_study(net, options, switched_on)
        studies = self.dynamic_studies(net, options, switched_on)
        if switched_on is not None:
            return studies.template()
        study = studies.as_it_stands()
        return replace(study, notes=study.notes + check_measures([study])) if studies.measures else study

    def dynamic_studies(self, net: Net, options: ModelOptions, switched_on: SwitchedOn = None) -> DynamicStudies:
        """Read a net for a requirement that is `simulated`."""
        return DynamicStudies(net, options, self.products, switched_on=switched_on)

    @abstractmethod
    def criteria(self, study: Study) -> Criteria:
        """What it asks of the swing model."""

    def constraints(self, study: Study, shortfall_price: float) -> ConstraintSet:
        """What a clearing must meet at this operating point."""
        return ConcaveConstraints(study, self.criteria(study), self.limit, self.weight, shortfall_price)

    def summary_columns(self, study: Study, awards: list[Floats]) -> dict[str, list[float]]:
        """What it adds to the summary, for each of these allocations."""
        return {}

    def to_json(self: Any) -> str:
        """Keywords at their defaults are left out, so that a new one changes no stored text."""
        chosen = [
            field for field in fields(self) if not field.kw_only or getattr(self, field.name) is not field.default
        ]
        values = {field.name: getattr(self, field.name) for field in chosen}
        given = {name: value for name, value in values.items() if value is not None}
        return json.dumps({"kind": type(self).__name__} | given, default=_plain)

    @classmethod
    def from_stored(cls, arguments: dict[str, Any]) -> Requirement:
        return cls(**arguments)


def _plain(value: pd.DataFrame | Floats | Device) -> object:
    if isinstance(value, Device):
        return {name: number for name, number in vars(value).items() if number is not None}
    if isinstance(value, pd.DataFrame):
        return {"columns": value.columns.tolist(), "data": value.to_numpy().tolist()}
    return value.tolist()


class Weighable(Requirement):
    """The paper's two forms: a guarantee at `limit`, or a trade-off with `weight`."""

    def with_limit(self: Any, limit: float) -> Requirement:
        changed: Requirement = replace(self, limit=limit, weight=None)
        return changed

    def _check_aim(self) -> None:
        if (self.limit is None) == (self.weight is None):
            raise InputError("Give either limit, for a guarantee, or weight, for a trade-off against cost.")
        for name in ("pi_tot", "limit", "weight"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, positive(name, value))

    def _aim(self) -> str:
        return f"traded against cost with weight {self.weight:g}" if self.limit is None else f"at most {self.limit:g}"
