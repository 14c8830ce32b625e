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
    "audit_market",
    "cost_curve",
    "create_event",
    "create_offer",
    "create_offers",
    "h2_norm_squared",
    "h2_worst_case",
    "inspect_net",
    "load_events",
    "load_grid",
    "load_offers",
    "load_schedule",
    "load_units",
    "plot_awards",
    "plot_cost_curve",
    "plot_frequency",
    "plot_inertia",
    "plot_map",
    "plot_payments",
    "plot_schedule",
    "read_result",
    "reduce_network",
    "run_market",
    "run_schedule",
    "save_grid",
    "save_tables",
    "set_unit_data",
    "simulate",
    "state_space",
    "three_region",
    "timeseries_run",
    "unit_data",
    "windy_case39",
    "write_report",
]

_HOMES = {
    "adapter.events": ["create_event"],
    "adapter.offers": ["create_offer", "create_offers"],
    "adapter.unit_sheet": ["set_unit_data", "unit_data"],
    "analysis.audit": ["audit_market"],
    "analysis.cost_curve": ["cost_curve"],
    "examples": ["three_region", "windy_case39"],
    "files.export": ["save_tables"],
    "files.grids": ["load_grid", "save_grid"],
    "files.sheets.inputs": ["load_events", "load_offers", "load_units"],
    "analysis.inspection": ["inspect_net", "reduce_network"],
    "analysis.norms": ["h2_norm_squared", "h2_worst_case", "state_space"],
    "report.map": ["plot_map"],
    "report.market_plots": ["plot_awards", "plot_inertia", "plot_payments"],
    "report.page": ["write_report"],
    "report.series_plots": ["plot_cost_curve", "plot_frequency", "plot_schedule"],
    "requirements": ["H2Bound", "PrimaryEffort", "Rocof"],
    "results.read": ["read_result"],
    "clearing.run": ["run_market"],
    "schedule.results": ["load_schedule"],
    "schedule.run": ["run_schedule"],
    "schedule.timeseries": ["timeseries_run"],
    "analysis.simulation": ["simulate"],
}

if TYPE_CHECKING:
    from pp_inertia.adapter.events import create_event
    from pp_inertia.adapter.offers import create_offer, create_offers
    from pp_inertia.adapter.unit_sheet import set_unit_data, unit_data
    from pp_inertia.analysis.audit import audit_market
    from pp_inertia.analysis.cost_curve import cost_curve
    from pp_inertia.analysis.inspection import inspect_net, reduce_network
    from pp_inertia.analysis.norms import h2_norm_squared, h2_worst_case, state_space
    from pp_inertia.analysis.simulation import simulate
    from pp_inertia.clearing.run import run_market
    from pp_inertia.examples import three_region, windy_case39
    from pp_inertia.files.export import save_tables
    from pp_inertia.files.grids import load_grid, save_grid
    from pp_inertia.files.sheets.inputs import load_events, load_offers, load_units
    from pp_inertia.report.map import plot_map
    from pp_inertia.report.market_plots import plot_awards, plot_inertia, plot_payments
    from pp_inertia.report.page import write_report
    from pp_inertia.report.series_plots import plot_cost_curve, plot_frequency, plot_schedule
    from pp_inertia.requirements import H2Bound, PrimaryEffort, Rocof
    from pp_inertia.results.read import read_result
    from pp_inertia.schedule.results import load_schedule
    from pp_inertia.schedule.run import run_schedule
    from pp_inertia.schedule.timeseries import timeseries_run
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(__all__)
