"""One Rosenbrock step."""

from mprk_cli.engine.codegen.jit import kernel
from mprk_cli.engine.codegen.structs import Values, at, call_address
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.elimination import factor, substitute
from mprk_cli.engine.kernels.patankar import flushed
from mprk_cli.engine.kernels.rates import add_rows, evaluate_slope
from mprk_cli.engine.kernels.stages import stage_time

_REFINEMENTS = 3


@kernel
def rosenbrock_step(m: Machine, t: float, h: float, end: float, refine: bool) -> Values:
    """Leave the new state in ``tableau.result``, and return its error estimate."""
    tableau, pattern, n = m.tableau, m.pattern, m.model.size
    y, x, matrix, right, stages = m.work, tableau.result, m.factors, m.column, tableau.stages
    by_time = at(tableau.increments, stages * n)

    if tableau.partial_function != 0:
        call_address(tableau.partial_function, (t, y, m.parameters, tableau.partials))
    if tableau.uses_time:
        add_rows(m.slope, tableau.partials, by_time)
    for p in range(pattern.length):
        matrix[p] = 0.0
    shift = 1.0 / (tableau.gamma * h)
    jacobian = tableau.jacobian
    for i in range(n):
        scale = 1.0 / jacobian.divisor[i]
        for k in range(jacobian.start[i], jacobian.start[i + 1]):
            partial = tableau.partials[jacobian.index[k]]
            matrix[tableau.position[k]] -= scale * jacobian.coefficient[k] * partial
        matrix[tableau.diagonal[i]] += shift
    factor(pattern, matrix, right, False)

    increments = u = tableau.increments
    for stage in range(stages):
        u, a, c = (
            at(increments, stage * n),
            at(tableau.a, stage * stages),
            at(tableau.c, stage * stages),
        )
        drift, rate = h * tableau.d[stage], 1.0 / h
        for j in range(n):
            moved, carried = 0.0, 0.0
            for k in range(stage):
                moved += a[k] * increments[k * n + j]
                carried += c[k] * increments[k * n + j]
            x[j] = y[j] + moved
            right[pattern.rank[j]] = rate * carried + drift * by_time[j]
        evaluate_slope(m, stage_time(t, h, end, tableau.times[stage]), x, u)
        for j in range(n):
            right[pattern.rank[j]] += u[j]
        if refine:
            _solve_with_refinement(m, shift, u)
            continue
        substitute(pattern, matrix, right)
        for j in range(n):
            u[j] = right[pattern.rank[j]]
    for j in range(n):
        x[j] = flushed(x[j] + u[j])
    return u


@kernel
def _solve_with_refinement(m: Machine, shift: float, u: Values) -> None:
    """Where h J is huge, LU rounds the shift away, and the slow modes and invariants with it.
    The residual restores them: it takes J u reaction by reaction, which conserves exactly."""
    tableau, rank, n, right = m.tableau, m.pattern.rank, m.model.size, m.column
    wanted, applied = tableau.residual, at(tableau.residual, n)
    for j in range(n):
        wanted[j], u[j] = right[rank[j]], 0.0
    for _ in range(1 + _REFINEMENTS):
        for p in range(m.model.rate_count, tableau.partial_count):
            tableau.products[p] = tableau.partials[p] * u[tableau.partial_species[p]]
        add_rows(tableau.jacobian, tableau.products, applied)
        for j in range(n):
            right[rank[j]] = (wanted[j] + applied[j]) - shift * u[j]
        substitute(m.pattern, m.factors, right)
        for j in range(n):
            u[j] += right[rank[j]]
