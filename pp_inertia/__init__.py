"""Buy virtual inertia for a pandapower net in a VCG auction.

The names in `__all__` are the supported interface. Each is imported when it is first used, since pandapower takes
seconds to import, and the market engine and `pp-inertia --help` do without it. __init__.pyi serves type checkers.
"""

from importlib import import_module

_ERRORS = ["ClearingError", "InertiaError", "InertiaWarning", "InputError", "SolverError"]
_HOMES = {
    "adapter.events.n1": ["create_n1_events"],
    "adapter.events.table": ["create_event", "create_split"],
    "adapter.tables.numbering": ["with_case_numbers"],
    "adapter.offers.commitment": ["create_commitment_offer"],
    "adapter.offers.curtailment": ["create_curtailment_offer"],
    "adapter.offers.inertia": ["create_offer", "create_offers"],
    "adapter.offers.response": ["create_response_offer"],
    "adapter.units.sheet": ["set_unit_data", "unit_data"],
    "analysis.audit": ["audit_market"],
    "analysis.cost_curve": ["cost_curve"],
    "analysis.handover": ["export_psse"],
    "examples": ["three_region", "windy_case39"],
    "files.export": ["save_tables"],
    "files.grids": ["load_grid", "save_grid"],
    "files.sheets.candidates": ["read_candidates"],
    "files.sheets.inputs": ["load_events", "load_offers", "load_response_offers", "load_units"],
    "files.sheets.measures": ["load_commitment_offers", "load_curtailment_offers"],
    "analysis.inspection": ["inspect_net", "reduce_network"],
    "analysis.norms": ["h2_norm_squared", "h2_worst_case", "state_space"],
    "planning.assessment": ["assess_need"],
    "planning.loads": ["compare_loads"],
    "report.map": ["plot_map"],
    "report.market_plots": ["plot_awards", "plot_inertia", "plot_payments"],
    "report.page": ["write_report"],
    "report.series_plots": ["plot_cost_curve", "plot_frequency", "plot_schedule"],
    "analysis.verification": ["verify"],
    "dynamics.blocks": ["Device"],
    "requirements.grid_code": ["GridCode"],
    "requirements.h2_bound": ["H2Bound"],
    "requirements.inertia_floor": ["InertiaFloor"],
    "tender.run": ["run_tender"],
    "requirements.primary_effort": ["PrimaryEffort"],
    "requirements.rocof": ["Rocof"],
    "results.read": ["read_result"],
    "clearing.run": ["run_market"],
    "schedule.results": ["load_schedule"],
    "schedule.run": ["run_schedule"],
    "schedule.timeseries": ["timeseries_run"],
    "analysis.simulation": ["simulate"],
}

__all__ = sorted([*_ERRORS, *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> object:
    for module, names in [*_HOMES.items(), ("errors", _ERRORS)]:
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
