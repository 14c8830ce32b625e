"""Fingerprints of a net's tables and of the study that is read from them. Neither knows a column or field by name.

Saving a net rounds its numbers and changes its types, which no hash would survive. So a fingerprint is one number,

    Σ wᵢ · asinh(xᵢ / scale),

with a pseudo-random weight wᵢ for each value's place, and two are compared to within that rounding. Above the scale,
relative changes count alike; below it, absolute ones do.
"""

import copy
import dataclasses
import json
import zlib
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import partial
from numbers import Number, Real
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pp_inertia.adapter.network.topology import pf_options
from pp_inertia.adapter.study import Study
from pp_inertia.adapter.tables.columns import Net, as_text
from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.errors import InertiaError
from pp_inertia.results.record import Terms

COLUMN = "fingerprint"
"""Of net.res_inertia_run."""

TOLERANCE = 1e-7
"""A smaller one notices finer edits, until it takes the rounding of a large net for one."""
INPUT_SCALE = 1e-4
"""For values as entered. A smaller one notices edits of tinier values, but JSON keeps only 15 decimals."""
MODEL_SCALE = 0.1
"""For computed values. It is coarser, since a power flow leaves about 10⁻¹⁰ MVA of noise where there should be none."""

_WORDING = {"notes", "omissions", "suspects", "negative", "name", "numbers"}
"""Fields that only word or label a result."""
_CACHES = "memo"
"""A field whose name starts like this holds earlier work, and no input."""
_TIME_SERIES_TABLES = ("controller", "output_writer")
"""They change as a time series runs, and act only by writing to other tables."""
_COORDINATES = "geo"
"""The one column that is left out. No model reads it, and pandapower's Excel files encode it anew at each saving."""


def record_of(net: Net, terms: Terms, study: Study) -> str:
    """What a result stores, as JSON. `study` is the one that was read from `net`."""
    if not all(frame.index.is_monotonic_increasing for frame in _input_tables(net).values()):
        study = _study_in_index_order(net, terms)
    return json.dumps({"tables": table_fingerprints(net), "study": study_fingerprints(study)})


def changed_since(net: Net, terms: Terms, record: str) -> list[str]:
    """The tables that differ from the record, unless the study is still the same. It is read only if some do."""
    stored = json.loads(record)
    tables = differences(stored["tables"], table_fingerprints(net))
    if "net.load" in tables and not differences(stored["tables"], table_fingerprints(_with_joint_shares(net))):
        return []
    if not tables:
        return []
    try:
        study = _study_in_index_order(net, terms)
    except InertiaError:
        return tables
    return tables if differences(stored["study"], study_fingerprints(study)) else []


def _with_joint_shares(net: Net) -> Net:
    """Undo what pandapower does on loading an older file: it parts each share of a load into two, for P and Q."""
    load = net["load"]
    for part in ("const_z", "const_i"):
        of_p, of_q = f"{part}_p_percent", f"{part}_q_percent"
        if of_p in load and load[of_p].equals(load.get(of_q)):
            load = load.drop(columns=of_q).rename(columns={of_p: f"{part}_percent"})
    return {**net, "load": load}


def differences(then: Mapping[str, float], now: Mapping[str, float]) -> list[str]:
    """The names whose fingerprints differ. One that is absent is 0."""
    return [name for name in {**then, **now} if not abs(then.get(name, 0.0) - now.get(name, 0.0)) < TOLERANCE]


def table_fingerprints(net: Net) -> dict[str, float]:
    """Of each input table with all its columns, whatever their order and that of the rows, and of each setting."""
    found = {f"net.{name}": _of_table(frame) for name, frame in _input_tables(net).items()}
    for name, value in net.items():
        if isinstance(value, Real) and not isinstance(value, bool) and _is_input(name):
            found[f"net.{name}"] = _of_value(name, value, INPUT_SCALE)
    options = {name: as_text(value) for name, value in pf_options(net).items()}
    if options:
        found["net.user_pf_options"] = _of_value("options", options, INPUT_SCALE)
    return found


def study_fingerprints(study: Study) -> dict[str, float]:
    """Of every field of the study, to any depth."""
    fields = dict(_members(study))
    offers = fields.pop("offers")
    return {"offers": _of_value("offers", offers, INPUT_SCALE), "model": _of_value("model", fields, MODEL_SCALE)}


def _is_input(name: str) -> bool:
    return not name.startswith(("res_", "_")) and name not in _TIME_SERIES_TABLES


def _input_tables(net: Net) -> dict[str, pd.DataFrame]:
    return {
        name: frame for name, frame in net.items() if isinstance(frame, pd.DataFrame) and len(frame) and _is_input(name)
    }


def _study_in_index_order(net: Net, terms: Terms) -> Study:
    """A study's arrays follow the order of the rows, which saving changes."""
    ordered = copy.copy(net)
    for name, frame in _input_tables(net).items():
        if frame.index.inferred_type == "integer":
            ordered[name] = frame.sort_index(kind="stable")
    return terms.requirement.study(ordered, terms.options)


def _of_table(frame: pd.DataFrame) -> float:
    """A blank column counts as an absent one. Infinity counts as a blank, since JSON stores it as one."""
    numbered = frame.index.inferred_type == "integer"
    rows = frame.index.to_numpy(dtype=np.int64) if numbered else np.arange(len(frame))
    plain = np.array([isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes], bool)
    values = np.zeros((len(plain), len(rows)))
    values[plain] = _number_values(frame.take(np.flatnonzero(plain), axis=1).to_numpy(dtype=float).T)
    read = np.array([column != _COORDINATES for column in frame.columns.tolist()], bool)
    for at in np.flatnonzero(read & ~plain).tolist():
        values[at] = _cell_values(frame.iloc[:, at])
    values[~read] = 0.0
    salts = np.array([_salt(f"column {column}") for column in frame.columns], np.int64)
    weights = _signed((salts[:, None] ^ rows).ravel())
    return float(_weights("index", rows).sum() + weights @ values.ravel())


def _number_values(numbers: Floats) -> Floats:
    """The offset tells a zero from a blank. No round number cancels it."""
    return np.where(np.isfinite(numbers), np.arcsinh(numbers / INPUT_SCALE) + 1, 0.0)


def _cell_values(cells: pd.Series) -> Floats:
    """0 for a blank, and something else for any other cell."""
    if cells.dtype.kind == "O":
        objects = cells.to_numpy(dtype=object)
        blank = pd.isna(objects)
        if blank.all():
            return np.zeros(len(objects))
        if pd.api.types.infer_dtype(objects[~blank]) == "string":
            return _text_values(objects)
        cells = cells.astype(object).where(~blank, np.nan).infer_objects()
    if cells.dtype.kind in "fiub" or pd.api.types.infer_dtype(cells) == "boolean":
        return _number_values(cells.to_numpy(dtype=float, na_value=np.nan))
    if pd.api.types.infer_dtype(cells) != "string":
        cells = cells.map(_cell_text)
    return _text_values(cells.to_numpy(dtype=object))


def _cell_text(cell: object) -> str | None:
    """An object, such as a tap changer's characteristic, is told by its attributes."""
    return as_text(getattr(cell, "__dict__", cell))


def _text_values(texts: Any) -> Floats:
    """Each text as a fixed pseudo-random number from 1 to 2, and a blank as 0."""
    codes, distinct = pd.factorize(texts)
    values = 1 + pd.util.hash_array(distinct, categorize=False) / 2.0**64
    values[distinct == ""] = 0.0
    return np.asarray(np.append(values, 0.0)[codes])


def _weights(path: str, places: Ints) -> Floats:
    return _signed(places.astype(np.int64) ^ _salt(path))


def _salt(path: str) -> int:
    return zlib.crc32(path.encode(errors="replace")) << 31


def _signed(keys: Ints) -> Floats:
    """From 1 to 2 in size. Their signs are random too, which keeps a long sum and its rounding small."""
    bits = pd.util.hash_array(keys)
    uniform = 2 * (bits / 2.0**64) - 1
    return np.asarray(uniform + np.copysign(1.0, uniform))


def _of_value(path: str, value: Any, scale: float) -> float:
    """`path` says where the value is, so that two values cannot change places unnoticed."""
    if value is None:
        return 0.0
    if isinstance(value, str | Enum):
        return _mark(f"{path}={value}")
    if isinstance(value, Number | np.generic | np.ndarray | pd.Index):
        return _of_array(path, np.asarray(value), scale)
    if sparse.issparse(value):
        entries = sparse.coo_array(value, copy=True)
        entries.sum_duplicates()
        places = entries.row.astype(np.int64) * entries.shape[1] + entries.col
        return _mark(f"{path}{entries.shape}") + _of_numbers(path, places, entries.data, scale)
    return sum(_of_value(f"{path}.{name}", member, scale) for name, member in _members(value))


def _mark(text: str) -> float:
    return 1 + zlib.crc32(text.encode(errors="replace")) / 2**32


def _of_array(path: str, array: Any, scale: float) -> float:
    values = array.ravel()
    places = np.arange(len(values))
    shape = _mark(f"{path}{array.shape}")
    if values.dtype.kind in "biufc":
        return shape + _of_numbers(path, places, values, scale)
    values = values.astype(object)
    if pd.api.types.infer_dtype(values) == "string":
        return shape + float(_weights(path, places) @ _text_values(values))
    return shape + sum(_of_value(f"{path}.{at}", values[at], scale) for at in np.flatnonzero(pd.notna(values)))


def _of_numbers(path: str, places: Ints, numbers: Any, scale: float) -> float:
    """A zero adds nothing, so it is the same whether a sparse matrix stores it or not."""
    if numbers.dtype.kind == "c":
        real = _of_numbers(path, places, numbers.real, scale)
        return real + _of_numbers(f"{path}.imag", places, numbers.imag, scale)
    # No finite number's asinh reaches 1000.
    values = np.nan_to_num(np.arcsinh(numbers.astype(float) / scale), nan=2000.0, posinf=1000.0, neginf=-1000.0)
    return float(_weights(path, places) @ values)


def _members(value: Any) -> Iterator[tuple[object, Any]]:
    """What a container or an object holds, by name."""
    if isinstance(value, pd.DataFrame):
        yield from value.items()
    elif isinstance(value, pd.Series):
        yield from {"index": value.index, "values": value.to_numpy()}.items()
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list | tuple | range):
        yield from enumerate(value)
    elif isinstance(value, set | frozenset):
        yield from enumerate(sorted(value))
    elif isinstance(value, slice):
        yield from enumerate([value.start, value.stop, value.step])
    elif isinstance(value, partial):
        yield from enumerate([value.func, value.args, value.keywords])
    elif isinstance(value, FunctionType):
        yield value.__qualname__, [value.__name__, *(cell.cell_contents for cell in value.__closure__ or ())]
    else:
        yield "class", type(value).__name__
        for name in _attributes(value):
            if name not in _WORDING and not name.startswith(_CACHES):
                yield name, getattr(value, name)


def _attributes(value: Any) -> list[str]:
    """Without cached properties, which are there or not depending on what has been asked."""
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    if not hasattr(value, "__dict__"):
        raise TypeError(f"A {type(value).__name__} has no fingerprint. If it is a cache, name its field memo_….")
    return [name for name in vars(value) if not hasattr(getattr(type(value), name, None), "__get__")]
