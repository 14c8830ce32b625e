"""The simulate command."""

import re
import warnings
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from . import options as shared, requirements
from .display import say, show, show_json
from .outputs import check_outputs, wrote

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


@click.command()
@click.option("--bus", type=int, help="Bus of a power step: its index, or in a MATPOWER case its number.")
@click.option("--p-mw", type=float, help="Size of the step; positive for a loss of generation.")
@click.option("--trip", metavar="UNIT", help="Trip a unit instead, given by table and index, as in gen:3.")
@click.option("--split", metavar="BUSES", help="Split these buses from the rest instead, as in 4,5,6; or zone=NAME.")
@click.option("--duration", "duration_s", default=10.0, show_default=True, metavar="S", help="Time to simulate.")
@click.option("--step", "step_s", default=0.01, show_default=True, metavar="S", help="Time between samples.")
@click.option(
    "--window", "window_s", default=0.5, show_default=True, metavar="S", help="Window over which RoCoF is averaged."
)
@click.option("--governor", "governor_s", type=float, metavar="S", help="Lag of the governors.  [default: none]")
@shared.files()
@shared.options("linearise", full=True)
@requirements.device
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
      pp-inertia simulate result.json --trip gen:3 --governor 5 --export frequency.xlsx
    """
    if trip:
        if not (unit := re.fullmatch(r"([a-z_]+)[ :.](\d{1,18})", trip.strip())):
            raise click.UsageError("--trip takes a table and an index, as in gen:3. The inspect command lists them.")
        event |= {"et": unit[1], "element": int(unit[2])}
    elif split and not re.fullmatch(r"zone=.+|\d{1,18}([ ,]+\d{1,18})*", split):
        raise click.UsageError("--split takes buses, as in 4,5,6, or a zone, as in zone=north.")
    elif not split and (event["bus"] is None or event["p_mw"] is None):
        raise click.UsageError("Give --bus with --p-mw, or --trip, or --split.")
    check_outputs([files.grid, *files.sheets], tables=export)
    net = files.load()
    buses = ppi.with_case_numbers(net, net.bus[[]].rename_axis("bus"))
    if "bus_index" in buses and event["bus"] is not None:
        if len(match := buses["bus_index"][buses.index.isin([event["bus"]])]) != 1:
            raise ppi.InputError(f"--bus {event['bus']} is not the number of one bus of the case.")
        warnings.warn("--bus is read as the case's own bus number.", ppi.InertiaWarning, stacklevel=1)
        event["bus"] = int(match.iloc[0])
    if split and split.startswith("zone="):
        event["split"] = split.removeprefix("zone=")
    elif split:
        indices = dict(zip(buses.index, buses.get("bus_index", buses.index), strict=True))
        event["split"] = [indices.get(int(bus), -1) for bus in re.findall(r"\d+", split)]
    found = ppi.simulate(net, **event, **options)
    peak = found.peak_power_mw
    if len(peak):
        peak = peak.join(ppi.read_result(net).offers[["name", "owner"]])
    tables = {"summary": found.summary, "peak_power_mw": peak}
    if export:
        traces = {f"{name}_hz": frame.set_axis(buses.index, axis=1) for name, frame in found.frequency_hz.items()}
        wrote(*ppi.save_tables(tables | {"centre_hz": found.centre_hz} | traces, export))
    if as_json:
        where = ppi.with_case_numbers(net, net.bus.loc[[found.bus], []].assign(bus=found.bus)).iloc[0]
        show_json({**where, "p_mw": found.p_mw, **tables})
        return
    say(
        f"{f'Trip of {trip}' if trip else 'Split' if split else 'Step'} at bus {found.bus_label}: "
        f"{found.p_mw:,.1f} MW. "
        f"The window is {event['window_s']:g} s."
    )
    figures = found.summary.apply(
        lambda column: column.map(
            lambda value: format(value or "" if column.dtype == object else value, FIGURES[column.name][1])
        )
    )
    show(
        "Frequency",
        figures[list(FIGURES)]
        .T.rename({name: label for name, (label, _) in FIGURES.items()})
        .rename_axis(index="figure", columns=None),
    )
    if len(peak):
        winners = peak.query("market > 0").sort_values("market", ascending=False)
        show("Peak power of each winning offer, MW", winners, ["name", "owner", "market"], rows)
