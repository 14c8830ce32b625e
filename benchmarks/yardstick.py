"""One event in ANDES, measured as `verify` measures it, and the same event in our model."""

import copy
import warnings
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandapower as pp

import pp_inertia as ppi

START_S, STEP_S = 0.1, 0.01
CONSTANT_POWER = (0, 0, 100)
ZIP_PERCENT = {"power": CONSTANT_POWER, "impedance": (100, 0, 0), "typical": None}
IN_ANDES = {"power": ("p2p", "q2q"), "impedance": ("p2z", "q2z"), "typical": ("p2i", "q2z")}


class Event(NamedTuple):
    """A step of p_mw at the bus or, without p_mw, the trip of its first machine. `bought` is MW·s by bus."""

    bus: int
    p_mw: float | None = None
    bought: dict[int, float] | None = None
    condensers: dict[int, float] | None = None
    further_trips: tuple[int, ...] = ()
    split: tuple[int, ...] = ()
    """In place of the step or the trip, these buses part. The figures are of the side of `bus`."""
    loads: Literal["power", "impedance", "typical"] = "power"


def case_files(raw: str, dyr: str) -> tuple[str, str]:
    """Paths as they are, or else those of the cases that come with ANDES."""
    import andes

    return (raw, dyr) if Path(raw).exists() else (andes.get_case(raw), andes.get_case(dyr))


def load(raw: str, dyr: str, h_scale: float = 1.0) -> Any:
    """With this multiple of each machine's inertia."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ppi.InertiaWarning)
        net = ppi.load_grid(raw, dyr=dyr)
    for table in (net.gen, net.ext_grid):
        table["h_s"] *= h_scale
    return net


def ours(net: Any, event: Event, duration_s: float = 15.0, **options: Any) -> list[float]:
    """The worst bus's RoCoF, the centre's RoCoF, and the depth of the nadir or the height of the zenith."""
    net = copy.deepcopy(net)
    add_event(net, event)
    for bus, mws in (event.condensers or {}).items():
        pp.create_sgen(net, bus, 0.0, type="condenser", inertia_mws=mws, follows_bus=1.0)
    options["zip_percent"] = ZIP_PERCENT[event.loads]
    side = int(bool(event.split) and event.bus not in event.split)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ppi.InertiaWarning)
        row = ppi.verify(net, ppi.GridCode(1, **options), event.bought, duration_s=duration_s).events.iloc[side]
    deviation = max(net.f_hz - row["nadir_hz"], row["peak_hz"] - net.f_hz)
    return [row["rocof_hz_per_s"], row["centre_rocof_hz_per_s"], deviation]


def add_event(net: Any, event: Event) -> None:
    if event.split:
        ppi.create_split(net, event.split)
        return
    if event.p_mw:
        ppi.create_event(net, event.bus, event.p_mw)
        return
    for bus in (event.bus, *event.further_trips):
        et = "ext_grid" if bus in net.ext_grid["bus"].to_numpy() else "gen"
        element = int(net[et].index[net[et]["bus"] == bus][0])
        ppi.create_event(net, et=et, element=element, group="together" if event.further_trips else None)


def theirs(
    raw: str, dyr: str, event: Event, duration_s: float = 15.0, h_scale: float = 1.0, exciter: Any = None
) -> list[float]:
    """The same three figures; NaN if ANDES does not finish. `exciter` is a model and its values, for each machine.

    ANDES 2.0 leaves IEEEG1's valve rates on the system's base, so they are put on the machine's here.
    """
    import andes

    andes.config_logger(stream_level=50)
    quiet = {"no_output": True, "default_config": True}
    system = andes.load(raw, addfile=dyr, setup=False, **quiet)
    system.Toggle.u.v = [0] * system.Toggle.n
    spinning = [(kind, at) for kind in (system.GENROU, system.GENCLS) for at in range(kind.n) if kind.u.v[at]]
    for kind, at in spinning:
        kind.M.v[at] *= h_scale
    for kind, at in spinning if exciter else []:
        system.add(exciter[0], syn=kind.idx.v[at], **exciter[1])
    watched = np.ones(system.Bus.n, bool)
    if event.split:
        for line, start, end in zip(system.Line.idx.v, system.Line.bus1.v, system.Line.bus2.v, strict=True):
            if (start in event.split) != (end in event.split):
                system.add("Toggle", model="Line", dev=line, t=START_S)
        watched = np.isin(system.Bus.idx.v, event.split) == (event.bus in event.split)
        spinning = [
            (kind, at) for kind, at in spinning if (kind.bus.v[at] in event.split) == (event.bus in event.split)
        ]
    elif event.p_mw:
        system.add("PQ", idx="event", bus=event.bus, Vn=system.Bus.get("Vn", event.bus), p0=0.0, q0=0.0)
        size = event.p_mw / system.config.mva
        system.add("Alter", t=START_S, model="PQ", dev="event", src="Ppf", attr="v", method="+", amount=size)
    else:
        for bus in (event.bus, *event.further_trips):
            kind, at = spinning.pop([kind.bus.v[at] for kind, at in spinning].index(bus))
            system.add("Toggle", model="SynGen", dev=kind.idx.v[at], t=START_S)
    if event.bought or event.condensers:
        (solved := andes.load(raw, **quiet)).PFlow.run()
        for awards, device in ((event.bought, ppi.Device()), (event.condensers, ppi.Device(lagged=0))):
            for bus, mws in (awards or {}).items():
                _add_device(system, bus, mws, solved.Bus.get("v", bus, "v"), device)
    shares = dict.fromkeys(["p2p", "p2i", "p2z", "q2q", "q2i", "q2z", "pq2z"], 0) | dict.fromkeys(
        IN_ANDES[event.loads], 1
    )
    vars(system.PQ.config).update(shares)
    for load, p in zip(system.PQ.idx.v, system.PQ.p0.v, strict=True):
        if p < 0 and event.loads != "power":  # A negative load is an infeed, and holds its power.
            system.add("ZIP", pq=load, kpp=100, kpi=0, kpz=0, kqp=100, kqi=0, kqz=0)
    for kind in (system.GENROU, system.GENCLS):  # ANDES would leave them at 60 Hz
        kind.fn.v = [system.config.freq] * kind.n
    system.setup()
    for rate in (system.IEEEG1.UO, system.IEEEG1.UC):
        rate.v[:] *= system.IEEEG1.Sn.v / system.config.mva
    system.PFlow.run()
    vars(system.TDS.config).update(tf=START_S + duration_s, tstep=STEP_S, no_tqdm=1, criteria=0)
    if not system.TDS.run():
        return [np.nan] * 3

    late = (stored := system.dae.ts).t > START_S + 1e-6
    time, grid = stored.t[late] - START_S, np.arange(10, round(duration_s / STEP_S)) * STEP_S
    speeds = stored.x[late][:, [kind.omega.a[at] for kind, at in spinning]] - 1
    centre = system.config.freq * np.average(speeds, axis=1, weights=[kind.M.v[at] for kind, at in spinning])
    buses = np.gradient(stored.y[late][:, system.Bus.a.a[watched]], time, axis=0) / (2 * np.pi)
    traces = np.array([np.interp(grid, time, trace) for trace in (centre, *buses.T)])
    slopes = np.abs(traces[:, 50:] - traces[:, :-50]).max(axis=1) / 0.5
    return [float(slopes[1:].max()), float(slopes[0]), float(np.abs(centre).max())]


def _add_device(system: Any, bus: int, mws: float, voltage: float, device: ppi.Device) -> None:
    """A classical machine, whose damping a governor with a negative droop takes back through the lag."""
    name = f"bought at {bus}"
    rated = {"bus": bus, "Vn": system.Bus.get("Vn", bus), "Sn": mws / device.h_s}
    instant, damping = 2 * device.h_s * (1 - device.lagged), 2 * device.h_s * device.lagged / device.lag_s
    system.add("PV", idx=name, p0=0.0, v0=voltage, **rated)
    system.add("GENCLS", idx=name, gen=name, M=instant, D=damping, xd1=device.x_pu, fn=system.config.freq, **rated)
    if damping:
        system.add("TGOV1", syn=name, R=-1 / damping, T1=device.lag_s, T2=1.0, T3=1.0, Dt=0.0, VMAX=1e3, VMIN=-1e3)
