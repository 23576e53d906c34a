"""Each species in space: a space-time map with profiles, or heat maps."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker

from mprk_cli.common.arrays import Floats
from mprk_cli.common.calendar import Calendar, show_time
from mprk_cli.config.display import Display
from mprk_cli.report.date_axis import mark_dates
from mprk_cli.report.fields import FieldRecorder
from mprk_cli.report.figures import figure, legend, log_scale, short
from mprk_cli.systems.space.geometry import Grid

MOST_FIELDS = 8


def drawn_fields(recorder: FieldRecorder, display: Display) -> list[int]:
    """Those that the config shows, or else those that vary most."""
    names = recorder.system.cell.column_names
    if display.show:
        return [names.index(name) for name in display.show][:MOST_FIELDS]
    values = np.nan_to_num(np.moveaxis(recorder.pictures.arrays()[1], 1, 0)).reshape(len(names), -1)
    variation = np.ptp(values, axis=1) / np.maximum(abs(values).max(axis=1), 1e-300)
    return sorted(np.argsort(-variation, kind="stable")[:MOST_FIELDS].tolist())


def plot_fields(
    path: Path, title: str, recorder: FieldRecorder, display: Display, chosen: Sequence[int]
) -> None:
    t, pictures = recorder.pictures.arrays()
    names, geometry = recorder.system.cell.column_names, recorder.system.geometry
    fields = {k: np.where(np.isfinite(pictures[:, k]), pictures[:, k], np.nan) for k in chosen}
    axes = [
        (_label(name, display), places)
        for name, places in zip(geometry.names, recorder.drawn_axes, strict=True)
    ]
    labelled = [(_label(names[k], display), field) for k, field in fields.items()]
    if isinstance(geometry, Grid) and len(axes) == 2:
        _plot_heat_maps(path, title, t, axes, recorder.drawn_edges, labelled, display.calendar)
    else:
        _plot_lines(
            path,
            title,
            (_label("t", display), t),
            axes[0],
            recorder.drawn_edges[0],
            labelled,
            isinstance(geometry, Grid),
            display.calendar,
        )


def _label(name: str, display: Display) -> str:
    unit = display.units.get(name)
    return short(display.labels.get(name, name), 30) + (f" ({unit})" if unit else "")


def _points_down(label: str) -> bool:
    return label.lower().startswith("depth")


def _is_logarithmic(edges: Floats) -> bool:
    """Whether most cells would vanish on a linear axis."""
    return bool(edges[0] > 0 and np.median(edges) < 0.05 * edges[-1])


def _nearest(t: Floats, parts: Sequence[float]) -> list[int]:
    return sorted({int(abs(t - (t[0] + part * (t[-1] - t[0]))).argmin()) for part in parts})


def _colour_range(field: Floats, may_cut_a_layer: bool = True) -> dict[str, Any]:
    """A sharp start would leave all later times in one colour, so it may go off the scale."""
    later = np.nan_to_num(field[min(len(field) - 1, max(1, len(field) // 20)) :])
    low, high = float(later.min()), float(later.max())
    # So may a thin layer, such as what has sunk to the floor.
    usual = float(np.quantile(later, 0.98))
    high = 2 * usual if may_cut_a_layer and 0 < 5 * usual < high < 100 * usual else high
    if low < 0 < high:
        return {"vmin": -max(high, -low), "vmax": max(high, -low), "cmap": "RdBu_r"}
    if high - low <= 1e-9 * abs(high):  # Rounding must not pass for a pattern.
        low, high = min(0.0, 2 * low), max(0.0, 2 * high) or 1.0
    return {"vmin": low, "vmax": high, "cmap": "viridis"}


def _colour_bar(drawn: Any, image: Any, field: Floats, **options: Any) -> None:
    low, high = image.get_clim()
    slack = 0.02 * (high - low)
    beyond = bool((field < low - slack).any()) + 2 * bool((field > high + slack).any())
    drawn.colorbar(image, extend=("neither", "min", "max", "both")[beyond], pad=0.02, **options)


def _plot_lines(
    path: Path,
    title: str,
    time: tuple[str, Floats],
    axis: tuple[str, Floats],
    edges: Floats,
    fields: Sequence[tuple[str, Floats]],
    continuous: bool,
    calendar: Calendar | None,
) -> None:
    (time_label, t), (place_label, places) = time, axis
    picks = _nearest(t, (0, 0.1, 0.25, 0.5, 1))
    around = np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:] + (len(t) == 1)])
    palette = matplotlib.colormaps["plasma"](np.linspace(0.85, 0, len(picks)))
    with figure(path, title, 10, 1.2 + 2.1 * len(fields)) as drawn:
        rows = drawn.subplots(len(fields), 2, squeeze=False, sharex="col", width_ratios=(3, 2))
        for (left, right), (label, field) in zip(rows, fields, strict=True):
            mesh = left.pcolormesh(around, edges, field.T, rasterized=True, **_colour_range(field))
            _colour_bar(drawn, mesh, field, ax=left)
            left.set_title(label)  # The left is for the axis' power of ten.
            left.yaxis.set_inverted(_points_down(place_label))
            left.set(ylabel=place_label, xlim=(t[0], t[-1]) if len(t) > 1 else None)
            left.grid(False)
            style = {} if continuous or len(places) > 40 else {"marker": "o", "linewidth": 0.6}
            lines = [
                right.plot(places, field[k], color=c, **style)[0]
                for k, c in zip(picks, palette, strict=True)
            ]
            right.set_ylabel(label)
            if _is_logarithmic(edges):
                log_scale(left, "y")
                log_scale(right, "x")
            for ticks in () if continuous else (left.yaxis, right.xaxis):
                ticks.set_major_locator(ticker.MaxNLocator(integer=True))
        left.set_xlabel(time_label)
        if calendar:
            mark_dates(left, calendar)
        right.set_xlabel(place_label)
        legend(
            drawn,
            [(line, show_time(t[k], calendar, 4)) for line, k in zip(lines, picks, strict=True)],
        )


def _plot_heat_maps(
    path: Path,
    title: str,
    t: Floats,
    axes: Sequence[tuple[str, Floats]],
    edges: Sequence[Floats],
    fields: Sequence[tuple[str, Floats]],
    calendar: Calendar | None,
) -> None:
    picks, ratio = _nearest(t, (0, 0.15, 0.45, 1)), np.ptp(edges[1]) / np.ptp(edges[0])
    shown = min(max(ratio, 0.3), 1.6)
    with figure(
        path, title, 1.6 + 2.3 * max(len(picks), 2), 1.1 + (2.2 * shown + 0.1) * len(fields)
    ) as drawn:
        rows = drawn.subplots(len(fields), len(picks), squeeze=False, sharex=True, sharey=True)
        for row, (label, field) in zip(rows, fields, strict=True):
            colours = _colour_range(field[picks], may_cut_a_layer=False)
            for panel, k in zip(row, picks, strict=True):
                image = panel.pcolorfast(*edges, field[k].T, **colours)
                panel.set_aspect(shown / ratio)
                panel.grid(False)
            row[0].set_ylabel(axes[1][0])
            _colour_bar(drawn, image, field[picks], ax=row, label=label, shrink=0.9)
        rows[0][0].yaxis.set_inverted(_points_down(axes[1][0]))
        for top, bottom, k in zip(rows[0], rows[-1], picks, strict=True):
            top.set_title(show_time(t[k], calendar, 4))
            bottom.set_xlabel(axes[0][0])
