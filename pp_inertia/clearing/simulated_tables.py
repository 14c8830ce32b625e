"""What a result says of simulated constraints: each event's figures, and the verified plans."""

import numpy as np
import pandas as pd

from pp_inertia.clearing.findings import Findings, event_columns
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.plan_table import plan_table
from pp_inertia.common.arrays import Floats, ratio, sum_by
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.market.search.market import LocalMarket
from pp_inertia.results.read import LIMITS, PLANS
from pp_inertia.results.record import LOADS
from pp_inertia.security.limit_table import limit_table


def simulated_findings(formulation: Formulation, awards: list[Floats]) -> Findings:
    """`awards` are those of the summary's rows: none and the regulatory one first, the market's last."""
    constraints, market, award = formulation.constraints, formulation.market, awards[-1]
    assert isinstance(constraints, SimulatedConstraints)
    assert isinstance(market, LocalMarket)
    study = formulation.study
    assert study.full
    every_case = formulation.simulated
    buses = len(study.model.buses)
    return Findings(
        required_mws=np.full(buses, np.nan),
        shortfall_mws=sum_by(every_case.events.bus, every_case.shortfalls(award).sum(axis=1), buses),
        price_per_mws=constraints.prices(*market.binding),
        tables={
            "res_inertia_event": _events(formulation, award),
            LIMITS: _limits(constraints, award, market.optimum.multiplier),
            PLANS: plan_table(market, study.offers),
        },
        summary={
            "nadir_hz": [study.grid.f_hz + _least(constraints.measured(each).lowest) for each in awards],
            "room": [_least(1 - constraints.used(each)) for each in awards],
            "set_aside_mws": [formulation.uncharged(each) for each in awards],
        },
        run={LOADS: study.full.load_model, "stability_cost": formulation.stability_cost()},
    )


def _least(figures: Floats) -> float:
    return float(figures.min()) if figures.size else np.nan


def _limits(constraints: SimulatedConstraints, award: Floats, multiplier: Floats) -> pd.DataFrame:
    """Inertia is in proportion to the limit, so a limit is worth Σ multiplier · required / limit."""
    limits = constraints.limits
    table = limit_table(limits.measures, constraints.events, constraints.measured(award), constraints.study.grid.f_hz)
    required = constraints.required_mws(award).ravel()
    return table.assign(price=sum_by(limits.measure, multiplier * required / limits.allowed, len(table)))


def _events(formulation: Formulation, award: Floats) -> pd.DataFrame:
    """Return the events as they happen with the award's operating measures."""
    study, every_case, cleared = formulation.operated(award), formulation.simulated, formulation.constraints
    assert study.events
    index = study.events.index
    simulated = every_case.events.index
    table = pd.DataFrame(event_columns(study.events, study.model.buses), index).join(_figures(every_case, award))
    failures = _failures(every_case, award).reindex(index)
    return table.fillna({"shortfall_mws": 0.0}).assign(
        binding=np.isin(index, simulated[~formulation.aside][cleared.leading[formulation.binding()]]),
        note=np.where(pd.isna(study.left_out), failures["note"].where(failures["note"].notna(), None), study.left_out),
        set_aside=np.isin(index, simulated[formulation.aside]),
        **failures.drop(columns="note"),
    )


def _figures(constraints: SimulatedConstraints, award: Floats) -> pd.DataFrame:
    """Return each event's figures. Those in MW·s are of the limit that it uses most."""
    study, events, procedure = constraints.study, constraints.events, constraints.procedure
    assert study.full
    f_hz, buses = study.grid.f_hz, study.model.buses.to_numpy()
    nothing = np.zeros_like(award)
    before, after = constraints.measured(nothing), constraints.measured(award)
    used = constraints.used(award)
    tightest = np.arange(len(used)), used.argmax(axis=1)
    required = constraints.required_mws(award)[tightest]
    figures = {
        "required_mws": required,
        "inertia_before_mws": ratio(constraints.required_mws(nothing), constraints.used(nothing), np.nan)[tightest],
        "inertia_after_mws": ratio(required, used[tightest], np.nan),
        "rocof_before_hz_per_s": procedure.rocof(before),
        "rocof_after_hz_per_s": procedure.rocof(after),
        "rocof_bus": buses[study.full.worst_bus(events, after)],
        "nadir_before_hz": f_hz + before.lowest,
        "nadir_after_hz": f_hz + after.lowest,
    }
    for at, measure in enumerate(procedure.measures):
        for when, seen in (("before", before), ("after", after)) if measure.column else ():
            stated = [measure.limit(figure, f_hz) for figure in np.where(seen.failed, np.nan, seen.figure[at])]
            figures[str(measure.column).format(when)] = np.array(stated)
    figures["room"] = 1 - used[tightest]
    figures["shortfall_mws"] = constraints.shortfalls(award).sum(axis=1)
    return pd.DataFrame(figures, events.index)


def _failures(constraints: SimulatedConstraints, award: Floats) -> pd.DataFrame:
    seen = constraints.measured(award)
    (full,) = constraints.runs(award).evaluator.models
    notes = [full.failure(seen.failure(run)) if failed else None for run, failed in enumerate(seen.failed)]
    return constraints.failures(award).assign(note=np.array(notes, dtype=object))
