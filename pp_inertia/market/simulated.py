"""Constraints that only a simulation can evaluate. They need not be concave, and more at a site may do harm.

Constraint j has the inertia h_j = required_j · limit / figure, and is met where h_j ≥ required_j. A figure is the
highest of many smooth *peaks*, such as the RoCoF at one bus in one window.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Protocol

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Cuts:
    """Tangent planes. Each says that one peak of `constraint` has the inertia `value` at the plan `origin`."""

    constraint: Ints
    peak: Ints
    origin: Floats
    value: Floats
    gradient: Floats
    edge: Bools
    """Such a plane says only on which side of it the grid holds. There it gives at least what is required."""

    @classmethod
    def none(cls, sites: int) -> Cuts:
        return cls(
            np.arange(0), np.arange(0), np.zeros((0, sites)), np.zeros(0), np.zeros((0, sites)), np.zeros(0, bool)
        )

    def __len__(self) -> int:
        return len(self.constraint)

    def __add__(self, other: Cuts) -> Cuts:
        return Cuts(*(np.concatenate([getattr(self, each.name), getattr(other, each.name)]) for each in fields(self)))

    def take(self, cuts: Bools | Ints) -> Cuts:
        return Cuts(*(getattr(self, each.name)[cuts] for each in fields(self)))

    @property
    def constant(self) -> Floats:
        return np.asarray(self.value - np.einsum("cs,cs->c", self.gradient, self.origin))

    def at(self, placed: Floats) -> Floats:
        return self.constant + self.gradient @ placed

    def lowest(self, placed: Floats, constraints: int) -> Floats:
        """Each constraint's inertia by these planes; infinite if it has none."""
        lowest = np.full(constraints, np.inf)
        np.minimum.at(lowest, self.constraint, self.at(placed))
        return lowest

    def weights_of(self, others: Cuts, weight: Floats) -> Floats:
        """The multipliers of other planes, each moved to the plane here that is of the same peak."""
        return np.asarray(
            ((self.constraint[:, None] == others.constraint) & (self.peak[:, None] == others.peak)) @ weight
        )

    def tilted(self, plans: Floats, inertia: Floats, scale: Floats, acting: Bools) -> Cuts:
        """Each plane, turned about its origin until it understates no inertia that is known for these plans.

        `inertia` is by plan and constraint, and NaN where it is not known. `scale` makes the sites' units alike. A
        plane turns only along the sites that are `acting` on it.
        """
        gradient, cuts = self.gradient.copy(), np.arange(len(self))
        known = np.nan_to_num(inertia[:, self.constraint].T, nan=-np.inf)
        for _ in range(min(len(plans), TILTS)):
            said = replace(self, gradient=gradient)
            understated = known - said.constant[:, None] - gradient @ plans.T
            worst = understated.argmax(axis=1)
            way = (plans[worst] - self.origin) * acting / scale
            length = np.einsum("cs,cs->c", way, way)
            turn = np.where(length > 1e-12, np.maximum(understated[cuts, worst], 0.0) / np.maximum(length, 1e-12), 0.0)
            if not turn.any():
                break
            gradient += turn[:, None] * way / scale
        return replace(self, gradient=gradient)


TILTS = 12
"""Each turn satisfies one plan. More turns satisfy more of them at once, and take longer."""


class Refuge(NamedTuple):
    """A plan under which the grid may hold after the events of these constraints."""

    placed: Floats
    constraints: Ints


class Query(NamedTuple):
    """Asks for the highest peak of each of `constraints`, and for the peaks of `tracked` too."""

    placed: Floats
    constraints: Ints
    tracked: Cuts
    refuges: Sequence[Refuge] = ()
    """Where the grid fails under `placed`, an edge is asked for, on the way to the first of these under which it holds.

    Then a constraint that fails with nothing bought needs planes only near its limit.
    """


class Evaluation(NamedTuple):
    inertia: Floats
    """By constraint; NaN for those that were not asked for."""
    cuts: Cuts


class Scan(NamedTuple):
    """One constraint's inertia, with one site alone at each of some sizes."""

    site: Ints
    size: Floats
    inertia: Floats

    def plans(self, sites: int) -> Floats:
        return np.asarray(self.size[:, None] * (self.site[:, None] == np.arange(sites)))


class Simulated(Protocol):
    """A plan is the amount at each site. Several plans are the rows of an array."""

    @property
    def sites(self) -> int: ...

    @property
    def required(self) -> Floats: ...

    @property
    def points(self) -> int:
        """The size of the network, with which the time of a run grows."""

    @property
    def per_mws(self) -> Floats:
        """About how much at each site acts like a MW·s."""

    def redispatched(self, plan: Floats) -> Bools:
        """Tell for each constraint whether the plan uses an operating measure in its period."""

    def acting(self, constraints: Ints) -> Bools:
        """Tell by constraint and site whether an amount there can move it."""

    def check(self, plans: Floats, constraints: Bools | None = None) -> Floats:
        """Each plan's inertia in the full check, or in that of some constraints, with NaN for the others."""

    def screen(self, plans: Floats, constraints: Ints) -> Floats:
        """Each plan's inertia for these constraints alone, from runs that end as soon as they can."""

    def evaluate(self, queries: Sequence[Query]) -> list[Evaluation]:
        """Like `screen`, with tangent planes."""

    def extend(self, constraints: Bools) -> None:
        """From now on, follow these constraints as far as a check does."""

    def scan(self, constraint: int, capacity: Floats) -> Scan:
        """Try each site of a contract up to its capacity. Its entries depend on no price, and on no other site."""


class Screened(Protocol):
    """All constraints of a market, of which searches see only those that come near their limits."""

    @property
    def required(self) -> Floats: ...

    @property
    def near(self) -> Ints:
        """The constraints that searches see. Later ones are added at the end."""

    def periods_that_miss(self) -> Iterator[tuple[Screened, Bools]]:
        """Yield the constraints of each period that misses one with nothing bought, and the sites that act there.

        The tightest period comes first.
        """

    def near_limits(self) -> Simulated:
        """Return those constraints."""

    def all_limits(self) -> Simulated:
        """Return all constraints, for a search on a single operating point."""

    def check(self, plan: Floats) -> Floats:
        """Return the inertia of every constraint."""

    def widen(self, awards: Floats | None, missed: Bools) -> bool:
        """Check the awards against every constraint, and tell whether further ones have come near.

        `missed` marks the near constraints that some optimum misses, or meets only with operating measures.
        """
