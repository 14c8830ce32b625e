"""Checks the files that a command will write before it does any work."""

import os
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

import click

import pp_inertia as ppi

from .display import plain

ENDINGS = {"net": (".json",), "tables": (".csv", ".xlsx"), "report": (".html", ".htm")}


def check_outputs(keep: Iterable[Path | None], **outputs: Path | None) -> None:
    """Each keyword is a kind of ENDINGS. No output may replace a file in `keep`."""
    inputs = [path.resolve() for path in keep if path]
    for kind, path in outputs.items():
        if path is None:
            continue
        target = path.resolve()
        if path.suffix.lower() not in ENDINGS[kind]:
            raise ppi.InputError(f"{path}: this output's name must end in {' or '.join(ENDINGS[kind])}.")
        # A CSV export also writes NAME_owners.csv and the like.
        beside = [
            other
            for other in inputs
            if path.suffix.lower() == ".csv" and other.match(f"{target.with_suffix('')}_*.csv")
        ]
        if target in inputs or beside:
            raise ppi.InputError(
                f"Writing {path} could replace the input {(beside or [target])[0].name}. Choose another name."
            )
        if target.is_dir() or not os.access(target.parent, os.W_OK) or not target.parent.is_dir():
            raise ppi.InputError(f"{path} cannot be written. Name a file in a folder that exists and is writable.")
        if kind == "report" and not (find_spec("matplotlib") and find_spec("jinja2")):
            raise ppi.InputError(
                "A report needs matplotlib and jinja2. Install them, or pp_inertia with its extra [report]."
            )


def wrote(*paths: Path) -> None:
    click.echo(plain(f"Wrote {', '.join(map(str, paths))}"), err=True)
