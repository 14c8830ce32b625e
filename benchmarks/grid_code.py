"""The GridCode market: `draws` against local searches, `andes` for the closed loop, and `speed [RAW DYR]`."""

import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import linprog

import pp_inertia as ppi
from benchmarks.yardstick import Event, case_files, load, theirs
from pp_inertia.clearing.allowed import planes_at
from pp_inertia.clearing.formulate import formulate
from pp_inertia.clearing.probe import Probe
from pp_inertia.results.record import stored_terms

WECC, WECC_BUSES = ("wecc/wecc.raw", "wecc/wecc_full.dyr"), [1, 2, 4, 7, 9, 16, 18, 43, 58, 142, 156, 160]
CASES = {
    "Kundur": (
        ("kundur/kundur.raw", "kundur/kundur_full.dyr"),
        [Event(7, 100), Event(8, 100)],
        range(5, 11),
        0.135,
        8000,
    ),
    "IEEE 14": (("ieee14/ieee14.raw", "ieee14/ieee14.dyr"), [Event(2), Event(8)], [4, 5, 7, *range(9, 15)], 0.32, 700),
    "WECC 179": (WECC, [Event(17), Event(1, 200)], WECC_BUSES, 0.33, 25_000),
    "WECC 179, weak bus": (WECC, [Event(17), Event(43, 500)], WECC_BUSES, 0.33, 25_000),
}
"""The files, the events, the buses with offers, the limit, and each offer's capacity."""


def tender(name: str, margin: float = 0.0) -> tuple[Any, ppi.GridCode]:
    if name not in CASES:
        return ppi.windy_case39(dynamic=True), ppi.GridCode(1, 59.2)
    files, events, buses, limit, capacity = CASES[name]
    net = load(*case_files(*files))
    for bus, p_mw, _ in events:
        unit: dict[str, Any] = {} if p_mw else {"et": "gen", "element": int(net.gen.index[net.gen["bus"] == bus][0])}
        ppi.create_event(net, bus, p_mw, **unit)
    ppi.create_offers(net, list(buses), capacity, 1.0)
    return net, ppi.GridCode(limit / (1 - margin), margin=margin)


def redrawn(net: Any, number: int) -> Iterator[None]:
    """Each price times a factor from 0.5 to 2."""
    random = np.random.default_rng(1)
    tables = [
        (net[name], column)
        for name, column in (("inertia_offer", "price_per_mws"), ("response_offer", "price_per_mw"))
        if name in net
    ]
    prices = [table[column].copy() for table, column in tables]
    for _ in range(number):
        for (table, column), price in zip(tables, prices, strict=True):
            table[column] = price * 2 ** random.uniform(-1, 1, len(price))
        yield


def local_search(posed: Any, award: np.ndarray) -> float:
    """The cheapest allocation that meets the code on a path of linear programmes, each at the simulation's tangents."""
    bids, site, best = posed.study.offers.bids, posed.market.site, np.inf
    events = np.flatnonzero(posed.outcome(0 * award).used.max(axis=0) > 0.9)
    for reach in (1, 0.5, 0.25, 0.1, 0.03, 0.01, 0):
        probe = Probe(posed.rig, posed.amounts(award), posed.shocks.take(events), posed.code)
        used = (probe.worst / posed.code.allowed(probe.grid.f_hz)[:, None]).max(axis=0)
        best = min(best, bids.price @ award) if used.max() <= 1.001 else best
        if reach:
            planes = planes_at(
                probe, events, np.flatnonzero(used > 0.93 * min(used.max(), 1)), 0.9 * min(used.max(), 1)
            )
            bounds = np.clip(award[:, None] + reach * np.outer(bids.capacity, [-1, 1]), 0, bids.capacity[:, None])
            rows = np.column_stack([-planes.matrix[:, site], -planes.required])
            cost = np.append(bids.price, 100 * bids.price @ bids.capacity)
            award = linprog(cost, rows, planes.constant - planes.required, bounds=[*bounds, (0, None)]).x[:-1]
    return best


def draws(number: str = "100", *names: str) -> None:
    for name in names or ("windy_case39", *CASES):
        (net, code), ratios, met, proven = tender(name), [], 0, 0
        for _ in redrawn(net, int(number)):
            ppi.run_market(net, code, payment="pay_as_bid")
            met, proven = met + bool(ppi.read_result(net).met), proven + net.res_inertia_run["proven"][0]
            posed = formulate(code.study(net, stored_terms(net).options), code)
            market, cost = posed.market, net.res_inertia_summary.at["market", "cost"]
            starts = market.optimum.award, 0 * market.bids.capacity, market.regulatory()
            ratios.append(cost / min(cost, *(local_search(posed, start) for start in starts)))
        print(f"{name}: {met} met, {proven} without repair; cost over the best local search:", end=" ")
        pieces = net.res_inertia_set["piece"].nunique()
        print(
            f"median {np.median(ratios):.3f}, most {max(ratios):.3f}; {pieces} pieces",
            flush=True,
        )


def andes() -> None:
    for name, (files, events, *_) in CASES.items():
        (net, code), found = tender(name, margin=0.1), []
        for _ in redrawn(net, 10):
            ppi.run_market(net, code, payment="pay_as_bid")
            bought = net.res_bus_inertia["procured_mws"].loc[lambda mws: mws > 1e-3].to_dict()
            runs = [
                theirs(*case_files(*files), event._replace(bought=bought), 2.6, rates_on_rating=False)
                for event in events
            ]
            found.append(np.max([run[0] for run in runs]) / code.limit)
        print(f"{name}: ANDES's worst RoCoF over the limit", np.round(sorted(found), 3), flush=True)


def speed(*files: str) -> None:
    net, code = tender("windy_case39")
    if files:
        net = load(*files)
        unaided = ppi.verify(net, code := ppi.GridCode(1)).buses["rocof_hz_per_s"]
        ppi.create_offers(net, unaided.nlargest(50).index, 50_000, 1.0)
    for _ in redrawn(net, 2):
        start = time.perf_counter()
        ppi.run_market(net, code, shortfall_price_per_mws=1000)
        print(f"{time.perf_counter() - start:.2f} s", ppi.read_result(net))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    {"draws": draws, "andes": andes, "speed": speed}[sys.argv[1]](*sys.argv[2:])
