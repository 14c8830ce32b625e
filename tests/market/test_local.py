"""The local market on formulas that are not concave, against a fine grid of plans."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from pp_inertia.market.bids import Bids
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.payments import pay
from pp_inertia.market.search import pool
from pp_inertia.market.search.market import LocalMarket
from pp_inertia.market.simulated import Cuts, Evaluation, Scan
from pp_inertia.market.solvers.linear.programme import SharedLimits


class Formulas:
    """Constraint j has 60 + Σ curve(weight[j, s] · amount[s]). The last site helps only in bulk."""

    def __init__(self, weight):
        self.weight, self.sites = np.array(weight, float), len(weight[0])
        self.required, self.per_mws = np.full(len(weight), 100.0), np.ones(self.sites)

    def inertia(self, plans):
        u = plans[..., None, :] * self.weight
        saturating = 90 * u / (60 + u)
        in_bulk = 70 * u**4 / (25**4 + u**4) - 5 * u / (10 + u)
        return 60 + saturating[..., :-1].sum(axis=-1) + in_bulk[..., -1]

    def check(self, plans, constraints=None):
        return np.where(True if constraints is None else constraints, self.inertia(plans), np.nan)

    def acting(self, constraints):
        return np.ones((len(constraints), self.sites), bool)

    def redispatched(self, plan):
        return np.zeros(len(self.required), bool)

    def extend(self, constraints):
        assert not constraints.any(), "a formula gives the same in every check"

    def screen(self, plans, constraints):
        return self.inertia(plans)[:, constraints]

    def evaluate(self, queries):
        return [self._evaluation(placed, asked) for placed, asked, *_ in queries]

    def _evaluation(self, placed, asked):
        inertia = np.full(len(self.required), np.nan)
        inertia[asked] = self.inertia(placed)[asked]
        gradient = self.inertia(placed + 1e-20j * np.eye(self.sites)).imag.T / 1e-20
        origin = np.tile(placed, (len(asked), 1))
        return Evaluation(
            inertia, Cuts(asked, 0 * asked, origin, inertia[asked], gradient[asked], np.zeros(len(asked), bool))
        )

    def scan(self, constraint, capacity):
        site, size = np.repeat(np.arange(self.sites), 8), np.tile(40 * 1.6 ** np.arange(-4.0, 4), self.sites)
        return Scan(site, size, self.inertia(Scan(site, size, size).plans(self.sites))[:, constraint])


class Screened:
    """The `near` constraints of some formulas. One that the awards miss comes near."""

    def __init__(self, formulas, near=None):
        self.formulas, self.required = formulas, formulas.required
        self.near = np.arange(len(self.required)) if near is None else np.array(near)

    def near_limits(self):
        near = Formulas(self.formulas.weight[self.near])
        near.inertia = lambda plans, chosen=self.near: self.formulas.inertia(plans)[..., chosen]
        return near

    def all_limits(self):
        return self.formulas

    def check(self, plan):
        return self.formulas.inertia(plan)

    def widen(self, awards, missed):
        new = np.setdiff1d(np.flatnonzero(self.check(awards) < 100), self.near) if awards is not None else []
        self.near = np.append(self.near, new).astype(int)
        return bool(len(new))


def market_of(weight, price, capacity, shortfall_price=np.inf):
    formulas, rows = Formulas(weight), np.arange(len(price))
    bids = Bids(np.array(capacity, float), np.array(price, float), np.zeros(len(rows)), rows, len(rows))
    goal, shared = Guarantee(formulas.required, shortfall_price), SharedLimits(np.zeros((0, len(rows))), np.zeros(0))
    return LocalMarket(bids, rows, pool.Pool(Screened(formulas)), goal, shared, np.inf, np.zeros(len(bids), bool))


def on_a_grid(market, absent=()):
    """An upper bound on the optimum."""
    capacity = market.bids.without(list(absent)).capacity
    axes = [np.linspace(0, most, 61 if most else 1) for most in capacity]
    plans = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(capacity))
    short = np.maximum(100 - market.pool.constraints.inertia(plans), 0).sum(axis=1)
    return (plans @ market.bids.price + short * min(market.goal.shortfall_price, 1e30)).min()


@pytest.mark.parametrize("shortfall_price", [np.inf, 1.5])
@pytest.mark.parametrize("seed", range(8))
def test_no_plan_on_a_grid_beats_any_solve(seed, shortfall_price):
    random = np.random.default_rng(seed)
    weight = random.uniform(0.6, 1.4, (2, 3))
    market = market_of(weight, random.uniform(0.5, 2, 3), random.uniform(55, 90, 3), shortfall_price)
    optimum, profit = market.optimum, pay(market, "vcg").profit
    assert not market.unconverged()
    assert 0.97 * on_a_grid(market) < optimum.objective <= on_a_grid(market) * (1 + 1e-6)
    for owner in market.winners:
        assert 0.96 * on_a_grid(market, [owner]) < optimum.objective + profit[owner]
        assert optimum.objective + profit[owner] <= on_a_grid(market, [owner]) * (1 + 2e-4)


def test_a_curved_optimum_and_its_price_are_those_of_the_formula():
    """Where 5400 / (60 + u)² is in proportion to the prices 1 and 1.21, 60 + u is in the proportion 1.1."""
    optimum = market_of([[1, 1, 0]], [1, 1.21, 1], [90, 90, 0]).optimum
    second = 5400 * (1 / 1.1 + 1) / 140
    assert optimum.award == pytest.approx([1.1 * second - 60, second - 60, 0], abs=0.03)
    assert optimum.multiplier == pytest.approx([1.21 * second**2 / 5400], rel=1e-3)


def test_a_site_that_first_does_harm_is_bought_and_its_rival_is_not_pivotal():
    market = market_of([[1, 0, 1]], [1, 1, 1], [90, 0, 90])
    assert market.optimum.award[0] < 10 < market.optimum.award[2]
    dear = market_of([[1, 0, 1]], [1, 1, 50], [90, 0, 90])
    assert dear.optimum.award[2] == 0
    assert not dear.pivotal().any()
    assert market_of([[1, 0, 1]], [1, 1, 50], [90, 0, 20]).pivotal().tolist() == [True, False, False]


def test_core_payments_hold_against_every_set_of_owners():
    market = market_of([[1, 0, 0.55], [0, 1, 0.55]], [1, 1, 2.2], [48.5, 48.5, 90], 4.0)
    sets = [members for k in (1, 2, 3) for members in itertools.combinations(range(3), k)]
    rise = np.array([market.rebid(market.bids.without(list(members))).value()[0] for members in sets])
    rise -= market.optimum.objective
    rows = np.array([np.isin(range(3), members) for members in sets], float)
    fresh = replace(market, pool=pool.Pool(market.pool.screen))
    core = pay(fresh, "core").profit
    assert core.sum() < 0.9 * pay(fresh, "vcg").profit.sum()
    assert core.sum() == pytest.approx(-linprog(-np.ones(3), rows, np.maximum(rise, 0)).fun, abs=0.02)


def test_a_constraint_that_only_the_awards_break_is_found_by_the_last_check():
    market = market_of([[1, 1, 0], [0, 0, 0]], [1, 3, 1], [90, 90, 0])
    formulas, usual = market.pool.screen.formulas, market.pool.screen.formulas.inertia
    formulas.inertia = lambda plans: usual(plans) + np.multiply.outer(240 - 5 * plans[..., 0], [0, 1])
    market = replace(market, pool=pool.Pool(Screened(formulas, near=[0])))
    assert market.optimum.award[0] == pytest.approx(40, rel=1e-5)
    assert (market.inertia(market.optimum.award) >= 100).all()


def test_a_sliver_goes_to_an_offer_that_wins_anyway():
    """The second constraint needs a millionth more than the first, which the second site gives most cheaply."""
    market = market_of([[1, 0, 0], [1 - 1e-6, 5, 0]], [1, 1, 1], [90, 90, 0])
    assert market.optimum.award.tolist() == [pytest.approx(48, rel=1e-5), 0, 0]
    assert pay(market, "vcg").profit[1] == 0


def test_a_small_award_that_nothing_replaces_is_made():
    market = market_of([[1, 0, 0], [0, 1e6, 0]], [1, 1, 1], [90, 90, 0])
    assert market.optimum.award[:2] == pytest.approx([48, 48e-6], rel=1e-3)


def test_a_search_that_does_not_converge_says_which_and_why(monkeypatch):
    monkeypatch.setattr("pp_inertia.market.search.descent.MOST_STEPS", 3)
    absent, reason = market_of([[1, 1, 0]], [1, 1.21, 1], [90, 90, 0], 50.0).unconverged()[0]
    assert not len(absent)
    assert reason.startswith("did not converge within")
