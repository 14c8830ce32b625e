"""Each limit of a grid code, with its worst event."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import event_names
from pp_inertia.adapter.events.table import Events
from pp_inertia.dynamics.measures import Measure
from pp_inertia.dynamics.simulator import Measured


def limit_table(measures: Sequence[Measure], events: Events, seen: Measured, f_hz: float) -> pd.DataFrame:
    """The worst figure is blank where the grid fails, and where there is no event."""
    names = event_names(events)
    if not len(names):
        limits = {each.name: {"unit": each.unit, "limit": each.limit(each.allowed, f_hz)} for each in measures}
        return (
            pd.DataFrame.from_dict(limits, orient="index")
            .assign(worst=np.nan, event=None, room=np.nan)
            .rename_axis("measure")
        )
    rows = {
        measure.name: {
            "unit": measure.unit,
            "limit": measure.limit(measure.allowed, f_hz),
            "worst": measure.limit(figures.max(), f_hz) if np.isfinite(figures).all() else np.nan,
            "event": names[figures.argmax()],
            "room": 1 - figures.max() / measure.allowed,
        }
        for measure, figures in zip(measures, seen.figure, strict=True)
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("measure")
