"""Digests that tell whether two runs, or two periods, have the same inputs."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Ints
from pp_inertia.periods.inputs import Inputs
from pp_inertia.periods.operating_points import OperatingPoints
from pp_inertia.results.fingerprint import study_fingerprints, table_fingerprints

DYNAMIC_DATA = "dynamic data"
VERSION = "version"
OF_THE_MODEL = (VERSION, DYNAMIC_DATA, "events", "units")
"""The digests that another release's dynamic model changes, even for the same inputs."""
FIRST_VERSION = {"pp_inertia_version": "0.1.0"}
"""Format 1 digests the options with this version in them, whichever release writes the folder."""


def digest(*parts: object) -> str:
    """Return a hash of arrays and other values. It is part of the stored formats."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype != object:
            for start in range(0, len(part), 4096):
                hashed.update(np.ascontiguousarray(part[start : start + 4096], dtype=float).tobytes())
        else:
            hashed.update(repr(part.tolist() if isinstance(part, np.ndarray) else part).encode())
        hashed.update(b"|")
    return hashed.hexdigest()[:32]


def of_inputs(net: Net, points: OperatingPoints, inputs: Inputs) -> dict[str, Any]:
    """Return the entries of a folder's manifest that tell its inputs."""
    fingerprints = _net_fingerprints(net, points)
    for name, snapshot in inputs.snapshots.items():
        fingerprints |= {f"{table} of snapshot {name}": value for table, value in table_fingerprints(snapshot).items()}
    return {"inputs": _input_digests(points, inputs), "fingerprint": fingerprints}


def _net_fingerprints(net: Net, points: OperatingPoints) -> dict[str, float]:
    """Of all that the periods take from the net.

    The points' study is all of it, unless each period has a power flow of its own, with
    units that may be off in the net. No single study shows what those read, so every table counts as a whole.
    """
    found = study_fingerprints(points.study)
    if not points.shares_network:
        found |= table_fingerprints(net)
    return found


def of_tables(fingerprints: dict[str, float]) -> dict[str, float]:
    """Return those of the net's tables, which every release takes alike."""
    return {name: value for name, value in fingerprints.items() if name.startswith("net.")}


def _input_digests(points: OperatingPoints, inputs: Inputs) -> dict[str, str]:
    """Of the tables over time, the options and the main parts of the net, by the names that the user knows.

    They are part of the stored format. What they miss of the net is in its fingerprints.
    """
    study, offers = points.study, points.study.offers
    grid, units, contingencies = study.grid, study.model.units, study.contingencies
    topology = (grid.branches.start, grid.branches.end, grid.branches.weight, grid.point, study.model.buses.to_numpy())
    bids = (
        offers.bids.capacity,
        offers.bids.price,
        offers.bids.slope,
        offers.bids.owner,
        offers.in_service,
        *(vars(offers.bids.block_bids).values() if offers.bids.block_bids else ()),
    )
    machines = [values for name, values in vars(grid.machines).items() if name != "follows_bus" or values.any()]
    digests = {
        "grid": digest(grid.f_hz, *topology, study.area),
        "units": digest(*machines, grid.running, units.p_mw, units.p_factor, units.slack_weight),
        "events": _of_events(contingencies) if contingencies else "",
        "offers": digest(*bids, offers.bus, offers.owners, offers.name, offers.index.to_numpy()),
        "requirement or options": digest(points.terms.columns() | FIRST_VERSION),
    }
    if study.full:
        digests[DYNAMIC_DATA] = digest(study.full.blocks, *offers.terms.T, offers.converter, offers.headroom_mw)
    times = inputs.index.astype(str) if inputs.snapshots else inputs.index.astype("int64")
    digests["times"] = digest(str(inputs.index.dtype), times.to_numpy(), inputs.hours)
    for kind in ("in_service", "p_mw", "capacity_mws", "price_per_mws"):
        digests[kind] = digest(points.targets[kind], inputs.series[kind].values) if kind in inputs.series else ""
    for kind in inputs.series.keys() - digests.keys():
        digests[kind] = digest(points.targets.get(kind, inputs.series[kind].keys), inputs.series[kind].values)
    return digests


def _of_events(contingencies: Contingencies) -> str:
    events = contingencies.candidates
    rows = (events.index, events.name, events.bus, events.p_mw, events.et, events.element, events.unit)
    return digest(*rows, contingencies.fixed, *(side.buses for side in events.side if side))


def first_twins(inputs: Inputs, periods: Ints) -> Ints:
    """For each of these periods, the first among them with the same inputs."""
    first: dict[str, int] = {}

    def twins() -> Iterator[int]:
        for period in periods.tolist():
            row = inputs.row(period)
            yield first.setdefault(digest(*row, *row.values()), period)

    return np.fromiter(twins(), dtype=int, count=len(periods))
