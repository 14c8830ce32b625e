"""The sections of a market's report that follow frequency over time."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.splits import SPLIT_COLUMNS
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.analysis.check import Check
from pp_inertia.analysis.inspection import inspect_net
from pp_inertia.analysis.simulation import Simulation, simulate
from pp_inertia.analysis.verification import verify
from pp_inertia.errors import InputError, count
from pp_inertia.report.blocks import Block, Section, Text
from pp_inertia.report.check_page import events_table, rocof_map, worst_event_plot
from pp_inertia.report.contents import needs_check
from pp_inertia.report.pictures import picture
from pp_inertia.report.series_plots import plot_frequency
from pp_inertia.report.style import LABELS
from pp_inertia.report.tables import EVENT_COLUMNS, FAILURE_COLUMNS, Column, table
from pp_inertia.results.read import Result

CHECKED_EVENTS = 50
"""How many of the worst events the check of a result simulates. More would miss fewer, and take longer."""
GOVERNOR_S = 5.0
"""The lag assumed for the swing model's governors. A longer one deepens the nadir."""
DURATION_S = 10.0
"""Longer would reach the nadir of slower grids, and leave less of the plot to the first swings."""
STEP_S = 0.02
"""Shorter would draw smoother swings, in a larger file."""

EARLIER_MODEL = "An earlier pp_inertia cleared this market in a model that gave other figures. Clear it again."

ROCOF_COLUMNS: list[Column] = [
    ("rocof_before_hz_per_s", "RoCoF before (Hz/s)"),
    ("rocof_after_hz_per_s", "RoCoF after (Hz/s)"),
]
NADIR_COLUMNS: list[Column] = [("nadir_before_hz", "Nadir before (Hz)"), ("nadir_after_hz", "Nadir after (Hz)")]


@dataclass(frozen=True)
class Dynamics:
    """What the dynamic model says of the awards."""

    replay: Check | None = None
    """The events that the market simulated, run again for their traces."""
    check: Check | None = None
    """The worst events, where the market simulated none."""
    findings: list[str] = field(default_factory=list)
    """That check in words, or why it could not be run."""
    earlier_model: bool = False
    """Whether the result's figures are those of an earlier release's model."""

    def cleared(self, result: Result) -> Check | None:
        """Return the replay of the events that the market cleared on, if there are any."""
        if self.replay is None or not result.simulated:
            return self.replay
        return self.replay._without(result.events.index[result.events["set_aside"]])

    @classmethod
    def of(cls, net: Net, result: Result, *, earlier_model: bool) -> Dynamics:
        if not earlier_model:
            return cls._of(net, result)
        try:
            found = cls._of(net, result)
        except InputError as error:
            found = cls(findings=[f"Today's model refuses the net: {error}"])
        first, *others = found.findings or str(found.replay or "").split("\n")
        return replace(found, findings=[f"{EARLIER_MODEL} {first}".rstrip(), *others], earlier_model=True)

    @classmethod
    def _of(cls, net: Net, result: Result) -> Dynamics:
        if result.simulated and result.requirement.grid_code:
            return cls(replay=verify(net))
        if not needs_check(result):
            return cls()
        try:
            check = verify(net, worst=CHECKED_EVENTS)
        except InputError as error:
            return cls(findings=[f"The awards could not be checked in the dynamic model: {error}"])
        return cls(check=check, findings=str(check).split("\n"))


def set_aside_section(result: Result) -> Section | None:
    if not (result.simulated and result.events["set_aside"].any()):
        return None
    events = result.events[result.events["set_aside"]].sort_values("failure_mw", ascending=False)
    lead = (
        "After each of these events the grid fails with nothing bought. The market clears on the other events, and the "
        "figures below are of those. A local failure may lie in the data of a few units or buses. A failure of the "
        "grid calls for voltage support, a stronger network or a smaller event."
    )
    caption = f"{count(len(events), 'event')} with the awards, the widest failure first"
    return Section(
        "Events that are set aside", [Text([lead]), table(events, caption, [*EVENT_COLUMNS, *FAILURE_COLUMNS, "note"])]
    )


def simulated_events_section(dynamics: Dynamics, result: Result) -> Section | None:
    if not result.simulated:
        return None
    events = result.events[~result.events["set_aside"]].sort_values("room", kind="stable")
    events["room"] *= 100
    columns: list[Column] = [
        *EVENT_COLUMNS,
        *ROCOF_COLUMNS,
        *NADIR_COLUMNS,
        ("zenith_before_hz", "Zenith before (Hz)"),
        ("zenith_after_hz", "Zenith after (Hz)"),
        ("steady_state_deviation_before_hz", "Steady deviation before (Hz)"),
        ("steady_state_deviation_after_hz", "Steady deviation after (Hz)"),
        ("room", "Room (%)"),
        "binding",
        "note",
    ]
    caption = f"{count(len(events), 'event')}, tightest first"
    blocks: list[Block] = [table(events, caption, columns)] if len(events) else []
    if replay := dynamics.replay:
        blocks.append(Text(_further_notes(replay, result) + replay._basis, "list"))
    return Section("Events", blocks)


def check_section(dynamics: Dynamics, result: Result) -> Section | None:
    if not dynamics.findings:
        return None
    blocks: list[Block] = [Text(dynamics.findings)]
    check = dynamics.check
    if check:
        notes = check._basis + _further_notes(check, result)
        blocks += [worst_event_plot(check), events_table(check), rocof_map(check), Text(notes, "list")]
    return Section("Frequency with the awards, in the dynamic model", blocks)


def _further_notes(check: Check, result: Result) -> list[str]:
    return [note for note in check.notes if note not in result.notes]


def swing_section(net: Net, result: Result, options: ModelOptions) -> Section | None:
    """The worst event in the market's swing model. That has no system splits, which the check shows."""
    if result.simulated:
        return None
    title = "Frequency response"
    try:
        events = _covered_events(net, result, options)
        if _has_splits(net):
            return None
        if events.empty:
            raise InputError("there is no event that moves the frequency.")
        event = events.iloc[int(events["rocof_hz_per_s"].fillna(np.inf).argmax())]
        simulation = _simulate(net, event, options)
    except InputError as error:
        return Section(title, [Text([f"Not simulated: {error}"])])

    columns: list[Column] = [
        "allocation",
        ("initial_rocof_hz_per_s", "Initial RoCoF (Hz/s)"),
        ("window_rocof_hz_per_s", "RoCoF over 500 ms (Hz/s)"),
        "fastest_machine",
        ("fastest_rocof_hz_per_s", "Its RoCoF (Hz/s)"),
        "nadir_hz",
        ("settled_hz", "Settles at (Hz)"),
    ]
    caption = f"RoCoF at bus {simulation.bus_label}; nadir of the centre of inertia within {DURATION_S:g} s"
    blocks: list[Block] = [
        Text([_swing_lead(result, event["name"], simulation)]),
        picture(partial(plot_frequency, simulation), "Frequency after the worst event"),
        table(simulation.summary.rename(LABELS), caption, columns),
    ]
    return Section(title, blocks)


def _covered_events(net: Net, result: Result, options: ModelOptions) -> pd.DataFrame:
    """The result's events, or else the grid's, without those that were left out."""
    if len(result.events):
        events = result.events.rename(columns={"rocof_before_hz_per_s": "rocof_hz_per_s"})
    else:
        events = inspect_net(net, **asdict(options)).events
    return events[events["note"].isna()]


def _has_splits(net: Net) -> bool:
    events = net.get("inertia_event", pd.DataFrame())
    return bool(events.filter(SPLIT_COLUMNS).notna().any(axis=None))


def _simulate(net: Net, event: pd.Series, options: ModelOptions) -> Simulation:
    arguments: dict[str, Any] = asdict(options) | {"governor_s": GOVERNOR_S, "duration_s": DURATION_S, "step_s": STEP_S}
    if event["et"] in UNIT_TABLES:
        arguments |= {"et": event["et"], "element": int(event["element"])}
    return simulate(net, event["bus"], event["p_mw"], **arguments)


def _swing_lead(result: Result, event_name: str, simulation: Simulation) -> str:
    if len(result.events):
        lead = f"The worst event is {event_name}."
    else:
        lead = f"The requirement names no event, so this shows the grid's worst, which is {event_name}."
    lead += (
        " This is the market's own swing model: bought inertia is ideal, "
        f"its governors lag by an assumed {GOVERNOR_S:g} s, "
        "and its machines have no damper windings, so their swings fade more slowly than real ones."
    )
    if simulation.summary["nadir_time_s"].max() >= DURATION_S:
        lead += " Frequency is still moving at the end: this grid has little droop for an event of this size."
    return lead
