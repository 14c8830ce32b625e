"""The grid as a map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.adapter.tables.numbering import with_case_numbers
from pp_inertia.analysis.check import Check
from pp_inertia.common.checks import one_of
from pp_inertia.report.layout import coordinates, edges
from pp_inertia.report.style import COLOURS, axes, result_on
from pp_inertia.results.wording import mws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURINGS = {
    "effective": ("effective_mws", "Effective inertia after the market (MW·s)"),
    "effective_before": ("effective_before_mws", "Effective inertia before the market (MW·s)"),
    "price": ("price_per_mws", "Value of one more MW·s"),
}
RINGS = 100
"""More would hide the colours."""
LABELLED = 60
"""Up to this many buses, each shows its number."""


def plot_map(net: Net | Check, ax: Axes | None = None, *, colour: str = "effective", branches: bool = True) -> Axes:
    """The buses coloured by "effective" or "effective_before" inertia or by "price", with a ring for each award.

    A check from `verify` is coloured by each bus's worst RoCoF. Buses are at the net's coordinates if it has them, so
    the map can go on axes from pandapower.plotting; then pass `branches=False`.
    """
    column, label = COLOURINGS[one_of("colour", colour, COLOURINGS)]
    blank = "Stiff or not energised"
    if isinstance(check := net, Check):
        column, label = "rocof_hz_per_s", f"Worst RoCoF over {1000 * check.code.window_s:g} ms (Hz/s)"
        net, ax = check._net, axes(ax)
        buses = check.buses.reindex(check._net["bus"].index.rename("bus")).assign(procured_mws=0.0)
    else:
        result, ax = result_on(net, ax)
        buses = result.buses
    buses, high_is_bad = with_case_numbers(net, buses), not column.startswith("effective")
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.lines import Line2D
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    pairs, values, placed = edges(net), buses[column].to_numpy(dtype=float), buses["procured_mws"].to_numpy(dtype=float)
    xy, dense, size = coordinates(net, pairs), len(buses) > 500, float(np.clip(4000 / len(buses), 3, 110))
    if branches:
        ax.add_collection(
            LineCollection(
                list(xy[pairs]), colors="#b4b4b4", linewidths=0.3 if dense else 1, zorder=1, rasterized=dense
            )
        )
    finite, (x, y), keys = np.isfinite(values), xy.T, []
    ax.scatter(
        x[~finite], y[~finite], s=size, c="white", edgecolors="#777777", linewidths=0.6, zorder=20, rasterized=dense
    )
    if finite.any():
        low, high = np.percentile(values[finite], [0.5, 99.5] if dense else [0, 100])
        if column == "price_per_mws":  # On a large grid a few dear buses would leave all others in one colour.
            low = high / 1000 if dense and high > 20 * np.median(values[finite]) else 0.0
        logarithmic = high > 20 * low > 0
        norm = LogNorm(low, high, clip=True) if logarithmic else Normalize(low, high or 1.0)
        # What needs attention is dark, and drawn last: little inertia, or a high price or RoCoF.
        order = np.flatnonzero(finite)[np.argsort(values[finite] * (1 if high_is_bad else -1))]
        dots = ax.scatter(
            x[order], y[order], s=size, c=values[order], norm=norm, linewidths=0, zorder=20, rasterized=dense
        )
        dots.set_cmap("viridis_r" if high_is_bad else "viridis")
        bar = ax.figure.colorbar(
            dots, ax=ax, label=label, shrink=0.8, format=FuncFormatter(lambda value, _: f"{value:,.10g}")
        )
        if isinstance(check, Check) and check.code.scope == "bus":
            limit = check.code.allowed(check._net["f_hz"])[0]
            if low < limit < high:
                bar.ax.axhline(limit, color=COLOURS["alert"], linewidth=2)
            if (over := finite & (values > limit)).any():
                ax.scatter(
                    x[over],
                    y[over],
                    s=size,
                    c="none",
                    edgecolors=COLOURS["alert"],
                    linewidths=1 - 0.6 * dense,
                    zorder=21,
                    rasterized=dense,
                )
                keys.append(Line2D([], [], ls="", marker="o", mfc="none", mec=COLOURS["alert"], label="Over the limit"))
        if logarithmic:
            bar.ax.yaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())

    won = (placed > 0) & (buses["procured_mws"].rank(method="first", ascending=False) <= RINGS).to_numpy()
    if won.any():
        largest = float(np.clip(12_000 / won.sum(), 60, 700))
        rings = 1.5 * size + largest * placed[won] / placed.max()
        ax.scatter(
            x[won],
            y[won],
            s=rings,
            facecolors="none",
            edgecolors=COLOURS["alert"],
            linewidths=0.9 if dense else 1.6,
            zorder=21,
            rasterized=dense,
        )
        which = "Award" if won.sum() == (placed > 0).sum() else f"The {RINGS} largest of {(placed > 0).sum():,} awards"
        text = f"{which} (largest ring: {mws(placed.max())})"
        keys.append(Line2D([], [], ls="", marker="o", ms=10, mfc="none", mec=COLOURS["alert"], mew=1.6, label=text))
    if not finite.all():
        keys.append(
            Line2D(
                [],
                [],
                ls="",
                marker="o",
                mfc="white",
                mec="#777777",
                label=blank,
            )
        )
    if keys:
        ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(0, 0), ncols=2, frameon=False, fontsize="small")
    if len(buses) <= LABELLED:
        radius = np.full(len(buses), size)
        radius[won] = rings if won.any() else size
        for bus, point, offset in zip(buses.index, xy, 0.36 * np.sqrt(radius) + 1, strict=True):
            ax.annotate(str(bus), point, (offset, offset), textcoords="offset points", fontsize="small", zorder=22)
    ax.margins(0.07)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return ax
