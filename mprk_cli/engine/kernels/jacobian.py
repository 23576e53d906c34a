"""The model's derivatives, and the matrix of a linearly implicit step."""

import math

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.structs import Values, call_address
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import EPSILON, Machine
from mprk_cli.engine.kernels.elimination import factor
from mprk_cli.engine.kernels.rates import fault_in, lifted_value


@kernel
def linearise(m: Machine, t: float, end: float, y: Values, partials: Values) -> None:
    """The partials at (t, y), all finite. No time after ``end`` is looked at."""
    jacobian = m.jacobian
    if jacobian.function == 0:
        return
    call_address(jacobian.function, (t, y, m.parameters, partials))
    if jacobian.by_time == data.DIFFERENCED:
        _difference_in_time(m, t, end, y, partials)
    if fault_in(partials, jacobian.count) == 0.0:
        return
    # A 0/0 in other species has a limit from above. A derivative by a species that is itself zero
    # could freeze it or seed others, so it counts as 0, and error control keeps that step short.
    for j in range(m.model.size):
        m.lifted[j] = lifted_value(m, y, j)
    call_address(jacobian.function, (t, m.lifted, m.parameters, jacobian.spare))
    for p in range(jacobian.count):
        if not abs(partials[p]) < math.inf:
            present = p < m.model.rate_count or y[jacobian.species[p]] != 0.0
            has_limit = present and partials[p] != partials[p] and abs(jacobian.spare[p]) < math.inf
            partials[p] = jacobian.spare[p] if has_limit else 0.0


@inlined
def _difference_in_time(m: Machine, t: float, end: float, y: Values, partials: Values) -> None:
    later = min(t + math.sqrt(EPSILON * max(abs(t), end - t)) * math.sqrt(end - t), end)
    if later > t:
        call_address(m.model.rate_function, (t, y, m.parameters, m.rates))
        call_address(m.model.rate_function, (later, y, m.parameters, partials))
        for k in range(m.model.rate_count):
            partials[k] = (partials[k] - m.rates[k]) / (later - t)


@inlined
def assemble(m: Machine, shift: float) -> None:
    """shift - df/dy, in ``factors``."""
    jacobian, terms, matrix = m.jacobian, m.jacobian.terms, m.factors
    for p in range(m.pattern.length):
        matrix[p] = 0.0
    for i in range(m.model.size):
        scale = 1.0 / terms.divisor[i]
        for k in range(terms.start[i], terms.start[i + 1]):
            partial = jacobian.partials[terms.index[k]]
            matrix[jacobian.position[k]] -= scale * terms.coefficient[k] * partial
        matrix[jacobian.diagonal[i]] += shift


@kernel
def factor_matrix(m: Machine) -> None:
    factor(m.pattern, m.factors, m.column, False)
