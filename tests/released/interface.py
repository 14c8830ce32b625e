"""What programs can rely on, as facts by subject.

Run in an empty folder, with a released version installed, this prints interface.json.
"""

import dataclasses
import inspect
import json
import re
import shutil
import warnings
from pathlib import Path

import click
import openpyxl
import pandas as pd
from click.testing import CliRunner

import pp_inertia as ppi
from pp_inertia.analysis.audit import Audit
from pp_inertia.analysis.check import Check
from pp_inertia.analysis.inspection import Inspection, ReducedNetwork
from pp_inertia.cli.main import main
from pp_inertia.planning.need import Need
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.read import Result
from pp_inertia.schedule.results import Schedule
from pp_inertia.tender.results import Tender

CASES = Path(__file__).parents[2] / "grids"
INTERNAL = {"constraints", "measures", "products"}
"""Attributes of a requirement that no release has promised."""
EFFORT = "--pi-tot 9 --limit 0.29"
CODE = "--rocof 0.4 --window 0.5 --nadir 49.5"
RING = "ring.raw --dyr ring.dyr --events events.csv"
SHEETS = {
    "day.csv": "time,2a\n2030-03-14 00:00,3000\n2030-03-14 01:00,2000\n",
    "events.csv": "name,bus,p_mw\nstep,13,200\n",
    "offers.csv": "name,owner,bus,capacity_mws,price_per_mws\na,Ash,13,20000,1\nb,Birch,13,20000,2\n",
    "response.csv": "name,owner,bus,capacity_mw,price_per_mw,delay_s,ramp_s\nc,Cedar,13,100,5,0.2,1\n",
    "plants.csv": "name,bus,capacity_mws,price_per_mws,min_mws\na,13,9000,1,9000\nb,15,9000,2,9000\n",
    "dispatch.csv": "time,gen 0\n2030-03-14 00:00,300\n",
}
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
    f"verify {RING} --rocof 2 --duration 5 --json --export verify.xlsx --report verify.html",
    f"verify {RING} --rocof 0.01 --duration 5 --json",
    f"clear {RING} {CODE} --offers offers.csv --response response.csv --json -o code.json --export code.xlsx",
    "verify code.json --duration 5 --json",
    f"need {RING} --rocof 0.4 --buses 13 --json --export need.xlsx --report need.html",
    f"clear {RING} --floor 15000 --offers plants.csv --json --export floor.xlsx",
    f"tender {RING} --rocof 0.35 --scope system --offers plants.csv --p-mw dispatch.csv --json -o contracted.json "
    "--export tender.xlsx --report tender.html",
    f"tender {RING} {CODE} --offers offers.csv --response response.csv --json --psse awarded --export contracts.xlsx",
    "export-psse code.json --raw ring.raw --dyr ring.dyr -o exported",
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
        if isinstance(value, Requirement):
            names = [name for name in names if name not in INTERNAL]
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


def documented(record):
    """Without the attributes, labels and columns that neither the manual nor a docstring of its reference names."""
    root = CASES.parent
    texts = [page.read_text() for page in [root / "README.md", *(root / "docs").rglob("*.md")]]
    classes = Result, Check, Need, Tender, Schedule, Audit, Inspection, ReducedNetwork
    texts += [each.__doc__ for each in (*classes, *(getattr(ppi, name) for name in ppi.__all__))]
    words = set(re.findall(r"\w+", " ".join(texts)))

    def shown(fact):
        named = re.fullmatch(r"\.(\w+)|label ([a-z_]+)|(\w+): (?:number|flag|other)", fact)
        return not named or next(filter(None, named.groups())) in words

    def subject_shown(subject):
        attributes = [] if subject.startswith(("$", "net.")) else re.findall(r"\.(\w+)", subject)
        return words.issuperset(attributes)

    return {subject: list(filter(shown, facts)) for subject, facts in record.items() if subject_shown(subject)}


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


def ring():
    """Five machines with their controls, one event, and two owners of which either is enough."""
    net = ppi.load_grid(CASES / "ring.raw", dyr=CASES / "ring.dyr")
    bus = int(net.load.bus.iloc[1])
    ppi.create_event(net, bus, 200, name="step")
    ppi.create_offers(net, [bus, bus], 20_000, [1.0, 2.0], owner=["Ash", "Birch"])
    return net, bus


def result_of(kind, net):
    for table in [name for name in net if name.startswith("res_") and ("inertia" in name or "response" in name)]:
        yield from shape(f"net.{table} after {kind}", net[table])
    result = ppi.read_result(net)
    yield from shape(f"read_result() after {kind}", result)
    yield from shape(f"read_result().tables() after {kind}", result.tables())


def grid_code_values():
    net, bus = ring()
    code = ppi.GridCode(0.4, 49.5, zip_percent=(0, 0, 100))
    yield from shape("GridCode()", code)
    yield from shape("Device()", ppi.Device())
    offer = ppi.create_response_offer(net, bus, 100, 5.0, 0.2, owner="Cedar", converter="c", headroom_mw=100)
    yield from shape("create_response_offer()", offer)
    yield from shape("net.response_offer", net.response_offer)
    ppi.run_market(net, code)
    yield from result_of("GridCode", net)
    check = ppi.verify(net, duration_s=5)
    yield from shape("verify()", check)
    yield from shape("verify().tables()", check.tables())
    dispatch = pd.DataFrame({"gen 0": [300.0]})
    yield from shape("run_schedule(GridCode)", ppi.run_schedule(net, code, p_mw=dispatch))
    tender = ppi.run_tender(net, code)
    yield from shape("run_tender(GridCode)", tender)
    yield from shape("export_psse()", ppi.export_psse(net, "psse", raw=CASES / "ring.raw", dyr=CASES / "ring.dyr"))
    before = list(net.sgen)
    tender.add_to(net)
    yield "net.sgen after add_to", [column for column in net.sgen if column not in before]


def whole_plant_values():
    net, bus = ring()
    floor = ppi.InertiaFloor(15_000)
    yield from shape("InertiaFloor()", floor)
    ppi.run_market(net, floor)
    yield from result_of("InertiaFloor", net)
    ppi.create_offer(net, bus, 3000, 0.1, owner="Elm", name="first", min_mws=3000, exclusive_group="site")
    ppi.create_offer(net, bus, 1000, 0.1, owner="Elm", fixed_price=10, parent="first")
    yield from shape("net.inertia_offer with whole plants", net.inertia_offer)
    rocof = ppi.Rocof(0.35, "system")
    ppi.run_market(net, rocof)
    yield from result_of("whole plants", net)
    tender = ppi.run_tender(net, rocof, p_mw=pd.DataFrame({"gen 0": [300.0, 350.0]}))
    yield from shape("run_tender()", tender)
    yield from shape("run_tender().tables()", tender.tables())


def planning_values():
    net, bus = ring()
    code = ppi.GridCode(0.4)
    need = ppi.assess_need(net, code, buses=[bus])
    yield from shape("assess_need()", need)
    yield from shape("assess_need().tables()", need.tables())
    net.gen.loc[3, "in_service"] = False
    yield from shape("create_curtailment_offer()", ppi.create_curtailment_offer(net, "gen", 0, 50, 20.0))
    yield from shape("create_commitment_offer()", ppi.create_commitment_offer(net, "gen", 3, 10.0))
    ppi.run_market(net, code, payment="pay_as_bid")
    for table in ("curtailment_offer", "commitment_offer", "res_curtailment_offer", "res_commitment_offer"):
        yield from shape(f"net.{table}", net[table])
    yield "rows of the summary with measures", net.res_inertia_summary.index.tolist()
    yield from shape("compare_loads()", ppi.compare_loads(net))
    tender = ppi.run_tender(net, code, snapshots={"winter": net}, hours=2, payment="pay_as_bid")
    yield from shape("run_tender() with measures", tender)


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
    for name, text in SHEETS.items():
        Path(name).write_text(text)
    for name in ("ring.raw", "ring.dyr"):
        shutil.copy(CASES / name, name)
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
        parts = public_names, returned_values, grid_code_values, whole_plant_values, planning_values, flags, runs
        return {subject: facts for part in parts for subject, facts in part()}


if __name__ == "__main__":
    lines = [f" {json.dumps(subject)}: {json.dumps(facts)}" for subject, facts in documented(describe()).items()]
    print("{\n" + ",\n".join(lines) + "\n}")
