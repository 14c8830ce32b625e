"""One HiGHS model that serves a market and all its rebids. Planes hold whatever is bid, so every solve keeps them.

    minimise   Σ price·μ + slope·q + shortfall price·Σ s
    such that  z = the sum of μ at each site,  plane(z) + s_j ≥ required_j,  q ≥ tangents of μ²/2,  shared·μ ≤ room

Inside HiGHS, amounts are in units of the largest requirement.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pp_inertia.common.arrays import Floats, Ints, ratio, sum_by
from pp_inertia.errors import SolverError
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.joined import Joined, Member
from pp_inertia.market.problem import Coupling
from pp_inertia.market.solvers.linear.highs import new_highs, run

MET = 1e-9
"""A constraint that is missed by less than this fraction is met."""
ROUNDS, PLANES_A_ROUND = 2000, 12


@dataclass(frozen=True)
class Shared:
    """Limits that tie rows of one owner together: matrix·award ≤ room."""

    matrix: Floats
    room: Floats

    def within(self, award: Floats) -> Floats:
        """Rows that exceed a limit together give way alike."""
        keep = np.minimum(ratio(self.room, self.matrix @ award, 1.0), 1.0)
        return np.asarray(award * np.where(self.matrix > 0, keep[:, None], 1.0).min(axis=0, initial=1.0))


class Plane(NamedTuple):
    row: int
    constraint: int
    constant: float
    gradient: Floats
    member: Member | None
    """Of a joined coupling, the one that it touches."""


@dataclass(frozen=True)
class Solution:
    award: Floats
    short: Floats
    multiplier: Floats
    site_price: Floats
    row_price: Floats
    """The site's price, less what the row's shared limits are worth."""
    constant: float
    """With `row_price`, a bound as in `Market.dual`."""
    binding: list[tuple[float, Plane]]
    """With their multipliers."""
    duals: Floats
    """Of the programme's rows, in money."""

    def bound(self, bids: Bids) -> float:
        return self.constant - float(bids.surplus(self.row_price).sum())


class Programme:
    def __init__(
        self, site: Ints, coupling: Coupling, required: Floats, shared: Shared | None, unit: float = 1.0
    ) -> None:
        self.site, self.coupling, self.required = site, coupling, required
        self.shared = shared or Shared(np.zeros((0, len(site))), np.zeros(0))
        self.unit, n, sites = float(required.max(initial=0.0) or unit or 1.0), len(site), coupling.sites
        self.highs = new_highs()
        self.columns(n)
        self.columns(sites, -np.inf)
        self.slack, self.square = dict[int, int](), dict[int, int]()
        """The column of each constraint that has a plane, and of each row that has had a slope."""
        self.planes: list[Plane] = []
        self.watched = (
            Joined(sites, [], required) if isinstance(coupling, Joined) and len(coupling.members) > 8 else None
        )
        """Of many members, those that have been missed so far. The others are asked only once these are met."""
        totals = sparse.csr_matrix((np.ones(n), (site, np.arange(n))), (sites, n))
        self.rows(sparse.hstack([totals, -sparse.identity(sites)]), 0.0, 0.0)
        self.rows(self.shared.matrix, -np.inf, self.shared.room / self.unit)

    def columns(self, number: int, low: float = 0.0) -> int:
        """Returns the first."""
        self.highs.addVars(number, np.full(number, low), np.full(number, np.inf))
        return int(self.highs.getNumCol()) - number

    def rows(self, matrix: Any, low: Floats | float, high: Floats | float) -> None:
        matrix = sparse.csr_matrix(matrix)
        bounds = (np.full(matrix.shape[0], bound, float) for bound in (low, high))
        self.highs.addRows(matrix.shape[0], *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def row(self, columns: Any, values: Any, low: float, high: float = np.inf) -> int:
        self.highs.addRow(low, high, len(columns), np.asarray(columns, np.int32), np.asarray(values, float))
        return int(self.highs.getNumRow()) - 1

    def drop(self, rows: list[int]) -> None:
        gone, dropped = np.array(sorted(rows), np.int32), {*rows}
        self.highs.deleteRows(len(gone), gone)
        self.planes = [
            plane._replace(row=plane.row - int(gone.searchsorted(plane.row)))
            for plane in self.planes
            if plane.row not in dropped
        ]

    def set(self, columns: Any, cost: Any, low: Any, high: Any) -> None:
        at = np.asarray(columns, np.int32)
        self.highs.changeColsCost(len(at), at, np.full(len(at), cost, float))
        self.highs.changeColsBounds(len(at), at, np.full(len(at), low, float), np.full(len(at), high, float))

    def cut(self, placed: Floats, short: Floats, met: float = MET) -> bool:
        """Add the planes at `placed` of the constraints that it misses most, beyond the fraction `met`."""
        for coupling in filter(None, [self.watched, self.coupling]):
            missed = 1 - ((inertia := coupling.inertia(placed)) + short) / self.required
            if len(worst := np.flatnonzero(missed > met)):
                break
        else:
            return False
        worst = worst[np.argsort(-missed[worst], kind="stable")[:PLANES_A_ROUND]]
        if self.watched and coupling is not self.watched and isinstance(coupling, Joined):
            more = [coupling.members[at] for at in np.unique(coupling.worst(placed)[worst])]
            self.watched = Joined(coupling.sites, self.watched.members + more, self.required)
        for constraint in worst.tolist():
            (one := np.zeros(len(missed)))[constraint] = 1.0
            gradient, required = coupling.worth(placed, one), float(self.required[constraint])
            constant, used = float(inertia[constraint] - gradient @ placed), np.flatnonzero(gradient)
            if constraint not in self.slack:
                self.slack[constraint] = self.columns(1)
            columns, values = [*(len(self.site) + used), self.slack[constraint]], np.append(gradient[used], 1.0)
            row = self.row(columns, values * self.unit / required, 1 - constant / required)
            member = coupling.members[coupling.worst(placed)[constraint]] if isinstance(coupling, Joined) else None
            self.planes.append(Plane(row, constraint, constant, gradient, member))
        return True

    def bend(self, bids: Bids, x: Floats, worth: float) -> bool:
        """Add tangents under the quadratic bids whose cost `x` understates by more than `worth`."""
        bent = False
        for row in np.flatnonzero(bids.slope * x[: len(bids)] > 0).tolist():
            missing = x[row] ** 2 / 2 - (x[self.square[row]] if row in self.square else 0.0)
            if missing > 2e-13 and bids.slope[row] * self.unit**2 * missing > worth:
                if row not in self.square:
                    self.square[row] = self.columns(1)
                self.row([self.square[row], row], [1e3, -1e3 * x[row]], -1e3 * x[row] ** 2 / 2)
                bent = True
        return bent

    def price(self, bids: Bids, shortfall_price: Floats) -> float:
        """Set the objective and the bounds. Returns the money that a unit of HiGHS's objective stands for."""
        asked = np.append(
            (bids.divisible().price + bids.slope * np.minimum(bids.capacity, self.unit))[bids.capacity > 0], 0.0
        )
        typical = np.median(asked[asked > 0]) if asked.any() else min(shortfall_price.min(initial=1.0), 1.0)
        self.set(np.arange(len(bids)), bids.price / typical, 0.0, bids.capacity / self.unit)
        self.set(list(self.square.values()), bids.slope[list(self.square)] * self.unit / typical, 0.0, np.inf)
        hard = np.isinf(price := shortfall_price[list(self.slack)])
        self.set(list(self.slack.values()), np.where(hard, 0.0, price / typical), 0.0, np.where(hard, 0.0, np.inf))
        return float(typical * self.unit)

    def read(self, bids: Bids, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The award, what it places, and each constraint's shortfall."""
        award = np.clip(x[: len(bids)] * self.unit, 0.0, bids.capacity)
        award = np.where(
            award < 1e-12 * self.unit, 0.0, np.where(award > bids.capacity * (1 - 1e-13), bids.capacity, award)
        )
        short = np.zeros(len(self.required))
        short[list(self.slack)] = np.maximum(x[list(self.slack.values())], 0.0) * self.unit
        return award, sum_by(self.site, award, self.coupling.sites), short

    def solve(self, bids: Bids, shortfall_price: Floats, met: float = MET) -> Solution | None:
        """None if no award meets the constraints whose shortfall has no price."""
        for _ in range(ROUNDS):
            money = self.price(bids, shortfall_price)
            if (x := run(self.highs)) is None:
                return None
            award, placed, short = self.read(bids, x)
            duals, worth = np.array(self.highs.getSolution().row_dual), met / 1000 * bids.cost(award).sum()
            if not (self.bend(bids, x, worth) | self.cut(placed, short, met)):
                return self._solution(award, short, duals * money, shortfall_price)
        raise SolverError("The tangent planes did not converge. Please report this market.")

    def _solution(self, award: Floats, short: Floats, duals: Floats, shortfall_price: Floats) -> Solution:
        """The bound is worked out here from the planes, so that it does not rest on HiGHS's tolerances."""
        sites, multiplier = self.coupling.sites, np.zeros(len(self.required))
        binding = [
            (duals[plane.row] / self.required[plane.constraint], plane) for plane in self.planes if duals[plane.row] > 0
        ]
        for weight, plane in binding:
            multiplier[plane.constraint] += weight
        scale = float(np.min(shortfall_price[multiplier > 0] / multiplier[multiplier > 0], initial=1.0))
        price, constant = np.zeros(sites), 0.0
        for weight, plane in binding:
            price += scale * weight * plane.gradient
            constant += scale * weight * (self.required[plane.constraint] - plane.constant)
        tied = np.maximum(-duals[sites : sites + len(self.shared.room)], 0.0) / self.unit
        row_price = price[self.site] - tied @ self.shared.matrix
        constant -= float(tied @ self.shared.room)
        return Solution(award, short, scale * multiplier, price, row_price, constant, binding, duals)
