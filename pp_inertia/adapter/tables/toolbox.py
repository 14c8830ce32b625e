"""Lets pandapower's merge_nets, and get_equivalent which calls it, take nets that hold offers or a result.

merge_nets renumbers the rows of every table that both nets have, and fails on tables indexed by owner or allocation.
pandapower has no hook for a plugin's tables, so the function behind it is wrapped, for the whole process. Nets without
the plugin's tables pass through the wrapper untouched.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import InputError

_INPUT_TABLES = ("inertia_offer", "inertia_event", "response_offer", "curtailment_offer", "commitment_offer")
_RESULT_PREFIXES = ("res_inertia_", "res_bus_inertia", "res_response_", "res_curtailment_", "res_commitment_")
_WRAPPER_MARK = "_wrapped_by_pp_inertia"


def wrap_merge_nets() -> None:
    """Wrap pandapower's merging, unless it is wrapped already."""
    from pandapower.toolbox import grid_modification

    if not getattr(grid_modification._merge_nets, _WRAPPER_MARK, False):
        grid_modification._merge_nets = _wrapped(grid_modification._merge_nets)


def _wrapped(merge: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(merge)
    def wrapper(net1: Net, net2: Net, *args: Any, **kwargs: Any) -> Any:
        if _has_plugin_tables(net1) or _has_plugin_tables(net2):
            net1, net2 = _ready_to_merge(net1, net2)
        return merge(net1, net2, *args, **kwargs)

    setattr(wrapper, _WRAPPER_MARK, True)
    return wrapper


def _result_tables(net: Net) -> list[str]:
    return [name for name in net if isinstance(name, str) and name.startswith(_RESULT_PREFIXES)]


def _has_plugin_tables(net: Net) -> bool:
    return any(name in net for name in _INPUT_TABLES) or bool(_result_tables(net))


def _ready_to_merge(net1: Net, net2: Net) -> tuple[Net, Net]:
    """Shallow copies without the tables that merging would fail on, or double."""
    net1 = _without_results(net1)
    net2 = _without_results(net2)
    if "bus_lookups" in net2:  # get_equivalent joins two parts of one net, and each has a copy of its tables.
        for name in _INPUT_TABLES:
            if isinstance(net1.get(name), pd.DataFrame) and net1[name].equals(net2.get(name)):
                del net2[name]
    elif len(net1.get("inertia_offer", ())) and (_has_parent_by_index(net1) or _has_parent_by_index(net2)):
        raise InputError("merge_nets renumbers offers, so a parent given by index would change. Give parents by name.")
    return net1, net2


def _without_results(net: Net) -> Net:
    """Neither net's result is that of the merged net."""
    net = copy.copy(net)
    for name in _result_tables(net):
        del net[name]
    return net


def _has_parent_by_index(net: Net) -> bool:
    offers = net.get("inertia_offer", pd.DataFrame())
    return "parent" in offers and bool(offers["parent"].astype(str).str.isdecimal().any())


def doubled_by_equivalent(net: Net, frame: pd.DataFrame) -> pd.Index:
    """The rows that an equivalent made without this plugin has copied: the table then starts with two equal halves."""
    if _is_equivalent(net):
        hashes = pd.util.hash_pandas_object(frame.astype(str), index=False).to_numpy()
        repeats_of_first_row = np.flatnonzero(hashes[1:] == hashes[:1]) + 1
        for half in repeats_of_first_row:
            if np.array_equal(hashes[:half], hashes[half : 2 * half]):
                return frame.index[half : 2 * half]
    return frame.index[:0]


def _is_equivalent(net: Net) -> bool:
    groups = net.get("group", {}).get("name", ())
    return "bus_lookups" in net or any(str(name) in ("rei", "ward", "xward") for name in groups)
