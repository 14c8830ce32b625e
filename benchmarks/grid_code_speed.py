"""A GridCode market with all payments, beside another checkout: `OTHER windy_case39 | case2869pegase | RAW DYR`.

OTHER is a folder with the package to compare with, as from `git worktree add`. Each side runs in its own process, on
the same file, and clears twice with other prices.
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


def market(grid: str, dyr: str | None = None) -> tuple[Any, list[float]]:
    """The net and the limits. Unless it has offers, they are at the buses with the worst RoCoF under N-1."""
    if grid == "windy_case39":
        return ppi.windy_case39(dynamic=True), [1.0, 59.2]
    net, limit = (ppi.load_grid(grid, dyr=dyr), 1.0) if dyr else (getattr(pandapower.networks, grid)(), 0.45)
    unaided = ppi.verify(net, ppi.GridCode(limit)).buses["rocof_hz_per_s"]
    ppi.create_offers(net, unaided.nlargest(OFFERS).index, CAPACITY_MWS, 1.0)
    return net, [limit]


def clear_twice(path: str, limits: str) -> None:
    net, random = ppi.load_grid(path), np.random.default_rng(1)
    prices = {name: net[name][column].copy() for name, column in PRICES.items() if name in net}
    run_market, code = ppi.run_market, ppi.GridCode(*json.loads(limits))
    for which in ("first", "second"):
        for name, price in prices.items():
            net[name][PRICES[name]] = price * 2 ** random.uniform(-1, 1, len(price))
        start = time.perf_counter()
        run_market(net, code, shortfall_price_per_mws=SHORTFALL_PRICE)
        seconds, row = time.perf_counter() - start, net.res_inertia_summary.loc["market"]
        print(
            f"  {which}: {seconds:.2f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB; cost "
            f"{row['cost']:,.0f}, payment {row['payment']:,.0f}, shortfall {row['shortfall_mws']:,.0f} MW·s, "
            f"proven {net.res_inertia_run['proven'][0]}",
            flush=True,
        )


def compare(other: str, *grid: str) -> None:
    if not (Path(other) / "pp_inertia").is_dir():
        sys.exit(f"{other} has no folder pp_inertia, so this checkout would be compared with itself.")
    net, limits = market(*grid)
    with tempfile.TemporaryDirectory() as folder:
        ppi.save_grid(net, path := Path(folder) / "net.json")
        for checkout in (Path(__file__).parents[1], Path(other)):
            print(checkout, flush=True)
            command = [sys.executable, __file__, "--clear", str(path), json.dumps(limits)]
            subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout.resolve())}, check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    if sys.argv[1] == "--clear":
        clear_twice(*sys.argv[2:])
    else:
        compare(*sys.argv[1:])
