"""The trajectory figure: lines for a few species, maps for many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mprk_cli.arrays import Floats
from mprk_cli.report import figures
from mprk_cli.report.figures import colours, figure, legend, log_scale, panels, positive

MOST_PANELS = 12
_MOST_LINES = 24
_HIGHLIGHTED = 8
_MOST_PIXELS = 600
_EXACT: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": (0, (5, 4))}


@dataclass(frozen=True)
class Trace:
    """What is drawn of one run. ``bands`` are an ensemble's five quantiles."""

    label: str
    t: Floats
    y: Floats
    bands: Floats | None = None


def wants_log_time(times: Sequence[Floats]) -> bool:
    """Where most saved times crowd into the start of the span."""
    return all(len(t) > 4 and t[0] >= 0 and np.median(t) < 0.02 * t[-1] for t in times)


def time_axis(axes: Any, times: Sequence[Floats], logarithmic: bool) -> None:
    axes.set_xlabel("t")
    if logarithmic:
        axes.set_xlim(min(t[t > 0][0] for t in times), max(t[-1] for t in times))
        log_scale(axes, "x")


def plot_trajectories(
    path: Path,
    title: str,
    names: Sequence[str],
    traces: Sequence[Trace],
    exact: Callable[[Floats], Floats] | None,
    grid: tuple[int, ...] | None,
) -> None:
    if grid and len(grid) == 2:
        _plot_snapshots(path, title, traces[:4], grid)
    elif grid or (len(names) > _MOST_LINES and names[-1] == f"y{len(names)}"):
        _plot_space_time(path, title, traces[:4], exact)
    else:
        plot_lines(path, title, names, traces[:MOST_PANELS], exact)


def _dense_times(t: Floats) -> Floats:
    """Close enough to show a fast transient too."""
    span = t[-1] - t[0]
    return np.union1d(np.linspace(t[0], t[-1], 200), t[0] + span * np.geomspace(1e-12, 0.5, 200))


def plot_lines(
    path: Path,
    title: str,
    names: Sequence[str],
    traces: Sequence[Trace],
    exact: Callable[[Floats], Floats] | None,
) -> None:
    peaks = np.max([trace.y.max(axis=1, initial=0) for trace in traces], axis=0)
    ranked = np.argsort(-peaks, kind="stable")
    shown = np.sort(ranked if len(names) <= _MOST_LINES else ranked[:_HIGHLIGHTED])
    others = ranked[len(shown) :][:200]
    present = peaks[shown][peaks[shown] > 0]
    log_y = len(present) > 1 and present.max() > 1e3 * present.min()
    log_t, palette = wants_log_time([trace.t for trace in traces]), colours(len(shown))
    visible = positive if log_y else np.asarray
    size = (4.2, 4.0) if log_y else (3.5, 2.9)

    with panels(path, title, len(traces), size, sharey=True) as (drawn, all_axes):
        for axes, trace in zip(all_axes, traces, strict=True):
            if len(others):
                axes.plot(trace.t, visible(trace.y[others]).T, color="0.8", linewidth=0.6)
            for i, colour in zip(shown, palette, strict=True):
                _draw_species(axes, trace, i, colour, visible)
            if exact and len(trace.t) > 1 and trace.bands is None:
                times = _dense_times(trace.t)
                axes.plot(times, visible(exact(times)[shown]).T, **_EXACT)
            axes.set_title(trace.label)
            time_axis(axes, [trace.t], log_t)
            if axes.get_subplotspec().is_first_col():
                axes.set_ylabel("y")
        if log_y:
            ends = np.concatenate([trace.y[shown, -1:].ravel() for trace in traces])
            lowest = ends[ends > 1e-12 * present.min()].min(initial=present.min() / 10)
            all_axes[0].set_ylim(lowest / 10, present.max() * 5)
            log_scale(all_axes[0], "y")
        elif min(trace.y.min(initial=0) for trace in traces) >= 0:
            all_axes[0].set_ylim(bottom=-0.02 * peaks.max())

        entries: list[tuple[Any, str]] = [
            (Line2D([], [], color=colour), names[i])
            for i, colour in zip(shown, palette, strict=True)
        ]
        if len(shown) > _HIGHLIGHTED and len(traces) <= 3:  # Too many colours to look up.
            last, entries = traces[-1], []
            all_axes[-1].set_xlim(all_axes[-1].get_xlim()[0], last.t[-1])
            figures.label_ends(all_axes[-1], last.t[-1], last.y[shown, -1], names, palette)
        if len(others):
            entries.append((Line2D([], [], color="0.8"), f"the next {len(others)} largest"))
        if traces[0].bands is not None:
            entries.append((Line2D([], [], color="0.3"), "median"))
            entries += [
                (Patch(color="0.3", alpha=a), p) for a, p in ((0.35, "25-75%"), (0.15, "5-95%"))
            ]
        elif exact:
            entries.append((Line2D([], [], **_EXACT), "exact"))
        legend(drawn, entries)


def _draw_species(axes: Any, trace: Trace, i: int, colour: Any, visible: Any) -> None:
    if trace.bands is None:
        marker = "o" if len(trace.t) <= 45 else None
        axes.plot(trace.t, visible(trace.y[i]), color=colour, marker=marker, linewidth=1.9)
        return
    lowest, low, median, high, highest = visible(trace.bands[:, i])
    axes.fill_between(trace.t, lowest, highest, color=colour, alpha=0.15, linewidth=0)
    axes.fill_between(trace.t, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(trace.t, median, color=colour)


def _pooled(values: Floats, axis: int) -> Floats:
    """At most ``_MOST_PIXELS`` along the axis; the largest of each group, so that peaks stay."""
    count = values.shape[axis]
    starts = np.linspace(0, count, min(count, _MOST_PIXELS), endpoint=False).astype(int)
    return np.maximum.reduceat(values, starts, axis=axis)


def _spread(count: int, most: int) -> Any:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _plot_space_time(
    path: Path, title: str, traces: Sequence[Trace], exact: Callable[[Floats], Floats] | None
) -> None:
    with figure(path, title, 9.5, 0.5 + 3.3 * len(traces)) as drawn:
        for (left, right), trace in zip(
            drawn.subplots(len(traces), 2, squeeze=False), traces, strict=True
        ):
            rows = _spread(len(trace.t), _MOST_PIXELS)
            t, y = trace.t[rows], _pooled(trace.y[:, rows], 0)
            cells = np.linspace(1, len(trace.y), len(y))
            # A sharp start would leave all later times in one colour.
            later = y[:, min(len(t) - 1, max(1, len(t) // 20)) :].max() or 1.0
            mesh = left.pcolormesh(cells, t, y.T, norm=Normalize(0, later), rasterized=True)
            drawn.colorbar(mesh, label="y", extend="max" if y.max() > later else "neither")
            left.set(xlabel="cell", ylabel="t", title=trace.label)
            left.grid(False)
            picks = _spread(len(t), 5)[1 if len(t) > 1 else 0 :]
            for k, colour in zip(picks, colours(len(picks)), strict=True):
                right.plot(cells, y[:, k], color=colour, label=f"t = {t[k]:.3g}")
            if exact and trace.bands is None:
                lines = right.plot(cells, _pooled(exact(t[picks]), 0), **_EXACT)
                lines[0].set_label("exact")
            right.set(xlabel="cell", ylabel="y", title="profiles")
            right.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _plot_snapshots(path: Path, title: str, traces: Sequence[Trace], grid: tuple[int, ...]) -> None:
    with figure(path, title, 10.5, 0.6 + 2.6 * len(traces)) as drawn:
        all_axes = drawn.subplots(len(traces), 4, squeeze=False, sharex=True, sharey=True)
        for row, trace in zip(all_axes, traces, strict=True):
            picks = (np.array([0, 0.1, 0.4, 1]) * (len(trace.t) - 1)).round().astype(int)
            frames = [_pooled(_pooled(trace.y[:, k].reshape(grid), 0), 1) for k in picks]
            # A square-root scale keeps the late, faint frames readable.
            norm = PowerNorm(0.5, 0, frames[1].max() or 1.0)
            for axes, k, frame in zip(row, picks, frames, strict=True):
                extent = (0.5, grid[1] + 0.5, grid[0] + 0.5, 0.5)
                image = axes.imshow(frame, norm=norm, cmap="inferno", extent=extent, aspect="auto")
                axes.set(title=f"t = {trace.t[k]:.3g}", xlabel="column")
                axes.grid(False)
            row[0].set_ylabel(f"{trace.label}\nrow")
            drawn.colorbar(image, ax=row, label="y", extend="max", pad=0.02)
