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
        substitute(pattern, matrix, right)
        for j in range(n):
            u[j] = right[pattern.rank[j]]
    for j in range(n):
        x[j] = flushed(x[j] + u[j])
    return u
