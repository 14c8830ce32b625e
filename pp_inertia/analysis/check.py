"""What `verify` returns, and its plain words."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.numbering import bus_label, numbered
from pp_inertia.analysis.runs import Runs
from pp_inertia.dynamics.trajectory import OUT_OF_RANGE
from pp_inertia.errors import count, listing
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.verdict import failures_in_words


@dataclass(frozen=True, eq=False)
class Check:
    """The outcome of `verify`. It prints as plain words.

    Attributes
    ----------
    code : GridCode
        The limits.
    met : bool
        Whether every event that was run stays within them.
    events : DataFrame
        For each event: its worst RoCoF in Hz/s and that bus, the centre's RoCoF, the nadir, the peak and the steady
        state in Hz, and whether they meet the code. ``failure`` is blank, "voltage", "synchronism" or "swings".
        ``failure_scope`` is "local" or "grid", ``failure_mw`` is the power concerned, and the ``note`` says when and
        where.
    buses : DataFrame
        For each energised bus: its worst ``rocof_hz_per_s``, and the event that gives it. Unstable events are left out.
    worst_event : int
        The index of the event that uses most of a limit.
    notes : list of str
        What was assumed, left out or doubtful.
    limits : DataFrame
        For each limit, with the margin: its ``worst`` figure, that ``event``, and the part that is left as ``room``.
    """

    code: GridCode
    met: bool
    events: pd.DataFrame
    buses: pd.DataFrame
    worst_event: int
    notes: list[str]
    limits: pd.DataFrame
    _runs: Runs = field(repr=False)
    _net: Net = field(repr=False)
    _scope: str = field(repr=False)
    """How the events were chosen, as the end of a sentence."""
    _basis: list[str] = field(repr=False)
    """What was simulated, for the report."""

    @cached_property
    def frequency_hz(self) -> pd.DataFrame:
        """The frequency after the worst event over time in s, at its worst ``bus`` and at the ``centre`` of inertia."""
        return self._runs.frequency_hz(self._runs.worst)

    @property
    def _numbers(self) -> pd.Series | None:
        return self._runs.full.model.numbers

    def _without(self, events: pd.Index) -> "Check | None":
        """Return the same for a report's plots without these events, or None if no other was run."""
        kept = np.flatnonzero(~np.isin(self._runs.events.index, events))
        runs = self._runs.take(kept)
        return replace(self, _runs=runs, buses=runs.by_bus()) if len(kept) else None

    def __str__(self) -> str:
        run = self.events.dropna(subset="met")
        stable = run[run["failure"].isna()]
        text = " ".join([self._verdict(run), *self._runs.full.suspects])
        if self._runs.grid.stiff.any():
            text += " An ext_grid without a rating holds its frequency, and its loss is no event."
        if left_out := len(self.events) - len(run):
            text += f" This leaves out {count(left_out, 'event')}; see the notes."
        if len(stable) < len(run):
            text += f"\n{failures_in_words(run)}"
        if stable.empty:
            return text
        lead = "The figures that follow are of the events without a failure. " if len(stable) < len(run) else ""
        return f"{text}\n{lead}{self._extremes(stable)}"

    def _verdict(self, run: pd.DataFrame) -> str:
        if failed := len(run) - int(run["met"].sum()):
            verdict = f"not met after {failed:,} of"
        else:
            verdict = "met after all" if len(run) > 1 else "met after"
        return f"Grid code: {self.code}. In the dynamic model it is {verdict} {count(len(run), 'event')}{self._scope}."

    def _extremes(self, stable: pd.DataFrame) -> str:
        at_buses = self.code.scope == "bus"
        column = "rocof_hz_per_s" if at_buses else "centre_rocof_hz_per_s"
        steepest = stable.loc[stable[column].idxmax()]
        where = f"bus {bus_label(self._numbers, steepest['rocof_bus'])}" if at_buses else "the centre"
        sentences = [f"The worst RoCoF is {steepest[column]:.3f} Hz/s, at {where}, after {steepest['name']!r}."]

        def extreme(subject: str, column: str, badness: pd.Series) -> None:
            row = stable.loc[badness.idxmax()]
            in_range = abs(row[column] / self._runs.grid.f_hz - 1) < OUT_OF_RANGE * (1 - 1e-9)
            figure = f"{row[column]:.3f} Hz" if in_range else "out of any code's range"
            sentences.append(f"{subject} {figure}, after {row['name']!r}.")

        extreme("The lowest frequency is", "nadir_hz", -stable["nadir_hz"])
        if self.code.zenith_hz:
            extreme("The highest is", "peak_hz", stable["peak_hz"])
        deviation = (stable["steady_state_hz"] - self._runs.grid.f_hz).abs()
        if self.code.steady_state_deviation_hz and deviation.isna().any():
            sentences.append(f"It does not settle after {listing(map(repr, stable['name'][deviation.isna()]), 3)}.")
        elif self.code.steady_state_deviation_hz:
            extreme("At worst it settles at", "steady_state_hz", deviation)
        return " ".join(sentences)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give everything as named tables, for `save_tables`.

        Returns
        -------
        dict of str to DataFrame
            ``events``, ``buses``, ``frequency_hz`` and ``limits``. Buses are as `with_case_numbers` gives them.
        """
        events = numbered(self._numbers, self.events)
        if self._numbers is not None:
            events["rocof_bus"] = self._numbers.reindex(events["rocof_bus"]).array
        buses = numbered(self._numbers, self.buses)
        return {"events": events, "buses": buses, "frequency_hz": self.frequency_hz, "limits": self.limits}
