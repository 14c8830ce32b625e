"""A look at a net before any market: its reduced network, its weak spots, and what had to be assumed."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.options import TAU_S, ModelOptions, takes_model_options
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.clearing.concave_tables import event_table
from pp_inertia.clearing.formulation import formulate
from pp_inertia.clearing.tabulation import residual_columns
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import Faults, warn
from pp_inertia.requirements.rocof import Rocof


@dataclass(frozen=True, eq=False)
class ReducedNetwork:
    """A net's swing model. Each table is computed when it is first read."""

    _model: Model = field(repr=False)

    @cached_property
    def laplacian(self) -> pd.DataFrame:
        """Nodes by nodes, in MW/rad. Rows add up to zero, except in an island with a stiff bus."""
        labels = self._model.node_labels()
        return pd.DataFrame(self._model.grid.reduction.laplacian, index=labels, columns=labels)

    @cached_property
    def shares(self) -> pd.DataFrame:
        """Nodes by energised buses: how a power step at a bus splits over the nodes."""
        live = np.flatnonzero(self._model.grid.live)
        return pd.DataFrame(self._model.grid.shares(live), self._model.node_labels(), self._model.buses[live])

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """Each node's island, inertia_mws and damping_mw_per_hz."""
        grid = self._model.grid
        columns = {
            "island": pd.factorize(grid.island[grid.node_bus])[0],
            "inertia_mws": grid.residual,
            "damping_mw_per_hz": grid.by_node(grid.machines.damping),
        }
        return pd.DataFrame(columns, index=self._model.node_labels())

    @property
    def stiff_buses(self) -> pd.Index:
        """The buses that an external grid with no rating holds at rated frequency."""
        return self._model.buses[self._model.grid.stiff]


@takes_model_options
def reduce_network(
    net: Net, *, model: str = "bus", linearise: str = "flat", strict: bool = False, tau_s: float = TAU_S
) -> ReducedNetwork:
    """Eliminate the passive buses of a net."""
    read = read_model(net, ModelOptions(model, linearise, strict, tau_s))
    warn(read.notes)
    return ReducedNetwork(read)


@dataclass(frozen=True, eq=False)
class Inspection:
    """Each table has the weakest or worst row first."""

    nodes: pd.DataFrame
    """The nodes of the bus model, which a `PrimaryEffort` guarantee lifts to one level."""
    buses: pd.DataFrame
    """The inertia on each energised bus, and the effective inertia that a disturbance there meets."""
    events: pd.DataFrame
    """The initial RoCoF of each event at its bus, and for its island as a whole."""
    units: pd.DataFrame
    """Unit data, with the origin of each value."""
    notes: list[str]


@takes_model_options
def inspect_net(
    net: Net, *, model: str = "machine", linearise: str = "flat", strict: bool = False, tau_s: float = TAU_S
) -> Inspection:
    """Find a net's weakest buses and worst events. It needs no offers.

    All assumptions are in `.notes`. Only data that were passed over also give a warning.
    """
    options, any_limit = ModelOptions(model, linearise, strict, tau_s), Rocof(1.0)
    study = any_limit.study(net, options)
    study = replace(
        study,
        offers=replace(study.offers, bids=study.offers.bids.divisible().without(np.arange(study.offers.bids.owners))),
    )
    nothing, grid = np.zeros(len(study.offers.bids)), study.grid
    at_bus = event_table(formulate(study, any_limit), nothing)
    as_whole = event_table(formulate(replace(study, area=grid.island), any_limit), nothing)
    events = at_bus[["name", "bus", "et", "element", "p_mw"]].assign(
        effective_mws=at_bus["inertia_before_mws"],
        rocof_hz_per_s=at_bus["rocof_before_hz_per_s"],
        system_rocof_hz_per_s=as_whole["rocof_before_hz_per_s"],
        note=at_bus["note"],
    )
    buses = pd.DataFrame(
        {"name": Table(net, "bus", Faults()).texts("name"), **residual_columns(grid)}, study.model.buses
    )
    buses = buses[grid.live].rename(columns={"effective_before_mws": "effective_mws"})
    on_buses = replace(grid, machines=replace(grid.machines, link=np.full(len(grid.running), np.inf)))
    nodes = ReducedNetwork(replace(study.model, grid=on_buses, options=replace(options, model="bus"))).nodes
    warn(study.model.omissions)
    return Inspection(
        nodes=nodes.sort_values("inertia_mws", kind="stable"),
        buses=buses.sort_values("effective_mws", kind="stable").rename_axis("bus"),
        events=events.sort_values("rocof_hz_per_s", ascending=False, kind="stable").rename_axis("event"),
        units=study.model.units.frame(study.model.buses),
        notes=study.notes,
    )
