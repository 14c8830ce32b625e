"""The simulate command."""

import re
import warnings
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import say, show, show_json, wrote
from .outputs import check_outputs

FIGURES = {
    "initial_rocof_hz_per_s": ("initial RoCoF at the bus, Hz/s", ".4f"),
    "window_rocof_hz_per_s": ("RoCoF over the window at the bus, Hz/s", ".4f"),
    "worst_window_rocof_hz_per_s": ("RoCoF over the window at any bus, Hz/s", ".4f"),
    "fastest_machine": ("fastest machine", ""),
    "fastest_rocof_hz_per_s": ("its RoCoF, Hz/s", ".4f"),
    "nadir_hz": ("nadir of the centre of inertia, Hz", ".4f"),
    "nadir_time_s": ("its time, s", ".2f"),
    "worst_nadir_hz": ("nadir at any bus, Hz", ".4f"),
    "settled_hz": ("settled frequency, Hz", ".4f"),
}
"""The label and the format of each column of a simulation's summary."""


@click.command()
@click.option("--bus", type=int, help="Bus of a power step: its index, or in a MATPOWER case its number.")
@click.option("--p-mw", type=float, help="Size of the step; positive for a loss of generation.")
@click.option("--trip", metavar="UNIT", help="Trip a unit instead, given by table and index, as in gen:3.")
@click.option("--split", metavar="BUSES", help="Split these buses from the rest instead, as in 4,5,6; or zone=NAME.")
@click.option("--group", metavar="NAME", help="Run a group of the events instead.")
@click.option("--duration", "duration_s", default=10.0, show_default=True, metavar="S", help="Time to simulate.")
@click.option("--step", "step_s", default=0.01, show_default=True, metavar="S", help="Time between samples.")
@click.option(
    "--window", "window_s", default=0.5, show_default=True, metavar="S", help="Window over which RoCoF is averaged."
)
@click.option("--governor", "governor_s", type=float, metavar="S", help="Lag of the governors.  [default: none]")
@shared.files("events")
@shared.options("linearise", full=True)
@requirements.device
@requirements.load_damping
@requirements.zip_percent
@shared.export
@shared.rows
@shared.as_json
def simulate(
    files: shared.Files,
    options: dict[str, Any],
    trip: str | None,
    split: str | None,
    export: Path | None,
    rows: int,
    as_json: bool,
    **event: Any,
) -> None:
    """Simulate the frequency after a power step or a trip.

    If GRID is a result file, the regulatory allocation and the market's are simulated too, and the --model,
    --linearise and --tau that its run set are the defaults.

    \b
    Examples:
      pp-inertia simulate result.json --bus 8 --p-mw 500
      pp-inertia simulate result.json --trip gen:3 --duration 30 --export frequency.xlsx
    """
    if trip:
        event |= _tripped_unit(trip)
    elif split and not re.fullmatch(r"zone=.+|\d{1,18}([ ,]+\d{1,18})*", split):
        raise click.UsageError("--split takes buses, as in 4,5,6, or a zone, as in zone=north.")
    elif not split and not event["group"] and (event["bus"] is None or event["p_mw"] is None):
        raise click.UsageError("Give --bus with --p-mw, or --trip, --split or --group.")
    check_outputs(files.paths, tables=export)
    net = files.load()
    buses = ppi.with_case_numbers(net, net.bus[[]].rename_axis("bus"))
    if event["bus"] is not None:
        event["bus"] = _bus_index(buses, event["bus"])
    if split:
        event["split"] = _split_area(buses, split)
    simulation = ppi.simulate(net, **event, **options)

    peak_power = simulation.peak_power_mw
    if len(peak_power):
        peak_power = peak_power.join(ppi.read_result(net).offers[["name", "owner"]])
    tables = {"summary": simulation.summary, "peak_power_mw": peak_power}
    if export:
        traces = {"centre_hz": simulation.centre_hz}
        for allocation, by_bus in simulation.frequency_hz.items():
            traces[f"{allocation}_hz"] = by_bus.set_axis(buses.index, axis=1)
        wrote(*ppi.save_tables(tables | traces, export))
    if as_json:
        event_bus = net.bus.loc[[simulation.bus], []].assign(bus=simulation.bus)
        location = ppi.with_case_numbers(net, event_bus).iloc[0]
        show_json({**location, "p_mw": simulation.p_mw, **tables})
        return
    say(
        f"{_event_name(trip, split, event['group'])} at bus {simulation.bus_label}: {simulation.p_mw:,.1f} MW. "
        f"The window is {event['window_s']:g} s."
    )
    _show_figures(simulation.summary)
    _explain(simulation)
    if len(peak_power):
        winners = peak_power.query("market > 0").sort_values("market", ascending=False)
        show("Peak power of each winning offer, MW", winners, ["name", "owner", "market"], rows)


def _explain(simulation: Any) -> None:
    """The figures that could be misread."""
    summary = simulation.summary
    unfinished = summary.index[summary["nadir_time_s"] == simulation.centre_hz.index[-1]]
    if len(unfinished):
        say(f"Frequency still moves at the end for {', '.join(unfinished)}, so that is no nadir. Raise --duration.")
    initial = summary["initial_rocof_hz_per_s"]
    if (initial > initial["none"]).any():
        say(
            "The initial RoCoF rises with the awards: a converter near the event takes much of it in the first "
            "instant, before its lagged inertia acts. Relays do not see that, so judge by the RoCoF over the window."
        )


def _tripped_unit(trip: str) -> dict[str, Any]:
    unit = re.fullmatch(r"([a-z_]+)[ :.](\d{1,18})", trip.strip())
    if not unit:
        raise click.UsageError("--trip takes a table and an index, as in gen:3. The inspect command lists them.")
    return {"et": unit[1], "element": int(unit[2])}


def _bus_index(buses: Any, number: int) -> int:
    """The index of the bus that the user means. `buses` is from `with_case_numbers`."""
    if "bus_index" not in buses:
        return number
    matches = buses["bus_index"][buses.index.isin([number])]
    if len(matches) != 1:
        raise ppi.InputError(f"--bus {number} is not the number of one bus of the case.")
    warnings.warn("--bus is read as the case's own bus number.", ppi.InertiaWarning, stacklevel=1)
    return int(matches.iloc[0])


def _split_area(buses: Any, split: str) -> str | list[int]:
    """A zone's name, or the indices of the buses. An unknown bus becomes -1, which `simulate` refuses."""
    if split.startswith("zone="):
        return split.removeprefix("zone=")
    index_of = dict(zip(buses.index, buses.get("bus_index", buses.index), strict=True))
    return [index_of.get(int(number), -1) for number in re.findall(r"\d+", split)]


def _event_name(trip: str | None, split: str | None, group: str | None) -> str:
    if group:
        return f"Group {group}"
    if trip:
        return f"Trip of {trip}"
    return "Split" if split else "Step"


def _show_figures(summary: Any) -> None:
    """A row for each figure, and a column for each allocation."""
    import pandas as pd

    texts = {}
    for name, (label, number_format) in FIGURES.items():
        column = summary[name]
        if column.dtype == object:
            column = [value or "" for value in column]
        texts[label] = [format(value, number_format) for value in column]
    figures = pd.DataFrame(texts, summary.index).T
    show("Frequency", figures.rename_axis(index="figure", columns=None))
