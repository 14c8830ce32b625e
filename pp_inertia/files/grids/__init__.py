"""Loads and saves grid files."""

import copy
import json
import re
from pathlib import Path

import pandapower as pp

from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.adapter.tables.toolbox import mend_merging
from pp_inertia.common.checks import positive
from pp_inertia.errors import InputError
from pp_inertia.files.disk import PathLike, is_workbook, read_bytes, write_files
from pp_inertia.files.grids import matpower, pandapower_excel, pandapower_json, psse
from pp_inertia.files.grids.source import Source, converting

READERS = {".m": matpower.read, ".mat": matpower.read, ".raw": psse.read}
"""By ending. Any other file is pandapower's JSON or Excel."""


def load_grid(
    path: PathLike, *, dyr: PathLike | None = None, f_hz: float | None = None, encoding: str | None = None
) -> Net:
    """Read a pandapower JSON or Excel file, a MATPOWER .m or .mat case, or a PSS/E .raw file with its `dyr`.

    Nothing in the file is run or imported. Controllers and other objects stay plain data, which `save_grid` writes
    back. `f_hz` replaces the file's frequency. `encoding` names a code page other than Windows-1252.
    """
    path, f_hz = Path(path), None if f_hz is None else positive("f_hz", f_hz)
    data, suffix = read_bytes(path), path.suffix.lower()
    if suffix in (".p", ".pkl", ".pickle") or re.match(rb"\x80[\x02-\x05]", data):
        raise InputError(
            f"{path} is a pickle, and loading a pickle can run any code. If you trust it, convert it in Python: "
            "pandapower.to_json(pandapower.from_pickle(path), 'grid.json')."
        )
    read = pandapower_excel.read if is_workbook(data, path) else READERS.get(suffix, pandapower_json.read)
    if (dyr is not None and read is not psse.read) or suffix == ".dyr":
        raise InputError(
            f"{path} is no PSS/E .raw file. Name the raw file as the grid, and its dyr file with dyr (--dyr)."
        )
    net = read(Source(path, data, f_hz, encoding, None if dyr is None else Path(dyr)))
    mend_merging()
    if f_hz:
        net["f_hz"] = f_hz
    return net


def save_grid(net: Net, path: PathLike) -> None:
    """Write the net as pandapower JSON. If the write fails or is interrupted, an existing file stays whole."""
    check_net(net)
    with converting(Path(path), "written as JSON"):
        # pandapower parses any text that holds "_module" as JSON; quoting it once more keeps it a text.
        twin = copy.copy(net)
        twin.update(
            {key: json.dumps(value) for key, value in net.items() if isinstance(value, str) and "_module" in value}
        )
        text = pp.to_json(twin)
    write_files({Path(path): text.encode()})
