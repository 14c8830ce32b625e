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
        *["The market optimised over a set of allocations that was built before the bids were seen."]
        * ('"GridCode"' in run["requirement"]),
        LINEARISATIONS[run["linearise"]],
        f"A converter with droop but no inertia counts with a measurement time constant of {run['tau_s']:g} s.",
        "There is no shortfall price."
        if pd.isna(price)
        else f"{shortfall_rule(price)} That penalty is in no figure above.",
    ]


def assumptions(result: Result, f_hz: float) -> Section:
    gap = result.run["gap"]
    proof = (
        "is exact"
        if result.run["solver"] == "exact"
        else "is not certified"
        if np.isnan(gap)
        else f"is proven to a relative error of {max(gap, 1e-16):.0e}"
    )
    lines = [
        f"Rated frequency is {f_hz:g} Hz.",
        *model_lines(result.run),
        f"The optimum {proof} (pp_inertia {result.run['pp_inertia_version']}).",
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
