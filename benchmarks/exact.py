"""The exact solver against one parametrised cvxpy model that is solved again for each winner."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.market.bids import Bids
from pp_inertia.market.couplings.floors import Floors
from pp_inertia.market.guarantee import Guarantee
from pp_inertia.market.payments import pay
from pp_inertia.market.payments.bill import Payments
from pp_inertia.market.problem import Goal
from pp_inertia.market.solvers import make_market
from pp_inertia.market.tradeoff import TradeOff

from .timing import seconds, verdict

NODES = 1445
Case = tuple[Bids, Ints, Floors, Goal]


def case(offers: int, trade_off: bool) -> Case:
    """Each offer is its own owner, and about a third of them win."""
    rng = np.random.default_rng(0)
    per_node = offers / NODES
    bids = Bids(rng.uniform(0.8, 1.2, offers), rng.uniform(1, 10, offers), np.zeros(offers), np.arange(offers), offers)
    residual = rng.uniform(0.05, 0.25, NODES) * per_node
    level = 0.42 * per_node
    goal = TradeOff(4.2 * NODES * level**2) if trade_off else Guarantee(np.full(NODES, level))
    return bids, rng.permutation(offers) % NODES, Floors(residual), goal


def clear(market: Case) -> Payments:
    return pay(make_market(*market), "vcg")


def baseline(market: Case) -> tuple[float, Floats]:
    """The time to clear and pay everyone, and the profits."""
    import cvxpy as cp
    from scipy import sparse

    bids, site, floors, goal = market
    start = time.perf_counter()
    award = cp.Variable(len(bids), nonneg=True)
    capacity = cp.Parameter(len(bids), value=bids.capacity)
    gather = sparse.csr_array((np.ones(len(bids)), (site, np.arange(len(bids)))))
    inertia = floors.residual + gather @ award
    cost = bids.price @ award
    if isinstance(goal, Guarantee):
        solver = cp.HIGHS
        demand = inertia >= goal.required
    else:
        solver = cp.CLARABEL
        level = cp.Variable()
        cost += goal.weight * cp.inv_pos(level)
        demand = inertia >= level
    problem = cp.Problem(cp.Minimize(cost), [demand, award <= capacity])
    optimum = problem.solve(solver)
    profit = np.zeros(len(bids))
    for winner in np.flatnonzero(award.value > 1e-5):
        capacity.value = np.where(np.arange(len(bids)) == winner, 0.0, bids.capacity)
        profit[winner] = problem.solve(solver) - optimum
    return time.perf_counter() - start, profit


def against_cvxpy(trade_off: bool) -> None:
    market = case(10_000, trade_off)
    ours = seconds(lambda: clear(market), 10)
    theirs, profit = baseline(market)
    paid = clear(market)
    print(f"  10,000 offers, {np.count_nonzero(paid.rows):,} winners: {1e3 * ours:.1f} ms, cvxpy {theirs:.1f} s")
    print(f"  largest difference in a payment: {np.abs(profit - paid.profit).max():.1e}")
    verdict("times faster", theirs / ours, at_least=1000)


def scaling(trade_off: bool) -> None:
    """Runs in a process of its own, for its peak memory."""
    small, large = case(100_000, trade_off), case(1_000_000, trade_off)
    times = [seconds(lambda: clear(small), 5), seconds(lambda: clear(large), 5)]
    print(f"  100,000 offers {times[0]:.3f} s, 1,000,000 offers {times[1]:.3f} s")
    verdict("ratio", times[1] / times[0], at_most=15)
    verdict("peak memory in GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, at_most=1)


def whole_run() -> None:
    import pandapower as pp
    import pandapower.networks

    import pp_inertia as ppi

    net = pandapower.networks.case9241pegase()
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "grid.json"))
        pp.to_json(net, path)
        loading = seconds(lambda: pp.from_json(path))
    nodes = ppi.reduce_network(net).nodes
    ppi.create_offers(net, np.resize(nodes.index, 10_000), rng.uniform(400, 600, 10_000), rng.uniform(1, 10, 10_000))
    running = seconds(lambda: ppi.run_market(net, ppi.PrimaryEffort(pi_tot=1, limit=np.pi * net.f_hz / 2000)))
    winners = (net.res_inertia_offer["inertia_mws"] > 0).sum()
    print(
        f"run_market on case9241pegase, 10,000 offers, {winners:,} winners: {running:.2f} s, from_json {loading:.2f} s"
    )
    verdict("ratio", running / loading, at_most=2)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        scaling(sys.argv[1] == "True")
    else:
        for trade_off in (False, True):
            print("Trade-off" if trade_off else "Guarantee", flush=True)
            subprocess.run([sys.executable, "-m", "benchmarks.exact", str(trade_off)], check=True)
            against_cvxpy(trade_off)
        whole_run()
