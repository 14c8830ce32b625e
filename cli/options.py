"""Options that several commands share. Each group arrives in the command as one argument."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from .display import WIDE

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FILE = click.Path(path_type=Path)
BIDS = ("offers", "response", "curtailment", "commitment")
"""The sheets of each product's offers."""


def group(argument: str, build: Callable[..., object], *options: Decorator) -> Decorator:
    """Adds the options, and passes `build(their values)` to the command as `argument`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gathered(**values: Any) -> Any:
            names = [name for name in inspect.signature(build).parameters if name in values]
            members = {name: values.pop(name) for name in names}
            values[argument] = build(**members)
            return command(**values)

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
    curtailment: Path | None = None
    commitment: Path | None = None
    dyr: Path | None = None
    f_hz: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    columns: dict[str, str] | None = None
    understood: dict[str, Any] = field(default_factory=dict)
    """How each sheet was read, once it is loaded."""

    @property
    def sheets(self) -> list[Path | None]:
        return [self.units, self.events, self.offers, self.response, self.curtailment, self.commitment, self.dyr]

    @property
    def paths(self) -> list[Path | None]:
        return [self.grid, *self.sheets]

    @property
    def reading(self) -> dict[str, Any]:
        """The arguments that every reader of a sheet takes."""
        return {"decimal": self.decimal, "encoding": self.encoding, "columns": self.columns}

    def load(self) -> Any:
        # Programs write JSON as UTF-8, whatever the code page of the sheets beside it.
        encoding = None if self.grid.suffix.lower() == ".json" else self.encoding
        net = ppi.load_grid(self.grid, dyr=self.dyr, f_hz=self.f_hz, encoding=encoding)
        loaders: list[tuple[str, Path | None, Callable[..., Any]]] = [
            ("units", self.units, ppi.load_units),
            ("events", self.events, ppi.load_events),
            ("offers", self.offers, ppi.load_offers),
            ("response", self.response, ppi.load_response_offers),
            ("curtailment", self.curtailment, ppi.load_curtailment_offers),
            ("commitment", self.commitment, ppi.load_commitment_offers),
        ]
        for kind, path, load in loaders:
            if path:
                self.understood[kind] = load(net, path, **self.reading)
        return net


def _header_meanings(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    meanings = {}
    for value in values:
        theirs, _, ours = value.rpartition("=")
        if not theirs or not ours:
            raise click.BadParameter(f'{value!r} is not of the form "Their header=ours".')
        meanings[theirs.strip()] = ours.strip()
    return meanings


def files(*sheets: str) -> Decorator:
    """GRID, these sheets and that of the units, and how to read them. They arrive as `files`."""
    helps = {
        "offers": "Sheet of offers (CSV or xlsx), in place of the net's own.",
        "response": "Sheet of offers of fast response, for a grid code.",
        "curtailment": "Sheet of offers to lower an infeed, for a grid code.",
        "commitment": "Sheet of offers to start a machine, for a grid code.",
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
        click.option("--encoding", metavar="NAME", help="Code page of files that are not UTF-8, such as cp1252."),
        click.option(
            "--column",
            "columns",
            multiple=True,
            callback=_header_meanings,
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
    values = {
        "payment": payment,
        "shortfall_price_per_mws": shortfall_price_per_mws,
        "model": model,
        "linearise": linearise,
        "strict": strict or None,
        "tau_s": tau_s,
    }
    return {name: value for name, value in values.items() if value is not None}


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
        help="How the network is linearised.  [default: ac in the full model, else flat]",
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
    """These options and the model's. Those that were set arrive as `options`. `full` offers the full model too."""
    if full:
        models = ["bus", "machine", "full", "linear"]
        meaning = "Units on their buses, or behind their reactances, or in full, or that linearised"
        default = "full for dynamic data, a grid code, a split, a group or a device; else machine"
    else:
        models = ["bus", "machine"]
        meaning = "Units on their buses, or behind their reactances"
        clears_a_market = "shortfall" in names
        default = "machine for a limit on frequency, else bus" if clears_a_market else "machine"
    model = click.option("--model", type=click.Choice(models), help=f"{meaning}.  [default: {default}]")
    return group("options", _given, *(_OPTIONS[name] for name in names), model, strict, tau)


as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON for scripts, in place of tables.")
export = click.option("--export", type=FILE, metavar="FILE", help="Write the tables as .xlsx, or as .csv files.")
report = click.option("--report", type=FILE, metavar="FILE", help="Write an HTML report.")
_rows = click.option(
    "--rows", type=click.IntRange(min=1), default=15, show_default=True, help="Rows to print of each table."
)
_wide = click.option(
    "--wide",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, wide: context.meta.update({WIDE: wide}),
    help="Print every column, even beyond 80 characters.",
)


def rows(command: Callable[..., Any]) -> Callable[..., Any]:
    """How much of each table is printed."""
    return _rows(_wide(command))


time_limit = click.option(
    "--time-limit",
    "time_limit_s",
    type=float,
    metavar="S",
    help="For the whole run.  [default: none under a grid code, and 600 for whole plants]",
)


def periods(command: Callable[..., Any]) -> Callable[..., Any]:
    """The tables over time, and where to work on them, for schedules and tenders."""
    options = [
        click.option(
            "--in-service",
            type=FILE,
            metavar="FILE",
            help="Sheet of the unit commitment: a row per period, a column per unit.",
        ),
        click.option(
            "--p-mw", type=FILE, metavar="FILE", help="Sheet of the units' and loads' power, or a solved PyPSA network."
        ),
        click.option(
            "--workers", type=click.IntRange(min=1), help="Local processes.  [default: all cores, for a long run]"
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster."),
        click.option(
            "--period", metavar="LENGTH", help="Such as 5min, or 'variable'.  [default: the step between times]"
        ),
        click.option("--timezone", metavar="NAME", help="Zone of times without a UTC offset, such as Europe/Berlin."),
        click.option("--day-first/--month-first", "dayfirst", default=None, help="How to read 01/02/2030."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@dataclass(frozen=True)
class Snapshots:
    """The grid files that are periods, as FILE or NAME=FILE, and the hours of the periods."""

    snapshot: tuple[str, ...]
    hours: tuple[str, ...]

    @property
    def by_name(self) -> dict[str, Path]:
        named = {}
        for text in self.snapshot:
            name, _, path = ("", "", text) if Path(text).exists() or "=" not in text else text.partition("=")
            named[name or Path(path).stem] = Path(path)
        if len(named) < len(self.snapshot):
            raise click.UsageError("Two snapshots have the same name. Name each, as in --snapshot winter=case.raw.")
        return named

    @property
    def paths(self) -> list[Path]:
        return list(self.by_name.values())

    def load(self, files: Files) -> dict[str, Any]:
        """Return the arguments of a tender. Each snapshot is read with the grid's dyr file, units and events."""
        nets = {}
        for name, path in self.by_name.items():
            dyr = files.dyr if path.suffix.lower() in (".raw", ".rawx") else None
            no_bids: dict[str, Any] = dict.fromkeys(BIDS)
            nets[name] = replace(files, grid=path, dyr=dyr, understood={}, **no_bids).load()
        return {"snapshots": nets or None, "hours": self.weights()}

    def weights(self) -> float | dict[str, float] | None:
        pairs = [text.rpartition("=") for text in self.hours]
        try:
            by_name = {name.strip(): float(hours) for name, _, hours in pairs}
        except ValueError:
            by_name = {}
        if len(by_name) != len(pairs) or ("" in by_name and len(pairs) > 1):
            raise click.UsageError("--hours takes one number for all periods, or each period once, as in winter=2000.")
        return by_name.get("", by_name or None)


snapshots = group(
    "snapshots",
    Snapshots,
    click.option(
        "--snapshot",
        multiple=True,
        metavar="[NAME=]FILE",
        help="A grid file with GRID's buses as a period. Repeatable.",
    ),
    click.option("--hours", multiple=True, metavar="[NAME=]H", help="Hours that a period stands for. Repeatable."),
)

candidates = click.option(
    "--candidates", type=FILE, metavar="FILE", help="Sheet of plans for a grid code's market to try too."
)
