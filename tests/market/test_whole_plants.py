"""Indivisible bids, against the enumeration of every set of winners, each cleared by the convex solvers."""

import itertools
from dataclasses import dataclass, replace
from types import SimpleNamespace

import highspy
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from nets import assert_same_tables, assumes, chain, ring, tables
from scipy.optimize import linprog

import pp_inertia as ppi
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.clearing.formulation import formulate
from pp_inertia.examples import GRIDS
from pp_inertia.market.solvers.linear import search, tree

pytestmark = assumes
PENALTY = 40.0
REQUIREMENTS = [
    ppi.Rocof(1.2),
    ppi.Rocof(1.2, "system"),
    ppi.Rocof(2.2, "zone"),
    ppi.InertiaFloor({1: 11_000, 2: 4500}),
]


def random_plants(seed, size):
    random = np.random.default_rng(seed)
    net = ring()
    capacity = random.uniform(500, 3000, size).round()
    owner = random.choice(list("ABCD"), size)
    part = np.where(np.arange(size) < 4, random.choice([0, 0.4, 1], size), 1.0)
    twins = [[other for other in range(row) if owner[other] == owner[row]] for row in range(size)]
    parent = [int(random.choice(earlier)) if earlier and random.random() < 0.25 else None for earlier in twins]
    group = [
        f"site {name}" if up is None and random.random() < 0.4 else None for name, up in zip(owner, parent, strict=True)
    ]
    part[[up for up in parent if up is not None]] = 1.0
    ppi.create_offers(
        net,
        random.choice([1, 3, 11, 12, 13, 14, 15], size),
        capacity,
        random.uniform(0.5, 2, size),
        owner=owner.tolist(),
        price_slope_per_mws2=np.where(random.random(size) < 0.2, 1e-4, 0.0),
        min_mws=part * capacity,
        fixed_price=random.uniform(1, 900, size),
        exclusive_group=group,
        parent=parent,
    )
    return net


@dataclass
class Choice:
    """A set of winners, a lower bound on its objective, and the objective once it is known."""

    on: np.ndarray
    bound: float
    objective: float | None


def allowed_choices(offers):
    parent = offers.parent.astype(float).fillna(-1).to_numpy(int)
    group = pd.factorize(offers.exclusive_group)[0]
    for on in map(np.array, itertools.product([False, True], repeat=len(offers))):
        orphans = on & (parent >= 0) & ~on[parent]
        winners_by_group = np.bincount(group[on & (group >= 0)], minlength=1)
        if not orphans.any() and winners_by_group.max() <= 1:
            yield on


def enumerated(net, requirement):
    """A function that gives the least objective without some owners, over all sets of winners that the rules allow."""
    offers = net.inertia_offer
    minimum = offers.min_mws.to_numpy(float)
    fixed = offers.fixed_price.to_numpy()
    study = requirement.study(net, ModelOptions(requirement.default_model))
    bids = replace(study.offers.bids, block_bids=None)
    market = formulate(replace(study, offers=replace(study.offers, bids=bids)), requirement, PENALTY).market

    def relaxed(on):
        """No cheaper than the minimums, and no more inertia than the capacities."""
        floor = minimum * on
        short = np.maximum(market.optimum.target - market.inertia(bids.capacity * on), 0)
        bound = bids.cost(floor).sum() + fixed @ on + PENALTY * short.sum()
        has_freedom = (floor < bids.capacity * on).any()
        return Choice(on, bound, None if has_freedom else bound)

    def exactly(on):
        """The minimums are free rows of their own, which are paid for apart."""
        floor = minimum * on
        zeros = np.zeros(len(on))
        both = np.tile(np.arange(len(on)), 2)
        split = replace(
            bids.take(both),
            capacity=np.r_[floor, bids.capacity * on - floor],
            price=np.r_[zeros, bids.price + bids.slope * floor],
            slope=np.r_[zeros, bids.slope],
        )
        book = replace(study.offers, bids=split, bus=study.offers.bus[both], product=study.offers.product[both])
        doubled = replace(study, offers=book)
        return formulate(doubled, requirement, PENALTY).market.value()[0] + bids.cost(floor).sum() + fixed @ on

    choices = sorted(map(relaxed, allowed_choices(offers)), key=lambda choice: choice.bound)

    def best(absent=()):
        least = np.inf
        barred = offers.owner.isin(absent).to_numpy()
        for choice in choices:
            if choice.bound >= least:
                break
            if not (choice.on & barred).any():
                if choice.objective is None:
                    choice.objective = exactly(choice.on)
                least = min(least, choice.objective)
        return least

    return best


@settings(max_examples=16, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([3, 7, 9, 12]), st.sampled_from(REQUIREMENTS))
def test_awards_and_payments_equal_full_enumeration(seed, size, requirement):
    net = random_plants(seed, size)
    ppi.run_market(net, requirement, shortfall_price_per_mws=PENALTY)
    best = enumerated(net, requirement)
    result = ppi.read_result(net)
    market = result.summary.loc["market"]
    tolerance = 1e-7 * best()
    assert result.run["proven"]
    assert market.cost + PENALTY * market.shortfall_mws == pytest.approx(best(), abs=tolerance)
    for owner, profit in result.owners.profit.items():
        assert profit == pytest.approx(best([owner]) - best(), abs=tolerance)
    ppi.run_market(net, requirement, shortfall_price_per_mws=PENALTY, payment="core")
    profit = net.res_inertia_owner.profit
    sets = [list(members) for k in range(1, 5) for members in itertools.combinations(profit.index, k)]
    worth = np.array([best(members) - best() for members in sets])
    rows = np.array([profit.index.isin(members) for members in sets], float)
    assert (rows @ profit <= worth + 10 * tolerance).all()
    assert profit.sum() == pytest.approx(-linprog(-np.ones(len(profit)), rows, worth).fun, abs=10 * tolerance)


@pytest.mark.parametrize("penalty", [None, PENALTY])
@pytest.mark.parametrize("seed", range(6))
def test_narrow_trees_pay_as_highs_alone_does(monkeypatch, seed, penalty):
    """So narrow that passes drop nodes, solve inner ones, and at times leave the rest to HiGHS."""
    net = random_plants(seed, 45)
    limit = ppi.InertiaFloor(30_000) if seed % 2 else ppi.Rocof(0.5)
    found = []
    monkeypatch.setattr(search, "TREE_WIDTHS", (2, 16, 256))
    for name, value in {"CROWDED_LEVEL": 6, "CHILDREN_PER_LEVEL": 8, "SAMPLED_NODES": 3}.items():
        monkeypatch.setattr(tree, name, value)
    for deepest in (45, 0):
        monkeypatch.setattr(search, "MAX_TREE_DEPTH", deepest)
        ppi.run_market(net, limit, shortfall_price_per_mws=penalty)
        assert net.res_inertia_run.proven[0]
        found.append([net.res_inertia_summary.cost["market"], *net.res_inertia_owner.profit])
    assert np.count_nonzero(found[0]) > 2
    np.testing.assert_allclose(*found, atol=1e-7 * found[0][0])


def plants():
    net = ppi.windy_case39()
    ppi.load_offers(net, GRIDS / "windy_case39_plants.csv")
    return net


def test_contradictions_are_reported_together():
    net = chain(3)
    ppi.create_offer(net, 0, 10, 1, min_mws=20)
    ppi.create_offer(net, 0, 10, 1, parent="nobody")
    ppi.create_offers(net, [0, 0], 10, 1, owner="A", parent=[3, 2])
    ppi.create_offers(net, [0, 0], 10, 1, owner=["A", "B"], exclusive_group="site")
    ppi.create_offer(net, 0, 10, 1, owner="C", parent=0)
    with pytest.raises(ppi.InputError) as error:
        ppi.run_market(net, ppi.InertiaFloor(1))
    for words in (
        "row 0: min_mws is above",
        "row 1: the parent is no",
        "2, 3: the parents form a cycle",
        "4, 5: the exclusive",
        "row 6: the parent belongs",
    ):
        assert words in str(error.value)


def test_a_time_limit_bounds_each_payments_error():
    exact = random_plants(5, 40)
    ppi.run_market(exact, ppi.Rocof(0.9))
    hurried = random_plants(5, 40)
    ppi.run_market(hurried, ppi.Rocof(0.9), time_limit_s=1e-6)
    assert not hurried.res_inertia_run.proven[0]
    assert "not proven" in str(ppi.read_result(hurried))
    assert not exact.res_inertia_owner.payment_error.any()
    owners = hurried.res_inertia_owner
    assert ((owners.profit - exact.res_inertia_owner.profit).abs() <= owners.payment_error).all()


def test_what_has_no_meaning_is_refused():
    net = plants()
    before = tables(net)
    with pytest.raises(ppi.InputError, match="Nodal prices do not exist"):
        ppi.run_market(net, ppi.Rocof(1), payment="nodal")
    with pytest.raises(ppi.InputError, match="work with a guarantee"):
        ppi.run_market(net, ppi.PrimaryEffort(9, weight=500))
    assert_same_tables(before, tables(net))


def test_the_audit_the_curve_a_schedule_and_the_report_take_whole_plants(tmp_path):
    net = plants()
    ppi.run_market(net, ppi.Rocof(1))
    audit = ppi.audit_market(net, owners=["Alder"])
    paid = net.res_inertia_summary.payment["market"]
    assert audit.bills.index.tolist() == ["vcg", "core", "pay_as_bid", "regulatory"]
    assert audit.gains.gain[:, "vcg"].max() == 0 < audit.gains.gain[:, "pay_as_bid"].max()
    assert ppi.cost_curve(net, limits=[1]).payment[1] == pytest.approx(paid)
    schedule = ppi.run_schedule(net, ppi.Rocof(1), in_service=pd.DataFrame({"G30": [1, 1]}), workers=1)
    assert schedule.periods.payment[0] == pytest.approx(paid)
    assert all("takes fractions of whole plants" in compared.notes[-1] for compared in (audit, schedule))
    ppi.write_report(net, tmp_path / "r.html")
    assert "Fixed price" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_papers_guarantee_and_a_grid_code_take_whole_plants():
    paper = ppi.three_region()
    paper.inertia_offer["min_mws"] = paper.inertia_offer.capacity_mws
    ppi.run_market(paper, ppi.PrimaryEffort(9, limit=0.29))
    net = ring()
    ppi.create_event(net, 13, 200)
    ppi.create_offers(net, [11, 12, 13, 14], 1500, [1, 1.1, 1.2, 1.3], min_mws=1500)
    ppi.run_market(net, ppi.GridCode(0.39))
    assert ppi.verify(net).met
    for result in map(ppi.read_result, (paper, net)):
        assert result.met
        assert set((result.offers.inertia_mws / result.offers.capacity_mws).round(9)) == {0, 1}


def test_a_search_that_outlasts_the_first_wait_finds_the_same(monkeypatch):
    net = random_plants(5, 25)
    ppi.run_market(net, ppi.Rocof(0.9))
    payments = net.res_inertia_owner.payment
    monkeypatch.setattr(search, "MAX_TREE_DEPTH", 0)
    monkeypatch.setattr("pp_inertia.market.solvers.linear.highs.POLL_S", 1e-4)
    ppi.run_market(net)
    np.testing.assert_allclose(net.res_inertia_owner.payment, payments, rtol=1e-7)


def test_solutions_that_highs_kept_from_earlier_runs_do_not_stall_the_search(monkeypatch):
    kept = []
    saved = highspy.Highs.getSavedMipSolutions

    def never_forgets(highs):
        fresh = [SimpleNamespace(col_value=list(each.col_value), objective=0.0) for each in saved(highs)]
        if fresh:
            kept[:] = fresh
        return kept

    net = random_plants(5, 25)
    ppi.run_market(net, ppi.Rocof(0.9))
    payments = net.res_inertia_owner.payment
    monkeypatch.setattr(search, "MAX_TREE_DEPTH", 0)
    monkeypatch.setattr(highspy.Highs, "getSavedMipSolutions", never_forgets)
    ppi.run_market(net, time_limit_s=20)
    assert net.res_inertia_run.proven[0]
    np.testing.assert_allclose(net.res_inertia_owner.payment, payments, rtol=1e-7)
