"""Imports point one way, and the public surface is what the manual lists."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pp_inertia as ppi
from pp_inertia.cli.main import main
from pp_inertia.market.payments import RULES
from pp_inertia.requirements import KINDS

ROOT = Path(__file__).parent.parent
SOURCES = sorted((ROOT / "pp_inertia").rglob("*.py"))

LAYERS = [
    "errors",
    "common",
    "dae",
    "market dynamics",
    "adapter",
    "files security",
    "constraints",
    "requirements",
    "examples results",
    "clearing",
    "analysis",
    "periods",
    "schedule",
    "tender",
    "planning",
    "report",
]
"""A module imports only from its own package and from lower layers."""
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}


def imports(path):
    """What a file imports, also for type checking alone."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in (ROOT / "pp_inertia").glob("[a-z]*") if path.stem != "py"})
)
def test_imports_point_down(name):
    package = ROOT / "pp_inertia" / name
    used = {found for path in [*package.rglob("*.py"), *package.parent.glob(f"{name}.py")] for found in imports(path)}
    inner = {found.split(".")[1] for found in used if found.startswith("pp_inertia.")} - {name}
    assert not {other for other in inner if RANK[other] >= RANK[name]}
    if name in ("market", "dynamics"):
        assert not {found.split(".")[0] for found in used} & {"pandapower", "pandas"}


def test_the_command_line_uses_the_public_interface_alone():
    for path in (ROOT / "cli").glob("*.py"):
        assert {found for found in imports(path) if found.startswith("pp_inertia")} <= {"pp_inertia"}
        assert set(re.findall(r"\bppi\.(\w+)", path.read_text())) <= set(ppi.__all__)


def test_the_engine_runs_without_pandapower():
    script = "import sys, pp_inertia.market.solvers, pp_inertia.market.payments; print('pandapower' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "False\n"
    )


def test_every_public_name_exists_and_has_a_docstring_for_the_reference():
    assert [name for name in ppi.__all__ if not getattr(ppi, name).__doc__] == []
    assert {name for names in ppi._HOMES.values() for name in names} < set(ppi.__all__)


def test_the_stub_names_what_the_package_does():
    homes = {f"{getattr(ppi, name).__module__}.{name}" for name in ppi.__all__}
    assert set(imports(ROOT / "pp_inertia" / "__init__.pyi")) == homes


def test_no_modules_import_each_other():
    names = {path: ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in SOURCES}
    graph = {
        name: {found if found in names.values() else found.rpartition(".")[0] for found in imports(path)} - {name}
        for path, name in names.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_only_the_requirements_know_their_kinds():
    asks = re.compile(rf"(isinstance|getattr|hasattr|type)\([^)]*(requirement\b|\b({'|'.join(KINDS)})\b)")
    others = [path for path in [*SOURCES, *(ROOT / "cli").glob("*.py")] if path.parent.name != "requirements"]
    # verify and assess_need take a GridCode and no other kind.
    assert [path.name for path in others if asks.search(path.read_text())] == ["verification.py", "assessment.py"]


def test_every_package_is_shipped():
    packages = {".".join(path.parent.relative_to(ROOT).parts) for path in SOURCES}
    assert packages <= set(re.findall(r'"(pp_inertia[\w.]*)",', (ROOT / "pyproject.toml").read_text()))


def test_the_command_line_offers_every_payment_rule():
    option = next(option for option in main.commands["clear"].params if option.name == "payment")
    assert list(option.type.choices) == list(RULES)
