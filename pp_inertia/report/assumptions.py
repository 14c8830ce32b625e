"""The part of a report that says what the result rests on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.loads import GIVEN, OWN, TYPICAL
from pp_inertia.errors import count
from pp_inertia.report.blocks import Block, Section, Table, Text
from pp_inertia.report.tables import Column, table
from pp_inertia.results.read import Result
from pp_inertia.results.wording import shortfall_rule

TITLE = "Data and assumptions"
MODELS = {
    "machine": "Each unit swings behind its transient reactance (machine model).",
    "bus": "Each unit swings with its bus (bus model).",
}
LINEARISATIONS = {
    "flat": "Branches are weighted by 1/x at rated voltage, and losses are left out.",
    "power_flow": "Branches are weighted at the power flow, with voltages held and marginal losses left out.",
    "ac": "The AC network is linearised at the power flow, with marginal losses and constant-power loads.",
}
LOADS = {
    TYPICAL: "Loads are typical: a constant current for P, and a constant impedance for Q.",
    OWN: "Each load follows the voltage by its own shares.",
    GIVEN: "All loads follow the voltage by the shares that the grid code gives.",
}


def notes_block(notes: list[str]) -> Text:
    return Text(notes, "flags") if notes else Text(["The rating, inertia and droop of every unit come from your data."])


def run_assumptions(
    notes: list[str], run: pd.Series, further: Sequence[str] = (), units: pd.DataFrame | None = None
) -> Section:
    """For a schedule, a tender or a need."""
    blocks: list[Block] = [notes_block(notes), Text([*_model_lines(run), *further], "list")]
    if units is not None and (unit_table := _unit_table(units, with_reactance=run["model"] == "machine")):
        blocks.append(unit_table)
    return Section(TITLE, blocks)


def assumptions(result: Result, f_hz: float) -> Section:
    """For one market: also what is proven, and the data of each unit."""
    lines = [
        f"Rated frequency is {f_hz:g} Hz.",
        *_model_lines(result.run),
        f"{_proof(result)} (pp_inertia {result.run['pp_inertia_version']}).",
    ]
    blocks: list[Block] = [notes_block(result.notes), Text(lines, "list")]
    units = _unit_table(result.units, with_reactance=result.run["model"] == "machine")
    if units:
        blocks.append(units)
    return Section(TITLE, blocks)


def _model_lines(run: pd.Series) -> list[str]:
    """The options of a run in words."""
    price = run["shortfall_price_per_mws"]
    shortfall = "There is no shortfall price."
    if pd.notna(price):
        shortfall = f"{shortfall_rule(price)} That penalty is in no figure above."
    model = [MODELS[run["model"]], LINEARISATIONS[run["linearise"]]]
    if run.get("optimality") == "local":
        model = ["Events are simulated in the full dynamic model, with machines, governors and exciters."]
    if run.get("loads") in LOADS:
        model.append(LOADS[run["loads"]])
    return [
        *model,
        f"A converter with droop but no inertia counts with a measurement time constant of {run['tau_s']:g} s.",
        shortfall,
    ]


def _proof(result: Result) -> str:
    run = result.run
    if run.get("optimality") == "local":
        return (
            "Each optimum is the cheapest verified plan that local searches found. "
            "Under VCG, a false bid gains an owner at most what those searches lose on the true bids"
        )
    if run["solver"] == "exact":
        return "The optimum is exact"
    if np.isnan(run["gap"]):
        return "The optimum is not certified"
    within = " over the allocations in res_inertia_set" if result.simulated else ""
    return f"The optimum{within} is proven to a relative error of {max(run['gap'], 1e-16):.0e}"


def _unit_table(units: pd.DataFrame, with_reactance: bool) -> Table | None:
    """The units in service that have inertia or damping."""
    in_service = units[units["in_service"]]
    counted = in_service[(in_service["inertia_mws"] > 0) | (in_service["damping_mw_per_hz"] > 0)]
    if counted.empty:
        return None
    caption = f"{count(len(counted), 'unit')} with inertia or damping"
    if len(counted) < len(in_service):
        caption += f"; {len(in_service) - len(counted):,} more in service count with none"
    columns: list[Column] = [
        "unit",
        "name",
        "bus",
        ("sn_mva", "Rating (MVA)"),
        ("h_s", "H (s)"),
        "inertia_mws",
        ("damping_mw_per_hz", "Damping (MW/Hz)"),
    ]
    if with_reactance:
        columns.append(("xds_pu", "x′ (pu)"))
    counted = counted.assign(
        unit=counted["et"] + " " + counted["element"].astype(str),
        assumed=_assumed_data(counted, with_reactance),
    )
    return table(counted, caption, [*columns, "assumed"], max_rows=None)


def _assumed_data(units: pd.DataFrame, with_reactance: bool) -> list[str]:
    """For each unit, the data that were not given, as in "inertia, rating"."""
    assumed = pd.DataFrame(
        {
            "inertia": units["inertia_origin"] == "typical",
            "droop": units["damping_origin"] == "typical",
            "rating": (units["et"] != "load") & ~units["sn_origin"].isin(["given", "none"]),
        }
    )
    if with_reactance:
        assumed["reactance"] = units["xds_origin"] == "typical"
    return [", ".join(assumed.columns[row]) for row in assumed.to_numpy(dtype=bool)]
