"""A DataFrame as a table of a report."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_inertia.report.blocks import Table

Column = str | tuple[str, str]
"""A column's name, or its name and its heading."""

HEADINGS = {
    "inertia_mws": "Inertia (MW·s)",
    "response_mw": "Response (MW)",
    "delay_s": "Delay (s)",
    "ramp_s": "Ramp (s)",
    "trigger_hz": "Trigger (Hz)",
    "full_hz": "Full at (Hz)",
    "duration_s": "Holds (s)",
    "x_pu": "Reactance (pu)",
    "h_s": "H (s)",
    "nadir_hz": "Nadir (Hz)",
    "cost": "Accepted bids",
    "shortfall_mws": "Shortfall (MW·s)",
    "price_per_mws": "Price per MW·s",
    "binding": "Binds",
    "hhi": "HHI",
    "price_to_win_per_mws": "Price to win",
    "curtailment_mwh": "Curtailment (MWh)",
    "commitment_h": "Commitment (h)",
    "et": "Table",
    "p_mw": "Output (MW)",
    "time": "Period",
}
"""Of the columns whose name is no heading as it stands."""
BID_COLUMNS: list[Column] = [
    ("name", "Offer"),
    "owner",
    "bus",
    "bus_name",
    "technology",
    "x_pu",
    "h_s",
    ("capacity_mws", "Offered (MW·s)"),
    ("price_per_mws", "Bid per MW·s"),
    "fixed_price",
]
EVENT_COLUMNS: list[Column] = [("name", "Event"), "bus", "bus_name", ("p_mw", "Size (MW)")]
FAILURE_COLUMNS: list[Column] = ["failure", ("failure_scope", "Of"), ("failure_mw", "Concerns (MW)")]
MAX_ROWS = 1000
"""Of a table of results. More would make the file larger and slower to sort. Tables of assumptions are never cut."""
MAX_DECIMALS = 8
"""More would show smaller figures, in wider columns."""


def table(frame: pd.DataFrame, caption: str, columns: Sequence[Column], max_rows: int | None = MAX_ROWS) -> Table:
    """These columns of the frame or its index. Those that are missing or blank are left out."""
    if max_rows and len(frame) > max_rows:
        caption += f" (the first {max_rows:,} of {len(frame):,}; the export has all)"
        frame = frame.iloc[:max_rows]
    frame = frame.reset_index()
    headings = dict(_with_heading(column) for column in columns)
    shown = [name for name in headings if name in frame and not _is_blank(frame[name])]
    headers = [(headings[name], frame[name].dtype.kind in "fiu") for name in shown]
    cells = [_cells(frame[name]) for name in shown]
    return Table(caption, headers, [list(row) for row in zip(*cells, strict=True)])


def with_bus_names(frame: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """Return a table with the name of each row's bus. `names` is by the index in net.bus."""
    return frame.assign(bus_name=names.reindex(frame.get("bus_index", frame["bus"])).to_numpy())


def largest_first(frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Ties keep their order."""
    return frame.sort_values(list(columns), ascending=False, kind="stable")


def _with_heading(column: Column) -> tuple[str, str]:
    if isinstance(column, tuple):
        return column
    return column, HEADINGS.get(column, column.replace("_", " ").capitalize())


def _is_blank(column: pd.Series) -> bool:
    return bool((column.isna() | (column.astype(str) == "")).all())


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if cell else "no" for cell in column]
    if column.dtype.kind != "f":
        return ["" if pd.isna(cell) else str(cell) for cell in column]
    decimals = _decimals(column)
    return [_number(cell, decimals) for cell in column]


def _decimals(column: pd.Series) -> int:
    """Four digits of the median; money to the cent unless it is tiny, and frequency to the millihertz."""
    name = str(column.name)
    if name.endswith(("hz_per_s", "_hz", "limit", "worst")) and "_per_hz" not in name:
        return 3
    if name.endswith("room") or name == "use":
        return 1
    sizes = np.abs(column[np.isfinite(column) & (column != 0)])
    decimals = 3 - math.floor(math.log10(sizes.median())) if len(sizes) else 0
    if name.endswith(("cost", "payment", "profit")) and decimals <= 3:
        return 2
    return min(max(decimals, 0), MAX_DECIMALS)


def _number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"  # Adding zero takes the sign off −0.
