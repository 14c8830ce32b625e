"""Imports point one way, and the public surface is what the manual lists."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pp_inertia as ppi

ROOT = Path(__file__).parent.parent

LAYERS = [
    "errors",
    "common",
    "market dynamics",
    "adapter",
    "files requirements",
    "examples results",
    "clearing",
    "analysis",
    "schedule",
    "report",
]
"""A module imports only from its own package and from lower layers."""
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}


def imports(path):
    """What a file imports when it runs; imports for type checking alone do not count."""
    nodes = [ast.parse(path.read_text())]
    while nodes:
        node = nodes.pop()
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        typing_only = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        nodes += node.orelse if typing_only else ast.iter_child_nodes(node)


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


def test_every_public_name_exists_has_a_docstring_and_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in ppi.__all__ if not getattr(ppi, name).__doc__ or f"`{name}" not in manual] == []
    assert {name for names in ppi._HOMES.values() for name in names} < set(ppi.__all__)
