"""The columns of net.inertia_offer that make a bid indivisible, and their contradictions."""

from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Table
from pp_inertia.common.arrays import Bools, Ints, Labels
from pp_inertia.market.bids import BlockBids

BLOCK_AMOUNTS, BLOCK_LABELS = ("min_mws", "fixed_price"), ("exclusive_group", "parent")
TOKEN = 1e-6
"""A parent with no minimum counts as won from this part of its capacity."""


def block_labels(table: Table) -> dict[str, Labels]:
    return {column: table.texts(column) for column in BLOCK_LABELS if column in table.frame}


def read_block_bids(table: Table, columns: dict[str, Any], owner: Ints) -> BlockBids | None:
    """None if every offer in service is divisible."""
    if not columns.keys() & {*BLOCK_AMOUNTS, *BLOCK_LABELS}:
        return None
    active, capacity = columns["in_service"], columns["capacity_mws"]
    minimum, fixed = (np.where(active, np.nan_to_num(columns.get(column, 0.0)), 0.0) for column in BLOCK_AMOUNTS)
    table.refuse(minimum > capacity, "min_mws is above capacity_mws", "Lower it; equal values mean all or nothing")
    group = pd.factorize(np.where(active, table.texts("exclusive_group"), np.array(None)))[0]
    shared = (group >= 0) & (pd.Series(owner).groupby(group).transform("nunique") > 1).to_numpy()
    table.refuse(
        shared, "the exclusive_group has offers of several owners", "Give them one owner, or name the groups apart"
    )
    parent = _parents(table, columns["name"], active)
    child = parent >= 0
    table.refuse(child & (owner[parent] != owner), "the parent belongs to another owner", "Give both the same owner")
    table.refuse(
        child & ~active[parent], "the parent is not in service", "Take this offer out too, or clear its parent"
    )
    ancestor, circular, rival = parent.copy(), np.zeros(len(parent), bool), np.zeros(len(parent), bool)
    for _ in range(int(child.sum())):
        if not (ancestor >= 0).any():
            break
        circular |= ancestor == np.arange(len(parent))
        rival |= (ancestor >= 0) & (group >= 0) & (group[ancestor] == group)
        ancestor = np.where(ancestor >= 0, parent[ancestor], -1)
    table.refuse(circular, "the parents form a cycle", "Clear the parent of the first stage")
    table.refuse(
        rival & ~circular, "the offer needs a parent that its exclusive_group excludes", "Clear one of the two"
    )
    needed = np.isin(np.arange(len(parent)), parent)
    block_bids = BlockBids(
        np.where(needed & (minimum == 0), TOKEN * np.nan_to_num(capacity), minimum), fixed, group, parent
    )
    return block_bids if len(block_bids.rows) else None


def _parents(table: Table, name: Labels, active: Bools) -> Ints:
    rows: dict[str, set[int]] = {}
    for at, labels in enumerate(zip(name, map(str, table.frame.index), strict=True)):
        for label in filter(None, labels):
            rows.setdefault(label, set()).add(at)
    wanted = np.where(active, table.texts("parent"), np.array(None))
    found = [rows.get(text, set()) for text in wanted]
    number = np.array([len(matches) for matches in found], int)
    table.refuse(
        pd.notna(wanted) & (number == 0), "the parent is no offer's name or index", "Name an offer that exists"
    )
    table.refuse(
        number > 1, "the parent is the name or index of several offers", "Give it a name of its own that is no number"
    )
    return np.array([min(matches) if len(matches) == 1 else -1 for matches in found], int)
