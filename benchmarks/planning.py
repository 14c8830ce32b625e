"""A planner's questions on real grids, with default loads and under N-1."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

import pp_inertia as ppi
from benchmarks.grid_code_speed import SHORTFALL_PRICE, add_offers, read

T = TypeVar("T")


def timed(job: str, work: Callable[[], T]) -> T:
    start = time.perf_counter()
    result = work()
    print(result or "", f"{job}: {time.perf_counter() - start:.0f} s", sep="\n", flush=True)
    return result


@click.group(help=__doc__)
def main() -> None:
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    ppi.verify(ppi.windy_case39(), ppi.GridCode(1))  # Loads the compiled kernels.


@main.command()
@click.argument("grid")
@click.argument("rocof", type=float)
def need(grid: str, rocof: float) -> None:
    """The need of GRID, as in case.raw+case.dyr, beside its market with 50 offers at 500 kV."""
    net, code = read(grid), ppi.GridCode(rocof)
    timed("need", lambda: ppi.assess_need(net, code))
    add_offers(net, code, capacity_mws=8000, least_kv=500)
    timed("market", lambda: ppi.run_market(net, code, shortfall_price_per_mws=SHORTFALL_PRICE))


@main.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
def snapshots(folder: Path) -> None:
    """A tender with all payments on the files windy_*.raw in FOLDER, beside Nordic 44 and its sheets of bids."""
    net = ppi.load_grid(folder / "n44.raw", dyr=folder / "n44.dyr")
    ppi.load_offers(net, folder / "offers.csv")
    ppi.load_response_offers(net, folder / "response.csv")
    files = {path.stem: path for path in sorted(folder.glob("windy_*.raw"))}
    timed("tender", lambda: ppi.run_tender(net, ppi.GridCode(0.25, 49.2), snapshots=files))


if __name__ == "__main__":
    main()
