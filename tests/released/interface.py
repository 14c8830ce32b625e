"""What programs can rely on, as facts by subject.

Run in an empty folder, with a released version installed, this prints interface.json.
"""

import dataclasses
import inspect
import json
import warnings
from pathlib import Path

import click
import openpyxl
import pandas as pd
from click.testing import CliRunner

import pp_inertia as ppi
from pp_inertia.cli.main import main

EFFORT = "--pi-tot 9 --limit 0.29"
COMMANDS = [
    "demo --json -o paper.json --export paper.xlsx",
    "demo windy_case39 --json -o windy.json",
    "inspect windy.json --json --export inspect.xlsx --write-units units.xlsx",
    "clear windy.json --rocof 1 --json --export clear.csv",
    "clear paper.json --pi-tot 9 --weight 500 --h2-bound frequency --json",
    "clear paper.json --pi-tot 9 --limit 0.01 --shortfall-price 1 --json",
    "simulate windy.json --trip gen:8 --duration 0.5 --json --export simulate.xlsx",
    f"audit paper.json {EFFORT} --owner 2a --cost-curve --json --export audit.xlsx",
    f"schedule paper.json {EFFORT} --capacity-mws day.csv --json -o day --export day.xlsx",
    "report day -o day.html",
    "schedule paper.json --pi-tot 9 --limit 0.01 --capacity-mws day.csv --json",
    "clear paper.json --pi-tot 9 --limit 0.01",
    "clear missing.json --rocof 1",
    "clear paper.json --no-such-flag",
    "--version",
]


def signature(function):
    """A new argument passes if it has a default and moves no other."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    facts, needed = [], []
    for at, p in enumerate(parameters):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            facts.append(f"takes any {p.kind.description}")
            continue
        facts += [f"{p.name} at {at}"] * (p.kind != p.KEYWORD_ONLY)
        facts += [f"{p.name} by name"] * (p.kind != p.POSITIONAL_ONLY)
        facts += [f"{p.name} = {p.default!r}"] * (p.default is not p.empty)
        needed += [p.name] * (p.default is p.empty)
    return [*facts, f"needs {', '.join(needed) or 'nothing'}"]


def shape(subject, value):
    """The subjects and facts of a returned value, and of all that it holds."""
    if isinstance(value, pd.DataFrame):
        kinds = {"f": "number", "i": "number", "u": "number", "b": "flag"}
        columns = [f"{name}: {kinds.get(cells.dtype.kind, 'other')}" for name, cells in value.items()]
        yield subject, ["DataFrame", f"index {list(value.index.names)}", *columns]
    elif isinstance(value, pd.Series):
        yield subject, ["Series", *(f"label {label}" for label in value.index)]
    elif isinstance(value, dict):
        yield subject, [f"key {key}" for key in value]
        for key, item in value.items():
            yield from shape(f"{subject}[{key}]", item)
    elif inspect.ismethod(value):
        yield subject, signature(value)
    elif type(value).__module__.startswith("pp_inertia"):
        names = [name for name in dir(value) if not name.startswith("_")]
        yield (
            subject,
            [f".{name}" for name in names] + [f"item {at}" for at in enumerate(getattr(value, "_fields", ()))],
        )
        for name in names if type(value).__name__ not in ppi.__all__ else ():
            if name not in dir(tuple):
                yield from shape(f"{subject}.{name}", getattr(value, name))
    else:
        kinds = (bool, int, float, str, list, tuple, pd.Index, type(None))
        yield subject, [next((kind for kind in kinds if isinstance(value, kind)), type(value)).__name__]


def public_names():
    yield "names", ppi.__all__
    for name in ppi.__all__:
        value = getattr(ppi, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            yield name, [f"is {base.__name__}" for base in value.__mro__]
        else:
            yield name, signature(value) + ["dataclass"] * dataclasses.is_dataclass(value)


def returned_values():
    net, windy, effort = ppi.three_region(), ppi.windy_case39(), ppi.PrimaryEffort(9, 0.29)
    yield from shape("create_offer()", ppi.create_offer(windy, 9, 100, 1.0))
    yield from shape("create_offers()", ppi.create_offers(windy, [9], 100, 1.0))
    yield from shape("create_event()", ppi.create_event(windy, et="gen", element=8))
    for table in ("inertia_offer", "inertia_event"):
        yield from shape(f"net.{table}", windy[table])
    for cleared, requirement in ((windy, ppi.Rocof(1.0)), (net, ppi.H2Bound(9, weight=500)), (net, effort)):
        kind = type(requirement).__name__
        yield from shape(f"{kind}()", requirement)
        yield from shape(f"run_market({kind})", ppi.run_market(cleared, requirement))
        for table in [name for name in cleared if name.startswith("res_") and "inertia" in name]:
            yield from shape(f"net.{table} after {kind}", cleared[table])
    yield "rows of the summary", net.res_inertia_summary.index.tolist()
    yield "Rocof by value", [str(len({ppi.Rocof(1), ppi.Rocof(1.0, "bus")}) == 1)]
    results = {
        "read_result()": (result := ppi.read_result(windy)),
        "read_result().tables()": result.tables(),
        "unit_data()": ppi.unit_data(net),
        "inspect_net()": ppi.inspect_net(net),
        "reduce_network()": ppi.reduce_network(net),
        "audit_market()": (audit := ppi.audit_market(net, owners=["2a"])),
        "audit_market().tables()": audit.tables(),
        "cost_curve()": ppi.cost_curve(net, limits=[0.3]),
        "state_space()": ppi.state_space(net),
        "h2_norm_squared()": ppi.h2_norm_squared(net, {2: 1.0}),
        "h2_worst_case()": ppi.h2_worst_case(net, 9),
        "simulate()": ppi.simulate(net, 8, 100, duration_s=0.5),
        "run_schedule()": ppi.run_schedule(net, effort, capacity_mws=pd.DataFrame({"2a": [3000.0, 2000.0]})),
    }
    for subject, value in results.items():
        yield from shape(subject, value)


def flags():
    yield "commands", list(main.commands)
    for name, command in main.commands.items():
        facts = [f"needs {[p.name if isinstance(p, click.Argument) else p.opts for p in command.params if p.required]}"]
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        for p in command.params:
            for flag in [f"argument {arguments.index(p)}"] if p in arguments else [*p.opts, *p.secondary_opts]:
                facts.append(f"{flag} is a {'switch' if getattr(p, 'is_flag', False) else p.type.name}")
                facts += [f"{flag} takes {choice}" for choice in getattr(p.type, "choices", ())]
                facts += [f"{flag} repeats"] * p.multiple
                facts += [f"{flag} = {p.default}"] * (type(p.default) in (str, int, float))
        yield f"pp-inertia {name}", facts


def keys(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from keys(item, f"{path}.{key}")
    elif isinstance(value, list) and value:
        yield from keys(value[0], f"{path}[]")


def runs():
    """Exit codes, JSON keys, and the files and worksheets that are written into the current folder."""
    runner = CliRunner()
    Path("day.csv").write_text("time,2a\n2030-03-14 00:00,3000\n2030-03-14 01:00,2000\n")
    for command in COMMANDS:
        before, result = set(Path().iterdir()), runner.invoke(main, command.split(), catch_exceptions=False)
        facts = [f"exits with {result.exit_code}"]
        facts += keys(json.loads(result.stdout)) if "--json" in command else []
        for path in sorted(set(Path().iterdir()) - before):
            facts.append(f"writes {path}")
            for sheet in openpyxl.load_workbook(path) if path.suffix == ".xlsx" else ():
                facts += [f"{path} {sheet.title}: {cell.value}" for cell in sheet[1]]
        yield f"$ {command}", facts


def describe():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ppi.InertiaWarning)
        return dict([*public_names(), *returned_values(), *flags(), *runs()])


if __name__ == "__main__":
    lines = [f" {json.dumps(subject)}: {json.dumps(facts)}" for subject, facts in describe().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
