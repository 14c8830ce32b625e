"""A case file numbers its buses itself. People write and read those numbers; Python works with net.bus's index."""

import pandas as pd

from pp_inertia.adapter.tables.columns import Net

COLUMN = "case_number"


def case_numbers(net: Net) -> pd.Series | None:
    """By bus index, or None if the net is no loaded case."""
    if COLUMN not in net["bus"] or (numbers := pd.to_numeric(net["bus"][COLUMN], errors="coerce")).isna().all():
        return None
    return numbers.round().astype("Int64")


def bus_label(numbers: pd.Series | None, index: int) -> str:
    """What follows the word 'bus' in a sentence."""
    if numbers is None:
        return str(index)
    return f"index {index}" if pd.isna(numbers.get(index)) else str(numbers[index])


def numbered(numbers: pd.Series | None, table: pd.DataFrame) -> pd.DataFrame:
    if numbers is None or "bus_index" in table:
        return table
    table = table.drop(columns=COLUMN, errors="ignore")
    if table.index.name == "bus":
        return numbered(numbers, table.reset_index()).set_index("bus")
    if "bus" in table:
        table.insert(table.columns.get_loc("bus") + 1, "bus_index", table["bus"])
        table["bus"] = numbers.reindex(table["bus"]).array
    return table


def with_case_numbers(net: Net, table: pd.DataFrame) -> pd.DataFrame:
    """A table as people read it: for a MATPOWER case, `bus` is the case's own number and `bus_index` net.bus's index.

    For any other net the table is returned as it is.
    """
    return numbered(case_numbers(net), table)
