"""Checks the files that a command will write before it does any work, and writes to stderr."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TextIO

import click

import pp_inertia as ppi

from .display import plain

ENDINGS = {"net": (".json",), "tables": (".csv", ".xlsx"), "report": (".html", ".htm")}

untold: list[str] = []
"""What stderr did not take."""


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
    tell(plain(f"Wrote {', '.join(map(str, paths))}"))


def tell(text: str) -> None:
    """A line on stderr. If that is full or closed, the work goes on."""
    try:
        click.echo(text, err=True)
    except OSError:
        untold.append(text)
        drain(sys.stderr)


def drain(stream: TextIO) -> None:
    """Flush, into the null device if need be, so that Python does not fail at it again on exit."""
    try:
        stream.flush()
    except OSError:
        with suppress(OSError), Path(os.devnull).open("wb") as null:
            os.dup2(null.fileno(), stream.fileno())
