"""What bids allow and earn, on cases small enough to work out on paper."""

import numpy as np
import pytest

from pp_inertia.market import cost
from pp_inertia.market.bids import Bids, BlockBids
from pp_inertia.market.solvers.linear.search import Found


def block_bids():
    """Rows 0 and 1 exclude each other, row 2 needs row 0, row 3 needs row 2, and row 4 has a minimum of 5."""
    blocks = BlockBids(
        minimum=np.array([0.0, 0.0, 0.0, 0.0, 5.0]),
        fixed=np.full(5, 7.0),
        group=np.array([0, 0, -1, -1, -1]),
        parent=np.array([-1, -1, 0, 2, -1]),
    )
    return Bids(np.full(5, 10.0), np.full(5, 2.0), np.ones(5), np.zeros(5, int), 1, block_bids=blocks)


@pytest.mark.parametrize(
    ("award", "left"),
    [([8, 3, 12, 4, 5], [8, 0, 10, 4, 5]), ([3, 8, 12, 4, 4.9], [0, 8, 0, 0, 0])],
)
def test_an_award_loses_rivals_orphans_and_rows_below_their_minimum(award, left):
    assert block_bids().allowed(np.array(award, float)).tolist() == left


def test_a_row_that_must_win_gives_its_minimum_even_at_a_loss():
    award, earnings = block_bids().if_built(np.full(5, 6.0))
    assert award.tolist() == [4, 4, 4, 4, 5]
    assert earnings[[0, 4]].tolist() == [6 * 4 - (8 + 8 + 7), 6 * 5 - (10 + 12.5 + 7)]


@pytest.mark.parametrize("best", [0.05, 1.0, 1.7, 2.3, 3.9])
def test_a_curves_earnings_are_bounded_from_above_after_any_round(monkeypatch, best):
    """At the price 3m², a cost of m³ earns most at m, namely 2m³."""
    cubic = cost.Cost(lambda award: award**3)
    price = 3 * best**2
    assert cubic.respond(price, 0.0, 4.0, 0.0) == pytest.approx((best, 2 * best**3), rel=1e-5)
    monkeypatch.setattr(cost, "MAX_ROUNDS", 1)
    assert cubic.respond(price, 0.0, 4.0, 0.0)[1] >= 2 * best**3


@pytest.mark.parametrize(("upper", "lower", "gap"), [(8, 6, 0.25), (8, -3, 1), (np.inf, 6, 1), (np.inf, np.inf, 0)])
def test_the_gap_of_a_search_is_relative_to_its_allocation(upper, lower, gap):
    assert Found(None, upper, lower, None).gap == gap
