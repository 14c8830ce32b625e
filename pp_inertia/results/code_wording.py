"""The verdict on a grid code's market, in words."""

import pandas as pd

from pp_inertia.adapter.numbering import bus_label
from pp_inertia.errors import count, listing
from pp_inertia.requirements.base import Requirement


def code_decision(
    requirement: Requirement, summary: pd.DataFrame, events: pd.DataFrame, numbers: pd.Series | None, repaired: bool
) -> str:
    """Whether it is met and with how much room, and the worst event before and after."""
    code, run, room = requirement.grid_code, events.dropna(subset="room"), summary.at["market", "room"]
    missed, tightest = run.loc[run["room"] < 0, "name"], run.loc[run["room"].idxmin()]
    if len(missed):
        verdict = f"not met after {listing(missed)}: the worst exceeds a limit by {-room:.1%}"
    else:
        verdict = (
            f"met after {'all ' * (len(run) > 1)}{count(len(run), 'event')}, with {room:.1%} of room on the "
            "tightest limit"
        )
    text = f"Grid code: {code}. In the dynamic model it is {verdict}."
    if left := len(events) - len(run):
        text += f" This leaves out {count(left, 'event')}; see the notes."
    where = f"at bus {bus_label(numbers, int(tightest['rocof_bus']))}" if code.scope == "bus" else "at the centre"
    text += (
        f"\nThe worst event is {tightest['name']}. Its RoCoF goes from {tightest['rocof_before_hz_per_s']:.3f} to "
        f"{tightest['rocof_after_hz_per_s']:.3f} Hz/s, {where}, and its nadir from "
        f"{tightest['nadir_before_hz']:.3f} to "
        f"{tightest['nadir_after_hz']:.3f} Hz."
    )
    return text + " The allocation needed a repair, so truthfulness is not proven." * repaired
