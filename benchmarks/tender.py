"""Whole plants on case118 under N-1, and a tender over a year."""

import time
import warnings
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


def plants(seed: int) -> Any:
    """100 all-or-nothing offers, each its own owner."""
    random, net = np.random.default_rng(seed), pandapower.networks.case118()
    ppi.set_unit_data(net, pd.DataFrame({"et": ["ext_grid"], "element": 0, "sn_mva": 800, "h_s": 4.2}))
    size = random.uniform(1000, 4000, 100).round()
    buses, cost = random.choice(net.bus.index, 100, replace=False), size * random.uniform(1, 3, 100)
    ppi.create_offers(net, buses, size, 0.0, min_mws=size, fixed_price=cost)
    return net


def whole_plants(seed: int, hz_per_s: float) -> None:
    """Against a fresh solve for each winner: by HiGHS's branch and cut alone, and by our own search."""
    limit = ppi.Rocof(hz_per_s)
    study, start = limit.study(plants(seed), ModelOptions("machine")), time.perf_counter()
    market = formulate(study, limit, 1000.0).market
    profit, ours = pay(market, "vcg").profit, time.perf_counter() - start

    def afresh() -> None:
        for owner in [[], *([winner] for winner in market.winners)]:
            value = formulate(study, limit, 1000.0).market.rebid(market.bids.without(owner)).value()[0]
            assert abs(value - market.optimum.objective - profit[owner].sum()) < 1e-7 * value

    print(f"case118, {hz_per_s} Hz/s, seed {seed}: {len(market.winners)} winners")
    verdict("seconds with all payments", ours, at_most=60)
    verdict("times faster than our search afresh", seconds(afresh, 1) / ours, at_least=10)
    with patch.object(search, "DEEPEST", 0):
        verdict("times faster than HiGHS afresh", seconds(afresh, 1) / ours, at_least=10)


def year() -> None:
    """The bundled day, with each hour's dispatch scaled at random and one machine out in some weeks."""
    net, random, took = ppi.windy_case39(), np.random.default_rng(0), []
    ppi.load_offers(net, GRIDS / "windy_case39_plants.csv")
    day = [pd.read_csv(GRIDS / f"windy_case39_{name}.csv", index_col=0) for name in ("commitment", "dispatch")]
    times = pd.date_range("2030-01-01", periods=8760, freq="h")
    running, output = (pd.concat([table] * 365).set_axis(times) for table in day)
    output *= random.uniform(0.8, 1.0, output.shape)
    for week in range(0, 52, 3):
        running.iloc[168 * week : 168 * (week + 1), random.choice([0, 3, 5])] = 0
    for periods in (slice(None, None, 10), slice(None)):
        tables = {"in_service": running[periods], "p_mw": output[periods], "shortfall_price_per_mws": 5000}
        took.append(seconds(lambda tables=tables: ppi.run_tender(net, ppi.Rocof(1), **tables), 2))  # type: ignore[misc]
    print(f"876 periods: {took[0]:.2f} s; 8,760: {took[1]:.2f} s")
    verdict("ratio", took[1] / took[0], at_most=3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    year()
    for hz_per_s, seed in product((0.8, 0.5, 0.3), range(3)):
        whole_plants(seed, hz_per_s)
