"""Builds the allowed set before any bid is seen.

RoCoF over a window is neither convex nor monotone in the awards, and VCG on a local search is not truthful. So the
market optimises exactly over a fixed union of polyhedra instead. It grows from made-up tenders: each is cleared on the
planes so far and simulated, and where it misses the code a plane cuts it off. At first, planes that prove too strict
are replaced. Later, a tender that still buys too much gets a piece of its own, since no convex set allows all cheap
awards where a bus's later MW·s help more than its first. What the last tenders missed by becomes a reserve.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_inertia.adapter.purchase import Rig
from pp_inertia.clearing.allowed import Allowed, Piece, nothing, planes_at, required_mws
from pp_inertia.clearing.probe import ROCOF, Probe
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.common.workers import progress, single_threaded_blas
from pp_inertia.dynamics.transient import Shocks
from pp_inertia.market.bids import Bids
from pp_inertia.market.solvers.linear.market import LinearMarket
from pp_inertia.requirements.grid_code import GridCode

TENDERS, BRANCHING, LAST = 54, 90, 36
"""How many shape the first piece, how many may add pieces, and how many follow the newest to set the reserve."""
MOST_PIECES, WORTH_A_PIECE = 16, 0.07
"""A piece is added where it promises to save this part of a tender's cost."""
LEAST_RESERVE, MOST_RESERVE = (1e-3, 2e-5), 0.03
"""The least is by measure: a nadir can be exact in the planes, but a RoCoF never is."""
WATCHED = 0.75
"""Events that use less of a limit with nothing bought are left to the final check."""
EVENTS_A_TENDER, STEPS = 2, 4
TOO_STRICT = 0.01


def allowed_set(rig: Rig, shocks: Shocks, code: GridCode, unaided: Floats) -> Allowed:
    """`unaided` is the part of each limit that each event uses with nothing bought."""
    if not (unaided > 1).any():
        return Allowed([nothing(len(rig.sites.bus))])
    events = np.flatnonzero(unaided.max(axis=0) > WATCHED)
    with single_threaded_blas():
        rehearsal = _Rehearsal(rig, shocks.take(events), code, events)
        for _ in progress(rehearsal.tenders(), None, "allowed set"):
            pass
    reserve = np.clip(np.sort([np.zeros(2)] * 2 + rehearsal.misses[-LAST:], axis=0)[-2], LEAST_RESERVE, MOST_RESERVE)
    pieces = rehearsal.found.pieces
    return Allowed([replace(piece, required=piece.required * (1 + reserve[piece.criterion % 2])) for piece in pieces])


class _Rehearsal:
    """`shocks` are those of `events`."""

    def __init__(self, rig: Rig, shocks: Shocks, code: GridCode, events: Ints) -> None:
        self.rig, self.shocks, self.code, self.events = rig, shocks, code, events
        self.limits, self.sites = code.allowed(rig.full.model.grid.f_hz)[:, None], np.arange(len(rig.sites.bus))
        probe = Probe(rig, np.zeros(len(self.sites)), shocks, code)
        self.first = planes_at(probe, events, np.flatnonzero((probe.worst > self.limits).any(axis=0)), 1.0)
        self.found, self.misses, self.havens = Allowed([self.first]), list[Floats](), dict[int, Floats | None]()

    def tenders(self) -> Iterator[None]:
        if not len(self.first.criterion):
            return
        random = np.random.default_rng(0)
        for _ in range(TENDERS):
            _, probe, short = self._clear(_made_up(self.found.pieces[0], self.rig, random))
            self.found = Allowed([self._with_haven(self._eased(self.found.pieces[0], probe), short)])
            yield
        done, end = 0, LAST
        while (done := done + 1) <= end:
            room = done <= BRANCHING and len(self.found.pieces) < MOST_PIECES
            if self._branch(_made_up(self.found.pieces[0], self.rig, random), room):
                end = done + LAST
            yield

    def _branch(self, bids: Bids, room: bool) -> bool:
        """Whether this tender gets a piece of its own. That piece is eased until the tender wastes little in it."""
        others = len(self.found.pieces)
        for step in range(STEPS):
            before = self.found
            market, probe, short = self._clear(bids)
            worth = self._waste(market, probe) > (TOO_STRICT if step else WORTH_A_PIECE)
            if self.found is not before or short or not (room and worth):
                break
            piece = before.pieces[before.union.nearest(probe.amount).argmax()]
            if (eased := self._eased(piece, probe, TOO_STRICT / 10)) is piece:
                break
            self.found = Allowed([*before.pieces[:others], eased])
        return len(self.found.pieces) > others

    def _clear(self, bids: Bids) -> tuple[LinearMarket, Probe, list[int]]:
        """Cuts the allocation off if it misses the code. Also gives the criteria that fall short at their price."""
        market, kept = self.found.market(bids, self.sites, 100.0), np.ones(2 * self.events.max() + 2)
        award = market.optimum.award
        # Where even this tender falls short, the planes need only be right about how far.
        kept[self.found.held] = np.minimum(market.inertia(award) / market.goal.required, 1.0)
        probe, short = Probe(self.rig, award, self.shocks, self.code), np.flatnonzero(kept < 1).tolist()
        kept = kept.reshape(-1, 2)[self.events].T
        miss = np.nan_to_num(probe.worst / self.limits * kept - 1, posinf=0.0)
        self.misses.append(np.where(kept > 0.999, miss, 0.0).max(axis=1))
        worst = np.argsort(-miss.max(axis=0), kind="stable")[:EVENTS_A_TENDER]
        if len(worst := worst[miss.max(axis=0)[worst] > min(LEAST_RESERVE) / 2]):
            self.found = self.found.cut(_tilted(planes_at(probe, self.events, worst), award, self.havens), award)
        return market, probe, short

    def _used(self, probe: Probe, criterion: Ints) -> Floats:
        return np.asarray((probe.worst / self.limits)[criterion % 2, self.events.searchsorted(criterion // 2)])

    def _waste(self, market: LinearMarket, probe: Probe) -> float:
        """To first order, the part of the cost that goes into room which the code does not ask for."""
        optimum, used = market.optimum, self._used(probe, self.found.held)
        return float(optimum.multiplier @ (optimum.target * (1 - used))) / (optimum.objective or np.inf)

    def _eased(self, piece: Piece, probe: Probe, by: float = TOO_STRICT) -> Piece:
        """Planes that ask for too much at this allocation, by more than this part, give way to the tangents there."""
        true, says = self._used(probe, piece.criterion), piece.constant + piece.matrix @ probe.amount
        wrong = (says <= piece.required * (1 + 1e-7)) & (true * says < piece.required * (1 - by))
        if not wrong.any():
            return piece
        columns = self.events.searchsorted(np.unique(piece.criterion[wrong] // 2))
        tangents = planes_at(probe, self.events, columns, 0.99 * min(true[wrong].min(), 1.0))
        return piece.take(~wrong) + _tilted(tangents, probe.amount, self.havens)

    def _with_haven(self, piece: Piece, short: list[int]) -> Piece:
        """Looks for one for the first criterion that falls short and has not been tried."""
        first = self.first
        for criterion in [c for c in short if c not in self.havens and c % 2 == ROCOF and c in first.criterion][:1]:
            own, shock = (
                first.take(first.criterion == criterion),
                self.shocks.take(np.flatnonzero(self.events == criterion // 2)),
            )
            self.havens[criterion] = haven = _haven(
                self.rig, shock, self.code, np.abs(own.matrix[0]) * self.rig.sites.inertial
            )
            if haven is not None:
                fits = (piece.criterion != criterion) | (piece.constant + piece.matrix @ haven >= piece.required)
                return piece.take(fits) + _tilted(own, 0 * haven, self.havens)
        return piece


def _haven(rig: Rig, shock: Shocks, code: GridCode, strength: Floats) -> Floats | None:
    """An award at one of the sites that matter most, which meets this event's RoCoF limit with room to spare.

    A small device can make a local swing worse where a large one cures it. Tangents alone would never find that out.
    """
    f_hz = rig.full.model.grid.f_hz
    sites, code = (
        np.argsort(-strength, kind="stable")[: min(np.count_nonzero(strength), 2)],
        replace(code, nadir_hz=None),
    )
    for size in required_mws(shock, code, f_hz)[ROCOF, 0] * np.geomspace(0.05, 2, 12):
        for site in sites:
            amount = size * (np.arange(len(strength)) == site)
            if Probe(rig, amount, shock, code).worst[ROCOF, 0] * (1 + MOST_RESERVE) < code.allowed(f_hz)[ROCOF]:
                return np.asarray(amount)
    return None


def _tilted(planes: Piece, at: Floats, havens: dict[int, Floats | None]) -> Piece:
    """Each plane, turned about the allocation `at` just enough to allow its criterion's haven."""
    matrix = planes.matrix.copy()
    for row, criterion in enumerate(planes.criterion.tolist()):
        if (haven := havens.get(criterion)) is not None and (way := np.maximum(haven - at, 0.0)).any():
            lacking = planes.required[row] * (1 + MOST_RESERVE) - planes.constant[row] - matrix[row] @ haven
            matrix[row] = np.round(matrix[row] + max(lacking, 0.0) * way / (way @ way), 9)
    return replace(planes, constant=planes.constant + (planes.matrix - matrix) @ at, matrix=matrix)


def _made_up(found: Piece, rig: Rig, random: np.random.Generator) -> Bids:
    """Prices and capacities vary from even to wild. Amounts are on the scale of what the planes say is needed."""
    inertial, sites = rig.sites.inertial, len(rig.sites.bus)
    lacking = np.maximum(found.required - found.constant, 0.0)
    price, capacity = np.exp(random.uniform(0.05, 0.6) * random.normal(size=sites)), np.zeros(sites)
    for product in (inertial, ~inertial):
        if product.any():
            worth = np.maximum(np.quantile(found.matrix[:, product], 0.75, axis=1), 0.0)
            need = np.minimum(
                lacking / np.maximum(worth, 1e-12), 3 * found.required / (1 if product is inertial else 30)
            )
            need = np.quantile(need, 0.75) or need.max()
            number = int(product.sum())
            share = np.exp(random.uniform(np.log(1.5 / number), np.log(max(1.5, 3 / number))))
            capacity[product] = (
                need * share * random.uniform(0.2, 1.8, number) * (random.random(number) < 0.9 + 1 / number)
            )
            price[product] *= 1.0 if product is inertial else np.exp(random.uniform(np.log(2), np.log(200)))
    return Bids(capacity, price, np.zeros(sites), np.arange(sites), sites)
