"""Digests of listed columns, by which a result without a `fingerprint` tells which of its tables have changed.

The lists are part of the stored format: one more column would put such results out of date. No run writes
these digests any more.

Saving a net rounds its numbers, reorders its rows and changes its types, none of which a hash would survive. So a
digest is one number: the sum of the table's cells, each with a pseudo-random weight, compared to within that rounding.
"""

import json
import math
import re
import zlib

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.topology import pf_options
from pp_inertia.adapter.tables.columns import Net, as_text
from pp_inertia.common.arrays import Floats

_ELEMENTS = re.compile(
    r"bus|line|trafo|trafo3w|impedance|switch|gen|sgen|ext_grid|storage|motor|load|asymmetric_(load|sgen)|shunt|x?ward|"
    r"dcline|svc|ssc|tcsc|vsc(_stacked|_bipolar)?|(b2b|bi)_vsc|(bus|line|load|source)_dc"
)
_UNIT_DATA = ("sn_mva", "h_s", "inertia_mws", "droop_percent", "damping_mw_per_hz", "xds_pu")
_READ = (
    r"(\w+_)?bus(_dc)?|in_service|closed|et|element|zone|scaling|slack(_weight)?|controllable|step|parallel|length_km|"
    r"p\w*_mw|(max|min)_(p_mw|q_mvar)|loss_\w+|(loading|efficiency)_percent|sn\w*_mva|vn\w*_kv|vkr?(_[hml]v)?_percent|"
    r"x_ohm_per_km|[rx](ft|tf)_pu|z_ohm|tap2?_(?!min|max)\w+|pfe_kw|i0_percent|control_(mode|value)_\w+|"
    r"id_characteristic\w*|step_dependency_table|voltage_ratio|owner|capacity_mws|follows_bus|min_mws|exclusive_group|"
    rf"parent|split_(buses|zone)|\w*price\w*|{'|'.join(_UNIT_DATA)}"
)
_READ_BY_POWER_FLOW = (
    r"q\w*_mvar|(min|max)_q_\w+|\w*vm_\w*pu|va_\w*degree|shift\w*_degree|angle_deg|[rx]\w*_ohm|(r_ohm|c_nf|"
    r"g_us)_per_km|"
    r"[gb][ft]_pu|const_\w+|cos_phi|thyristor_\w+"
)
_READ_IN_FULL = (
    r"d_pu|xq_pu|xqs_pu|xss_pu|xl_pu|tdss_s|tqs_s|tqss_s|xd_pu|tds_s|s10|s12|governor|exciter|stabiliser|"
    r"capacity_mw|delay_s|ramp_s|converter|headroom_mw"
)
_TEXT = re.compile(
    r"exclusive_group|parent|split_\w+|governor|exciter|stabiliser|converter|name|owner|type|zone|et|"
    r"tap2?_(side|changer_type)|control_mode_\w+"
)
_TEXT_READ_IN = {
    "inertia_offer": "name",
    "response_offer": "name",
    **dict.fromkeys(["gen", "sgen", "ext_grid"], "type"),
}
_ZERO_IS_NOT_BLANK = (*_UNIT_DATA, "true_price_per_mws", "p_mw")


def _digests(net: Net, linearise: str, events: bool, full: bool) -> dict[str, float]:
    """By table. An empty or absent one has the digest 0, and is left out."""
    read = re.compile("|".join([_READ, *[_READ_BY_POWER_FLOW] * (linearise != "flat"), *[_READ_IN_FULL] * full]))
    own = (
        "inertia_offer",
        "trafo_characteristic_table",
        "shunt_characteristic_table",
        *["inertia_event"] * events,
        *["response_offer"] * full,
    )
    found = {
        name: _digest(frame, [c for c in frame if read.fullmatch(str(c)) or c == _TEXT_READ_IN.get(name)])
        for name, frame in net.items()
        if isinstance(frame, pd.DataFrame) and len(frame) and (name in own or _ELEMENTS.fullmatch(name))
    }
    options = [f"{name}={value}" for name, value in pf_options(net).items() if value]
    if linearise == "flat":
        options = [option for option in options if option.startswith(("distributed_slack", "trafo_model", "switch_rx"))]
    return found | {"f_hz": float(net["f_hz"]), "user_pf_options": float(_spread(np.array(options, object)).sum())}


def changed_tables(net: Net, run: pd.Series, events: bool) -> list[str]:
    """Nothing for a result that was stored without digests."""
    if not isinstance(run.get("digests"), str):
        return []
    then, now = json.loads(run["digests"]), _digests(net, run["linearise"], events, "set_key" in run)
    return [f"net.{name}" for name in then | now if not abs(then.get(name, 0.0) - now.get(name, 0.0)) < 1e-7]


def _spread(values: np.ndarray) -> Floats:
    """Each value as a fixed pseudo-random number from 1 to 2."""
    return np.asarray(1 + pd.util.hash_array(values) / 2.0**64)


def _digest(frame: pd.DataFrame, columns: list[str]) -> float:
    """A blank adds nothing, and nor does the zero or False with which pandapower fills a new column."""
    rows = pd.to_numeric(frame.index, errors="coerce").fillna(-1).to_numpy(dtype=np.int64)
    terms = [np.ones(len(rows))]
    keys = [rows]
    for column, cells in frame.items():
        if column not in columns:
            continue
        if _TEXT.fullmatch(column):
            code, texts = pd.factorize(cells.astype(object).map(as_text))
            values = np.append(_spread(np.asarray(texts, dtype=object)), 0.0)[code]
        else:
            numbers = _numbers(cells)
            known = np.isfinite(numbers)  # JSON stores infinity as a blank
            # Relative changes count alike from 10⁻⁴ up, and JSON's rounding at 10⁻¹⁵ stays far below the threshold.
            values = np.arcsinh(1e4 * np.where(known, numbers, 0.0)) + known * (column in _ZERO_IS_NOT_BLANK)
        terms.append(values)
        keys.append(rows ^ (zlib.crc32(column.encode()) << 31))
    return math.fsum((np.concatenate(terms) * _spread(np.concatenate(keys))).tolist())


def _numbers(cells: pd.Series) -> Floats:
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf":
        return np.asarray(cells.values, float)
    return np.asarray(pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan))
