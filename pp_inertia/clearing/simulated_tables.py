"""What a result says of simulated constraints: each event's figures, and the verified plans."""

import numpy as np
import pandas as pd

from pp_inertia.clearing.findings import Findings, event_columns
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.plan_table import plan_table
from pp_inertia.clearing.set_aside import simulated
from pp_inertia.common.arrays import Bools, Floats, ratio, sum_by
from pp_inertia.constraints.limit_table import limit_table
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.market.solvers.local.market import LocalMarket
from pp_inertia.results.read import LIMITS, PLANS
from pp_inertia.results.record import LOADS


def simulated_findings(formulation: Formulation, awards: list[Floats]) -> Findings:
    """`awards` are those of the summary's rows: none and the regulatory one first, the market's last."""
    constraints, market, award = formulation.constraints, formulation.market, awards[-1]
    assert isinstance(constraints, SimulatedConstraints)
    assert isinstance(market, LocalMarket)
    study, limits = formulation.study, constraints.limits
    parts = [constraints, *map(simulated, formulation.set_aside)]
    buses = len(study.model.buses)
    measured = [constraints.measured(each) for each in awards]
    every_event = simulated(formulation.points[0])
    return Findings(
        required_mws=np.full(buses, np.nan),
        shortfall_mws=np.sum(
            [sum_by(own.events.bus[own.limits.event], own.shortfalls(award), buses) for own in parts], 0
        ),
        price_per_mws=constraints.prices(award, *market.binding),
        tables={
            "res_inertia_event": _events(parts, award, formulation.binding()),
            LIMITS: _limits(constraints, award, market.optimum.multiplier),
            PLANS: plan_table(market, study.offers),
        },
        summary={
            "nadir_hz": [study.grid.f_hz + _least(seen.lowest) for seen in measured],
            "room": [_least(1 - limits.used(seen)) for seen in measured],
            "set_aside_mws": [formulation.uncharged(each) for each in awards],
        },
        run={
            LOADS: constraints.full.load_model,
            "stability_cost": formulation.stability_cost(),
        },
        memos={every_event.key: every_event.limits.lasting([constraints.placed(each) for each in awards[:2]])},
    )


def _least(figures: Floats) -> float:
    return float(figures.min()) if len(figures) else np.nan


def _limits(constraints: SimulatedConstraints, award: Floats, multiplier: Floats) -> pd.DataFrame:
    """Inertia is in proportion to the limit, so a limit is worth Σ multiplier · required / limit."""
    limits = constraints.limits
    table = limit_table(limits.measures, constraints.events, constraints.measured(award), constraints.study.grid.f_hz)
    return table.assign(price=sum_by(limits.measure, multiplier * limits.required / limits.allowed, len(table)))


def _events(parts: list[SimulatedConstraints], award: Floats, binding: Bools) -> pd.DataFrame:
    """`parts` are the market's constraints, and then those of the events that are set aside."""
    cleared = parts[0]
    study, events = cleared.study, cleared.study.events
    assert events is not None
    described = event_columns(events, study.model.buses)
    parts = [part for part in parts if part.criteria_count]
    table = pd.DataFrame(described, events.index).join(pd.concat([_figures(part, award) for part in parts]))
    failures = pd.concat([_failures(part, award) for part in parts]).reindex(events.index)
    return table.fillna({"shortfall_mws": 0.0}).assign(
        binding=np.isin(events.index, cleared.events.index[cleared.limits.event[binding]]),
        note=np.where(pd.isna(study.left_out), failures["note"].where(failures["note"].notna(), None), study.left_out),
        set_aside=np.isin(
            events.index, [index for part in parts if part is not cleared for index in part.events.index]
        ),
        **failures.drop(columns="note"),
    )


def _figures(constraints: SimulatedConstraints, award: Floats) -> pd.DataFrame:
    """Return each event's figures. Those in MW·s are of the limit that it uses most."""
    study, limits, events = constraints.study, constraints.limits, constraints.events
    f_hz, buses = study.grid.f_hz, study.model.buses.to_numpy()
    before = constraints.measured(np.zeros_like(award))
    after = constraints.measured(award)
    used = limits.used(after)
    by_use = np.lexsort([-used, limits.event])
    tightest = by_use[np.unique(limits.event[by_use], return_index=True)[1]]
    required = limits.required[tightest]
    figures = {
        "required_mws": required,
        "inertia_before_mws": ratio(required, limits.used(before)[tightest], np.nan),
        "inertia_after_mws": ratio(required, used[tightest], np.nan),
        "rocof_before_hz_per_s": constraints.rocof(before),
        "rocof_after_hz_per_s": constraints.rocof(after),
        "rocof_bus": buses[constraints.full.worst_bus(events, after)],
        "nadir_before_hz": f_hz + before.lowest,
        "nadir_after_hz": f_hz + after.lowest,
    }
    for at, measure in enumerate(constraints.measures):
        for when, seen in (("before", before), ("after", after)) if measure.column else ():
            stated = [measure.limit(figure, f_hz) for figure in np.where(seen.failed, np.nan, seen.figure[at])]
            figures[str(measure.column).format(when)] = np.array(stated)
    figures["room"] = 1 - used[tightest]
    figures["shortfall_mws"] = sum_by(limits.event, constraints.shortfalls(award), len(tightest))
    return pd.DataFrame(figures, events.index)


def _failures(constraints: SimulatedConstraints, award: Floats) -> pd.DataFrame:
    seen = constraints.measured(award)
    notes = [constraints.full.failure(seen.failure(run)) if failed else None for run, failed in enumerate(seen.failed)]
    return constraints.failures(award).assign(note=np.array(notes, dtype=object))
