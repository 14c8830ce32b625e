"""Small nets, and ways to compare nets."""

import pickle
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_inertia as ppi
from pp_inertia.files.grids.source import empty_net

SWING = 50 * np.pi
"""MW·s in one unit of the paper's inertia."""

PAPER = ppi.PrimaryEffort(pi_tot=9, limit=0.29)

CONSTANT_POWER = (0, 0, 100)
constant_power = partial(ppi.GridCode, zip_percent=CONSTANT_POWER)
"""A grid code for comparisons with references whose loads hold their power."""

assumes = pytest.mark.filterwarnings("ignore::pp_inertia.InertiaWarning")
"""For tests on nets that have no dynamic data, or other things to note."""


def line(net, start, end, x_ohm=10.0):
    return pp.create_line_from_parameters(net, start, end, 1.0, 0.1, x_ohm, 0.0, 1.0)


def machine(net, bus, inertia_mws, p_mw=0.0, **data):
    data = {"sn_mva": 500.0, "damping_mw_per_hz": 100.0, "xds_pu": 0.3, **data}
    return pp.create_gen(net, bus, p_mw, inertia_mws=float(inertia_mws), **data)


def chain(buses, machines=None):
    """Buses 0, 1, … in a row at 110 kV, with a machine of the given MW·s at some."""
    return pickle.loads(_chain(buses, tuple((machines or {}).items())))


@cache
def _chain(buses, machines):
    net = empty_net()
    pp.create_buses(net, buses, 110.0)
    for bus in range(1, buses):
        line(net, bus - 1, bus)
    for bus, inertia in machines:
        machine(net, bus, inertia)
    return pickle.dumps(net)


def meshed(seed, buses=8, offers=9, owners=4):
    """A ring with chords, four machines, a wind farm, a load, and offers at any bus."""
    rng, net = np.random.default_rng(seed), chain(buses)
    net.line["x_ohm_per_km"] = rng.uniform(3, 30, len(net.line))
    for start, end in [(0, buses - 1), (1, buses - 3), (2, buses - 2)]:
        line(net, start, end, rng.uniform(3, 30))
    for bus in rng.choice(buses, 4, replace=False):
        machine(net, bus, rng.uniform(800, 3000), rng.uniform(60, 160), xds_pu=rng.uniform(0.2, 0.4))
    pp.create_sgen(net, rng.integers(buses), 90.0, type="wind")
    pp.create_load(net, rng.integers(buses), net.gen["p_mw"].sum() + 90.0)
    names = [f"owner {number}" for number in rng.integers(0, owners, offers)]
    bids = rng.uniform(500, 2000, offers), rng.choice([1.0, 2.0, 3.5, rng.uniform(1, 5)], offers)
    slope = rng.choice([0.0, 1e-3], offers)
    ppi.create_offers(net, rng.integers(0, buses, offers), *bids, owner=names, price_slope_per_mws2=slope)
    return net


def tables(net, *, results=True):
    """A deep copy of a net's tables."""
    return {
        name: frame.copy(deep=True)
        for name, frame in net.items()
        if isinstance(frame, pd.DataFrame) and (results or "inertia" not in name or not name.startswith("res_"))
    }


def assert_same_tables(first, second):
    assert first.keys() == second.keys()
    for name, frame in first.items():
        other = second[name]
        if not (frame.index.identical(other.index) and frame.columns.identical(other.columns) and frame.equals(other)):
            pd.testing.assert_frame_equal(frame, other, check_exact=True, obj=name)  # It is slow, but says where.


def market_row(net):
    return net.res_inertia_summary.loc["market"]


CASES = Path(__file__).parent / "cases"
RING = Path(__file__).parents[1] / "grids" / "ring"


@cache
def _ring():
    return pickle.dumps(ppi.load_grid(RING.with_suffix(".raw"), dyr=RING.with_suffix(".dyr")))


def ring():
    """Five machines with governors and exciters."""
    return pickle.loads(_ring())


MACHINE = {"sn_mva": 500, "h_s": 5.0, "droop_percent": 5.0, "xds_pu": 0.3, "xss_pu": 0.3}


def radial(km=50, **machine):
    """Two machines of 500 MVA, and 600 MW of load between them, on lossless lines at 380 kV."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 380)
    for start in (0, 1):
        pp.create_line_from_parameters(net, start, start + 1, km, 0, 0.25, 0, 3)
    for bus in (0, 2):
        pp.create_gen(net, bus, 300, slack=bus == 0, **MACHINE | machine)
    pp.create_load(net, 1, 600)
    return net


def behind_reactances(net):
    """The voltage and the reactance, in pu on 1 MVA, from which the load is fed at the first instant."""
    pp.runpp(net, numba=False)
    source = 1 + 0.3j * (net.res_gen.p_mw[0] - 1j * net.res_gen.q_mvar[0]) / 500
    return abs(source), (0.3 / 500 + net.line.length_km[0] * 0.25 / 380**2) / 2
