"""run_schedule: one market for each period."""

from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.full_model import FLAT
from pp_inertia.adapter.options import TAU_S, takes_model_options
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.common.arrays import Floats
from pp_inertia.common.workers import progress
from pp_inertia.errors import InputError, count, warn
from pp_inertia.files.disk import PathLike
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.record import Terms
from pp_inertia.schedule.code_period import CodePlan
from pp_inertia.schedule.executors import results
from pp_inertia.schedule.fingerprint import first_twins, input_digests, net_fingerprints
from pp_inertia.schedule.inputs import Inputs, Source, read_inputs
from pp_inertia.schedule.period import MONEY, OFFER_COLUMNS, PERIOD_COLUMNS, Cleared, Plan
from pp_inertia.schedule.results import Schedule
from pp_inertia.schedule.store import FolderStore, Store

_IN_MW = {"inertia_mws": "p_mw", "price_per_mws": "price_per_mw", "regulatory_mws": "regulatory_mw"}


@takes_model_options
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
    """Clear the market in each period, with prices per MW·s and hour. The net is not changed.

    Each table is a DataFrame or the path of a sheet, with a row for each period. A column is headed by a name, or
    by a table and index as in "gen 3" or "offer 3". What has no column keeps the net's value.

    Args:
        net, requirement: As for `run_market`.
        in_service: The unit commitment, as 1 and 0.
        p_mw: The active power of units and loads. A slack with no column takes its island's balance.
        capacity_mws, price_per_mws: Offers that vary.
        folder: Write results here as they come. If it holds an unfinished run of the same inputs, that resumes.
        workers: The number of local processes. By default all cores are used if the run is long enough.
        scheduler: The address of a dask.distributed scheduler, or a Client, to run on instead.
        period: How long a period lasts, such as "5min"; by default the step between the times, which must be even.
            "variable" lets each last until the next.
        timezone: The zone of times that have no UTC offset, such as "Europe/Berlin". Needed across a clock change.
        dayfirst: Whether 01/02/2030 is the first of February, where no other date tells.
        decimal, encoding, columns: As for `load_offers`. A header may mean a unit or offer, "date", "start" or "end".
        payment, shortfall_price_per_mws, model: As for `run_market`. The linearisation is "flat", but "ac" for
            a GridCode.

    A period that cannot clear raises nothing: its `status` and `note` in `.periods` say why.
    """
    check_net(net)
    terms = Terms.of(requirement, payment, shortfall_price_per_mws, model, strict=strict, tau_s=tau_s)
    if workers is not None and (not isinstance(workers, int) or workers < 1 or scheduler is not None):
        raise InputError("workers must be a whole number from 1, and cannot go with a scheduler.")
    tables = {"in_service": in_service, "p_mw": p_mw, "capacity_mws": capacity_mws, "price_per_mws": price_per_mws}
    inputs = read_inputs(net, tables, Reading(decimal, encoding, columns), period, timezone, dayfirst)
    plan = plan_of(net, terms, inputs)
    manifest = _manifest(net, plan, inputs)
    warn(manifest["notes"])
    store = Store(manifest) if folder is None else FolderStore.begin(Path(folder), manifest)
    _fill(store, plan, inputs, workers, scheduler)
    schedule = Schedule(store)
    warn(_trouble(schedule.periods))
    return schedule


def plan_of(net: Net, terms: Terms, inputs: Inputs) -> Plan:
    commitment = inputs.series.get("in_service")
    ever = list(compress(commitment.keys, commitment.values.max(axis=0))) if commitment else []
    switched_on = {et: pd.Index([element for table, element in ever if table == et]) for et in UNIT_TABLES}
    study = terms.requirement.study(net, replace(terms.options, linearise="flat"), switched_on)
    study = replace(
        study, notes=[note for note in study.notes if note != FLAT]
    )  # A grid code tries each period's power flow.
    position = study.model.units.position | {
        ("offer", label): at for at, label in enumerate(study.offers.index[study.offers.inertial])
    }
    targets = {kind: np.array([position[key] for key in series.keys]) for kind, series in inputs.series.items()}
    return CodePlan(study, terms, targets, net) if study.full else Plan(study, terms, targets)


def _manifest(net: Net, plan: Plan, inputs: Inputs) -> dict[str, Any]:
    offers, buses, numbers = plan.study.offers, plan.study.model.buses, plan.study.model.numbers
    terms = {name: None if pd.isna(value) else value for name, value in plan.terms.columns().items()}
    described = {
        "offer": offers.index.tolist(),
        "name": offers.name.tolist(),
        "owner": offers.owners[offers.bids.owner].tolist(),
        "bus": [int(buses[at]) if at >= 0 else None for at in offers.bus],
    }
    products = {"offers": offers.inertial} | ({} if offers.inertial.all() else {"response": ~offers.inertial})
    return {
        "periods": len(inputs.index),
        # Small enough to show progress and lose little to an interruption, large enough to make few files.
        "batch_size": int(np.clip(len(inputs.index) // 24, 1, np.clip(100_000 // max(len(offers.index), 1), 1, 512))),
        "terms": terms,
        "inputs": input_digests(plan, inputs),
        "fingerprint": net_fingerprints(net, plan),
        "notes": plan.study.notes + inputs.notes,
        **{
            name: {key: list(compress(cells, rows)) for key, cells in described.items()}
            for name, rows in products.items()
        },
        "case_numbers": None if numbers is None else numbers.iloc[np.unique(offers.bus)].dropna().astype(int).to_dict(),
    }


def _fill(store: Store, plan: Plan, inputs: Inputs, workers: int | None, scheduler: Any) -> None:
    """Clear the batches that are not done. A result is held in memory only while a later period repeats it."""
    size, total = store.manifest["batch_size"], len(inputs.index)
    spans = {
        batch: np.arange(batch * size, min((batch + 1) * size, total))
        for batch in range(store.batches)
        if not store.done(batch)
    }
    if not spans:
        return
    twin, todo = np.full(total, -1), np.concatenate(list(spans.values()))
    twin[todo] = first_twins(inputs, todo)
    uses, held = Counter(twin[todo].tolist()), dict[int, Cleared]()
    new = {batch: span[twin[span] == span] for batch, span in spans.items()}
    batches = ({kind: series.values[rows] for kind, series in inputs.series.items()} for rows in new.values())
    with closing(results(plan, batches, len(spans), workers, scheduler)) as cleared:
        for batch, outcomes in progress(zip(spans, cleared, strict=True), len(spans), "periods"):
            held.update(zip(new[batch].tolist(), outcomes, strict=True))
            firsts = twin[spans[batch]].tolist()
            periods, offers = _frames(
                [held[first] for first in firsts], inputs.index[spans[batch]], inputs.hours[spans[batch]], plan
            )
            inertial = np.tile(plan.study.offers.inertial, len(periods))
            if "response" in store.manifest:
                response = offers[~inertial].rename(columns=_IN_MW).reset_index(drop=True)
                periods["response_mw"] = response["p_mw"].to_numpy().reshape(len(periods), -1).sum(axis=1)
                store.put("response", batch, response)
                offers = offers[inertial].reset_index(drop=True)
            store.put("offers", batch, offers)
            store.put("periods", batch, periods)
            uses.subtract(firsts)
            for first in set(firsts):
                if not uses[first]:
                    del held[first]


def _frames(cleared: list[Cleared], times: pd.Index, hours: Floats, plan: Plan) -> tuple[pd.DataFrame, pd.DataFrame]:
    index = plan.study.offers.index.to_numpy(dtype=int)
    figures, offers = np.array([c.figures for c in cleared]), np.array([c.offers for c in cleared])
    by_period = {name: figures[:, at] * (hours if name in MONEY else 1) for at, name in enumerate(PERIOD_COLUMNS)}
    by_offer = {
        name: (offers[:, at] * (hours[:, None] if name in MONEY else 1)).ravel()
        for at, name in enumerate(OFFER_COLUMNS)
    }
    by_offer["pivotal"] = by_offer["pivotal"] == 1
    words = {"status": [c.status for c in cleared], "note": [c.note for c in cleared]}
    return (
        pd.DataFrame({"time": times, **by_period, "hours": hours, **words}),
        pd.DataFrame({"time": times.repeat(len(index)), "offer": np.tile(index, len(times)), **by_offer}),
    )


def _trouble(periods: pd.DataFrame) -> list[str]:
    failed, notes = periods["status"] != "cleared", []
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
