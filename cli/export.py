"""The export command, and the option with which other commands do the same."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import pp_inertia as ppi

from .display import wrote
from .options import FILE, Files

psse = click.option(
    "--psse", type=FILE, metavar="FOLDER", help="Write GRID and its dyr file here, with the awards added as units."
)


def check_psse(files: Files, folder: Path | None) -> None:
    """Before any work is done."""
    if folder is None:
        return
    if files.dyr is None or files.grid.suffix.lower() != ".raw":
        raise click.UsageError("--psse needs a raw file as GRID, and --dyr.")
    if folder.resolve() in (files.grid.resolve().parent, files.dyr.resolve().parent):
        raise ppi.InputError(f"Writing to {folder} would overwrite the case itself. Name another folder.")


def write_psse(net: Any, files: Files, folder: Path | None) -> list[Path]:
    if folder is None or files.dyr is None:
        return []
    return _exported(net, folder, raw=files.grid, dyr=files.dyr, encoding=files.encoding)


def _exported(net: Any, folder: Path, **files: Any) -> list[Path]:
    raw, dyr = ppi.export_psse(net, folder, **files)
    return [raw, dyr, raw.with_name(f"{raw.stem}_awards.csv")]


@click.command("export-psse")
@click.argument("result", type=FILE)
@click.option("--raw", type=FILE, metavar="FILE", required=True, help="The raw file that RESULT was made from.")
@click.option("--dyr", type=FILE, metavar="FILE", required=True, help="Its dyr file.")
@click.option("--encoding", metavar="NAME", help="Code page of files that are not UTF-8, such as cp1252.")
@click.option("-o", "--output", "folder", type=FILE, metavar="FOLDER", required=True, help="Where to write.")
def export_psse(result: Path, folder: Path, **files: Any) -> None:
    """Add the awards to your raw and dyr files, for your own simulator.

    RESULT is a file from clear -o or tender -o. The inputs stay as they are.

    \b
    Example:
      pp-inertia export-psse result.json --raw case.raw --dyr case.dyr -o with_awards
    """
    wrote(*_exported(ppi.load_grid(result), folder, **files))
