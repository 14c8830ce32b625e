"""Builds the bundled grids and their offer sheets: python grids/build.py [FOLDER].

Run it with the oldest supported pandapower, since an older pandapower refuses the files of a newer one.
"""

import cmath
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

THREE_REGION_KV = 230.0
THREE_REGION_MVA = 100.0
THREE_REGION_HZ = 50.0
MACHINE_MVA = 900.0
"""The rating of each of its machines, and of their transformers."""


def three_region() -> Any:
    """The paper's grid.

    Inertia and damping are those published with "Optimal placement of virtual inertia in power grids" (Poolla,
    Bolognani and Dörfler, 2017). The branches extend Kundur's example 12.6 to three regions.
    """
    net = pp.create_empty_network(
        name="three_region", f_hz=THREE_REGION_HZ, sn_mva=THREE_REGION_MVA, add_stdtypes=False
    )
    _add_regional_buses(net)
    _add_kundur_branches(net)
    _add_paper_units(net)
    _add_paper_offers(net)
    return net


def _add_regional_buses(net: Any) -> None:
    """Four buses in each region, drawn alike and turned about the centre."""
    positions = (3.4 + 0j, 2.3 + 0.9j, 2.3 + 0j, 1.2 + 0j)
    for region, degrees in enumerate((150, 30, 270)):
        rotation = cmath.rect(1.0, math.radians(degrees))
        for offset, position in enumerate(positions, start=1):
            bus = len(positions) * region + offset
            point = position * rotation
            geodata = (round(point.real, 3), round(point.imag, 3))
            pp.create_bus(net, THREE_REGION_KV, f"Bus {bus}", bus, geodata, zone=f"region {region + 1}")


def _add_kundur_branches(net: Any) -> None:
    kv = THREE_REGION_KV
    for first in (1, 5, 9):
        _add_kundur_line(net, first, first + 2, 25, transformer_pu=0.15 * THREE_REGION_MVA / MACHINE_MVA)
        pp.create_transformer_from_parameters(
            net, first + 2, first + 1, MACHINE_MVA, kv, kv, vkr_percent=0.0, vk_percent=15.0, pfe_kw=0.0, i0_percent=0.0
        )
        _add_kundur_line(net, first + 2, first + 3, 10)
    for start, end in ((4, 8), (4, 12), (8, 12)):
        _add_kundur_line(net, start, end, 110)


def _add_kundur_line(net: Any, start: int, end: int, km: float, transformer_pu: float = 0.0) -> None:
    """`transformer_pu` is the reactance of a transformer in series, which is lumped into the line."""
    base_ohm = THREE_REGION_KV**2 / THREE_REGION_MVA
    pp.create_line_from_parameters(
        net,
        start,
        end,
        length_km=km,
        r_ohm_per_km=1e-4 * base_ohm,
        x_ohm_per_km=(1e-3 + transformer_pu / km) * base_ohm,
        c_nf_per_km=1.75e-3 / base_ohm / (2 * math.pi * THREE_REGION_HZ) * 1e9,
        max_i_ka=4.0,
        name=f"{start}-{end}",
    )


def _add_paper_units(net: Any) -> None:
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
        pp.create_gen(net, bus, mw, voltage, sn_mva=MACHINE_MVA, name=f"G{bus}", slack=bus == 1, **data)
    for bus, (mw, mvar, mws, damping) in loads.items():
        pp.create_load(
            net, bus, mw, mvar, name=f"L{bus}", inertia_mws=float(mws), damping_mw_per_hz=2 * math.pi * damping
        )


def _add_paper_offers(net: Any) -> None:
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


def windy_case39() -> Any:
    """pandapower's case39, numbered from 1 as in the literature.

    The wind farms, all dynamic data and the offers are illustrative: they describe no real plant and no real price.
    """
    net = pandapower.networks.case39()
    net.name = "windy_case39 (illustrative data)"
    pp.toolbox.reindex_buses(net, {bus: bus + 1 for bus in net.bus.index})
    net.bus["name"] = [f"Bus {bus}" for bus in net.bus.index]
    net.bus["geo"] = [json.dumps(json.loads(geo)) for geo in net.bus["geo"]]
    net.poly_cost = net.poly_cost.iloc[:0]
    _replace_with_wind(net, buses=[33, 34, 36, 37])
    _add_machine_data(net)
    _add_batteries(net)
    for converters in (net.sgen, net.storage):  # Without their support, the largest trips collapse the voltage.
        converters["voltage_droop_percent"] = 4.0
    return net


def _replace_with_wind(net: Any, buses: list[int]) -> None:
    for gen in net.gen.index[net.gen["bus"].isin(buses)]:
        bus = int(net.gen.at[gen, "bus"])
        mw = float(net.gen.at[gen, "p_mw"])
        pp.create_sgen(net, bus, mw, q_mvar=0.2 * mw, sn_mva=round(mw / 0.8, -1), name=f"Wind {bus}", type="wind")
        net.gen = net.gen.drop(gen)


def _add_machine_data(net: Any) -> None:
    for table in (net.gen, net.ext_grid):
        table["name"] = [f"G{bus}" for bus in table["bus"]]
        table["sn_mva"] = (table["max_p_mw"] / 0.85).round(-1)
        table["h_s"] = 4.5
        table["droop_percent"] = 5.0
        table["xds_pu"] = 0.3


def _add_batteries(net: Any) -> None:
    # bus, owner, MW·s of the first step, its price; a second step costs half as much again
    batteries = [
        (3, "Alder", 2500, 1.1), (4, "Birch", 3000, 0.9), (7, "Cedar", 2000, 1.3), (8, "Alder", 3500, 1.0),
        (15, "Elm", 2500, 0.8), (16, "Birch", 3000, 1.2), (18, "Fir", 1500, 0.7), (20, "Cedar", 3500, 1.0),
        (21, "Fir", 2000, 1.4), (23, "Hazel", 2500, 1.1), (24, "Elm", 2000, 1.6), (25, "Hazel", 2500, 0.9),
        (26, "Alder", 2000, 1.5), (28, "Larch", 3000, 1.2), (29, "Elm", 3000, 1.3), (39, "Larch", 3000, 1.7),
    ]  # fmt: skip
    for bus, owner, mws, price in batteries:
        pp.create_storage(
            net, bus, p_mw=0.0, max_e_mwh=mws / 20, sn_mva=mws / 10, name=f"Battery {bus}", type="battery"
        )
        names = [f"illustrative {bus}{step}" for step in "ab"]
        ppi.create_offers(net, [bus, bus], mws, [price, round(1.5 * price, 2)], owner=owner, name=names)


def windy_day(net: Any) -> dict[str, pd.DataFrame]:
    """An invented day in which wind rises in the night and at noon, and two machines make way for it."""
    hours = pd.date_range("2030-03-14", periods=24, freq="h", name="time")
    wind = pd.Series([0.62 + 0.36 * math.cos(2 * math.pi * (hour - 2) / 11) for hour in range(24)], hours)
    demand = pd.Series([0.80 - 0.13 * math.cos(2 * math.pi * (hour - 3) / 24) for hour in range(24)], hours)
    max_mw = pd.concat([net.gen, net.ext_grid]).set_index("name")["max_p_mw"]
    wind_mw = pd.DataFrame({farm.name: wind * farm.sn_mva for farm in net.sgen.itertuples()})
    residual_mw = demand * net.load["p_mw"].sum() - wind_mw.sum(axis=1)
    running = pd.DataFrame(1, hours, max_mw.index.tolist())
    running["G35"] = (residual_mw > 2300).astype(int)
    running["G32"] = (residual_mw > 2900).astype(int)
    capacity_mw = running * max_mw
    loading = residual_mw / capacity_mw.sum(axis=1)
    output = capacity_mw.mul(loading, axis=0).join(wind_mw)
    return {"commitment": running, "dispatch": output.round(1)}


def ring_bids() -> dict[str, pd.DataFrame]:
    """A bid book for ring.raw, as an operator might receive it."""
    inertia = [
        ("condenser 13", "Alder", 13, "Synchronous condenser", 1500, 0, 1500, 840_000),
        ("condenser 15", "Birch", 15, "Synchronous condenser", 2000, 0, 2000, 1_200_000),
        ("battery 12", "Cedar", 12, "BESS", 3000, 520, None, None),
        ("battery 14", "Elm", 14, "BESS", 3000, 590, None, None),
        ("battery 11", "Alder", 11, "BESS", 4000, 680, None, None),
    ]
    response = [
        ("reserve 12", "Cedar", 12, 120, 9000, 0.2, 0.7, 49.8),
        ("reserve 14", "Elm", 14, 120, 10_500, 0.2, 0.7, 49.8),
        ("reserve 15", "Birch", 15, 120, 8500, 0.3, 1.0, 49.7),
    ]
    curtailment = [("less at 2", "Fir", "unit 1 at 2", 200, 25), ("less at 3", "Hazel", "unit 1 at 3", 100, 30)]
    commitment = [("start 4", "Oak", "unit 1 at 4", 40, 900), ("start 5", "Rowan", "unit A at 5", 0, 700)]
    first, of_unit = ["Offer name", "Bidder", "Bus"], ["Offer name", "Bidder", "Unit"]
    of_inertia = ["Technology", "Inertia (MWs)", "Price per MWs", "Minimum (MWs)", "Fixed price"]
    of_response = ["Response (MW)", "Price per MW", "Delay (s)", "Ramp (s)", "Trigger (Hz)"]
    return {
        "Inertia": pd.DataFrame(inertia, columns=first + of_inertia),
        "Response": pd.DataFrame(response, columns=first + of_response),
        "Curtailment": pd.DataFrame(curtailment, columns=[*of_unit, "Capacity (MW)", "Price per MWh"]),
        "Commitment": pd.DataFrame(commitment, columns=[*of_unit, "Output (MW)", "Price per hour"]),
    }


def ring_dispatch() -> pd.DataFrame:
    """A day in steps of two hours. Units and loads follow one curve, and the slack takes the balance."""
    times = pd.date_range("2030-03-14", periods=12, freq="2h", name="time")
    level = pd.Series([0.62, 0.58, 0.6, 0.72, 0.86, 0.9, 0.88, 0.85, 0.9, 1.0, 0.9, 0.74], times)
    units = {"unit 1 at 2": 380, "unit 1 at 3": 260, "unit 1 at 4": 140, "unit A at 5": 70}
    loads = {"load 12 1": 380, "load 13 1": 420, "load 15 1": 260, "load 21 1": 150}
    return pd.DataFrame({name: (mw * level).round(1) for name, mw in (units | loads).items()})


def main(folder: Path) -> None:
    nets = {"three_region": three_region(), "windy_case39": windy_case39()}
    for name, net in nets.items():
        pp.toolbox.clear_result_tables(net)
        ppi.save_grid(net, folder / f"{name}.json")
        offers = net.inertia_offer[["name", "owner", "bus", "capacity_mws", "price_per_mws"]]
        offers.to_csv(folder / f"{name}_offers.csv", index=False, lineterminator="\n")
    for name, table in windy_day(nets["windy_case39"]).items():
        table.to_csv(folder / f"windy_case39_{name}.csv", lineterminator="\n", date_format="%Y-%m-%d %H:%M")
    ppi.save_tables(ring_bids(), folder / "ring_bids.xlsx")
    ring_dispatch().to_csv(folder / "ring_dispatch.csv", lineterminator="\n", date_format="%Y-%m-%d %H:%M")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
