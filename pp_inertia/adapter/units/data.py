"""Reads inertia, droop and reactance from the unit tables, fills what is missing, and records each value's origin."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.topology import pf_options
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units import typical
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels, ratio
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import Faults

GENERATING = ("gen", "ext_grid", "sgen", "storage")
UNIT_TABLES = (*GENERATING, "motor", "load")
DATA_COLUMNS = ("sn_mva", "h_s", "inertia_mws", "droop_percent", "damping_mw_per_hz", "xds_pu")
WINDING_COLUMNS = ("xq_pu", "xqs_pu", "xss_pu", "xl_pu", "tdss_s", "tqs_s", "tqss_s")
DYNAMIC_COLUMNS = ("d_pu", *WINDING_COLUMNS, "xd_pu", "tds_s", "s10", "s12")
CONTROL_COLUMNS = ("governor", "exciter", "stabiliser")
"""Texts, as in a dyr file. Only the full model reads these and the dynamic columns."""

PLACEHOLDER_MVA = 1e6
"""No unit is this large: converters write 1e9 or 1e10 for 'no limit'."""

GIVEN, TYPICAL, NONE = "given", "typical", "none"

SwitchedOn: TypeAlias = Mapping[str, pd.Index] | None
"""By table, the rows that count as in service whatever the net says."""


@dataclass(frozen=True, eq=False)
class Units:
    """Every row of the unit tables. An origin is the column that was read, or 'typical', 'none' or 'stiff'."""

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
    """A rating too large to be true was ignored."""
    lookalike: Bools
    """An sgen that counts as a converter, but may be a machine."""

    @cached_property
    def generating(self) -> Bools:
        return np.isin(self.et, GENERATING)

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
    on, distributed = switched_on or {}, bool(pf_options(net).get("distributed_slack"))
    parts = [_read_table(Table(net, name, faults), net["f_hz"], on.get(name), distributed) for name in UNIT_TABLES]
    return Units(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Units)))


def _first(*choices: tuple[str, Floats]) -> tuple[Floats, Labels]:
    """For each row the first value that is not NaN, and the name that goes with it."""
    values, origin = np.full(len(choices[0][1]), np.nan), np.full(len(choices[0][1]), NONE, dtype=object)
    for name, choice in reversed(choices):
        known = ~np.isnan(choice)
        values[known], origin[known] = choice[known], name
    return values, origin


def _only(where: Bools, values: Floats | float) -> Floats:
    return np.where(where, values, np.nan)


def check_unit_data(table: Table, matters: Bools) -> dict[str, Floats]:
    """The data columns, with impossible values recorded as faults and blanked."""
    data = {column: table.numbers(column) for column in DATA_COLUMNS}
    for column, values in data.items():
        wrong = (values < 0) | np.isinf(values)
        if column == "sn_mva":  # pandapower has its own uses for this one, so it only counts where it is needed
            values[values <= 0] = np.nan
            continue
        table.refuse(wrong & matters, f"{column} is negative or infinite", "Enter a value of zero or more, or none")
        values[wrong] = np.nan
    zero = data["droop_percent"] == 0
    remedy = "Enter the droop (5 is usual), or set damping_mw_per_hz to 0 for a unit without droop"
    table.refuse(zero & matters, "droop_percent is 0, which would be an infinite gain", remedy)
    data["droop_percent"][zero] = np.nan
    return data


def _power(table: Table) -> tuple[Floats, Floats]:
    """The table's own power column, and the factor that turns it into an infeed."""
    factor = table.numbers("scaling", 1.0) * (1 if table.name in ("gen", "sgen", "ext_grid") else -1)
    if table.name == "motor":
        shaft = table.numbers("pn_mech_mw") * table.numbers("loading_percent", 100.0)
        return ratio(shaft, table.numbers("efficiency_percent", 100.0), np.nan), factor
    return (np.zeros(len(table)) if table.name == "ext_grid" else table.numbers("p_mw")), factor


def _rating(table: Table, given: Floats, power: Floats) -> tuple[Floats, Labels, Bools]:
    """sn_mva, or else the largest active power as MVA. That understates a rating, and so errs on the safe side."""

    def size(*columns: Floats) -> Floats:
        largest: Floats = np.fmax.reduce([_only((np.abs(c) < PLACEHOLDER_MVA) & (c != 0), np.abs(c)) for c in columns])
        return largest

    limit, output = size(table.numbers("max_p_mw"), table.numbers("min_p_mw")), size(power)
    # Converted cases write 9999 or 99999 for "no reactive limit".
    reactive = size(*(_only(np.abs(q) < 9999, q) for q in (table.numbers("max_q_mvar"), table.numbers("min_q_mvar"))))
    rating, origin = _first(
        (GIVEN, size(given)),
        ("max_p_mw", _only(~(output > limit), limit)),
        ("p_mw", output),
        ("max_q_mvar", _only(np.full(len(table), table.name == "gen"), reactive)),
    )
    return rating, origin, given >= PLACEHOLDER_MVA


def _read_table(table: Table, f_hz: float, switched_on: pd.Index | None, distributed: bool) -> Units:
    name, everywhere = table.name, np.ones(len(table), dtype=bool)
    in_service = table.flags("in_service", absent=True)
    if switched_on is not None:
        in_service |= table.frame.index.isin(switched_on)
    table.refuse(table.frame.index.duplicated(), "the index occurs twice", "Give every row its own index")
    bus = table.bus_positions("bus", in_service)
    data, kind, (power, factor) = check_unit_data(table, in_service), table.texts("type"), _power(table)
    rating, sn_origin, placeholder = _rating(table, data["sn_mva"], power)
    generating = everywhere & (name in GENERATING)

    typed = name in ("gen", "sgen", "ext_grid")
    by_type = np.array([typical.h_s_of_type(text) for text in kind]) if typed else _only(~everywhere, 0)
    usual_h = np.where(np.isnan(by_type), typical.H_S if name in ("gen", "ext_grid") else np.nan, by_type)
    # A machine known only by its stored energy still needs a size, for its droop and reactance.
    sized = generating & np.isnan(rating) & (data["inertia_mws"] > 0)
    rating[sized] = (data["inertia_mws"] / np.where(data["h_s"] > 0, data["h_s"], typical.H_S))[sized]
    sn_origin[sized] = "inertia_mws"
    for column, instead in (("h_s", "inertia_mws"), ("droop_percent", "damping_mw_per_hz")):
        unrated = in_service & (data[column] > 0) & np.isnan(data[instead]) & np.isnan(rating)
        table.refuse(unrated, f"{column} needs a rating, and there is none", f"Enter sn_mva, or {instead}")

    inertia, inertia_origin = _first(
        ("inertia_mws", data["inertia_mws"]),
        ("h_s", np.where(data["h_s"] == 0, 0.0, data["h_s"] * rating)),
        (TYPICAL, np.where(usual_h == 0, 0.0, usual_h * rating)),
    )
    inertia_origin[(inertia_origin == TYPICAL) & (usual_h == 0)] = "converter"
    if name == "ext_grid":
        inertia_origin[inertia_origin == NONE] = "stiff"
    inertia = np.nan_to_num(inertia)
    condenser = (sn_origin == "max_q_mvar") | np.array([typical.is_condenser(text) for text in kind], dtype=bool)
    governed = generating & (inertia > 0) & ~condenser
    damping, damping_origin = _first(
        ("damping_mw_per_hz", data["damping_mw_per_hz"]),
        ("droop_percent", 100 * rating / (data["droop_percent"] * f_hz)),
        (TYPICAL, _only(governed, 100 * rating / (typical.DROOP_PERCENT * f_hz))),
    )
    damping = np.nan_to_num(damping)
    forming = generating & ((inertia > 0) | (damping > 0))
    xds, xds_origin = _first(
        (GIVEN, _only(generating, data["xds_pu"])), (TYPICAL, _only(forming & ~np.isnan(rating), typical.XDS_PU))
    )
    slack = everywhere if name == "ext_grid" else table.flags("slack", absent=False, blank=False) & (name == "gen")
    if distributed and name == "gen":
        slack |= table.numbers("slack_weight", 0.0) != 0
    lookalike = (name == "sgen") & (inertia_origin == NONE)
    if name == "sgen":
        blank = np.array([typical.says_nothing(text) for text in kind], dtype=bool)
        lookalike &= blank & table.flags("controllable", absent=False, blank=False)
    return Units(
        et=np.full(len(table), name, dtype=object),
        element=table.frame.index.to_numpy(dtype=int),
        name=table.texts("name"),
        type=kind,
        bus=bus,
        in_service=in_service & (bus >= 0),
        p_mw=power * factor,
        p_factor=factor,
        slack_weight=_only(slack, table.numbers("slack_weight", 0.0)),
        sn_mva=rating,
        h_s=_first(
            ("", _only(inertia_origin == "h_s", data["h_s"])),
            ("", _only((inertia_origin == TYPICAL) | (inertia_origin == "converter"), usual_h)),
            ("", inertia / rating),
        )[0],
        inertia_mws=inertia,
        droop_percent=np.select(
            [damping_origin == "droop_percent", damping_origin == TYPICAL],
            [data["droop_percent"], typical.DROOP_PERCENT],
            ratio(100 * rating, damping * f_hz, np.nan),
        ),
        damping_mw_per_hz=damping,
        xds_pu=xds,
        follows_bus=table.numbers("follows_bus", 0.0) > 0,
        sn_origin=sn_origin,
        inertia_origin=inertia_origin,
        damping_origin=damping_origin,
        xds_origin=xds_origin,
        placeholder=placeholder,
        lookalike=lookalike,
    )
