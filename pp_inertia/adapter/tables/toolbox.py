"""Lets pandapower's merge_nets, and get_equivalent which calls it, take nets that hold offers or a result.

merge_nets renumbers the rows of every table that both nets have, and fails on tables indexed by owner or allocation.
pandapower has no hook for a plugin's tables, so the function behind it is wrapped.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any

import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.errors import InputError

_INPUTS = ("inertia_offer", "inertia_event", "response_offer")


@functools.cache
def mend_merging() -> None:
    from pandapower.toolbox import grid_modification

    grid_modification._merge_nets = _mended(grid_modification._merge_nets)


def _mended(merge: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(merge)
    def mended(net1: Net, net2: Net, *args: Any, **kwargs: Any) -> Any:
        net1, net2 = copy.copy(net1), copy.copy(net2)
        for net in (net1, net2):  # Neither result is that of the merged net.
            for name in [name for name in net if name.startswith(("res_inertia_", "res_bus_inertia", "res_response_"))]:
                del net[name]
        if "bus_lookups" in net2:  # get_equivalent joins two parts of one net, and each has a copy of its tables.
            for name in _INPUTS:
                if isinstance(net1.get(name), pd.DataFrame) and net1[name].equals(net2.get(name)):
                    del net2[name]
        elif len(net1.get("inertia_offer", ())) and any(
            net.get("inertia_offer", pd.DataFrame()).get("parent", pd.Series()).astype(str).str.isdecimal().any()
            for net in (net1, net2)
        ):
            raise InputError(
                "merge_nets renumbers offers, so a parent given by index would change. Give parents by name."
            )
        return merge(net1, net2, *args, **kwargs)

    return mended


def doubled_by_equivalent(net: Net, frame: pd.DataFrame) -> pd.Index:
    """The rows that an equivalent made without this plugin has copied: the table then starts with two equal halves."""
    groups = net.get("group", pd.DataFrame()).get("name", pd.Series(dtype=object))
    if "bus_lookups" in net or groups.isin(["rei", "ward", "xward"]).any():
        rows = pd.util.hash_pandas_object(frame.astype(str), index=False).to_numpy()
        for half in (rows[1:] == rows[:1]).nonzero()[0] + 1:
            if 2 * half <= len(rows) and (rows[:half] == rows[half : 2 * half]).all():
                return frame.index[half : 2 * half]
    return frame.index[:0]
