"""A case file numbers its buses itself. People write and read those numbers; Python works with net.bus's index."""

import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.errors import Faults

COLUMN = "case_number"


def case_numbers(net: Net) -> pd.Series | None:
    """By bus index, or None if the net is no loaded case."""
    if COLUMN not in net["bus"]:
        return None
    numbers = pd.to_numeric(net["bus"][COLUMN], errors="coerce")
    if numbers.isna().all():
        return None
    return numbers.round().astype("Int64")


def bus_names(net: Net) -> pd.Series:
    """Return the name of each bus by its index, or None where it has no name but a number."""
    names = [None if name is None or name.isdecimal() else name for name in Table(net, "bus", Faults()).texts("name")]
    return pd.Series(names, net["bus"].index, object)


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
    """Show a table's buses by the numbers of the case file that the net was loaded from.

    Parameters
    ----------
    net : pandapowerNet
        The net that the table belongs to.
    table : pandas.DataFrame
        A table with a column or an index named `bus`, such as a result table.

    Returns
    -------
    pandas.DataFrame
        A copy in which `bus` is the case's own number and `bus_index` the index in net.bus. If the net has no case
        numbers, or the table has `bus_index` already, the table is returned as it is.

    Notes
    -----
    Neither the net nor the table is changed.

    Examples
    --------
    >>> import pandas as pd
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> net.bus["case_number"] = net.bus.index + 100
    >>> ppi.with_case_numbers(net, pd.DataFrame({"bus": [4]}))
       bus  bus_index
    0  104          4
    """
    return numbered(case_numbers(net), table)
