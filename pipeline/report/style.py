"""Sets the look of every chart. Draw inside `with figure_style():`, and end with `to_picture`."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import ArrayLike

from pipeline.report.colours import GREY, INK, PALE, PALETTE
from pipeline.report.page import Picture

PAGE_WIDTH_IN = 10.8
_LETTERS_PER_INCH = 13
_LONGEST_LABEL = 60

_STYLE: dict[Any, Any] = {
    "font.sans-serif": ["Helvetica Neue", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,  # a $ in a user's name is only a $
    "axes.prop_cycle": f"cycler(color={PALETTE})",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or it is searched for at every draw
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.wspace": 0.04,
    "grid.color": PALE,
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.5,
    "image.interpolation": "none",
    "svg.fonttype": "none",
    "svg.hashsalt": "neurafe",  # the same figure gives the same bytes
}


@contextmanager
def figure_style() -> Iterator[None]:
    """Use our style within the block, whatever the user's matplotlibrc says."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        # Text stays text in the SVG, so the browser finds the glyphs that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def panels(
    count: int = 1,
    per_row: int = 3,
    height_in: float = 2.7,
    widest_in: float = 5.4,
    **shared: Any,
) -> tuple[Figure, list[Axes]]:
    """Return a figure that fits the page, with `count` axes in rows of `height_in`.

    `shared` is `sharex` and `sharey`, as `Figure.subplots` takes them.
    """
    columns = min(count, per_row)
    rows = math.ceil(count / columns)
    width_in = min(PAGE_WIDTH_IN, columns * widest_in + 2)
    figure = Figure(figsize=(width_in, rows * height_in + 0.3), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for index in range(count, len(axes)):
        axes[index].remove()
        axes[index - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def set_title(axes: Axes, text: str) -> None:
    """Set a panel's title, wrapped to the panel's width."""
    width_in = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    lines = [""]
    for word in re.split(r"(?<=[ _,])", shorten(text)):
        if lines[-1] and len(lines[-1] + word) > width_in * _LETTERS_PER_INCH:
            lines.append("")
        lines[-1] += word
    axes.set_title("\n".join(lines))


def label_axes(axes: list[Axes], x: str, y: str) -> None:
    """Label a grid of like panels along its left and lower edges."""
    spec = axes[0].get_subplotspec()
    columns = spec.get_gridspec().ncols if spec else 1
    for panel in axes[-columns:]:
        panel.set_xlabel(x)
    for panel in axes[::columns]:
        panel.set_ylabel(y)


def log_scale(axes: Axes, axis: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain numbers. Call this after drawing."""
    (axes.set_xscale if axis == "x" else axes.set_yscale)("log")
    scale = axes.xaxis if axis == "x" else axes.yaxis
    low, high = sorted(scale.get_view_interval())
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 4 * low else tuple(range(1, 10))
    scale.set_major_locator(LogLocator(subs=steps))
    scale.set_major_formatter(FuncFormatter(lambda value, _: _short_number(value)))
    scale.set_minor_locator(NullLocator())


def log_if_wide(axes: Axes, axis: Literal["x", "y"], values: ArrayLike) -> bool:
    """Use `log_scale` if the values are positive and span more than a factor of 20."""
    finite = np.asarray(values, float)[np.isfinite(np.asarray(values, float))]
    is_wide = finite.size > 0 and 0 < 20 * finite.min() < finite.max()
    if is_wide:
        log_scale(axes, axis)
    return bool(is_wide)


def label_rows(axes: list[Axes], names: list[str]) -> None:
    """Name the rows 0, 1, ... of panels that share their vertical axis, from the top down."""
    axes[0].set_yticks(range(len(names)), [shorten(name) for name in names])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    for panel in axes:
        panel.tick_params(axis="y", length=0)


def band_name(band: str) -> str:
    return {"ap": "AP band", "lfp": "LFP band", "full": "Full band"}.get(band, band)


def add_legend(figure: Figure, entries: Mapping[str, str | Artist]) -> None:
    """Add a legend under the panels, from labels and their colours or sample artists."""
    labels = [shorten(label) for label in entries]
    handles = [
        Line2D([], [], color=entry, linewidth=2.5) if isinstance(entry, str) else entry
        for entry in entries.values()
    ]
    column_in = 0.5 + max(map(len, labels), default=0) / _LETTERS_PER_INCH
    columns = max(1, min(len(labels), int(figure.get_figwidth() / column_in)))
    rows = math.ceil(len(labels) / columns)
    figure.set_figheight(figure.get_figheight() + 0.21 * rows)
    if rows:
        figure.legend(handles, labels, loc="outside lower center", ncols=-(-len(labels) // rows))


def shorten(label: str) -> str:
    """Cut a long label in the middle, since swept names differ at the end."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"


def to_picture(figure: Figure, name: str, title: str, caption: str) -> Picture:
    """Render a figure as SVG. `name` becomes the file's name, so it must not be the user's text."""
    if engine := figure.get_layout_engine():  # left to savefig, it would draw everything twice
        engine.execute(figure)
        figure.set_layout_engine(None)
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Title": title})
    return Picture(name, title, caption, svg.getvalue())


def _short_number(value: float) -> str:
    for size, prefix in ((1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{prefix}"
    return f"{value:g}"
