"""Which units run, where a dispatch comes without a commitment."""

import re
from collections.abc import Mapping

import numpy as np

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.units import typical
from pp_inertia.adapter.units.data import Units, read_limits, read_units
from pp_inertia.adapter.units.sheet import Key
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.errors import Faults, listing

IDLE_MW = 1e-3
"""The most that a solver leaves of no power."""
IDLE_PU = 1e-4
"""The same as a share of the rating, which is the lower limit for a unit of a few kW."""
_WIND_OR_SUN = re.compile(r"wind|shore|solar|pv|photovolta|\b(wp|wt|wka|wea)\b", re.IGNORECASE)


def has_power(units: Units, unit: int, infeed_mw: Floats) -> Bools:
    """Tell for each period whether the unit feeds in or draws power."""
    return np.asarray(np.abs(infeed_mw) > np.fmin(IDLE_MW, IDLE_PU * units.sn_mva[unit]))


def built_for_no_power(net: Net, units: Units) -> Bools:
    """Tell which units are condensers or contracts, whose normal output is 0 MW."""
    least_mw, most_mw = read_limits(net, "p_mw")
    by_limits = (most_mw == 0) & ~(least_mw < 0) & (units.p_mw == 0)
    by_type = np.array([typical.is_condenser(kind) for kind in units.type], dtype=bool)
    return np.asarray(by_type | by_limits | (units.sn_origin == "max_q_mvar") | units.follows_bus)


def _off_while_idle(net: Net, units: Units) -> Bools:
    """Tell which units have inertia only while they have power: machines, wind and solar, but no batteries."""
    by_weather = np.array([bool(_WIND_OR_SUN.search(kind or "")) for kind in units.type], dtype=bool)
    needs_power = ~units.converter | by_weather
    return np.asarray((units.inertia_mws > 0) & needs_power & ~built_for_no_power(net, units))


def implied_commitment(
    net: Net, p_mw: Mapping[Key, Floats], stated: Mapping[Key, Floats]
) -> tuple[dict[Key, Floats], list[str]]:
    """Return the commitment of each dispatched unit for which it differs from the net's, and notes on what was assumed.

    `stated` holds what the source of the dispatch says itself: 1 or 0, and NaN in the periods in which it is silent.
    """
    units = read_units(net, Faults())
    off_while_idle = _off_while_idle(net, units)
    commitment = {}
    stopped = []
    left_off = []
    for key, column in p_mw.items():
        unit = units.position[key]
        in_service = units.in_service[unit]
        powered = has_power(units, unit, column * units.p_factor[unit])
        idle = ~powered & off_while_idle[unit]
        known = stated.get(key, np.full(len(column), np.nan))
        assumed = np.isnan(known)
        running = np.where(assumed, in_service & ~idle, known == 1)
        if (running != in_service).any():
            commitment[key] = running.astype(float)
        if in_service and (assumed & idle).any():
            stopped.append(units.title(unit))
        if not in_service and (assumed & powered).any():
            left_off.append(units.title(unit))
    notes = []
    if stopped:
        notes.append(
            f"No commitment is given, and so taken as off while their power is zero: {listing(stopped)}. "
            'If one spins at 0 MW, give it a column in in_service, or the type "condenser".'
        )
    if left_off:
        notes.append(
            f"Out of service in the net, and so off although p_mw gives them power: {listing(left_off)}. "
            "To run one, give it a column in in_service."
        )
    return commitment, notes
