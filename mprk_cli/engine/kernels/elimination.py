"""Gaussian elimination without subtraction (Grassmann, Taksar and Heyman).

A Patankar matrix has entries <= 0 off the diagonal and positive column sums. Forming its diagonal
would round those sums away at large steps, so they are carried as an extra row, and each pivot
is minus the sum of the entries below it. Every update then adds numbers of one sign, which makes
each component of the solution positive and accurate, with no pivoting.

With ``summed`` false, the same code is plain LU on the stored diagonal, for Rosenbrock steps.
Factors overwrite the matrix: L below the diagonal, U above it, 1 / pivot on it.
"""

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import subtract_product
from mprk_cli.engine.codegen.structs import Value, Values, as_reals, at, call_address
from mprk_cli.engine.kernels.data import BLOCKED, SPARSE, Pattern

_PANEL = 16


@inlined
def factor(pattern: Pattern, matrix: Values, scratch: Values, summed: bool) -> None:
    if pattern.kind == SPARSE:
        _factor_sparse(pattern, matrix, scratch, summed)
    else:
        _factor_dense(pattern, matrix, summed)


@inlined
def substitute(pattern: Pattern, factors: Values, x: Values) -> None:
    """Solve in place. x is in elimination order and has a spare element N."""
    if pattern.kind == SPARSE:
        _substitute_sparse(pattern, factors, x)
    else:
        _substitute_dense(factors, pattern.size, x)


@inlined
def _finish_column(column: Values, diagonal: int, end: int, summed: bool) -> None:
    pivot: Value = column[diagonal]
    if summed:
        pivot = 0.0 - column[end - 1]
        for i in range(diagonal + 1, end - 1):
            pivot -= column[i]
    inverse = 1.0 / pivot
    column[diagonal] = inverse
    for i in range(diagonal + 1, end):
        column[i] *= inverse


@inlined
def _factor_columns(matrix: Values, n: int, first: int, last: int, summed: bool) -> None:
    for k in range(first, last):
        pivot_column = at(matrix, k * (n + 1))
        _finish_column(pivot_column, k, n + 1, summed)
        for j in range(k + 1, last):
            column = at(matrix, j * (n + 1))
            upper = column[k]
            for i in range(k + 1, n + 1):
                column[i] = subtract_product(column[i], pivot_column[i], upper)


@kernel
def _factor_dense(pattern: Pattern, matrix: Values, summed: bool) -> None:
    n = pattern.size
    panel = _PANEL if pattern.kind == BLOCKED else n
    for first in range(0, n, panel):
        done = min(first + panel, n)
        _factor_columns(matrix, n, first, done, summed)
        if done < n:
            # The order of recursive LU: the last 1, 2, 1, 4, ... panels update as many after them.
            width = done & -done
            _update_block(pattern, matrix, done - width, done, min(done + width, n))


@kernel
def _update_block(pattern: Pattern, matrix: Values, first: int, middle: int, last: int) -> None:
    """Apply the factored columns first:middle to the columns middle:last, on BLAS."""
    stride = pattern.size + 1
    sizes, one, minus_one = (
        pattern.blas_integers,
        pattern.blas_constants,
        at(pattern.blas_constants, 1),
    )
    inner, columns, below, lead = sizes, at(sizes, 1), at(sizes, 2), at(sizes, 3)
    left_or_lower, plain, unit = at(sizes, 4), at(sizes, 5), at(sizes, 6)
    inner[0], columns[0], below[0], lead[0] = middle - first, last - middle, stride - middle, stride
    done, next_ = at(as_reals(matrix), first * stride), at(as_reals(matrix), middle * stride)
    l11, l21, u12, a22 = at(done, first), at(done, middle), at(next_, first), at(next_, middle)
    call_address(
        pattern.trsm,
        (left_or_lower, left_or_lower, plain, unit, inner, columns, one, l11, lead, u12, lead),
    )
    call_address(
        pattern.gemm,
        (plain, plain, below, columns, inner, minus_one, l21, lead, u12, lead, one, a22, lead),
    )


@kernel
def _substitute_dense(factors: Values, n: int, x: Values) -> None:
    for k in range(n):
        column, known = at(factors, k * (n + 1)), x[k]
        for i in range(k + 1, n):
            x[i] = subtract_product(x[i], column[i], known)
    for back in range(n):
        k = n - 1 - back
        column = at(factors, k * (n + 1))
        known = x[k] * column[k]
        x[k] = known
        for i in range(k):
            x[i] = subtract_product(x[i], column[i], known)


@kernel
def _factor_sparse(pattern: Pattern, matrix: Values, x: Values, summed: bool) -> None:
    """Left-looking: spread a column over x, apply the columns before it, gather it again."""
    start, diagonal, row = pattern.start, pattern.diagonal, pattern.row
    for j in range(pattern.size):
        if diagonal[j] > start[j]:
            for p in range(start[j], start[j + 1]):
                x[row[p]] = matrix[p]
            p = start[j]
            while p < diagonal[j]:
                k = row[p]
                if pattern.alike[k] and k + 4 <= j:
                    _apply_four_columns(pattern, matrix, k, x)
                    p += 4
                    continue
                upper = x[k]
                for q in range(diagonal[k] + 1, start[k + 1]):
                    x[row[q]] = subtract_product(x[row[q]], matrix[q], upper)
                p += 1
            for p in range(start[j], start[j + 1]):
                matrix[p] = x[row[p]]
        _finish_column(matrix, diagonal[j], start[j + 1], summed)


@inlined
def _apply_four_columns(pattern: Pattern, matrix: Values, k: int, x: Values) -> None:
    """Columns with the same rows below them need one pass over x, not four."""
    diagonal = pattern.diagonal
    a, b = at(matrix, diagonal[k] + 4), at(matrix, diagonal[k + 1] + 3)
    c, d = at(matrix, diagonal[k + 2] + 2), at(matrix, diagonal[k + 3] + 1)
    xa = x[k]
    xb = x[k + 1] - a[-3] * xa
    xc = x[k + 2] - a[-2] * xa - b[-2] * xb
    xd = x[k + 3] - a[-1] * xa - b[-1] * xb - c[-1] * xc
    x[k + 1], x[k + 2], x[k + 3] = xb, xc, xd
    rows = at(pattern.row, diagonal[k + 3] + 1)
    for q in range(pattern.start[k + 4] - diagonal[k + 3] - 1):
        x[rows[q]] -= (a[q] * xa + b[q] * xb) + (c[q] * xc + d[q] * xd)


@kernel
def _substitute_sparse(pattern: Pattern, factors: Values, x: Values) -> None:
    start, diagonal, row, n = pattern.start, pattern.diagonal, pattern.row, pattern.size
    for k in range(n):
        known = x[k]
        for p in range(diagonal[k] + 1, start[k + 1] - 1):
            x[row[p]] = subtract_product(x[row[p]], factors[p], known)
    for back in range(n):
        k = n - 1 - back
        known = x[k] * factors[diagonal[k]]
        x[k] = known
        for p in range(start[k], diagonal[k]):
            x[row[p]] = subtract_product(x[row[p]], factors[p], known)
