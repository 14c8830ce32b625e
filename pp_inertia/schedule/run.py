"""run_schedule: one market for each period."""

from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from datetime import timedelta
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.options import TAU_S
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.common.arrays import Floats
from pp_inertia.common.workers import progress
from pp_inertia.errors import count, warn
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.digests import first_twins, of_inputs
from pp_inertia.periods.executors import Executor, check_executor
from pp_inertia.periods.inputs import Inputs, Source, read_inputs
from pp_inertia.periods.operating_points import OperatingPoints
from pp_inertia.periods.read import read_operating_points
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.record import LOADS, Terms
from pp_inertia.results.wording import FRACTIONS
from pp_inertia.schedule.period import MONEY, OFFER_COLUMNS, PERIOD_COLUMNS, Cleared, PeriodMarkets
from pp_inertia.schedule.results import Schedule
from pp_inertia.schedule.store import FolderStore, Store

FEWEST_BATCHES = 24
"""So many show progress, and lose little to an interruption."""
LARGEST_BATCH, ROWS_A_FILE = 512, 100_000
"""In periods, and in periods times offers. Larger batches make fewer files, and take more memory."""


def run_schedule(
    net: Net,
    requirement: Requirement,
    *,
    in_service: Source | None = None,
    p_mw: Source | None = None,
    capacity_mws: Source | None = None,
    price_per_mws: Source | None = None,
    folder: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    period: str | timedelta | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    payment: str = "vcg",
    shortfall_price_per_mws: float | None = None,
    model: str | None = None,
    strict: bool = False,
    tau_s: float = TAU_S,
) -> Schedule:
    """Clear the market in each period, with prices per MW·s and hour.

    Each table is a DataFrame or the path of a sheet, with a row for each period. A column is headed by a name, or
    by a table and index as in "gen 3" or "offer 3". What has no column keeps the net's value.

    Parameters
    ----------
    net : pandapowerNet
        The net, with its offers. It is not changed.
    requirement : GridCode, Rocof, InertiaFloor, PrimaryEffort or H2Bound
        What each period must meet. The network is flat, but a `GridCode` has each period's power flow.
    in_service : DataFrame or path, optional
        The unit commitment, as 1 and 0. A machine with no column here is off while its `p_mw` is 0, unless it is a
        condenser.
    p_mw : DataFrame, path or pypsa.Network, optional
        The active power of units and loads in MW, and under a `GridCode` of dclines. A slack with no column takes its
        island's balance. A solved PyPSA network, or its file, gives the commitment and the periods' lengths too.
    capacity_mws, price_per_mws : DataFrame or path, optional
        Offers that vary: their capacity in MW·s, and their price per MW·s and hour.
    folder : path, optional
        Write results here as they come. If it holds an unfinished run of the same inputs, that resumes.
    workers : int, optional
        The number of local processes. By default all cores are used if the run is long enough.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on instead.
    period : str or timedelta, optional
        How long a period lasts, such as "5min"; by default the step between the times, which must be even.
        "variable" lets each last until the next.
    timezone : str, optional
        The zone of times that have no UTC offset, such as "Europe/Berlin". It is needed across a clock change.
    dayfirst : bool, optional
        Whether 01/02/2030 is the first of February, where no other date tells.
    decimal, encoding, columns
        As for `load_offers`. A header may mean a unit or offer, "date", "start" or "end". The name of a PyPSA
        component may mean a unit, or "ignore".
    payment, shortfall_price_per_mws, model
        As for `run_market`.
    strict, tau_s
        As for `run_market`.

    Returns
    -------
    Schedule
        The results. A period that cannot clear raises nothing: its `status` and `note` in `periods` say why.

    Raises
    ------
    InputError
        The net, a table or an argument is wrong, or the folder holds another run.
    SolverError
        The workers failed.

    Examples
    --------
    >>> import pandas as pd
    >>> import pp_inertia as ppi
    >>> capacity = pd.DataFrame({"2a": [3000.0, 2000.0]})
    >>> schedule = ppi.run_schedule(ppi.three_region(), ppi.PrimaryEffort(9, 0.29), capacity_mws=capacity)
    >>> schedule.periods["status"].tolist()
    ['cleared', 'cleared']
    """
    check_net(net)
    terms = Terms.of(requirement, payment, shortfall_price_per_mws, model, strict=strict, tau_s=tau_s)
    check_executor(workers, scheduler)
    tables = {"in_service": in_service, "p_mw": p_mw, "capacity_mws": capacity_mws, "price_per_mws": price_per_mws}
    inputs = read_inputs(net, tables, Reading(decimal, encoding, columns), period, timezone, dayfirst)
    points = read_operating_points(net, terms, inputs)
    manifest = _manifest(net, points, inputs)
    warn(manifest["notes"])
    store = Store(manifest) if folder is None else FolderStore.begin(Path(folder), manifest)
    _fill(store, points, inputs, workers, scheduler)
    schedule = Schedule(store)
    warn(_trouble(schedule.periods))
    return schedule


def _others(points: OperatingPoints) -> list[Product]:
    """The products besides inertia that have offers."""
    offers = points.study.offers
    return [product for product in offers.products[1:] if offers.rows(product).any()]


def _manifest(net: Net, points: OperatingPoints, inputs: Inputs) -> dict[str, Any]:
    offers, buses, numbers = points.study.offers, points.study.model.buses, points.study.model.numbers
    terms = {name: None if pd.isna(value) else value for name, value in points.terms.columns().items()}
    if points.study.full:
        terms[LOADS] = points.study.full.load_model
    described = {
        "offer": offers.index.tolist(),
        "name": offers.name.tolist(),
        "owner": offers.owners[offers.bids.owner].tolist(),
        "bus": [int(buses[at]) if at >= 0 else None for at in offers.bus],
    }
    products = {"offers": offers.inertial} | {product.name: offers.rows(product) for product in _others(points)}
    largest_batch = np.clip(ROWS_A_FILE // max(len(offers.index), 1), 1, LARGEST_BATCH)
    notes = points.study.notes + inputs.notes + inputs.notes_on_hours
    if offers.bids.block_bids:
        notes.append(FRACTIONS)
    return {
        "periods": len(inputs.index),
        "batch_size": int(np.clip(len(inputs.index) // FEWEST_BATCHES, 1, largest_batch)),
        "terms": terms,
        **of_inputs(net, points, inputs),
        "notes": notes,
        **{
            name: {key: list(compress(cells, rows)) for key, cells in described.items()}
            for name, rows in products.items()
        },
        "case_numbers": None if numbers is None else numbers.iloc[np.unique(offers.bus)].dropna().astype(int).to_dict(),
    }


def _fill(store: Store, points: OperatingPoints, inputs: Inputs, workers: int | None, scheduler: Any) -> None:
    """Clear the batches that are not done. A result is held in memory only while a later period repeats it."""
    size = store.manifest["batch_size"]
    total = len(inputs.index)
    spans = {
        batch: np.arange(batch * size, min((batch + 1) * size, total))
        for batch in range(store.batches)
        if not store.done(batch)
    }
    if not spans:
        return
    todo = np.concatenate(list(spans.values()))
    twin = np.full(total, -1)
    twin[todo] = first_twins(inputs, todo)
    uses = Counter(twin[todo].tolist())
    held: dict[int, Cleared] = {}
    new = {batch: span[twin[span] == span] for batch, span in spans.items()}
    batches = map(inputs.row, new.values())
    executor = Executor(PeriodMarkets(points).clear, workers, scheduler)
    with closing(executor), closing(executor.results(batches, len(spans))) as cleared:
        for batch, outcomes in progress(zip(spans, cleared, strict=True), len(spans), "periods"):
            held.update(zip(new[batch].tolist(), outcomes, strict=True))
            firsts = twin[spans[batch]].tolist()
            span = spans[batch]
            periods, offers = _frames([held[first] for first in firsts], inputs.index[span], inputs.hours[span], points)
            _put(store, batch, periods, offers, points)
            uses.subtract(firsts)
            for first in set(firsts):
                if not uses[first]:
                    del held[first]


def _put(store: Store, batch: int, periods: pd.DataFrame, offers: pd.DataFrame, points: OperatingPoints) -> None:
    """`offers` has all products, under the columns of inertia. The periods come last, and mark the batch as done."""
    book = points.study.offers
    for product in _others(points):
        names = {
            "inertia_mws": product.award,
            "price_per_mws": product.price,
            "regulatory_mws": product.allocation("regulatory"),
        }
        own = offers[np.tile(book.rows(product), len(periods))].rename(columns=names).reset_index(drop=True)
        periods[product.total] = own[product.award].to_numpy().reshape(len(periods), -1).sum(axis=1)
        store.put(product.name, batch, own)
    store.put("offers", batch, offers[np.tile(book.inertial, len(periods))].reset_index(drop=True))
    store.put("periods", batch, periods)


def _frames(
    cleared: list[Cleared], times: pd.Index, hours: Floats, points: OperatingPoints
) -> tuple[pd.DataFrame, pd.DataFrame]:
    index = points.study.offers.index.to_numpy(dtype=int)
    figures, offers = np.array([c.figures for c in cleared]), np.array([c.offers for c in cleared])
    by_period = {name: figures[:, at] * (hours if name in MONEY else 1) for at, name in enumerate(PERIOD_COLUMNS)}
    by_offer = {
        name: (offers[:, at] * (hours[:, None] if name in MONEY else 1)).ravel()
        for at, name in enumerate(OFFER_COLUMNS)
    }
    by_offer["pivotal"] = by_offer["pivotal"] == 1
    words = {"status": [c.status for c in cleared], "note": [c.note for c in cleared]}
    if points.study.full:
        by_period["stability_cost"] = np.array([c.stability_cost for c in cleared]) * hours
        words["set_aside"] = [c.set_aside for c in cleared]
    if points.study.offers.hourly.any():
        by_period["redispatch_cost"] = np.array([c.redispatch_cost for c in cleared]) * hours
    return (
        pd.DataFrame({"time": times, **by_period, "hours": hours, **words}),
        pd.DataFrame({"time": times.repeat(len(index)), "offer": np.tile(index, len(times)), **by_offer}),
    )


def _trouble(periods: pd.DataFrame) -> list[str]:
    failed = periods["status"] != "cleared"
    notes = []
    for rows, what in (
        (periods[failed], "did not clear"),
        (periods[~failed & (periods["note"] != "")], "cleared with a note"),
    ):
        if len(rows):
            notes.append(
                f"{count(len(rows), 'period')} of {len(periods):,} {what}. "
                f"The first, {rows.index[0]}: {rows['note'].iloc[0]}"
            )
    return notes
