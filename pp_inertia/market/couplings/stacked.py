"""The simulated constraints of several operating points, one after the other, which the same awards serve."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.workers import cores, thread_map
from pp_inertia.market.simulated import Cuts, Evaluation, Query, Refuge, Scan, Simulated

T = TypeVar("T")


def _each(work: Callable[[int], T], members: Ints) -> dict[int, T]:
    """The work on each of these members. One alone seldom has runs enough for all cores."""
    distinct = np.unique(members).tolist()
    with thread_map(min(cores(), len(distinct)) or 1) as each:
        return dict(zip(distinct, each(work, distinct), strict=True))


class Stacked:
    """`shares[k]` turns a plan into that of member k. It has a row for each site here, with one entry at most.

    Each constraint's inertia and requirement are multiplied by its `hours`, and so is its shortfall.
    """

    def __init__(self, members: Sequence[Simulated], shares: Sequence[Floats], hours: Floats) -> None:
        self.members = members
        self.shares = shares
        self.hours = hours
        self.sites = len(shares[0])
        self.required = hours * np.concatenate([member.required for member in members])
        self.member = np.repeat(np.arange(len(members)), [len(member.required) for member in members])
        """Each constraint's."""
        self.first = self.member.searchsorted(np.arange(len(members)))
        """Each member's first constraint."""
        own_scales = np.max([(share > 0) @ each.per_mws for each, share in zip(members, shares, strict=True)], axis=0)
        self.per_mws = np.where(own_scales > 0, own_scales, 1.0)

    def check(self, plans: Floats, constraints: Bools | None = None) -> Floats:
        inertia = np.full((len(plans), len(self.required)), np.nan)

        def fill(at: int) -> None:
            own = self.member == at
            asked = None if constraints is None else constraints[own]
            inertia[:, own] = self.members[at].check(plans @ self.shares[at], asked)

        _each(fill, self.member if constraints is None else self.member[constraints])
        return np.asarray(inertia * self.hours)

    def screen(self, plans: Floats, constraints: Ints) -> Floats:
        inertia = np.empty((len(plans), len(constraints)))

        def fill(at: int) -> None:
            own = self.member[constraints] == at
            inertia[:, own] = self.members[at].screen(plans @ self.shares[at], constraints[own] - self.first[at])

        _each(fill, self.member[constraints])
        return inertia * self.hours[constraints]

    def evaluate(self, queries: Sequence[Query]) -> list[Evaluation]:
        inertia = np.full((len(queries), len(self.required)), np.nan)
        cuts = [Cuts.none(self.sites) for _ in queries]
        asked = np.concatenate([query.constraints for query in queries])

        def evaluated(at: int) -> list[Evaluation]:
            return self.members[at].evaluate([self._own_query(at, query) for query in queries])

        for at, evaluations in _each(evaluated, self.member[asked]).items():
            for number, (query, (own_inertia, own)) in enumerate(zip(queries, evaluations, strict=True)):
                inertia[number, self.member == at] = own_inertia
                moved = own.origin - query.placed @ self.shares[at]  # An edge lies elsewhere than the plan.
                origin = np.tile(query.placed, (len(own), 1))
                if moved.any():
                    origin += moved @ np.linalg.pinv(self.shares[at])
                constraint = own.constraint + self.first[at]
                hours = self.hours[constraint]
                gradient = hours[:, None] * (own.gradient @ self.shares[at].T)
                cuts[number] += Cuts(constraint, own.peak, origin, hours * own.value, gradient, own.edge)
        return [Evaluation(*each) for each in zip(inertia * self.hours, cuts, strict=True)]

    def _own_query(self, at: int, query: Query) -> Query:
        def own(constraints: Ints) -> Ints:
            return np.asarray(constraints[self.member[constraints] == at] - self.first[at])

        tracked = query.tracked.take(self.member[query.tracked.constraint] == at)
        tracked = replace(tracked, constraint=own(tracked.constraint))
        refuges = [Refuge(each.placed @ self.shares[at], own(each.constraints)) for each in query.refuges]
        return Query(query.placed @ self.shares[at], own(query.constraints), tracked, refuges)

    def extend(self, constraints: Bools) -> None:
        for at in np.unique(self.member[constraints]).tolist():
            self.members[at].extend(constraints[self.member == at])

    def scan(self, constraint: int) -> Scan:
        """A site that the constraint's member does not get has one entry, which says that nothing changes."""
        at = self.member[constraint]
        member, share, own = self.members[at], self.shares[at], int(constraint - self.first[at])
        scan = member.scan(own)
        site, entry = np.nonzero(share[:, scan.site])
        idle = np.flatnonzero(~share.any(axis=1))
        unaided = member.check(np.zeros((1, member.sites)))[0, own]
        size = scan.size[entry] / share[site, scan.site[entry]]
        inertia = self.hours[constraint] * np.append(scan.inertia[entry], np.full(len(idle), unaided))
        return Scan(np.append(site, idle), np.append(size, self.per_mws[idle]), inertia)
