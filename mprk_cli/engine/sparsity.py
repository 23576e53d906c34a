"""Choose how a matrix is stored and eliminated, and analyse its fill once."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mprk_cli import limits
from mprk_cli.arrays import Flags, Integers
from mprk_cli.engine.codegen.lanes import WIDTH
from mprk_cli.engine.codegen.structs import allocate
from mprk_cli.engine.kernels import large
from mprk_cli.engine.kernels.data import BLOCKED, DENSE, SPARSE, Pattern
from mprk_cli.engine.kernels.fill import (
    find_entries,
    mirror_fill,
    number_subtrees,
    trace_fill,
    trace_panels,
)
from mprk_cli.engine.ordering import (
    fill_reducing_ranks,
    markowitz_ranks,
    quick_ranks,
    undirected,
    width_of,
)
from mprk_cli.errors import InputError

_ALWAYS_DENSE = 4
_BLOCKED_FROM = 48
_MARKOWITZ_UP_TO = 1000
_NARROW_BAND = 12
_PANELS_FROM = 20_000  # operations
_LONG_FACTORS = 30_000  # entries. With fewer, a substitution can be written out instead.

# The entries above and below each diagonal, and a function that lists their rows.
Fill = tuple[Integers, Integers, Callable[[Integers, Integers], Integers]]


def choose_pattern(size: int, rows: Integers, columns: Integers, storage: int | None) -> Pattern:
    """The cheapest layout for a matrix with these entries, unless ``storage`` prescribes one."""
    dense_kind = BLOCKED if size >= _BLOCKED_FROM else DENSE
    if storage is None and (size <= _ALWAYS_DENSE or len(rows) > size**2 / 2):
        storage = dense_kind
    if storage in (DENSE, BLOCKED):
        return _dense(size, storage)

    exact = size <= _MARKOWITZ_UP_TO
    if exact:
        rank, filled = markowitz_ranks(size, rows, columns)
        above, below, list_rows = _exact_fill(filled)
    else:
        rank = _large_ranks(size, rows, columns)
        above, below, list_rows = _symmetric_fill(size, rank[rows], rank[columns])
    # Multiply-adds in units of an indexed one; plain loops and BLAS do several at once.
    dense_cost = size**3 / 3 / (20 if dense_kind == BLOCKED else 2) + size**2
    if storage is None and dense_cost < (below**2.0).sum() and size**2 < limits.FACTOR_ENTRIES:
        return _dense(size, dense_kind)
    start = np.concatenate([[0], np.cumsum(above + below + 2)])
    diagonal = (start[:-1] + above).astype(np.int32)
    row = list_rows(start, diagonal)
    pattern = _pattern(SPARSE, size, rank, (start, diagonal, row))
    if not exact and len(row) == 4 * size - 2 and _is_chain(pattern):
        return pattern.changed(
            factor_function=large.factor_chain.address,
            substitute_function=large.substitute_chain.address,
        )
    return _with_panels(pattern, below) if (below**2.0).sum() > _PANELS_FROM else pattern


def _is_chain(pattern: Pattern) -> bool:
    return bool((pattern.row[pattern.diagonal[:-1] + 1] == np.arange(1, pattern.size)).all())


def _with_panels(pattern: Pattern, below: Integers) -> Pattern:
    size, diagonal, row = pattern.size, pattern.diagonal, pattern.row
    pairs = np.empty(len(row), dtype=np.int64)  # Only the pages that get used take memory.
    count = trace_panels(pattern.start, diagonal, row, np.zeros(size, dtype=np.int32), pairs)
    if not count:
        return pattern
    panel, updating = np.divmod(np.sort(pairs[:count]), size)
    start = np.searchsorted(panel, np.arange(size // WIDTH + 2))
    # A column that updates the next one passes all its rows on to it.
    later, alike = np.arange(1, size), np.zeros(size, dtype=bool)
    linked = (row[diagonal[:-1] + 1] == later) & (row[diagonal[1:] - 1] == later - 1)
    nested = linked & (below[:-1] == below[1:] + 1)
    alike[:-3] = nested[:-2] & nested[1:-1] & nested[2:]
    return pattern.changed(
        factor_function=large.factor_panels.address,
        substitute_function=large.substitute_panels.address if len(row) > _LONG_FACTORS else 0,
        panel_start=start,
        updating=updating,
        alike=alike,
    )


def private_copy(pattern: Pattern) -> Pattern:
    """For one thread: it shares all but what elimination writes to."""
    rows = pattern.size + 1 if len(pattern.updating) else 0
    return pattern.changed(blas_integers=pattern.blas_integers.copy(), panel=allocate(rows, WIDTH))


def _large_ranks(size: int, rows: Integers, columns: Integers) -> Integers:
    if not (abs(rows - columns) > _NARROW_BAND).any():
        return np.arange(size)
    if (
        size**2 > limits.FACTOR_ENTRIES
        and 4 * size * width_of(size, rows, columns) > limits.FACTOR_ENTRIES
    ):
        # Minimum degree is slow where the fill is hopeless. COLAMD is quick, and seldom has three
        # times its fill.
        rough = quick_ranks(size, rows, columns)
        if rough is None:
            raise _too_large(size)
        _count_fill(size, rough[rows], rough[columns], allowance=3)
    rank = fill_reducing_ranks(size, rows, columns, "MMD_AT_PLUS_A")
    # Columns that update each other become neighbours, for the cache and for panels.
    parent, place = _count_fill(size, rank[rows], rank[columns])[1], np.empty(size, dtype=np.int32)
    number_subtrees(parent, np.ones_like(place), np.empty(size + 1, dtype=np.int32), place)
    return place[rank]


def _exact_fill(filled: Flags) -> Fill:
    above, below = np.triu(filled, 1).sum(axis=0), np.tril(filled, -1).sum(axis=0)
    with_sums = np.vstack([filled, np.ones(len(filled), dtype=bool)])
    return above, below, lambda start, diagonal: np.nonzero(with_sums.T)[1]


def _count_fill(
    size: int, rows: Integers, columns: Integers, allowance: int = 1
) -> tuple[tuple[Integers, Integers], Integers, Integers, Integers]:
    """The links of A + A^T, its elimination tree, and the entries above and below each diagonal."""
    earlier = undirected(size, rows, columns, lower=True)
    links = earlier.indptr.astype(np.int32), earlier.indices.astype(np.int32)
    above, below, parent, mark = np.zeros((4, size), dtype=np.int32)
    most = allowance * limits.FACTOR_ENTRIES
    if trace_fill(*links, parent, mark, above, below, above[:0], most) > most:
        raise _too_large(size)
    return links, parent, above, below


def _symmetric_fill(size: int, rows: Integers, columns: Integers) -> Fill:
    """The fill of A + A^T, counted before any of it is stored."""
    links, parent, above, below = _count_fill(size, rows, columns)

    def list_rows(start: Integers, diagonal: Integers) -> Integers:
        row, start = np.full(start[-1], size, dtype=np.int32), start.astype(np.int32)
        trace_fill(*links, parent, parent.copy(), above, diagonal + 1, row, len(row))
        mirror_fill(start, diagonal, row, start[:-1].copy())
        return row

    return above, below, list_rows


def positions(pattern: Pattern, rows: Integers, columns: Integers) -> Integers:
    """Where entries lie, given by species. The row N holds the column sums."""
    rows, columns = pattern.rank[rows], pattern.rank[columns]
    if pattern.kind != SPARSE:
        return np.asarray(columns * (pattern.size + 1) + rows)
    found = np.empty(len(rows), dtype=np.int32)
    find_entries(pattern.start, pattern.row, rows, columns, found)
    return found


def _too_large(size: int) -> InputError:
    return InputError(
        f"eliminating these {size:,} species needs over {limits.FACTOR_ENTRIES:,} matrix entries "
        f"({limits.FACTOR_ENTRIES * 12e-9:.1f} GB). Use a coarser or less connected model, or "
        "geco1, which solves no linear system."
    )


def _dense(size: int, kind: int) -> Pattern:
    if size**2 > limits.FACTOR_ENTRIES:
        raise _too_large(size)
    return _pattern(kind, size, np.arange(size))


def no_pattern(size: int) -> Pattern:
    """For schemes that solve no linear system."""
    return _pattern(SPARSE, size, np.arange(size))


def _pattern(kind: int, size: int, rank: Integers, columns: tuple[Any, ...] = ([],) * 3) -> Pattern:
    start, diagonal, row = columns
    return Pattern(
        kind=kind,
        size=size,
        length=len(row) if kind == SPARSE else size * (size + 1),
        rank=np.append(rank, size),
        start=start,
        diagonal=diagonal,
        row=row,
        factor_function=large.factor_blocks.address if kind == BLOCKED else 0,
        substitute_function=0,
        panel=[],
        panel_start=[],
        updating=[],
        alike=[],
        gemm=_blas_address("dgemm") if kind == BLOCKED else 0,
        trsm=_blas_address("dtrsm") if kind == BLOCKED else 0,
        blas_integers=[0, 0, 0, 0, *b"LNU"],
        blas_constants=[1, -1],
    )


@cache
def _blas_address(name: str) -> int:
    from numba.extending import get_cython_function_address

    return int(get_cython_function_address("scipy.linalg.cython_blas", name))
