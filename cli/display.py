"""Prints tables and JSON."""

from __future__ import annotations

import json
import math
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

LABELS = {
    "inertia_mws": "inertia\nMW·s",
    "inertia_mws_h": "supplied\nMW·s × h",
    "residual_mws": "residual\nMW·s",
    "procured_mws": "bought\nMW·s",
    "effective_mws": "effective\nMW·s",
    "effective_before_mws": "before\nMW·s",
    "required_mws": "required\nMW·s",
    "shortfall_mws": "shortfall\nMW·s",
    "shortfall_sum": "sum of shortfalls\nMW·s",
    "regulatory_mws": "regulatory\nMW·s",
    "need_mws": "need\nMW·s",
    "damping_mw_per_hz": "damping\nMW/Hz",
    "price_per_mws": "price\nper MW·s",
    "p_mw": "size\nMW",
    "rocof_hz_per_s": "RoCoF at bus\nHz/s",
    "rocof_bus": "that\nbus",
    "centre_rocof_hz_per_s": "at centre\nHz/s",
    "nadir_hz": "nadir\nHz",
    "response_mw": "response\nMW",
    "price_per_mw": "price\nper MW",
    "nadir_before_hz": "nadir before\nHz",
    "nadir_after_hz": "nadir after\nHz",
    "inertia_before_mws": "before\nMW·s",
    "inertia_after_mws": "after\nMW·s",
    "system_rocof_hz_per_s": "system RoCoF\nHz/s",
    "rocof_before_hz_per_s": "before\nHz/s",
    "rocof_after_hz_per_s": "after\nHz/s",
    "regulatory_cost": "regulatory\ncost",
    "worst_case_before": "worst case\nbefore",
    "pivotal_periods": "periods\npivotal",
    "hhi": "HHI",
    "largest_owner": "largest\nowner",
    "largest_share": "its\nshare",
    "residual_supply_index": "others' supply\n/ need",
}


def plain(text: object) -> str:
    """Users' text with its control characters made visible, so that none can steer the terminal."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c for c in str(text)
    )


def say(text: object) -> None:
    """Paragraphs, wrapped for a terminal and whole for a pipe."""
    width = min(shutil.get_terminal_size().columns, 110) if sys.stdout.isatty() else 10_000
    for paragraph in str(text).split("\n"):
        click.echo(textwrap.fill(plain(paragraph), width))


def _texts(column: pd.Series) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if cell else "no" for cell in column]
    if column.dtype.kind != "f":
        return ["" if missing else plain(cell) for cell, missing in zip(column, column.isna(), strict=True)]
    largest = max((abs(cell) for cell in column if math.isfinite(cell)), default=0.0)
    decimals = min(max(3 - math.floor(math.log10(largest)), 0), 8) if largest else 0
    if str(column.name).endswith(("cost", "payment", "profit", "gain")) or column.name in (
        "vcg",
        "core",
        "nodal",
        "pay_as_bid",
    ):
        decimals = max(decimals, 2)
    decimals = 3 if str(column.name).startswith("nadir") else decimals
    return ["" if math.isnan(cell) else f"{cell:,.{decimals}f}" for cell in column]


def show(title: str, frame: pd.DataFrame, columns: list[str] | None = None, rows: int | None = None) -> None:
    """A table with its index, if that has a name. An empty table and blank columns are left out."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if frame.empty:
        return
    title += f" (first {rows} of {len(frame):,})" if rows and len(frame) > rows else ""
    frame = frame[columns or frame.columns].iloc[:rows]
    frame = frame.reset_index() if any(frame.index.names) else frame
    cells = {name: texts for name, column in frame.items() if any(texts := _texts(column))}
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in cells:
        numeric = frame[name].dtype.kind in "fiu"
        label = Text(LABELS.get(name, name.replace("_", " ")))
        table.add_column(label, justify="right" if numeric else "left", no_wrap=numeric, overflow="fold")
    for row in zip(*cells.values(), strict=True):
        table.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 250, highlight=False)
    console.print(Text("\n" + plain(title), "bold"))
    console.print(table)


def show_json(content: Mapping[str, Any]) -> None:
    """A table becomes a list of rows. NaN and infinity become null."""
    import pandas as pd

    def convert(value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            value = (value.reset_index() if any(value.index.names) else value).to_dict("records")
        if isinstance(value, Mapping | pd.Series):
            return {str(key): convert(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [convert(item) for item in value]
        if isinstance(value, pd.Timestamp):
            return value.isoformat()
        value = value.item() if hasattr(value, "item") else value
        return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value

    click.echo(json.dumps(convert(content), indent=1, allow_nan=False))
