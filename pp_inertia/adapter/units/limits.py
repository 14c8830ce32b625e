"""The units' limits on power, without the placeholders that files write where they know none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_inertia.adapter.tables.columns import Table
from pp_inertia.common.arrays import Bools, Floats

NO_LIMIT = 1e6
"""No unit is this large: converters write 1e9 or 1e10 for 'no limit'."""
NINES = (9900, 9999, 99999, 999999)
"""These are placeholders on any grid, with or without decimals."""
LOADS_ALONE = 10
"""So is a limit of over this multiple of the whole load."""
FEWEST_SHARING, LOADS_TOGETHER = 3, 8
"""So is one that this many running units share, if together they could feed the whole load this many times."""


class Limits(NamedTuple):
    """The least and the most power of each row of one table. NaN stands for a blank or a placeholder."""

    low: Floats
    high: Floats
    placeholder: Bools
    """The rows that had a placeholder which could be taken for a rating."""


def limits_of(tables: Sequence[Table], power: str, load_mw: float) -> list[Limits]:
    """Read these tables' limits on a `power`, such as "p_mw", in a grid that carries `load_mw`."""
    stated = [np.array([table.numbers(f"min_{power}"), table.numbers(f"max_{power}")]) for table in tables]
    running = [table.quiet().flags("in_service", absent=True) for table in tables]
    largest = np.concatenate([np.fmax.reduce(np.abs(each))[on] for each, on in zip(stated, running, strict=True)])
    sizes, sharing = np.unique(largest[largest > 0], return_counts=True)
    absurd = sizes > LOADS_ALONE * load_mw
    absurd |= (sharing >= FEWEST_SHARING) & (sizes * sharing > LOADS_TOGETHER * load_mw)
    absurd_sizes = sizes[absurd] if load_mw > 0 else sizes[:0]

    found = []
    for table, limits in zip(tables, stated, strict=True):
        size = np.abs(limits)
        unlimited = size >= NO_LIMIT
        placeholder = (np.isin(size, absurd_sizes) | np.isin(np.floor(size), NINES)) & ~unlimited
        if table.name == "ext_grid":  # One that may give nothing at all is a converted case's machine without data.
            placeholder |= (size == 0).all(axis=0)
        low, high = np.where(unlimited | placeholder, np.nan, limits)
        found.append(Limits(low, high, placeholder.any(axis=0)))
    return found
