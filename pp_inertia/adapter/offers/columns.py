"""The columns that the offers of all products have."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Table
from pp_inertia.adapter.tables.names import spelling_variants
from pp_inertia.common.arrays import Bools, Labels
from pp_inertia.errors import listing


def bid_columns(table: Table, amounts: Mapping[str, float | None]) -> dict[str, Any]:
    """`amounts` gives each numeric column's value where it is blank, or None if it must be given.

    Faults count only in rows that are in service.
    """
    active = table.flags("in_service", absent=True)
    columns: dict[str, Any] = {"name": table.texts("name"), "owner": table.texts("owner"), "in_service": active}
    if "converter" in table.frame:
        columns["converter"] = table.texts("converter")
    if "headroom_mw" in table.frame:
        amounts = {**amounts, "headroom_mw": np.nan}
    for column, blank in amounts.items():
        faults_before = len(table.faults.found)
        values = table.numbers(column, np.nan if blank is None else blank)
        if blank is None and len(table.faults.found) == faults_before:
            table.refuse(active & np.isnan(values), f"{column} is missing", "Enter it")
        out_of_range = (values < 0) | np.isinf(values)
        table.refuse(active & out_of_range, f"{column} is negative or infinite", "Enter a finite value of zero or more")
        columns[column] = values
    check_spellings(table, columns["owner"], active)
    return columns


def check_spellings(table: Table, owner: Labels, active: Bools) -> None:
    for variants in spelling_variants(owner[active]):
        names = listing(map(repr, variants))
        table.refuse(
            active & np.isin(owner, variants),
            f"the owners {names} differ only in case or spacing, and would be paid as competitors",
            "Spell one owner one way, or give different owners clearly different names",
        )


def owner_labels(index: pd.Index, owner: Labels, name: Labels, kind: Sequence[str] | None = None) -> Labels:
    """A row with no owner goes by its name if nothing else does, and otherwise by its kind and index."""
    labels = owner.copy()
    ownerless = np.flatnonzero(pd.isna(owner))
    used = Counter([*set(owner), *name[ownerless]])
    for row in ownerless.tolist():
        label = name[row]
        if label is None or used[label] > 1:
            label = f"{'offer' if kind is None else kind[row]} {index[row]}"
            while used[label]:
                label += "'"
        labels[row] = label
    return labels
