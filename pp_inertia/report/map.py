"""The grid as a map."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.tables.numbering import with_case_numbers
from pp_inertia.analysis.check import Check
from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.checks import one_of
from pp_inertia.errors import Faults
from pp_inertia.planning.need import Need
from pp_inertia.report.layout import coordinates, edges
from pp_inertia.report.style import COLOURS, axes, plain_numbers, result_on
from pp_inertia.results.wording import mws

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
    from matplotlib.lines import Line2D


class Colouring(NamedTuple):
    column: str
    label: str
    high_is_bad: bool = False
    from_zero: bool = False


COLOURINGS = {
    "effective": Colouring("effective_mws", "Effective inertia after the market (MW·s)"),
    "effective_before": Colouring("effective_before_mws", "Effective inertia before the market (MW·s)"),
    "price": Colouring("price_per_mws", "Value of one more MW·s", high_is_bad=True, from_zero=True),
}
MAX_RINGS = 100
"""More would hide the colours."""
LABELLED_BUSES = 60
"""Up to this many buses, each shows its number. More numbers would overlap."""
NAMED_BUSES, LONGEST_NAME = 10, 24
"""The worst bus and the largest awards show their names, in so many characters."""
NAME_CENTRE = np.array([0.09, 0.04])
"""About how far the middle of a name lies beside and above its bus, as parts of the map's size."""
DENSE_BUSES = 500
"""A larger map is drawn finer, and as pixels, which keeps the file small but blurs when zoomed."""
LOGARITHMIC_RATIO = 20
"""Values that span more get a logarithmic scale, which is harder to read but keeps the small ones apart."""
DENSE_PRICE_RANGE = 1000
"""The span of a dense map's logarithmic prices. More would leave fewer colours for the dear buses."""
_BLANK_EDGE = "#777777"


def plot_map(
    net: Net | Check | Need, ax: Axes | None = None, *, colour: str = "effective", branches: bool = True
) -> Axes:
    """Plot the grid with its buses in colour, and a ring for each award.

    Buses are at the net's coordinates if it has them, so the map can go on axes from pandapower.plotting.

    Parameters
    ----------
    net : pandapowerNet, Check or Need
        A net that `run_market` has cleared; a check from `verify`, which is coloured by each bus's worst RoCoF in
        Hz/s; or a need from `assess_need`, which is coloured by each bus's effectiveness.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    colour : {"effective", "effective_before", "price"}
        For a net: the effective inertia in MW·s after or before the market, or the price per MW·s.
    branches : bool
        Whether to draw the branches. Pass False on axes that have them already.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `colour` is none of these, or the net holds no result that fits its buses and offers.

    Notes
    -----
    It changes nothing in the net. If the net has changed since it was cleared, the plot is marked as out of date.
    """
    colouring = COLOURINGS[one_of("colour", colour, COLOURINGS)]
    if isinstance(net, Check):
        return _check_map(net, axes(ax), branches)
    if isinstance(net, Need):
        return _need_map(net, axes(ax), branches)
    result, ax = result_on(net, ax)
    drawing = _Map(ax, net, result.buses, branches)
    drawing.colour_buses(colouring)
    drawing.ring_awards(result.buses["procured_mws"])
    responding = [table.loc[table["payment"] > 0, "bus"] for table in result.products.values() if len(table)]
    drawing.mark_response(np.isin(net["bus"].index, np.concatenate([[], *responding])))
    return drawing.finish(result.buses[colouring.column].to_numpy(float) if colour == "price" else None)


def _check_map(check: Check, ax: Axes, branches: bool) -> Axes:
    net = check._net
    label = f"Worst RoCoF over {1000 * check.code.window_s:g} ms (Hz/s)"
    limit = check.code.allowed(net["f_hz"])[0] if check.code.scope == "bus" else np.inf
    drawing = _Map(ax, net, check.buses.reindex(net["bus"].index.rename("bus")), branches)
    drawing.colour_buses(Colouring("rocof_hz_per_s", label, high_is_bad=True), limit)
    return drawing.finish()


def _need_map(need: Need, ax: Axes, branches: bool) -> Axes:
    buses = need.buses.reindex(need._net["bus"].index.rename("bus"))
    drawing = _Map(ax, need._net, buses, branches)
    drawing.colour_buses(Colouring("effectiveness", "Effectiveness of inertia", high_is_bad=True))
    drawing.ring_awards(buses["inertia_mws"].fillna(0.0), "Need")
    drawing.mark_response(buses["response_mw"].to_numpy() > 0)
    return drawing.finish(blank="No site")


class _Map:
    """A map while it is drawn. `buses` has a row for each of the net's buses. Areas are in points squared."""

    def __init__(self, ax: Axes, net: Net, buses: pd.DataFrame, branches: bool) -> None:
        from matplotlib.collections import LineCollection

        pairs = edges(net)
        self.ax = ax
        self.buses = with_case_numbers(net, buses)
        self.xy = coordinates(net, pairs)
        self.dense = len(buses) > DENSE_BUSES
        self.dot_area = float(np.clip(4000 / len(buses), 3, 110))
        self.marker_area = np.full(len(buses), self.dot_area)
        self.has_blank_buses = False
        self.names = Table(net, "bus", Faults()).texts("name")
        self.named: list[int] = []
        """The positions of the buses that matter, the most important first."""
        self.legend: list[Line2D] = []
        if branches:
            width = 0.3 if self.dense else 1
            segments = list(self.xy[pairs])
            ax.add_collection(
                LineCollection(segments, colors="#b4b4b4", linewidths=width, zorder=1, rasterized=self.dense)
            )

    def colour_buses(self, colouring: Colouring, limit: float = np.inf) -> None:
        """What needs attention is dark, and drawn last: little inertia, or a high price or RoCoF."""
        from matplotlib.colors import LogNorm, Normalize
        from matplotlib.ticker import LogLocator, NullFormatter

        values = self.buses[colouring.column].to_numpy(dtype=float)
        finite = np.isfinite(values)
        self.has_blank_buses = not finite.all()
        self._scatter(~finite, s=self.dot_area, c="white", edgecolors=_BLANK_EDGE, linewidths=0.6, zorder=20)
        if not finite.any():
            return

        low, high = self._colour_range(values[finite], colouring)
        logarithmic = low > 0 and high > LOGARITHMIC_RATIO * low
        norm = LogNorm(low, high, clip=True) if logarithmic else Normalize(low, high or 1.0)
        badness = values if colouring.high_is_bad else -values
        order = np.flatnonzero(finite)[np.argsort(badness[finite])]
        self.named.append(int(order[-1]))
        dots = self._scatter(order, s=self.dot_area, c=values[order], norm=norm, linewidths=0, zorder=20)
        dots.set_cmap("viridis_r" if colouring.high_is_bad else "viridis")
        bar = self.ax.figure.colorbar(dots, ax=self.ax, label=colouring.label, shrink=0.8, format=plain_numbers())
        if low < limit < high:
            bar.ax.axhline(limit, color=COLOURS["alert"], linewidth=2)
        self._ring_violations(finite & (values > limit))
        if logarithmic:
            bar.ax.yaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())

    def _colour_range(self, values: Floats, colouring: Colouring) -> tuple[float, float]:
        """On a dense map, a few outliers must not leave all other buses in one colour."""
        low, high = np.percentile(values, [0.5, 99.5] if self.dense else [0, 100])
        if not colouring.from_zero:
            return low, high
        if self.dense and high > LOGARITHMIC_RATIO * np.median(values):
            return high / DENSE_PRICE_RANGE, high
        return (low if low < high and not self.dense else 0.0), high

    def _ring_violations(self, over: Bools) -> None:
        if not over.any():
            return
        width = 0.4 if self.dense else 1.0
        self._scatter(over, s=self.dot_area, c="none", edgecolors=COLOURS["alert"], linewidths=width, zorder=21)
        self._add_to_legend("Over the limit", mfc="none", mec=COLOURS["alert"])

    def ring_awards(self, procured_mws: pd.Series, title: str = "Award") -> None:
        """The area of a ring grows with the award."""
        award = procured_mws.to_numpy(dtype=float)
        rank = procured_mws.rank(method="first", ascending=False).to_numpy()
        ringed = (award > 0) & (rank <= MAX_RINGS)
        if not ringed.any():
            return
        largest_area = float(np.clip(12_000 / ringed.sum(), 60, 700))
        areas = 1.5 * self.dot_area + largest_area * award[ringed] / award.max()
        self.marker_area[ringed] = areas
        self.named += np.argsort(rank)[: ringed.sum()].tolist()
        width = 0.9 if self.dense else 1.6
        self._scatter(ringed, s=areas, facecolors="none", edgecolors=COLOURS["alert"], linewidths=width, zorder=21)

        awards = (award > 0).sum()
        shown = title if awards <= MAX_RINGS else f"The {MAX_RINGS} largest of {awards:,} awards"
        label = f"{shown} (largest ring: {mws(award.max())})"
        self._add_to_legend(label, ms=10, mfc="none", mec=COLOURS["alert"], mew=1.6)

    def mark_response(self, awarded: Bools) -> None:
        if not awarded.any():
            return
        area = 2.6 * self.dot_area
        self.marker_area[awarded] = np.maximum(self.marker_area[awarded], area)
        self.named += np.flatnonzero(awarded).tolist()
        self._scatter(awarded, s=area, marker="s", facecolors="none", edgecolors=COLOURS["market"], zorder=21)
        self._add_to_legend("Fast response", marker="s", ms=8, mfc="none", mec=COLOURS["market"])

    def _label(self, prices: Floats | None) -> None:
        """A small grid has every bus's number and price. Any grid has the names of the buses that matter."""
        named = list(dict.fromkeys(self.named))[:NAMED_BUSES]
        offsets = 0.36 * np.sqrt(self.marker_area) + 1  # just outside the marker, on the diagonal
        for at in range(len(self.buses)) if len(self.buses) <= LABELLED_BUSES else named:
            label = str(self.buses.index[at])
            name = self.names[at]
            if at in named and name and not name.isdecimal():
                name = textwrap.shorten(name, LONGEST_NAME, placeholder="…")
                label = name if label in name.split() else f"{label} {name}"
            style: dict[str, Any] = {"textcoords": "offset points", "zorder": 22, "parse_math": False}
            weight = "bold" if at in named else "normal"
            side = self._freest_side(at) if at in named else 1
            above = (side * offsets[at], offsets[at] * (1.0 if side else np.sqrt(2)))
            align = ("right", "center", "left")[side + 1]
            self.ax.annotate(label, self.xy[at], above, ha=align, fontsize="small", fontweight=weight, **style)
            if prices is not None and np.isfinite(prices[at]):
                below = (offsets[at], -offsets[at])
                price = np.format_float_positional(prices[at], 3, fractional=False, trim="-")
                self.ax.annotate(price, self.xy[at], below, va="top", fontsize="x-small", color="#555555", **style)

    def _freest_side(self, at: int) -> int:
        """Where a name above this bus is furthest from the other buses: 1 to the right, 0 or −1 to the left."""
        others = np.delete(self.xy, at, axis=0) - self.xy[at]
        beside, above = NAME_CENTRE * np.ptp(self.xy, axis=0).max()
        centres = {1: (beside, above), -1: (-beside, above), 0: (0.0, np.sqrt(2) * above)}
        return max(centres, key=lambda side: np.hypot(*(others - centres[side]).T).min(initial=np.inf))

    def finish(self, prices: Floats | None = None, blank: str = "Stiff or not energised") -> Axes:
        ax = self.ax
        if self.has_blank_buses:
            self._add_to_legend(blank, mfc="white", mec=_BLANK_EDGE)
        if self.legend:
            ax.legend(
                handles=self.legend, loc="upper left", bbox_to_anchor=(0, 0), ncols=3, frameon=False, fontsize="small"
            )
        self._label(prices)
        ax.margins(0.07)
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        return ax

    def _scatter(self, buses: Bools | Ints, **style: Any) -> PathCollection:
        x, y = self.xy[buses].T
        return self.ax.scatter(x, y, rasterized=self.dense, **style)

    def _add_to_legend(self, label: str, marker: str = "o", **style: Any) -> None:
        from matplotlib.lines import Line2D

        self.legend.append(Line2D([], [], ls="", marker=marker, label=label, **style))
