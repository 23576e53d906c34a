"""From net stoichiometry to weights and conservation laws, in exact arithmetic."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mprk_cli.systems import rational
from mprk_cli.systems.rational import Vector


def _surplus(change: Vector, weights: Sequence[Fraction]) -> Fraction:
    return sum((weights[i] * amount for i, amount in change.items()), Fraction(0))


def balancing_weights(changes: Sequence[Vector], size: int) -> list[Fraction]:
    """Positive weights that balance every reaction with two sides; ones if there are none."""
    ones = [Fraction(1)] * size
    two_sided = [c for c in changes if c and min(c.values()) < 0 < max(c.values())]
    if not any(_surplus(change, ones) for change in two_sided):
        return ones
    basis = rational.null_space(two_sided, size)
    if len({i for vector in basis for i in vector}) < size:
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
    return weights if min(weights) > 0 else ones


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


def conservation_laws(changes: Sequence[Vector], size: int, totals: list[Vector]) -> list[Vector]:
    """A basis of the invariants that starts with ``totals``."""
    return rational.readable_basis(rational.null_space(changes, size), totals)
