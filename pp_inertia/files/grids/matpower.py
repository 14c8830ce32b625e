"""MATPOWER cases."""

import re
import tempfile
from pathlib import Path

from pp_inertia.adapter.columns import Net
from pp_inertia.errors import InputError, warn
from pp_inertia.files.grids.source import Source, converting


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


def read(source: Source) -> Net:
    from pandapower.converter.matpower import from_mpc

    path, f_hz = source.path, source.f_hz
    data = source.data if path.suffix.lower() == ".mat" else _plain_case(source.text, path)
    with tempfile.TemporaryDirectory() as folder, converting(path, "read as a MATPOWER case"):
        case = Path(folder, "case").with_suffix(path.suffix.lower())
        case.write_bytes(data)
        try:
            net = from_mpc(str(case), f_hz=f_hz or 50.0)
        except NotImplementedError as error:
            raise InputError(f"Reading {path} needs one more package: pip install matpowercaseframes") from error
    if f_hz is None:
        warn([f"{path.name}: a MATPOWER case has no frequency, so 50 Hz is assumed. To change it, set f_hz (--f-hz)."])
    return net
