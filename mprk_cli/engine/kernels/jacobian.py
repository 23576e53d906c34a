"""The model's derivatives, and the matrix of a linearly implicit step."""

import math

from mprk_cli.engine.codegen.jit import inlined, kernel, writable
from mprk_cli.engine.codegen.lanes import (
    any_lane,
    at_least,
    at_most,
    magnitude,
    square_root,
    subtract_product,
    where,
)
from mprk_cli.engine.codegen.structs import Value, Values, call_address
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import EPSILON, Machine
from mprk_cli.engine.kernels.elimination import factor, substitute
from mprk_cli.engine.kernels.rates import lifted_value
from mprk_cli.engine.kernels.sums import add_rows, add_rows_plainly, check_of


@writable(data.PARTIALS)
def evaluate_partials(m: Machine, t: Value, y: Values, partials: Values) -> None:
    call_address(m.jacobian.function, (t, y, m.parameters, partials))
    m.check[0] = check_of(partials, m.jacobian.count)


@kernel
def linearise(m: Machine, t: Value, end: Value, y: Values, partials: Values) -> None:
    """The partials at (t, y), all finite. No time after ``end`` is looked at."""
    jacobian = m.jacobian
    if jacobian.function == 0:
        return
    evaluate_partials(m, t, y, partials)
    if jacobian.by_time == data.DIFFERENCED:
        _difference_in_time(m, t, end, y, partials)
    if not any_lane(m.check[0] != 0.0):
        return
    # A 0/0 in other species has a limit from above. A derivative by a species that is itself zero
    # could freeze it or seed others, so it counts as 0, and error control keeps that step short.
    for j in range(m.model.size):
        m.lifted[j] = lifted_value(m, y, j)
    call_address(jacobian.function, (t, m.lifted, m.parameters, jacobian.spare))
    for p in range(jacobian.count):
        value, limit = partials[p], jacobian.spare[p]
        present = (y[jacobian.species[p]] != 0.0) | (p < m.model.rate_count)
        has_limit = present & (value != value) & (magnitude(limit) < math.inf)
        partials[p] = where(magnitude(value) < math.inf, value, where(has_limit, limit, 0.0))


@inlined
def _difference_in_time(m: Machine, t: Value, end: Value, y: Values, partials: Values) -> None:
    gap = square_root(EPSILON * at_least(magnitude(t), end - t)) * square_root(end - t)
    later = at_most(t + gap, end)
    if any_lane(later > t):
        call_address(m.model.rate_function, (t, y, m.parameters, m.rates))
        call_address(m.model.rate_function, (later, y, m.parameters, partials))
        for k in range(m.model.rate_count):
            partials[k] = (partials[k] - m.rates[k]) / (later - t)
        m.check[0] = check_of(partials, m.jacobian.count)


@writable(data.SLOPE_BY_TIME)
def sum_time_derivative(m: Machine) -> None:
    add_rows_plainly(m.slope, m.jacobian.partials, m.jacobian.time_derivative)


@kernel
def assemble(m: Machine, partials: Values) -> None:
    """The shifts less df/dy, in ``factors``."""
    jacobian, terms, matrix = m.jacobian, m.jacobian.terms, m.factors
    for p in range(m.pattern.length):
        matrix[p] = 0.0
    for i in range(m.model.size):
        scale = 1.0 / terms.divisor[i]
        for k in range(terms.start[i], terms.start[i + 1]):
            p, coefficient = jacobian.position[k], scale * terms.coefficient[k]
            matrix[p] = subtract_product(matrix[p], coefficient, partials[terms.index[k]])
        matrix[jacobian.diagonal[i]] += jacobian.shifts[i]


@kernel
def factor_matrix(m: Machine, pivots: Values) -> None:
    jacobian = m.jacobian
    for j in range(m.model.size):
        jacobian.diagonals[j] = m.factors[jacobian.diagonal[j]]
    factor(m.pattern, m.factors, m.column, False)
    for j in range(m.model.size):
        pivots[j] = m.factors[jacobian.diagonal[j]]


@writable(data.FACTORISE)
def factorise(m: Machine, partials: Values, pivots: Values) -> None:
    assemble(m, partials)
    factor_matrix(m, pivots)


@writable(data.SOLVE)
def solve(m: Machine, right: Values, u: Values) -> None:
    """Add u to the right-hand side, and put the solution for that in its place."""
    rank = m.pattern.rank
    for j in range(m.model.size):
        m.column[rank[j]] = right[j] = right[j] + u[j]
    substitute(m.pattern, m.factors, m.column)
    for j in range(m.model.size):
        u[j] = m.column[rank[j]]


@writable(data.APPLY_JACOBIAN)
def apply_jacobian(m: Machine, u: Values, out: Values) -> None:
    """Reaction by reaction, which conserves exactly."""
    jacobian = m.jacobian
    for p in range(m.model.rate_count, jacobian.count):
        jacobian.spare[p] = jacobian.partials[p] * u[jacobian.species[p]]
    add_rows(jacobian.terms, jacobian.spare, out)
