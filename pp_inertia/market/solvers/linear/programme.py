"""One HiGHS model that serves a market and all its rebids. Planes hold whatever is bid, so every solve keeps them.

    minimise   Σ price·μ + slope·q + shortfall price·Σ s
    such that  z = the sum of μ at each site,  plane(z) + s_j ≥ required_j,  q ≥ tangents of μ²/2,  shared·μ ≤ room

Inside HiGHS, amounts are in units of the largest requirement. The first columns are μ, and z follows them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pp_inertia.common.arrays import Bools, Floats, Ints, ratio, sum_by
from pp_inertia.errors import SolverError
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.joined import Joined, Member
from pp_inertia.market.problem import Coupling
from pp_inertia.market.solvers.linear.highs import new_highs, run_linear

FEASIBILITY_TOLERANCE = 1e-9
"""A constraint that is missed by less than this fraction is met."""
MAX_ROUNDS = 2000
"""Of solving and adding planes. A market that needs more is taken not to converge."""
PLANES_PER_ROUND = 12
"""More need fewer rounds, but leave planes that never bind and slow every later solve."""
MANY_MEMBERS = 8
"""With more members than this, a joined coupling is cheaper to ask through an active set of them."""
TANGENT_SCALE = 1e3
"""Multiplies the rows of tangents, so that HiGHS's absolute tolerance holds them so much tighter."""
TANGENT_RESOLUTION = 2e-13
"""HiGHS cannot see a smaller error in μ²/2, so another tangent would not mend it."""
COST_ACCURACY = 1e-3
"""The relative error that tangents may leave in the cost, as a part of that allowed in the constraints."""
EMPTY = 1e-12
"""An award below this part of the largest requirement is rounding, and becomes zero."""
FULL = 1 - 1e-13
"""An award above this part of its capacity becomes the capacity."""


@dataclass(frozen=True)
class SharedLimits:
    """Limits that tie rows of one owner together: matrix·award ≤ room."""

    matrix: Floats
    room: Floats

    def is_full(self, award: Floats) -> Bools:
        """Tell for each limit whether this award leaves next to no room."""
        return np.asarray(self.matrix @ award >= 0.99 * self.room)

    def within(self, award: Floats) -> Floats:
        """Rows that exceed a limit together give way alike."""
        by_limit = np.minimum(ratio(self.room, self.matrix @ award, 1.0), 1.0)
        by_row = np.where(self.matrix > 0, by_limit[:, None], 1.0).min(axis=0, initial=1.0)
        return np.asarray(award * by_row)


class Plane(NamedTuple):
    """A tangent plane, constant + gradient·placed, above a constraint's inertia."""

    row: int
    """In HiGHS."""
    constraint: int
    constant: float
    gradient: Floats
    members: dict[Member, float]
    """Of a joined coupling, those that it touches, and how many times each counts."""


@dataclass(frozen=True)
class Solution:
    """A solved linear programme, in MW·s and money."""

    award: Floats
    short: Floats
    """Each constraint's shortfall."""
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
        """A lower bound on the optimum under these bids."""
        return self.constant - float(bids.surplus(self.row_price).sum())


class Programme:
    """Row k of the bids places its award at `site[k]`. `unit` scales the amounts if nothing is required."""

    def __init__(
        self, site: Ints, coupling: Coupling, required: Floats, shared: SharedLimits | None, unit: float = 1.0
    ) -> None:
        rows = len(site)
        self.site = site
        self.coupling = coupling
        self.required = required
        self.shared = shared or SharedLimits(np.zeros((0, rows)), np.zeros(0))
        self.unit = float(required.max(initial=0.0) or unit or 1.0)
        self.planes: list[Plane] = []
        self.slack_column: dict[int, int] = {}
        """The column s of each constraint that has a plane."""
        self.square_column: dict[int, int] = {}
        """The column q of each row that has a tangent."""
        self.active: Joined | None = None
        """Of many members, those that have been missed so far. The others are asked only once these are met."""
        if isinstance(coupling, Joined) and len(coupling.members) > MANY_MEMBERS:
            self.active = Joined(coupling.sites, [], required)

        self.highs = new_highs()
        self.add_columns(rows)
        self.add_columns(coupling.sites, -np.inf)
        site_totals = sparse.csr_matrix((np.ones(rows), (site, np.arange(rows))), (coupling.sites, rows))
        self.add_rows(sparse.hstack([site_totals, -sparse.identity(coupling.sites)]), 0.0, 0.0)
        self.add_rows(self.shared.matrix, -np.inf, self.shared.room / self.unit)

    def add_columns(self, number: int, low: float = 0.0) -> int:
        """Returns the index of the first."""
        self.highs.addVars(number, np.full(number, low), np.full(number, np.inf))
        return int(self.highs.getNumCol()) - number

    def add_rows(self, matrix: Any, low: Floats | float, high: Floats | float) -> None:
        matrix = sparse.csr_matrix(matrix)
        number = matrix.shape[0]
        lows = np.full(number, low, float)
        highs = np.full(number, high, float)
        self.highs.addRows(number, lows, highs, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def add_row(self, columns: Any, values: Any, low: float, high: float = np.inf) -> int:
        """Returns its index."""
        self.highs.addRow(low, high, len(columns), np.asarray(columns, np.int32), np.asarray(values, float))
        return int(self.highs.getNumRow()) - 1

    def delete_rows(self, rows: list[int]) -> None:
        """The planes that remain learn their new rows."""
        deleted = set(rows)
        ascending = np.array(sorted(rows), np.int32)
        self.highs.deleteRows(len(ascending), ascending)
        remaining = [plane for plane in self.planes if plane.row not in deleted]
        self.planes = [plane._replace(row=plane.row - int(ascending.searchsorted(plane.row))) for plane in remaining]

    def set_columns(self, columns: Any, cost: Any, low: Any, high: Any) -> None:
        at = np.asarray(columns, np.int32)
        self.highs.changeColsCost(len(at), at, np.full(len(at), cost, float))
        self.highs.changeColsBounds(len(at), at, np.full(len(at), low, float), np.full(len(at), high, float))

    def set_bids(self, bids: Bids, shortfall_price: Floats) -> float:
        """Set the objective and the bounds. Returns the money that a unit of HiGHS's objective stands for."""
        typical = self._typical_price(bids, shortfall_price)
        self.set_columns(np.arange(len(bids)), bids.price / typical, 0.0, bids.capacity / self.unit)

        slope = bids.slope[list(self.square_column)]
        self.set_columns(list(self.square_column.values()), slope * self.unit / typical, 0.0, np.inf)

        slack_price = shortfall_price[list(self.slack_column)]
        hard = np.isinf(slack_price)
        slack_cost = np.where(hard, 0.0, slack_price / typical)
        self.set_columns(list(self.slack_column.values()), slack_cost, 0.0, np.where(hard, 0.0, np.inf))
        return typical * self.unit

    def _typical_price(self, bids: Bids, shortfall_price: Floats) -> float:
        marginal = bids.divisible().price + bids.slope * np.minimum(bids.capacity, self.unit)
        asked = marginal[(bids.capacity > 0) & (marginal > 0)]
        return float(np.median(asked) if len(asked) else shortfall_price.min(initial=1.0))

    def solve(self, bids: Bids, shortfall_price: Floats, met: float = FEASIBILITY_TOLERANCE) -> Solution | None:
        """None if no award meets the constraints whose shortfall has no price. They may miss the fraction `met`."""
        for _ in range(MAX_ROUNDS):
            money = self.set_bids(bids, shortfall_price)
            x = run_linear(self.highs)
            if x is None:
                return None
            duals = np.array(self.highs.getSolution().row_dual) * money
            award = self._award(bids, x)
            short = self._shortfall(x)
            new_tangents = self._add_tangents(bids, x, COST_ACCURACY * met * bids.cost(award).sum())
            new_planes = self._add_planes(sum_by(self.site, award, self.coupling.sites), short, met)
            if not (new_tangents or new_planes):
                return self._solution(award, short, duals, shortfall_price)
        raise SolverError("The tangent planes did not converge. Please report this market.")

    def _award(self, bids: Bids, x: Floats) -> Floats:
        award = np.clip(x[: len(bids)] * self.unit, 0.0, bids.capacity)
        rounded_up = np.where(award > bids.capacity * FULL, bids.capacity, award)
        return np.where(award < EMPTY * self.unit, 0.0, rounded_up)

    def _shortfall(self, x: Floats) -> Floats:
        short = np.zeros(len(self.required))
        short[list(self.slack_column)] = np.maximum(x[list(self.slack_column.values())], 0.0) * self.unit
        return short

    def _add_tangents(self, bids: Bids, x: Floats, tolerance: float) -> bool:
        """Add tangents under the quadratic bids whose cost `x` understates by more than `tolerance`; True if any."""
        added = False
        for row in np.flatnonzero(bids.slope * x[: len(bids)] > 0).tolist():
            modelled = x[self.square_column[row]] if row in self.square_column else 0.0
            error = x[row] ** 2 / 2 - modelled
            if error > TANGENT_RESOLUTION and bids.slope[row] * self.unit**2 * error > tolerance:
                if row not in self.square_column:
                    self.square_column[row] = self.add_columns(1)
                values = [TANGENT_SCALE, -TANGENT_SCALE * x[row]]
                self.add_row([self.square_column[row], row], values, -TANGENT_SCALE * x[row] ** 2 / 2)
                added = True
        return added

    def _add_planes(self, placed: Floats, short: Floats, met: float) -> bool:
        """Add the planes at `placed` of the constraints that it misses most, beyond the fraction `met`; True if any."""
        if self.active and len(self._separate(self.active, placed, short, met)):
            return True
        missed = self._separate(self.coupling, placed, short, met)
        if self.active and len(missed):
            assert isinstance(self.coupling, Joined)
            joining = [member for constraint in missed for member in self.coupling.counted(placed, constraint)]
            members = list(dict.fromkeys(self.active.members + joining))
            self.active = Joined(self.coupling.sites, members, self.required)
        return len(missed) > 0

    def _separate(self, coupling: Coupling, placed: Floats, short: Floats, met: float) -> Ints:
        """Add planes of this coupling, and return their constraints."""
        inertia = coupling.inertia(placed)
        violation = (self.required - inertia - short) / np.maximum(self.required, short)
        missed = np.flatnonzero(violation > met)
        worst = missed[np.argsort(-violation[missed], kind="stable")[:PLANES_PER_ROUND]]
        for constraint in worst.tolist():
            self._add_plane(coupling, constraint, placed, inertia[constraint])
        return worst

    def _add_plane(self, coupling: Coupling, constraint: int, placed: Floats, inertia: float) -> None:
        selector = np.zeros(len(self.required))
        selector[constraint] = 1.0
        gradient = coupling.worth(placed, selector)
        constant = float(inertia - gradient @ placed)
        if constraint not in self.slack_column:
            self.slack_column[constraint] = self.add_columns(1)
        sites = np.flatnonzero(gradient)
        columns = [*(len(self.site) + sites), self.slack_column[constraint]]
        required = float(self.required[constraint])
        values = np.append(gradient[sites], 1.0) * self.unit / required
        row = self.add_row(columns, values, 1 - constant / required)
        members = coupling.counted(placed, constraint) if isinstance(coupling, Joined) else {}
        self.planes.append(Plane(row, constraint, constant, gradient, members))

    def _solution(self, award: Floats, short: Floats, duals: Floats, shortfall_price: Floats) -> Solution:
        """The bound is worked out here from the planes, so that it does not rest on HiGHS's tolerances."""
        binding = [
            (duals[plane.row] / self.required[plane.constraint], plane) for plane in self.planes if duals[plane.row] > 0
        ]
        multiplier = np.zeros(len(self.required))
        for weight, plane in binding:
            multiplier[plane.constraint] += weight
        # The bound holds only if no multiplier exceeds its shortfall price, not even by rounding.
        priced = multiplier > 0
        scale = float(np.min(shortfall_price[priced] / multiplier[priced], initial=1.0))

        sites = self.coupling.sites
        site_price = np.zeros(sites)
        constant = 0.0
        for weight, plane in binding:
            site_price += scale * weight * plane.gradient
            constant += scale * weight * (self.required[plane.constraint] - plane.constant)
        shared_price = np.maximum(-duals[sites : sites + len(self.shared.room)], 0.0) / self.unit
        row_price = site_price[self.site] - shared_price @ self.shared.matrix
        constant -= float(shared_price @ self.shared.room)
        return Solution(award, short, scale * multiplier, site_price, row_price, constant, binding, duals)
