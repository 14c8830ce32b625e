"""A GridCode market with all payments, beside another checkout: `OTHER windy_case39 | case2869pegase | RAW DYR`.

OTHER is a folder with the package to compare with, as from `git worktree add`. Each side runs in its own process, on
the same file, with constant-power loads.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower.networks

import pp_inertia as ppi

PRICES = {"inertia_offer": "price_per_mws", "response_offer": "price_per_mw"}
OFFERS, CAPACITY_MWS, SHORTFALL_PRICE = 50, 50_000, 1000
CONSTANT_POWER = (0, 0, 100)


def market(grid: str, dyr: str | None = None) -> tuple[Any, list[float]]:
    """The net and the limits. Unless it has offers, they are at the buses with the worst RoCoF under N-1."""
    if grid == "windy_case39":
        return ppi.windy_case39(dynamic=True), [1.0, 59.2]
    net, limit = (ppi.load_grid(grid, dyr=dyr), 1.0) if dyr else (getattr(pandapower.networks, grid)(), 0.45)
    unaided = ppi.verify(net, ppi.GridCode(limit, zip_percent=CONSTANT_POWER)).buses["rocof_hz_per_s"]
    ppi.create_offers(net, unaided.nlargest(OFFERS).index, CAPACITY_MWS, 1.0)
    return net, [limit]


def clear(path: str, limits: str) -> None:
    """Print the figures of one clearing as JSON."""
    net = ppi.load_grid(path)
    run_market = ppi.run_market
    code = ppi.GridCode(*json.loads(limits), zip_percent=CONSTANT_POWER)
    start = time.perf_counter()
    run_market(net, code, shortfall_price_per_mws=SHORTFALL_PRICE)
    figures = {
        "seconds": time.perf_counter() - start,
        "gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "proven": bool(net.res_inertia_run["proven"][0]),
        **net.res_inertia_summary.loc["market", ["cost", "payment", "shortfall_mws"]],
        "awards": net.res_inertia_offer["inertia_mws"].tolist(),
    }
    print(json.dumps(figures))


def compare(other: str, *grid: str) -> None:
    if not (Path(other) / "pp_inertia").is_dir():
        sys.exit(f"{other} has no folder pp_inertia, so this checkout would be compared with itself.")
    net, limits = market(*grid)
    random = np.random.default_rng(1)
    for name in filter(net.__contains__, PRICES):
        net[name][PRICES[name]] *= 2 ** random.uniform(-1, 1, len(net[name]))
    sides = []
    with tempfile.TemporaryDirectory() as folder:
        ppi.save_grid(net, path := Path(folder) / "net.json")
        for checkout in (Path(__file__).parents[1], Path(other)):
            command = [sys.executable, __file__, "--clear", str(path), json.dumps(limits)]
            environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
            sides.append(json.loads(subprocess.check_output(command, env=environment)))
            print(checkout, {name: figure for name, figure in sides[-1].items() if name != "awards"}, flush=True)
    ours, theirs = sides
    moved = np.abs(np.subtract(ours["awards"], theirs["awards"])).max() / sum(theirs["awards"])
    print(f"{theirs['seconds'] / ours['seconds']:.2f} times as fast. An award differs by {moved:.1e} of all at most.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    if sys.argv[1] == "--clear":
        clear(*sys.argv[2:])
    else:
        compare(*sys.argv[1:])
