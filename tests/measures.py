"""The ring at night, with two machines off, and operating measures that are set by hand."""

import copy
from itertools import product

import numpy as np
from nets import ring
from scipy.interpolate import RectBivariateSpline

import pp_inertia as ppi

CODE = ppi.GridCode(1.0)
CURTAILABLE_MW, PER_MWH = 200.0, 20.0
MACHINES = {2: (600.0, 40.0), 3: (900.0, 0.0)}
"""By gen, the price per hour and the output."""
BUS, MOST_MWS = 12, 12_000.0


def night(machines=(2, 3), per_mws=1.0, rival=True):
    net = ring()
    net.gen.loc[[0, 1], "p_mw"] = 580.0, 380.0
    net.gen.loc[[2, 3], "in_service"] = False
    ppi.create_offer(net, BUS, MOST_MWS, per_mws, owner="Alder")
    if rival:
        ppi.create_offer(net, BUS, MOST_MWS, 1.3 * per_mws, owner="Birch")
    ppi.create_curtailment_offer(net, "gen", 0, CURTAILABLE_MW, PER_MWH, owner="Ash")
    for gen in machines:
        ppi.create_commitment_offer(net, "gen", gen, *MACHINES[gen], owner=f"Owner of {gen}")
    return net


def by_hand(net, curtailed_mw, started):
    """Return a copy with nothing but pandapower's own tables changed, and without offers or results."""
    net = copy.deepcopy(net)
    for name in [name for name in net if name.endswith("_offer") or name.startswith("res_inertia")]:
        del net[name]
    net.gen.loc[0, "p_mw"] -= curtailed_mw
    for gen in started:
        net.gen.loc[gen, ["in_service", "p_mw"]] = True, MACHINES[gen][1]
    return net


FINE_MW, FINE_MWS = np.linspace(0, CURTAILABLE_MW, 801), np.linspace(0, 9000, 1801)


def least_hourly_cost(net, machines):
    """For each of FINE_MWS, try every commitment at each of FINE_MW. Splines join what `verify` finds at 16 points."""
    knots_mw, knots_mws = np.linspace(0, CURTAILABLE_MW, 4), np.linspace(0, FINE_MWS[-1], 4)
    least = np.full(len(FINE_MWS), np.inf)
    for on in product([False, True], repeat=len(machines)):
        started = np.array(machines)[list(on)].tolist()
        checks = [
            [ppi.verify(by_hand(net, mw, started), CODE, {BUS: mws}, duration_s=5).events for mws in knots_mws]
            for mw in knots_mw
        ]
        met = np.ones((len(FINE_MW), len(FINE_MWS)), bool)
        for event in checks[0][0].index:
            size, rocof = (
                np.array([[each.at[event, column] for each in row] for row in checks])
                for column in ("p_mw", "rocof_hz_per_s")
            )
            size, per_rocof = (RectBivariateSpline(knots_mw, knots_mws, each) for each in (size, size / rocof))
            met &= size(FINE_MW, FINE_MWS) <= CODE.rocof_hz_per_s * per_rocof(FINE_MW, FINE_MWS)
        cost = PER_MWH * FINE_MW + sum(MACHINES[gen][0] for gen in started)
        least = np.minimum(least, np.where(met, cost[:, None], np.inf).min(axis=0))
    return least
