"""Where a rate changes branch with the state, as ``A if 40 < V < 50 else 0`` does.

Error control sees one such change within a step. It does not see a branch that the step enters and
leaves between its stages, so a step may hold only one.
"""

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import magnitude
from mprk_cli.engine.codegen.structs import Value, Values, at, call_address
from mprk_cli.engine.kernels.data import Machine, Switches

# Changes this close, as a part of the step, are one.
_TOGETHER = 2.0**-24


@kernel
def crosses(m: Machine, t: Value, end: Value, x: Values) -> Value:
    """Whether the step to x ends on another branch than it starts on."""
    switches = m.thresholds
    first, last = switches.values, at(switches.values, switches.count)
    call_address(switches.function, (t, m.work, m.parameters, first))
    call_address(switches.function, (end, x, m.parameters, last))
    return _differ(first, last, switches.count)


@kernel
def single_change(m: Machine, t: float, end: float, x: Values) -> float:
    """The part of the step to x that holds just one change; 0 if the whole step holds none."""
    if not crosses(m, t, end, x):
        return 0.0
    switches = m.thresholds
    branch, last = switches.values, at(switches.values, switches.count)
    first = min(_next_change(m, switches, t, end, x, 0.0) + _TOGETHER, 1.0)
    _on_the_line(m, switches, t, end, x, first, branch)
    if not _differ(branch, last, switches.count):
        return 1.0
    return (first + _next_change(m, switches, t, end, x, first)) / 2


@kernel
def _next_change(
    m: Machine, switches: Switches, t: float, end: float, x: Values, low: float
) -> float:
    high, now = 1.0, at(switches.values, 2 * switches.count)
    while high - low > _TOGETHER:
        middle = (low + high) / 2
        _on_the_line(m, switches, t, end, x, middle, now)
        low, high = (
            (low, middle) if _differ(switches.values, now, switches.count) else (middle, high)
        )
    return high


@kernel
def _on_the_line(
    m: Machine, switches: Switches, t: float, end: float, x: Values, part: float, out: Values
) -> None:
    for j in range(m.model.size):
        m.probe[j] = x[j] if part == 1.0 else m.work[j] + part * (x[j] - m.work[j])
    call_address(switches.function, (min(t + part * (end - t), end), m.probe, m.parameters, out))


@inlined
def _differ(a: Values, b: Values, count: int) -> Value:
    differs = False
    for k in range(count):
        differs |= magnitude(a[k] - b[k]) > 0.0
    return differs
