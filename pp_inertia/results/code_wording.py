"""The verdict on a grid code's market, in words."""

import pandas as pd

from pp_inertia.adapter.tables.numbering import bus_label
from pp_inertia.errors import count, listing
from pp_inertia.requirements.base import Requirement

NO_ROOM = 5e-4
"""Less room would print as 0.0%."""


def code_decision(
    requirement: Requirement, summary: pd.DataFrame, events: pd.DataFrame, numbers: pd.Series | None, run: pd.Series
) -> str:
    """Whether it is met and with how much room, and the worst event before and after."""
    code, room = requirement.grid_code, summary.at["market", "room"]
    simulated = events.dropna(subset="room")
    missed = simulated.loc[simulated["room"] < 0, "name"]
    tightest = simulated.loc[simulated["room"].idxmin()]
    if len(missed):
        verdict = f"not met after {listing(missed)}: the worst exceeds a limit by {-room:.1%}"
    else:
        which = count(len(simulated), "event")
        left = f"with {room:.1%} of room on the tightest limit" if room >= NO_ROOM else "just within the tightest limit"
        verdict = f"met after all {which}, {left}" if len(simulated) > 1 else f"met after {which}, {left}"
    text = f"Grid code: {code}. In the dynamic model it is {verdict}."
    if left_out := len(events) - len(simulated):
        text += f" This leaves out {count(left_out, 'event')}; see the notes."
    where = f"at bus {bus_label(numbers, int(tightest['rocof_bus']))}" if code.scope == "bus" else "at the centre"
    text += (
        f"\nThe worst event is {tightest['name']}. Its RoCoF goes from {tightest['rocof_before_hz_per_s']:.3f} to "
        f"{tightest['rocof_after_hz_per_s']:.3f} Hz/s, {where}, and its nadir from "
        f"{tightest['nadir_before_hz']:.3f} to "
        f"{tightest['nadir_after_hz']:.3f} Hz."
    )
    if run.get("optimality") == "local" and summary.at["market", "cost"]:
        text += "\nThis is the cheapest plan that the searches found, which is no proof that none is cheaper."
    if not run["proven"]:
        text += " The payments are not proven; see the notes."
    return text
