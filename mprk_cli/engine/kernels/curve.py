"""The solution within a step, as a Bezier curve of degree 4.

Every point of it is a mean of the step's ends and three control points. Those are nonnegative and
have the step's invariants, so all points are and have. With s the part of the step, a method gives

    line(s) + s (1 - s) (a + s b + s (1 - s) c)

where a, b and c are sums of its increments, by the rows of ``Tableau.bulge``.
"""

import math
from typing import Any

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.structs import Values, at
from mprk_cli.engine.kernels.control import tolerance
from mprk_cli.engine.kernels.data import EPSILON, Machine
from mprk_cli.engine.kernels.elimination import substitute
from mprk_cli.engine.kernels.projection import restore_invariants
from mprk_cli.engine.kernels.rates import probe_slope


@kernel
def shape_curve(m: Machine, clock: Any, t: float, h: float, end: float, x: Values) -> float:
    """Set the control points, and return the curve's error in tolerances."""
    n, y, points = m.model.size, m.work, m.curve
    method = m.explicit if clock.explicit else m.tableau
    stages, scale = method.stages, h if clock.explicit else 1.0
    for j in range(n):
        a, b, c = 0.0, 0.0, 0.0
        for k in range(stages if m.pins.slot[j] == 0 else 0):
            u = scale * method.increments[k * n + j]
            a += method.bulge[k] * u
            b += method.bulge[stages + k] * u
            c += method.bulge[2 * stages + k] * u
        points[j] = 0.75 * y[j] + 0.25 * x[j] + a / 4
        points[n + j] = 0.5 * y[j] + 0.5 * x[j] + (a / 3 + (b + c) / 6)
        points[2 * n + j] = 0.25 * y[j] + 0.75 * x[j] + (a + b) / 4
    errors = at(m.probed, n)
    for j in range(n):
        errors[j] = 0.0
    if not (clock.explicit or m.pins.count[0] > 0 or clock.dt > 0.0 or end == t):
        _add_error_at(m, t, h, x, 0.22, errors)
        _add_error_at(m, t, h, x, 0.75, errors)
    for k in range(3):
        if not _settle(m, at(points, k * n), errors):
            return shape_line(m, x) if clock.dt > 0.0 else 10.0
    total = 0.0
    for j in range(n):
        m.ledger.error[j] = max(m.ledger.error[j], errors[j])
        total += (errors[j] / tolerance(m, clock.rtol, j, max(abs(x[j]), abs(points[n + j])))) ** 2
    return 0.0 if clock.dt > 0.0 else math.sqrt(total / n)


@kernel
def shape_line(m: Machine, x: Values) -> float:
    for k in range(3):
        for j in range(m.model.size):
            m.curve[k * m.model.size + j] = (0.75 - k / 4) * m.work[j] + (0.25 + k / 4) * x[j]
    return 0.0


@kernel
def _add_error_at(m: Machine, t: float, h: float, x: Values, s: float, errors: Values) -> None:
    """A stiff species can be right at the ends of a very long step, and wrong between them. The
    curve's defect there, put through the step's matrix, is its error."""
    n, y, points, rank, r = m.model.size, m.work, m.curve, m.pattern.rank, 1.0 - s
    on_curve(m, x, s, m.probe)
    probe_slope(m, t + s * h, m.probe, m.probed)
    for j in range(n):
        a, b, c = points[j], points[n + j], points[2 * n + j]
        rise = r**3 * (a - y[j]) + 3 * s * r * (r * (b - a) + s * (c - b)) + s**3 * (x[j] - c)
        m.column[rank[j]] = m.probed[j] - 4 * rise / h
    substitute(m.pattern, m.factors, m.column)
    for j in range(n):
        error = abs(m.column[rank[j]])
        errors[j] = error if error > errors[j] else errors[j]


@inlined
def _settle(m: Machine, point: Values, errors: Values) -> bool:
    """Make a control point nonnegative and conservative. Under half of a change
    reaches the curve."""
    for j in range(m.model.size):
        m.probe[j] = point[j]
        point[j] = point[j] if m.model.signed[j] else max(point[j], 0.0)
    restored = restore_invariants(m, point)
    for j in range(m.model.size):
        errors[j] += 0.4 * abs(point[j] - m.probe[j]) if m.dips.deficit[j] == 0.0 else 0.0
    return restored


@kernel
def on_curve(m: Machine, x: Values, s: float, out: Values) -> None:
    n, points, r = m.model.size, m.curve, 1.0 - s
    start, a, b, c, end = r**4, 4 * s * r**3, 6 * (s * r) ** 2, 4 * r * s**3, s**4
    for j in range(n):
        inner = a * points[j] + b * points[n + j] + c * points[2 * n + j]
        value = start * m.work[j] + inner + end * x[j]
        # Rounding must not move a constant over a threshold that it rests on.
        still = x[j] == m.work[j] and abs(value - x[j]) <= 8 * EPSILON * abs(value)
        out[j] = x[j] if still else value


@kernel
def keep_piece(m: Machine, clock: Any, end: float, x: Values, pieces: Any) -> None:
    """A row of ``pieces`` has the step's times, then its states and control points in order."""
    n, row = m.model.size, clock.pieces
    pieces[row, 0], pieces[row, 1], last = clock.t, end, pieces.shape[1] - n
    for j in range(n):
        pieces[row, 2 + j], pieces[row, last + j] = m.work[j], x[j]
    for k in range(last - n - 2):
        pieces[row, 2 + n + k] = m.curve[k]
    clock.pieces += 1
