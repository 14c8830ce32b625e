"""The part of a report that says what the result rests on."""

import numpy as np
import pandas as pd

from pp_inertia.errors import count
from pp_inertia.report.blocks import Section, Text, table
from pp_inertia.results.read import Result
from pp_inertia.results.wording import shortfall_rule

LINEARISATIONS = {
    "flat": "Branches are weighted by 1/x at rated voltage, and losses are left out.",
    "power_flow": "Branches are weighted at the power flow, with voltages held and marginal losses left out.",
    "ac": "The AC network is linearised at the power flow, with marginal losses and constant-power loads.",
}


def notes_block(notes: list[str]) -> Text:
    return Text(notes, "flags") if notes else Text(["All unit data were given; none were assumed."])


def model_lines(run: pd.Series) -> list[str]:
    """The options of a run in words."""
    price = run["shortfall_price_per_mws"]
    return [
        "Each unit swings behind its transient reactance (machine model)."
        if run["model"] == "machine"
        else "Each unit swings with its bus (bus model).",
        LINEARISATIONS[run["linearise"]],
        f"A converter with droop but no inertia counts with a measurement time constant of {run['tau_s']:g} s.",
        "There is no shortfall price."
        if pd.isna(price)
        else f"{shortfall_rule(price)} That penalty is in no figure above.",
    ]


def _proof(run: pd.Series) -> str:
    if run.get("optimality") == "local":
        return (
            "Each optimum is the cheapest verified plan that local searches found. Under VCG, a false bid gains an "
            "owner at most what those searches lose on the true bids"
        )
    if run["solver"] == "exact":
        return "The optimum is exact"
    if np.isnan(run["gap"]):
        return "The optimum is not certified"
    within = " over the allocations in res_inertia_set" if '"GridCode"' in run["requirement"] else ""
    return f"The optimum{within} is proven to a relative error of {max(run['gap'], 1e-16):.0e}"


def assumptions(result: Result, f_hz: float) -> Section:
    lines = [
        f"Rated frequency is {f_hz:g} Hz.",
        *model_lines(result.run),
        f"{_proof(result.run)} (pp_inertia {result.run['pp_inertia_version']}).",
    ]
    units = result.units[result.units["in_service"]]
    words = {"inertia_origin": "inertia", "damping_origin": "droop", "sn_origin": "rating", "xds_origin": "reactance"}
    origins = list(words)[: 4 if result.run["model"] == "machine" else 3]
    counted = (units["inertia_mws"] > 0) | (units["damping_mw_per_hz"] > 0)
    assumed = (
        units[origins]
        .eq("typical")
        .assign(sn_origin=counted & (units["et"] != "load") & ~units["sn_origin"].isin(["given", "none"]))
    )
    units = units.assign(
        unit=units["et"] + " " + units["element"].astype(str),
        assumed=[
            ", ".join(words[c] for c, yes in zip(origins, row, strict=True) if yes)
            for row in assumed[origins].to_numpy()
        ],
    )
    columns = "unit, name, bus, sn_mva: Rating (MVA), h_s: H (s), inertia_mws, damping_mw_per_hz: Damping (MW/Hz), "
    columns += "xds_pu: x′ (pu), assumed" if "xds_origin" in origins else "assumed"
    caption = f"{count(int(counted.sum()), 'unit')} with inertia or damping" + (
        f"; {(~counted).sum():,} more in service count with none" if not counted.all() else ""
    )
    notes = notes_block(result.notes)
    return Section(
        "Data and assumptions",
        [notes, Text(lines, "list"), *([table(units[counted], caption, columns, most=None)] if counted.any() else [])],
    )
