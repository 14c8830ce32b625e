"""Reads inertia, droop and reactance from the unit tables, fills what is missing, and records each value's origin."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.topology import pf_options
from pp_inertia.adapter.tables.columns import Net, Table, check_base_value
from pp_inertia.adapter.units import typical
from pp_inertia.adapter.units.limits import NO_LIMIT, Limits, limits_of
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels, ratio
from pp_inertia.common.lazy import cached_property
from pp_inertia.dynamics.governors import turbine
from pp_inertia.errors import Faults

GENERATING = ("gen", "ext_grid", "sgen", "storage")
UNIT_TABLES = (*GENERATING, "motor", "load")
DATA_COLUMNS = ("sn_mva", "h_s", "inertia_mws", "droop_percent", "damping_mw_per_hz", "xds_pu")
WINDING_COLUMNS = ("xq_pu", "xqs_pu", "xss_pu", "xl_pu", "tdss_s", "tqs_s", "tqss_s")
LOAD_DAMPING = "damping_percent_per_hz"
"""Of a load's own power."""
FIELD_COLUMNS = ("xd_pu", "tds_s", "s10", "s12", "saturates_by_eqs", "xt_pu")
DYNAMIC_COLUMNS = ("d_pu", *WINDING_COLUMNS, *FIELD_COLUMNS, "voltage_droop_percent", "baseload", LOAD_DAMPING)
CONTROL_COLUMNS = ("governor", "exciter", "stabiliser")
"""Texts, as in a dyr file. Of these and the dynamic columns, the swing model reads only droop and load damping."""

GIVEN = "given"
TYPICAL = "typical"
NONE = "none"
GOVERNOR = "governor"
PUMPING = "pumping"

IDLE_MW = 1e-6
"""A machine that draws no more than this is idle. It is above the error of a power flow."""
AS_IN_A_DYR_FILE = "Enter a model and its values as in a dyr file"

SwitchedOn: TypeAlias = Mapping[str, pd.Index] | None
"""By table, the rows that count as in service whatever the net says."""


@dataclass(frozen=True, eq=False)
class Units:
    """Every row of the unit tables. An origin is the column that was read, or typical, none, stiff or pumping."""

    et: Labels
    element: Ints
    name: Labels
    type: Labels
    bus: Ints
    """Position in net.bus."""
    in_service: Bools
    p_mw: Floats
    """Fed into the grid. A slack's is not known yet."""
    p_factor: Floats
    """p_mw per MW of the table's own p_mw column: the sign convention times scaling."""
    slack_weight: Floats
    """NaN for a unit that is no slack."""
    sn_mva: Floats
    h_s: Floats
    inertia_mws: Floats
    droop_percent: Floats
    damping_mw_per_hz: Floats
    xds_pu: Floats
    follows_bus: Bools
    """Inertia that counts like an award: it has no rotor of its own."""
    sn_origin: Labels
    inertia_origin: Labels
    damping_origin: Labels
    xds_origin: Labels
    placeholder: Bools
    """A rating too large to be true was ignored, or a limit that would have served as one."""
    lookalike: Bools
    """An sgen that counts as a converter, but may be a machine."""

    @cached_property
    def generating(self) -> Bools:
        return np.isin(self.et, GENERATING)

    @cached_property
    def regulates_voltage(self) -> Bools:
        return np.isin(self.et, ["gen", "ext_grid"])

    @cached_property
    def converter(self) -> Bools:
        """The generating units that are no synchronous machines, by their lack of inertia or by their type."""
        by_type = np.array([typical.h_s_of_type(kind) == 0 for kind in self.type], dtype=bool)
        return np.asarray(self.generating & ~self.stiff & ((self.inertia_mws == 0) | by_type))

    @cached_property
    def is_slack(self) -> Bools:
        return ~np.isnan(self.slack_weight)

    @cached_property
    def stiff(self) -> Bools:
        stiff: Bools = self.inertia_origin == "stiff"
        return stiff

    @cached_property
    def position(self) -> dict[tuple[str, int], int]:
        """Where each (table, index) is in these arrays."""
        return {key: at for at, key in enumerate(zip(self.et.tolist(), self.element.tolist(), strict=True))}

    @cached_property
    def label(self) -> Labels:
        """'gen 3'."""
        return np.array([f"{et} {element}" for et, element in zip(self.et, self.element, strict=True)], dtype=object)

    @cached_property
    def _may_pump(self) -> Bools:
        """The synchronous machines that pump if they draw power.

        A storage may be a battery, and a slack may stand for a neighbouring grid that imports. So these need the type
        of a hydro plant, or the slack a negative set point.
        """
        hydro = np.array([typical.is_pumped(kind) for kind in self.type], dtype=bool)
        plain = (self.et != "storage") & (~self.is_slack | (self.p_mw < 0))
        machine = self.generating & ~self.stiff & ~self.converter & ~self.follows_bus
        return np.asarray(machine & (hydro | plain))

    def pumping(self, p_mw: Floats) -> Bools:
        """Tell which units pump at these infeeds, which may have a row for each of several periods."""
        return np.asarray(self._may_pump & (p_mw < -IDLE_MW))

    def dispatched(self, p_mw: Floats) -> "Units":
        """Return the units at these infeeds. One that pumps has no turbine at work, and so no droop."""
        pumping = self.pumping(p_mw)
        return replace(
            self,
            p_mw=p_mw,
            droop_percent=np.where(pumping, np.nan, self.droop_percent),
            damping_mw_per_hz=np.where(pumping, 0.0, self.damping_mw_per_hz),
            damping_origin=np.where(pumping, PUMPING, self.damping_origin),
        )

    def title(self, unit: int) -> str:
        return f"{self.name[unit]} ({self.label[unit]})" if self.name[unit] else str(self.label[unit])

    def frame(self, buses: pd.Index) -> pd.DataFrame:
        """The units as users see them. Loads appear only if they have inertia or damping."""
        columns = ["et", "element", "name", "type", "bus", "in_service", *DATA_COLUMNS]
        columns += ["sn_origin", "inertia_origin", "damping_origin", "xds_origin"]
        shown = (self.bus >= 0) & ((self.et != "load") | (self.inertia_mws > 0) | (self.damping_mw_per_hz > 0))
        frame = pd.DataFrame({column: getattr(self, column)[shown] for column in columns})
        return frame.assign(bus=buses.to_numpy()[self.bus[shown]])


def read_units(net: Net, faults: Faults, switched_on: SwitchedOn = None) -> Units:
    check_base_value("f_hz", net.get("f_hz"))
    switched_on = switched_on or {}
    distributed = bool(pf_options(net).get("distributed_slack"))
    tables = [Table(net, et, faults) for et in UNIT_TABLES]
    filled = [table for table in tables if len(table)] or tables  # Without any rows, they still give the types.
    infeed_mw = _infeeds_mw(filled)
    slack_mw = max(abs(infeed_mw.sum()), float(np.mean(np.abs(infeed_mw))) if len(infeed_mw) else 0.0)
    limits = [limits_of(filled, power, _load_mw(infeed_mw)) for power in ("p_mw", "q_mvar")]
    parts = [
        _read_table(table, _Sizes(active, reactive, slack_mw), net["f_hz"], switched_on.get(table.name), distributed)
        for table, active, reactive in zip(filled, *limits, strict=True)
    ]
    return Units(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Units)))


def read_limits(net: Net, power: str) -> tuple[Floats, Floats]:
    """Return each unit's least and most `power`, such as "p_mw", with NaN for a blank or a placeholder."""
    tables = [Table(net, et, Faults()) for et in UNIT_TABLES]
    found = limits_of(tables, power, _load_mw(_infeeds_mw(tables)))
    return np.concatenate([each.low for each in found]), np.concatenate([each.high for each in found])


def slack_units(net: Net) -> Bools:
    """Tell for each unit whether the power flow decides its output."""
    distributed = bool(pf_options(net).get("distributed_slack"))
    return np.concatenate([_slacks(Table(net, et, Faults()), distributed) for et in UNIT_TABLES])


def _infeeds_mw(tables: list[Table]) -> Floats:
    """Return the set point of each unit in service, in MW fed into the grid."""
    quiet = [table.quiet() for table in tables]
    infeeds = [np.multiply(*_power(table))[table.flags("in_service", absent=True)] for table in quiet]
    return np.asarray(np.nan_to_num(np.concatenate(infeeds), posinf=0.0, neginf=0.0))


def _load_mw(infeed_mw: Floats) -> float:
    """Return the load or, if that is more, the generation."""
    return float(max(infeed_mw[infeed_mw > 0].sum(), -infeed_mw[infeed_mw < 0].sum()))


class _Sizes(NamedTuple):
    """What a table's units are rated by, if they state no rating."""

    active: Limits
    reactive: Limits
    slack_mw: float
    """The balance of the net. It stands in for the output of a slack whose limit is a placeholder."""


@dataclass(frozen=True, eq=False)
class _Quantity:
    """A value for each row of a table, and where it came from."""

    values: Floats
    origin: Labels


def _first_known(*choices: tuple[str, Floats]) -> _Quantity:
    """For each row the first value that is not NaN, and the origin that goes with it."""
    rows = len(choices[0][1])
    values = np.full(rows, np.nan)
    origin = np.full(rows, NONE, dtype=object)
    for name, choice in reversed(choices):
        known = ~np.isnan(choice)
        values[known] = choice[known]
        origin[known] = name
    return _Quantity(values, origin)


def _only(where: Bools | bool, values: Floats | float) -> Floats:
    return np.where(where, values, np.nan)


def check_unit_data(table: Table, matters: Bools) -> dict[str, Floats]:
    """The data columns, with impossible values recorded as faults and blanked."""
    data = {column: table.numbers(column) for column in DATA_COLUMNS}
    for column, values in data.items():
        if column == "sn_mva":  # pandapower has its own uses for this one, so it only counts where it is needed
            values[values <= 0] = np.nan
            continue
        wrong = (values < 0) | np.isinf(values)
        table.refuse(wrong & matters, f"{column} is negative or infinite", "Enter a value of zero or more, or none")
        values[wrong] = np.nan
    zero = data["droop_percent"] == 0
    remedy = "Enter the droop (5 is usual), or set damping_mw_per_hz to 0 for a unit without droop"
    table.refuse(zero & matters, "droop_percent is 0, which would be an infinite gain", remedy)
    data["droop_percent"][zero] = np.nan
    return data


def _read_table(table: Table, sizes: _Sizes, f_hz: float, switched_on: pd.Index | None, distributed: bool) -> Units:
    in_service = table.flags("in_service", absent=True)
    if switched_on is not None:
        in_service |= table.frame.index.isin(switched_on)
    table.refuse(table.frame.index.duplicated(), "the index occurs twice", "Give every row its own index")
    bus = table.bus_positions("bus", in_service)
    data = check_unit_data(table, in_service)
    types = table.texts("type")
    power, p_factor = _power(table)

    slack = _slacks(table, distributed)
    rating = _rating(table, data, sizes, np.where(slack & sizes.active.placeholder, sizes.slack_mw, power))
    for relative, absolute in (("h_s", "inertia_mws"), ("droop_percent", "damping_mw_per_hz")):
        unrated = in_service & (data[relative] > 0) & np.isnan(data[absolute]) & np.isnan(rating.values)
        table.refuse(unrated, f"{relative} needs a rating, and there is none", f"Enter sn_mva, or {absolute}")
    inertia, h_s = _inertia(table.name, data, rating.values, types)

    generating = table.name in GENERATING
    condenser = (rating.origin == "max_q_mvar") | np.array([typical.is_condenser(text) for text in types], dtype=bool)
    has_turbine = generating & (inertia.values > 0) & ~condenser
    for column in ("droop_percent", "damping_mw_per_hz"):
        data[column][_lost_turbine(table, types) & (inertia.values == 0)] = np.nan
    needs_droop = has_turbine & np.isnan(data["droop_percent"]) & np.isnan(data["damping_mw_per_hz"])
    gain_pu = _only(has_turbine, governor_gains(table, rating.values, in_service & needs_droop))
    data["droop_percent"][gain_pu == 0] = np.nan  # No droop acts through a governor that does not respond.
    of_load = _load_damping(table, power * p_factor)
    damping, droop_percent = _damping(data, rating.values, has_turbine, gain_pu, of_load, f_hz)
    grid_forming = generating & ((inertia.values > 0) | (damping.values > 0))
    reactance = _first_known(
        (GIVEN, _only(generating, data["xds_pu"])),
        (TYPICAL, _only(grid_forming & ~np.isnan(rating.values), typical.XDS_PU)),
    )
    lookalike = _untyped_controllable_sgens(table, types) & (inertia.origin == NONE)
    return Units(
        et=np.full(len(table), table.name, dtype=object),
        element=table.frame.index.to_numpy(dtype=int),
        name=table.texts("name"),
        type=types,
        bus=bus,
        in_service=in_service & (bus >= 0),
        p_mw=power * p_factor,
        p_factor=p_factor,
        slack_weight=_only(slack, table.numbers("slack_weight", 0.0)),
        sn_mva=rating.values,
        h_s=h_s,
        inertia_mws=inertia.values,
        droop_percent=droop_percent,
        damping_mw_per_hz=damping.values,
        xds_pu=reactance.values,
        follows_bus=table.numbers("follows_bus", 0.0) > 0,
        sn_origin=rating.origin,
        inertia_origin=inertia.origin,
        damping_origin=damping.origin,
        xds_origin=reactance.origin,
        placeholder=(data["sn_mva"] >= NO_LIMIT) | (sizes.active.placeholder & (rating.origin != GIVEN)),
        lookalike=lookalike,
    )


def _power(table: Table) -> tuple[Floats, Floats]:
    """The table's own power column, and the factor that turns it into an infeed."""
    sign = 1 if table.name in ("gen", "sgen", "ext_grid") else -1
    factor = sign * table.numbers("scaling", 1.0)
    if table.name == "ext_grid":
        return np.zeros(len(table)), factor
    if table.name == "motor":
        shaft = table.numbers("pn_mech_mw") * table.numbers("loading_percent", 100.0)
        return ratio(shaft, table.numbers("efficiency_percent", 100.0), np.nan), factor
    return table.numbers("p_mw"), factor


def _largest(*columns: Floats) -> Floats:
    """Each row's largest magnitude that is neither zero nor a placeholder, or NaN."""
    magnitudes = np.abs(columns)
    largest: Floats = np.fmax.reduce(_only((magnitudes > 0) & (magnitudes < NO_LIMIT), magnitudes))
    return largest


def _rating(table: Table, data: dict[str, Floats], sizes: _Sizes, power: Floats) -> _Quantity:
    """sn_mva, or else the largest active power as MVA. That understates a rating, and so errs on the safe side."""
    active_limit = _largest(sizes.active.low, sizes.active.high)
    reactive_limit = _largest(sizes.reactive.low, sizes.reactive.high)
    output = _largest(power)
    # A machine known only by its stored energy still needs a size, for its droop and reactance.
    energy = _only(data["inertia_mws"] > 0, data["inertia_mws"])
    from_energy = energy / np.where(data["h_s"] > 0, data["h_s"], typical.H_S)
    return _first_known(
        (GIVEN, _largest(data["sn_mva"])),
        ("max_p_mw", _only(~(output > active_limit), active_limit)),
        ("p_mw", output),
        ("max_q_mvar", _only(table.name == "gen", reactive_limit)),
        ("inertia_mws", _only(table.name in GENERATING, from_energy)),
    )


def _typical_h_s(et: str, types: Labels) -> Floats:
    """By type. Failing that, a gen or an ext_grid is a machine of unknown kind, and any other unit gets NaN."""
    if et not in ("gen", "sgen", "ext_grid"):
        return np.full(len(types), np.nan)
    by_type = np.array([typical.h_s_of_type(text) for text in types], dtype=float)
    return by_type if et == "sgen" else np.nan_to_num(by_type, nan=typical.H_S)


def _inertia(et: str, data: dict[str, Floats], rating: Floats, types: Labels) -> tuple[_Quantity, Floats]:
    """The inertia in MW·s, and the same as an inertia constant. One of zero needs no rating."""
    typical_h_s = _typical_h_s(et, types)
    found = _first_known(
        ("inertia_mws", data["inertia_mws"]),
        ("h_s", np.where(data["h_s"] == 0, 0.0, data["h_s"] * rating)),
        ("converter", _only(typical_h_s == 0, 0.0)),
        (TYPICAL, typical_h_s * rating),
    )
    origin = found.origin
    if et == "ext_grid":
        origin[origin == NONE] = "stiff"
    mws = np.nan_to_num(found.values)
    assumed = (origin == TYPICAL) | (origin == "converter")
    h_s = np.select([origin == "h_s", assumed], [data["h_s"], typical_h_s], mws / rating)
    return _Quantity(mws, origin), h_s


def _load_damping(table: Table, infeed_mw: Floats) -> Floats:
    """In MW/Hz; NaN where none is given. A load that feeds in has none."""
    if table.name in GENERATING:
        return np.full(len(table), np.nan)
    percent = table.numbers(LOAD_DAMPING)
    wrong = ((percent < 0) | (percent > 100)) & table.flags("in_service", absent=True)
    table.refuse(wrong, f"{LOAD_DAMPING} is not from 0 to 100", "Enter a percentage, such as 1.5, or none")
    return load_damping(percent, infeed_mw)


def load_damping(percent_per_hz: Floats, infeed_mw: Floats) -> Floats:
    """Return the MW/Hz of loads that feed in these MW."""
    return np.asarray(percent_per_hz.clip(0, 100) / 100 * np.maximum(-infeed_mw, 0.0))


@lru_cache(maxsize=16384)
def _gain_pu(record: str, mva: float) -> float:
    return turbine(record, 0.0, mva).gain


def governor_gains(table: Table, rating: Floats, matters: Bools) -> Floats:
    """Return one over the droop of each row's governor, or NaN. One that cannot be read is a fault where it matters."""
    records = table.texts("governor")
    gains = np.full(len(table), np.nan)
    for row in np.flatnonzero(pd.notna(records) & (rating > 0)).tolist():
        try:
            gains[row] = _gain_pu(records[row], float(rating[row]))
        except ValueError as error:
            if matters[row]:
                cause = f"its governor cannot be read: {error}"
                table.faults.add(table.name, [table.frame.index[row]], cause, AS_IN_A_DYR_FILE)
    return gains


def _damping(
    data: dict[str, Floats], rating: Floats, has_turbine: Bools, gain_pu: Floats, of_load: Floats, f_hz: float
) -> tuple[_Quantity, Floats]:
    """The damping in MW/Hz, and the same as a droop in percent."""
    found = _first_known(
        ("damping_mw_per_hz", data["damping_mw_per_hz"]),
        (LOAD_DAMPING, of_load),
        ("droop_percent", 100 * rating / (data["droop_percent"] * f_hz)),
        (GOVERNOR, gain_pu * rating / f_hz),
        (TYPICAL, _only(has_turbine, 100 * rating / (typical.DROOP_PERCENT * f_hz))),
    )
    mw_per_hz = np.nan_to_num(found.values)
    droop_percent = np.select(
        [found.origin == "droop_percent", found.origin == TYPICAL],
        [data["droop_percent"], typical.DROOP_PERCENT],
        ratio(100 * rating, mw_per_hz * f_hz, np.nan),
    )
    return _Quantity(mw_per_hz, found.origin), droop_percent


def _lost_turbine(table: Table, types: Labels) -> Bools:
    """Units whose droop is left over from a machine, if they have no inertia.

    Their governor is "none", or they are a converter by type in a table of machines, with a turbine's governor.
    """
    records = table.texts("governor")
    none = np.array([str(text).lower() == "none" and text is not None for text in records], dtype=bool)
    converted = (_typical_h_s(table.name, types) == 0) & pd.notna(records) & (table.name != "sgen")
    return np.asarray((none | converted) & (table.name in GENERATING))


def _slacks(table: Table, distributed: bool) -> Bools:
    if table.name == "ext_grid":
        return np.ones(len(table), dtype=bool)
    slack = table.flags("slack", absent=False, blank=False)
    if table.name != "gen":
        return np.zeros_like(slack)
    if distributed:
        slack |= table.numbers("slack_weight", 0.0) != 0
    return slack


def _untyped_controllable_sgens(table: Table, types: Labels) -> Bools:
    if table.name != "sgen":
        return np.zeros(len(table), dtype=bool)
    untyped: Bools = np.array([typical.says_nothing(text) for text in types], dtype=bool)
    return untyped & table.flags("controllable", absent=False, blank=False)
