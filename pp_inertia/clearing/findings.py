"""The part of a market's result that depends on how its constraints are evaluated."""

from dataclasses import dataclass, field

import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.events.table import Events
from pp_inertia.common.arrays import Floats


@dataclass(frozen=True, eq=False)
class Findings:
    """The arrays are by bus."""

    required_mws: Floats
    shortfall_mws: Floats
    price_per_mws: Floats
    tables: dict[str, pd.DataFrame]
    """That of the events, and any more."""
    summary: dict[str, list[float]] = field(default_factory=dict)
    """Further columns."""
    run: dict[str, object] = field(default_factory=dict)
    """Further columns of the run's record."""


def event_columns(events: Events, buses: pd.Index) -> dict[str, object]:
    """Return the columns of res_inertia_event that say what each event is."""
    return {
        "name": event_names(events),
        "bus": buses.to_numpy()[events.bus],
        "et": events.et,
        "element": events.element,
        "p_mw": events.p_mw,
    }
