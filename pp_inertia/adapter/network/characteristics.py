"""Tap-dependent impedances of pandapower 2, whose curves `load_grid` leaves as plain data."""

import json
from typing import Any

import numpy as np
import pandas as pd


def with_curves(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of net.characteristic in which such data are functions again."""
    return table.assign(object=[_curve(cell) for cell in table["object"]])


def _plain(value: Any) -> Any:
    """Without the markers around arrays and numpy numbers."""
    if isinstance(value, dict):
        return _plain(value["_object"])
    return [_plain(item) for item in value] if isinstance(value, list) else float(value)


def _curve(cell: Any) -> Any:
    """What cannot be rebuilt stays as it is, and is reported only if a transformer needs it."""
    if not isinstance(cell, dict) or cell.get("_class") not in ("Characteristic", "SplineCharacteristic"):
        return cell
    try:
        data = json.loads(cell["_object"])
        points = sorted(zip(_plain(data["x_vals"]), _plain(data["y_vals"]), strict=True))
        x, y = np.array(points).T
        if cell["_class"] == "Characteristic":
            return lambda tap: np.interp(tap, x, y)
        from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

        return make_interp_spline(x, y, k=min(2, len(x) - 1))  # pandapower's default is quadratic
    except (KeyError, TypeError, ValueError):
        return cell
