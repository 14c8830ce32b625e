from pp_inertia.adapter.events.n1 import create_n1_events as create_n1_events
from pp_inertia.adapter.events.table import create_event as create_event, create_split as create_split
from pp_inertia.adapter.offers.commitment import create_commitment_offer as create_commitment_offer
from pp_inertia.adapter.offers.curtailment import create_curtailment_offer as create_curtailment_offer
from pp_inertia.adapter.offers.inertia import create_offer as create_offer, create_offers as create_offers
from pp_inertia.adapter.offers.response import create_response_offer as create_response_offer
from pp_inertia.adapter.tables.numbering import with_case_numbers as with_case_numbers
from pp_inertia.adapter.units.sheet import set_unit_data as set_unit_data, unit_data as unit_data
from pp_inertia.analysis.audit import audit_market as audit_market
from pp_inertia.analysis.cost_curve import cost_curve as cost_curve
from pp_inertia.analysis.handover import export_psse as export_psse
from pp_inertia.analysis.inspection import inspect_net as inspect_net, reduce_network as reduce_network
from pp_inertia.analysis.norms import (
    h2_norm_squared as h2_norm_squared,
    h2_worst_case as h2_worst_case,
    state_space as state_space,
)
from pp_inertia.analysis.simulation import simulate as simulate
from pp_inertia.analysis.verification import verify as verify
from pp_inertia.clearing.run import run_market as run_market
from pp_inertia.dynamics.blocks import Device as Device
from pp_inertia.errors import (
    ClearingError as ClearingError,
    InertiaError as InertiaError,
    InertiaWarning as InertiaWarning,
    InputError as InputError,
    SolverError as SolverError,
)
from pp_inertia.examples import three_region as three_region, windy_case39 as windy_case39
from pp_inertia.files.export import save_tables as save_tables
from pp_inertia.files.grids import load_grid as load_grid, save_grid as save_grid
from pp_inertia.files.sheets.candidates import read_candidates as read_candidates
from pp_inertia.files.sheets.inputs import (
    load_events as load_events,
    load_offers as load_offers,
    load_response_offers as load_response_offers,
    load_units as load_units,
)
from pp_inertia.files.sheets.measures import (
    load_commitment_offers as load_commitment_offers,
    load_curtailment_offers as load_curtailment_offers,
)
from pp_inertia.planning.assessment import assess_need as assess_need
from pp_inertia.planning.loads import compare_loads as compare_loads
from pp_inertia.report.map import plot_map as plot_map
from pp_inertia.report.market_plots import (
    plot_awards as plot_awards,
    plot_inertia as plot_inertia,
    plot_payments as plot_payments,
)
from pp_inertia.report.page import write_report as write_report
from pp_inertia.report.series_plots import (
    plot_cost_curve as plot_cost_curve,
    plot_frequency as plot_frequency,
    plot_schedule as plot_schedule,
)
from pp_inertia.requirements.grid_code import GridCode as GridCode
from pp_inertia.requirements.h2_bound import H2Bound as H2Bound
from pp_inertia.requirements.inertia_floor import InertiaFloor as InertiaFloor
from pp_inertia.requirements.primary_effort import PrimaryEffort as PrimaryEffort
from pp_inertia.requirements.rocof import Rocof as Rocof
from pp_inertia.results.read import read_result as read_result
from pp_inertia.schedule.results import load_schedule as load_schedule
from pp_inertia.schedule.run import run_schedule as run_schedule
from pp_inertia.schedule.timeseries import timeseries_run as timeseries_run
from pp_inertia.tender.run import run_tender as run_tender
