"""A straight-line program on the rows of a memory, whose columns are runs; and its derivative as another such program.

An instruction sets one row. Most take the sum or the largest of some terms coefficient·memory[left]·memory[right].
A function gives coefficient·function(memory[left]), and a limit holds memory[left] to coefficient·memory[right].
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pp_inertia.common.arrays import Floats, Ints

ONE = 0
"""The row that holds 1."""
SLACK = 1
"""The row that says by how much a limit must be exceeded before the derivative takes it as reached. It is positive."""

SUM, SINE, COSINE, ROOT, INVERSE, RAMP, STEP, INVERSE_ROOT, INVERSE_SQUARE = range(9)
"""The kinds of instructions. RAMP is max(x, 0), and STEP is 1 where x > 0. The last two serve as slopes alone."""
AT_LEAST, AT_MOST, LARGEST, POSITION = range(9, 13)
"""The limits, the largest term, and the number of that term. `Derivative` does not take the last two."""
SLOPE_KIND = (SUM, COSINE, SINE, INVERSE_ROOT, INVERSE_SQUARE, STEP, STEP)
SLOPE_FACTOR = (0.0, 1.0, -1.0, 0.5, -1.0, 1.0, 0.0)
"""By kind: a function's derivative is this factor times the function of that kind."""

FUNCTIONS: dict[int, Callable[[Any], Any]] = {
    SINE: np.sin,
    COSINE: np.cos,
    ROOT: np.sqrt,
    INVERSE: lambda x: 1 / x,
    RAMP: lambda x: np.maximum(x, 0.0),
    STEP: lambda x: np.heaviside(x, 0.0),
    INVERSE_ROOT: lambda x: 1 / np.sqrt(x),
    INVERSE_SQUARE: lambda x: 1 / x**2,
}
_NONE = np.arange(0)


class Stage(NamedTuple):
    """Instructions of one kind, of which none reads another's row. The arrays are by term."""

    kind: int
    out: Ints
    left: Ints
    right: Ints
    coefficient: Floats

    @classmethod
    def of_sums(cls, out: Ints, *terms: tuple[ArrayLike, ArrayLike, ArrayLike]) -> "Stage":
        """Each of these rows gets the same number of terms, given as (coefficient, left, right)."""
        coefficient, left, right = (
            np.concatenate([np.broadcast_to(part, out.shape) for part in parts]) for parts in zip(*terms, strict=True)
        )
        return cls(SUM, np.tile(out, len(terms)), left, right, coefficient.astype(float))

    def take(self, terms: ArrayLike) -> "Stage":
        chosen = np.asarray(terms)
        return Stage(self.kind, self.out[chosen], self.left[chosen], self.right[chosen], self.coefficient[chosen])


class Tape(NamedTuple):
    """Stages in flat arrays. Stage s has the instructions from first[s], and instruction k the terms from start[k]."""

    kind: Ints
    first: Ints
    out: Ints
    start: Ints
    left: Ints
    right: Ints
    coefficient: Floats

    @classmethod
    def of(cls, stages: Sequence[Stage]) -> "Tape":
        """Within a stage, instructions with equally many terms follow each other, which a processor can foresee."""
        stages = [stage for stage in stages if len(stage.out)]
        empty = Stage(SUM, _NONE, _NONE, _NONE, np.zeros(0))
        out, left, right, coefficient = (np.concatenate(each) for each in list(zip(empty, *stages, strict=True))[1:])
        stage_of_term = np.repeat(np.arange(len(stages)), [len(stage.out) for stage in stages])
        key = stage_of_term * (out.max(initial=0) + 1) + out
        _, instruction, terms = np.unique(key, return_inverse=True, return_counts=True)
        order = np.lexsort([key, terms[instruction], stage_of_term])
        start = np.flatnonzero(np.diff(key[order], prepend=-1))
        first = stage_of_term[order][start].searchsorted(np.arange(len(stages) + 1))
        kind = np.array([stage.kind for stage in stages], int)
        indices = kind, first, out[order][start], np.append(start, len(order)), left[order], right[order]
        return cls._make([*(each.astype(np.int32) for each in indices), coefficient[order]])


def needed(stages: Sequence[Stage], outputs: Ints, rows: int) -> list[Stage]:
    """Without the instructions that these outputs do not depend on."""
    used = np.zeros(rows, bool)
    used[outputs] = True
    kept = []
    for stage in reversed(stages):
        kept.append(stage.take(used[stage.out]))
        used[kept[-1].left] = True
        used[kept[-1].right] = True
    return [stage for stage in reversed(kept) if len(stage.out)]


class Entries(NamedTuple):
    """The derivative of the row `of` by the unknown number `by` is factor·memory[row]."""

    of: Ints
    by: Ints
    row: Ints
    factor: Floats


class Derivative:
    """The derivatives of some stages' rows by the unknowns. Its own `stages` run after those, and fill further rows."""

    def __init__(self, stages: Sequence[Stage], unknowns: Ints, rows: int) -> None:
        self.rows = rows
        self.stages: list[Stage] = []
        self._unknowns = len(unknowns)
        self._first = np.zeros(rows, int)
        self._count = np.zeros(rows, int)
        self._entries = Entries(_NONE, _NONE, _NONE, np.zeros(0))
        self._add(Entries(unknowns, np.arange(len(unknowns)), np.full(len(unknowns), ONE), np.ones(len(unknowns))))
        for stage in stages:
            self._chain(*self._partials(stage))

    def entries(self, outputs: Ints) -> Entries:
        """`of` is a position among the outputs."""
        output, entry = self._entries_of(outputs)
        return Entries._make([output, *(each[entry] for each in self._entries[1:])])

    def _entries_of(self, rows: Ints) -> tuple[Ints, Ints]:
        """Each entry's position among these rows, and among all entries."""
        count = self._count[rows]
        owner = np.repeat(np.arange(len(rows)), count)
        return owner, np.arange(len(owner)) + (self._first[rows] - np.cumsum(count) + count)[owner]

    def _add(self, entries: Entries) -> None:
        """Those of one row must follow each other."""
        rows, first, count = np.unique(entries.of, return_index=True, return_counts=True)
        self._first[rows] = len(self._entries.of) + first
        self._count[rows] = count
        self._entries = Entries._make(map(np.concatenate, zip(self._entries, entries, strict=True)))

    def _new_rows(self, number: int) -> Ints:
        self.rows += number
        return np.arange(self.rows - number, self.rows)

    def _partials(self, stage: Stage) -> tuple[Ints, Ints, Ints, Floats]:
        """Each says that ∂out/∂argument has the term factor·memory[row], in this order."""
        if stage.kind == SUM:
            arguments = np.append(stage.left, stage.right)
            return np.tile(stage.out, 2), arguments, np.append(stage.right, stage.left), np.tile(stage.coefficient, 2)
        if stage.kind in (AT_LEAST, AT_MOST):
            return self._partials_of_limits(stage)
        factor = SLOPE_FACTOR[stage.kind]
        stage = stage.take(self._count[stage.left] * factor != 0)
        slopes = self._new_rows(len(stage.out))
        self.stages.append(stage._replace(kind=SLOPE_KIND[stage.kind], out=slopes))
        return stage.out, stage.left, slopes, np.full(len(slopes), factor)

    def _partials_of_limits(self, stage: Stage) -> tuple[Ints, Ints, Ints, Floats]:
        """The output follows its argument while that is free, and else the limit."""
        stage = stage.take(self._count[stage.left] + self._count[stage.right] > 0)
        sign = 1 if stage.kind == AT_LEAST else -1
        room = self._new_rows(len(stage.out))
        free = self._new_rows(len(stage.out))
        ones = np.ones(len(free))
        always = np.full(len(free), ONE)
        self.stages.append(Stage.of_sums(room, (sign, ONE, stage.left), (-sign, ONE, stage.out), (1, ONE, SLACK)))
        self.stages.append(Stage(STEP, free, room, always, ones))
        arguments = np.concatenate([stage.left, stage.right, stage.right])
        factors = np.concatenate([ones, stage.coefficient, -stage.coefficient])
        return np.tile(stage.out, 3), arguments, np.concatenate([free, always, free]), factors

    def _chain(self, out: Ints, argument: Ints, partial: Ints, factor: Floats) -> None:
        """The chain rule. A derivative that is a multiple of a known row gets no instruction."""
        term, entry = self._entries_of(argument)
        inner = self._entries
        key = out[term] * self._unknowns + inner.by[entry]
        left, right = np.sort([partial[term], inner.row[entry]], axis=0)
        order = np.lexsort([right, left, key])
        distinct = np.flatnonzero(np.diff(np.array([key, left, right])[:, order], prepend=-1).any(axis=0))
        if not len(distinct):
            return
        coefficient = np.add.reduceat((factor[term] * inner.factor[entry])[order], distinct)
        key, left, right = (each[order[distinct]] for each in (key, left, right))

        keys, first, derivative, terms = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
        computed = (terms > 1) | (left[first] != ONE)
        row = right[first]
        row[computed] = self._new_rows(int(computed.sum()))
        self.stages.append(Stage(SUM, row[derivative], left, right, coefficient).take(computed[derivative]))
        self._add(Entries(*np.divmod(keys, self._unknowns), row, np.where(computed, 1.0, coefficient[first])))
