"""One Rosenbrock step."""

from mprk_cli.engine.codegen.jit import kernel
from mprk_cli.engine.codegen.structs import Values, at
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.elimination import substitute
from mprk_cli.engine.kernels.jacobian import assemble, factor_matrix, linearise
from mprk_cli.engine.kernels.patankar import flushed
from mprk_cli.engine.kernels.pins import blended_slope, prepare_pins, set_share_columns
from mprk_cli.engine.kernels.rates import add_rows, evaluate_slope
from mprk_cli.engine.kernels.stages import stage_time

_REFINEMENTS = 3


@kernel
def rosenbrock_step(m: Machine, t: float, h: float, end: float, refine: bool) -> Values:
    """Leave the new state in ``tableau.result``, and return its error estimate."""
    tableau, pattern, pins, n = m.tableau, m.pattern, m.pins, m.model.size
    x, right, stages = tableau.result, tableau.right, tableau.stages
    increments, by_time = tableau.increments, at(tableau.increments, stages * n)

    if pins.count[0] > 0:
        prepare_pins(m, t, h, end)
    else:
        linearise(m, t, end, m.work, m.jacobian.partials)
    if m.jacobian.by_time != data.TIMELESS:
        add_rows(m.slope, m.jacobian.partials, by_time)
    shift, pinned = 1.0 / (tableau.gamma * h), pins.count[0] > 0
    assemble(m, shift)
    if pinned:
        set_share_columns(m)
    factor_matrix(m)

    y, u = pins.start if pinned else m.work, increments
    for stage in range(stages):
        u = at(increments, stage * n)
        a, c = at(tableau.a, stage * stages), at(tableau.c, stage * stages)
        drift, rate = h * tableau.d[stage] if end > t else 0.0, 1.0 / h
        for j in range(n):
            moved, carried = 0.0, 0.0
            for k in range(stage):
                moved += a[k] * increments[k * n + j]
                carried += c[k] * increments[k * n + j]
            x[j] = y[j] + moved
            right[j] = rate * carried + drift * by_time[j]
        now = stage_time(m, t, h, end, tableau.times[stage])
        if pinned:
            blended_slope(m, now, h, x, u)
            for slot in range(pins.count[0]):  # A share has no inertia.
                right[pins.species[slot]] = drift * by_time[pins.species[slot]]
        else:
            evaluate_slope(m, now, x, u)
        for j in range(n):
            m.column[pattern.rank[j]] = right[j] = right[j] + u[j]
        substitute(pattern, m.factors, m.column)
        for j in range(n):
            u[j] = m.column[pattern.rank[j]]
        if refine and not pinned:
            _refine(m, shift, u)
    for j in range(n):
        x[j] = flushed(x[j] + u[j])
    return u


@kernel
def _refine(m: Machine, shift: float, u: Values) -> None:
    """Where h J is huge, LU rounds the shift away, and the slow modes and invariants with it.
    The residual restores them: it takes J u reaction by reaction, which conserves exactly."""
    tableau, jacobian, rank, n = m.tableau, m.jacobian, m.pattern.rank, m.model.size
    for _ in range(_REFINEMENTS):
        for p in range(m.model.rate_count, jacobian.count):
            jacobian.spare[p] = jacobian.partials[p] * u[jacobian.species[p]]
        add_rows(jacobian.terms, jacobian.spare, tableau.applied)
        for j in range(n):
            m.column[rank[j]] = (tableau.right[j] + tableau.applied[j]) - shift * u[j]
        substitute(m.pattern, m.factors, m.column)
        for j in range(n):
            u[j] += m.column[rank[j]]
