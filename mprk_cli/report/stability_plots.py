"""The figures of ``mprk stability``."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from mprk_cli.analysis.stability.function import StabilityFunction
from mprk_cli.analysis.stability.sweep import SWEEP_POINTS, Sweep
from mprk_cli.analysis.stability.verdict import StabilityReport
from mprk_cli.report.figures import (
    GUIDE,
    MARKERS,
    colours,
    figure,
    legend,
    log_scale,
    panels,
    positive,
    power_of_ten,
)
from mprk_cli.report.trajectory_plots import MOST_PANELS

_LINEAR_REACH = 12.0


def plot_regions(
    path: Path,
    title: str,
    functions: Sequence[StabilityFunction],
    points: Mapping[str, Mapping[str, Any]],
) -> None:
    """|R| over the complex plane. ``points`` maps a scheme to labelled sets of dt lambda."""
    functions = functions[:MOST_PANELS]
    reach = max(
        (abs(z).max(initial=0) for sets in points.values() for z in sets.values()), default=0
    )
    stretched = reach > _LINEAR_REACH
    extent = min(3 * reach, 1e100) if stretched else _LINEAR_REACH
    axis = np.linspace(-1, 1, 401)
    axis = np.sinh(axis * np.arcsinh(extent)) if stretched else axis * extent
    x = axis[axis <= (30 if stretched else extent / 2)]
    entries: dict[str, Any] = {"|R| = 1": Line2D([], [], color="black", linewidth=1.2)}
    with panels(path, title, len(functions), (3.7, 3.5), sharey=True) as (drawn, all_axes):
        for axes, function in zip(all_axes, functions, strict=True):
            size = np.nan_to_num(abs(function(x + 1j * axis[:, None])), nan=10, posinf=10)
            levels = np.linspace(0, 2, 21)
            filled = axes.contourf(x, axis, size, levels, cmap="RdBu_r", extend="max")
            if not stretched or abs(function.limit_at_infinity) != 1:
                axes.contour(x, axis, size, [1], colors="black", linewidths=1.2)
            else:  # Far out, |R| - 1 is then below rounding, and its contour is noise.
                near = np.ma.masked_where(abs(x + 1j * axis[:, None]) > 1e6, size)
                axes.contour(x, axis, near, [1], colors="black", linewidths=1.2)
            for k, (label, z) in enumerate(points.get(function.scheme.label, {}).items()):
                style = {"marker": MARKERS[k % len(MARKERS)], "markersize": 6, "linestyle": ""}
                (entries[label],) = axes.plot(z.real, z.imag, mfc="gold", mec="black", **style)
            axes.set(title=function.scheme.label, xlabel="Re z")
            axes.grid(False)
            if stretched:
                _stretch(axes, extent)
            axes.set(xlim=(x[0], x[-1]), ylim=(axis[0], axis[-1]))
            if axes.get_subplotspec().is_first_col():
                axes.set_ylabel("Im z")
        drawn.colorbar(filled, ax=all_axes, label="|R(z)|", ticks=[0, 0.5, 1, 1.5, 2], pad=0.02)
        legend(drawn, [(handle, label) for label, handle in entries.items()])


def _stretch(axes: Any, extent: float) -> None:
    decades = int(np.log10(extent))
    ticks = 10.0 ** np.arange(decades, 0, -(1 + decades // 4))
    for name in "xy":
        getattr(axes, f"set_{name}scale")("asinh")
        axis = getattr(axes, f"{name}axis")
        axis.set_ticks([*-ticks, 0, *ticks[::-1]])
        axis.set_major_formatter(lambda v, _: ("\u2212" if v < 0 else "") + power_of_ten(abs(v)))
        axis.set_ticks([], minor=True)


def plot_axes(path: Path, title: str, functions: Sequence[StabilityFunction]) -> None:
    reach = np.logspace(-2, 4, 1200)
    with panels(path, title, 2, (4.2, 3.2), sharey=True) as (drawn, (left, right)):
        entries, top = [], 1.1
        for function, colour in zip(functions, colours(len(functions)), strict=True):
            (line,) = left.plot(reach, abs(function(-reach)), color=colour)
            right.plot(reach, size := abs(function(1j * reach)), color=colour)
            entries.append((line, function.scheme.label))
            top = max(top, min(2.0, 1.1 * size.max()))
        for axes, name, label in ((left, "negative real", "\u2212z"), (right, "imaginary", "Im z")):
            axes.axhline(1, zorder=1, **GUIDE)
            axes.set(
                title=f"along the {name} axis", xlabel=label, ylim=(0, top), xlim=reach[[0, -1]]
            )
            log_scale(axes, "x")
        left.set_ylabel("|R(z)|")
        legend(drawn, entries)


def plot_radii(
    path: Path, title: str, sweeps: Mapping[str, Sweep], reports: Sequence[StabilityReport]
) -> None:
    with figure(path, title, height=4.4) as drawn:
        axes, entries = drawn.subplots(), []
        for (label, sweep), colour in zip(sweeps.items(), colours(len(sweeps)), strict=True):
            entries.append((axes.plot(sweep.dts, sweep.radii, color=colour)[0], label))
            chosen: list[Any] = [
                (r.dt, r.spectral_radius)
                for r in reports
                if r.scheme == label and r.spectral_radius
            ]
            axes.plot(*np.reshape(chosen, (-1, 2)).T, "o", color=colour, markersize=6, mec="black")
            if sweep.largest_stable_dt:
                line = axes.axvline(sweep.largest_stable_dt, color=colour, linestyle=":")
                entries.append((line, f"stable up to dt = {sweep.largest_stable_dt:.4g}"))
            if sweep.oscillation_dt:
                radius = np.interp(np.log(sweep.oscillation_dt), np.log(sweep.dts), sweep.radii)
                (mark,) = axes.plot(
                    sweep.oscillation_dt, radius, "x", color=colour, ms=8, mew=2, clip_on=radius > 1
                )
                entries.append((mark, f"oscillates from dt = {sweep.oscillation_dt:.4g}"))
        axes.axhline(1, zorder=1, **GUIDE)
        highest = max(np.nanmax(positive(sweep.radii), initial=1) for sweep in sweeps.values())
        axes.set(xlabel="dt", ylabel="spectral radius", ylim=(0, min(2.5, 1.1 * highest)))
        axes.set_xlim(
            min(s.dts[0] for s in sweeps.values()),
            max(s.dts[SWEEP_POINTS - 1] for s in sweeps.values()),
        )
        if any(report.model_verdict == "unstable" for report in reports):
            axes.set_title("The model itself is unstable here, so a radius under 1 misleads")
        log_scale(axes, "x")
        if any(report.spectral_radius for report in reports):
            entries.append(
                (Line2D([], [], marker="o", color="0.6", mec="black", ls=""), "dt as given")
            )
        legend(drawn, entries)


def plot_eigenvalues(path: Path, title: str, reports: Sequence[StabilityReport]) -> None:
    with figure(path, title, 6.4, 5.6) as drawn:
        axes, angle = drawn.subplots(), np.linspace(0, 2 * np.pi, 361)
        entries = [(axes.plot(np.cos(angle), np.sin(angle), **GUIDE)[0], "unit circle")]
        for k, (report, colour) in enumerate(zip(reports, colours(len(reports)), strict=True)):
            z = report.eigenvalues
            (line,) = axes.plot(
                z.real, z.imag, MARKERS[k % len(MARKERS)], color=colour, ms=6, mfc="none"
            )
            entries.append((line, f"{report.scheme}, dt = {report.dt:g}"))
        axes.set(
            xlabel="real part", ylabel="imaginary part", title="Eigenvalues of the step's Jacobian"
        )
        axes.set_aspect("equal", adjustable="datalim")
        legend(drawn, entries)
