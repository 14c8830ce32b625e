"""A look at a net before any market: its reduced network, its weak spots, and what had to be assumed."""

import copy
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.events.table import TABLE as EVENTS
from pp_inertia.adapter.model import Model, read_model
from pp_inertia.adapter.options import TAU_S, ModelOptions
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net, Table, check_net
from pp_inertia.adapter.units.coverage import coverage
from pp_inertia.clearing.concave_tables import event_table
from pp_inertia.clearing.formulation import formulate
from pp_inertia.clearing.tabulation import residual_columns
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import Faults, warn
from pp_inertia.requirements.rocof import Rocof


@dataclass(frozen=True, eq=False)
class ReducedNetwork:
    """A net's swing model. Each table is computed when it is first read.

    Attributes
    ----------
    laplacian : pandas.DataFrame
        Nodes by nodes, in MW/rad.
    shares : pandas.DataFrame
        Nodes by energised buses: how a power step at a bus splits over the nodes.
    nodes : pandas.DataFrame
        Each node's island, inertia_mws and damping_mw_per_hz.
    stiff_buses : pandas.Index
        The buses that an external grid with no rating holds at rated frequency.
    """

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


def reduce_network(
    net: Net, *, model: str = "bus", linearise: str = "flat", strict: bool = False, tau_s: float = TAU_S
) -> ReducedNetwork:
    """Eliminate the passive buses of a net by Kron reduction.

    Parameters
    ----------
    net : pandapowerNet
        A net. It needs no offers, and those that it has do not count.
    model, linearise, strict, tau_s
        As for `run_market`.

    Returns
    -------
    ReducedNetwork
        The nodes that remain, the Laplacian between them, and each bus's shares in them.

    Raises
    ------
    InputError
        If the net or an option is wrong.

    Notes
    -----
    The net is not changed. Assumed data give an `InertiaWarning`.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> ppi.reduce_network(ppi.three_region()).shares.shape
    (9, 12)
    """
    net_model = read_model(net, ModelOptions(model, linearise, strict, tau_s))
    warn(net_model.notes)
    return ReducedNetwork(net_model)


@dataclass(frozen=True, eq=False)
class Inspection:
    """A net's weak spots. The tables of nodes, buses and events have the weakest or worst row first.

    Attributes
    ----------
    nodes : pandas.DataFrame
        The nodes of the bus model, which a `PrimaryEffort` guarantee lifts to one level.
    buses : pandas.DataFrame
        The inertia on each energised bus, and the effective inertia that a disturbance there meets, in MW·s.
    events : pandas.DataFrame
        The initial RoCoF of each event at its bus, and for its island as a whole, in Hz/s.
    units : pandas.DataFrame
        Unit data, with the origin of each value.
    notes : list of str
        What was assumed or passed over.
    own_models : dict of str to float
        The share of the machines' rating that `verify` simulates with its own "machine", "governor" and "exciter".
    replaced_models : pandas.DataFrame
        What stands in for the rest, largest first: the `part`, its `model`, what it is `simulated_as`, and the number
        of such `units`, their `sn_mva` and its `share`.
    primary_effort : float
        The worst-case primary control effort Γ of the net as it stands, for a `pi_tot` of 1. Γ grows in proportion to
        `pi_tot`, so this is the scale for the `limit` and the `weight` of a `PrimaryEffort`.
    """

    nodes: pd.DataFrame
    buses: pd.DataFrame
    events: pd.DataFrame
    units: pd.DataFrame
    notes: list[str]
    own_models: dict[str, float] = field(default_factory=dict)
    replaced_models: pd.DataFrame = field(default_factory=pd.DataFrame)
    primary_effort: float = np.nan


def inspect_net(
    net: Net, *, model: str = "machine", linearise: str = "flat", strict: bool = False, tau_s: float = TAU_S
) -> Inspection:
    """Find a net's weakest buses and worst events.

    Parameters
    ----------
    net : pandapowerNet
        A net. It needs no offers, and those that it has do not count.
    model, linearise, strict, tau_s
        As for `run_market`.

    Returns
    -------
    Inspection
        Tables of nodes, buses, events and units, and the notes.

    Raises
    ------
    InputError
        If the net or an option is wrong.

    Notes
    -----
    The net is not changed. All assumptions are in `.notes`. Only data that were passed over also give a warning.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> inspection = ppi.inspect_net(ppi.windy_case39())
    >>> inspection.buses["effective_mws"].is_monotonic_increasing
    True
    """
    options = ModelOptions(model, linearise, strict, tau_s)
    any_limit = Rocof(1.0)
    check_net(net)
    ungrouped = copy.copy(net)
    notes = []
    if pd.notna(Table(net, EVENTS, Faults()).texts("group")).any():
        ungrouped[EVENTS] = net[EVENTS].drop(columns="group")
        notes.append("The rows of a group are listed apart here. verify runs them together.")
    study = _without_bids(any_limit.study(ungrouped, options))
    events = _event_rocofs(study, any_limit)
    buses = _bus_inertias(net, study)
    nodes = ReducedNetwork(_as_bus_model(study, options)).nodes
    covered = coverage(net, study.model.units)
    warn(study.model.omissions)
    return Inspection(
        nodes=nodes.sort_values("inertia_mws", kind="stable"),
        buses=buses.sort_values("effective_mws", kind="stable").rename_axis("bus"),
        events=events.sort_values("rocof_hz_per_s", ascending=False, kind="stable").rename_axis("event"),
        units=study.model.units.frame(study.model.buses),
        notes=study.notes + notes,
        own_models=covered.shares,
        replaced_models=covered.replaced,
        primary_effort=_primary_effort(nodes, study.grid.f_hz),
    )


def _without_bids(study: Study) -> Study:
    bids = study.offers.bids
    withdrawn = bids.divisible().without(np.arange(bids.owners))
    return replace(study, offers=replace(study.offers, bids=withdrawn))


def _event_rocofs(study: Study, requirement: Rocof) -> pd.DataFrame:
    no_awards = np.zeros(len(study.offers.bids))
    at_bus = event_table(formulate(study, requirement), no_awards)
    by_island = event_table(formulate(replace(study, area=study.grid.island), requirement), no_awards)
    return at_bus[["name", "bus", "et", "element", "p_mw"]].assign(
        effective_mws=at_bus["inertia_before_mws"],
        rocof_hz_per_s=at_bus["rocof_before_hz_per_s"],
        system_rocof_hz_per_s=by_island["rocof_before_hz_per_s"],
        note=at_bus["note"],
    )


def _bus_inertias(net: Net, study: Study) -> pd.DataFrame:
    names = Table(net, "bus", Faults()).texts("name")
    buses = pd.DataFrame({"name": names, **residual_columns(study.grid)}, study.model.buses)
    return buses[study.grid.live].rename(columns={"effective_before_mws": "effective_mws"})


def _primary_effort(nodes: pd.DataFrame, f_hz: float) -> float:
    """(21): Γ = pi_tot / min m, with m = h / (π·f0) in swing units. With no node, no frequency moves."""
    return float((np.pi * f_hz / nodes["inertia_mws"].to_numpy()).max(initial=0.0))


def _as_bus_model(study: Study, options: ModelOptions) -> Model:
    """With every machine moved onto its bus."""
    grid = study.grid
    machines = replace(grid.machines, link=np.full(len(grid.running), np.inf))
    return replace(study.model, grid=replace(grid, machines=machines), options=replace(options, model="bus"))
