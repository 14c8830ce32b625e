"""Loads and saves grid files."""

import copy
import json
from pathlib import Path

import pandapower as pp

from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.adapter.tables.toolbox import wrap_merge_nets
from pp_inertia.common.checks import positive
from pp_inertia.errors import InputError
from pp_inertia.files.disk import PathLike, is_workbook, read_bytes, write_files
from pp_inertia.files.grids import matpower, pandapower_excel, pandapower_json, psse
from pp_inertia.files.grids.source import Source, converting

READERS = {".m": matpower.read, ".mat": matpower.read, ".raw": psse.read, ".rawx": psse.read}
"""By ending. Any other file is pandapower's JSON or Excel."""
_PICKLE_ENDINGS = (".p", ".pkl", ".pickle")


def load_grid(
    path: PathLike, *, dyr: PathLike | None = None, f_hz: float | None = None, encoding: str | None = None
) -> Net:
    """Read a pandapower JSON or Excel file, a MATPOWER .m or .mat case, or a PSS/E .raw or .rawx file with its `dyr`.

    Parameters
    ----------
    path : str or path-like
        The grid file. A workbook is known by its content, and MATPOWER and PSS/E (versions 29 to 35) by the ending.
        Any other file is read as JSON.
    dyr : str or path-like, optional
        The dyr file of a .raw file, with its machines, governors, exciters and stabilisers.
    f_hz : float, optional
        The nominal frequency in Hz, which replaces the file's. If neither gives one, a MATPOWER case gets 50 Hz and
        a PSS/E case 60 Hz.
    encoding : str, optional
        The code page of the grid file and the dyr file if they are not UTF-8, such as "cp1252" or "utf-16".

    Returns
    -------
    pandapowerNet
        A new net. A bus's index is its number in a PSS/E case, and its number less one in a MATPOWER case.

    Raises
    ------
    InputError
        If a file is missing, damaged, too large or a pickle, if a MATPOWER case depends on code, or if `dyr` comes
        without a .raw file.

    Warns
    -----
    InertiaWarning
        With what had to be assumed or left out.

    Notes
    -----
    Nothing in the file is run or imported. Controllers and other objects stay plain data, which `save_grid` writes
    back. A PSS/E case comes with the results of its power flow, if that converges.

    Examples
    --------
    >>> import tempfile
    >>> import pp_inertia as ppi
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ppi.save_grid(ppi.three_region(), f"{folder}/grid.json")
    ...     net = ppi.load_grid(f"{folder}/grid.json")
    >>> len(net.bus), len(net.inertia_offer)
    (12, 15)
    """
    path = Path(path)
    if f_hz is not None:
        f_hz = positive("f_hz", f_hz)
    data = read_bytes(path)
    suffix = path.suffix.lower()
    if suffix in _PICKLE_ENDINGS:
        raise InputError(
            f"{path} is a pickle, and loading a pickle can run any code. If you trust it, convert it in Python: "
            "pandapower.to_json(pandapower.from_pickle(path), 'grid.json')."
        )
    read = READERS.get(suffix) or (pandapower_excel.read if is_workbook(data, path) else pandapower_json.read)
    if (dyr is not None and read is not psse.read) or suffix == ".dyr":
        raise InputError(
            f"{path} is no PSS/E .raw file. Name the raw file as the grid, and its dyr file with dyr (--dyr)."
        )
    dyr_path = None if dyr is None else Path(dyr)
    net = read(Source(path, data, f_hz, encoding, dyr_path))
    wrap_merge_nets()
    if f_hz:
        net["f_hz"] = f_hz
    return net


def save_grid(net: Net, path: PathLike) -> None:
    """Write the net as pandapower JSON, with its offers and results.

    Parameters
    ----------
    net : pandapowerNet
        The net to write.
    path : str or path-like
        The file. It holds JSON whatever its ending, and `load_grid` and `pandapower.from_json` both read it.

    Raises
    ------
    InputError
        If `net` is no pandapower net or holds something that JSON cannot, or if the file cannot be written.

    Notes
    -----
    The net does not change. If the write fails or is interrupted, an existing file stays whole.
    """
    check_net(net)
    path = Path(path)
    with converting(path, "written as JSON"):
        text = pp.to_json(_with_quoted_markers(net))
    write_files({path: text.encode()})


def _with_quoted_markers(net: Net) -> Net:
    """pandapower parses any text that holds "_module" as JSON. In this shallow copy, a second quoting keeps it text."""
    quoted = copy.copy(net)
    for key, value in net.items():
        if isinstance(value, str) and "_module" in value:
            quoted[key] = json.dumps(value)
    return quoted
