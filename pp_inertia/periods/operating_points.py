"""The operating point of each period, where all periods share the flat network."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.dynamics.grid import SwingGrid
from pp_inertia.errors import InputError
from pp_inertia.periods.inputs import Inputs
from pp_inertia.results.record import Terms

Row = dict[str, Floats]
"""One period of each table over time."""


@dataclass(frozen=True, eq=False)
class OperatingPoints:
    """What all periods share. The study's grid has every unit that ever runs, so its reduction serves them all."""

    study: Study
    terms: Terms
    targets: dict[str, Ints]
    """For each table over time, the unit or offer that each column sets."""
    grids: list[SwingGrid] = field(default_factory=list, kw_only=True)
    """The last period's, which the next often shares."""

    shares_network: ClassVar[bool] = True
    """Whether the dispatch changes only the events' sizes."""

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"grids": []}

    def set(self, row: Row, kind: str, standing: Floats | Bools, factor: Floats | float = 1.0) -> Floats:
        """Return the standing values, with those replaced that have a column in this kind of table."""
        values = standing.astype(float)
        if kind in row:
            values[self.targets[kind]] = row[kind] * factor
        return values

    @property
    def dispatched(self) -> Bools:
        """The units whose power has a column."""
        dispatched = np.zeros(len(self.study.model.units.p_mw), dtype=bool)
        dispatched[self.targets.get("p_mw", [])] = True
        return dispatched

    def infeeds(self, row: Row) -> Floats:
        """Return what each unit is set to feed in, in MW. A row of several periods gives a row for each."""
        units = self.study.model.units
        if "p_mw" not in row:
            return units.p_mw.copy()
        columns = self.targets["p_mw"]
        infeed_mw = np.tile(units.p_mw, (*row["p_mw"].shape[:-1], 1))
        infeed_mw[..., columns] = row["p_mw"] * units.p_factor[columns]
        return infeed_mw

    def available(self, row: Row) -> Floats:
        """Return the share of each offer's award that counts in this period."""
        return self.set(row, "availability", np.ones(len(self.study.offers.bids)))

    def committed(self, row: Row) -> SwingGrid:
        """Return the grid with the units that run, and without the droop of those that pump."""
        whole = self.study.grid
        running = (self.set(row, "in_service", whole.running) > 0) & whole.running
        damping = np.where(self.study.model.units.pumping(self.infeeds(row)), 0.0, whole.machines.damping)
        if not (self.grids and np.array_equal(self.grids[0].running, running)):
            self.grids[:] = [whole.with_running(running)]
        grid = self.grids[0]
        if not grid.live.any():
            raise InputError("No unit in service has inertia or droop, so the grid has no source.")
        if np.array_equal(damping, whole.machines.damping):
            return grid
        return replace(grid, machines=replace(grid.machines, damping=damping), parent=grid)

    def networks(self, inputs: Inputs) -> list[tuple["OperatingPoints", Ints]]:
        """Return the operating points of each network, with the periods that have it."""
        return [(self, np.arange(len(inputs.index)))]

    def net_in(self, row: Row) -> Net:
        """Return one period as a net of its own. Only periods that have power flows of their own can."""
        raise NotImplementedError

    def studies(self, rows: Sequence[Row]) -> list[Study | InputError]:
        """Return the study of each period, or what is wrong with it."""
        studies: list[Study | InputError] = []
        for row in rows:
            try:
                studies.append(self.study.operated(self.committed(row), self.infeeds(row), self.dispatched))
            except InputError as error:
                studies.append(error)
        return studies

    def study_of(self, row: Row) -> Study:
        """Return the study of one period, or raise what is wrong with it."""
        (study,) = self.studies([row])
        if isinstance(study, InputError):
            raise study
        return study

    def notes_of(self, study: Study) -> list[str]:
        """Return what is to be said of one operating point alone."""
        return study.event_notes()
