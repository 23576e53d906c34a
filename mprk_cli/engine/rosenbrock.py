"""One Rosenbrock step."""

from mprk_cli.engine.compiler import kernel
from mprk_cli.engine.elimination import factor, substitute
from mprk_cli.engine.layout import Machine
from mprk_cli.engine.patankar import flushed
from mprk_cli.engine.rates import add_rows, evaluate_slope
from mprk_cli.engine.step import stage_time
from mprk_cli.engine.structs import Values, at, call_address


@kernel
def rosenbrock_step(m: Machine, t: float, h: float, end: float) -> Values:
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
    # The first N entries are the diagonal, the others terms of the Jacobian.
    for k in range(n, tableau.entry_count):
        partial = tableau.partials[tableau.entry_partial[k]]
        matrix[tableau.entry_position[k]] -= tableau.entry_coefficient[k] * partial
    for j in range(n):
        matrix[tableau.entry_position[j]] += shift
    factor(pattern, matrix, right, False)

    u = tableau.increments
    for stage in range(stages):
        u = at(tableau.increments, stage * n)
        _combine(y, at(tableau.a, stage * stages), 1.0, tableau.increments, stage, n, x)
        evaluate_slope(m, stage_time(t, h, end, tableau.times[stage]), x, u)
        _combine(u, at(tableau.c, stage * stages), 1.0 / h, tableau.increments, stage, n, u)
        drift = h * tableau.d[stage]
        for j in range(n):
            right[pattern.rank[j]] = u[j] + drift * by_time[j]
        substitute(pattern, matrix, right)
        for j in range(n):
            u[j] = right[pattern.rank[j]]
    for j in range(n):
        x[j] = flushed(x[j] + u[j])
    return u


@kernel
def _combine(
    base: Values, weights: Values, scale: float, vectors: Values, count: int, n: int, out: Values
) -> None:
    for j in range(n):
        total = 0.0
        for k in range(count):
            total += weights[k] * vectors[k * n + j]
        out[j] = base[j] + scale * total
