"""Loads and saves grid files."""

from __future__ import annotations

import copy
import io
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.convert_format import convert_format
from pandapower.io_utils import from_dict_of_dfs

from pp_inertia.adapter.columns import Net, check_net
from pp_inertia.adapter.wiring import quiet_pandapower
from pp_inertia.common.checks import positive
from pp_inertia.errors import InputError, warn
from pp_inertia.files.disk import MOST_ROWS, PathLike, decode, is_workbook, read_bytes, write_files
from pp_inertia.files.grids.pandapower_json import is_object, net_entries, parse

# pandapower's Excel reader hands these columns to its JSON decoder.
_ENCODED_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
_NO_TABLES = re.compile(r"dtypes|parameters|.*_std_types|.*_profiles")


def load_grid(path: PathLike, *, f_hz: float | None = None, encoding: str | None = None) -> Net:
    """Read a pandapower JSON or Excel file, or a MATPOWER .m or .mat case.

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
    if is_workbook(data, path):
        net = _from_excel(data, path)
    elif suffix in (".m", ".mat"):
        net = _from_matpower(data if suffix == ".mat" else _plain_case(decode(data, path, encoding), path), path, f_hz)
    else:
        net = _assemble(net_entries(decode(data, path, encoding), path), path)
    if f_hz:
        net["f_hz"] = f_hz
    return net


def save_grid(net: Net, path: PathLike) -> None:
    """Write the net as pandapower JSON. If the write fails or is interrupted, an existing file stays whole."""
    check_net(net)
    with _converting(Path(path), "written as JSON"):
        # pandapower parses any text that holds "_module" as JSON; quoting it once more keeps it a text.
        twin = copy.copy(net)
        twin.update(
            {key: json.dumps(value) for key, value in net.items() if isinstance(value, str) and "_module" in value}
        )
        text = pp.to_json(twin)
    write_files({Path(path): text.encode()})


@contextmanager
def _converting(path: Path, what: str) -> Iterator[None]:
    try:
        with quiet_pandapower():
            yield
    except InputError:
        raise
    except Exception as error:  # the converters raise anything on a file that they do not expect
        raise InputError(f"{path} cannot be {what}: {str(error).strip() or repr(error)}") from error


def _assemble(entries: dict[str, Any], path: Path) -> Net:
    """A net in today's format. Objects are kept away from the conversion, which expects them alive."""
    net, objects = pp.create_empty_network(), {}
    for key, value in entries.items():
        if isinstance(net.get(key), pd.DataFrame) and not isinstance(value, pd.DataFrame):
            raise InputError(f"{path}: {key} is not a table. Save the net again with pandapower.to_json.")
        if is_object(value) or (isinstance(value, pd.DataFrame) and "object" in value and len(value)):
            objects[key] = value
        else:
            net[key] = value
    if "version" in entries and "format_version" not in entries:
        net["format_version"] = entries["version"]
    with _converting(path, "read by this version of pandapower"):
        convert_format(net)
    net.update(objects)
    return net


def _from_excel(data: bytes, path: Path) -> Net:
    with _converting(path, "read as a pandapower Excel file"):
        sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, index_col=0, engine="openpyxl", nrows=MOST_ROWS + 1)
        if "bus" not in sheets:
            raise InputError(f"{path} is a workbook, but no pandapower net: it has no sheet named bus.")
        encoded = {name: sheet[sheet.columns.intersection(_ENCODED_COLUMNS)] for name, sheet in sheets.items()}
        plain = {name: sheet.drop(columns=encoded[name].columns) for name, sheet in sheets.items()}
        net = pp.create_empty_network()
        # Older versions of the converter fail on a table that the net does not have yet.
        net.update({name: pd.DataFrame() for name in plain if name not in net and not _NO_TABLES.fullmatch(name)})
        entries = dict(from_dict_of_dfs(plain, net))
        for name, columns in encoded.items():
            for column, cells in columns.items() if isinstance(entries.get(name), pd.DataFrame) else ():
                texts = [cell if isinstance(cell, str) else None for cell in cells]
                values = texts if column == "geo" else [text and parse(text, f"{path}: table {name}") for text in texts]
                entries[name][column] = pd.Series(values, entries[name].index, dtype=object)
    return _assemble(entries, path)


def _plain_case(text: str, path: Path) -> bytes:
    """Some cases convert their units in code after the tables. The converter skips code, and would misread them."""
    code = re.sub(r"%[^\n]*", "", text)
    if change := re.search(r"^\s*mpc\.(bus|gen|branch)\s*\([^=\n]*=.*", code, flags=re.MULTILINE):
        raise InputError(
            f"{path} changes its tables in MATLAB code ({change.group().strip()[:60]}), which cannot be run here. "
            "Load it in MATPOWER, and save it with savecase."
        )
    for table in ("bus", "gen", "branch"):
        if not re.search(rf"mpc\.{table}\s*=\s*\[[^\]]*\]", code):
            raise InputError(f"{path} has no complete table mpc.{table}: it is truncated, or no MATPOWER case.")
    return text.encode("ascii", errors="replace")


def _from_matpower(data: bytes, path: Path, f_hz: float | None) -> Net:
    from pandapower.converter.matpower import from_mpc

    with tempfile.TemporaryDirectory() as folder, _converting(path, "read as a MATPOWER case"):
        case = Path(folder, "case").with_suffix(path.suffix.lower())
        case.write_bytes(data)
        try:
            net = from_mpc(str(case), f_hz=f_hz or 50.0)
        except NotImplementedError as error:
            raise InputError(f"Reading {path} needs one more package: pip install matpowercaseframes") from error
    if f_hz is None:
        warn([f"{path.name}: a MATPOWER case has no frequency, so 50 Hz is assumed. To change it, set f_hz (--f-hz)."])
    return net
