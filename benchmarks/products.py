"""Products, splits and exports: `andes`, `exports`, `triggers` against a grid search, and `limits` for the time."""

import copy
import sys
import tempfile
import warnings
from functools import partial
from typing import Any

import numpy as np

import pp_inertia as ppi
from benchmarks.full_model import IEEE14, KUNDUR, NPCC, RING_FILES, WECC
from benchmarks.timing import seconds
from benchmarks.yardstick import CONSTANT_POWER, Event, add_event, case_files, load, ours, theirs
from pp_inertia.clearing.formulation import formulate
from pp_inertia.results.record import Terms

AREA_1 = (1, 2, 5, 6, 7)
EVENTS = {
    "Kundur, 100 MW at 8, a condenser of 5,000 at 8": (KUNDUR, Event(8, 100, condensers={8: 5000})),
    "IEEE 14, trip at 6, a condenser of 500 at 13": (IEEE14, Event(6, condensers={13: 500})),
    "WECC 179, trip at 17, a condenser of 10,000 at 16": (WECC, Event(17, condensers={16: 10_000})),
    "IEEE 14, trips at 3 and 8 together, impedance loads": (IEEE14, Event(3, further_trips=(8,), loads="impedance")),
    "NPCC, trips at 21 and 54 together": (NPCC, Event(21, further_trips=(54,))),
    "Kundur, split, side of bus 7, impedance loads": (KUNDUR, Event(7, split=AREA_1, loads="impedance")),
    "Kundur, split, side of bus 8, impedance loads": (KUNDUR, Event(8, split=AREA_1, loads="impedance")),
    "NPCC, split, New England": (NPCC, Event(1, split=tuple(range(1, 37)))),
    "NPCC, split, the rest": (NPCC, Event(60, split=tuple(range(1, 37)))),
}
EXPORTS = {
    "Kundur": (KUNDUR, Event(8, 100), [7, 9], 0.13),
    "IEEE 14": (IEEE14, Event(6), [13, 4], 0.25),
    "WECC 179": (WECC, Event(43, 500), [43, 142], 0.28),
}
"""The files, the event, the buses of a condenser and of a converter, and the limit."""


def andes() -> None:
    for name, (files, event) in EVENTS.items():
        paths = case_files(*files)
        true = np.array(theirs(*paths, event))
        cells = [f"{value:.3f}" for value in (true[0], *ours(load(*paths), event) / true)]
        print("|", " | ".join([name, *cells]), "|", flush=True)


def exports() -> None:
    for name, (files, event, buses, limit) in EXPORTS.items():
        raw, dyr = case_files(*files)
        net = load(raw, dyr)
        add_event(net, event)
        total_mws = (net.gen["h_s"] * net.gen["sn_mva"]).sum()
        capacity_mws = np.array([min(0.1 * total_mws, 3000), total_mws])
        ppi.create_offers(net, buses, capacity_mws, [0.1, 1.0], technology=["condenser", "converter"])
        ppi.run_market(
            net, ppi.GridCode(limit, zip_percent=CONSTANT_POWER), payment="pay_as_bid", shortfall_price_per_mws=100
        )
        verified = ppi.verify(net).events["rocof_hz_per_s"].item()
        with tempfile.TemporaryDirectory() as folder:
            written = [str(path) for path in ppi.export_psse(net, folder, raw=raw, dyr=dyr)]
            in_andes = theirs(written[0], written[1], event, 5.0)[0]
            read_back = ours(load(written[0], written[1]), event)[0]
        awards = " and ".join(f"{mws:,.0f}" for mws in net.res_inertia_offer["inertia_mws"])
        print(
            f"| {name} | {awards} | {verified:.3f} | {in_andes / verified:.3f} | {read_back / verified:.3f} |",
            flush=True,
        )


def _three_levels(prices: Any, steady_state_hz: float | None) -> tuple[Any, ppi.GridCode]:
    """An early response that ends, a late one that lasts, and inertia, which puts both triggers off."""
    net = load(*RING_FILES)
    ppi.create_event(net, 13, 250)
    ppi.create_offer(net, 13, 12_000, prices[0], owner="Ash")
    ppi.create_response_offer(net, 12, 150, prices[1], 0.1, 0.5, "Box", trigger_hz=49.85, duration_s=3)
    ppi.create_response_offer(net, 14, 150, prices[2], 0.1, 0.7, "Fir", trigger_hz=49.6)
    return net, ppi.GridCode(nadir_hz=49.5, steady_state_deviation_hz=steady_state_hz, zip_percent=CONSTANT_POWER)


def _plans_that_meet(net: Any, code: ppi.GridCode, steps: int) -> Any:
    """For each of a grid of amounts of the first two offers, the least of the third, by bisection."""
    market: Any = formulate(code.study(net, Terms.of(code).options), code).market
    capacity, limits = market.bids.capacity, market.pool.screen.all_limits()
    shares = np.linspace(0, 1, steps) ** 1.5
    awards = np.array([[first, second, 1.0] for first in shares for second in shares]) * capacity

    def meets(third: Any) -> Any:
        plans = np.array([market.placed(award) for award in np.column_stack([awards[:, :2], third])])
        return (limits.screen(plans, np.arange(len(limits.required))) >= limits.required).all(axis=1)

    awards = awards[meets(awards[:, 2])]
    low = np.zeros(len(awards))
    awards[meets(low), 2] = 0.0
    for _ in range(11):
        middle = (low + awards[:, 2]) / 2
        enough = meets(middle)
        awards[enough, 2] = middle[enough]
        low[~enough] = middle[~enough]
    return awards


def triggers(draws: str = "6", steps: str = "13") -> None:
    random = np.random.default_rng(0)
    for steady_state_hz in (None, 0.24):
        plans = _plans_that_meet(*_three_levels([1, 1, 1], steady_state_hz), int(steps))
        ratios, gains = [], []
        for _ in range(int(draws)):
            prices = np.array([0.01, 0.7, 1.0]) * 2 ** random.uniform(-1.5, 1.5, 3)
            net, code = _three_levels(prices, steady_state_hz)
            ppi.run_market(net, code, shortfall_price_per_mws=1)
            cost = net.res_inertia_summary.at["market", "cost"]
            ratios.append(cost / (plans @ prices).min())
            liar = random.integers(3)
            false = _three_levels(
                prices * np.where(np.arange(3) == liar, 2 ** random.uniform(-1, 1), 1), steady_state_hz
            )[0]
            ppi.run_market(false, code, shortfall_price_per_mws=1)
            own = false.res_inertia_owner.iloc[liar]
            profit = own["payment"] - prices[liar] * (own["inertia_mws"] + own["response_mw"])
            gains.append((profit - net.res_inertia_owner["profit"].iloc[liar]) / cost)
        print(
            f"{code}: cost over the grid's best {np.round(ratios, 4)}; a false bid gains {max(gains):.1e}", flush=True
        )


def limits() -> None:
    """With the loss of a load among the events, and downward offers that mirror the upward ones."""
    net = ppi.windy_case39(dynamic=True)
    for unit in ppi.inspect_net(net).events.itertuples():
        ppi.create_event(net, et=unit.et, element=int(unit.element))
    ppi.create_event(net, 16, -800)
    for offer in net.response_offer.itertuples():
        terms = (offer.capacity_mw, offer.price_per_mw, offer.delay_s, offer.ramp_s, offer.owner)
        ppi.create_response_offer(net, offer.bus, *terms, trigger_hz=60.1)
    codes = [ppi.GridCode(1, 59.2), ppi.GridCode(1, 59.2, zenith_hz=60.6, steady_state_deviation_hz=0.3)]
    for code in codes * 2:
        cleared = copy.deepcopy(net)
        taken = seconds(partial(ppi.run_market, cleared, code), 1)
        print(f"{taken:.2f} s, with room of {cleared.res_inertia_limit['room'].round(3).to_dict()}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    jobs: dict[str, Any] = {"andes": andes, "exports": exports, "triggers": triggers, "limits": limits}
    jobs[sys.argv[1]](*sys.argv[2:])
