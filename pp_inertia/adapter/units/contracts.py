"""Units that stand for a contract: inertia that `follows_bus`, or `response_mw`. They are simulated as awards are."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.model import Model
from pp_inertia.adapter.offers.technologies import one_mws
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units import typical
from pp_inertia.adapter.units.data import GENERATING, GIVEN
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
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
    columns: dict[str, Floats]
    """By unit."""
    converter: Labels
    """Likewise."""

    @property
    def units(self) -> Ints:
        return np.array([*(contract.unit for contract in self.inertia), *self.response], int)

    def standing(self, model: Model, running: Bools) -> Standing:
        """Return their equipment. A contract whose unit is not `running` has the amount zero."""
        point = model.grid.point[model.units.bus]
        inertia = Scaled([one_mws(int(point[each.unit]), each.device, each.condenser, 0, 0) for each in self.inertia])
        terms = np.nan_to_num([self.columns[name][self.response] for name in ResponseTerms._fields])
        reserve = Reserve(point[self.response], [ResponseTerms(*row) for row in terms.T.tolist()])
        names = self.converter[self.units]
        converter = pd.factorize(np.where(pd.isna(names), self.units, names))[0]
        least_mw = np.full(len(converter), np.inf)
        np.fmin.at(least_mw, converter, self.columns["headroom_mw"][self.units])
        amount = np.append([each.mws for each in self.inertia], self.columns[RESPONSE_MW][self.response])
        return Standing(Sites([inertia, reserve], converter, least_mw[converter]), amount * running[self.units])


def read_contracts(net: Net, model: Model, running: Bools, faults: Faults) -> Contracts:
    units = model.units
    tables = [Table(net, et, faults) for et in GENERATING]
    others = np.full(len(running) - sum(map(len, tables)), np.nan)
    columns = {name: np.concatenate([*(table.numbers(name) for table in tables), others]) for name in _NUMBERS}
    converter = np.concatenate([*(table.texts("converter") for table in tables), others])
    holds_inertia = running & units.follows_bus & (model.grid.machines.inertia > 0)
    responds = running & ~holds_inertia & (np.abs(columns[RESPONSE_MW]) > 0)

    numbers = np.array(list(columns.values()))
    wrong = ((numbers < 0) | np.isinf(numbers)).any(axis=0) | (columns["lagged"] >= 1)
    wrong |= (columns["lag_s"] == 0) | (columns["p_max_pu"] == 0)
    for unit in np.flatnonzero(wrong & (holds_inertia | responds)).tolist():
        faults.add(units.et[unit], [units.element[unit]], "a term of its contract is out of range", "Correct it")
    inertia = [_contract(model, unit, columns) for unit in np.flatnonzero(holds_inertia & ~wrong).tolist()]
    return Contracts(inertia, np.flatnonzero(responds & ~wrong), columns, converter)


def _contract(model: Model, unit: int, columns: dict[str, Floats]) -> Contract:
    """What is not given is the default device's."""
    units = model.units
    mws = float(model.grid.machines.inertia[unit])
    given = {name: float(columns[name][unit]) for name in DEVICE_COLUMNS if not np.isnan(columns[name][unit])}
    if units.sn_origin[unit] == GIVEN:
        given["h_s"] = mws / float(units.sn_mva[unit])
    if units.xds_origin[unit] == GIVEN and units.xds_pu[unit]:
        given["x_pu"] = float(units.xds_pu[unit])
    return Contract(unit, mws, typical.is_condenser(units.type[unit]), Device(**given))
