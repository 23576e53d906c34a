"""Signs that a matrix does not say what its author meant."""

from typing import Any

import numpy as np

from mprk_cli.systems.linear import LinearSystem


def doubts_about(system: LinearSystem, transpose: bool | None) -> list[str]:
    """``transpose`` is the config's key, if it has one."""
    matrix = system.matrix
    by_rows, by_columns = (_sums_to_zero_as_printed(m) for m in (matrix.T.tocsc(), matrix))
    if system.looks_transposed or (by_rows and not by_columns):
        if transpose is None:
            return [
                "the rows of A sum to zero but its columns do not. If each row lists what leaves "
                "a species, as in a Markov generator, add `transpose: true`. It is taken as "
                "y' = A y; if you mean that, `transpose: false` ends this warning."
            ]
        if transpose:
            return ["the columns of A sum to zero as written. Check `transpose`."]
    if by_columns and (system.is_open or (system.weights != 1).any()):
        return [
            "what leaves each species matches its diagonal entry only to the digits given, so the "
            "total will drift. Leave the diagonal empty, and set `transpose`, to have it computed."
        ]
    if system.size > 1 and matrix.nnz and not matrix.diagonal().any():
        return [
            "the diagonal of A is 0, so nothing ever leaves a species. For a table of rates or a "
            "Markov generator, leave the diagonal empty to have it computed, and set `transpose`: "
            "true if rows are the states that are left."
        ]
    sums = (matrix.sum(axis=axis) for axis in (0, 1))
    if system.size > 1 and matrix.min() >= 0 and any(np.allclose(s, 1, atol=0.011) for s in sums):
        return ["A holds probabilities that sum to 1. mprk needs rates, whose sums are 0."]
    return []


def _sums_to_zero_as_printed(matrix: Any) -> bool:
    """Whether each column does, if its entries were rounded to the most digits that any shows."""
    sums, sizes = abs(matrix.sum(axis=0)), abs(matrix.data)
    if not matrix.nnz or (sums > 0.02 * abs(matrix.diagonal())).any():
        return False
    leading = 10 ** np.floor(np.log10(sizes))
    last = leading * 1e-15
    for digits in range(12, -1, -1):
        units = sizes / (leading * 10.0**-digits)
        last = np.where(abs(units - np.rint(units)) <= 1e-15 * units, leading * 10.0**-digits, last)
    rounding = np.maximum(last.min(), leading * (last / leading).min())
    # An entry that is much shorter than the others, such as 0.2, is exact.
    slack = matrix.copy()
    slack.data = np.where(last <= 10.1 * rounding, rounding * 0.501, 0) + 1e-15 * sizes
    return bool((sums <= slack.sum(axis=0)).all())
