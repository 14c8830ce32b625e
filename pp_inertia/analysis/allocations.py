"""Which virtual inertia an analysis counts: none, an allocation of the net's last market, or the user's own."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.full_model import read_machine_model
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.offers.purchase import Purchase
from pp_inertia.adapter.offers.response import read_both_products
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.arrays import Floats, sum_by
from pp_inertia.common.checks import one_of
from pp_inertia.dynamics.blocks import Device
from pp_inertia.errors import Faults, InputError, listing, warn
from pp_inertia.results.read import read_result
from pp_inertia.results.record import has_result, inherited_options, stored_terms

COLUMNS = {"regulatory": "regulatory_mws", "centralised": "centralised_mws", "market": "inertia_mws"}
RESPONSE_COLUMNS = {"regulatory": "regulatory_mw", "centralised": "centralised_mw", "market": "p_mw"}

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


def purchase_of(
    net: Net, model: Model, allocation: Allocation, response_mw: Mapping[int, float] | None = None
) -> Purchase:
    """Both products. An allocation by name brings its response."""
    placed, name = placed_by(net, model, allocation), "market" if allocation is None else allocation
    if response_mw is None and has_result(net) and isinstance(name, str) and name in RESPONSE_COLUMNS:
        response_mw = read_result(net).response[RESPONSE_COLUMNS[name]]
    parts = [(np.arange(len(placed)), placed, *np.full((2, len(placed)), np.nan))]
    if response_mw is not None and len(response_mw):
        offers = read_both_products(net, faults := Faults(), [])
        faults.check()
        rows, mw = np.flatnonzero(~offers.inertial), pd.to_numeric(pd.Series(dict(response_mw)), errors="coerce")
        at = offers.index[rows].get_indexer(mw.index)
        if (wrong := (at < 0) | ~(np.isfinite(mw) & (mw >= 0))).any():
            raise InputError(
                f"response_mw: {listing(mw.index[wrong])} must be a response offer's index, with MW from 0."
            )
        assert offers.response
        parts.append(
            (
                offers.bus[rows[at]],
                mw.to_numpy(float),
                offers.response.delay_s[rows[at]],
                offers.response.ramp_s[rows[at]],
            )
        )
    bought = Purchase(*map(np.concatenate, zip(*parts, strict=True)))
    return bought.take((bought.amount > 0) & model.grid.live[bought.bus]).merged()[0]


def as_last_run(
    net: Net, linearise: str | None, strict: bool, tau_s: float | None, device: Device | None
) -> tuple[Model, Device | None]:
    """The model for a full simulation. What is None follows the net's last run, if that was in the full model too."""
    if has_result(net) and "res_response_offer" in net:
        terms = stored_terms(net)
        linearise, device = linearise or terms.options.linearise, device or terms.requirement.grid_code.device
    return read_machine_model(
        net, linearise, strict, inherited_options(net, "machine", None, None, strict, tau_s).tau_s
    ), device
