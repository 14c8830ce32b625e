"""verify against ANDES: `accuracy`, `speed`, or `record` for the figures that the tests hold it to."""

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
from benchmarks.yardstick import Event, case_files, load, ours, theirs

RING = Path(__file__).parents[1] / "tests" / "cases" / "ring"
WECC = ("wecc/wecc.raw", "wecc/wecc_full.dyr")
EVENTS = {
    ("kundur/kundur.raw", "kundur/kundur_full.dyr"): [
        *(Event(7, 100), Event(8, 100), Event(8, 100, {8: 5000}), Event(7, 100, {6: 3000, 10: 3000})),
    ],
    ("ieee14/ieee14.raw", "ieee14/ieee14.dyr"): [
        *(*map(Event, (2, 3, 6, 8)), Event(9, 20), Event(9, 20, {9: 500}), Event(6, None, {13: 500})),
    ],
    WECC: [
        *(Event(17), Event(102), Event(1, 200), Event(43, 500), Event(142, 500)),
        *(Event(43, 500, {43: 10_000}), Event(17, None, {16: 10_000})),
    ],
    ("npcc/npcc.raw", "npcc/npcc_full.dyr"): [Event(21), Event(54), Event(6, 300), Event(92, 300, {92: 5000})],
    (f"{RING}.raw", f"{RING}.dyr"): [Event(4), Event(5), Event(13, 60), Event(14, 60, {14: 1500, 12: 500})],
}


def accuracy() -> None:
    """Ours over ANDES's. Where IEEEG1's rates matter, also against ANDES as it reads them."""
    ratios: dict[str, list[Any]] = {"ac": [], "flat": [], "as read": []}
    for files, events in EVENTS.items():
        net = load(*(paths := case_files(*files)))
        for event in events:
            true, mine = np.array(theirs(*paths, event)), ours(net, event)
            as_read = theirs(*paths, event, rates_on_rating=False) if files == WECC else true
            for name, ratio in zip(
                ratios, (mine / true, ours(net, event, linearise="flat") / true, mine / np.array(as_read)), strict=True
            ):
                ratios[name].append(ratio)
            print(
                Path(files[0]).stem,
                event,
                true.round(4),
                ratios["ac"][-1].round(2),
                ratios["as read"][-1].round(2),
                flush=True,
            )
    for name, found in ratios.items():
        print(name, "least, median, most:", *np.nanpercentile(found, [0, 50, 100], axis=0).round(3))


def record() -> None:
    files = (f"{RING}.raw", f"{RING}.dyr")
    rows = [[*event, np.round(theirs(*files, event), 5).tolist()] for event in EVENTS[files]]
    RING.with_name("ring_in_andes.json").write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")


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
    {"accuracy": accuracy, "speed": speed, "record": record}[sys.argv[1]]()
