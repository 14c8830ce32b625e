"""Records equations that are written as in a textbook, with + − * / on signals.

Every signal knows its value at rest. Equations are shifted so that they hold there, which spares all set points.

Any number may be an array over operating points. It then becomes an input of the compiled equations, so that one
program serves all those points.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from pp_inertia.common.arrays import Number
from pp_inertia.dae import tape
from pp_inertia.dae.tape import FUNCTIONS, ONE, SLOPE_FACTOR, SLOPE_KIND, SUM, Stage

TIME, IMPLICIT, EXPLICIT = range(2, 5)
"""The rows that change with the step. IMPLICIT is the time for which the step's last rate acts. EXPLICIT is the time
for which it acts in the next step, divided by that."""

FAR = 1e30
"""Stands in for an infinite limit, where the limit is finite at another operating point."""
NO_SLACK = 1e-200
"""The SLACK of the true derivative."""

Terms = dict[tuple[int, int], Number]
"""Coefficients of the products of two rows. The lower row comes first."""


def _plain(number: Number) -> Number:
    """Return a float if the number is the same at all operating points."""
    if not isinstance(number, np.ndarray):
        return float(number)
    first = number.flat[0]
    return float(first) if (number == first).all() else number


def _is_zero(number: Number) -> bool:
    return not (number.any() if isinstance(number, np.ndarray) else number)


def _limit(limit: Value) -> Value | None:
    """Return a limit with finite values, or None if it is infinite at every operating point."""
    if isinstance(limit, Signal):
        return limit
    if isinstance(limit, np.ndarray):
        return np.clip(limit, -FAR, FAR) if np.isfinite(limit).any() else None
    return limit if math.isfinite(limit) else None


class Signal:
    """A quantity that may differ between runs and in time. It `moves` if it depends on the unknowns."""

    __slots__ = ("equations", "moves", "rest", "terms")
    __array_ufunc__ = None

    def __init__(self, equations: Equations, terms: Terms, rest: Number, *, moves: bool) -> None:
        self.equations = equations
        self.terms = terms
        self.rest = rest
        self.moves = moves

    def __add__(self, other: Value) -> Signal:
        return self.equations.total([self, other])

    __radd__ = __add__

    def __neg__(self) -> Signal:
        return self * -1.0

    def __sub__(self, other: Value) -> Signal:
        return self + -other

    def __rsub__(self, other: Number) -> Signal:
        return -self + other

    def __mul__(self, other: Value) -> Signal:
        if isinstance(other, Signal):
            return self.equations.product(self, other)
        if _is_zero(other):
            return self.equations.constant(0.0)
        terms = {rows: other * coefficient for rows, coefficient in self.terms.items()}
        return Signal(self.equations, terms, other * self.rest, moves=self.moves)

    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> Signal:
        return self * (1 / other)

    def __rtruediv__(self, other: Number) -> Signal:
        return other * self.equations.function(tape.INVERSE, self)

    @property
    def constant(self) -> bool:
        return self.terms.keys() <= {(ONE, ONE)}

    @property
    def change(self) -> Signal:
        """From its value at rest."""
        return self - self.rest

    def sin(self) -> Signal:
        return self.equations.function(tape.SINE, self)

    def cos(self) -> Signal:
        return self.equations.function(tape.COSINE, self)

    def sqrt(self) -> Signal:
        return self.equations.function(tape.ROOT, self)

    def above(self, threshold: Value) -> Signal:
        """By how much it exceeds the threshold, or zero."""
        return self.equations.function(tape.RAMP, self - threshold)

    def below(self, threshold: Value) -> Signal:
        """By how much it falls short of the threshold, or zero."""
        return self.equations.function(tape.RAMP, threshold - self)

    def exceeds(self, threshold: Value) -> Signal:
        """One where it does, and zero elsewhere."""
        return self.equations.function(tape.STEP, self - threshold)

    def clip(self, low: Value = -math.inf, high: Value = math.inf) -> Signal:
        clipped = self
        if (lower := _limit(low)) is not None:
            clipped = self.equations.limited(tape.AT_LEAST, clipped, lower)
        if (upper := _limit(high)) is not None:
            clipped = self.equations.limited(tape.AT_MOST, clipped, upper)
        return clipped


Value: TypeAlias = Signal | Number


class Equations:
    """If they are `linear`, products and smooth functions of moving signals become tangents at rest. Limits stay."""

    def __init__(self, operating_points: int = 1, *, linear: bool = False) -> None:
        self.operating_points = operating_points
        self.linear = linear
        self.rest: list[Number] = [1.0, NO_SLACK, 0.0, 0.0, 0.0]
        """By row."""
        self.time = self._of_row(TIME, moves=False)
        self.major: dict[int, bool] = {}
        """By each unknown's row, whether its error counts in full in the test of convergence."""
        self.residuals: dict[int, int] = {}
        """By each unknown's row, the row that is zero at the solution."""
        self.carried: dict[int, int] = {}
        """By each row that is kept from step to step, the row of its next value."""
        self._depth = [0] * len(self.rest)
        self._terms: dict[tuple[int, int], list[tuple[int, int, int, float]]] = {}
        """By depth and kind."""
        self._unlimited: dict[Signal, tuple[Signal, Signal]] = {}
        self._limits: dict[Signal, tuple[Value, Value]] = {}

    def constant(self, value: Number) -> Signal:
        value = _plain(value)
        return Signal(self, {} if _is_zero(value) else {(ONE, ONE): value}, value, moves=False)

    def given(self, rest: Number = 0.0) -> Signal:
        """A number that each run sets."""
        return self._of_row(self._new_row(rest, 0), moves=False)

    def unknown(self, rest: Number = 0.0, *, major: bool = False) -> Signal:
        """An algebraic variable. `balance` gives its equation."""
        row = self._new_row(rest, 0)
        self.major[row] = major
        return self._of_row(row, moves=True)

    def balance(self, unknown: Signal, mismatch: Signal) -> None:
        """The unknown keeps the mismatch at its value at rest. It must have a direct effect on it."""
        self.residuals[self.row(unknown)] = self._sum(mismatch.change)

    def state(
        self, rest: Number = 0.0, low: Value = -math.inf, high: Value = math.inf, *, major: bool = False
    ) -> Signal:
        """A variable that stops at its limits, without wind-up. `integrate` gives its rate."""
        unlimited = self.unknown(rest, major=major)
        state = unlimited.clip(low, high)
        self._unlimited[state] = unlimited, self.given(rest)
        self._limits[state] = low, high
        return state

    def integrate(self, state: Signal, rate: Signal) -> None:
        """x = clip(start + IMPLICIT·rate), where the start holds the last x and what its rate adds.

        The start stays within the limits too. Beyond them it would wind up, and keep a fast loop swinging for ever.
        """
        unlimited, start = self._unlimited[state]
        gained = unlimited - start
        self.balance(unlimited, gained - self._times_row(IMPLICIT, rate.change))
        following = state + self._times_row(EXPLICIT, gained)
        self.carried[self.row(start)] = self._sum(following.clip(*self._limits[state]))

    def remembered(self, first: Number = 0.0) -> Signal:
        """A value that the step before has left. `remember` says which."""
        return self.given(first)

    def remember(self, memory: Signal, value: Signal) -> None:
        self.carried[self.row(memory)] = self._sum(value)

    def previous(self, signal: Signal, first: Number = 0.0) -> Signal:
        """Its value in the step before."""
        memory = self.remembered(first)
        self.remember(memory, signal)
        return memory

    @contextmanager
    def exactly(self) -> Iterator[None]:
        """What is written down here is not linearised."""
        linear = self.linear
        self.linear = False
        yield
        self.linear = linear

    def start_of(self, state: Signal) -> int:
        """The row in which a run may give a state another first value."""
        return self.row(self._unlimited[state][1])

    def row(self, signal: Signal) -> int:
        """Where its value is. From here on, the signal is read from there."""
        if len(signal.terms) == 1:
            (((left, right), coefficient),) = signal.terms.items()
            if left == ONE and _is_zero(coefficient - 1):
                return right
        row = self._sum(signal)
        signal.terms = {(ONE, row): 1.0}
        return row

    def total(self, values: Iterable[Value]) -> Signal:
        terms: Terms = {}
        rest: Number = 0.0
        moves = False
        for value in values:
            signal = value if isinstance(value, Signal) else self.constant(value)
            rest = rest + signal.rest
            moves |= signal.moves
            for rows, coefficient in signal.terms.items():
                terms[rows] = terms.get(rows, 0.0) + coefficient
                if _is_zero(terms[rows]):
                    del terms[rows]
        return Signal(self, terms, rest, moves=moves)

    def product(self, a: Signal, b: Signal) -> Signal:
        if a.constant:
            return b * a.rest
        if b.constant:
            return a * b.rest
        if self.linear and a.moves and b.moves:
            return a * b.rest + b.change * a.rest
        (left, left_factor), (right, right_factor) = sorted(map(self._multiple, (a, b)), key=itemgetter(0))
        return Signal(self, {(left, right): left_factor * right_factor}, a.rest * b.rest, moves=a.moves or b.moves)

    def function(self, kind: int, argument: Signal) -> Signal:
        rest = _plain(FUNCTIONS[kind](argument.rest))
        if argument.constant:
            return self.constant(rest)
        if self.linear and argument.moves and kind not in (tape.RAMP, tape.STEP):
            slope = SLOPE_FACTOR[kind] * _plain(FUNCTIONS[SLOPE_KIND[kind]](argument.rest))
            return rest + slope * argument.change
        row = self._instruction(kind, [(self.row(argument), ONE, 1.0)], rest)
        return self._of_row(row, moves=argument.moves)

    def limited(self, kind: int, signal: Signal, limit: Value) -> Signal:
        """Return the signal, held AT_LEAST or AT_MOST to the limit."""
        limit = limit if isinstance(limit, Signal) else self.constant(limit)
        rest = _plain((np.maximum if kind == tape.AT_LEAST else np.minimum)(signal.rest, limit.rest))
        if signal.constant and limit.constant:
            return self.constant(rest)
        fixed = _plain(limit.rest)
        bound = (ONE, fixed) if limit.constant and isinstance(fixed, float) else (self.row(limit), 1.0)
        row = self._instruction(kind, [(self.row(signal), *bound)], rest)
        return self._of_row(row, moves=signal.moves or limit.moves)

    def largest(self, signals: Sequence[Signal]) -> tuple[Signal, Signal]:
        """Return the largest of the signals, and its position. They can be observed, but no unknown may follow them."""
        terms = [self._term(ONE, *self._multiple(signal)) for signal in signals]
        rests = np.broadcast_arrays(*(signal.rest for signal in signals))
        largest = self._instruction(tape.LARGEST, terms, np.max(rests, axis=0))
        position = self._instruction(tape.POSITION, terms, np.argmax(rests, axis=0))
        return self._of_row(largest, moves=True), self._of_row(position, moves=True)

    def stages(self) -> list[Stage]:
        """All instructions, in an order in which they can run."""
        stages = []
        for (_, kind), terms in sorted(self._terms.items()):
            columns = np.array(terms).T
            out, left, right = columns[:3].astype(int)
            stages.append(Stage(kind, out, left, right, columns[3]))
        return stages

    def _of_row(self, row: int, *, moves: bool) -> Signal:
        return Signal(self, {(ONE, row): 1.0}, self.rest[row], moves=moves)

    def _new_row(self, rest: Number, depth: int) -> int:
        self.rest.append(_plain(rest))
        self._depth.append(depth)
        return len(self.rest) - 1

    def _instruction(self, kind: int, products: list[tuple[int, int, float]], rest: Number) -> int:
        depth = 1 + max([max(self._depth[left], self._depth[right]) for left, right, _ in products])
        out = self._new_row(rest, depth)
        self._terms.setdefault((depth, kind), []).extend([(out, *product) for product in products])
        return out

    def _term(self, left: int, right: int, coefficient: Number) -> tuple[int, int, float]:
        """Return two rows and a plain factor. A coefficient that differs between operating points gets a row."""
        coefficient = _plain(coefficient)
        if isinstance(coefficient, float):
            return left, right, coefficient
        if left != ONE:
            right = self._instruction(SUM, [(left, right, 1.0)], self.rest[left] * self.rest[right])
        return right, self._new_row(coefficient, 0), 1.0

    def _sum(self, signal: Signal) -> int:
        products = [self._term(left, right, coefficient) for (left, right), coefficient in signal.terms.items()]
        return self._instruction(SUM, products or [(ONE, ONE, 0.0)], signal.rest)

    def _multiple(self, signal: Signal) -> tuple[int, Number]:
        """A row, and the factor that makes it this signal."""
        (left, right), coefficient = next(iter(signal.terms.items()), ((ONE, ONE), 0.0))
        if len(signal.terms) <= 1 and left == ONE:
            return right, coefficient
        return self.row(signal), 1.0

    def _times_row(self, row: int, signal: Signal) -> Signal:
        """For a row that is zero at rest. A linear signal is multiplied out, which spares an instruction."""
        if any(left != ONE for left, _ in signal.terms):
            self.row(signal)
        terms = {(min(row, right), max(row, right)): factor for (_, right), factor in signal.terms.items()}
        return Signal(self, terms, 0.0, moves=signal.moves)
