"""The operating points of periods that differ in their networks, as snapshots do and periods with a branch out."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.sheet import Key
from pp_inertia.common.arrays import Ints
from pp_inertia.errors import InputError
from pp_inertia.periods.inputs import BRANCHES, SNAPSHOT, Inputs
from pp_inertia.periods.operating_points import OperatingPoints, Row

Reader = Callable[[Net], OperatingPoints]


@dataclass(frozen=True, eq=False)
class Networks(OperatingPoints):
    """Each network is read when a period first needs it. All have the offers of `study`."""

    net: Net
    branches: list[Key]
    """The line or transformer of each column."""
    snapshots: list[Net]
    read: Reader
    """Takes the net with some branches switched, and applies the other tables over time."""
    read_snapshot: Reader
    _read: dict[tuple[str, bytes], OperatingPoints] = field(default_factory=dict, kw_only=True)

    shares_network = False

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_read": {}}

    def networks(self, inputs: Inputs) -> list[tuple[OperatingPoints, Ints]]:
        rows = [inputs.row(period) for period in range(len(inputs.index))]
        found = []
        for periods in _by_network(rows):
            try:
                found.append((self._points(rows[periods[0]]), np.array(periods)))
            except InputError as error:
                raise InputError(f"In period {inputs.index[periods[0]]}: {error}") from error
        return found

    def net_in(self, row: Row) -> Net:
        return self._points(row).net_in(row)

    def studies(self, rows: Sequence[Row]) -> list[Study | InputError]:
        studies: dict[int, Study | InputError] = {}
        for periods in _by_network(rows):
            try:
                found = self._points(rows[periods[0]]).studies([rows[at] for at in periods])
            except InputError as error:
                found = [error] * len(periods)
            studies.update(zip(periods, found, strict=True))
        return [studies[at] for at in range(len(rows))]

    def notes_of(self, study: Study) -> list[str]:
        return [note for note in dict.fromkeys(study.notes + study.event_notes()) if note not in self.study.notes]

    def _points(self, row: Row) -> OperatingPoints:
        key = _network_of(row)
        if key not in self._read:
            if SNAPSHOT in row:
                points = self.read_snapshot(self.snapshots[int(row[SNAPSHOT][0])])
            else:
                points = self.read(self._switched(row))
            self._read[key] = replace(points, study=replace(points.study, offers=self.study.offers))
        return self._read[key]

    def _switched(self, row: Row) -> Net:
        net = copy.copy(self.net)
        net.update({table: net[table].copy() for table, _ in self.branches})
        for (table, index), status in zip(self.branches, row.get(BRANCHES, ()), strict=True):
            net[table].loc[index, "in_service"] = bool(status)
        return net


def _network_of(row: Row) -> tuple[str, bytes]:
    kind = SNAPSHOT if SNAPSHOT in row else BRANCHES
    return kind, row[kind].tobytes() if kind in row else b""


def _by_network(rows: Sequence[Row]) -> list[list[int]]:
    """Return the positions of the rows that share each network."""
    periods: dict[tuple[str, bytes], list[int]] = {}
    for at, row in enumerate(rows):
        periods.setdefault(_network_of(row), []).append(at)
    return list(periods.values())
