"""Units that stand for a contract: inertia that `follows_bus`, or `response_mw`. They are simulated as awards are."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.model import Model
from pp_inertia.adapter.offers.technologies import one_mws
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units import typical
from pp_inertia.adapter.units.data import GENERATING, GIVEN
from pp_inertia.common.arrays import Bools, Ints
from pp_inertia.dynamics.blocks import Device
from pp_inertia.dynamics.equipment import Scaled, Sites, Standing
from pp_inertia.dynamics.reserve import Reserve, ResponseTerms
from pp_inertia.errors import Faults

RESPONSE_MW = "response_mw"
DEVICE_COLUMNS = ("lagged", "lag_s", "p_max_pu")
"""Those of a Device that no other column of a unit says."""
_NUMBERS = (RESPONSE_MW, *ResponseTerms._fields, *DEVICE_COLUMNS, "headroom_mw")


class Contract(NamedTuple):
    """Of inertia."""

    unit: int
    mws: float
    condenser: bool
    device: Device


class Contracts(NamedTuple):
    inertia: list[Contract]
    response: Ints
    """Positions among the units."""
    columns: pd.DataFrame
    """By unit."""

    @property
    def units(self) -> Ints:
        return np.array([*(contract.unit for contract in self.inertia), *self.response], int)

    def standing(self, model: Model) -> Standing:
        point = model.grid.point[model.units.bus]
        own = self.columns.loc[self.units]
        response = self.columns.loc[self.response]
        inertia = Scaled([one_mws(int(point[each.unit]), each.device, each.condenser, 0, 0) for each in self.inertia])
        terms = response[list(ResponseTerms._fields)].fillna(0.0).to_numpy().tolist()
        reserve = Reserve(point[self.response], [ResponseTerms(*row) for row in terms])
        converter = pd.factorize(np.where(own["converter"].isna(), own.index, own["converter"]))[0]
        headroom_mw = own["headroom_mw"].groupby(converter).transform("min").fillna(np.inf).to_numpy(float)
        amount = np.append([each.mws for each in self.inertia], response[RESPONSE_MW])
        return Standing(Sites([inertia, reserve], converter, headroom_mw), amount)


def read_contracts(net: Net, model: Model, running: Bools, faults: Faults) -> Contracts:
    units = model.units
    tables = [Table(net, et, faults) for et in GENERATING]
    columns = pd.DataFrame({name: np.concatenate([table.numbers(name) for table in tables]) for name in _NUMBERS})
    columns["converter"] = np.concatenate([table.texts("converter") for table in tables])
    columns = columns.reindex(range(len(running)))
    holds_inertia = running & units.follows_bus & (model.grid.machines.inertia > 0)
    responds = running & ~holds_inertia & (columns[RESPONSE_MW] != 0).to_numpy() & columns[RESPONSE_MW].notna()

    numbers = columns[list(_NUMBERS)]
    wrong = ((numbers < 0) | np.isinf(numbers)).any(axis=1) | (columns["lagged"] >= 1)
    wrong |= (columns[["lag_s", "p_max_pu"]] == 0).any(axis=1)
    for unit in np.flatnonzero(wrong & (holds_inertia | responds)).tolist():
        faults.add(units.et[unit], [units.element[unit]], "a term of its contract is out of range", "Correct it")
    inertia = [_contract(model, unit, columns) for unit in np.flatnonzero(holds_inertia & ~wrong).tolist()]
    return Contracts(inertia, np.flatnonzero(responds & ~wrong), columns)


def _contract(model: Model, unit: int, columns: pd.DataFrame) -> Contract:
    """What is not given is the default device's."""
    units = model.units
    mws = float(model.grid.machines.inertia[unit])
    given = columns.loc[unit, list(DEVICE_COLUMNS)].dropna().to_dict()
    if units.sn_origin[unit] == GIVEN:
        given["h_s"] = mws / float(units.sn_mva[unit])
    if units.xds_origin[unit] == GIVEN and units.xds_pu[unit]:
        given["x_pu"] = float(units.xds_pu[unit])
    return Contract(unit, mws, typical.is_condenser(units.type[unit]), Device(**given))
