"""Whole runs of the bus scope under N-1 with many offers: `crowd`, `everywhere`, or `demo` for the start-up time."""

import resource
import subprocess
import sys
from typing import Any

import numpy as np

import pp_inertia as ppi

from .cases import SHORTFALL_PRICE, offers_everywhere
from .timing import seconds, verdict


def _timed(label: str, net: Any, limit: float, **options: Any) -> float:
    took = seconds(lambda: ppi.run_market(net, ppi.Rocof(limit), **options), 1)
    winners = (net.res_inertia_owner["inertia_mws"] > 0).sum()
    memory_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    gap = net.res_inertia_run["gap"][0]
    print(f"{label}: {winners:,} winners, {took:.1f} s, {memory_gb:.2f} GB, gap {gap:.0e}", flush=True)
    return took


def crowd() -> None:
    """Offers at random buses of windy_case39, for 40,000 MW·s in all."""
    took = []
    for offers, owners in ((10_000, 1000), (100_000, 1000), (100_000, 100_000)):
        random = np.random.default_rng(0)
        net = ppi.windy_case39()
        del net["inertia_offer"]
        buses = random.choice(net.bus.index, offers)
        capacity = random.uniform(0.5, 1.5, offers) * 40_000 / offers
        owner = [str(row % owners) for row in range(offers)]
        ppi.create_offers(net, buses, capacity, random.uniform(1, 3, offers), owner=owner)
        took.append(_timed(f"{offers:,} offers of {owners:,} owners", net, 1.0))
    verdict("seconds for 1,000 owners", took[1], at_most=10)
    verdict("time for ten times the offers", took[1] / took[0], at_most=15)
    verdict("seconds for 100,000 owners", took[2], at_most=60)


def everywhere() -> None:
    net, limit = offers_everywhere("case9241pegase")
    verdict("seconds", _timed("case9241pegase", net, limit, shortfall_price_per_mws=SHORTFALL_PRICE), at_most=120)


def _seconds_in_new_process(code: str) -> float:
    return seconds(lambda: subprocess.run([sys.executable, "-c", code], check=True, capture_output=True))


def demo() -> None:
    ours = _seconds_in_new_process("from pp_inertia.cli.main import main; main(['demo'])")
    theirs = _seconds_in_new_process("import pandapower")
    verdict(f"seconds more than the {theirs:.2f} s of importing pandapower", ours - theirs, at_most=1)


if __name__ == "__main__":
    {"crowd": crowd, "everywhere": everywhere, "demo": demo}[sys.argv[1]]()
