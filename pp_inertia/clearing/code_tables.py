"""What a grid code's result has beyond the others: response, simulated events, and the verified plans."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.study import SET
from pp_inertia.clearing.code_market import CodeFormulation
from pp_inertia.clearing.set_table import set_table
from pp_inertia.common.arrays import Floats, ratio, sum_by

_IN_MW = {"inertia_mws": "p_mw", "regulatory_mws": "regulatory_mw", "centralised_mws": "centralised_mw"}


def code_tables(
    formulation: CodeFormulation, tables: dict[str, pd.DataFrame], awards: list[Floats]
) -> dict[str, pd.DataFrame]:
    """`tables` has both products in the offers' table. `awards` are those of the summary's rows, the market's last."""
    study, market, rows = formulation.study, formulation.market, tables["res_inertia_offer"]
    inertial, constraints = study.offers.inertial, formulation.constraints
    measured = [formulation.measured(award) for award in awards]
    event_bus = formulation.events.bus[constraints.event]
    short = sum_by(event_bus, formulation.shortfalls(awards[-1]), len(study.model.buses))
    response = rows.assign(price_per_mw=np.where(formulation.usable, market.optimum.price, np.nan))[~inertial]
    owners = tables["res_inertia_owner"].copy()
    owners.insert(1, "response_mw", study.offers.bids.by_owner(awards[-1] * ~inertial))
    return tables | {
        "res_inertia_offer": rows[inertial],
        "res_response_offer": response.rename(columns=_IN_MW),
        "res_inertia_owner": owners,
        "res_bus_inertia": tables["res_bus_inertia"].assign(
            price_per_mws=formulation.bus_prices(), shortfall_mws=short
        ),
        "res_inertia_event": _events(formulation, awards[-1]),
        "res_inertia_summary": tables["res_inertia_summary"].assign(
            response_mw=[award[~inertial].sum() for award in awards],
            nadir_hz=[study.grid.f_hz + seen.lowest.min() for seen in measured],
            room=[1 - constraints.used(seen).max() for seen in measured],
        ),
        SET: set_table(formulation),
    }


def _events(formulation: CodeFormulation, award: Floats) -> pd.DataFrame:
    """The figures in MW·s are those of the limit that the event uses most."""
    study, f_hz, events = formulation.study, formulation.study.grid.f_hz, formulation.study.events
    assert events is not None
    constraints, number = formulation.constraints, len(formulation.events.index)
    before, after = formulation.measured(0 * award), formulation.measured(award)
    by_use = np.lexsort([-constraints.used(after), constraints.event])
    tightest = by_use[np.unique(constraints.event[by_use], return_index=True)[1]]
    required = constraints.required[tightest]
    binding = constraints.event[formulation.market.optimum.multiplier > 0]
    described = {"name": event_names(events), "bus": study.model.buses.to_numpy()[events.bus], "et": events.et}
    figures = {
        "required_mws": required,
        "inertia_before_mws": ratio(required, constraints.used(before)[tightest], np.nan),
        "inertia_after_mws": ratio(required, constraints.used(after)[tightest], np.nan),
        "rocof_before_hz_per_s": formulation.rocof(before),
        "rocof_after_hz_per_s": formulation.rocof(after),
        "rocof_bus": study.model.buses.to_numpy()[formulation.worst_bus(after)],
        "nadir_before_hz": f_hz + before.lowest,
        "nadir_after_hz": f_hz + after.lowest,
        "room": 1 - constraints.used(after)[tightest],
        "shortfall_mws": sum_by(constraints.event, formulation.shortfalls(award), number),
    }
    table = pd.DataFrame(described | {"element": events.element, "p_mw": events.p_mw}, events.index)
    table = table.join(pd.DataFrame(figures, formulation.events.index)).fillna({"shortfall_mws": 0.0})
    return table.assign(binding=np.isin(events.index, formulation.events.index[binding]), note=study.left_out)
