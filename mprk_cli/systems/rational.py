"""Exact linear algebra on sparse rational vectors, for conservation laws."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

from scipy import sparse

from mprk_cli.systems.null_space import Basis, Vector

_MOST_RAYS = 200


@lru_cache(maxsize=1024)
def as_fraction(value: float) -> Fraction:
    """The fraction that a person meant by a float: 1/3 or 0.1, not their binary roundings."""
    simple = Fraction(value).limit_denominator(10**6)
    return simple if math.isclose(simple, value, rel_tol=4e-16) else Fraction(repr(float(value)))


def combine(a: Vector, factor: Fraction, b: Vector) -> Vector:
    """a + factor * b."""
    result = dict(a)
    for i, value in b.items():
        result[i] = result.get(i, 0) + factor * value
        if not result[i]:
            del result[i]
    return result


class Echelon:
    """A growing set of independent vectors, each solved for its highest index."""

    def __init__(self) -> None:
        self.rows: dict[int, Vector] = {}

    def add(self, vector: Vector) -> bool:
        """Add the vector, unless it depends on the others."""
        while vector:
            pivot = max(vector)
            if pivot not in self.rows:
                self.rows[pivot] = {i: value / vector[pivot] for i, value in vector.items()}
                return True
            vector = combine(vector, -vector[pivot], self.rows[pivot])
        return False


def readable_basis(basis: Basis, preferred: Sequence[Vector] = ()) -> list[Vector]:
    """The same space, spanned by ``preferred`` and then by short nonnegative vectors."""
    echelon, vectors = Echelon(), list(basis.values())
    candidates = [*preferred, *sorted(_nonnegative_rays(vectors), key=len), *vectors]
    # The entries at the free indices determine a vector.
    return [
        whole_numbers(vector)
        for vector in candidates
        if len(echelon.rows) < len(basis)
        and echelon.add({i: value for i, value in vector.items() if i in basis})
    ]


def _nonnegative_rays(basis: list[Vector]) -> list[Vector]:
    """The nonnegative vectors of minimal support (double description), as far as affordable."""
    rays = basis
    for i in sorted({i for vector in basis for i, value in vector.items() if value < 0}):
        above = [ray for ray in rays if ray.get(i, 0) > 0]
        below = [ray for ray in rays if ray.get(i, 0) < 0]
        if len(rays) + len(above) * len(below) > _MOST_RAYS:
            break
        rays = [ray for ray in rays if ray.get(i, 0) >= 0]
        for mixed in sorted((combine(b, -b[i] / a[i], a) for a in above for b in below), key=len):
            if not any(ray.keys() <= mixed.keys() for ray in rays):
                rays.append(mixed)
    return [ray for ray in rays if min(ray.values()) > 0]


def whole_numbers(vector: Vector) -> Vector:
    """The multiple with small whole entries, or else the one whose largest entry is 1."""
    values = vector.values()
    unit = Fraction(
        math.gcd(*(v.numerator for v in values)), math.lcm(*(v.denominator for v in values))
    )
    largest = max(map(abs, values))
    scale = unit if largest <= 1000 * unit else largest
    return vector if scale == 1 else {i: value / scale for i, value in vector.items()}


def as_matrix(vectors: Sequence[Vector], size: int) -> sparse.csr_array:
    rows = [k for k, vector in enumerate(vectors) for _ in vector]
    columns = [i for vector in vectors for i in vector]
    values = [float(value) for vector in vectors for value in vector.values()]
    return sparse.csr_array((values, (rows, columns)), shape=(len(vectors), size), dtype=float)
