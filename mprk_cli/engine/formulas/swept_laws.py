"""The laws of a model in space as machine code: each is compiled once, and runs over all its sites.

The parameters' array has the parameters, then the parts of the laws that are the same at all sites,
then each site's own values: its coordinates, and the parts that hold no species and no time.
"""

import sys
from collections.abc import Iterable, Sequence

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.engine.codegen.loops import Loop, looping
from mprk_cli.engine.codegen.native import NativeCode
from mprk_cli.engine.codegen.routine import Place, Routine
from mprk_cli.engine.formulas.conditions import Conditions
from mprk_cli.engine.formulas.laws import Laws, parts_without
from mprk_cli.engine.kernels.model.elementary import library
from mprk_cli.expressions import tree
from mprk_cli.expressions.tree import TIME, ZERO, Expr
from mprk_cli.systems.space.sweeps import Sweep
from mprk_cli.systems.space.system import SpaceSystem

_PARAMETERS, _OWN, _OUT, _FIRST = range(1, 5)  # the arguments of a routine
_ONCE = np.zeros((1, 1), dtype=int)


class SweptLaws(Laws):
    """``cell_values`` says where each local value of the reactions lies among the parameters."""

    def __init__(self, system: SpaceSystem, partials: bool, breakpoints: Conditions) -> None:
        self._routines: list[Routine] = []
        self._global = {TIME: Place((0,), None)} | _at(
            _PARAMETERS, map(tree.name, system.parameters)
        )
        sweeps = system.sweeps
        groups = [
            [s.laws, s.by_time, s.by_species] if partials else [s.laws, [], []] for s in sweeps
        ]
        everything = [[law for laws in group for law in laws] for group in groups]
        uniform = [
            part
            for sweep, laws in zip(sweeps, everything, strict=True)
            for part in parts_without(laws, map(tree.name, [*sweep.variables, *sweep.sites.values]))
        ]
        self._uniform = _at(
            _PARAMETERS, dict.fromkeys(p for p in uniform if p.args), len(system.parameters)
        )
        head = self._loop(self._global, [(place, part) for part, place in self._uniform.items()])

        start, tables, preparing = len(system.parameters) + len(self._uniform), [], list[Loop]()
        self._sites: dict[int, tuple[dict[Expr, Place], Loop]] = {}
        for k, (sweep, laws) in enumerate(zip(sweeps, everything, strict=True)):
            table, prepare = self._lay_out(k, sweep, laws, start)
            tables.append(table.ravel())
            start, preparing = start + table.size, preparing + prepare
        self.constants, self.parameter_count = np.concatenate(tables), start

        rates, by_time, by_species = ([group[k] for group in groups] for k in range(3))
        functions = [
            head + self._over_all(rates, 0),
            head + self._over_all(by_time, 0) + self._over_all(by_species, system.rate_count),
            self._loop(self._global, _into_out(breakpoints.values.outputs)),
            self._loop(
                self._global | _at(_FIRST, breakpoints.ranges.inputs),
                _into_out(breakpoints.ranges.outputs),
            ),
            preparing,
        ]
        self._code = NativeCode(
            self._routines, 1, library, optimised=True, drivers=looping(functions)
        )
        of_rates, of_partials, *of_breakpoints, self.prepare = self._code.addresses
        self.addresses = [of_rates, of_partials * partials, 0, 0, 0, *of_breakpoints, 0, 0]
        # No kernel that calls them is specialised.
        self.routines, self.operations, self.operations_of_observables = {}, sys.maxsize, 0

    def _loop(
        self,
        places: dict[Expr, Place],
        stores: Sequence[tuple[Place, Expr]],
        over: Loop | None = None,
    ) -> list[Loop]:
        if not stores:
            return []
        over = over or Loop(0, _ONCE, (0, 0), (0, 0))
        by_value = [k == 0 for k in range(_FIRST + over.cells.shape[1])]
        self._routines.append(Routine(by_value, places, stores))
        return [over._replace(routine=len(self._routines) - 1)]

    def _lay_out(
        self, k: int, sweep: Sweep, laws: list[Expr], start: int
    ) -> tuple[Floats, list[Loop]]:
        """The sites' own values, and the loop that completes them."""
        size, variables = len(sweep.species), list(map(tree.name, sweep.variables))
        given = [tree.name(name) for name in tree.names_in(*laws) if name in sweep.sites.values]
        fixed = parts_without(laws, [TIME, *variables])
        derived = [p for p in fixed if p.args and not set(given).isdisjoint(tree.walk([p]))]
        table = np.zeros((len(sweep.sites), len(given) + len(derived)))
        for column, leaf in enumerate(given):
            table[:, column] = sweep.sites.values[leaf.value]
        own, later = _at(_OWN, given), _at(_OWN, derived, len(given))
        state = {v: Place((_FIRST + i // size,), i % size) for i, v in enumerate(variables)}
        over = Loop(0, size * sweep.sites.cells, (start, table.shape[1]), (0, 0))
        if k == 0:
            self.cell_values = {
                leaf.value: slice(start + column, start + table.size, table.shape[1])
                for column, leaf in enumerate(given)
            }
        self._sites[k] = self._global | self._uniform | own | later | state, over
        return table, self._loop(self._global | own, [(p, part) for part, p in later.items()], over)

    def _over_all(self, groups: Sequence[Sequence[Expr]], first: int) -> list[Loop]:
        loops = []
        for (places, over), laws in zip(self._sites.values(), groups, strict=True):
            if any(law is not ZERO for law in laws):  # Arrays start as zeros.
                loops += self._loop(places, _into_out(laws), over._replace(out=(first, len(laws))))
            first += len(laws) * len(over.cells)
        return loops


def _at(argument: int, nodes: Iterable[Expr], first: int = 0) -> dict[Expr, Place]:
    return {node: Place((argument,), k) for k, node in enumerate(nodes, first)}


def _into_out(laws: Sequence[Expr]) -> list[tuple[Place, Expr]]:
    return [(Place((_OUT,), k), law) for k, law in enumerate(laws)]
