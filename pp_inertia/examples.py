"""The bundled grids."""

from copy import deepcopy
from functools import cache
from pathlib import Path

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.files.grids import load_grid
from pp_inertia.files.sheets.inputs import load_response_offers, load_units

# A wheel holds the folder inside the package; a checkout holds it beside the package.
_PACKAGE = Path(__file__).parent
GRIDS = _PACKAGE / "grids" if (_PACKAGE / "grids").is_dir() else _PACKAGE.parent / "grids"
_load = cache(load_grid)


def three_region() -> Net:
    """The paper's 12-bus grid with its 15 offers."""
    return deepcopy(_load(GRIDS / "three_region.json"))


def windy_case39(*, dynamic: bool = False) -> Net:
    """The New England 39-bus system with wind in place of four plants, and illustrative offers from batteries.

    `dynamic` adds what a `GridCode` market uses: illustrative governors, and offers of fast response.
    """
    net = deepcopy(_load(GRIDS / "windy_case39.json"))
    if dynamic:
        load_units(net, GRIDS / "windy_case39_units.csv")
        load_response_offers(net, GRIDS / "windy_case39_response.csv")
    return net
