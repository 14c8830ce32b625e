"""Constraints that recur in several periods: which cases a step evaluates, and that none that matters is left out."""

import numpy as np
import pytest

from pp_inertia.market.couplings.worst import Worst
from pp_inertia.market.simulated import Cuts, Evaluation, Query, Refuge


class Lines:
    """Case j has the inertia base[j] + amount at one site, and fails below an amount. It needs 100."""

    sites, per_mws = 1, np.ones(1)

    def __init__(self, base, holds_from=0):
        self.base, self.holds_from = np.array(base, float), np.array(holds_from)
        self.required = np.full(len(base), 100.0)
        self.queries = []

    def check(self, plans, constraints=None):
        return (self.base + plans) * (plans >= self.holds_from)

    def evaluate(self, queries):
        self.queries += queries
        return [self._evaluation(query.placed, query.constraints) for query in queries]

    def _evaluation(self, placed, asked):
        inertia = np.full(len(self.base), np.nan)
        inertia[asked] = value = self.check(placed)[asked]
        origin, edge = np.tile(placed, (len(asked), 1)), np.zeros(len(asked), bool)
        return Evaluation(inertia, Cuts(asked, 0 * asked, origin, value, 1.0 * (value[:, None] > 0), edge))


def step(worst, amount, refuges=()):
    """The inertia of each constraint, and the cases that were evaluated last."""
    query = Query(np.array([float(amount)]), np.arange(len(worst.required)), Cuts.none(1), refuges)
    return worst.evaluate([query])[0].inertia.tolist(), worst.cases.queries[-1].constraints.tolist()


def test_a_refuge_covers_every_case_of_its_constraints():
    worst = Worst(Lines([10, 20, 30, 40]), np.array([0, 1, 0, 1]))
    step(worst, 50, [Refuge(np.ones(1), np.array([1]))])
    assert worst.cases.queries[-1].refuges[0].constraints.tolist() == [1, 3]


def test_a_slack_case_is_evaluated_again_only_far_away_or_where_its_plane_warns():
    worst = Worst(Lines([-900, -870, -500]), np.zeros(3, int))
    assert step(worst, 1000) == ([100], [0, 1, 2])
    assert step(worst, 995) == ([95], [0])
    assert step(worst, 950) == ([50], [0, 1])
    assert step(worst, 1200) == ([300], [0, 1, 2])


def test_a_slack_case_that_a_check_finds_to_fail_is_evaluated_again():
    worst = Worst(Lines([-900, -500], holds_from=[0, 990]), np.zeros(2, int))
    step(worst, 1000)
    assert step(worst, 980) == ([80], [0])
    assert worst.check(np.array([[980.0]])).tolist() == [[0]]
    assert step(worst, 980) == ([0], [0, 1])


@pytest.mark.parametrize(("amount", "inertia", "cases"), [(20, 0, [1]), (60, 70, [0, 1])])
def test_an_incurable_case_stands_for_its_constraint_until_it_holds(amount, inertia, cases):
    worst = Worst(Lines([10, 30], holds_from=[0, 50]), np.zeros(2, int))
    assert step(worst, 10) == ([0], [0, 1])
    assert step(worst, amount) == ([inertia], cases)
