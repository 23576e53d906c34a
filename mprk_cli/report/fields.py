"""What is kept of a run in space: every saved time on disk, and bounded samples in memory."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np

from mprk_cli import __version__
from mprk_cli.common.arrays import Floats
from mprk_cli.config.display import Display
from mprk_cli.report.netcdf import NetCdf
from mprk_cli.solution import Solution
from mprk_cli.systems.space.geometry import Grid
from mprk_cli.systems.space.system import SpaceSystem

_SAMPLED_VALUES = 4_000_000
_MOST_SAMPLES = 400
_MOST_PIXELS = 500


class Thinned:
    """Evenly spaced ones of the arrays that it is given, and the last."""

    def __init__(self, size: int) -> None:
        self._most = min(max(_SAMPLED_VALUES // size, 4), _MOST_SAMPLES)
        self._kept: list[tuple[float, Floats]] = []
        self._last: list[tuple[float, Floats]] = []
        self._count, self._stride = 0, 1

    def add(self, t: float, values: Floats) -> None:
        self._last = [(t, values.copy())]
        if self._count % self._stride == 0:
            self._kept, self._last = self._kept + self._last, []
        if len(self._kept) > self._most:
            self._last = self._kept[-1:] if len(self._kept) % 2 == 0 else []
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._count += 1

    def arrays(self) -> tuple[Floats, Floats]:
        pairs = self._kept + self._last
        return np.array([t for t, _ in pairs]), np.array([values for _, values in pairs])


class FieldRecorder:
    """``pictures`` hold all columns, at few enough cells to draw."""

    def __init__(self, file: BinaryIO, system: SpaceSystem, title: str, display: Display) -> None:
        self._file, self.system, names = file, system, system.cell.column_names
        self._described = {
            name: {
                "long_name": display.labels.get(name, name),
                "units": display.units.get(name, ""),
            }
            for name in (*names, *system.geometry.names)
        }
        # Readers would turn a time with units such as "days" into dates or durations.
        unit = display.units.get("t")
        self._described["t"] = {"long_name": f"t ({unit})" if unit else "t"}
        if calendar := display.calendar:
            self._described["t"]["long_name"] = f"t ({calendar.unit}s since {calendar.show(0)})"
        self._described[""] = {"title": title, "source": f"mprk {__version__}"}
        self._drawn = tuple(
            slice(None, None, -(-side // _MOST_PIXELS)) for side in system.geometry.shape
        )
        axes = zip(system.geometry.axes.values(), self._drawn, strict=True)
        self.drawn_axes = [centres[chosen] for centres, chosen in axes]
        grid = system.geometry
        edges = grid.edges if isinstance(grid, Grid) else [np.arange(grid.count + 1) - 0.5]
        self.drawn_edges = [
            np.append(e[:-1][some], e[-1]) for e, some in zip(edges, self._drawn, strict=True)
        ]
        self._measures: dict[str, tuple[list[str], Floats]] = {}
        if isinstance(grid, Grid) and not grid.is_plain:
            self._measures = {
                f"{n}_width": ([n], w) for n, w in zip(grid.names, grid.widths, strict=True)
            }
            self._measures["cell_volume"] = list(grid.names), grid.true_volumes
        self.restart()

    def restart(self) -> None:
        system, names = self.system, self.system.cell.column_names
        self._netcdf = NetCdf(
            self._file, system.geometry.axes, self._measures, names, self._described
        )
        self._means: list[Floats] = []
        self.budgets: list[Floats] = []  # their means at each time
        self._states = Thinned(system.size)
        self.pictures = Thinned(len(names) * int(np.prod([len(a) for a in self.drawn_axes])) or 1)

    def take(self, rows: Floats, parameters: Floats) -> None:
        system = self.system
        for row, values in zip(rows, parameters, strict=True):
            t, y = float(row[0]), row[1:]
            fields = system.fields_at(t, y, values)
            self._netcdf.append(t, fields)
            self._means.append(
                np.hstack([t, system.means(system.by_cell(y)), system.means(fields)])
            )
            if system.budgets:
                self.budgets.append(system.means(system.budgets_at(t, y, values)))
            self._states.add(t, row)
            self.pictures.add(t, fields.reshape(-1, *system.geometry.shape)[:, *self._drawn])
        self._netcdf.finish()

    def sample(self) -> Floats:
        return self._states.arrays()[1].reshape(-1, 1 + self.system.size)

    def means(self, solution: Solution) -> tuple[Solution, Floats, Floats]:
        """The solution of the means over the volume, their columns, and those at the end."""
        system, cell = self.system, self.system.cell
        table = np.reshape(self._means, (-1, 1 + cell.size + len(cell.column_names))).T
        signed = {name.rpartition("[")[0] for name in solution.signed}
        mean = replace(
            solution,
            t=table[0],
            y=table[1 : 1 + cell.size],
            y_end=system.means(system.by_cell(solution.y_end)),
            species=cell.species,
            signed=[name for name in cell.species if name in signed],
        )
        (last,) = solution.parameters_at(np.array([solution.t_end]), system.parameter_values())
        at_end = system.means(system.fields_at(solution.t_end, solution.y_end, last))
        return mean, table[1 + cell.size :], at_end
