"""Builds the bundled grids and their offer sheets: python grids/build.py [FOLDER].

Run it with the oldest supported pandapower, since an older pandapower refuses the files of a newer one.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks
import pandas as pd

import pp_inertia as ppi

SWING_UNIT_MWS = 50 * math.pi
"""One unit of the paper's inertia m, at 50 Hz."""


def three_region() -> Any:
    """Inertia and damping are those published with "Optimal placement of virtual inertia in power grids" (Poolla,
    Bolognani and Dörfler, 2017). The branches extend Kundur's example 12.6 to three regions."""
    net = pp.create_empty_network(name="three_region", f_hz=50.0, sn_mva=100.0, add_stdtypes=False)
    kv, ohm = 230.0, 230.0**2 / 100
    for region, angle in enumerate((150, 30, 270)):
        outward = complex(math.cos(math.radians(angle)), math.sin(math.radians(angle)))
        for offset, place in enumerate((3.4 + 0j, 2.3 + 0.9j, 2.3 + 0j, 1.2 + 0j), start=1):
            bus, at = 4 * region + offset, place * outward
            pp.create_bus(
                net, kv, f"Bus {bus}", bus, (round(at.real, 3), round(at.imag, 3)), zone=f"region {region + 1}"
            )

    def line(start: int, end: int, km: float, transformer_pu: float = 0.0) -> None:
        reactance = (1e-3 + transformer_pu / km) * ohm
        nanofarad = 1.75e-3 / ohm / (2 * math.pi * 50) * 1e9
        pp.create_line_from_parameters(net, start, end, km, 1e-4 * ohm, reactance, nanofarad, 4.0, f"{start}-{end}")

    for first in (1, 5, 9):
        line(first, first + 2, 25, transformer_pu=0.15 * 100 / 900)
        pp.create_transformer_from_parameters(net, first + 2, first + 1, 900, kv, kv, 0.0, 15.0, 0.0, 0.0)
        line(first + 2, first + 3, 10)
    for start, end in ((4, 8), (4, 12), (8, 12)):
        line(start, end, 110)

    # bus: MW, voltage in pu or Mvar, inertia in MW·s, damping in swing units
    machines = {
        1: (611.51, 1.03, 5850, 1.9465),
        2: (1050, 1.01, 1950, 3.3423),
        5: (719, 1.03, 5557.5, 2.2886),
        6: (350, 1.01, 5557.5, 1.1141),
        9: (700, 1.03, 5850, 2.2282),
        10: (700, 1.01, 5850, 2.2282),
    }
    loads = {
        3: (400, 0, 0, 0),
        4: (567, -100, 1134, 2.7072),
        7: (490, 0, 0, 0),
        8: (1000, -250, 2000, 4.7746),
        12: (1570, 0, 3140, 7.4962),
    }
    for bus, (mw, voltage, mws, damping) in machines.items():
        data = {"inertia_mws": float(mws), "damping_mw_per_hz": 2 * math.pi * damping, "xds_pu": 0.3}
        pp.create_gen(net, bus, mw, voltage, sn_mva=900.0, name=f"G{bus}", slack=bus == 1, **data)
    for bus, (mw, mvar, mws, damping) in loads.items():
        pp.create_load(
            net, bus, mw, mvar, name=f"L{bus}", inertia_mws=float(mws), damping_mw_per_hz=2 * math.pi * damping
        )

    # Section V-B of the market paper, in its swing units: capacity and price
    offers = {
        2: [(20, 1), (40, 5), (60, 1)],
        4: [(20, 5), (40, 5), (20, 1), (40, 5), (20, 10), (40, 5), (20, 5)],
        8: [(20, 5), (40, 5), (60, 10)],
        12: [(20, 1), (40, 5)],
    }
    for bus, bids in offers.items():
        for letter, (capacity, price) in zip("abcdefg", bids, strict=False):
            name = f"{bus}{letter}"
            ppi.create_offer(net, bus, capacity * SWING_UNIT_MWS, price / SWING_UNIT_MWS, owner=name, name=name)
    return net


def windy_case39() -> Any:
    """pandapower's case39, numbered from 1 as in the literature. The wind farms, all dynamic data and the offers
    are illustrative: they describe no real plant and no real price."""
    net = pandapower.networks.case39()
    net.name = "windy_case39 (illustrative data)"
    pp.toolbox.reindex_buses(net, {bus: bus + 1 for bus in net.bus.index})
    net.bus["name"] = [f"Bus {bus}" for bus in net.bus.index]
    net.bus["geo"] = [json.dumps(json.loads(geo)) for geo in net.bus["geo"]]
    net.poly_cost = net.poly_cost.iloc[:0]
    for gen in net.gen.index[net.gen["bus"].isin([33, 34, 36, 37])]:
        bus, mw = int(net.gen.at[gen, "bus"]), float(net.gen.at[gen, "p_mw"])
        pp.create_sgen(net, bus, mw, 0.2 * mw, sn_mva=round(mw / 0.8, -1), name=f"Wind {bus}", type="wind")
        net.gen = net.gen.drop(gen)
    for table in (net.gen, net.ext_grid):
        table["name"] = [f"G{bus}" for bus in table["bus"]]
        table["sn_mva"] = (table["max_p_mw"] / 0.85).round(-1)
        table[["h_s", "droop_percent", "xds_pu"]] = 4.5, 5.0, 0.3

    # bus, owner, MW·s of the first step, its price; a second step costs half as much again
    batteries = [
        (3, "Alder", 2500, 1.1), (4, "Birch", 3000, 0.9), (7, "Cedar", 2000, 1.3), (8, "Alder", 3500, 1.0),
        (15, "Elm", 2500, 0.8), (16, "Birch", 3000, 1.2), (18, "Fir", 1500, 0.7), (20, "Cedar", 3500, 1.0),
        (21, "Fir", 2000, 1.4), (23, "Hazel", 2500, 1.1), (24, "Elm", 2000, 1.6), (25, "Hazel", 2500, 0.9),
        (26, "Alder", 2000, 1.5), (28, "Larch", 3000, 1.2), (29, "Elm", 3000, 1.3), (39, "Larch", 3000, 1.7),
    ]  # fmt: skip
    for bus, owner, mws, price in batteries:
        pp.create_storage(net, bus, 0.0, mws / 20, sn_mva=mws / 10, name=f"Battery {bus}", type="battery")
        names = [f"illustrative {bus}{step}" for step in "ab"]
        ppi.create_offers(net, [bus, bus], mws, [price, round(1.5 * price, 2)], owner=owner, name=names)
    return net


def windy_day(net: Any) -> dict[str, pd.DataFrame]:
    """An invented day in which wind rises in the night and at noon, and two machines make way for it."""
    hours = pd.date_range("2030-03-14", periods=24, freq="h", name="time")
    wind = pd.Series([0.62 + 0.36 * math.cos(2 * math.pi * (hour - 2) / 11) for hour in range(24)], hours)
    demand = pd.Series([0.80 - 0.13 * math.cos(2 * math.pi * (hour - 3) / 24) for hour in range(24)], hours)
    machines = pd.concat([net.gen, net.ext_grid]).set_index("name")["max_p_mw"]
    farms = pd.DataFrame({farm.name: wind * farm.sn_mva for farm in net.sgen.itertuples()})
    rest = demand * net.load["p_mw"].sum() - farms.sum(axis=1)
    running = pd.DataFrame(1, hours, machines.index.tolist())
    running["G35"], running["G32"] = (rest > 2300).astype(int), (rest > 2900).astype(int)
    capacity = running * machines
    output = capacity.mul(rest / capacity.sum(axis=1), axis=0).join(farms)
    return {"commitment": running, "dispatch": output.round(1)}


def main(folder: Path) -> None:
    for name, net in {"three_region": three_region(), "windy_case39": windy_case39()}.items():
        pp.toolbox.clear_result_tables(net)
        ppi.save_grid(net, folder / f"{name}.json")
        offers = net.inertia_offer[["name", "owner", "bus", "capacity_mws", "price_per_mws"]]
        offers.to_csv(folder / f"{name}_offers.csv", index=False, lineterminator="\n")
    for name, table in windy_day(net).items():
        table.to_csv(folder / f"windy_case39_{name}.csv", lineterminator="\n", date_format="%Y-%m-%d %H:%M")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
