"""What a result says of simulated constraints: each event's figures, and the verified plans."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.study import SET
from pp_inertia.clearing.findings import Findings
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.clearing.set_table import set_table
from pp_inertia.common.arrays import Bools, Floats, ratio, sum_by
from pp_inertia.constraints.limit_table import limit_table
from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.market.solvers.local.market import LocalMarket
from pp_inertia.results.read import LIMITS
from pp_inertia.results.record import LOADS


def simulated_findings(formulation: Formulation, awards: list[Floats]) -> Findings:
    """`awards` are those of the summary's rows: none and the regulatory one first, the market's last."""
    constraints, market, award = formulation.constraints, formulation.market, awards[-1]
    assert isinstance(constraints, SimulatedConstraints)
    assert isinstance(market, LocalMarket)
    study, limits = formulation.study, constraints.limits
    buses = len(study.model.buses)
    measured = [constraints.measured(each) for each in awards]
    return Findings(
        required_mws=np.full(buses, np.nan),
        shortfall_mws=sum_by(constraints.events.bus[limits.event], constraints.shortfalls(award), buses),
        price_per_mws=constraints.prices(award, *market.binding),
        tables={
            "res_inertia_event": _events(constraints, award, formulation.binding()),
            LIMITS: _limits(constraints, award, market.optimum.multiplier),
            SET: set_table(constraints, market.verified_awards()),
        },
        summary={
            "nadir_hz": [study.grid.f_hz + seen.lowest.min() for seen in measured],
            "room": [1 - limits.used(seen).max() for seen in measured],
        },
        run={"set_key": constraints.key, LOADS: constraints.full.load_model},
        memos={constraints.key: limits.lasting([constraints.placed(each) for each in awards[:2]])},
    )


def _limits(constraints: SimulatedConstraints, award: Floats, multiplier: Floats) -> pd.DataFrame:
    """Inertia is in proportion to the limit, so a limit is worth Σ multiplier · required / limit."""
    limits = constraints.limits
    table = limit_table(limits.measures, constraints.events, constraints.measured(award), constraints.study.grid.f_hz)
    return table.assign(price=sum_by(limits.measure, multiplier * limits.required / limits.allowed, len(table)))


def _events(constraints: SimulatedConstraints, award: Floats, binding: Bools) -> pd.DataFrame:
    """The figures in MW·s are those of the limit that the event uses most."""
    study, limits, simulated = constraints.study, constraints.limits, constraints.events
    events, f_hz, buses = study.events, study.grid.f_hz, study.model.buses.to_numpy()
    assert events is not None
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
        "rocof_bus": buses[constraints.full.worst_bus(simulated, after)],
        "nadir_before_hz": f_hz + before.lowest,
        "nadir_after_hz": f_hz + after.lowest,
    }
    for at, measure in enumerate(constraints.measures):
        for when, seen in (("before", before), ("after", after)) if measure.column else ():
            stated = [measure.limit(figure, f_hz) for figure in np.where(seen.failed, np.nan, seen.figure[at])]
            figures[str(measure.column).format(when)] = np.array(stated)
    figures["room"] = 1 - used[tightest]
    figures["shortfall_mws"] = sum_by(limits.event, constraints.shortfalls(award), len(tightest))
    described = {
        "name": event_names(events),
        "bus": buses[events.bus],
        "et": events.et,
        "element": events.element,
        "p_mw": events.p_mw,
    }
    table = pd.DataFrame(described, events.index).join(pd.DataFrame(figures, simulated.index))
    table = table.fillna({"shortfall_mws": 0.0})
    note = pd.Series(study.left_out, events.index, dtype=object)
    for run in np.flatnonzero(after.failed).tolist():
        note[simulated.index[run]] = constraints.full.failure(after.failure(run))
    return table.assign(binding=np.isin(events.index, simulated.index[limits.event[binding]]), note=note)
