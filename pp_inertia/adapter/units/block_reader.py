"""Each unit's row as a block of the full model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pp_inertia.adapter.model import Model
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units import typical
from pp_inertia.adapter.units.data import CONTROL_COLUMNS, DYNAMIC_COLUMNS, TYPICAL, UNIT_TABLES, WINDING_COLUMNS
from pp_inertia.common.arrays import Floats
from pp_inertia.dynamics import blocks
from pp_inertia.dynamics.blocks import Block, Excitation, Windings
from pp_inertia.dynamics.exciters import EXCITERS, STABILISERS
from pp_inertia.dynamics.governors import Governor, governor
from pp_inertia.dynamics.transfer import from_record
from pp_inertia.errors import Faults, count


def unreadable(column: str, record: str | None) -> tuple[str, str] | None:
    """The cause and the remedy, if the text of a governor, exciter or stabiliser is none."""
    readers = {
        "governor": lambda text: governor(text, 0.5, 100.0),
        "exciter": lambda text: from_record(EXCITERS, text, 1.0),
        "stabiliser": lambda text: from_record(STABILISERS, text),
    }
    try:
        readers[column](record or "none")  # type: ignore[no-untyped-call]
    except ValueError as error:
        return f"its {column} cannot be read: {error}", "Enter a model and its values as in a dyr file"
    return None


class BlockReader:
    """Builds each unit's block, and counts what it had to assume."""

    def __init__(self, net: Net, model: Model, power: Any, voltage: Floats) -> None:
        self.model, self.power, self.voltage, self.faults = model, power, voltage, Faults()
        tables = [Table(net, et, self.faults) for et in UNIT_TABLES]
        columns = (*DYNAMIC_COLUMNS, "max_p_mw", "min_p_mw")
        self.data = {column: np.concatenate([table.numbers(column) for table in tables]) for column in columns}
        self.records = {column: np.concatenate([table.texts(column) for table in tables]) for column in CONTROL_COLUMNS}
        self.drives: list[str] = []
        self.dampers = self.spent = 0

    def _refuse(self, unit: int, cause: str, remedy: str) -> None:
        self.faults.add(self.model.units.et[unit], [self.model.units.element[unit]], cause, remedy)

    def block(self, unit: int) -> Block:
        grid, units = self.model.grid, self.model.units
        point, mva = int(grid.point[units.bus[unit]]), float(units.sn_mva[unit])
        mws, mw_per_hz = float(grid.machines.inertia[unit]), float(grid.machines.damping[unit])
        for column, records in self.records.items():
            if records[unit] and (problem := unreadable(column, records[unit])):
                self._refuse(unit, *problem)
                records[unit] = "none"
        if mws and units.follows_bus[unit]:
            return blocks.device(point, grid.f_hz, mws, blocks.Device(), float(self.voltage[point]))
        if not mws:
            return (
                blocks.damper(point, mw_per_hz) if mw_per_hz else blocks.regulator(point, np.nan_to_num(mva, nan=100.0))
            )
        behind = units.generating[unit] and units.xds_pu[unit] > 0 and mva > 0
        mva = mva if behind or (units.generating[unit] and mva > 0) else mws / typical.H_S
        droop, d_pu = mw_per_hz * grid.f_hz / mva, float(np.nan_to_num(self.data["d_pu"][unit]))
        governed = grid.machines.governed[unit]
        built = blocks.machine(
            point,
            grid.f_hz,
            mva,
            mws / mva,
            d_pu + droop * (not governed),
            self._windings(unit) if behind else Windings(0.05, 0.05, 0.05, 0.035, 0.0, 0.05, 1.0, 0.05),
            self._governor(unit, mva, droop) if governed else Governor(),
            float(self.voltage[point]),
            self.power[unit] if units.generating[unit] else 0j,
            self._excitation(unit) if behind and self.model.flow else None,
        )
        if not units.generating[unit]:  # A load's inertia holds no voltage.
            built.matrix[-1] = built.matrix[:, -1] = 0.0
        return built

    def _windings(self, unit: int) -> Windings:
        xds, given = (
            float(self.model.units.xds_pu[unit]),
            np.array([self.data[column][unit] for column in WINDING_COLUMNS]),
        )
        self.dampers += bool(np.isnan(given[2]))
        if np.isnan(given[2]) and self.model.options.strict:
            self._refuse(unit, "no damper windings are given, and a strict run assumes none", "Enter xss_pu")
        xq = np.nan_to_num(given[0], nan=xds)
        usual = [xds, xq, typical.SUBTRANSIENT * xds, 0.0, typical.DAMPER_S, 1.0, typical.DAMPER_S]
        w = Windings(xds, *np.where(np.isnan(given), usual, given).tolist())
        if not (0 <= w.xl < w.xss <= min(w.xds, w.xqs) and w.xqs <= w.xq < np.inf and min(w.tdss, w.tqs, w.tqss) > 0):
            remedy = "Make 0 ≤ xl_pu < xss_pu ≤ xds_pu, xss_pu ≤ xqs_pu ≤ xq_pu, and the time constants positive"
            self._refuse(unit, "its windings are impossible", remedy)
            return Windings(*[xds] * 4)
        return w

    def _excitation(self, unit: int) -> Excitation | None:
        if (record := self.records["exciter"][unit]) is None:
            return None
        xd, tds = float(self.data["xd_pu"][unit]), float(self.data["tds_s"][unit])
        if not (self.model.units.xds_pu[unit] <= xd < np.inf and tds > 0):
            self._refuse(unit, "its exciter has no field winding", "Enter tds_s, and an xd_pu of at least xds_pu")
            return None
        stabiliser = from_record(STABILISERS, self.records["stabiliser"][unit] or "none")
        s10, s12 = (float(np.nan_to_num(self.data[column][unit])) for column in ("s10", "s12"))
        return Excitation(xd, tds, (s10, s12), partial(from_record, EXCITERS, record), stabiliser)

    def _governor(self, unit: int, mva: float, droop: float) -> Governor:
        """The record gives the lags and limits. The unit's own droop wins over the record's."""
        units, record, output = self.model.units, self.records["governor"][unit], self.power[unit].real / mva
        if record is None and not droop:
            return Governor()
        if record is None:
            if self.model.options.strict:
                self._refuse(unit, "no governor is given, and a strict run assumes none", "Enter governor")
            self.drives.append("converter" if units.et[unit] == "storage" else typical.drive(units.type[unit]))
            low, high = (self.data[column][unit] / mva for column in ("min_p_mw", "max_p_mw"))
            low, high = (-high, -low) if units.et[unit] == "storage" else (low, high)
            floor = -1.0 if units.et[unit] == "storage" else 0.0
            found = governor(typical.GOVERNORS[self.drives[-1]], output, mva)
            found = replace(found, low=np.nan_to_num(low, nan=floor), high=np.nan_to_num(high, nan=1.0))
        else:
            found = governor(record, output, mva)
        self.spent += bool(found.gain and output >= found.high)
        own = found.gain and (record is None or units.damping_origin[unit] != TYPICAL)
        return found.scaled(droop / found.gain) if own else found

    def notes(self) -> list[str]:
        kinds = ", ".join(f"{self.drives.count(kind):,} {kind}" for kind in dict.fromkeys(self.drives))
        assumed = [f"typical governors of {count(len(self.drives), 'unit')} ({kinds})"] * bool(self.drives)
        assumed += [f"typical damper windings of {count(self.dampers, 'unit')}"] * bool(self.dampers)
        spent = f"No headroom, and so no upward response from the governor: {count(self.spent, 'unit')}."
        return [f"Assumed: {', '.join(assumed)}."] * bool(assumed) + [spent] * bool(self.spent)
