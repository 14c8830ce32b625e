"""Checks the files that a command will write before it does any work."""

import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import click

import pp_inertia as ppi

from .display import plain

ENDINGS = {"net": (".json",), "tables": (".csv", ".xlsx"), "report": (".html", ".htm")}


def check_outputs(keep: Sequence[Path | None], **outputs: Path | None) -> None:
    """Each keyword is a kind of ENDINGS. No output may replace a file in `keep`."""
    for kind, path in outputs.items():
        if path is None:
            continue
        target = path.resolve()
        if path.suffix.lower() not in ENDINGS[kind]:
            raise ppi.InputError(f"{path}: this output's name must end in {' or '.join(ENDINGS[kind])}.")
        if lost := next((other for other in keep if other and _could_replace(path, other)), None):
            raise ppi.InputError(f"Writing {path} could replace {lost.name}. Choose another name.")
        if target.is_dir() or not os.access(target.parent, os.W_OK) or not target.parent.is_dir():
            raise ppi.InputError(f"{path} cannot be written. Name a file in a folder that exists and is writable.")
        if kind == "report" and not (find_spec("matplotlib") and find_spec("jinja2")):
            raise ppi.InputError(
                "A report needs matplotlib and jinja2. Install them, or pp_inertia with its extra [report]."
            )


def _could_replace(output: Path, other: Path) -> bool:
    """A CSV export also writes NAME_owners.csv and the like. Case is ignored, as on Windows and macOS."""
    names = [str(path).casefold() for path in (other.resolve(), other.parent.resolve() / other.name)]
    stem = str(output.parent.resolve() / output.stem).casefold()
    beside = output.suffix.lower() == ".csv" and any(n.startswith(f"{stem}_") and n.endswith(".csv") for n in names)
    return beside or str(output.resolve()).casefold() in names


def wrote(*paths: Path) -> None:
    click.echo(plain(f"Wrote {', '.join(map(str, paths))}"), err=True)
