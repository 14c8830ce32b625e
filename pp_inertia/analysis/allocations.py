"""Which virtual inertia an analysis counts: none, an allocation of the net's last market, or the user's own."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.columns import Net
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.common.arrays import Floats, sum_by
from pp_inertia.common.checks import one_of
from pp_inertia.errors import InputError, warn
from pp_inertia.results.read import read_result
from pp_inertia.results.record import has_result

COLUMNS = {"regulatory": "regulatory_mws", "centralised": "centralised_mws", "market": "inertia_mws"}

Allocation: TypeAlias = str | pd.Series | Mapping[int, float] | None
"""A row of the summary, or MW·s by bus. None is the market's if the net holds a result, and else none."""


def stable_model(net: Net, options: ModelOptions) -> Model:
    """The net's model, for an analysis that means nothing on an unstable one."""
    model = read_model(net, options)
    if problem := model.instability():
        raise InputError(problem)
    warn(model.notes)
    return model


def by_bus(model: Model, values: pd.Series | Mapping[int, float], what: str) -> pd.Series:
    """Non-negative values by bus index, relabelled by position. Zeros are dropped."""
    try:
        series = values.astype(float) if isinstance(values, pd.Series) else pd.Series(dict(values), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a Series or dict of numbers by bus index ({error}).") from error
    if not (np.isfinite(series).all() and (series >= 0).all()):
        raise InputError(f"{what} must hold finite values of zero or more.")
    series = series[series > 0]
    return series.set_axis(model.positions(series.index, what))


def placed_by(net: Net, model: Model, allocation: Allocation) -> Floats:
    """MW·s at each bus."""
    if allocation is None:
        allocation = "market" if has_result(net) else "none"
    if isinstance(allocation, str):
        if one_of("allocation", allocation, ["none", *COLUMNS]) == "none":
            return np.zeros(len(model.buses))
        allocation = read_result(net).offers.groupby("bus")[COLUMNS[allocation]].sum()
    series = by_bus(model, allocation, "allocation")
    return sum_by(series.index.to_numpy(), series.to_numpy(), len(model.buses))
