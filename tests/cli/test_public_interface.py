"""The command line reads only what the manual and its reference promise to every script."""

import ast
import re
from pathlib import Path

import pytest

import pp_inertia as ppi

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
DOCUMENTED = {name for code in re.findall(r"`([^`\n]+)`", MANUAL) for name in re.findall(r"\.(\w+)", code)}
DOCUMENTED |= {"tables", "add_to", "export"}
INTROSPECTION = {"getattr", "vars", "attrgetter", "methodcaller"}
"""These would read attributes that no search of the source can see."""
NET_TABLE = re.compile(r"res_\w+|(inertia|response)_(offer|event)")


def names_in(*nodes):
    return {found.id for node in nodes if node for found in ast.walk(node) if isinstance(found, ast.Name)}


def members(definition):
    """The annotation, or None, of each field, method and attribute of a class."""
    found = {}
    for node in ast.walk(definition):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and names_in(node.value) == {"self"}:
            found[node.attr] = None
    for node in definition.body:
        if isinstance(node, ast.FunctionDef):
            found[node.name] = node.returns
        elif isinstance(node, ast.AnnAssign):
            found[node.target.id] = node.annotation
        elif isinstance(node, ast.Assign):
            found |= dict.fromkeys(names_in(*node.targets))
    return found


def in_docstring(definition):
    """The attributes that a class's docstring lists."""
    listed = re.findall(
        r"^([\w, ]+) : ", (ast.get_docstring(definition) or "").partition("Attributes\n")[2], re.MULTILINE
    )
    return {name for names in listed for name in names.split(", ")}


@pytest.fixture(scope="module")
def undocumented():
    """The members that the manual leaves out, of every class that a script can reach from the public names."""
    definitions = {}
    for path in (ROOT / "pp_inertia").rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef | ast.FunctionDef):
                definitions.setdefault(node.name, []).append(node)

    waiting = set(ppi.__all__)
    found, promised = set(), set()
    while waiting:
        for node in definitions.pop(waiting.pop(), []):
            if isinstance(node, ast.FunctionDef):
                waiting |= names_in(node.returns)
                continue
            annotations = members(node)
            documented = DOCUMENTED | in_docstring(node)
            found |= annotations.keys() - documented
            promised |= in_docstring(node)
            waiting |= names_in(*node.bases, *(annotations[name] for name in annotations.keys() & documented))
    return found - promised


def keys_read(node):
    """The literal key of `x["key"]` or `x.get("key")`, if the node is one of these."""
    keys = []
    if isinstance(node, ast.Subscript):
        keys = [node.slice]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr == "get":
        keys = node.args[:1]
    return {key.value for key in keys if isinstance(key, ast.Constant) and isinstance(key.value, str)}


def trespasses(source, undocumented):
    """What the source reads beyond the manual. The types are not known, so attributes are judged by name."""
    tree = ast.parse(source)
    own_imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.module is None]
    own_modules = {alias.asname or alias.name for node in own_imports for alias in node.names}
    attributes = {
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in own_modules
    }
    read = attributes.union(*map(keys_read, ast.walk(tree)))
    private = {name for name in read if name.startswith("_")}
    hidden_tables = {name for name in read - DOCUMENTED if NET_TABLE.fullmatch(name)}
    introspection = (attributes | names_in(tree)) & INTROSPECTION
    return (attributes & undocumented) | private | hidden_tables | introspection


@pytest.mark.parametrize("path", sorted((ROOT / "cli").rglob("*.py")), ids=lambda path: path.name)
def test_the_command_line_reads_only_documented_attributes(path, undocumented):
    assert trespasses(path.read_text(encoding="utf-8"), undocumented) == set()


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("check._net", "_net"),
        ("result.requirement.default_model", "default_model"),
        ("result.requirement.words.proof", "proof"),
        ("net.get('res_inertia_hidden')", "res_inertia_hidden"),
        ("net.res_inertia_hidden", "res_inertia_hidden"),
        ("net['_ppc']", "_ppc"),
        ("vars(result)", "vars"),
    ],
)
def test_a_trespass_is_noticed(source, name, undocumented):
    assert trespasses(source, undocumented) == {name}
