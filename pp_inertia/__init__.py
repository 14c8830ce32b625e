"""Buy virtual inertia for a pandapower net in a VCG auction.

The names in `__all__` are the supported interface. Each is imported when it is first used, since pandapower takes
seconds to import, and the market engine and `pp-inertia --help` do without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pp_inertia.errors import ClearingError, InertiaError, InertiaWarning, InputError, SolverError

__all__ = [
    "ClearingError",
    "H2Bound",
    "InertiaError",
    "InertiaWarning",
    "InputError",
    "PrimaryEffort",
    "Rocof",
    "SolverError",
    "create_event",
    "create_offer",
    "create_offers",
    "h2_norm_squared",
    "h2_worst_case",
    "inspect_net",
    "load_events",
    "load_grid",
    "load_offers",
    "load_units",
    "read_result",
    "reduce_network",
    "run_market",
    "save_grid",
    "save_tables",
    "set_unit_data",
    "simulate",
    "state_space",
    "three_region",
    "unit_data",
    "windy_case39",
]

_HOMES = {
    "adapter.events": ["create_event"],
    "adapter.offers": ["create_offer", "create_offers"],
    "adapter.unit_sheet": ["set_unit_data", "unit_data"],
    "examples": ["three_region", "windy_case39"],
    "files.export": ["save_tables"],
    "files.grid": ["load_grid", "save_grid"],
    "files.inputs": ["load_events", "load_offers", "load_units"],
    "inspection": ["inspect_net", "reduce_network"],
    "norms": ["h2_norm_squared", "h2_worst_case", "state_space"],
    "requirements": ["H2Bound", "PrimaryEffort", "Rocof"],
    "result": ["read_result"],
    "run": ["run_market"],
    "simulation": ["simulate"],
}

if TYPE_CHECKING:
    from pp_inertia.adapter.events import create_event
    from pp_inertia.adapter.offers import create_offer, create_offers
    from pp_inertia.adapter.unit_sheet import set_unit_data, unit_data
    from pp_inertia.examples import three_region, windy_case39
    from pp_inertia.files.export import save_tables
    from pp_inertia.files.grid import load_grid, save_grid
    from pp_inertia.files.inputs import load_events, load_offers, load_units
    from pp_inertia.inspection import inspect_net, reduce_network
    from pp_inertia.norms import h2_norm_squared, h2_worst_case, state_space
    from pp_inertia.requirements import H2Bound, PrimaryEffort, Rocof
    from pp_inertia.result import read_result
    from pp_inertia.run import run_market
    from pp_inertia.simulation import simulate
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(__all__)
