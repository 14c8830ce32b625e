"""Turns criteria and offers into the engine's markets, choosing for each island the simplest coupling that is exact."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_inertia.adapter.study import Study
from pp_inertia.common.arrays import Floats, Ints, sum_by
from pp_inertia.common.memory import require_memory
from pp_inertia.constraints.criteria import Blend, Criteria
from pp_inertia.dynamics.effective import EventShares, Mass, ends_a_node, event_shares, lost_inertia
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.couplings.joined import Member
from pp_inertia.market.couplings.network import Network, distinct_sites
from pp_inertia.market.couplings.profiles import NetworkProfiles, Profiles
from pp_inertia.market.couplings.wide import Wide
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.problem import CoupledMarket, Coupling, Goal, Market
from pp_inertia.market.solvers import make_market, suits_cones, suits_windows
from pp_inertia.market.tradeoff import TradeOff

LEAST_SHARE = 1e-12
"""An event with no larger share at any node is shielded by a stiff bus, and what remains is rounding."""


@dataclass(frozen=True, eq=False)
class Submarket:
    """A market among some offers. Criterion `criteria[j]` has the inertia of `constraint[j]`, less `lost[j]`."""

    rows: Ints
    market: Market
    criteria: Ints
    constraint: Ints
    lost: Floats
    prices: Callable[[Mass, Floats, Floats], Floats]
    """What one more MW·s at each bus is worth, given its multipliers and its rows' awards."""

    def member(self, site: Ints, weight: Floats, constraint: Ints) -> Member:
        """As one of several that share the offers. `site` and `weight` are by row of all offers."""
        market = self.market
        assert isinstance(market, CoupledMarket)
        sites = site.max(initial=0) + 1
        own = np.zeros(sites, int)
        own[site[self.rows]] = market.site
        weights = np.zeros(sites)
        weights[site[self.rows]] = weight[self.rows]
        return Member(market.coupling, own, weights, constraint, market.goal.required)


@dataclass(frozen=True, eq=False)
class Submarkets:
    """Builds the submarkets. In each method, `rows` are the offers of one of them and `mine` its criteria."""

    study: Study
    criteria: Criteria
    need: Floats
    weight: float | None
    shortfall_price: float

    def all(self) -> list[Submarket]:
        """Those of the islands or areas, and then one for each system split."""
        study = self.study
        rows = np.flatnonzero((study.offers.bids.capacity > 0) & study.usable_offers())
        demanding = self.criteria.applies & (self.criteria.burden > 0)
        splits = []
        if study.events and study.contingencies and study.contingencies.listed:
            for at in np.flatnonzero(demanding & study.events.splits):
                side = study.events.side[at].buses.astype(int)
                splits.append(self._areas(rows, np.array([at]), side))
            demanding &= ~study.events.splits
        mine = np.flatnonzero(demanding)
        parts = self._islands(rows, mine) if study.area is None else [self._areas(rows, mine, study.area)]
        return [part for part in parts + splits if part]

    def _islands(self, rows: Ints, mine: Ints) -> list[Submarket | None]:
        offer_island = self.study.grid.island[self.study.offers.bus[rows]]
        criterion_island = self.criteria.island[mine]
        parts: list[Submarket | None] = []
        for island in np.unique(criterion_island).tolist():
            island_rows = rows[offer_island == island]
            island_criteria = mine[criterion_island == island]
            if self.criteria.blends:
                parts.append(self._blend(island_rows, island_criteria, self.criteria.blends[island]))
            else:
                parts.append(self._points(island_rows, island_criteria))
        return parts

    def _goal(self, mine: Ints, constraint: Ints, lost: Floats) -> Goal:
        if self.weight is not None:
            return TradeOff(self.weight * float(self.criteria.burden[mine[0]]))
        required = np.zeros(constraint.max() + 1)
        np.maximum.at(required, constraint, self.need[mine] + lost)
        return Guarantee(required, self.shortfall_price)

    def _market(self, rows: Ints, site: Ints, coupling: Coupling, goal: Goal) -> Market:
        return make_market(self.study.offers.bids.take(rows), site, coupling, goal)

    def _floors(
        self, rows: Ints, mine: Ints, group: Ints, residual: Floats, worth: Callable[[Mass, Ints, Floats], Floats]
    ) -> Submarket:
        """One floor for each `group` of buses that holds a criterion.

        `worth` gives the price at each bus from the groups that have a floor, and their multipliers.
        """
        groups, constraint = np.unique(group[self.criteria.bus[mine]], return_inverse=True)
        lost = lost_inertia(self.study.grid, self.criteria.unit[mine])
        site_of_group = np.full(len(residual), -1)
        site_of_group[groups] = np.arange(len(groups))
        site = site_of_group[group[self.study.offers.bus[rows]]]
        useful = site >= 0
        goal = self._goal(mine, constraint, lost)
        market = self._market(rows[useful], site[useful], Floors(residual[groups]), goal)

        def prices(mass: Mass, multiplier: Floats, award: Floats) -> Floats:
            return worth(mass, groups, multiplier)

        return Submarket(rows[useful], market, mine, constraint, lost, prices)

    def _one_constraint_each(
        self, rows: Ints, mine: Ints, site: Ints, coupling: Coupling, prices: Callable[[Mass, Floats, Floats], Floats]
    ) -> Submarket:
        """For a coupling whose constraints are the criteria themselves."""
        constraint = np.arange(len(mine))
        lost = np.zeros(len(mine))
        market = self._market(rows, site, coupling, self._goal(mine, constraint, lost))
        return Submarket(rows, market, mine, constraint, lost, prices)

    def _areas(self, rows: Ints, mine: Ints, area: Ints) -> Submarket | None:
        """Criteria on the total inertia of an area."""
        grid = self.study.grid
        areas = area.max() + 1
        if self.criteria.names is None:
            stiff = sum_by(area, grid.stiff, areas) > 0
            mine = mine[~stiff[area[self.criteria.bus[mine]]]]
        if not len(mine):
            return None
        residual = sum_by(area[grid.machines.bus], grid.machines.inertia * grid.spinning, areas)

        def worth(mass: Mass, floored: Ints, multiplier: Floats) -> Floats:
            return sum_by(floored, multiplier, areas)[area]

        return self._floors(rows, mine, area, residual, worth)

    def _points(self, rows: Ints, mine: Ints) -> Submarket | None:
        """Criteria on the effective inertia at single buses."""
        grid = self.study.grid
        mine = mine[~grid.stiff[self.criteria.bus[mine]]]
        if len(mine) and self._points_are_floors(rows, mine):
            return self._floors(rows, mine, grid.node_of_bus, grid.residual, Mass.worth_on_nodes)
        events = event_shares(grid, self.criteria.bus[mine], self.criteria.unit[mine])
        felt = np.flatnonzero(np.abs(events.a).max(axis=0, initial=0.0) > LEAST_SHARE)
        if not len(felt):
            return None
        events = events.take(felt)
        coupling: Coupling
        if suits_windows(self.study.offers.bids.take(rows), guarantee=self.weight is None):
            site, coupling = self._wide(rows, events)
        else:
            site, coupling = self._network(rows, events)

        def prices(mass: Mass, multiplier: Floats, award: Floats) -> Floats:
            return mass.worth(events, multiplier)

        return self._one_constraint_each(rows, mine[felt], site, coupling, prices)

    def _offer_nodes(self, rows: Ints) -> Ints:
        """−1 for an offer that is not on a node."""
        return self.study.grid.node_of_bus[self.study.offers.bus[rows]]

    def _points_are_floors(self, rows: Ints, mine: Ints) -> bool:
        grid = self.study.grid
        node = grid.node_of_bus[self.criteria.bus[mine]]
        if (node < 0).any() or (self._offer_nodes(rows) < 0).any():
            return False
        if len(ends_a_node(grid, self.criteria.unit[mine])) or grid.standing.any():
            return False
        # A floor falls short once, however many events share it; the bus scope prices each event's shortfall.
        return bool(np.isinf(self.shortfall_price)) or len(np.unique(node)) == len(node)

    def _sites(self, rows: Ints) -> tuple[Ints, Floats]:
        """Each row's site, and the sites' columns."""
        buses, at = np.unique(self.study.offers.bus[rows], return_inverse=True)
        v, site = distinct_sites(self.study.grid.shares(buses))
        return site[at], v

    def _wide(self, rows: Ints, events: EventShares) -> tuple[Ints, Wide]:
        grid = self.study.grid
        site, v = self._sites(rows)
        mass = Mass(grid, np.zeros(len(grid.point))).matrix()
        return site, Wide(mass, v, events.a, events.d, events.lost)

    def _network(self, rows: Ints, events: EventShares) -> tuple[Ints, Network]:
        grid = self.study.grid
        site, v = self._sites(rows)
        remedy = "Use a guarantee at single buses without bid curves, such as Rocof, or have offers at fewer buses"
        require_memory(6 * v.shape[1] ** 2, f"This market with offers at {v.shape[1]:,} buses", remedy)
        built = np.flatnonzero(grid.standing)
        if not len(built):
            return site, Network.of(grid.residual, v, events.a, events.d, events.lost)
        network = Network.of(grid.residual, np.hstack([v, grid.shares(built)]), events.a, events.d, events.lost)
        sites = np.arange(v.shape[1])
        placed = np.append(np.zeros(len(sites)), grid.standing[built])
        return site, network.absorb(placed, sites)

    def _blend_is_large_and_sparse(self, rows: Ints, columns: Floats) -> bool:
        """Whether there are many disturbances, each on a node of its own, and only plain offers on nodes."""
        node = columns.argmax(axis=0)
        if not suits_cones(self.study.offers.bids.take(rows), len(node)):
            return False
        if len(np.unique(node)) < len(node) or self.study.grid.standing.any():
            return False
        offers_on_nodes = bool((self._offer_nodes(rows) >= 0).all())
        return offers_on_nodes and np.array_equal(columns, np.eye(len(columns))[:, node])

    def _blend(self, rows: Ints, mine: Ints, blend: Blend) -> Submarket:
        """Criteria on weighted sums over many disturbances."""
        columns = blend.columns
        events = EventShares(columns, np.zeros_like(columns), np.zeros(columns.shape[1]))
        coupling: Profiles[Floors] | NetworkProfiles
        if self._blend_is_large_and_sparse(rows, columns):
            node = columns.argmax(axis=0)
            rows = rows[np.isin(self._offer_nodes(rows), node)]
            order = np.argsort(node)
            site = order[np.searchsorted(node[order], self._offer_nodes(rows))]
            coupling = Profiles(Floors(self.study.grid.residual[node]), blend.weights)
        else:
            site, network = self._network(rows, events)
            coupling = NetworkProfiles(network, blend.weights)

        def prices(mass: Mass, multiplier: Floats, award: Floats) -> Floats:
            placed = sum_by(site, award, coupling.sites)
            return mass.worth(events, coupling.base_multiplier(placed, multiplier))

        return self._one_constraint_each(rows, mine, site, coupling, prices)
