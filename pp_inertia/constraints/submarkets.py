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
from pp_inertia.market.solvers import make_market
from pp_inertia.market.tradeoff import TradeOff

WINDOW_ROWS = 600
"""A guarantee with more offers than this is solved in windows."""
NEWTON_NODES = 300
"""Newton's method is dense. Beyond this many nodes, a blend that sits wholly on nodes goes to the sparse cvxpy.

Bid curves need more digits than cvxpy gives, and stay with Newton's method.
"""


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
        market, sites = self.market, site.max(initial=0) + 1
        assert isinstance(market, CoupledMarket)
        own, weights = np.zeros(sites, int), np.zeros(sites)
        own[site[self.rows]], weights[site[self.rows]] = market.site, weight[self.rows]
        return Member(market.coupling, own, weights, constraint, market.goal.required)


@dataclass(frozen=True, eq=False)
class Submarkets:
    """In each method, `rows` are the offers of one part and `mine` its criteria."""

    study: Study
    criteria: Criteria
    need: Floats
    weight: float | None
    shortfall_price: float

    def all(self) -> list[Submarket]:
        criteria, study = self.criteria, self.study
        demanding = criteria.applies & (criteria.burden > 0)
        offered = (
            (study.offers.bids.capacity > 0) & study.grid.live[study.offers.bus] & ~study.grid.stiff[study.offers.bus]
        )
        splits = demanding & (
            study.events.splits if study.events and study.contingencies and study.contingencies.listed else False
        )
        demanding &= ~splits
        if study.area is not None:
            parts = [self._areas(np.flatnonzero(offered), np.flatnonzero(demanding), study.area)]
        else:
            island, parts = study.grid.island[study.offers.bus], []
            for n in np.unique(criteria.island[demanding]).tolist():
                rows, mine = np.flatnonzero(offered & (island == n)), np.flatnonzero(demanding & (criteria.island == n))
                parts.append(
                    self._blend(rows, mine, criteria.blends[n]) if criteria.blends else self._points(rows, mine)
                )
        for at in np.flatnonzero(splits) if study.events else ():
            assert study.events
            parts.append(self._areas(np.flatnonzero(offered), np.array([at]), study.events.side[at].buses.astype(int)))
        return [part for part in parts if part]

    def _goal(self, mine: Ints, constraint: Ints, lost: Floats) -> Goal:
        if self.weight is not None:
            return TradeOff(self.weight * float(self.criteria.burden[mine[0]]))
        required = np.zeros(constraint.max() + 1)
        np.maximum.at(required, constraint, self.need[mine] + lost)
        return Guarantee(required, self.shortfall_price)

    def _market(self, rows: Ints, site: Ints, coupling: Coupling, goal: Goal) -> Market:
        return make_market(self.study.offers.bids.take(rows), site, coupling, goal)

    def _floors(self, rows: Ints, mine: Ints, group: Ints, residual: Floats) -> tuple[Ints, Market, Ints, Floats, Ints]:
        """One floor for each `group` of buses that holds a criterion."""
        groups, constraint = np.unique(group[self.criteria.bus[mine]], return_inverse=True)
        lost = lost_inertia(self.study.grid, self.criteria.unit[mine])
        site = np.full(len(residual), -1)
        site[groups] = np.arange(len(groups))
        rows = rows[site[group[self.study.offers.bus[rows]]] >= 0]
        goal = self._goal(mine, constraint, lost)
        market = self._market(rows, site[group[self.study.offers.bus[rows]]], Floors(residual[groups]), goal)
        return rows, market, constraint, lost, groups

    def _areas(self, rows: Ints, mine: Ints, area: Ints) -> Submarket | None:
        grid = self.study.grid
        stiff = sum_by(area, grid.stiff & (self.criteria.names is None), area.max() + 1) > 0
        mine = mine[~stiff[area[self.criteria.bus[mine]]]]
        if not len(mine):
            return None
        residual = sum_by(area[grid.machines.bus], grid.machines.inertia * grid.spinning, len(stiff))
        rows, market, constraint, lost, areas = self._floors(rows, mine, area, residual)
        return Submarket(
            rows, market, mine, constraint, lost, lambda _, multiplier, __: sum_by(areas, multiplier, len(stiff))[area]
        )

    def _points(self, rows: Ints, mine: Ints) -> Submarket | None:
        grid = self.study.grid
        mine = mine[~grid.stiff[self.criteria.bus[mine]]]
        bus, unit = self.criteria.bus[mine], self.criteria.unit[mine]
        node = grid.node_of_bus[bus]
        offer_node = grid.node_of_bus[self.study.offers.bus[rows]]
        on_nodes = (
            (node >= 0).all()
            and (offer_node >= 0).all()
            and not len(ends_a_node(grid, unit))
            and not grid.standing.any()
        )
        # A floor falls short once, however many events share it; the bus scope prices each event's shortfall.
        if len(mine) and on_nodes and (np.isinf(self.shortfall_price) or len(np.unique(node)) == len(node)):
            rows, market, constraint, lost, nodes = self._floors(rows, mine, grid.node_of_bus, grid.residual)
            return Submarket(
                rows, market, mine, constraint, lost, lambda mass, multiplier, _: mass.worth_on_nodes(nodes, multiplier)
            )
        events = event_shares(grid, bus, unit)
        felt = np.flatnonzero(np.abs(events.a).max(axis=0, initial=0.0) > 1e-12)  # not shielded by a stiff bus
        if not len(felt):
            return None
        mine, events = mine[felt], events.take(felt)
        wide = len(rows) > WINDOW_ROWS and self.weight is None and not self.study.offers.bids.curves
        site, network = (self._wide if wide else self._network)(rows, events)
        each, nothing = np.arange(len(mine)), np.zeros(len(mine))
        market = self._market(rows, site, network, self._goal(mine, each, nothing))
        return Submarket(rows, market, mine, each, nothing, lambda mass, multiplier, _: mass.worth(events, multiplier))

    def _sites(self, rows: Ints) -> tuple[Ints, Floats]:
        """Each row's site, and the sites' columns."""
        buses, at = np.unique(self.study.offers.bus[rows], return_inverse=True)
        v, site = distinct_sites(self.study.grid.shares(buses))
        return site[at], v

    def _wide(self, rows: Ints, events: EventShares) -> tuple[Ints, Wide]:
        grid, (site, v) = self.study.grid, self._sites(rows)
        return site, Wide(Mass(grid, np.zeros(len(grid.point))).matrix(), v, events.a, events.d, events.lost)

    def _network(self, rows: Ints, events: EventShares) -> tuple[Ints, Network]:
        grid, (site, v) = self.study.grid, self._sites(rows)
        remedy = "Use a guarantee at single buses without bid curves, such as Rocof, or have offers at fewer buses"
        require_memory(6 * v.shape[1] ** 2, f"This market with offers at {v.shape[1]:,} buses", remedy)
        built, sites = np.flatnonzero(grid.standing), np.arange(v.shape[1])
        if not len(built):
            return site, Network.of(grid.residual, v, events.a, events.d, events.lost)
        network = Network.of(grid.residual, np.hstack([v, grid.shares(built)]), events.a, events.d, events.lost)
        return site, network.absorb(np.append(0.0 * sites, grid.standing[built]), sites)

    def _blend(self, rows: Ints, mine: Ints, blend: Blend) -> Submarket:
        grid, columns = self.study.grid, blend.columns
        events = EventShares(columns, np.zeros_like(columns), np.zeros(columns.shape[1]))
        node, offer_node = columns.argmax(axis=0), grid.node_of_bus[self.study.offers.bus[rows]]
        coupling: Profiles[Floors] | NetworkProfiles
        if (
            len(node) > NEWTON_NODES
            and not (self.study.offers.bids.take(rows).curves or grid.standing.any())
            and (offer_node >= 0).all()
            and np.array_equal(columns, np.eye(len(columns))[:, node])
            and len(set(node)) == len(node)
        ):
            rows, order = rows[np.isin(offer_node, node)], np.argsort(node)
            site = order[np.searchsorted(node[order], grid.node_of_bus[self.study.offers.bus[rows]])]
            coupling = Profiles(Floors(grid.residual[node]), blend.weights)
        else:
            site, network = self._network(rows, events)
            coupling = NetworkProfiles(network, blend.weights)
        each, nothing = np.arange(len(mine)), np.zeros(len(mine))
        market = self._market(rows, site, coupling, self._goal(mine, each, nothing))

        def prices(mass: Mass, multiplier: Floats, award: Floats) -> Floats:
            placed = sum_by(site, award, coupling.sites)
            return mass.worth(events, coupling.base_multiplier(placed, multiplier))

        return Submarket(rows, market, mine, each, nothing, prices)
