"""The look that all figures share."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from mprk_cli.report.terminal import WARN

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_FEW = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#5F4690", "#666666")
MARKERS = "os^Dv<>P"
GUIDE = {"color": "0.35", "linewidth": 0.9, "linestyle": "--"}
_RAISED = str.maketrans(
    "-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
)
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # Placing titles automatically measures every tick label again.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "grid.color": "0.92",
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    # One resolution for layout and saving, so that text is measured once.
    "figure.dpi": 160,
    "savefig.dpi": "figure",
    "text.hinting": "no_hinting",
    "pdf.fonttype": 42,
    "agg.path.chunksize": 2000,
    # Names from a config are text, whatever dollar signs they hold.
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def figure(path: Path, title: str, width: float = 6.4, height: float = 4.0) -> Iterator[Any]:
    """A figure that is saved on exit."""
    with (
        matplotlib.rc_context(_STYLE),
        warnings.catch_warnings(record=True) as lacking,
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("ignore")  # Empty log axes need no report.
        warnings.filterwarnings("always", "Glyph")
        layout = ConstrainedLayoutEngine()
        drawn = Figure((width, height), layout=layout)
        if title:
            drawn.suptitle(
                "\n".join(textwrap.wrap(title, int(12 * width), max_lines=2)), fontsize=11
            )
        FigureCanvasAgg(drawn)
        yield drawn
        # Laying out by hand spares savefig a trial drawing.
        layout.execute(drawn)
        drawn.set_layout_engine(None)
        quicker: Any = {"pil_kwargs": {"compress_level": 3}} if path.suffix == ".png" else {}
        # The PDF writer hides a failed write behind an error of its own.
        drawn.savefig(image := io.BytesIO(), format=path.suffix[1:], **quicker)
    path.write_bytes(image.getvalue())
    if lacking:
        WARN.get()(
            "the plots' font lacks some characters of the names, which show as boxes. Set a font "
            "that has them as font.family in a matplotlibrc file."
        )


@contextmanager
def panels(
    path: Path, title: str, count: int, size: tuple[float, float] = (3.5, 2.9), **shared: Any
) -> Iterator[tuple[Any, list[Any]]]:
    """A figure with ``count`` axes, up to three in a row."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    width, height = (6.4, 4.4) if count == 1 else (size[0] * columns, size[1] * rows + 0.7)
    with figure(path, title, width, height) as drawn:
        axes = list(drawn.subplots(rows, columns, squeeze=False, **shared).flat)
        for unused in axes[count:]:
            unused.remove()
        yield drawn, axes[:count]


def colours(count: int) -> list[Any]:
    if count <= len(_FEW):
        return list(_FEW[:count])
    paired = matplotlib.colormaps["tab20"]
    return [paired((2 * k + k // 10) % 20) for k in range(count)]


def legend(drawn: Any, entries: Sequence[tuple[Any, str]]) -> None:
    """Below the axes, where it hides no data."""
    labels = [short(label) for _, label in entries]
    fitting = int(drawn.get_figwidth() / (0.65 + 0.072 * max(map(len, labels), default=0)))
    rows = math.ceil(len(labels) / max(1, fitting))
    if rows:
        # matplotlib would hide a label that starts with an underscore.
        labels = [f" {label}" if label.startswith("_") else label for label in labels]
        handles, columns = [handle for handle, _ in entries], math.ceil(len(labels) / rows)
        drawn.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.5)


def label_ends(
    axes: Any, t: float, values: Any, names: Sequence[str], palette: Sequence[Any]
) -> None:
    """Name each line at its right end, moved just enough that no two names overlap."""
    axes.get_ylim()  # This settles the limits.
    to_axes = axes.transLimits.transform
    heights = np.nan_to_num([to_axes(axes.transScale.transform((t, v)))[1] for v in values])
    heights = np.clip(heights, 0, 1)
    order, gap = np.argsort(heights), 0.036
    steps = gap * np.arange(len(order))
    # Pushed up and pushed down are both free of overlap, and so is their mean.
    level = heights[order] - steps
    level = (np.maximum.accumulate(level) + np.minimum.accumulate(level[::-1])[::-1]) / 2
    level = np.clip(level, 0, max(0, 1 - steps[-1])) + steps
    for k, height in zip(order, level, strict=True):
        # The line ends level with its label, and the label has the line's colour.
        leader = Line2D(
            [1.005, 1.055, 1.075], [heights[k], height, height], color=palette[k], linewidth=0.8
        )
        leader.set(transform=axes.transAxes, clip_on=False, in_layout=False)
        axes.add_artist(leader)
        ink = tuple(0.75 * part for part in to_rgb(palette[k]))
        axes.text(
            1.085,
            height,
            short(names[k], 26),
            transform=axes.transAxes,
            fontsize=7.5,
            va="center",
            color=ink,
        )


def short(text: str, most: int = 48) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def power_of_ten(value: float, _: Any = None) -> str:
    if value <= 0:
        return "0"
    exponent = math.floor(math.log10(value) + 1e-9)
    lead = f"{value / 10.0**exponent:.3g}"
    return f"{'' if lead == '1' else lead + chr(215)}10{str(exponent).translate(_RAISED)}"


def log_scale(axes: Any, which: str) -> None:
    """Call this once the data is drawn. Plain-text labels spare the start-up of mathtext."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        low, high = sorted(axis.get_view_interval())
        decades = math.log10(high) - math.log10(low) if low > 0 else math.inf
        narrow = decades < 2.5
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=7))
        axis.set_major_formatter("{x:g}" if narrow and 1e-3 < low < 1e3 else power_of_ten)
        axis.set_minor_locator(ticker.NullLocator())


def remark(axes: Any, text: str) -> None:
    """Say why there is nothing to draw."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, textwrap.fill(text, 60), ha="center", va="center", transform=axes.transAxes)


def positive(values: Any) -> Any:
    """For a log axis: gaps in place of zeros."""
    return np.where(np.asarray(values) > 0, values, np.nan)
