"""Markets with offers and events at any bus, against a cvxpy cone model that is solved again for each winner."""

import resource
import sys
from collections.abc import Iterator

import numpy as np

import pp_inertia as ppi
from pp_inertia.adapter.study import Study
from pp_inertia.market.payments import pay

from .cases import SHORTFALL_PRICE, formulation, network_case, study
from .timing import seconds, verdict


def cone_optima(read: Study, winners: list[int]) -> Iterator[float]:
    """The optimum, and then that without each winner.

    1 / (aᵀM⁻¹a) ≥ h if and only if h·a = y + V·z with Σ y²/m0 + Σ z²/μ ≤ h for some y and z.
    """
    import cvxpy as cp

    assert read.events
    bids = read.offers.bids
    required = read.grid.f_hz * read.events.p_mw / 2
    unit = required.mean()
    offers, events = len(bids), len(required)
    a = read.grid.shares(read.events.bus)
    v = read.grid.shares(read.offers.bus)
    capacity = cp.Parameter(offers)
    award = cp.Variable(offers)
    short = cp.Variable(events, nonneg=True)
    z = cp.Variable((offers, events))
    bound = cp.Variable((offers, events))
    h = required / unit - short
    y = cp.multiply(np.sqrt(unit / read.grid.residual)[:, None], a @ cp.diag(h) - v @ z)
    spread, flat_bound, flat_z = (cp.vec(term, order="F") for term in (cp.outer(award, np.ones(events)), bound, z))
    spare = h - cp.sum(bound, axis=0)
    constraints = [
        award <= capacity,
        cp.SOC(flat_bound + spread, cp.vstack([2 * flat_z, flat_bound - spread]), axis=0),
        cp.SOC(spare + 1, cp.vstack([2 * y, cp.reshape(spare - 1, (1, events), order="F")]), axis=0),
    ]
    problem = cp.Problem(cp.Minimize(bids.price @ award + SHORTFALL_PRICE * cp.sum(short)), constraints)
    for absent in [[], *([winner] for winner in winners)]:
        capacity.value = bids.without(absent).capacity / unit
        yield unit * problem.solve(cp.CLARABEL)


def against_cvxpy(case: str, offers: int, events: int) -> None:
    read = study(network_case(case, offers, events))
    market = formulation(read).market
    optima: list[float] = []
    theirs = 0.0
    times = []
    baseline = cone_optima(read, market.winners.tolist())
    for _ in range(len(market.winners) + 1):  # in turns, so that both sides see the machine at the same speed
        theirs += seconds(lambda: optima.append(next(baseline)), 1)
        times.append(seconds(lambda: pay(formulation(read).market, "vcg"), 1))
    ours = float(np.median(times))
    profit = pay(market, "vcg").profit[market.winners]
    optimum = market.optimum.objective
    print(f"{case}, {offers} offers, {events} events, {len(profit)} winners: {ours:.3f} s, cvxpy {theirs:.0f} s")
    difference = np.abs(np.append(0.0, profit) + optimum - optima) / optima
    print(f"  relative difference of the optima: median {np.median(difference):.0e}, largest {difference.max():.0e}")
    verdict("times faster", theirs / ours, at_least=2000)


def large() -> None:
    net = network_case("case9241pegase", 500, 500)
    market = formulation(study(net)).market
    fresh = [market.rebid(market.bids) for _ in range(3)]
    first = seconds(lambda: fresh.pop().optimum)
    winners = len(market.winners)
    payments = seconds(lambda: pay(market, "vcg"), 2)
    print(f"case9241pegase, 500 offers, 500 events, {winners} winners: all payments {payments:.1f} s")
    verdict("first clearing in s", first, at_most=0.84)
    verdict("payments over first clearing", payments / first, at_most=25)

    del net["inertia_event"]
    limit = 0.55 * ppi.inspect_net(net).events["rocof_hz_per_s"].max()
    elapsed = seconds(lambda: ppi.run_market(net, ppi.Rocof(limit), shortfall_price_per_mws=SHORTFALL_PRICE), 1)
    events = net.res_inertia_event
    winners = (net.res_inertia_offer["inertia_mws"] > 0).sum()
    print(f"  run_market under N-1: {len(events):,} events, {winners} winners, {elapsed:.1f} s")
    verdict("peak memory in GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, at_most=2)


if __name__ == "__main__":
    large()
    if "--no-baseline" not in sys.argv:
        against_cvxpy("case118", 50, 118)
        against_cvxpy("case300", 100, 100)
