"""Tenders under a grid code: `windy [HOURS]`, or `rts FOLDER [Z I P]` with RTS-GMLC.

`--all` verifies every hour.
"""

import copy
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pp_inertia as ppi
from pp_inertia.examples import GRIDS
from pp_inertia.files.sheets.sheet import Reading
from pp_inertia.periods.inputs import read_inputs
from pp_inertia.periods.read import read_operating_points
from pp_inertia.results.record import Terms

LOOPED = 40
"""The hours that are verified one by one, unless all are."""


def windy(hours: str = "8760") -> tuple[Any, ppi.GridCode, dict[str, Any]]:
    """The bundled day over and over. Each day has its own wind and load, and each value its own noise."""
    random = np.random.default_rng(0)
    times = pd.date_range("2030-01-01", periods=int(hours), freq="h")
    day = {kind: pd.read_csv(GRIDS / f"windy_case39_{kind}.csv", index_col=0) for kind in ("commitment", "dispatch")}
    in_service, p_mw = (table.iloc[times.hour].set_axis(times) for table in day.values())
    wind = p_mw.columns.str.startswith("Wind")
    by_day = random.uniform([0.5, 0.8], 1.0, (366, 2))[times.dayofyear - 1]
    p_mw *= np.where(wind, by_day[:, :1], by_day[:, 1:]) * random.uniform(0.96, 1.0, p_mw.shape)
    return (
        ppi.windy_case39(dynamic=True),
        ppi.GridCode(1.0, 59.2, zip_percent=(0, 0, 100)),
        {"in_service": in_service, "p_mw": p_mw},
    )


def rts(folder: str, *zip_percent: str) -> tuple[Any, ppi.GridCode, dict[str, Any]]:
    """20 offers of inertia and 10 of response, from 10 owners."""
    random = np.random.default_rng(0)
    net = ppi.load_grid(Path(folder, "grid.json"), f_hz=60)
    ppi.load_units(net, Path(folder, "gen.csv"))
    buses = random.choice(net.bus.index, 30, replace=False)
    owners = [f"owner {number % 10}" for number in range(30)]
    ppi.create_offers(net, buses[:20], 3000, random.uniform(1, 2, 20), owner=owners[:20])
    for bus, owner in zip(buses[20:], owners[20:], strict=True):
        ppi.create_response_offer(net, bus, 100, random.uniform(10, 20), 0.3, 1.0, owner)
    tables = {"in_service": Path(folder, "commitment.csv"), "p_mw": Path(folder, "generation.csv")}
    return net, ppi.GridCode(1.0, 59.3, zip_percent=list(map(float, zip_percent)) or None), tables


def memory_gb() -> float:
    return sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) / 2**20


def measure(net: Any, code: ppi.GridCode, tables: dict[str, Any], *, every_hour: bool) -> None:
    start = time.perf_counter()
    tender = ppi.run_tender(net, code, **tables, shortfall_price_per_mws=100)
    seconds = time.perf_counter() - start
    print(tender, tender.drivers, f"{seconds:.0f} s, {memory_gb():.2f} GB with the workers", sep="\n", flush=True)

    contracted = copy.deepcopy(net)
    tender.add_to(contracted)
    inputs = read_inputs(contracted, tables, Reading(None, None, None), None, None, None)
    points: Any = read_operating_points(contracted, Terms.of(code), inputs)
    periods = tender.periods
    hours = np.arange(len(periods)) if every_hour else np.random.default_rng(1).permutation(len(periods))[:LOOPED]
    spent = 0.0
    used = []
    for hour in hours.tolist():
        operated = points.net_in(inputs.row(hour))
        start = time.perf_counter()
        try:
            used.append(1 - ppi.verify(operated, code).limits["room"].min())
        except ppi.InputError:  # The hour has no power flow.
            used.append(np.inf)
        spent += time.perf_counter() - start
    reported = 1 - periods["room"].to_numpy()[hours]
    passed = reported <= 1
    found = np.array(used)[passed]
    looped = spent / len(hours) * len(periods)
    print(f"verify takes {spent / len(hours):.2f} s an hour, so a loop takes {looped / seconds:.1f} times as long.")
    missed = hours[passed][~(found <= 1)].tolist()
    print(f"Of {len(hours)} hours, the tender passes {passed.sum()}. verify fails {missed or 'none'} of those,")
    print(f"and finds at most {found.max():.6f} of a limit and {(found / reported[passed]).max():.4f} of the tender's.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    name, *arguments = (each for each in sys.argv[1:] if not each.startswith("--"))
    cases: dict[str, Any] = {"windy": windy, "rts": rts}
    measure(*cases[name](*arguments), every_hour="--all" in sys.argv)
