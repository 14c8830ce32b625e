"""Options that several commands share. Each group arrives in the command as one argument."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FILE = click.Path(path_type=Path)


def group(argument: str, build: Callable[..., object], *options: Decorator) -> Decorator:
    """Adds the options, and passes `build(their values)` to the command as `argument`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gathered(**values: Any) -> Any:
            mine = {name: values.pop(name) for name in inspect.signature(build).parameters if name in values}
            return command(**values, **{argument: build(**mine)})

        for option in reversed(options):
            gathered = option(gathered)  # type: ignore[assignment]
        return gathered

    return decorate


@dataclass(frozen=True)
class Files:
    """The grid and the sheets that go with it."""

    grid: Path
    units: Path | None
    events: Path | None = None
    offers: Path | None = None
    response: Path | None = None
    dyr: Path | None = None
    f_hz: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    columns: dict[str, str] | None = None
    understood: dict[str, Any] = field(default_factory=dict)
    """How each sheet was read, once it is loaded."""

    @property
    def sheets(self) -> list[Path | None]:
        return [self.units, self.events, self.offers, self.response, self.dyr]

    @property
    def reading(self) -> dict[str, Any]:
        return {"decimal": self.decimal, "encoding": self.encoding, "columns": self.columns}

    def load(self) -> Any:
        net = ppi.load_grid(self.grid, dyr=self.dyr, f_hz=self.f_hz, encoding=self.encoding)
        loaders = {
            "units": ppi.load_units,
            "events": ppi.load_events,
            "offers": ppi.load_offers,
            "response": ppi.load_response_offers,
        }
        for kind, load in loaders.items():
            if path := getattr(self, kind):
                self.understood[kind] = load(net, path, **self.reading)
        return net


def _pairs(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    if wrong := [value for value in values if not all(value.rpartition("="))]:
        raise click.BadParameter(f'{wrong[0]!r} is not of the form "Their header=ours".')
    return {theirs.strip(): ours.strip() for theirs, _, ours in (value.rpartition("=") for value in values)}


def files(*sheets: str) -> Decorator:
    helps = {
        "offers": "Sheet of offers (CSV or xlsx), in place of the net's own.",
        "response": "Sheet of offers of fast response, for a grid code.",
        "events": "Sheet of events, in place of the net's own or N-1.",
        "units": "Sheet of corrected unit data, as from inspect --write-units.",
    }
    return group(
        "files",
        Files,
        click.argument("grid", type=FILE),
        *(click.option(f"--{sheet}", type=FILE, metavar="FILE", help=helps[sheet]) for sheet in (*sheets, "units")),
        click.option("--dyr", type=FILE, metavar="FILE", help="Dynamic data, where GRID is a PSS/E raw file."),
        click.option("--f-hz", type=float, help="Rated frequency, in place of the file's."),
        click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark of the sheets, if it is in doubt."),
        click.option("--encoding", metavar="NAME", help="Code page of files that are not Unicode, such as cp1250."),
        click.option(
            "--column",
            "columns",
            multiple=True,
            callback=_pairs,
            metavar="THEIRS=OURS",
            help='What a header means, as in "Counterpart=owner" or "Lot=ignore". Repeatable.',
        ),
    )


def _given(
    payment: str | None = None,
    shortfall_price_per_mws: float | None = None,
    model: str | None = None,
    linearise: str | None = None,
    strict: bool = False,
    tau_s: float | None = None,
) -> dict[str, Any]:
    """Only the options that were set, so that the library's defaults are the only defaults."""
    return {name: value for name, value in locals().items() if value is not None and value is not False}


_OPTIONS = {
    "payment": click.option(
        "--payment", type=click.Choice(["vcg", "core", "nodal", "pay_as_bid"]), help="Payment rule.  [default: vcg]"
    ),
    "shortfall": click.option(
        "--shortfall-price",
        "shortfall_price_per_mws",
        type=float,
        metavar="PER_MWS",
        help="Let each constraint of the guarantee fall short at this price.",
    ),
    "linearise": click.option(
        "--linearise",
        type=click.Choice(["flat", "power_flow", "ac"]),
        help="How the network is linearised.  [default: flat]",
    ),
}


strict = click.option("--strict", is_flag=True, help="Refuse to assume typical unit data.")
tau = click.option(
    "--tau",
    "tau_s",
    type=float,
    metavar="S",
    help="Time constant of converters with droop alone.  [default: 0.1]",
)


def options(*names: str, full: bool = False) -> Decorator:
    default = "machine for --rocof, else bus" if "shortfall" in names else "full with --dyr, else " * full + "machine"
    return group(
        "options",
        _given,
        *(_OPTIONS[name] for name in names),
        click.option(
            "--model",
            type=click.Choice(["bus", "machine", *["full"] * full]),
            help=f"Units on their buses, or behind their reactances{', or in full' * full}.  [default: {default}]",
        ),
        strict,
        tau,
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON for scripts, in place of tables.")
export = click.option("--export", type=FILE, metavar="FILE", help="Write the tables as .xlsx, or as .csv files.")
report = click.option("--report", type=FILE, metavar="FILE", help="Write an HTML report.")
rows = click.option(
    "--rows", type=click.IntRange(min=1), default=15, show_default=True, help="Rows to print of each table."
)
time_limit = click.option(
    "--time-limit",
    "time_limit_s",
    default=600.0,
    show_default=True,
    metavar="S",
    help="For indivisible offers and grid codes.",
)


def periods(command: Callable[..., Any]) -> Callable[..., Any]:
    """The tables over time that schedules and tenders share."""
    options = [
        click.option(
            "--in-service",
            type=FILE,
            metavar="FILE",
            help="Sheet of the unit commitment: a row per period, a column per unit.",
        ),
        click.option("--p-mw", type=FILE, metavar="FILE", help="Sheet of the units' and loads' active power."),
        click.option(
            "--period", metavar="LENGTH", help="Such as 5min, or 'variable'.  [default: the step between times]"
        ),
        click.option("--timezone", metavar="NAME", help="Zone of times without a UTC offset, such as Europe/Berlin."),
        click.option("--day-first/--month-first", "dayfirst", default=None, help="How to read 01/02/2030."),
    ]
    return functools.reduce(lambda decorated, option: option(decorated), reversed(options), command)
