"""From net stoichiometry to weights and conservation laws, in exact arithmetic."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mprk_cli.systems import rational
from mprk_cli.systems.null_space import Basis, Vector, null_space

_WIDEST_RANGE = 10**100


def _surplus(change: Vector, weights: Sequence[Fraction]) -> Fraction:
    return sum(amount * weights[i] for i, amount in change.items()) or Fraction(0)


def balancing_weights(changes: Sequence[Vector], size: int, laws: Basis) -> list[Fraction]:
    """Positive weights that balance every reaction with two sides; ones if there are none.
    ``laws`` is the null space of all the changes."""
    ones = [Fraction(1)] * size
    two_sided = [c for c in changes if c and min(c.values()) < 0 < max(c.values())]
    if not any(_surplus(change, ones) for change in two_sided):
        return ones
    basis = list((laws if len(two_sided) == len(changes) else null_space(two_sided, size)).values())
    if len({i for vector in basis for i in vector}) < size:
        return ones
    if any(abs(value) > _WIDEST_RANGE for vector in basis for value in vector.values()):
        return ones

    from scipy.optimize import linprog  # Slow to import, and most models never get here.

    span = rational.as_matrix(basis, size).T
    lightest = linprog(span.sum(axis=0), A_ub=-span, b_ub=-np.ones(size), bounds=(None, None))
    if not lightest.success:
        return ones
    weights = [Fraction(0)] * size
    for amount, vector in zip(lightest.x, basis, strict=True):
        share = Fraction(amount).limit_denominator(10**4)
        for i, value in vector.items():
            weights[i] += share * value
    return weights if max(weights) < _WIDEST_RANGE * min(weights) else ones


def closed_totals(changes: Sequence[Vector], weights: Sequence[Fraction]) -> list[Vector]:
    """The weighted total of each part of the network that has no source or sink."""
    size = len(weights)
    involved = abs(rational.as_matrix(changes, size))
    links = sparse.block_array([[None, involved.T], [involved, None]]) if changes else None
    part = np.arange(size) if links is None else csgraph.connected_components(links)[1]
    leaky = {part[next(iter(change))] for change in changes if _surplus(change, weights)}
    totals: dict[int, Vector] = defaultdict(dict)
    for i in range(size):
        if part[i] not in leaky:
            totals[part[i]][i] = weights[i]
    return list(totals.values())
