"""Each unit's row as a block of the full model."""

import math
import sys
from collections import Counter
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pp_inertia.adapter.model import Model
from pp_inertia.adapter.network.reactive import Capability, Ratings
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units import typical
from pp_inertia.adapter.units.data import (
    AS_IN_A_DYR_FILE,
    CONTROL_COLUMNS,
    DYNAMIC_COLUMNS,
    UNIT_TABLES,
    Units,
    read_limits,
)
from pp_inertia.common.arrays import Bools, known
from pp_inertia.dynamics.ac import Phasors
from pp_inertia.dynamics.blocks import Block, Follower, Limited, Plant
from pp_inertia.dynamics.controls import UNLIMITED
from pp_inertia.dynamics.governors import PLANT_CONTROL, Governor, turbine
from pp_inertia.dynamics.machine import Excitation, Machine, Windings, try_controls
from pp_inertia.errors import Faults, count, listing

VOLTAGE_DROOP_PERCENT = 1.0
"""Of a source that holds a voltage, and has no inertia. A smaller one holds the voltage more stiffly."""
REGULATOR_PER_S = 100.0
"""The integral gain of its regulator, with which the loop answers in 50 ms behind 0.2 pu. If it answered at once,
Newton's method would jump from one limit to the other, and find a collapse where there is none."""
DOWN_ONLY, NEITHER_WAY, UP_ONLY = 1, 2, 3
"""How a governor may move, by its unit's `baseload`."""
STIFF_WINDINGS = Windings(xds=0.05, xq=0.05, xqs=0.05, xss=0.035, xl=0.0, tdss=0.05, tqs=1.0, tqss=0.05)
"""For inertia with no reactance of its own. Smaller reactances tie it closer to its bus, and add faster modes."""


@lru_cache(maxsize=4096)
def unreadable(column: str, record: str | None) -> tuple[str, str] | None:
    """The cause and the remedy, if the text of a governor, exciter or stabiliser is none."""
    try:
        try_controls(**{column: record or "none"})
    except ValueError as error:
        return f"its {column} cannot be read: {error}", AS_IN_A_DYR_FILE
    return None


def voltage_regulator(point: int, capability: Capability, droop_percent: float = np.nan) -> Follower:
    """Return a source whose reactive power follows the voltage, with a droop on its rating or else on its range."""
    low, high = capability.limits
    mva = known(np.fmax(capability.sn_mva, capability.size_mw), max(high, -low))
    gain_pu = 100 / known(droop_percent, VOLTAGE_DROOP_PERCENT)
    room = low - capability.power.imag, high - capability.power.imag
    return Follower(point, 0.0, gain_pu * mva, room, gain_pu / REGULATOR_PER_S)


def _possible(w: Windings) -> bool:
    reactances_in_order = 0 <= w.xl <= w.xss <= min(w.xds, w.xqs) and w.xqs <= w.xq < np.inf
    return reactances_in_order and min(w.tdss, w.tqs, w.tqss) > 0


class DynamicColumns:
    """The columns of the unit tables that only the full model reads. Arrays are by unit."""

    def __init__(self, net: Net, faults: Faults) -> None:
        tables = [Table(net, et, faults) for et in UNIT_TABLES]
        self.numbers = {name: np.concatenate([table.numbers(name) for table in tables]) for name in DYNAMIC_COLUMNS}
        self.numbers["min_p_mw"], self.numbers["max_p_mw"] = read_limits(net, "p_mw")
        self.records = {column: np.concatenate([table.texts(column) for table in tables]) for column in CONTROL_COLUMNS}
        plants = [str(text).lstrip("' ").upper().startswith(PLANT_CONTROL) for text in self.records["governor"]]
        self.plant_control = np.array(plants, bool)
        self.ratings = Ratings(net)

    def regulating(self, units: Units) -> Bools:
        """Return the units that control their voltage or their power even without inertia."""
        with_droop = ~np.isnan(self.numbers["voltage_droop_percent"])
        return np.asarray(units.regulates_voltage | (units.generating & (with_droop | self.plant_control)))


class BlockReader:
    """Builds each unit's block at one operating point, and counts what it had to assume. `power` is by unit."""

    def __init__(self, columns: DynamicColumns, model: Model, power: Phasors, faults: Faults) -> None:
        self.model = model
        self.power = power
        self.faults = faults
        self.data = columns.numbers
        self.records = {column: records.copy() for column, records in columns.records.items()}
        self._plants = model.units.generating & columns.plant_control
        self._ratings = columns.ratings
        self.typical_governors: Counter[str] = Counter()
        self.typical_dampers = 0
        self.without_headroom = 0
        self.converters_with_droop: list[str] = []

    def block(self, unit: int) -> Block:
        grid = self.model.grid
        units = self.model.units
        point = int(grid.point[units.bus[unit]])
        mws = float(grid.machines.inertia[unit])
        mw_per_hz = float(grid.machines.damping[unit])
        self._check_records(unit)
        if units.regulates_voltage[unit] and mw_per_hz and not units.inertia_mws[unit]:
            self.converters_with_droop.append(units.title(unit))
        if self._plants[unit] and mw_per_hz and not units.inertia_mws[unit]:
            cause = "it has a droop beside its plant control, whose limits would not hold that droop"
            self._refuse(unit, cause, "Clear its droop_percent and damping_mw_per_hz, or its governor")
        if mws:
            machine = self._machine(unit, point, mws, mw_per_hz)
            return self._limited(unit, machine) if units.converter[unit] else machine
        follower = self._follower(unit, point, mw_per_hz)
        if not self._plants[unit]:
            return follower
        mva = float(units.sn_mva[unit])
        if not mva > 0:
            self._refuse(unit, "its plant control has no rating", "Enter sn_mva")
            return follower
        control = self._blocked(unit, mva, Governor(self.records["governor"][unit]))
        return Plant(point, follower, control, mva, float(self.power[unit].real))

    def _capability(self, unit: int) -> Capability:
        return self._ratings.of_unit(self.model.units, unit, complex(self.power[unit]))

    def _follower(self, unit: int, point: int, mw_per_hz: float) -> Follower:
        """A converter that controls its voltage does so within its capability."""
        units = self.model.units
        mva = float(units.sn_mva[unit])
        droop_percent = self._value(unit, "voltage_droop_percent")
        if units.generating[unit] and not np.isnan(droop_percent) and not (droop_percent > 0 and mva > 0):
            self._refuse(unit, "its voltage control has no droop or no rating", "Enter both above zero, or no droop")
            return Follower(point)
        if not (units.regulates_voltage[unit] or (units.generating[unit] and droop_percent > 0)):
            return Follower(point, mw_per_hz)
        regulator = voltage_regulator(point, self._capability(unit), droop_percent)
        return replace(regulator, mw_per_hz=mw_per_hz)

    def _limited(self, unit: int, source: Block) -> Block:
        """A converter with a droop and no inertia has no governor, whose limits would hold its active power."""
        units = self.model.units
        capability = self._capability(unit)
        if capability.unrated:
            return source
        mw_limits = UNLIMITED
        if not units.inertia_mws[unit]:
            low, high = units.sn_mva[unit] * np.array(self._limits_pu(unit, float(units.sn_mva[unit])))
            mw_limits = min(low, capability.power.real), max(high, capability.power.real)
        return Limited(source.point, source, mw_limits, capability.limits)

    def notes(self) -> list[str]:
        assumed = []
        if self.typical_governors:
            kinds = ", ".join(f"{number:,} {kind}" for kind, number in self.typical_governors.items())
            assumed.append(f"typical governors of {count(self.typical_governors.total(), 'unit')} ({kinds})")
        if self.typical_dampers:
            assumed.append(f"typical damper windings of {count(self.typical_dampers, 'unit')}")
        notes = []
        if assumed:
            notes.append(f"Assumed: {', '.join(assumed)}.")
        if self.without_headroom:
            units = count(self.without_headroom, "unit")
            notes.append(f"No headroom, and so no upward response from the governor: {units}.")
        if self.converters_with_droop:
            notes.append(
                f"Droop but no inertia, and so taken as converters that respond at once, within their ratings: "
                f'{listing(self.converters_with_droop)}. For no response, set their governor to "none".'
            )
        return notes

    def _refuse(self, unit: int, cause: str, remedy: str) -> None:
        self.faults.add(self.model.units.et[unit], [self.model.units.element[unit]], cause, remedy)

    def _value(self, unit: int, column: str, blank: float = np.nan) -> float:
        return known(self.data[column][unit], blank)

    def _finite(self, unit: int, column: str) -> float:
        """Zero for a blank."""
        value = self._value(unit, column, 0.0)
        return value if math.isfinite(value) else math.copysign(sys.float_info.max, value)

    def _check_records(self, unit: int) -> None:
        """One that cannot be read is a fault, and counts as none so that the other faults are found too."""
        for column, records in self.records.items():
            if records[unit] and (problem := unreadable(column, records[unit])):
                self._refuse(unit, *problem)
                records[unit] = "none"

    def _machine(self, unit: int, point: int, mws: float, mw_per_hz: float) -> Block:
        grid = self.model.grid
        units = self.model.units
        generating = units.generating[unit]
        rated = generating and units.sn_mva[unit] > 0
        mva = float(units.sn_mva[unit]) if rated else mws / typical.H_S
        behind_reactance = rated and units.xds_pu[unit] > 0
        windings = self._windings(unit) if behind_reactance else STIFF_WINDINGS

        d_pu = self._finite(unit, "d_pu")
        gain_pu = mw_per_hz * grid.f_hz / mva
        if grid.machines.governed[unit]:
            governor = self._blocked(unit, mva, self._governor(unit, mva, gain_pu))
        else:
            governor = Governor()
            d_pu += gain_pu

        excitation = self._excitation(unit, windings) if behind_reactance and self.model.flow else None
        power = complex(self.power[unit]) if generating else 0j
        return Machine(point, mva, mws / mva, d_pu, windings, power, governor, excitation, bool(generating))

    def _windings(self, unit: int) -> Windings:
        if np.isnan(self._value(unit, "xss_pu")):
            self.typical_dampers += 1
            if self.model.options.strict:
                self._refuse(unit, "no damper windings are given, and a strict run assumes none", "Enter xss_pu")
        xds = float(self.model.units.xds_pu[unit])
        xq = self._value(unit, "xq_pu", xds)
        windings = Windings(
            xds=xds,
            xq=xq,
            xqs=self._value(unit, "xqs_pu", xq),
            xss=self._value(unit, "xss_pu", typical.SUBTRANSIENT * xds),
            xl=self._value(unit, "xl_pu", 0.0),
            tdss=self._value(unit, "tdss_s", typical.DAMPER_S),
            tqs=self._value(unit, "tqs_s", typical.TQS_S),
            tqss=self._value(unit, "tqss_s", typical.DAMPER_S),
        )
        if _possible(windings):
            return windings
        remedy = "Make 0 ≤ xl_pu ≤ xss_pu ≤ xds_pu, xss_pu ≤ xqs_pu ≤ xq_pu, and the time constants positive"
        self._refuse(unit, "its windings are impossible", remedy)
        return Windings(xds, xds, xds, xds)

    def _excitation(self, unit: int, windings: Windings) -> Excitation | None:
        record = self.records["exciter"][unit]
        if record is None:
            return None
        xd = self._value(unit, "xd_pu")
        tds = self._value(unit, "tds_s")
        if not (self.model.units.xds_pu[unit] <= xd < np.inf and tds > 0):
            self._refuse(unit, "its exciter has no field winding", "Enter tds_s, and an xd_pu of at least xds_pu")
            return None
        stabiliser = self.records["stabiliser"][unit] or "none"
        saturation = (self._finite(unit, "s10"), self._finite(unit, "s12"))
        xt = self._value(unit, "xt_pu", 0.0)
        if not 0 <= xt < windings.xss:
            remedy = "Include the step-up transformer in all the machine's reactances, or clear xt_pu"
            self._refuse(unit, "xt_pu is not from 0 to below xss_pu", remedy)
            return None
        by_eqs = bool(self._finite(unit, "saturates_by_eqs"))
        salient = by_eqs or bool(np.isnan(self._value(unit, "xqs_pu")))
        return Excitation(xd, tds, saturation, record, stabiliser, salient, by_eqs, xt)

    def _governor(self, unit: int, mva: float, gain_pu: float) -> Governor:
        """The record gives the lags and limits. The unit's own droop wins over the record's."""
        record = self.records["governor"][unit]
        if not gain_pu:
            return Governor()
        output_pu = self.power[unit].real / mva
        text, limits = self._typical_governor(unit, mva) if record is None else (record, None)
        found = turbine(text, output_pu, mva)
        if not found.gain:
            return Governor(text)
        if output_pu >= (limits[1] if limits else found.high):
            self.without_headroom += 1
        return Governor(text, gain_pu / found.gain, limits)

    def _blocked(self, unit: int, mva: float, governor: Governor) -> Governor:
        """With the limits that its baseload flag puts at its output."""
        flag = self._finite(unit, "baseload")
        if not flag:
            return governor
        if flag not in (DOWN_ONLY, NEITHER_WAY, UP_ONLY):
            self._refuse(unit, "baseload is not 0, 1, 2 or 3", "Enter 1 for down only, 2 for neither, 3 for up only")
        output_pu = float(self.power[unit].real) / mva
        down, up = governor.room(output_pu, mva)
        limits = (output_pu + (down if flag == DOWN_ONLY else 0.0), output_pu + (up if flag == UP_ONLY else 0.0))
        return replace(governor, limits=limits)

    def _typical_governor(self, unit: int, mva: float) -> tuple[str, tuple[float, float]]:
        """The record for the unit's type, and its own power limits."""
        if self.model.options.strict:
            self._refuse(unit, "no governor is given, and a strict run assumes none", "Enter governor")
        is_storage = self.model.units.et[unit] == "storage"
        kind = "converter" if is_storage else typical.prime_mover(self.model.units.type[unit])
        self.typical_governors[kind] += 1
        return typical.GOVERNORS[kind], self._limits_pu(unit, mva)

    def _limits_pu(self, unit: int, mva: float) -> tuple[float, float]:
        """Return the least and the most that the unit feeds in: by its own limits, or else by its rating."""
        min_pu = self._value(unit, "min_p_mw") / mva
        max_pu = self._value(unit, "max_p_mw") / mva
        if self.model.units.et[unit] == "storage":  # Its limits count charging as positive.
            return known(-max_pu, -1.0), known(-min_pu, 1.0)
        return known(min_pu, 0.0), known(max_pu, 1.0)
