"""Carries gencost over to pandapower's cost tables. No market reads them, so a row that does not fit is left out."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_inertia.adapter.tables.columns import Net

_PIECEWISE = 1
_POLYNOMIAL = 2
_LEAST_COLUMNS = 5
_TERMS = {
    "p": ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"],
    "q": ["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"],
}

Unit = tuple[int, str]
"""An index, and the table that it belongs to."""


def add_costs(net: Net, gencost: Any, placement: pd.DataFrame) -> None:
    """A row is model, startup, shutdown, n, and n points or coefficients. A second block of rows prices Q."""
    table = np.atleast_2d(gencost)
    if table.dtype.kind not in "fiu" or table.ndim != 2 or table.shape[1] < _LEAST_COLUMNS:
        return
    units: list[Unit] = list(zip(placement["element"], placement["et"], strict=True))
    polynomials: dict[Unit, dict[str, float]] = {}
    for power, block in (("p", table), ("q", table[len(units) :])):
        curves = {}
        for unit, (model, _, _, n, *values) in zip(units, block.tolist(), strict=False):
            if model == _POLYNOMIAL and _is_quadratic(n, values):
                coefficients = [0.0, 0.0, *values[: int(n)]][-3:]
                terms = polynomials.setdefault(unit, dict.fromkeys(_TERMS["p"] + _TERMS["q"], 0.0))
                terms.update(zip(_TERMS[power], coefficients, strict=True))
            elif model == _PIECEWISE and 2 <= n <= len(values) / 2:
                curves[unit] = _segments(values[: 2 * int(n)])
        if curves:
            elements, tables = _elements_and_tables(curves)
            pp.create_pwl_costs(net, elements, tables, list(curves.values()), power_type=power, check=False)
    if polynomials:
        elements, tables = _elements_and_tables(polynomials)
        columns = pd.DataFrame(polynomials.values()).to_dict("list")
        pp.create_poly_costs(net, elements, tables, check=False, **columns)


def _is_quadratic(n: float, values: list[float]) -> bool:
    """Whether there are n coefficients, highest power first, of which only the last three may differ from zero."""
    if not 1 <= n <= len(values):
        return False
    coefficients = values[: int(n)]
    return not any(coefficients[:-3])


def _segments(points: list[float]) -> Any:
    """Rows of start, end and slope, from points that come as x, y, x, y and so on."""
    x, y = np.reshape(points, (-1, 2)).T
    return np.column_stack([x[:-1], x[1:], np.diff(y) / np.diff(x)]).tolist()


def _elements_and_tables(units: Collection[Unit]) -> tuple[list[int], list[str]]:
    return [element for element, _ in units], [table for _, table in units]
