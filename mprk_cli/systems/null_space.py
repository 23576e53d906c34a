"""The exact null space of sparse rational rows, in time that grows about with their number.

Fractions swell during elimination, though the result mostly has small ones. So it is done modulo
a prime, and the fractions that are recovered from that are checked exactly.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

Vector = dict[int, Fraction]
# By a free index, the vector that has 1 there and 0 at the other free ones.
Basis = dict[int, Vector]
Row = dict[int, Any]  # of fractions, or of residues

_PRIMES = (2**127 - 1, 2**1279 - 1)
# Up to this size the free indices are the lowest, so that the basis follows from the space alone.
_CANONICAL_UP_TO = 300
# Operations that one elimination may take, by its prime: about ten seconds. 0 stands for fractions.
_MOST_WORK = dict(zip((*_PRIMES, 0), (40_000_000, 5_000_000, 1_000_000), strict=True))
_WORK_PER_ROW = 100


class TooEntangled(Exception):
    """The rows are so interwoven that their elimination would take minutes."""


def null_space(rows: Sequence[Vector], size: int) -> Basis:
    """Of the vectors that are orthogonal to all rows."""
    ordered = _in_sparse_order(rows)
    for prime in _PRIMES:
        found = _solve([_residues(row, prime) for row in ordered], size, prime)
        # The rank modulo a prime is never too high, so if all of these hold, none is missing.
        if (basis := _recover(found, prime)) is not None and _are_orthogonal(basis, ordered):
            return basis
    return _solve(ordered, size, 0)


def rank(rows: Sequence[Vector]) -> int:
    """Too low only if a prime of 39 digits happens to divide a determinant."""
    elimination = _Elimination(_PRIMES[0])
    for row in _in_sparse_order(rows):
        elimination.add(_residues(row, _PRIMES[0]))
    return len(elimination.solved)


def _in_sparse_order(rows: Sequence[Vector]) -> list[Vector]:
    """A row with an index that no other has can wait until the end, and then just defines it."""
    rows_with, last = defaultdict(set), []
    for k, row in enumerate(rows):
        for i in row:
            rows_with[i].add(k)
    lonely = [i for i, found in rows_with.items() if len(found) == 1]
    for index in lonely:
        if rows_with[index]:
            last.append(k := rows_with[index].pop())
            for i in rows[k]:
                rows_with[i].discard(k)
                lonely += [i] * (len(rows_with[i]) == 1)
    core = [rows[k] for k in sorted(set(range(len(rows))).difference(last))]
    return [*_by_fewest_new(core), *(rows[k] for k in reversed(last))]


def _by_fewest_new(rows: Sequence[Vector]) -> Iterator[Vector]:
    """Next comes a row with the fewest indices that no earlier one had."""
    rows_with, fresh = defaultdict(list), [len(row) for row in rows]
    for k, row in enumerate(rows):
        for i in row:
            rows_with[i].append(k)
    queue = sorted((count, k) for k, count in enumerate(fresh))
    while queue:
        count, k = heapq.heappop(queue)
        if count == fresh[k]:
            fresh[k] = -1
            yield rows[k]
            for other in (other for i in rows[k] for other in rows_with.pop(i, ())):
                if fresh[other] > 0:
                    fresh[other] -= 1
                    heapq.heappush(queue, (fresh[other], other))


class _Elimination:
    """``solved`` gives each pivot in terms of free indices. With no prime, it is in fractions."""

    def __init__(self, prime: int) -> None:
        self.prime, self.solved = prime, dict[int, Row]()
        self._work_left = _MOST_WORK[prime]
        self._users: dict[int, set[int]] = defaultdict(set)

    def add(self, row: Row, lowest: bool = False) -> None:
        """The pivot is the ``lowest`` index, or else the one that the fewest others use."""
        self._work_left += _WORK_PER_ROW
        if self._work_left < 0:
            raise TooEntangled
        rest: Row = {}
        for i, value in row.items():
            self._add_multiple(rest, value, self.solved.get(i, {i: 1}))
        if not rest:
            return
        users = self._users
        pivot = min(rest) if lowest else min(rest, key=lambda i: (len(users[i]), -i))
        value, solution = -rest.pop(pivot), dict[int, Any]()
        self._add_multiple(solution, pow(value, -1, self.prime) if self.prime else 1 / value, rest)
        changed = [user for user in users.pop(pivot, ()) if pivot in self.solved[user]]
        for user in changed:
            self._add_multiple(self.solved[user], self.solved[user].pop(pivot), solution)
        self.solved[pivot] = solution
        for i in solution:
            users[i].update(changed, [pivot])

    def _add_multiple(self, row: Row, factor: Any, other: Row) -> None:
        prime = self.prime
        self._work_left -= len(other)
        for i, value in other.items():
            total = row.get(i, 0) + factor * value
            if total := total % prime if prime else total:
                row[i] = total
            else:
                row.pop(i, None)


def _solve(rows: Sequence[Row], size: int, prime: int) -> dict[int, Row]:
    elimination, one = _Elimination(prime), 1 if prime else Fraction(1)
    for row in rows:
        elimination.add(row)
    basis: dict[int, Row] = {i: {i: one} for i in range(size) if i not in elimination.solved}
    for pivot, solution in elimination.solved.items():
        for free, value in solution.items():
            basis[free][pivot] = value
    if size <= _CANONICAL_UP_TO:
        canonical = _Elimination(prime)
        for vector in basis.values():
            canonical.add(vector, lowest=True)
        basis = {
            free: {free: one} | {i: prime - value for i, value in rest.items()}
            for free, rest in sorted(canonical.solved.items())
        }
    return {free: dict(sorted(vector.items())) for free, vector in basis.items()}


def _residues(row: Vector, prime: int) -> Row:
    return {
        i: v.numerator if v.denominator == 1 else v.numerator * pow(v.denominator, -1, prime)
        for i, v in row.items()
    }


def _recover(basis: dict[int, Row], prime: int) -> Basis | None:
    """Each residue as the fraction of small numbers that has it (Wang), if there is one."""
    bound, fractions = math.isqrt(prime >> 20), {}
    for residue in {residue for vector in basis.values() for residue in vector.values()}:
        before, numerator, previous, denominator = prime, residue, 0, 1
        while numerator > bound:
            times, remainder = divmod(before, numerator)
            before, numerator = numerator, remainder
            previous, denominator = denominator, previous - times * denominator
        if abs(denominator) > bound:
            return None
        fractions[residue] = Fraction(numerator, denominator)
    return {free: {i: fractions[r] for i, r in vector.items()} for free, vector in basis.items()}


def _are_orthogonal(basis: Basis, rows: Sequence[Vector]) -> bool:
    entries = defaultdict(list)
    for free, vector in basis.items():
        for i, value in _in_whole_numbers(vector):
            entries[i].append((free, value))
    for row in rows:
        products: dict[int, int] = defaultdict(int)
        for i, amount in _in_whole_numbers(row):
            for free, value in entries.get(i, ()):
                products[free] += amount * value
        if any(products.values()):
            return False
    return True


def _in_whole_numbers(vector: Vector) -> Iterator[tuple[int, int]]:
    scale = math.lcm(*(value.denominator for value in vector.values()))
    return ((i, v.numerator * (scale // v.denominator)) for i, v in vector.items())
