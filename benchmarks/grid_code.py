"""The GridCode market: `draws` against other searches, `misreports`, and `andes` for the closed loop."""

import copy
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

import pp_inertia as ppi
from benchmarks.full_model import IEEE14, KUNDUR, NPCC, WECC
from benchmarks.real_grids import TIGHTENED, add_offers
from benchmarks.yardstick import CONSTANT_POWER, Event, add_event, case_files, load, theirs
from pp_inertia.clearing.formulation import formulate
from pp_inertia.common.arrays import Floats
from pp_inertia.market.search.descent import Descent
from pp_inertia.market.search.market import LocalMarket
from pp_inertia.market.search.master import Master
from pp_inertia.market.search.pool import Pool
from pp_inertia.results.record import Terms

WECC_BUSES = [1, 2, 4, 7, 9, 16, 18, 43, 58, 142, 156, 160]
CASES = {
    "Kundur": (KUNDUR, [Event(7, 100), Event(8, 100)], range(5, 11), 0.135, 8000, 1.0),
    "IEEE 14": (IEEE14, [Event(2), Event(8)], [4, 5, 7, *range(9, 15)], 0.32, 700, 1.0),
    "WECC 179": (WECC, [Event(17), Event(1, 200)], WECC_BUSES, 0.33, 25_000, 1.0),
    "WECC 179, weak bus": (WECC, [Event(17), Event(43, 500)], WECC_BUSES, 0.33, 25_000, 1.0),
    "IEEE 14, stressed": (IEEE14, [Event(12, 70), Event(14, 70)], [4, 5, 7, *range(9, 15)], 0.7, 1500, 0.5),
    "WECC 179, stressed": (WECC, [Event(1, 600), Event(43, 1000)], WECC_BUSES, 0.6, 25_000, 0.5),
}
"""The files, the events, the buses with offers, the limit, each offer's capacity, and the multiple of inertia."""
MARKETS = ("windy_case39", *CASES, "NPCC")
"""The path of a folder with Nordic 44's files may be named as a market too."""
COLUMNS = {"inertia_offer": ("price_per_mws", "capacity_mws"), "response_offer": ("price_per_mw", "capacity_mw")}
RANDOM_STARTS = 20


def tender(name: str, margin: float = 0.0) -> tuple[Any, ppi.GridCode]:
    if name == "windy_case39":
        return ppi.windy_case39(dynamic=True), ppi.GridCode(1, 59.2, zip_percent=CONSTANT_POWER)
    if name == "NPCC":
        return _npcc()
    if name not in CASES:
        return _nordic(Path(name))
    files, events, buses, limit, capacity, h_scale = CASES[name]
    net = load(*case_files(*files), h_scale)
    for event in events:
        add_event(net, event)
    ppi.create_offers(net, list(buses), capacity, 1.0, owner=[f"at {bus}" for bus in buses])
    return net, ppi.GridCode(limit / (1 - margin), margin=margin, zip_percent=CONSTANT_POWER)


def _npcc() -> tuple[Any, ppi.GridCode]:
    """Under N-1 with typical loads, and with the offers and the limit of `benchmarks.real_grids`."""
    raw, dyr = case_files(*NPCC)
    net = ppi.load_grid(raw, dyr=dyr)
    events = ppi.verify(net, ppi.GridCode(1.0)).events
    add_offers(net, events)
    return net, ppi.GridCode(TIGHTENED * events.loc[events["failure"].isna(), "rocof_hz_per_s"].max())


def _nordic(folder: Path) -> tuple[Any, ppi.GridCode]:
    """A windy hour in which each running unit may trip. Many of them are twins."""
    net = ppi.load_grid(folder / "windy_04.raw", dyr=folder / "n44.dyr")
    ppi.load_offers(net, folder / "offers.csv")
    ppi.load_response_offers(net, folder / "response.csv")
    for et in ("gen", "ext_grid"):
        for element in net[et].index[net[et]["in_service"]]:
            ppi.create_event(net, et=et, element=int(element))
    return net, ppi.GridCode(0.25, 49.5, zip_percent=CONSTANT_POWER)


def redrawn(net: Any, number: int, kind: str = "prices") -> Iterator[Any]:
    """Copies with each price times 0.5 to 2. Capacities are "scarce" at 0.2 to 0.8 of theirs; or "bulky", with a third
    of them at 2 to 5 times, and the rest at up to half."""
    random = np.random.default_rng([2026, *kind.encode()])
    for _ in range(number):
        drawn = copy.deepcopy(net)
        for name, (price, capacity) in COLUMNS.items():
            if name in drawn:
                rows = len(drawn[name])
                drawn[name][price] *= 2 ** random.uniform(-1, 1, rows)
                bulky = np.where(random.random(rows) < 1 / 3, random.uniform(2, 5, rows), random.uniform(0, 0.5, rows))
                drawn[name][capacity] *= {"prices": 1.0, "scarce": random.uniform(0.2, 0.8, rows), "bulky": bulky}[kind]
        yield drawn


def best_known(market: LocalMarket, absent: list[int], per_mws: Floats) -> float:
    """The least cost that descents from random starts reach, or that one site has alone; infinite if none is found."""
    constraints, random = market.pool.constraints, np.random.default_rng(0)
    pool, bids, sites = Pool(market.pool.screen), market.bids.without(absent), constraints.sites
    pool.watched |= market.pool.watched
    master = Master(bids, market.site, sites, pool.required, pool.unaided, market.shared, pool.highs)
    lacking, descents = (pool.required - pool.unaided).max() * per_mws, []
    for _ in range(RANDOM_STARTS):
        chosen = random.random(sites) < random.choice([1.5, 3, 6]) / sites
        start = np.minimum(
            chosen * lacking * 2 ** random.uniform(-2, 2, sites) / max(chosen.sum(), 1) ** 0.5, master.capacity
        )
        descents.append(Descent(master, np.inf, master.filled(start)))
        descents[-1].radius = np.where(start > 0, 0.4 * start, np.inf)
    least = _cheapest_verified(pool, descents)
    for award in sorted(_single_sites(pool, master), key=master.cost):
        if master.cost(award) < least and (constraints.check(master.placed(award)[None]) >= pool.required).all():
            return master.cost(award)
    return least


def _cheapest_verified(pool: Pool, descents: list[Descent]) -> float:
    """Run all descents to their ends. One whose plan misses a further constraint goes on with that."""
    while True:
        while moving := [descent for descent in descents if not descent.done]:
            pool.step(moving)
        costs = {each: each.best.cost for each in descents if each.best and not each.best.shortfall}
        if not costs:
            return np.inf
        cheapest = min(costs, key=costs.__getitem__)
        (plan,) = pool.verify([cheapest])
        if plan and not plan.shortfall:
            return costs[cheapest]
        if plan:
            descents.remove(cheapest)


def _single_sites(pool: Pool, master: Master) -> list[Floats]:
    """Each site at the least size that meets the code, from twelve sizes up to its capacity and a root between."""
    needy, fractions = np.flatnonzero(pool.watched), np.linspace(0, 1, 13)

    def margins(plans: Floats) -> Floats:
        return np.asarray((pool.constraints.screen(plans, needy) / pool.required[needy]).min(axis=1) - 1 - 1e-5)

    whole = np.diag(master.capacity)[master.capacity > 0]
    enough = margins((whole[:, None] * fractions[:, None]).reshape(-1, master.sites)).reshape(len(whole), -1) >= 0
    awards = []
    for plan, met in zip(whole[enough.any(axis=1)], enough[enough.any(axis=1)], strict=True):
        bracket = fractions[met.argmax() - 1 : met.argmax() + 1]
        fraction = brentq(lambda part, plan=plan: margins(part * plan[None])[0], *bracket, rtol=1e-5)
        awards.append(master.filled(fraction * plan))
    return awards


def draws(number: str = "30", *names: str) -> None:
    """Every winner that has no plan without it is searched again too."""
    for name in names or MARKETS:
        net, code = tender(name)
        for kind in ("prices", "scarce", "bulky"):
            ratios, mispriced = [], []
            refused = wrongly_refused = pivotal = false = unproven = slivers = 0
            for drawn in redrawn(net, int(number), kind):
                study = code.study(drawn, Terms.of(code).options)
                posed: Any = formulate(study, code)
                market, per_mws = posed.market, posed.market.pool.constraints.per_mws
                best = best_known(market, [], per_mws)
                if market.feasible:
                    ratios.append(market.optimum.objective / best if np.isfinite(best) else np.nan)
                    owners = np.flatnonzero(market.pivotal()).tolist()
                    pivotal += len(owners)
                    false += sum(np.isfinite(best_known(market, [owner], per_mws)) for owner in owners)
                    unproven += bool(market.unconverged())
                    slivers += _slivers(market)
                    mispriced.append(_mispriced(market))
                else:
                    refused += 1
                    wrongly_refused += bool(np.isfinite(best))
            ratios, mispriced = ratios or [np.nan], mispriced or [np.nan]
            print(
                f"{name}, {kind}: cost over the best known at most {np.nanmax(ratios):.4f}, "
                f"none known in {np.isnan(ratios).sum()}; {refused} refused, {wrongly_refused} wrongly; "
                f"{pivotal} pivotal, {false} falsely; "
                f"{unproven} unproven; {slivers} slivers; marginal bids off their price by {max(mispriced):.1e}",
                flush=True,
            )


def _slivers(market: LocalMarket) -> int:
    """Count the awards that cost less than a ten-thousandth of all."""
    cost = market.bids.cost(market.optimum.award)
    return int(((cost > 0) & (cost < 1e-4 * cost.sum())).sum())


def _mispriced(market: LocalMarket) -> float:
    """Return the largest relative difference between a partly accepted offer's bid and its site's price."""
    award, bids = market.optimum.award, market.bids
    partly = (award > 0) & (award < bids.capacity)
    return float(np.abs(market.optimum.price / bids.price - 1)[partly].max(initial=0.0))


def misreports(number: str = "3", *names: str) -> None:
    """Each misreport is a whole new clearing, with a random factor on each of the owner's prices and capacities."""
    random = np.random.default_rng(0)
    for name in names or MARKETS:
        net, code = tender(name)
        gains = []
        for true in (drawn for kind in ("prices", "scarce", "bulky") for drawn in redrawn(net, 1, kind)):
            ppi.run_market(true, code, shortfall_price_per_mws=100)
            profit, cost = true.res_inertia_owner["profit"], true.res_inertia_summary.at["market", "cost"]
            for owner in [*profit.nlargest(2).index, random.choice(profit.index)] * int(number):
                gains.append((_true_profit(true, owner, random) - profit[owner]) / cost)
        print(f"{name}: {len(gains)} misreports gain at most {max(gains):.1e} of the cost", flush=True)


def _true_profit(true: Any, owner: str, random: np.random.Generator) -> float:
    false, spread = copy.deepcopy(true), random.choice([0.05, 0.3, 1.0])
    for name, (price, capacity) in COLUMNS.items():
        if name in false:
            own = false[name]["owner"] == owner
            false[name].loc[own, price] *= 2 ** random.uniform(-spread, spread, own.sum())
            false[name].loc[own, capacity] *= np.minimum(random.uniform(1 - spread, 1 + spread, own.sum()), 1)
    ppi.run_market(false)
    result = ppi.read_result(false)
    cost = (result.offers["inertia_mws"] * true.inertia_offer["price_per_mws"])[result.offers["owner"] == owner].sum()
    if "response_offer" in true:
        cost += (result.response["p_mw"] * true.response_offer["price_per_mw"])[result.response["owner"] == owner].sum()
    return float(result.owners.at[owner, "payment"] - cost)


def andes(*names: str) -> None:
    for name in names or CASES:
        files, events, *_, h_scale = CASES[name]
        net, code = tender(name, margin=0.05)
        found = []
        for drawn in redrawn(net, 10):
            ppi.run_market(drawn, code, payment="pay_as_bid")
            bought = drawn.res_bus_inertia["procured_mws"].loc[lambda mws: mws > 1e-3].to_dict()
            runs = [theirs(*case_files(*files), event._replace(bought=bought), 5.0, h_scale) for event in events]
            found.append(np.max([run[0] for run in runs]) / code.limit)
        print(f"{name}: ANDES's worst RoCoF over the limit", np.round(sorted(found), 3), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    jobs: dict[str, Any] = {"draws": draws, "misreports": misreports, "andes": andes}
    jobs[sys.argv[1]](*sys.argv[2:])
