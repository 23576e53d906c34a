"""Error against step size, cells, and computing time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mprk_cli.analysis.accuracy.cell_convergence import CellConvergence
from mprk_cli.analysis.accuracy.compare import PEERS, Point
from mprk_cli.analysis.accuracy.convergence import Convergence
from mprk_cli.report.figures import (
    GUIDE,
    MARKERS,
    colours,
    figure,
    legend,
    log_scale,
    positive,
    remark,
)


def plot_orders(path: Path, title: str, studies: Sequence[Convergence]) -> None:
    with figure(path, title, height=4.6) as drawn:
        axes, entries = drawn.subplots(), []
        if not any(max(study.errors) > 0 for study in studies):
            remark(axes, "Every error is zero, so there is no order to show.")
            return
        for k, (study, colour) in enumerate(zip(studies, colours(len(studies)), strict=True)):
            style = {"color": colour, "marker": MARKERS[k % len(MARKERS)], "markersize": 4.5}
            entries.append((axes.plot(study.dts, positive(study.errors), **style)[0], study.scheme))
        for order in sorted({study.order for study in studies}):
            same = (study for study in studies if study.order == order)
            lowest = min(same, key=lambda s: np.log(s.errors[-1]) - order * np.log(s.dts[-1]))
            dts = np.array([lowest.dts[-1], lowest.dts[max(0, len(lowest.dts) - 5)]])
            guide = lowest.errors[-1] / 3 * (dts / dts[0]) ** order
            axes.plot(dts, positive(guide), **GUIDE)
            place = (np.sqrt(dts).prod(), np.sqrt(guide).prod())
            axes.annotate(
                f"order {order}", place, (5, -10), textcoords="offset points", color="0.35"
            )
        axes.set(xlabel="dt", ylabel="relative error at the end")
        log_scale(axes, "xy")
        legend(drawn, entries)


def plot_cell_orders(path: Path, title: str, found: CellConvergence) -> None:
    cells, errors = np.max(found.cells, axis=1), positive(found.errors)
    with figure(path, title, height=4.2) as drawn:
        axes = drawn.subplots()
        if np.isnan(errors).all():
            remark(axes, "Every error is zero, so there is no order to show.")
            return
        axes.plot(cells, errors, color=colours(1)[0], marker="o", markersize=4.5)
        for order in (1, 2):
            guide = np.nanmax(errors) / 2 * (cells[0] / cells[[0, -1]]) ** order
            axes.plot(cells[[0, -1]], guide, **GUIDE)
            place = cells[-1], guide[-1]
            axes.annotate(
                f"order {order}", place, (-42, -9), textcoords="offset points", color="0.35"
            )
        axes.set(xlabel="cells", ylabel="error of the grid, over each species' peak")
        log_scale(axes, "xy")
        axes.set_xticks(cells, [" x ".join(map(str, shape)) for shape in found.cells])


def plot_work_precision(path: Path, title: str, points: Sequence[Point], accuracy: float) -> None:
    solvers = list(dict.fromkeys(point.solver for point in points))
    floor = max(accuracy, 1e-16)
    with figure(path, title, 7.2, 5) as drawn:
        axes, entries = drawn.subplots(), []
        for k, (solver, colour) in enumerate(zip(solvers, colours(len(solvers)), strict=True)):
            done = [p for p in points if p.solver == solver and not p.failure]
            (line,) = axes.plot(
                [p.seconds for p in done],
                [max(p.error, floor) for p in done],
                color=colour,
                marker=MARKERS[k % len(MARKERS)],
                markersize=5,
                **({"linestyle": "--", "mfc": "white"} if solver in PEERS else {"linewidth": 2}),
            )
            entries.append((line, solver if done else f"{solver} (no result)"))
        if negative := [(p.seconds, max(p.error, floor)) for p in points if p.min_value < 0]:
            style = {"color": "red", "markersize": 10, "mfc": "none"}
            entries.append((axes.plot(*np.transpose(negative), "o", **style)[0], "went negative"))
        if near_floor := any(point.error < 100 * floor for point in points):
            entries.append(
                (axes.axhline(floor, color="0.35", linestyle=":"), "reference's accuracy")
            )
        axes.set(xlabel="computing time in seconds", ylabel="largest relative error at the end")
        if all(point.failure for point in points):
            remark(axes, "No solver finished.")
        else:
            log_scale(axes, "xy")
            if near_floor:
                axes.set_ylim(bottom=floor / 5)
        legend(drawn, entries)
