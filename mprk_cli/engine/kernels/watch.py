"""The watch: the least value and the drift of each invariant, over every accepted step."""

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import any_lane, at_least, at_most, magnitude, where
from mprk_cli.engine.codegen.structs import Value, Values
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import Machine, Sums


@inlined
def invariant(invariants: Sums, row: int, y: Values) -> tuple[Value, Value]:
    """Its value and the size of its terms. The rounding of a long sum must not pass for drift."""
    first, last = invariants.start[row], invariants.start[row + 1]
    total, lost, size = 0.0, 0.0, 0.0
    for k in range(first, last):
        term = invariants.coefficient[k] * y[invariants.index[k]]
        grown = total + term
        taken = grown - total
        lost += (total - (grown - taken)) + (term - taken)
        total = grown
        size += magnitude(term)
    return total + lost, size


@kernel
def start_watch(m: Machine) -> None:
    watch = m.watch
    m.fault[0], watch.least[0] = 0.0, data.LARGEST * 1e8
    for row in range(watch.invariants.count):
        watch.initial[row], size = invariant(watch.invariants, row, m.work)
        watch.deviation[row], watch.size[row] = 0.0, at_least(size, data.SMALLEST)
    accept(m, m.work)


@kernel
def rebase_watch(m: Machine) -> None:
    """What an event has added is no drift."""
    watch = m.watch
    for row in range(watch.invariants.count):
        value, size = invariant(watch.invariants, row, m.work)
        watch.initial[row] = value - (watch.current[row] - watch.initial[row])
        watch.size[row] = max(watch.size[row], size)
    accept(m, m.work)


@inlined
def accept(m: Machine, x: Values) -> None:
    """Make x the state."""
    watch, least = m.watch, m.watch.least[0]
    for j in range(m.model.size):
        m.work[j] = x[j]
        if not m.model.signed[j]:
            least = at_most(least, x[j])
    watch.least[0] = least
    for row in range(watch.invariants.count):
        value, size = invariant(watch.invariants, row, x)
        watch.current[row] = value
        watch.deviation[row] = at_least(watch.deviation[row], magnitude(value - watch.initial[row]))
        if watch.mixed[row] or any_lane((watch.initial[row] < data.SMALLEST) | (value < size)):
            by_value = (watch.initial[row] > 0.0) & (watch.mixed[row] == 0) & (value > 0.999 * size)
            watch.size[row] = where(by_value, watch.size[row], at_least(watch.size[row], size))
