"""The loops that find where a sparse factorisation has entries."""

from typing import Any

from numba import int32, int64, void

from mprk_cli.engine.codegen.jit import entry
from mprk_cli.engine.codegen.lanes import WIDTH

_INDICES = int32[::1]
_LANE_COST = 2.5  # of an operation on lanes, in single ones


@entry(int64(*[_INDICES] * 7, int64))
def trace_fill(
    start: Any, link: Any, parent: Any, mark: Any, above: Any, below: Any, row: Any, limit: int
) -> int:
    """Visit each entry of L by climbing the elimination tree from each entry of the matrix.

    With ``row`` empty this counts the entries above and below each diagonal; otherwise it
    writes the rows of column k from ``below[k]`` on.
    """
    total = 0
    for i in range(len(parent)):
        parent[i], mark[i], above[i] = -1, i, 0
        for p in range(start[i], start[i + 1]):
            k = link[p]
            while mark[k] != i:
                mark[k] = i
                if len(row):
                    row[below[k]] = i
                below[k] += 1
                above[i] += 1
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]
        total += 2 * above[i] + 2
        if total > limit:
            break
    return total


@entry(void(*[_INDICES] * 4))
def mirror_fill(start: Any, diagonal: Any, row: Any, next_free: Any) -> None:
    """U has the pattern of L transposed."""
    for k in range(len(diagonal)):
        row[diagonal[k]] = k
        for p in range(diagonal[k] + 1, start[k + 1] - 1):
            row[next_free[row[p]]] = k
            next_free[row[p]] += 1


@entry(void(*[_INDICES] * 5))
def find_entries(start: Any, row: Any, rows: Any, columns: Any, found: Any) -> None:
    for k in range(len(found)):
        low, high = start[columns[k]], start[columns[k] + 1] - 1
        while low < high:
            middle = (low + high) // 2
            if row[middle] < rows[k]:
                low = middle + 1
            else:
                high = middle
        found[k] = low


@entry(void(*[_INDICES] * 4))
def number_subtrees(parent: Any, size: Any, free: Any, place: Any) -> None:
    """Renumber a forest so that each subtree is contiguous. ``size`` starts as ones."""
    for k in range(len(parent)):
        if parent[k] >= 0:
            size[parent[k]] += size[k]
    free[-1] = len(parent)  # for the roots, whose parent is -1
    for k in range(len(parent) - 1, -1, -1):
        free[k] = place[k] = free[parent[k]] - 1
        free[parent[k]] -= size[k]


@entry(int64(*[_INDICES] * 4, int64[::1]))
def trace_panels(start: Any, diagonal: Any, row: Any, mark: Any, pairs: Any) -> int:
    """List each panel that pays with each earlier column that updates it, as panel * N + column.
    Returns how many pairs that makes."""
    count, n = 0, len(diagonal)
    for first in range(0, n, WIDTH):
        plain, on_lanes, before = 0, 0, count
        for j in range(first, min(first + WIDTH, n)):
            on_lanes += 3 * (start[j + 1] - diagonal[j])
            for p in range(start[j], diagonal[j]):
                k = row[p]
                plain += start[k + 1] - diagonal[k]
                if k < first and mark[k] != first:
                    mark[k], pairs[count] = first, first // WIDTH * n + k
                    count, on_lanes = count + 1, on_lanes + start[k + 1] - diagonal[k]
        count = count if plain > _LANE_COST * on_lanes else before
    return count
