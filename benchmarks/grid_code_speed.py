"""`verify` or a GridCode market with all payments, beside another checkout.

OTHER is a folder with the package to compare with, as from `git worktree add`. GRID is windy_case39, one of
pandapower's cases, or a raw file with its dyr file as in case.raw+case.dyr. Each side runs in its own process, on the
same file, with constant-power loads.
"""

import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandapower.networks

import pp_inertia as ppi

PRICES = {"inertia_offer": "price_per_mws", "response_offer": "price_per_mw"}
OFFERS, SHORTFALL_PRICE = 50, 1000
CONSTANT_POWER = (0, 0, 100)


def read(grid: str) -> Any:
    if grid == "windy_case39":
        return ppi.windy_case39(dynamic=True)
    raw, _, dyr = grid.partition("+")
    return ppi.load_grid(raw, dyr=dyr) if dyr else getattr(pandapower.networks, grid)()


def add_offers(net: Any, code: ppi.GridCode, capacity_mws: float, least_kv: float) -> None:
    """A net without offers gets them at the buses with the worst RoCoF under N-1. All prices are then scattered."""
    if "inertia_offer" not in net:
        unaided = ppi.verify(net, code).buses["rocof_hz_per_s"]
        high_voltage = net.bus["vn_kv"][unaided.index] >= least_kv
        ppi.create_offers(net, unaided[high_voltage].nlargest(OFFERS).index, capacity_mws, 1.0)
    random = np.random.default_rng(1)
    for name in filter(net.__contains__, PRICES):
        net[name][PRICES[name]] *= 2 ** random.uniform(-1, 1, len(net[name]))


def run(job: str, folder: Path) -> None:
    """Do the job on the net in the folder, and leave its figures there."""
    net = ppi.load_grid(folder / "net.json")
    code = ppi.GridCode(*pickle.loads((folder / "limits").read_bytes()), zip_percent=CONSTANT_POWER)
    ppi.verify(ppi.windy_case39(), ppi.GridCode(1))  # Loads the compiled kernels.
    start = time.perf_counter()
    if job == "verify":
        table = ppi.verify(net, code).events.dropna(subset="met")
        figures: dict[str, float] = {"events": len(table)}
    else:
        ppi.run_market(net, code, shortfall_price_per_mws=SHORTFALL_PRICE)
        table = net.res_inertia_offer
        figures = net.res_inertia_summary.loc["market", ["cost", "payment", "shortfall_mws"]].to_dict()
        figures["proven"] = bool(net.res_inertia_run["proven"][0])
    figures["seconds"] = time.perf_counter() - start
    figures["gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    (folder / "figures").write_bytes(pickle.dumps((figures, table)))


def side(checkout: Path, job: str, folder: Path, timeout_s: float | None = None) -> tuple[float, Any]:
    """Return the seconds that a checkout takes, and its table of events or offers."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    subprocess.run([sys.executable, __file__, "--run", job, folder], env=environment, timeout=timeout_s, check=True)
    figures, table = pickle.loads((folder / "figures").read_bytes())
    print(checkout, figures, flush=True)
    return figures["seconds"], table


def differences(job: str, ours: Any, theirs: Any, rocof_limit: float) -> str:
    if job == "market":
        moved = (ours["inertia_mws"] - theirs["inertia_mws"]).abs().max() / theirs["inertia_mws"].sum()
        return f"An award differs by {moved:.1e} of all at most."
    both = ours.index.intersection(theirs.index)
    other_verdict = both[ours["met"][both] != theirs["met"][both]]
    moved = (ours["rocof_hz_per_s"] - theirs["rocof_hz_per_s"]).abs()[both] / rocof_limit
    return (
        f"The verdict differs for {theirs['name'][other_verdict].tolist()}. The RoCoF differs by {moved.median():.2%} "
        f"of its limit in the median, by over 1 % in {(moved > 0.01).sum()} events, and by {moved.max():.1%} at most."
    )


@click.command(help=__doc__)
@click.argument("job", type=click.Choice(["verify", "market"]))
@click.argument("other", type=click.Path(exists=True, path_type=Path))
@click.argument("grid")
@click.argument("limits", type=float, nargs=-1, required=True)
@click.option("--capacity-mws", default=50_000.0, help="The size of each offer.")
@click.option("--least-kv", default=0.0, help="Offers are at buses of this voltage or more.")
@click.option("--enough", default=10.0, help="Stop the other side once it has taken so many times as long.")
def main(
    job: str, other: Path, grid: str, limits: tuple[float, ...], capacity_mws: float, least_kv: float, enough: float
) -> None:
    if not (other / "pp_inertia").is_dir():
        raise click.UsageError(f"{other} has no folder pp_inertia, so this checkout would be compared with itself.")
    net = read(grid)
    if job == "market":
        add_offers(net, ppi.GridCode(limits[0], zip_percent=CONSTANT_POWER), capacity_mws, least_kv)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ppi.save_grid(net, folder / "net.json")
        (folder / "limits").write_bytes(pickle.dumps(limits))
        start = time.perf_counter()
        our_s, ours = side(Path(__file__).parents[1], job, folder)
        try:
            their_s, theirs = side(other, job, folder, enough * (time.perf_counter() - start))
        except subprocess.TimeoutExpired:
            print(f"More than {enough:g} times as fast.")
        else:
            print(f"{their_s / our_s:.2f} times as fast.", differences(job, ours, theirs, limits[0]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    if sys.argv[1:2] == ["--run"]:
        run(sys.argv[2], Path(sys.argv[3]))
    else:
        main()
