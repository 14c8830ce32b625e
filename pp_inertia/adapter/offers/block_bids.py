"""The columns of net.inertia_offer that make a bid indivisible, and their contradictions."""

from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Table
from pp_inertia.common.arrays import Bools, Ints, Labels
from pp_inertia.market.bids import BlockBids

BLOCK_AMOUNTS = ("min_mws", "fixed_price")
BLOCK_LABELS = ("exclusive_group", "parent")
PARENT_MINIMUM_SHARE = 1e-6
"""A parent with no minimum counts as won from this part of its capacity. More costs money; less drowns in rounding."""


def block_labels(table: Table) -> dict[str, Labels]:
    return {column: table.texts(column) for column in BLOCK_LABELS if column in table.frame}


def read_block_bids(table: Table, columns: dict[str, Any], owner: Ints) -> BlockBids | None:
    """None if every offer in service is divisible."""
    if not columns.keys() & {*BLOCK_AMOUNTS, *BLOCK_LABELS}:
        return None
    active = columns["in_service"]
    capacity = columns["capacity_mws"]
    minimum = np.where(active, np.nan_to_num(columns.get("min_mws", 0.0)), 0.0)
    fixed_price = np.where(active, np.nan_to_num(columns.get("fixed_price", 0.0)), 0.0)
    table.refuse(minimum > capacity, "min_mws is above capacity_mws", "Lower it; equal values mean all or nothing")
    group = _exclusive_groups(table, owner, active)
    parent = _parents(table, columns["name"], active)
    _check_parents(table, parent, owner, active)
    _check_ancestors(table, parent, group)

    is_parent = np.isin(np.arange(len(parent)), parent)
    minimum = np.where(is_parent & (minimum == 0), PARENT_MINIMUM_SHARE * np.nan_to_num(capacity), minimum)
    block_bids = BlockBids(minimum, fixed_price, group, parent)
    return block_bids if len(block_bids.rows) else None


def _active_texts(table: Table, column: str, active: Bools) -> Labels:
    texts = table.texts(column)
    texts[~active] = None
    return texts


def _exclusive_groups(table: Table, owner: Ints, active: Bools) -> Ints:
    """The number of each offer's group, or −1."""
    group: Ints = pd.factorize(_active_texts(table, "exclusive_group", active))[0]
    owners_in_group = pd.Series(owner).groupby(group).transform("nunique").to_numpy()
    table.refuse(
        (group >= 0) & (owners_in_group > 1),
        "the exclusive_group has offers of several owners",
        "Give them one owner, or name the groups apart",
    )
    return group


def _parents(table: Table, name: Labels, active: Bools) -> Ints:
    """The position of each offer's parent, or −1."""
    rows_called: dict[str, set[int]] = {}
    for at, labels in enumerate(zip(name, map(str, table.frame.index), strict=True)):
        for label in filter(None, labels):
            rows_called.setdefault(label, set()).add(at)
    wanted = _active_texts(table, "parent", active)
    matches = [rows_called.get(text, set()) for text in wanted]
    number = np.array([len(rows) for rows in matches], int)
    unknown = pd.notna(wanted) & (number == 0)
    table.refuse(unknown, "the parent is no offer's name or index", "Name an offer that exists")
    remedy = "Give it a name of its own that is no number"
    table.refuse(number > 1, "the parent is the name or index of several offers", remedy)
    return np.array([min(rows) if len(rows) == 1 else -1 for rows in matches], int)


def _check_parents(table: Table, parent: Ints, owner: Ints, active: Bools) -> None:
    is_child = parent >= 0
    other_owner = is_child & (owner[parent] != owner)
    table.refuse(other_owner, "the parent belongs to another owner", "Give both the same owner")
    orphaned = is_child & ~active[parent]
    table.refuse(orphaned, "the parent is not in service", "Take this offer out too, or clear its parent")


def _check_ancestors(table: Table, parent: Ints, group: Ints) -> None:
    """No offer may descend from itself, or from one that excludes it."""
    circular = np.zeros(len(parent), dtype=bool)
    excluded = np.zeros(len(parent), dtype=bool)
    ancestor = parent
    for _ in range(np.count_nonzero(parent >= 0)):
        has_ancestor = ancestor >= 0
        if not has_ancestor.any():
            break
        circular |= ancestor == np.arange(len(parent))
        excluded |= has_ancestor & (group >= 0) & (group[ancestor] == group)
        ancestor = np.where(has_ancestor, parent[ancestor], -1)
    table.refuse(circular, "the parents form a cycle", "Clear the parent of the first stage")
    cause = "the offer needs a parent that its exclusive_group excludes"
    table.refuse(excluded & ~circular, cause, "Clear one of the two")
