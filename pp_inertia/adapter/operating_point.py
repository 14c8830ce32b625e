"""Finds what cannot be true of a power flow, before any event is simulated from it."""

import numpy as np

from pp_inertia.adapter.events.contingencies import SLACK_OVERLOAD
from pp_inertia.adapter.model import Model
from pp_inertia.common.arrays import Bools, Floats
from pp_inertia.errors import count, listing

LOWEST_PU, HIGHEST_PU = 0.85, 1.2
"""No grid is operated beyond these voltages. A tighter band would flag sound but heavily loaded cases."""


def operating_point_faults(model: Model, slack: Bools) -> list[str]:
    """Return a sentence for each fault, with its remedy. `slack` is by unit."""
    if not model.flow:
        return []
    running = model.grid.running & model.grid.live[model.units.bus]
    faults = _overloaded_slacks(model, running & slack) + _absurd_voltages(model)
    return [f"Before any event, {fault}." for fault in faults]


def _overloaded_slacks(model: Model, slack: Bools) -> list[str]:
    units = model.units
    overloaded = slack & (np.abs(units.p_mw) > SLACK_OVERLOAD * units.sn_mva)
    return [
        f"the slack {units.title(unit)} {'feeds in' if units.p_mw[unit] > 0 else 'takes up'} "
        f"{abs(units.p_mw[unit]):,.0f} MW, on a rating of {units.sn_mva[unit]:,.0f} MVA. "
        "Balance the dispatch with the load, or enter its sn_mva"
        for unit in np.flatnonzero(overloaded).tolist()
    ]


def _absurd_voltages(model: Model) -> list[str]:
    assert model.flow
    voltage = np.where(model.grid.live, np.abs(model.flow.voltage[model.grid.point]), 1.0)
    faults = []
    for beyond, worst, side in (
        (voltage < LOWEST_PU, voltage.argmin(), f"below {LOWEST_PU:g}"),
        (voltage > HIGHEST_PU, voltage.argmax(), f"above {HIGHEST_PU:g}"),
    ):
        if beyond.any():
            faults.append(
                f"the voltage is {voltage[worst]:.2f} pu at bus {model.label(int(worst))}, and {side} pu at "
                f"{count(int(beyond.sum()), 'bus', 'buses')} in all. Check the taps, shunts and voltage set points"
            )
    return faults


def reactive_overload_notes(model: Model, running: Bools, q_mvar: Floats) -> list[str]:
    """Return a note on the machines whose reactive power in the power flow is beyond their rating."""
    units = model.units
    machines = running & units.regulates_voltage & (units.inertia_mws > 0)
    beyond = np.flatnonzero(machines & (np.abs(q_mvar) > SLACK_OVERLOAD * units.sn_mva)).tolist()
    if not beyond:
        return []
    figures = (f"{units.title(unit)} with {q_mvar[unit]:,.0f} Mvar on {units.sn_mva[unit]:,.0f} MVA" for unit in beyond)
    return [f"Reactive power is beyond the rating of {listing(figures, 3)}. Enter sn_mva, or correct vm_pu."]
