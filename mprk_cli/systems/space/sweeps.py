"""A *sweep* is a list of processes that act alike at each of many sites.

Its laws name the species of a site's first cell plainly, those of its second with a prime, and
those of its third with two. In its changes and flows, each cell's species are numbered after those
of the cell before it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from mprk_cli.common.arrays import Floats, Integers
from mprk_cli.expressions import tree
from mprk_cli.expressions.calculus import derivative
from mprk_cli.expressions.evaluate import evaluate_all
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.base import OUTSIDE, Flows
from mprk_cli.systems.null_space import Vector
from mprk_cli.systems.space.geometry import Sites
from mprk_cli.systems.splitting import Split


def in_cell(species: str, cell: int) -> str:
    return species + "'" * cell


@dataclass(frozen=True)
class Process:
    """Its law is an amount in unit time: a concentration's rate times the volume."""

    label: str
    law: Expr
    change: Vector
    one_way: bool = True


@dataclass(frozen=True)
class Sweep:
    species: Sequence[str]
    sites: Sites
    processes: Sequence[Process]
    flows: Flows

    @classmethod
    def of(
        cls, species: Sequence[str], weights: Floats, sites: Sites, processes: Sequence[Process]
    ) -> "Sweep":
        directions = [
            (k, sign, {i: sign * amount for i, amount in process.change.items()})
            for k, process in enumerate(processes)
            for sign in ((1,) if process.one_way else (1, -1))
        ]
        split = Split(directions, 2 * list(map(Fraction, weights.tolist())))
        return cls(species, sites, processes, split.as_flows())

    @property
    def laws(self) -> list[Expr]:
        return [process.law for process in self.processes]

    @cached_property
    def variables(self) -> dict[str, int]:
        cells = range(self.sites.cells.shape[1])
        names = (in_cell(name, k) for k in cells for name in self.species)
        return {name: i for i, name in enumerate(names)}

    @cached_property
    def dependencies(self) -> list[tuple[int, str]]:
        """Each process with each variable that its law uses."""
        uses = ((k, name) for k, law in enumerate(self.laws) for name in tree.names_in(law))
        return [(k, name) for k, name in uses if name in self.variables]

    @cached_property
    def by_species(self) -> list[Expr]:
        laws = self.laws
        return [derivative(laws[k], tree.name(name)) for k, name in self.dependencies]

    @cached_property
    def by_time(self) -> list[Expr]:
        return [derivative(law, tree.TIME) for law in self.laws]

    def spread(self, local: Any) -> Integers:
        """Numbers of species within a site, as those in the state, site after site."""
        local, size = np.asarray(local, dtype=int), len(self.species)
        found = self.sites.cells[:, np.maximum(local, 0) // size] * size + local % size
        return np.where(local == OUTSIDE, OUTSIDE, found).ravel()

    def repeated(self, local: Any, stride: int, first: int) -> Integers:
        """The same for the numbers of things of which each site has ``stride``."""
        starts = first + stride * np.arange(len(self.sites))
        return np.asarray(starts[:, None] + np.asarray(local, dtype=int)).ravel()

    def evaluate(
        self, formulas: Sequence[Expr], t: float, y: Floats, parameters: Mapping[str, float]
    ) -> Floats:
        """Shape (sites, formulas). For analysis; the engine compiles its own form."""
        states = y[self.spread(range(len(self.variables)))].reshape(len(self.sites), -1)
        values = {
            **parameters,
            **self.sites.values,
            **dict(zip(self.variables, states.T, strict=True)),
        }
        table = np.empty((len(self.sites), len(formulas)))
        for k, column in enumerate(evaluate_all(formulas, values, t)):
            table[:, k] = column
        return table
