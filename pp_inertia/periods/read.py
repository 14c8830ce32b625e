"""Joins a net and its tables over time into the operating points of all periods."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.redispatch_limits import check_measures
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.errors import InputError
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.dispatch import operated
from pp_inertia.periods.inputs import BRANCHES, Hours, Inputs, Source, read_inputs
from pp_inertia.periods.networks import Networks
from pp_inertia.periods.operating_points import OperatingPoints
from pp_inertia.periods.snapshots import Snapshots, read_snapshots
from pp_inertia.periods.solved_points import SolvedPoints
from pp_inertia.results.record import Terms

STUDIES_AT_ONCE = 16


def read_term(
    net: Net,
    tables: Mapping[str, Source | None],
    snapshots: Snapshots | None,
    hours: Hours | None,
    reading: Reading,
    clock: tuple[str | timedelta | None, str | None, bool | None],
) -> Inputs:
    """Read the periods of a tender. With no table and no snapshot, the net as it stands is the only one.

    `clock` is the length of a period, the time zone, and whether dates begin with the day.
    """
    inputs = Inputs.without_tables(1 if snapshots is None else 0)
    if any(table is not None for table in tables.values()):
        inputs = read_inputs(net, tables, reading, *clock)
    if snapshots is not None:
        inputs = inputs.with_snapshots(read_snapshots(net, snapshots, reading.encoding))
    return inputs if hours is None else inputs.with_hours(hours)


def read_operating_points(net: Net, terms: Terms, inputs: Inputs) -> OperatingPoints:
    """Read what all periods share, and match each column with its unit or offer."""
    series = {kind: found for kind, found in inputs.series.items() if kind != BRANCHES}
    read = partial(_of_one_network, terms=terms, inputs=replace(inputs, series=series, snapshots={}))
    points = read(net)
    if inputs.snapshots or BRANCHES in inputs.series:
        read_snapshot = partial(_of_one_network, terms=terms, inputs=Inputs.without_tables(1))
        branches = inputs.series[BRANCHES].keys if BRANCHES in inputs.series else []
        snapshots = list(inputs.snapshots.values())
        points = Networks(points.study, terms, points.targets, net, branches, snapshots, read, read_snapshot)
    if points.study.offers.hourly.any():
        where = "it can be carried out in no period. In the first, " if len(inputs.index) > 1 else ""
        points.study.notes.extend(check_measures(_studies(points, inputs), where))
    return points


def _studies(points: OperatingPoints, inputs: Inputs) -> Iterator[Study]:
    """Yield the study of each period that has one. They are made a few at a time, as they are needed."""
    for first in range(0, len(inputs.index), STUDIES_AT_ONCE):
        rows = [inputs.row(period) for period in range(len(inputs.index))[first : first + STUDIES_AT_ONCE]]
        yield from (study for study in points.studies(rows) if isinstance(study, Study))


def _of_one_network(net: Net, terms: Terms, inputs: Inputs) -> OperatingPoints:
    commitment = inputs.series.get("in_service")
    ever = list(compress(commitment.keys, commitment.values.max(axis=0))) if commitment else []
    switched_on = {et: pd.Index([element for table, element in ever if table == et]) for et in UNIT_TABLES}
    study = terms.requirement.study(net, replace(terms.options, linearise="flat"), switched_on)
    offers = {("offer", label): at for at, label in enumerate(study.offers.index[study.offers.inertial])}
    links = {("dcline", index): index for index in net["dcline"].index.tolist()}
    position = study.model.units.position | offers | links
    targets = {kind: np.array([position[key] for key in series.keys], int) for kind, series in inputs.series.items()}
    if study.contingencies and not study.contingencies.listed and "p_mw" in targets:
        study = replace(study, contingencies=_with_feeding_loads(net, study, targets["p_mw"], inputs))
    points = OperatingPoints(study, terms, targets)
    if terms.options.linearise != "flat":
        largest = {kind: _largest(series.values) for kind, series in inputs.series.items()}
        return SolvedPoints(study, terms, targets, operated(net, points, largest))
    if "link_mw" in targets:
        raise InputError("Only under a GridCode can a dcline's power vary. Otherwise, model its ends as sgens.")
    return points


def _largest(values: Floats) -> Floats:
    """Return the value of the largest magnitude in each column."""
    return np.asarray(values[np.abs(values).argmax(axis=0), np.arange(values.shape[1])])


def _with_feeding_loads(net: Net, study: Study, columns: Ints, inputs: Inputs) -> Contingencies:
    """Return the N-1 events with the loads that are negative in any period."""
    feeding = np.zeros(len(study.model.units.et), dtype=bool)
    feeding[columns] = (inputs.series["p_mw"].values * study.model.units.p_factor[columns] > 0).any(axis=0)
    return Contingencies.read(net, study.model, None, feeding)
