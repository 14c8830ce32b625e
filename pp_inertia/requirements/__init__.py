"""What the operator asks of the grid: one module for each kind."""

import json

from pp_inertia.adapter.offers.product import Product
from pp_inertia.errors import InputError
from pp_inertia.requirements.base import Requirement
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.requirements.h2_bound import H2Bound
from pp_inertia.requirements.inertia_floor import InertiaFloor
from pp_inertia.requirements.primary_effort import PrimaryEffort
from pp_inertia.requirements.rocof import Rocof

KINDS: dict[str, type[Requirement]] = {
    kind.__name__: kind for kind in (PrimaryEffort, Rocof, GridCode, InertiaFloor, H2Bound)
}


def check_requirement(requirement: object) -> Requirement:
    if not isinstance(requirement, Requirement):
        *others, last = KINDS
        raise InputError(f"The requirement must be a {', '.join(others)} or {last}, not {requirement!r}.")
    return requirement


def all_products() -> list[Product]:
    """Those that any kind buys."""
    return list(dict.fromkeys(product for kind in KINDS.values() for product in kind.products))


def from_json(text: str) -> Requirement:
    stored = json.loads(text)
    return KINDS[stored.pop("kind")].from_stored(stored)
