"""From net stoichiometry to weights, flows and conservation laws, in exact arithmetic."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mprk_cli.systems import rational
from mprk_cli.systems.base import OUTSIDE, Flows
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


def as_flows(
    changes: Sequence[Vector], one_way: Sequence[bool], weights: Sequence[Fraction]
) -> Flows:
    """Share what each reactant loses among the products; the rest is a sink or a source."""
    channels: list[tuple[int, int, int, dict[int, Fraction]]] = []
    for k, change in enumerate(changes):
        for sign in (1,) if one_way[k] else (1, -1):
            amounts = {i: sign * amount * weights[i] for i, amount in change.items()}
            losses = {i: -amount for i, amount in amounts.items() if amount < 0}
            gains = {i: amount for i, amount in amounts.items() if amount > 0}
            surplus = sum(amounts.values())
            if surplus:
                (losses if surplus > 0 else gains)[OUTSIDE] = abs(Fraction(surplus))
            total = sum(gains.values())
            for donor, loss in losses.items():
                channels.append((k, sign, donor, {i: loss * g / total for i, g in gains.items()}))
    channels.sort(key=lambda channel: channel[2] == OUTSIDE)
    rates, signs, donors = np.array([c[:3] for c in channels], dtype=int).reshape(-1, 3).T
    shares = [channel[3] for channel in channels]
    return Flows(
        rate=rates,
        sign=signs.astype(float),
        donor=donors,
        channel=np.array([c for c, share in enumerate(shares) for _ in share], dtype=int),
        target=np.array([target for share in shares for target in share], dtype=int),
        coefficient=np.array([part for share in shares for part in share.values()], dtype=float),
    )


def conservation_laws(changes: Sequence[Vector], weights: Sequence[Fraction]) -> list[Vector]:
    """A basis of the invariants that starts with the weighted totals Patankar schemes keep."""
    size = len(weights)
    involved = abs(rational.as_matrix(changes, size))
    links = sparse.block_array([[None, involved.T], [involved, None]]) if changes else None
    part = np.arange(size) if links is None else csgraph.connected_components(links)[1]
    leaky = {part[next(iter(change))] for change in changes if _surplus(change, weights)}
    totals: dict[int, Vector] = defaultdict(dict)
    for i in range(size):
        if part[i] not in leaky:
            totals[part[i]][i] = weights[i]
    return rational.readable_basis(rational.null_space(changes, size), list(totals.values()))
