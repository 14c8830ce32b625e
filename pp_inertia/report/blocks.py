"""The pieces of a report page. The template escapes all their text."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HEADINGS = {
    "inertia_mws": "Inertia (MW·s)",
    "response_mw": "Response (MW)",
    "nadir_hz": "Nadir (Hz)",
    "cost": "Accepted bids",
    "shortfall_mws": "Shortfall (MW·s)",
    "price_per_mws": "Price per MW·s",
    "binding": "Binds",
    "hhi": "HHI",
}
"""Of the columns whose name is no heading as it stands."""
MOST_ROWS = 1000
"""Of a table of results. Tables of assumptions are never cut."""


@dataclass(frozen=True)
class Text:
    lines: list[str]
    kind: str = "text"
    """"text" for paragraphs, "list" for bullets, "flags" for bullets that stand out."""


@dataclass(frozen=True)
class Picture:
    source: str
    description: str
    kind: str = "picture"


@dataclass(frozen=True)
class Grid:
    """A table."""

    caption: str
    headers: list[tuple[str, bool]]
    """Each label, and whether its column is numeric."""
    rows: list[list[str]]
    kind: str = "table"


Block = Text | Picture | Grid


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class Page:
    title: str
    verdict: str
    good: bool
    lead: list[str]
    sections: list[Section] = field(default_factory=list)


def picture(draw: Callable[[Axes], object], description: str, height: float = 3.7) -> Picture:
    """As an image, so that no text in it can become markup: SVG, or PNG for a plot of thousands of points."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from PIL import Image

    settings = {"svg.fonttype": "none", "svg.hashsalt": "pp_inertia", "text.usetex": False}
    with rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        figure, stream = Figure(figsize=(9, height), layout="constrained"), io.BytesIO()
        draw(ax := figure.add_subplot())
        if any(collection.get_rasterized() for collection in ax.collections):
            figure.savefig(full := io.BytesIO(), format="png", dpi=170)
            kind = "png"
            Image.open(full).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(stream, kind)
        else:
            kind = "svg+xml"
            figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(f"data:image/{kind};base64,{base64.b64encode(stream.getvalue()).decode()}", description)


def table(frame: pd.DataFrame, caption: str, *columns: str, most: int | None = MOST_ROWS) -> Grid:
    """Each of `columns` lists columns to show, as in "name: Offer, bus, cost". Blank columns are left out."""
    parts = (column.partition(": ") for column in ", ".join(columns).split(", "))
    headings = {name: given or HEADINGS.get(name, name.replace("_", " ").capitalize()) for name, _, given in parts}
    if most and len(frame) > most:
        frame, caption = frame.iloc[:most], f"{caption} (the first {most:,} of {len(frame):,}; the export has all)"
    frame = frame.reset_index()
    shown = [c for c in headings if c in frame and (frame[c].notna() & (frame[c].astype(str) != "")).any()]
    cells = [_cells(frame[name], name) for name in shown]
    headers = [(headings[name], frame[name].dtype.kind in "fiu") for name in shown]
    return Grid(caption, headers, [list(row) for row in zip(*cells, strict=True)])


def _cells(column: pd.Series, name: str) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if cell else "no" for cell in column]
    if column.dtype.kind != "f":
        return ["" if pd.isna(cell) else str(cell) for cell in column]
    sizes = np.abs(column[np.isfinite(column) & (column != 0)])
    decimals = int(np.clip(3 - math.floor(math.log10(sizes.median())), 0, 8)) if len(sizes) else 0
    if name.endswith(("cost", "payment", "profit")):
        decimals = 2 if decimals <= 3 else decimals
    elif name.endswith(("hz_per_s", "_hz")) and "_per_hz" not in name:
        decimals = 3
    return ["" if math.isnan(cell) else "∞" if math.isinf(cell) else f"{cell:,.{decimals}f}" for cell in column]
