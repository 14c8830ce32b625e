"""run_schedule against a loop of run_market, on a grid with 118 buses, 158 units and 30 offers.

Name a scope, system or bus, as an argument to run a whole year of it too.
"""

import copy
import resource
import sys
import tempfile
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import pp_inertia as ppi

from .timing import seconds, verdict

SHORTFALL_PRICE = 100.0
SCOPES = {"system": ppi.Rocof(0.3, "system"), "bus": ppi.Rocof(0.9, "bus")}


def grid() -> Any:
    rng, net = np.random.default_rng(0), pandapower.networks.case118()
    pp.create_sgens(net, rng.choice(net.bus.index, 104), 10.0, sn_mva=40.0, type="wind")
    ppi.create_offers(net, rng.choice(net.bus.index, 30, False), rng.uniform(1000, 3000, 30), rng.uniform(1, 10, 30))
    return net


def tables(net: Any, periods: int) -> dict[str, pd.DataFrame]:
    """Dispatch differs in every five-minute period, and the commitment in every hour."""
    rng, times = np.random.default_rng(1), pd.date_range("2030-01-01", periods=periods, freq="5min")
    units = [f"{et} {element}" for et in ("gen", "sgen") for element in net[et].index]
    output = np.append(net.gen["p_mw"], net.sgen["p_mw"]) * rng.uniform(0.7, 0.9, (periods, len(units)))
    running = (rng.random((periods // 12 + 1, len(net.gen))) < 0.95).repeat(12, axis=0)[:periods]
    return {
        "p_mw": pd.DataFrame(output, times, units),
        "in_service": pd.DataFrame(running, times, units[: len(net.gen)]),
    }


def schedule(net: Any, scope: str, inputs: dict[str, pd.DataFrame], **options: Any) -> pd.DataFrame:
    return ppi.run_schedule(net, SCOPES[scope], shortfall_price_per_mws=SHORTFALL_PRICE, **inputs, **options).periods


def loop(net: Any, scope: str, inputs: dict[str, pd.DataFrame], payments: list[float]) -> None:
    net, gens = copy.deepcopy(net), len(net.gen)
    for output, running in zip(inputs["p_mw"].to_numpy(), inputs["in_service"].to_numpy(), strict=True):
        net.gen["p_mw"], net.sgen["p_mw"], net.gen["in_service"] = output[:gens], output[gens:], running
        ppi.run_market(net, SCOPES[scope], shortfall_price_per_mws=SHORTFALL_PRICE)
        payments.append(net.res_inertia_summary.at["market", "payment"] / 12)


if __name__ == "__main__":
    net = grid()
    for scope, target in (("system", 20), ("bus", 10)):
        inputs, payments = tables(net, 576), list[float]()
        looped, times = 0.0, []
        for third in range(3):  # in turns, so that both sides see the machine at the same speed
            part = {kind: table.iloc[192 * third : 192 * (third + 1)] for kind, table in inputs.items()}
            looped += seconds(partial(loop, net, scope, part, payments), 1)
            times.append([seconds(partial(schedule, net, scope, inputs, workers=each), 1) for each in (1, None)])
        (serial, ours), periods = np.median(times, axis=0), schedule(net, scope, inputs)
        print(f"Scope {scope}, 576 periods: loop {looped:.1f} s, schedule {ours:.2f} s, on one core {serial:.2f} s")
        print(
            f"  buying in {(periods['inertia_mws'] > 0).mean():.0%} of them; payments differ from the loop's by at "
            f"most {np.abs(periods['payment'] - payments).max() / max(payments):.0e}"
        )
        verdict("times faster", looped / ours, at_least=target)
        longer = seconds(partial(schedule, net, scope, tables(net, 5760)), 1)
        print(f"  5,760 periods: {longer:.1f} s")
        verdict("time for ten times the periods", longer / ours, at_most=11)
    if scopes := [scope for scope in SCOPES if scope in sys.argv]:
        year = tables(net, 105_120)
        for scope in scopes:
            with tempfile.TemporaryDirectory() as folder:
                elapsed = seconds(partial(schedule, net, scope, year, folder=folder), 1)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            print(
                f"A year of five-minute periods, scope {scope}: {elapsed:.0f} s, peak memory {peak:.2f} GB", flush=True
            )
