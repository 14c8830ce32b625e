"""Writes the default events, the trip of every infeed, into net.inertia_event."""

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.contingencies import Contingencies
from pp_inertia.adapter.events.table import TABLE, add_events, with_buses
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.network.power_flow import NoPowerFlow
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.rows import new_rows
from pp_inertia.common.arrays import Ints
from pp_inertia.errors import Faults


def create_n1_events(net: Net) -> Ints:
    """Add the trip of every infeed (N-1) to net.inertia_event, as a list to add to or drop from.

    These are the events of a net that lists none: each generating unit and DC link that carries power, and each load,
    ward and asymmetric element that feeds in. A trip that the table already has is not added again.

    Parameters
    ----------
    net : pandapowerNet
        The net to add the events to.

    Returns
    -------
    ndarray of int
        The indices of the new rows.

    Raises
    ------
    InputError
        If the net is wrong.

    Notes
    -----
    The rows state no size, so each run takes the output that the unit then has. A unit that is off or idle now gets no
    row: add one with `create_event` if it runs in other periods.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.windy_case39()
    >>> len(ppi.create_n1_events(net))
    10
    >>> step = ppi.create_event(net, bus=3, p_mw=800, name="loss of an import")
    """
    model = _model(net)
    events, _ = Contingencies.read(net, model, None).events(model.grid, model.units.p_mw)
    buses = model.buses.to_numpy()[events.bus]
    listed = _listed_trips(net)
    new = np.array([trip not in listed for trip in zip(events.et, events.element, buses, strict=True)], dtype=bool)
    columns = {"name": events.name, "bus": buses, "et": events.et, "element": events.element}
    cells = {name: values[new] for name, values in columns.items()} | {"p_mw": None, "in_service": True}
    rows = new_rows(net, TABLE, int(new.sum()), cells, None)
    if len(rows):
        add_events(net, with_buses(net, rows[["name", "bus", "p_mw", "et", "element", "in_service"]], TABLE))
    return np.asarray(rows.index, dtype=int)


def _model(net: Net) -> Model:
    """Read the model at the power flow, since a slack may feed in nothing but the losses; or else without one."""
    try:
        return read_model(net, ModelOptions("machine", "power_flow"))
    except NoPowerFlow:
        return read_model(net, ModelOptions("machine"))


def _listed_trips(net: Net) -> set[tuple[str, float, float]]:
    """Return the table, the element and the bus of each trip that is an event by itself."""
    table = Table(net, TABLE, Faults())
    alone = pd.isna(table.texts("group"))
    return set(zip(table.texts("et")[alone], table.numbers("element")[alone], table.numbers("bus")[alone], strict=True))
