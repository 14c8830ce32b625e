"""A tender on RTS-GMLC with 30 offers of inertia, 5 of curtailment and 5 of commitment, and all payments."""

import time
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import pp_inertia as ppi
from benchmarks.year import memory_gb

CURTAILED = ("317_WIND_1", "122_WIND_1", "303_WIND_1", "309_WIND_1", "107_CC_1")
STARTED = ("218_CC_1", "318_CC_1", "213_CC_3", "323_CC_1", "321_CC_1")
SLACK_MW = 400.0
"""The published slack is a turbine of 55 MW, which could make up little. Here it is larger, and always runs."""


def case(folder: Path, hours: slice) -> tuple[Any, dict[str, Any]]:
    random = np.random.default_rng(0)
    net = ppi.load_grid(folder / "grid.json", f_hz=60)
    ppi.load_units(net, folder / "gen.csv")
    net.ext_grid[["max_p_mw", "sn_mva"]] = SLACK_MW
    in_service, p_mw = (pd.read_csv(folder / name, index_col=0)[hours] for name in ("commitment.csv", "generation.csv"))
    in_service[net.ext_grid["name"].item()] = 1

    price = random.uniform(0.05, 0.1, 30) * len(p_mw)
    owners = [f"owner {number % 10}" for number in range(30)]
    ppi.create_offers(net, random.choice(net.bus.index, 30, replace=False), 2000, price, owner=owners)
    units = {name: (et, index) for et in ("gen", "sgen") for index, name in net[et]["name"].items()}
    for name in CURTAILED:
        ppi.create_curtailment_offer(net, *units[name], 100, random.uniform(30, 50), name=name)
    for name in STARTED:
        ppi.create_commitment_offer(net, *units[name], random.uniform(1500, 2500), name=name)
    return net, {"in_service": in_service, "p_mw": p_mw}


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.option("--first", default=0, help="The first hour.")
@click.option("--hours", default=336, help="The number of hours.")
def main(folder: Path, first: int, hours: int) -> None:
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    net, tables = case(folder, slice(first, first + hours))
    start = time.perf_counter()
    tender = ppi.run_tender(net, ppi.GridCode(1.0, buy_stability=False), **tables)
    print(tender, f"{time.perf_counter() - start:.0f} s, {memory_gb():.2f} GB with the workers", sep="\n")


if __name__ == "__main__":
    main()
