"""Fluxes through a boundary that depend on the species' values on it.

Those values are not in the state. Each is such that the half cell behind the boundary carries just
what crosses it. With the centre's values instead, the fluxes would have order 1. Newton's method
finds them, and is written out as a formula, so that the Jacobian is exact.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from mprk_cli.expressions import tree
from mprk_cli.expressions.calculus import STEPWISE, depending_on, derivative, derivatives
from mprk_cli.expressions.tree import ONE, ZERO, Expr, call, number
from mprk_cli.systems.odes import ratio_of
from mprk_cli.systems.space.fluxes import positive_part

_MOST_ITERATIONS, _FEWEST_ITERATIONS = 16, 3
_MOST_WORK = 200  # iterations, times the entries of their matrix
_LARGEST_FALL = number(0.1)  # of a value in one iteration
# A flux that grows with its species could make the matrix singular.
_LEAST_PIVOT = number(0.25)  # of the conductance


class HalfCell(NamedTuple):
    """For one species. Inward it carries ``entering * value - leaving * centre``, where ``value``
    is a name for that on the boundary. The conductances may use it."""

    value: Expr
    centre: Expr
    leaving: Expr
    entering: Expr
    is_signed: bool

    @property
    def conducts(self) -> Expr:
        return call("lt", ZERO, self.entering)


def resolved(fluxes: Mapping[int, Expr], halves: Mapping[int, HalfCell]) -> dict[int, Expr]:
    """The inward fluxes by species, without the names of values on the boundary."""
    found = dict(fluxes)
    for group in _coupled(fluxes, halves):
        unknown = {j: halves[j] for j in sorted(group)}
        own = {j: flux for j, flux in fluxes.items() if _used_in(flux, unknown)}
        found |= _Balance(own, unknown).fluxes()
    return found


def transfers(fluxes: Mapping[int, Expr]) -> dict[int, dict[int, Fraction]]:
    """For some species, what each species gains for a unit of its flux. Where one's loss is
    another's gain, they are one process, so that Patankar schemes keep their total."""
    changes: dict[int, dict[int, Fraction]] = {}
    for j, flux in fluxes.items():
        ratios = ((first, ratio_of(flux, fluxes[first])) for first in changes)
        first, ratio = next(((k, r) for k, r in ratios if r), (j, Fraction(1)))
        changes.setdefault(first, {})[j] = ratio
    joined = {first: change for first, change in changes.items() if min(change.values()) < 0}
    alone = set(fluxes).difference(*joined.values())
    return joined | {j: {j: Fraction(1)} for j in alone}


def gain_and_loss(flux: Expr, centre: Expr) -> list[Expr]:
    """Its parts without that value and with it, if it is linear. As one net flux, a fast exchange
    would overshoot in a long Patankar step."""
    slope = derivative(flux, centre)
    if slope is ZERO or not _are_linear([flux], [centre.value]):
        return [flux]
    return [tree.substitute(flux, {centre.value: ZERO}), slope * centre]


def _are_linear(formulas: Sequence[Expr], names: Sequence[str]) -> bool:
    if any(node.op in STEPWISE for node in depending_on(tree.walk(formulas), names)):
        return False
    slopes = (slope for name in names for slope in derivatives(formulas, tree.name(name)))
    return set(names).isdisjoint(tree.names_in(*slopes))


def _used_in(flux: Expr, halves: Mapping[int, HalfCell]) -> set[int]:
    names = set(tree.names_in(flux))
    return {j for j, half in halves.items() if half.value.value in names}


def _coupled(fluxes: Mapping[int, Expr], halves: Mapping[int, HalfCell]) -> list[set[int]]:
    """The species whose values must be found together."""
    uses = {j: _used_in(flux, halves) for j, flux in fluxes.items()}
    needed, groups = set[int]().union(*uses.values()), list[set[int]]()
    for j, used in uses.items():
        if group := used | ({j} & needed):
            touched = [other for other in groups if other & group]
            groups = [other for other in groups if other not in touched] + [group.union(*touched)]
    return groups + [{j} for j in sorted(needed.difference(*groups))]


class _Balance:
    def __init__(self, fluxes: Mapping[int, Expr], halves: Mapping[int, HalfCell]) -> None:
        self._fluxes, self._halves = fluxes, halves
        self._names = [half.value.value for half in halves.values()]
        formulas = [*fluxes.values(), *(half.entering * half.value for half in halves.values())]
        self._is_linear = _are_linear(formulas, self._names)

    def _slopes(self, formula: Expr) -> list[Expr]:
        return [derivative(formula, half.value) for half in self._halves.values()]

    def _at(self, values: Sequence[Expr], formulas: Sequence[Expr]) -> list[Expr]:
        return tree.substitute_all(formulas, dict(zip(self._names, values, strict=True)))

    def _centre(self, half: HalfCell) -> Expr:
        """A stage of rodas may lie just below zero."""
        return half.centre if half.is_signed or self._is_linear else positive_part(half.centre)

    def fluxes(self) -> dict[int, Expr]:
        """They come from the last linearisation. So they keep their stoichiometry, and a steep one
        does not magnify the error that is left."""
        halves, steps = list(self._halves.values()), self._newton_steps()
        linearised = [
            sum(map(Expr.__mul__, self._slopes(flux), steps), flux)
            for flux in self._fluxes.values()
        ]
        if self._is_linear:
            return dict(zip(self._fluxes, self._at([ZERO] * len(halves), linearised), strict=True))
        following = [
            half.value + step
            if half.is_signed
            else call("max", half.value + step, _LARGEST_FALL * half.value)
            for half, step in zip(halves, steps, strict=True)
        ]
        values = list(map(self._centre, halves))
        iterations = max(min(_MOST_WORK // len(halves) ** 2, _MOST_ITERATIONS), _FEWEST_ITERATIONS)
        for _ in range(iterations - 1):
            values = self._at(values, following)
        share = self._supplied_share(dict(zip(self._fluxes, linearised, strict=True)))
        limited = self._at(values, [share * flux for flux in linearised])
        return dict(zip(self._fluxes, limited, strict=True))

    def _newton_steps(self) -> list[Expr]:
        """By Gaussian elimination. Where nothing is conducted, the value is the centre's."""
        rows, halves = [], list(self._halves.values())
        for j, half in self._halves.items():
            centre = self._centre(half)
            excess = half.entering * half.value - half.leaving * centre - self._fluxes.get(j, ZERO)
            excess = call("if", half.conducts, excess, half.value - centre)
            rows.append([*self._slopes(excess), -excess])
        for k, (row, half) in enumerate(zip(rows, halves, strict=True)):
            pivot = call("max", row[k], _LEAST_PIVOT * half.entering)
            row[:] = [entry / pivot for entry in row]
            for other in rows[:k] + rows[k + 1 :]:
                other[:] = [a - other[k] * b for a, b in zip(other, row, strict=True)]
        return [row[-1] for row in rows]

    def _supplied_share(self, fluxes: Mapping[int, Expr]) -> Expr:
        """A flux that stops only at 0 takes no more than arrives. It has no balance to be found."""
        return reduce(lambda a, b: call("min", a, b), self._shares(fluxes), ONE)

    def _shares(self, fluxes: Mapping[int, Expr]) -> Iterator[Expr]:
        for j, half in self._halves.items():
            if j in fluxes and not half.is_signed:
                supply, demand = half.leaving * self._centre(half), -fluxes[j]
                when_empty = tree.substitute(self._fluxes[j], {half.value.value: ZERO})
                share = call("if", call("lt", when_empty, ZERO), ONE, supply / demand)
                is_short = call("and", half.conducts, call("lt", supply, demand))
                yield call("if", is_short, share, ONE)
