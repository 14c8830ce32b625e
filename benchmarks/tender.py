"""Whole plants on case118 under N-1, and a tender over a year. With the argument `tree`: what the tree saves."""

import sys
import time
from contextlib import AbstractContextManager
from functools import partial
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
import pandapower.networks
import pandas as pd

import pp_inertia as ppi
from benchmarks.timing import seconds, verdict
from pp_inertia.adapter.options import ModelOptions
from pp_inertia.clearing.formulation import formulate
from pp_inertia.examples import GRIDS
from pp_inertia.market.payments import pay
from pp_inertia.market.solvers.linear import search

PLANTS = 100
SHORTFALL_PRICE = 1000.0
HOURS_PER_WEEK = 168


def plants(seed: int) -> Any:
    """All-or-nothing offers, each its own owner."""
    random = np.random.default_rng(seed)
    net = pandapower.networks.case118()
    ppi.set_unit_data(net, pd.DataFrame({"et": ["ext_grid"], "element": 0, "sn_mva": 800, "h_s": 4.2}))
    size = random.uniform(1000, 4000, PLANTS).round()
    buses = random.choice(net.bus.index, PLANTS, replace=False)
    cost = size * random.uniform(1, 3, PLANTS)
    ppi.create_offers(net, buses, size, 0.0, min_mws=size, fixed_price=cost)
    return net


def highs_alone() -> AbstractContextManager[object]:
    """Leaves every search to HiGHS's branch and cut."""
    return patch.object(search, "MAX_TREE_DEPTH", 0)


def whole_plants(seed: int, hz_per_s: float) -> None:
    """Against a fresh solve for each winner: by HiGHS's branch and cut alone, and by our own search."""
    limit = ppi.Rocof(hz_per_s)
    study = limit.study(plants(seed), ModelOptions("machine"))
    start = time.perf_counter()
    market = formulate(study, limit, SHORTFALL_PRICE).market
    profit = pay(market, "vcg").profit
    ours = time.perf_counter() - start

    def afresh() -> None:
        for absent in [[], *([winner] for winner in market.winners)]:
            fresh = formulate(study, limit, SHORTFALL_PRICE).market
            value, _ = fresh.rebid(market.bids.without(absent)).value()
            assert abs(value - market.optimum.objective - profit[absent].sum()) < 1e-7 * value

    print(f"case118, {hz_per_s} Hz/s, seed {seed}: {len(market.winners)} winners")
    verdict("seconds with all payments", ours, at_most=60)
    verdict("times faster than our search afresh", seconds(afresh, 1) / ours, at_least=10)
    with highs_alone():
        verdict("times faster than HiGHS afresh", seconds(afresh, 1) / ours, at_least=10)


def tree(seed: int, hz_per_s: float) -> None:
    """Against HiGHS's branch and cut, when that too keeps its planes and allocations for the payments."""
    limit = ppi.Rocof(hz_per_s)
    study = limit.study(plants(seed), ModelOptions("machine"))

    def cpu_seconds() -> float:
        start = time.process_time()
        pay(formulate(study, limit, SHORTFALL_PRICE).market, "vcg")
        return time.process_time() - start

    with_tree = cpu_seconds()
    with highs_alone():
        without = cpu_seconds()
    print(f"case118, {hz_per_s} Hz/s, seed {seed}: {with_tree:.1f} s of CPU with the tree, {without:.1f} s without")
    verdict("times faster", without / with_tree, at_least=2)


def year_of_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bundled day, with each hour's dispatch scaled at random and one machine out in some weeks."""
    random = np.random.default_rng(0)
    times = pd.date_range("2030-01-01", periods=8760, freq="h")

    def every_day(name: str) -> pd.DataFrame:
        day = pd.read_csv(GRIDS / f"windy_case39_{name}.csv", index_col=0)
        return pd.concat([day] * 365).set_axis(times)

    running = every_day("commitment")
    output = every_day("dispatch")
    output *= random.uniform(0.8, 1.0, output.shape)
    for week in range(0, 52, 3):
        hours = slice(HOURS_PER_WEEK * week, HOURS_PER_WEEK * (week + 1))
        running.iloc[hours, random.choice([0, 3, 5])] = 0
    return running, output


def year() -> None:
    """A tender for every hour, against one for every tenth."""
    net = ppi.windy_case39()
    ppi.load_offers(net, GRIDS / "windy_case39_plants.csv")
    running, output = year_of_tables()
    tender = partial(ppi.run_tender, net, ppi.Rocof(1), shortfall_price_per_mws=5000)
    tenth = seconds(partial(tender, in_service=running[::10], p_mw=output[::10]), 2)
    whole = seconds(partial(tender, in_service=running, p_mw=output), 2)
    print(f"876 periods: {tenth:.2f} s; 8,760: {whole:.2f} s")
    verdict("ratio", whole / tenth, at_most=3)


if __name__ == "__main__":
    if sys.argv[1:] == ["tree"]:
        for seed, hz_per_s in enumerate((0.8, 0.5, 0.3)):
            tree(seed, hz_per_s)
    else:
        year()
        for hz_per_s, seed in product((0.8, 0.5, 0.3), range(3)):
            whole_plants(seed, hz_per_s)
