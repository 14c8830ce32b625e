"""Checks the files that a command will write, before it does any work."""

import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import pp_inertia as ppi

ENDINGS = {"net": (".json",), "tables": (".csv", ".xlsx"), "report": (".html", ".htm")}


def check_outputs(keep: Sequence[Path | None], **outputs: Path | None) -> None:
    """Each keyword is a kind of ENDINGS. No output may replace a file in `keep`."""
    for kind, path in outputs.items():
        if path is not None:
            _check_path(path, ENDINGS[kind], keep)
    if outputs.get("report") and not (find_spec("matplotlib") and find_spec("jinja2")):
        raise ppi.InputError(
            "A report needs matplotlib and jinja2. Install them, or pp_inertia with its extra [report]."
        )


def _check_path(path: Path, endings: Sequence[str], keep: Sequence[Path | None]) -> None:
    if path.suffix.lower() not in endings:
        raise ppi.InputError(f"{path}: this output's name must end in {' or '.join(endings)}.")
    for other in keep:
        if other and _could_replace(path, other):
            raise ppi.InputError(f"Writing {path} could replace {other.name}. Choose another name.")
    target = path.resolve()
    if target.is_dir() or not os.access(target.parent, os.W_OK) or not target.parent.is_dir():
        raise ppi.InputError(f"{path} cannot be written. Name a file in a folder that exists and is writable.")


def _could_replace(output: Path, other: Path) -> bool:
    """A CSV export also writes NAME_owners.csv and the like. Case is ignored, as on Windows and macOS."""
    link_and_target = (other.parent.resolve() / other.name, other.resolve())
    names = [str(path).casefold() for path in link_and_target]
    if str(output.resolve()).casefold() in names:
        return True
    if output.suffix.lower() != ".csv":
        return False
    stem = str(output.parent.resolve() / output.stem).casefold()
    return any(name.startswith(f"{stem}_") and name.endswith(".csv") for name in names)
