"""Carries gencost over to pandapower's cost tables. No market reads them, so a row that does not fit is left out."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_inertia.adapter.tables.columns import Net

_PIECEWISE, _POLYNOMIAL = 1, 2
_TERMS = {
    "p": ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"],
    "q": ["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"],
}


def add_costs(net: Net, gencost: Any, places: pd.DataFrame) -> None:
    """A row is model, startup, shutdown, n, and n points or coefficients. A second block of rows prices Q."""
    table, units = np.atleast_2d(gencost), list(zip(places["element"], places["et"], strict=True))
    if table.dtype.kind not in "fiu" or table.ndim != 2 or table.shape[1] < 5:
        return
    polynomials: dict[tuple[int, str], dict[str, float]] = {}
    for power, block in (("p", table), ("q", table[len(units) :])):
        curves = {}
        for unit, (model, _, _, n, *values) in zip(units, block.tolist(), strict=False):
            if model == _POLYNOMIAL and 1 <= n <= len(values) and not any(values[: int(n)][:-3]):
                terms = polynomials.setdefault(unit, dict.fromkeys(_TERMS["p"] + _TERMS["q"], 0.0))
                terms.update(zip(_TERMS[power], [0.0, 0.0, *values[: int(n)]][-3:], strict=True))
            elif model == _PIECEWISE and 2 <= n <= len(values) / 2:
                x, y = np.reshape(values[: 2 * int(n)], (-1, 2)).T
                curves[unit] = np.column_stack([x[:-1], x[1:], np.diff(y) / np.diff(x)]).tolist()
        if curves:
            elements, tables = map(list, zip(*curves, strict=True))
            pp.create_pwl_costs(net, elements, tables, list(curves.values()), power_type=power, check=False)
    if polynomials:
        elements, tables = map(list, zip(*polynomials, strict=True))
        pp.create_poly_costs(net, elements, tables, check=False, **pd.DataFrame(polynomials.values()).to_dict("list"))
