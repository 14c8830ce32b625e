"""ANDES's Kundur and WECC cases with classical machines, run in ANDES and rebuilt in pandapower.

ANDES is GPL software and an optional dependency. Its cases are read from its installation, and never copied.
"""

from dataclasses import dataclass
from typing import Any

import andes
import numpy as np
import pandapower as pp

from pp_inertia.common.arrays import Floats

CASES = {"Kundur": ("kundur/kundur.raw", "kundur/kundur_gencls.dyr"), "WECC": ("wecc/wecc.raw", "wecc/wecc_gencls.dyr")}
EVENT_S = 0.01
KV = 100.0
"""Every bus gets this voltage, since all data are per unit."""

andes.config_logger(stream_level=50)


@dataclass(frozen=True)
class Trace:
    """From the event on."""

    time: Floats
    angle: Floats
    """Of the event's bus, in rad."""
    centre: Floats
    """The deviation of the centre of inertia, in Hz."""
    load: Floats
    """The change in total load, in MW."""


def system(
    case: str, *, step: tuple[int, float] | None = None, trip: int | None = None, impedance: bool = False
) -> Any:
    """The solved case, with a load step (bus, MW) or the trip of a machine (by position) ahead of it."""
    raw, dyr = map(andes.get_case, CASES[case])
    ss = andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)
    ss.Toggle.u.v[:] = [0] * ss.Toggle.n  # the cases come with line trips of their own
    if step:
        ss.add("PQ", idx="step", bus=step[0], Vn=ss.Bus.get("Vn", step[0]), p0=0.0, q0=0.0)
        ss.add(
            "Alter", t=EVENT_S, model="PQ", dev="step", src="Ppf", attr="v", method="+", amount=step[1] / ss.config.mva
        )
    if trip is not None:
        ss.add("Toggle", model="SynGen", dev=ss.GENCLS.idx.v[trip], t=EVENT_S)
    ss.PQ.config.pq2z = 0
    ss.PQ.config.p2p = ss.PQ.config.q2q = float(not impedance)
    ss.PQ.config.p2z = ss.PQ.config.q2z = float(impedance)
    ss.setup()
    ss.PFlow.run()
    return ss


def run(ss: Any, bus: int, duration: float, **settings: float) -> Trace:
    """ANDES's own nonlinear simulation, with its default settings but for those given."""
    ss.TDS.config.tf, ss.TDS.config.no_tqdm, ss.TDS.config.criteria = EVENT_S + duration, 1, 0
    for name, value in settings.items():
        setattr(ss.TDS.config, name, value)
    if not ss.TDS.run():
        raise RuntimeError("ANDES did not converge")
    series = ss.dae.ts
    after, weight = series.t > EVENT_S + 1e-6, ss.GENCLS.M.v * ss.GENCLS.u.v
    centre = (series.x[:, ss.GENCLS.omega.a] - 1) @ weight / weight.sum() * ss.config.freq
    voltage = series.y[:, ss.PQ.v.a]
    load = ((voltage / voltage[0]) ** 2 - 1) @ ss.PQ.p0.v * ss.config.mva * ss.PQ.config.p2z
    return Trace(
        series.t[after] - EVENT_S, series.y[after, ss.Bus.a.a[ss.Bus.idx2uid(bus)]], centre[after], load[after]
    )


def rebuild(ss: Any) -> Any:
    """The same network and machines in pandapower. Raises if its power flow differs from ANDES's."""
    mva, line, machines = ss.config.mva, ss.Line, ss.GENCLS
    net = pp.create_empty_network(f_hz=ss.config.freq, sn_mva=mva)
    pp.create_buses(net, ss.Bus.n, KV, index=ss.Bus.idx.v)
    for k in np.flatnonzero(line.u.v).tolist():
        start, end, z = line.bus1.v[k], line.bus2.v[k], complex(line.r.v[k], line.x.v[k])
        if line.tap.v[k] == 1:
            pp.create_impedance(net, start, end, z.real, z.imag, mva)
        else:
            pp.create_transformer_from_parameters(
                net, start, end, mva, KV * line.tap.v[k], KV, 100 * z.real, 100 * abs(z), 0, 0
            )
        pp.create_shunts(net, [start, end], -mva * line.b.v[k] / 2 / np.array([line.tap.v[k] ** 2, 1]))
    if ss.Shunt.n:
        pp.create_shunts(net, ss.Shunt.bus.v, -mva * ss.Shunt.b.v, mva * ss.Shunt.g.v)
    pp.create_loads(net, ss.PQ.bus.v, mva * ss.PQ.p0.v, mva * ss.PQ.q0.v)
    for k, gen in enumerate(machines.gen.v):
        bus, rating = machines.bus.v[k], machines.Sn.v[k]
        pp.create_gen(
            net,
            bus,
            mva * ss.StaticGen.get("p", gen),
            ss.Bus.v.v[ss.Bus.idx2uid(bus)],
            sn_mva=rating,
            slack=gen in ss.Slack.idx.v,
            inertia_mws=mva * machines.M.v[k] / 2,
            damping_mw_per_hz=mva * machines.D.v[k] / ss.config.freq,
            xds_pu=machines.xd1.v[k] * rating / mva,
        )
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    if np.abs(net.res_bus["vm_pu"] - ss.Bus.v.v).max() > 1e-4:
        raise RuntimeError("The rebuilt net has another power flow than ANDES's")
    return net


def initial_rocof(trace: Trace) -> float:
    """The bus angle's second derivative just after the event, from a polynomial through the first 40 ms."""
    early = trace.time <= 0.04
    return float(
        abs(np.polynomial.Polynomial.fit(trace.time[early], trace.angle[early], 5).deriv(2)(0.0)) / (2 * np.pi)
    )


def bus_frequency(trace: Trace) -> Floats:
    """In Hz, without the impulse from the angle's jump at the event."""
    return np.asarray(np.gradient(trace.angle, trace.time) / (2 * np.pi))
