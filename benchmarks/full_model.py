"""verify against ANDES: `accuracy`, `typical`, `failures`, `speed`, or `record` for the figures of the tests."""

import json
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn

import pp_inertia as ppi
from benchmarks.yardstick import CONSTANT_POWER, Event, case_files, load, ours, theirs

ROOT = Path(__file__).parents[1]
TEST_CASES = ROOT / "tests" / "cases"
WECC = ("wecc/wecc.raw", "wecc/wecc_full.dyr")
KUNDUR = ("kundur/kundur.raw", "kundur/kundur_full.dyr")
IEEE14 = ("ieee14/ieee14.raw", "ieee14/ieee14.dyr")
NPCC = ("npcc/npcc.raw", "npcc/npcc_full.dyr")
RING_FILES = (str(ROOT / "grids" / "ring.raw"), str(TEST_CASES / "ring_steam.dyr"))
"""With a steam unit in place of the hydro one, for which ANDES 2.0 is no yardstick."""
EVENTS = {
    (KUNDUR, 1.0): [Event(7, 100), Event(8, 100), Event(8, 100, {8: 5000}), Event(7, 100, {6: 3000, 10: 3000})],
    (IEEE14, 1.0): [*map(Event, (2, 3, 6, 8)), Event(9, 20), Event(9, 20, {9: 500}), Event(6, None, {13: 500})],
    (IEEE14, 0.5): [Event(12, 70), Event(14, 60), Event(14, 70, {2: 1000}), Event(14, 90, {14: 300})],
    (IEEE14, 0.3): [Event(12, 80, {2: 500})],
    (WECC, 1.0): [
        *(Event(17), Event(102), Event(1, 200), Event(43, 500), Event(142, 500), Event(1, 400)),
        *(Event(43, 500, {43: 10_000}), Event(17, None, {16: 10_000}), Event(1, 400, {3: 770})),
    ],
    (WECC, 0.5): [Event(1, 500), Event(1, 600, {3: 3000}), Event(43, 1000)],
    (NPCC, 1.0): [*map(Event, (21, 26, 86, 133, 135)), Event(6, 500), Event(92, 300, {92: 5000})],
    (NPCC, 0.5): [Event(24), Event(134), Event(6, 1000, {6: 3000})],
    (RING_FILES, 1.0): [Event(4), Event(5), Event(13, 60), Event(14, 60, {14: 1500, 12: 500})],
    (RING_FILES, 0.5): [Event(3), Event(3, None, {13: 2000}), Event(13, 180), Event(14, 200, {14: 1500})],
}
"""By the files, and the multiple of their inertia."""
TYPICAL_TRIPS = {WECC: (17, 102, 8, 143), NPCC: (21, 26, 86, 133, 135), RING_FILES: (3, 4)}


def accuracy(*names: str) -> None:
    """Ours over ANDES's, as the rows of a table."""
    ratios: dict[str, list[Any]] = {"full": [], "linear": []}
    for (files, h_scale), events in EVENTS.items():
        name = Path(files[0]).stem
        if names and name not in names:
            continue
        paths = case_files(*files)
        net = load(*paths, h_scale)
        duration_s = 30.0 if files == RING_FILES else 15.0
        for event in events:
            true = np.array(theirs(*paths, event, duration_s, h_scale))
            ratios["full"].append(ours(net, event, duration_s) / true)
            ratios["linear"].append(ours(net, event, duration_s, linear=True) / true)
            what = f"{event.p_mw:,} MW at {event.bus}" if event.p_mw else f"trip at {event.bus}"
            bought = ", ".join(f"{mws:,} at {bus}" for bus, mws in (event.bought or {}).items())
            cells = [f"{value:.3f}" for value in (true[0], *ratios["full"][-1])]
            row = [f"{name}, {what}", f"{h_scale:g}", bought, *cells, f"{ratios['linear'][-1][0]:.2f}"]
            print("|", " | ".join(row), "|", flush=True)
    for name, found in ratios.items():
        print(name, "least, median, most:", *np.nanpercentile(found, [0, 50, 100], axis=0).round(3))


def typical() -> None:
    """Trips with typical loads, as the rows of a table."""
    for files, buses in TYPICAL_TRIPS.items():
        paths = case_files(*files)
        net = load(*paths)
        for bus in buses:
            event = Event(bus, loads="typical")
            true = np.array(theirs(*paths, event))
            cells = [f"{value:.3f}" for value in (true[0], *(ours(net, event) / true))]
            print("|", " | ".join([f"{Path(files[0]).stem}, trip at {bus}", *cells]), "|", flush=True)


def failures() -> None:
    """Each trip of WECC 179: what verify says, and whether ANDES gets through its first 5 s."""
    paths = case_files(*WECC)
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    for event in (
        ppi.verify(load(*paths), ppi.GridCode(1, zip_percent=CONSTANT_POWER)).events.query("et != 'load'").itertuples()
    ):
        true = theirs(*paths, Event(event.bus), 5.0)[0]
        print(f"{event.name}: {event.rocof_hz_per_s:.3f} Hz/s, ANDES {true:.3f}. {event.note or ''}", flush=True)


def record() -> None:
    rows = [
        [*event[:3], h_scale, np.round(theirs(*RING_FILES, event, 30.0, h_scale), 5).tolist()]
        for (files, h_scale), events in EVENTS.items()
        if files == RING_FILES
        for event in events
    ]
    (TEST_CASES / "ring_in_andes.json").write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")


def _timed(net: Any) -> tuple[int, float]:
    start = time.perf_counter()
    return len(ppi.verify(net, ppi.GridCode(1, net.f_hz - 0.8)).events), time.perf_counter() - start


def speed() -> None:
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    large = pn.case2869pegase()
    pp.runpp(large, numba=False)
    events, seconds = _timed(large)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{len(large.bus)} buses, {len(large.gen) + 1} machines, {events} events: {seconds:.1f} s, {memory:.2f} GB")
    net = load(*(paths := case_files(*WECC)))
    (events, seconds), start = _timed(net), time.perf_counter()
    sample = [theirs(*paths, Event(bus)) for bus in (17, 102, 17)]
    each = (time.perf_counter() - start) / len(sample)
    print(f"WECC N-1: {events} events of 30 s in {seconds:.2f} s. ANDES takes {each:.1f} s for each 15 s event,")
    print(f"so {events * each / seconds:.0f} times as long.")


if __name__ == "__main__":
    jobs: dict[str, Any] = {
        "accuracy": accuracy,
        "typical": typical,
        "failures": failures,
        "speed": speed,
        "record": record,
    }
    jobs[sys.argv[1]](*sys.argv[2:])
