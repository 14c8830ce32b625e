"""A plot as a picture of a report."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from pp_inertia.report.blocks import Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH_INCHES = 9
HEIGHT_INCHES = 3.7
PNG_DPI = 170
"""More would be sharper in print, and make the file larger."""
LARGE_MAP_BUSES = 200
"""From this many buses on, a map takes more of the page to keep them apart."""


def picture(draw: Callable[[Axes], object], description: str, height: float = HEIGHT_INCHES) -> Picture:
    """As an image, so that no text in it can become markup: SVG, or PNG for a plot of thousands of points."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    settings = {"svg.fonttype": "none", "svg.hashsalt": "pp_inertia", "text.usetex": False}
    with rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        figure = Figure(figsize=(WIDTH_INCHES, height), layout="constrained")
        ax = figure.add_subplot()
        draw(ax)
        rasterized = any(collection.get_rasterized() for collection in ax.collections)
        source = _as_png(figure) if rasterized else _as_svg(figure)
    return Picture(source, description)


def map_height(buses: int) -> float:
    """In inches."""
    return 5.2 if buses < LARGE_MAP_BUSES else 7.5


def _as_svg(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return _data_url("image/svg+xml", image)


def _as_png(figure: Figure) -> str:
    """With a palette, which makes it smaller."""
    from PIL import Image

    true_colour = io.BytesIO()
    figure.savefig(true_colour, format="png", dpi=PNG_DPI)
    image = io.BytesIO()
    Image.open(true_colour).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(image, "png")
    return _data_url("image/png", image)


def _data_url(media_type: str, image: io.BytesIO) -> str:
    return f"data:{media_type};base64,{base64.b64encode(image.getvalue()).decode()}"
