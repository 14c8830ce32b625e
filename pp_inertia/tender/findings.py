"""What the simulations of a term found: by period, by event and by limit, and the notes of its periods."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.clearing.formulation import Formulation
from pp_inertia.common.arrays import Floats
from pp_inertia.errors import count, listing
from pp_inertia.security.cases import Cases
from pp_inertia.security.jobs import MEASURES, NADIR, ROCOF, SHARE, SIMULATED
from pp_inertia.tender.measures import dispatches
from pp_inertia.tender.term import Term


class Findings(NamedTuple):
    """Tables as lists by column, which a journal can keep. A `time` is a position among all periods."""

    periods: dict[str, list[Any]]
    events: dict[str, list[Any]]
    limits: dict[str, list[Any]]
    listed: list[bool]
    """For each period that has a power flow, whether the user has listed its events."""
    notes: list[str]
    dispatches: list[list[float]]
    """For each period that differs from the others, the amount of each operating measure."""

    @classmethod
    def of(cls, term: Term, formulation: Formulation, award: Floats) -> "Findings":
        cases = formulation.simulated.cases
        by_case = _by_case(term, formulation, award)
        periods = _periods(term, formulation, award, by_case).to_dict("list")
        events = _events(by_case).to_dict("list")
        limits = _limits(formulation, award, by_case).to_dict("list")
        by_period = cases.periods["notes"].iloc[term.number].tolist()
        notes = by_period[0] if term.is_the_net else period_notes(term.inputs.index.tolist(), by_period)
        amounts = dispatches(formulation.study.offers, award, len(term.first)).tolist()
        return cls(periods, events, limits, cases.periods["listed"].dropna().tolist(), notes, amounts)

    def period_table(self, term: Term) -> pd.DataFrame:
        return pd.DataFrame(self.periods).iloc[term.number].set_axis(term.inputs.index).rename_axis("time")

    def event_table(self, term: Term) -> pd.DataFrame:
        return _with_times(self.events, term)

    def limit_table(self, term: Term) -> pd.DataFrame:
        return _with_times(self.limits, term).set_index("measure")

    @property
    def kind_of_events(self) -> str:
        if all(self.listed):
            return "listed"
        return "listed in some periods, and N-1 in the others" if any(self.listed) else "N-1"


def _with_times(columns: dict[str, list[Any]], term: Term) -> pd.DataFrame:
    times = [None if pd.isna(at) else term.inputs.index[int(at)] for at in columns["time"]]
    return pd.DataFrame(columns | {"time": times})


def suspects(term: Term, cases: Cases) -> list[str]:
    """Return what is wrong with the first operating point that has a fault."""
    for period, found in enumerate(cases.periods["suspects"]):
        if found:
            return [f"In period {term.time(period)}: {suspect}" for suspect in found]
    return []


def _by_case(term: Term, formulation: Formulation, award: Floats) -> pd.DataFrame:
    constraints = formulation.simulated
    cases, figures = constraints.cases, constraints.figures(award)
    columns = {
        "name": cases.name,
        "bus": cases.bus,
        "p_mw": cases.size_mw * figures[:, SHARE],
        "time": term.first[cases.period],
        "rocof_before_hz_per_s": cases.unaided[:, ROCOF],
        "rocof_after_hz_per_s": figures[:, ROCOF],
        "nadir_before_hz": cases.unaided[:, NADIR],
        "nadir_after_hz": figures[:, NADIR],
        "room": 1 - constraints.used(award).max(axis=1),
        "shortfall_mws": constraints.shortfalls(award).max(axis=1),
        "set_aside": formulation.aside & constraints.misses(award),
    }
    happens = ~cases.may_grow | (figures[:, SHARE] > 0)
    return pd.DataFrame(columns | {"happens": happens}, pd.Index(cases.period, name="period"))


def _periods(term: Term, formulation: Formulation, award: Floats, by_case: pd.DataFrame) -> pd.DataFrame:
    """Return each period's figures. They leave out the cases that are set aside and not met."""
    described, offers = formulation.simulated.cases.periods, formulation.study.offers
    every = by_case.groupby("period")
    counted = by_case[~by_case["set_aside"]].sort_values("room", kind="stable").groupby("period")
    columns = {
        "residual_mws": described["residual_mws"],
        "inertia_mws": pd.Series((award * offers.inertial) @ term.available(offers)),
        "worst_case_before": counted["rocof_before_hz_per_s"].max(),
        "worst_case": counted["rocof_after_hz_per_s"].max(),
        "shortfall_mws": every["shortfall_mws"].max(),
        "worst_event": counted["name"].first(),
        "room": counted["room"].min(),
        "simulated_events": every["happens"].sum().reindex(described.index, fill_value=0),
        "ground": described["ground"],
        "set_aside": by_case[by_case["set_aside"]].groupby("period")["name"].agg("; ".join),
        "nadir_before_hz": counted["nadir_before_hz"].min(),
        "nadir_hz": counted["nadir_after_hz"].min(),
    }
    table = pd.DataFrame({name: column.reindex(described.index) for name, column in columns.items()})
    simulated = described["ground"] == SIMULATED
    uneventful = simulated & (table["simulated_events"] == 0)
    table.loc[uneventful, ["worst_case_before", "worst_case", "shortfall_mws", "room"]] = 0.0, 0.0, 0.0, 1.0
    table.loc[~simulated, "shortfall_mws"] = np.inf
    return table.assign(set_aside=[names if isinstance(names, str) else "" for names in table["set_aside"]])


def _events(by_case: pd.DataFrame) -> pd.DataFrame:
    """Return each event in the period in which it leaves least room, and again where it is set aside."""
    tightest = by_case[by_case["happens"]].drop(columns="happens").sort_values("room", kind="stable")
    groups = tightest.groupby(["name", "bus", "set_aside"], sort=False)
    return groups.head(1).assign(periods=groups.size().to_numpy())


def _limits(formulation: Formulation, award: Floats, by_case: pd.DataFrame) -> pd.DataFrame:
    constraints, f_hz = formulation.simulated, formulation.study.grid.f_hz
    counted = ~by_case["set_aside"].to_numpy(bool)
    rows = []
    for measure, figures in zip(
        constraints.procedure.measures, constraints.figures(award)[counted, MEASURES].T, strict=True
    ):
        row = {"measure": measure.name, "unit": measure.unit, "limit": measure.limit(measure.allowed, f_hz)}
        if len(figures):
            worst = by_case[counted].iloc[figures.argmax()]
            row["worst"] = measure.limit(figures.max(), f_hz) if np.isfinite(figures.max()) else np.nan
            row |= {"event": worst["name"], "time": worst["time"], "room": 1 - figures.max() / measure.allowed}
        rows.append(row)
    return pd.DataFrame(rows, columns=["measure", "unit", "limit", "worst", "event", "time", "room"])


def without_sizes(note: str) -> str:
    """Return a note without its powers and its counts of units."""
    return re.sub(r"-?\d[\d,.]* (MW|units?)\b( \(\d[^)%]*\))?", "", note)


def period_notes(times: Sequence[object], notes: Sequence[list[str]]) -> list[str]:
    """Return each note with the periods of which it is said. Notes that differ only in their sizes are given once."""
    said: dict[str, list[tuple[object, str]]] = {}
    for time, own in zip(times, notes, strict=True):
        for note in own:
            said.setdefault(without_sizes(note), []).append((time, note))
    return [_in_periods(*zip(*each, strict=True)) for each in said.values()]


def _in_periods(times: Sequence[object], wordings: Sequence[str]) -> str:
    if len(times) == 1:
        return f"In period {times[0]}: {wordings[0]}"
    whose = ", with the figures of the first" if len(set(wordings)) > 1 else ""
    return f"In {count(len(times), 'period')} ({listing(times)}){whose}: {wordings[0]}"
