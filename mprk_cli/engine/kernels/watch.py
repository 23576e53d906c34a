"""The watch: the least value and the drift of each invariant, over every accepted step."""

import math

from mprk_cli.engine.codegen.blocks import any_species, block_count, blocks
from mprk_cli.engine.codegen.jit import inlined, kernel, writable
from mprk_cli.engine.codegen.lanes import at_least, at_most, magnitude, where
from mprk_cli.engine.codegen.structs import Value, Values, at
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.sums import exact_row_and_size

# Drift up to this much in all is harmless, however few steps brought it.
HARMLESS_DRIFT = 5e-14


@writable(data.INVARIANTS)
def sum_invariants(m: Machine, y: Values, sums: Values) -> None:
    """Exactly, since the rounding of a long sum must not pass for drift."""
    watch = m.watch
    for row in range(watch.invariants.count):
        sums[row], sums[watch.stride + row] = exact_row_and_size(watch.invariants, row, y)


@inlined
def drifts(m: Machine, sums: Values, per_step: Value, in_all: float) -> Value:
    """Whether an invariant has moved by more than both allowances."""
    watch, found = m.watch, False
    values, sizes = blocks(sums), blocks(at(sums, watch.stride))
    for b in range(block_count(m, watch.invariants.count)):
        size = at_least(sizes[b], blocks(watch.size)[b])
        found |= (
            (blocks(watch.conserved)[b] > 0.0)
            & (magnitude(values[b] - blocks(watch.current)[b]) > per_step * size)
            & (magnitude(values[b] - blocks(watch.initial)[b]) > in_all * size)
        )
    return any_species(m, found)


@inlined
def is_worn(m: Machine) -> Value:
    """Whether half of the harmless drift is spent."""
    return drifts(m, m.watch.current, -1.0, HARMLESS_DRIFT / 2)


@kernel
def start_watch(m: Machine) -> None:
    watch = m.watch
    m.fault[0] = m.failed[0] = 0.0
    sum_invariants(m, m.work, watch.offered)
    for j in range(m.model.size):
        watch.least[j] = math.inf
    for row in range(watch.invariants.count):
        watch.initial[row], watch.deviation[row] = watch.offered[row], 0.0
        watch.size[row] = at_least(watch.offered[watch.stride + row], data.SMALLEST)
    accept(m, m.work, True)


@kernel
def rebase_watch(m: Machine) -> None:
    """What an event has added is no drift."""
    watch = m.watch
    sum_invariants(m, m.work, watch.offered)
    for row in range(watch.invariants.count):
        watch.initial[row] = watch.offered[row] - (watch.current[row] - watch.initial[row])
        watch.size[row] = max(watch.size[row], watch.offered[watch.stride + row])
    accept(m, m.work, True)


@kernel
def accept(m: Machine, x: Values, taken: Value) -> None:
    """Make x the state. Its sums must be in ``offered``."""
    watch, y, rows = m.watch, blocks(m.work), block_count(m, m.watch.invariants.count)
    for b in range(block_count(m, m.model.size)):
        y[b] = where(taken, blocks(x)[b], y[b])
    note_least(m, m.work, True)
    values, sizes = blocks(watch.current), blocks(at(watch.current, watch.stride))
    for b in range(rows):
        values[b] = where(taken, blocks(watch.offered)[b], values[b])
        sizes[b] = where(taken, blocks(at(watch.offered, watch.stride))[b], sizes[b])
        positive = (blocks(watch.initial)[b] > 0.0) & (blocks(watch.mixed)[b] == 0.0)
        size = blocks(watch.size)[b]
        by_value = positive & (values[b] > 0.999 * sizes[b])
        blocks(watch.size)[b] = where(by_value, size, at_least(size, sizes[b]))
    note_drift(m, watch.current, True)


@inlined
def note_least(m: Machine, y: Values, chosen: Value) -> None:
    least = blocks(m.watch.least)
    for b in range(block_count(m, m.model.size)):
        counts = (blocks(m.model.signed)[b] == 0.0) & chosen
        least[b] = where(counts, at_most(least[b], blocks(y)[b]), least[b])


@inlined
def note_drift(m: Machine, sums: Values, chosen: Value) -> None:
    deviation = blocks(m.watch.deviation)
    for b in range(block_count(m, m.watch.invariants.count)):
        moved = magnitude(blocks(sums)[b] - blocks(m.watch.initial)[b])
        deviation[b] = where(chosen, at_least(deviation[b], moved), deviation[b])


@kernel
def report_watch(m: Machine) -> None:
    watch, least = m.watch, m.watch.least[0]
    for j in range(m.model.size):
        least = at_most(least, watch.least[j])
    watch.report[0] = least
    for row in range(watch.invariants.count):
        watch.report[1 + row] = watch.deviation[row] / watch.size[row]
