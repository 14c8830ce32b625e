"""verify and the N-1 market with default settings on other people's grids, as the rows of a table.

Without arguments it runs ANDES's and pandapower's cases. Further grids are given as files, a raw file with its dyr
file as in case.raw+case.dyr. `--only NAME` picks the rows whose name contains NAME. Times are seconds of CPU.
"""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandapower.networks as pn

import pp_inertia as ppi
from benchmarks.full_model import KUNDUR, NPCC, WECC
from benchmarks.yardstick import case_files

STOCK = (
    *("case4gs", "case5", "case6ww", "case9", "case14", "case24_ieee_rts", "GBreducednetwork", "case30", "case_ieee30"),
    *("case39", "case57", "case89pegase", "case118", "case145", "iceland", "case_illinois200", "case300"),
)
WEAKEST_EVENTS = 12
"""Two rivals offer at the worst bus of each of so many events."""
TIGHTENED = 0.8
"""The limit is this part of the worst RoCoF among the events that the grid survives."""


def grids(files: tuple[str, ...]) -> Iterator[tuple[str, Callable[[], Any]]]:
    for name in STOCK:
        yield name, getattr(pn, name)
    for name, case in (("Kundur", KUNDUR), ("NPCC", NPCC), ("WECC 179", WECC)):
        raw, dyr = case_files(*case)
        yield name, partial(ppi.load_grid, raw, dyr=dyr)
    for each in files:
        path, _, dyr = each.partition("+")
        yield Path(path).stem, partial(ppi.load_grid, path, dyr=dyr or None)


def add_offers(net: Any, events: Any) -> None:
    """Each offer has twice the inertia that would hold the largest event to the limit on its own."""
    sound = events[events["failure"].isna()]
    limit = TIGHTENED * sound["rocof_hz_per_s"].max()
    capacity_mws = net.f_hz * sound["p_mw"].abs().max() / limit
    for rank, bus in enumerate(sound.nlargest(WEAKEST_EVENTS, "rocof_hz_per_s")["rocof_bus"].unique()):
        for owner, price in (("Ash", 1.0), ("Box", 1.25)):
            ppi.create_offer(net, int(bus), capacity_mws, price + 0.1 * rank, owner=f"{owner} {rank}")


def checked(net: Any) -> tuple[list[str], Any]:
    start = time.process_time()
    events = ppi.verify(net, ppi.GridCode(1.0)).events
    scopes = events["failure_scope"]
    failures = f"{scopes.notna().sum()}" + (f" ({local} local)" if (local := scopes.eq("local").sum()) else "")
    return [f"{len(events)}", failures, f"{time.process_time() - start:.1f}"], events


def cleared(net: Any, events: Any) -> list[str]:
    sound = events[events["failure"].isna()]
    limit = TIGHTENED * sound["rocof_hz_per_s"].max() if len(sound) else 1.0
    if len(sound):
        add_offers(net, events)
    start = time.process_time()
    ppi.run_market(net, ppi.GridCode(limit))
    seconds = time.process_time() - start
    result = ppi.read_result(net)
    set_aside = result.events["set_aside"].to_numpy()
    if not ppi.verify(net).events["met"][~set_aside].all():
        raise AssertionError("verify does not confirm the awards")
    market = result.summary.loc["market"]
    for_stability = result.run["stability_cost"] / market["cost"] if market["cost"] else 0.0
    bought = [f"{market['inertia_mws']:,.0f}", f"{100 * for_stability:.0f}"]
    return [f"{limit:.2f}", f"{set_aside.sum()}", *bought, f"{seconds:.1f}" + ("" if result.run["proven"] else " (*)")]


@click.command(help=__doc__)
@click.argument("files", nargs=-1)
@click.option("--only", multiple=True, metavar="NAME")
def main(files: tuple[str, ...], only: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    ppi.verify(ppi.windy_case39(), ppi.GridCode(1))  # Loads the compiled kernels.
    for name, read in grids(files):
        if only and not any(part in name for part in only):
            continue
        cells = [name]
        try:
            net = read()
            of_check, events = checked(net)
            cells += of_check
            cells += cleared(net, events)
        except ppi.InertiaError as error:
            cells.append(f"refused: {' '.join(str(error).split('Note:')[0].split())}")
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
