"""What all plots share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.common.extras import require
from pp_inertia.errors import listing
from pp_inertia.results.read import Result, read_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.ticker import Formatter

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = {
    "none": "#8c8c8c",
    "market": "#0072b2",
    "regulatory": "#e69f00",
    "centralised": "#56b4e9",
    "alert": "#d55e00",
}
LABELS = {
    "none": "Nothing bought",
    "regulatory": "Regulatory rule",
    "centralised": "Centralised",
    "redispatch": "Redispatch alone",
    "market": "Market",
}
SHADE = "#f6dccb"
"""Behind a stretch that needs attention."""

MAX_BARS = 30
"""More would show more of the rows, with names too close to read."""
LINE_CHARACTERS = 75
"""About as many as fit across a plot. Beyond them a legend wraps, and the names of bars are slanted."""


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        require("matplotlib", "report", "Plotting")
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.2), layout="constrained")[1]
    return ax


def finish(ax: Axes, title: str, xlabel: str, ylabel: str) -> Axes:
    """Labels, a light grid, and a legend above the plot, where it hides no data."""
    handles, labels = ax.get_legend_handles_labels()
    columns = 2 if sum(map(len, labels)) > LINE_CHARACTERS else max(len(labels), 1)
    if handles:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            borderaxespad=0.2,
            borderpad=0,
            fontsize="small",
        )
    legend_rows = math.ceil(len(labels) / columns)
    ax.set_title(title, loc="left", pad=8 + 14 * legend_rows, fontsize="medium", fontweight="bold")
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.yaxis.set_major_formatter(plain_numbers())
    ax.grid(axis="y", color="#e4e4e4")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_numbers() -> Formatter:
    """Ticks with thousands separators, and no offset or power of ten."""
    from matplotlib.ticker import FuncFormatter

    return FuncFormatter(lambda value, _: f"{value:,.10g}")


def literal(text: object, max_length: int = 18) -> str:
    """Users' text as a label: short, on one line, and never read as mathematics."""
    label = "".join(character if character.isprintable() else " " for character in str(text))
    if len(label) > max_length:
        label = label[: max_length - 1] + "…"
    return label.replace("$", r"\$")


def name_bars(ax: Axes, names: Iterable[object]) -> None:
    labels = [literal(name) for name in names]
    longest = max(map(len, labels), default=0)
    crowded = len(labels) * (longest + 1) > LINE_CHARACTERS
    ax.set_xticks(
        range(len(labels)),
        labels,
        rotation=45 if crowded else 0,
        ha="right" if crowded else "center",
        rotation_mode="anchor",
    )


def result_on(net: Net, ax: Axes | None) -> tuple[Result, Axes]:
    """A net's result and the axes to draw it on, marked if the net has changed since."""
    result = read_result(net)
    ax = axes(ax)
    if result.changed:
        ax.text(
            0.99,
            0.98,
            f"Out of date: {listing(result.changed, 3)} changed",
            color=COLOURS["alert"],
            ha="right",
            va="top",
            transform=ax.transAxes,
            bbox={"facecolor": "white", "edgecolor": "none"},
            zorder=30,
        )
    return result, ax
