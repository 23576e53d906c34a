"""Systems given as plain Python functions."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mprk_cli import limits
from mprk_cli.arrays import EPSILON, Floats, Matrix
from mprk_cli.checks import real_array
from mprk_cli.errors import InputError
from mprk_cli.systems.base import OUTSIDE, Flows, System, Terms, species_names
from mprk_cli.systems.invariants import Invariants

RateFunction = Callable[[float, Floats], Matrix]


class ProductionDestructionSystem:
    """A system whose flows come from Python functions.

    Parameters
    ----------
    production : callable
        ``production(t, y)`` returns P, where ``P[i, j] >= 0`` is the flow from j to i. The
        diagonal must be 0, or minus all that leaves the species.
    sources, sinks : callable, optional
        ``sources(t, y)`` and ``sinks(t, y)`` return what each species gains from and loses to
        the outside, both >= 0.
    species : sequence of str, optional
        Names; y1 ... yN by default.
    invariants : mapping of str to array_like, optional
        Vectors to watch. By default the total, if there are no sources or sinks.
    """

    def __init__(
        self,
        production: RateFunction,
        sources: RateFunction | None = None,
        sinks: RateFunction | None = None,
        *,
        species: Sequence[str] | None = None,
        invariants: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if not callable(production) or not all(f is None or callable(f) for f in (sources, sinks)):
            raise InputError("production, sources and sinks must be functions of (t, y).")
        self.production, self.sources, self.sinks = production, sources, sinks
        self.species, self.invariants = species, invariants
        self._by_size: dict[int, FunctionSystem] = {}

    def sized(self, size: int) -> System:
        """The system for states of this length, which only y0 reveals."""
        if size not in self._by_size:
            self._by_size[size] = FunctionSystem(self, size)
        return self._by_size[size]


class FunctionSystem(System):
    """Rates are the entries of an (N + 1) x (N + 1) flow table; its last index is the outside."""

    depends_on_time = True

    def __init__(self, functions: ProductionDestructionSystem, size: int) -> None:
        remedy = "Use a matrix or reactions, which are stored sparsely."
        limits.require_at_most(size, limits.FUNCTION_SPECIES, "species of a function", remedy)
        self.functions = functions
        self.species = species_names(functions.species, size)
        self.weights = np.ones(size)
        used = ~np.eye(size + 1, dtype=bool)
        used[:, -1] &= functions.sources is not None
        used[-1] &= functions.sinks is not None
        self._donors, self._targets = np.nonzero(used.T)
        self.rate_count = len(self._donors)
        self.watch(functions.invariants)

    @cached_property
    def flows(self) -> Flows:
        each, ones = np.arange(self.rate_count), np.ones(self.rate_count)
        donors, targets = (
            np.where(e < self.size, e, OUTSIDE) for e in (self._donors, self._targets)
        )
        return Flows(each, ones, donors, each, targets, ones)

    @property
    def partial_count(self) -> int:
        return self.rate_count + self.size**2

    @cached_property
    def jacobian_terms(self) -> Terms:
        # Partial (j, j) is the sum of column j, so that the diagonal balances the rest exactly.
        each = np.arange(self.size**2)
        columns, rows = np.divmod(each, self.size)
        off = rows != columns
        return Terms(
            row=np.append(rows, columns[off]),
            column=np.append(columns, columns[off]),
            index=self.rate_count + np.append(each, each[off]),
            coefficient=np.repeat([1.0, -1.0], [len(each), off.sum()]),
            divisor=self.weights,
        )

    @cached_property
    def found_invariants(self) -> Invariants:
        return Invariants.of(np.ones((0 if self.is_open else 1, self.size)), self.species)

    def describe_rate(self, index: int) -> str:
        names = [*self.species, "the outside"]
        return f"the flow from {names[self._donors[index]]} to {names[self._targets[index]]}"

    def rates(self, t: float, y: Floats) -> Floats:
        n, functions = self.size, self.functions
        table = np.zeros((n + 1, n + 1))
        table[:n, :n] = _shaped(functions.production(t, y.copy()), (n, n), "production")
        if functions.sources:
            table[:n, n] = _shaped(functions.sources(t, y.copy()), (n,), "sources")
        if functions.sinks:
            table[n, :n] = _shaped(functions.sinks(t, y.copy()), (n,), "sinks")
        rates = table[self._targets, self._donors]
        if rates.min(initial=0) < 0 <= y.min():
            raise InputError(
                f"{self.describe_rate(int(rates.argmin()))} is {rates.min():g} at t = {t:g}. "
                "Flows must be >= 0: give a negative one as a flow the other way."
            )
        if table.diagonal().any():
            self._check_diagonal(t, table)
        return rates

    def _check_diagonal(self, t: float, table: Floats) -> None:
        """A diagonal that only repeats what leaves each species, as in A * y, says nothing new."""
        diagonal, moved = table.diagonal()[:-1], table[:-1, :-1].sum(axis=0)
        slack = 1e-9 * abs(table[:, :-1]).sum(axis=0)
        news = (diagonal != 0) & (abs(moved) > slack) & (abs(moved + table[-1, :-1]) > slack)
        for j in np.flatnonzero(news)[:1]:
            raise InputError(
                f"production(t, y) has {diagonal[j]:g} on its diagonal, for {self.species[j]} at "
                f"t = {t:g}, but P holds only flows between species. Make it 0, and give a gain "
                "from outside as `sources` or a loss as `sinks`."
            )

    def partials(self, t: float, y: Floats, atol: Floats | float = 0.0) -> Floats:
        """Forward differences, taken flow by flow so that they still conserve the total. Those by
        time are left 0: the engine takes them, within each step."""
        base = self.rates(t, y)
        parts: list[Any] = [np.zeros(self.rate_count)]
        sizes = np.maximum(y, atol)
        sizes[sizes == 0] = 1e-10 * y[y > 0].min(initial=1.0)
        for j, step in enumerate(np.maximum(EPSILON**0.5 * sizes, 1e-305)):
            moved = y.copy()
            moved[j] += step
            change = (self.rates(t, moved) - base) / (moved[j] - y[j])
            ends = (self._targets, self._donors)
            gain, loss = (np.bincount(end, change, self.size + 1) for end in ends)
            column = gain - loss
            column[j] = -column[-1]
            parts.append(column[:-1])
        return np.concatenate(parts)


def _shaped(result: Any, shape: tuple[int, ...], name: str) -> Floats:
    values = real_array(result.toarray() if sparse.issparse(result) else result, f"{name}(t, y)")
    if values.shape != shape:
        raise InputError(f"{name}(t, y) must return the shape {shape}, not {values.shape}.")
    return values
