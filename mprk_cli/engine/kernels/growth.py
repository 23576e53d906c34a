"""Deep species that multiply by themselves, as a suppressed virus does once it is released.

Their errors multiply too. Long steps may damp that growth away, so it is read from the Jacobian,
not from the values.
"""

from typing import Any

from mprk_cli.engine.codegen.blocks import any_species, block_count, blocks
from mprk_cli.engine.codegen.jit import inlined, kernel, writable
from mprk_cli.engine.codegen.lanes import any_lane, at_least, magnitude, multiply_add, where
from mprk_cli.engine.codegen.structs import Value, Values, at
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.jacobian import factorise, linearise
from mprk_cli.engine.kernels.ledger import is_deep, is_implicit

# Growth counts once it would bring this many powers of e over the time that was spent deep.
_GROWTH = 2.0
EXAMINED_EVERY = 16
_JUST_ABOVE_ZERO = 1e-290


@kernel
def watch_growth(m: Machine, clock: Any, h: float, span: float, x: Values) -> bool:
    """Returns whether it examined this step."""
    ledger, implicit = m.ledger, is_implicit(m, clock)
    # Only implicit steps can hide growth, and a Python function's Jacobian is dear.
    cheap = implicit or m.jacobian_cost < 6.0
    rises_count = cheap or clock.steps % EXAMINED_EVERY == EXAMINED_EVERY - 1
    if not is_due(m, clock.depth, x, cheap and is_routine(clock, h, span), implicit, rises_count):
        return False
    if finds_growth(m, clock.depth, clock.t, h, True, implicit and m.pins.count[0] == 0):
        ledger.doubtful[0] = 1
        for j in range(m.model.size):
            if _pivots(m)[j] < 0.0 and ledger.grew_at[j] != ledger.grew_at[j]:
                ledger.grew_at[j] = clock.t
            if m.probe[j] > 0.0:
                ledger.hidden_by[j] = max(ledger.hidden_by[j], ledger.atol[j])
    return True


@inlined
def finds_growth(m: Machine, depth: float, t: Value, h: Value, due: Value, known: bool) -> Value:
    """``known`` says that the step left its partials."""
    if known:
        due &= _may_grow(m, depth, t, h)
    if any_lane(due & _has_lost_species(m) if known else due):
        for j in range(m.model.size):
            lost = (m.work[j] == 0.0) & (m.ledger.peak[j] > 0.0)
            m.probe[j] = where(lost, _JUST_ABOVE_ZERO, m.work[j])
        linearise(m, t, t, m.probe, m.jacobian.partials)
        due &= _may_grow(m, depth, t, h)
    return due & _grows(m) if any_lane(due) else due


@inlined
def is_routine(clock: Any, h: float, span: float) -> bool:
    return bool(h > 0.005 * span or clock.steps % EXAMINED_EVERY == 0)


@inlined
def is_due(
    m: Machine, depth: float, x: Values, routine: Value, implicit: bool, rises_count: bool
) -> Value:
    """A first rise from zero doubles with every step, and is mostly no growth of its own. A
    Rosenbrock step has a negative pivot if something grows faster than it can follow."""
    deep, signs = False, False
    for b in range(block_count(m, m.model.size)):
        here, fallen = is_deep(m, depth, b), magnitude(blocks(m.work)[b]) < blocks(m.ledger.peak)[b]
        doubled = magnitude(blocks(x)[b]) > 2.0 * blocks(m.ledger.mark)[b]
        signs |= here & doubled & (fallen | rises_count)
        signs |= (blocks(m.jacobian.pivots)[b] < 0.0) & implicit
        deep |= here
    return any_species(m, deep) & (any_species(m, signs) | routine)


@inlined
def _has_lost_species(m: Machine) -> Value:
    lost = False
    for b in range(block_count(m, m.model.size)):
        lost |= (blocks(m.work)[b] == 0.0) & (blocks(m.ledger.peak)[b] > 0.0)
    return any_species(m, lost)


@kernel
def _may_grow(m: Machine, depth: float, t: Value, h: Value) -> Value:
    """Among deep species J is about a Metzler matrix. So they grow faster than the rates s only if
    J y exceeds s y somewhere. Leaves their y in ``probe``, and s as the shifts."""
    y, count, possible = blocks(m.probe), block_count(m, m.model.size), False
    for b in range(count):
        size = at_least(magnitude(blocks(m.work)[b]), _JUST_ABOVE_ZERO)
        y[b] = where(is_deep(m, depth, b), size, 0.0)
    among_deep(m, m.jacobian.deep_partials)
    gains, turnovers = blocks(m.probed), blocks(at(m.probed, m.model.stride))
    for b in range(count):
        # The rounding of a fast exchange must not pass for growth.
        rate = _GROWTH / (t - blocks(m.ledger.deep_since)[b] + h) + 1e-13 * turnovers[b]
        blocks(m.jacobian.shifts)[b] = where(y[b] > 0.0, rate, 1.0)
        possible |= (y[b] > 0.0) & (gains[b] > rate * y[b])
    return any_species(m, possible)


@writable(data.AMONG_DEEP)
def among_deep(m: Machine, partials: Values) -> None:
    """The partials by deep species alone; and in ``probed``, J y and the size of J's diagonal."""
    jacobian, terms, y = m.jacobian, m.jacobian.terms, m.probe
    for p in range(m.model.rate_count, jacobian.count):
        partials[p] = where(y[jacobian.species[p]] > 0.0, jacobian.partials[p], 0.0)
    for i in range(m.model.size):
        gain, turnover = 0.0, 0.0
        for k in range(terms.start[i], terms.start[i + 1]):
            p, coefficient = terms.index[k], terms.coefficient[k]
            gain = multiply_add(coefficient, partials[p] * y[jacobian.species[p]], gain)
            if jacobian.species[p] == i:
                turnover = multiply_add(abs(coefficient), magnitude(partials[p]), turnover)
        m.probed[i] = gain / terms.divisor[i]
        m.probed[m.model.stride + i] = turnover / terms.divisor[i]


@inlined
def _grows(m: Machine) -> Value:
    """After ``_may_grow``: they do so exactly if s - J has a pivot that is not positive."""
    factorise(m, m.jacobian.deep_partials, _pivots(m))
    found = False
    for b in range(block_count(m, m.model.size)):
        found |= blocks(_pivots(m))[b] < 0.0
    return any_species(m, found)


@inlined
def _pivots(m: Machine) -> Values:
    return at(m.jacobian.pivots, m.model.stride)
