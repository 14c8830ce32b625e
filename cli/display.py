"""Prints tables and JSON."""

from __future__ import annotations

import json
import math
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Mapping
from pathlib import Path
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
    "price_to_win_per_mws": "would win\nbelow",
    "price_to_win_per_mw": "would win\nbelow",
    "price_to_win_per_mwh": "would win\nbelow",
    "price_to_win_per_h": "would win\nbelow",
    "why_lost": "why it lost",
    "curtailment_mwh": "curtailed\nMWh",
    "commitment_h": "started\nh",
    "alone_mws": "alone\nMW·s",
    "sn_mva": "rating\nMVA",
    "p_mw": "size\nMW",
    "rocof_hz_per_s": "RoCoF at bus\nHz/s",
    "rocof_bus": "that\nbus",
    "centre_rocof_hz_per_s": "at centre\nHz/s",
    "nadir_hz": "nadir\nHz",
    "peak_hz": "zenith\nHz",
    "steady_state_hz": "settles\nHz",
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
"""The headings of the columns whose name is no heading as it stands."""

MAX_TEXT_WIDTH = 110
"""Longer lines of prose use a wide terminal better, but are harder to read."""
PIPED_TEXT_WIDTH = 10_000
"""Wide enough to keep each paragraph on one line, for grep."""
TABLE_WIDTH = 80
WIDE_TABLE_WIDTH = 250
"""With --wide in a pipe: enough that no cell is folded."""
NARROWEST_TEXT = 16
"""A column of text is folded down to this before another column is left out."""
WIDE = "pp_inertia.wide"
"""The entry of the click context that --wide sets."""
MAX_DECIMALS = 8
"""More would show smaller figures, in wider columns."""

_ESSENTIAL = ("cost", "payment", "met", "status", "shortfall_mws", "shortfall_sum", "room")
_CONTROL_CATEGORIES = ("Cc", "Cf", "Cs", "Zl", "Zp")
_MONEY_ENDINGS = ("cost", "payment", "profit", "gain")
_PAYMENT_RULES = ("vcg", "core", "nodal", "pay_as_bid")


def plain(text: object) -> str:
    """Users' text with its control characters made visible, so that none can steer the terminal."""
    return "".join(_visible(character) for character in str(text))


def _visible(character: str) -> str:
    if unicodedata.category(character) in _CONTROL_CATEGORIES:
        return ascii(character)[1:-1]
    return character


def say(text: object) -> None:
    """Paragraphs, wrapped for a terminal and whole for a pipe."""
    width = PIPED_TEXT_WIDTH
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, MAX_TEXT_WIDTH)
    for paragraph in str(text).split("\n"):
        click.echo(textwrap.fill(plain(paragraph), width))


def largest_first(frame: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Ties keep their order."""
    return frame.sort_values(list(columns), ascending=False, kind="stable")


def show(title: str, frame: pd.DataFrame, columns: list[str] | None = None, rows: int | None = None) -> None:
    """A table with its index, if that has a name. An empty table and blank columns are left out."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if frame.empty:
        return
    if rows and len(frame) > rows:
        title += f" (first {rows} of {len(frame):,})"
    if columns:
        frame = frame[columns]
    frame = _with_named_index(frame.iloc[:rows])
    cells = {name: _cells(column) for name, column in frame.items()}
    cells = {name: texts for name, texts in cells.items() if any(texts)}

    context = click.get_current_context(silent=True)
    wide = bool(context and context.meta.get(WIDE))
    hidden = [] if wide else _left_out(frame, cells)
    cells = {name: texts for name, texts in cells.items() if name not in hidden}

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in cells:
        numeric = frame[name].dtype.kind in "fiu"
        label = Text(_heading(name, cells[name]))
        table.add_column(label, justify="right" if numeric else "left", no_wrap=numeric, overflow="fold")
    for row in zip(*cells.values(), strict=True):
        table.add_row(*map(Text, row))

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else WIDE_TABLE_WIDTH
    console = Console(width=width if wide else min(width, TABLE_WIDTH), highlight=False)
    console.print(Text("\n" + plain(title), "bold"))
    console.print(table)
    if hidden:
        console.print(Text(f"--wide adds {', '.join(' '.join(name.split()) for name in hidden)}.", "dim"))


def _heading(name: str, cells: list[str]) -> str:
    """Folded to the width of its cells, but for long words."""
    label = LABELS.get(name, name.replace("_", " "))
    width = max(*map(len, cells), 8)
    return "\n".join(textwrap.fill(line, width, break_long_words=False) for line in label.split("\n"))


def _left_out(frame: pd.DataFrame, cells: dict[str, list[str]]) -> list[str]:
    """The columns for which there is no room: first those of zeros alone, and then from the right."""
    from rich.cells import cell_len

    def width(name: str) -> int:
        longest = max(map(cell_len, cells[name]))
        needed = longest if frame[name].dtype.kind in "fiu" else min(longest, NARROWEST_TEXT)
        return max(needed, *map(cell_len, _heading(name, cells[name]).split("\n"))) + 2

    def is_zero(name: str) -> bool:
        return frame[name].dtype.kind == "f" and not frame[name].any()

    expendable = sorted(list(cells)[:0:-1], key=lambda name: (not is_zero(name), name in _ESSENTIAL))
    shown = dict.fromkeys(cells)
    while expendable and sum(map(width, shown)) - 2 > TABLE_WIDTH:
        del shown[expendable.pop(0)]
    return [name for name in cells if name not in shown]


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index() if any(frame.index.names) else frame


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if cell else "no" for cell in column]
    if column.dtype.kind != "f":
        return ["" if missing else plain(cell) for cell, missing in zip(column, column.isna(), strict=True)]
    decimals = _decimals(column)
    return ["" if math.isnan(cell) else f"{round(cell, decimals) + 0.0:,.{decimals}f}" for cell in column]


def _decimals(column: pd.Series) -> int:
    """Four digits of the largest figure; money at least to the cent, and a frequency to the millihertz."""
    name = str(column.name)
    if name.startswith(("nadir", "peak_hz", "steady_state")) or name in ("worst", "room"):
        return 3
    largest = max((abs(cell) for cell in column if math.isfinite(cell)), default=0.0)
    decimals = 3 - math.floor(math.log10(largest)) if largest else 0
    fewest = 2 if name.endswith(_MONEY_ENDINGS) or name in _PAYMENT_RULES else 0
    return min(max(decimals, fewest), MAX_DECIMALS)


def show_json(content: Mapping[str, Any]) -> None:
    """A table becomes a list of rows. NaN and infinity become null."""
    click.echo(json.dumps(_as_json(content), indent=1, allow_nan=False))


def _as_json(value: Any) -> Any:
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        value = _with_named_index(value).to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if hasattr(value, "item"):  # a NumPy scalar
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value


def tell(text: str) -> None:
    """Write a line to stderr."""
    click.echo(text, err=True)


def wrote(*paths: Path) -> None:
    """Name the files that were written, if there are any."""
    if paths:
        tell(plain(f"Wrote {', '.join(map(str, paths))}"))
