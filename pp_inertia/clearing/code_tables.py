"""What a grid code's result has beyond the others: response, simulated events, and the allowed set."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.contingencies import event_names
from pp_inertia.adapter.study import SET
from pp_inertia.clearing.allowed import required_mws
from pp_inertia.clearing.code_market import CodeFormulation
from pp_inertia.common.arrays import Floats, ratio, sum_by

_IN_MW = {"inertia_mws": "p_mw", "regulatory_mws": "regulatory_mw", "centralised_mws": "centralised_mw"}


def code_tables(
    formulation: CodeFormulation, tables: dict[str, pd.DataFrame], awards: list[Floats]
) -> dict[str, pd.DataFrame]:
    """`tables` has both products in the offers' table. `awards` are those of the summary's rows, the market's last."""
    study, market, rows = formulation.study, formulation.market, tables["res_inertia_offer"]
    inertial, sites, f_hz = study.offers.inertial, formulation.rig.sites, study.grid.f_hz
    outcomes = [formulation.outcome(award) for award in awards]
    price = np.full(len(study.model.buses), np.nan)
    if formulation.usable.any():
        price[sites.bus[sites.inertial]] = market.site_price[sites.inertial]
    short = sum_by(formulation.events.bus, formulation.shortfalls(awards[-1]).sum(axis=0), len(price))
    response = rows.assign(price_per_mw=np.where(formulation.usable, market.optimum.price, np.nan))[~inertial]
    owners = tables["res_inertia_owner"].copy()
    owners.insert(1, "response_mw", study.offers.bids.by_owner(awards[-1] * ~inertial))
    return tables | {
        "res_inertia_offer": rows[inertial],
        "res_response_offer": response.rename(columns=_IN_MW),
        "res_inertia_owner": owners,
        "res_bus_inertia": tables["res_bus_inertia"].assign(price_per_mws=price, shortfall_mws=short),
        "res_inertia_event": _events(formulation, awards[-1]),
        "res_inertia_summary": tables["res_inertia_summary"].assign(
            response_mw=[award[~inertial].sum() for award in awards],
            nadir_hz=[f_hz + outcome.seen.lowest.min() for outcome in outcomes],
            room=[1 - outcome.used.max() for outcome in outcomes],
        ),
        SET: formulation.table(),
    }


def _events(formulation: CodeFormulation, award: Floats) -> pd.DataFrame:
    """The figures in MW·s are those of the limit that the event uses most."""
    study, f_hz, events = formulation.study, formulation.study.grid.f_hz, formulation.study.events
    assert events is not None
    before, after = formulation.outcome(0 * award), formulation.outcome(award)
    tighter = after.used.argmax(axis=0), np.arange(len(after.rocof))
    required = required_mws(formulation.shocks, formulation.code, f_hz)[tighter]
    binding = formulation.held[formulation.market.optimum.multiplier > 0] // 2
    described = {"name": event_names(events), "bus": study.model.buses.to_numpy()[events.bus], "et": events.et}
    figures = {
        "required_mws": required,
        "inertia_before_mws": ratio(required, before.used[tighter], np.nan),
        "inertia_after_mws": ratio(required, after.used[tighter], np.nan),
        "rocof_before_hz_per_s": before.rocof,
        "rocof_after_hz_per_s": after.rocof,
        "rocof_bus": study.model.buses.to_numpy()[after.bus],
        "nadir_before_hz": f_hz + before.seen.lowest,
        "nadir_after_hz": f_hz + after.seen.lowest,
        "room": 1 - after.used[tighter],
        "shortfall_mws": formulation.shortfalls(award).sum(axis=0),
    }
    table = pd.DataFrame(described | {"element": events.element, "p_mw": events.p_mw}, events.index)
    table = table.join(pd.DataFrame(figures, formulation.events.index)).fillna({"shortfall_mws": 0.0})
    return table.assign(binding=np.isin(events.index, formulation.events.index[binding]), note=study.left_out)
