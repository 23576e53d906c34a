"""The picture of ``mprk scan``: a curve over one name, or a map over two."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from mprk_cli.analysis.scanning.result import Scan
from mprk_cli.common.arrays import Flags, Floats
from mprk_cli.expressions.printing import show_number
from mprk_cli.report.figures import (
    GUIDE,
    colours,
    figure,
    legend,
    log_scale,
    positive,
    power_of_ten,
)
from mprk_cli.schemes.catalog import FAMILIES

_MEASURES = {
    "stability": ("spectral_radius", "spectral radius"),
    "basin": ("converged_share", "share of starts that converge"),
    "error": ("error", "relative error at the end"),
}
_NO_VALUE = "0.75"
_FEW_VALUES = 8
# Without its white middle, so that a radius next to 1 still shows on which side it lies.
_BLUE_OR_RED = colors.ListedColormap(
    colormaps["RdBu_r"](np.append(np.linspace(0, 0.42, 128), np.linspace(0.58, 1, 128)))
)


class _Scale:
    """An axis with its values in order. It is logarithmic if that spaces them about as evenly, or
    more."""

    def __init__(self, name: str, given: Floats) -> None:
        self.name, self.order = name, np.argsort(given)
        self.values = values = given[self.order]
        self.is_log = bool(len(values) > 2 and values[0] > 0) and (
            _unevenness(np.log(values)) < _unevenness(values) ** 2
        )
        places = np.log(values) if self.is_log else values
        before, after = np.diff(places)[[0, -1]] if len(places) > 1 else (1, 1)
        self._places = np.concatenate([[places[0] - before], places, [places[-1] + after]])

    def at(self, index: Any) -> Any:
        """Indices may be fractional, and lie up to 1 beyond either end."""
        places = np.interp(index, np.arange(-1, len(self.values) + 1), self._places)
        return np.exp(places) if self.is_log else places

    @property
    def edges(self) -> Any:
        return self.at(np.arange(len(self.values) + 1) - 0.5)

    def label(self, axes: Any, which: str) -> None:
        axes.set(**{f"{which}label": self.name, f"{which}lim": self.edges[[0, -1]]})
        if self.is_log:
            log_scale(axes, which)
        is_crowded = np.diff(self._places).min() < np.ptp(self._places[1:-1]) / (2 * _FEW_VALUES)
        if len(self.values) <= _FEW_VALUES and not is_crowded:
            getattr(axes, f"set_{which}ticks")(self.values, [f"{v:.3g}" for v in self.values])


def _unevenness(places: Floats) -> float:
    return float(np.diff(places).max() / np.diff(places).min())


class _Region(NamedTuple):
    """Where ``inside`` holds. Its boundary is interpolated in ``depth``, the distance from it."""

    name: str
    boundary_name: str
    inside: Flags
    line: dict[str, Any]
    depth: Any = 1.0


def _regions(found: Scan) -> list[_Region]:
    def depth(distance: Any) -> Any:
        return np.clip(np.nan_to_num(abs(distance), nan=1), 1e-6, 1)

    regions, solid = [], {"color": "black", "linewidth": 1.4}
    if "verdict" in found.columns:
        growth = depth(np.log(found.columns.get("spectral_radius", np.e)))
        regions.append(
            _Region("unstable", "stability boundary", found["verdict"] == "unstable", solid, growth)
        )
    if found.measure == "stability":
        turns, dashed = (
            found["oscillates"].astype(bool),
            solid | {"linestyle": "--", "linewidth": 1},
        )
        regions.append(
            _Region(
                "oscillates", "onset of oscillation", turns, dashed, depth(found["least_real_part"])
            )
        )
    if found.measure == "basin":
        elsewhere = found["converged_share"] + found["undecided_share"] < 1 - 1e-9
        is_local, orange = (
            elsewhere & (found["verdict"] == "stable"),
            {"color": "#D55E00", "linewidth": 1.8},
        )
        regions.append(
            _Region("stable only locally", "edge of merely local stability", is_local, orange)
        )
    names = ("not covered by the proofs", "limit of the proofs")
    if found.scheme.partition("(")[0] not in FAMILIES:
        names = ("the scheme draws a warning", "onset of warnings")
    dotted = {"color": "#009E73", "linestyle": ":", "linewidth": 1.8}
    return [*regions, _Region(*names, found.is_doubted, dotted)]


def plot_scan(path: Path, title: str, found: Scan) -> None:
    scales = [_Scale(name, values) for name, values in found.vary.items()]
    with figure(path, title, 6.4, 5 if len(scales) == 2 else 4.2) as drawn:
        axes = drawn.subplots()
        entries = (_draw_map if len(scales) == 2 else _draw_curve)(axes, found, *scales)
        axes.set_title(found.scheme + (f", dt = {show_number(found.dt)}" if found.dt else ""))
        legend(drawn, entries)


def _draw_map(axes: Any, found: Scan, x: _Scale, y: _Scale) -> list[tuple[Any, str]]:
    def arranged(values: Any) -> Any:
        return np.broadcast_to(values, found.has_failed.shape)[np.ix_(x.order, y.order)].T

    column, quantity = _MEASURES[found.measure]
    values, style, bar = _colouring(found.measure, arranged(found[column]))
    axes.set_facecolor(_NO_VALUE)
    axes.grid(False)
    mesh = axes.pcolormesh(x.edges, y.edges, np.ma.masked_invalid(values), rasterized=True, **style)
    axes.figure.colorbar(mesh, label=quantity, pad=0.02, **bar).minorticks_off()
    entries = []
    for region in _regions(found):
        side = np.ma.masked_where(
            arranged(found.has_failed), arranged(np.where(region.inside, 1, -1) * region.depth)
        )
        if side.min() < 0 < side.max():
            lines = LineCollection(_boundary(axes, side, x, y), **region.line)
            entries.append((axes.add_collection(lines), region.boundary_name))
    if np.isnan(values).any():
        entries.append((Patch(color=_NO_VALUE), "failed" if found.has_failed.any() else "no value"))
    if "verdict" in found.columns:
        rows, columns = np.nonzero(
            arranged(np.isin(found["verdict"], ["inconclusive", "not-applicable"]))
        )
        if len(rows):
            size = min(20, 4e4 / values.size)
            marks = axes.scatter(
                x.values[columns], y.values[rows], size, "0.3", marker="x", linewidths=0.5
            )
            entries.append((marks, "no verdict"))
    x.label(axes, "x")
    y.label(axes, "y")
    return entries


def _colouring(measure: str, values: Floats) -> tuple[Floats, dict[str, Any], dict[str, Any]]:
    """The values to draw, and the keywords of the mesh and of its colour bar."""
    if measure == "stability":
        bar = {"extend": "max", "ticks": [0, 0.5, 1, 1.5, 2]}
        return np.minimum(values, 3), {"cmap": _BLUE_OR_RED, "vmin": 0, "vmax": 2}, bar
    if measure == "basin":
        return (
            values,
            {"cmap": "Blues", "vmin": -0.05, "vmax": 1.05},
            {"ticks": [0, 0.25, 0.5, 0.75, 1]},
        )
    values = np.maximum(values, 1e-17)
    norm = colors.LogNorm(np.nanmin(values) / 1.5, np.nanmax(values) * 1.5)
    return values, {"cmap": "viridis", "norm": norm}, {"format": ticker.FuncFormatter(power_of_ten)}


def _boundary(axes: Any, side: Any, x: _Scale, y: _Scale) -> list[Floats]:
    """The lines on which ``side`` changes sign, out to the edges of the map."""
    rows, columns = (np.clip(np.arange(-1, n + 1), 0, n - 1) for n in side.shape)
    contour = axes.contour(side[np.ix_(rows, columns)], [0])
    lines = contour.allsegs[0]
    contour.remove()
    return [np.column_stack([x.at(line[:, 0] - 1), y.at(line[:, 1] - 1)]) for line in lines]


def _draw_curve(axes: Any, found: Scan, x: _Scale) -> list[tuple[Any, str]]:
    column, quantity = _MEASURES[found.measure]
    values = found[column][x.order]
    values = positive(values) if found.measure == "error" else values
    # A few values say nothing of what lies between them.
    style = (
        {"marker": "o", "markersize": 6, "linestyle": ""}
        if len(values) <= _FEW_VALUES
        else {"marker": "."}
    )
    axes.plot(x.values, values, color=colours(1)[0], **style)
    shown = [(r.name, r.inside) for r in _regions(found)] + [("failed", found.has_failed)]
    shown = [(label, inside[x.order]) for label, inside in shown if inside.any()]
    entries = []
    for k, ((label, inside), colour) in enumerate(
        zip(shown, colours(len(shown) + 1)[1:], strict=True)
    ):
        strip = {"baseline": 1 - 0.025 * k, "transform": axes.get_xaxis_transform(), "fill": True}
        heights = 1 - 0.025 * k - 0.02 * inside
        entries.append((axes.stairs(heights, x.edges, color=colour, **strip), label))
    axes.set_ylabel(quantity)
    room = 1.05 + 0.035 * len(shown)
    if found.measure == "error" and np.isfinite(values).any():
        axes.set_ylim(
            np.nanmin(values) / 2,
            np.nanmax(values) * (4 * np.nanmax(values) / np.nanmin(values)) ** (room - 1) * 2,
        )
        log_scale(axes, "y")
    elif found.measure != "error":
        axes.axhline(1, zorder=1, **GUIDE)
        axes.set_ylim(-0.02, room * min(3, np.nanmax(values, initial=1)))
    x.label(axes, "x")
    return entries
