"""The record that shows whether each species' atol was small enough.

A species is *deep* where atol, not rtol, sets its error. That is harmless until deep species
multiply by themselves, as a suppressed virus does once it is released: then their errors multiply
too. Long steps may damp that growth away, so it is read from the Jacobian, not from the values.
It is not harmless either where a rate hangs on how deep they are, as B / (A + B) does.
"""

import math
from typing import Any

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.structs import Values, at
from mprk_cli.engine.kernels.data import SMALLEST, Machine
from mprk_cli.engine.kernels.jacobian import assemble, factor_matrix, linearise
from mprk_cli.engine.kernels.rates import probe_slope

# Growth counts once it would bring this many powers of e over the time that was spent deep.
_GROWTH = 2.0
_EXAMINED_EVERY = 16
_JUST_ABOVE_ZERO = 1e-290
# A species is unresolved if one step's error was over this many times rtol of its peak.
UNRESOLVED = 30
# Even an error that dies at once may not be over 0.05% of the peak in a step that is saved.
_SHOWN = UNRESOLVED / 0.0005


@kernel
def start_ledger(m: Machine, clock: Any) -> None:
    ledger = m.ledger
    for j in range(m.model.size):
        ledger.peak[j] = ledger.mark[j] = abs(m.work[j])
        ledger.worst[j], ledger.deep_since[j], ledger.grew_at[j] = 0.0, clock.t, math.nan
        ledger.swayed_at[j] = math.nan
        ledger.hidden_by[j] = m.dips.depth[j] = m.dips.deficit[j] = 0.0
    ledger.doubtful[0] = 0


@inlined
def close_ledger(m: Machine, clock: Any) -> None:
    ledger = m.ledger
    for j in range(m.model.size):
        wanted = UNRESOLVED * clock.rtol * ledger.peak[j]
        ledger.doubtful[0] |= min(ledger.worst[j], ledger.atol[j]) > wanted


@inlined
def _is_implicit(m: Machine, clock: Any) -> bool:
    """Whether the step has left its partials and its factors."""
    return bool(m.tableau.stages > 0 and not clock.explicit)


@inlined
def _is_deep(m: Machine, clock: Any, j: int) -> bool:
    """A species that never was above zero is absent, and has no error."""
    lost = m.tableau.stages == 0 and m.work[j] < 1e6 * m.model.floor
    return bool(
        (lost or abs(m.work[j]) < clock.depth * m.ledger.atol[j]) and m.ledger.peak[j] > 0.0
    )


@kernel
def record_step(m: Machine, clock: Any, h: float, span: float, lands: bool, x: Values) -> None:
    """Call this before x becomes the state. ``lands`` says that it is at a stop."""
    ledger, deep, doubled = m.ledger, False, False
    # Only implicit steps can hide growth, and a Python function's Jacobian is dear.
    cheap = _is_implicit(m, clock) or m.jacobian_cost < 6.0
    for j in range(m.model.size):
        if _is_deep(m, clock, j):
            # A first rise from zero doubles with every step, and is mostly no growth of its own.
            rare = (
                not cheap
                and abs(m.work[j]) >= ledger.peak[j]
                and clock.steps % _EXAMINED_EVERY < _EXAMINED_EVERY - 1
            )
            deep, doubled = True, doubled or (abs(x[j]) > 2.0 * ledger.mark[j] and not rare)
            ledger.mark[j] = min(ledger.mark[j], abs(x[j]))
        else:
            ledger.deep_since[j], ledger.mark[j] = clock.t, abs(x[j])
    # Between stops, an error counts by the part of it that outlasts such a step.
    shown = 1.0 if lands or not _is_implicit(m, clock) else (clock.every > 0) * clock.rtol * _SHOWN
    for j in range(m.model.size):
        if ledger.error[j] > ledger.worst[j]:
            lasting = (
                abs(m.factors[m.jacobian.diagonal[j]]) / (m.tableau.gamma * h)
                if shown < 1.0
                else 1.0
            )
            ledger.worst[j] = max(ledger.worst[j], ledger.error[j] * min(max(lasting, shown), 1.0))
    due = doubled or (cheap and (h > 0.005 * span or clock.steps % _EXAMINED_EVERY == 0))
    if deep and ledger.watches_growth and (due or _damps_growth(m, clock)):
        _find_growth(m, clock, h)
    if deep and ledger.watches_sway:
        _watch_sway(m, clock, span, x)
    for j in range(m.model.size):
        ledger.peak[j] = max(ledger.peak[j], abs(x[j]))
        if ledger.follow[j] < 0.0 and abs(x[j]) > clock.depth * ledger.atol[j]:
            ledger.atol[j] = SMALLEST
        ledger.atol[j] = max(ledger.atol[j], ledger.follow[j] * abs(x[j]))


@inlined
def _damps_growth(m: Machine, clock: Any) -> bool:
    """A Rosenbrock step has a negative pivot if something grows faster than it can follow."""
    damps = False
    for j in range(m.model.size if _is_implicit(m, clock) else 0):
        damps |= m.factors[m.jacobian.diagonal[j]] < 0.0
    return damps


@kernel
def _may_grow(m: Machine, clock: Any, h: float) -> bool:
    """Among deep species J is about a Metzler matrix. So they grow faster than the rates s only if
    J y exceeds s y somewhere. Leaves their y in ``probe`` and s in ``probed``."""
    ledger, jacobian, terms, n = m.ledger, m.jacobian, m.jacobian.terms, m.model.size
    y, least_rate, possible = m.probe, m.probed, False
    for j in range(n):
        y[j] = max(abs(m.work[j]), _JUST_ABOVE_ZERO) if _is_deep(m, clock, j) else 0.0
        ledger.mark[j] = abs(m.work[j])
    for i in range(n):
        gain, turnover = 0.0, 0.0
        for k in range(terms.start[i], terms.start[i + 1] if y[i] > 0.0 else 0):
            p = terms.index[k]
            term = terms.coefficient[k] * jacobian.partials[p] / terms.divisor[i]
            gain += term * y[jacobian.species[p]]
            turnover += abs(term) if jacobian.species[p] == i else 0.0
        # The rounding of a fast exchange must not pass for growth.
        least_rate[i] = _GROWTH / (clock.t - ledger.deep_since[i] + h) + 1e-13 * turnover
        possible |= gain > least_rate[i] * y[i]
    return possible


@kernel
def _find_growth(m: Machine, clock: Any, h: float) -> None:
    """They do so exactly if s - J has a pivot that is not positive."""
    ledger, jacobian, terms, n = m.ledger, m.jacobian, m.jacobian.terms, m.model.size
    y, least_rate = m.probe, m.probed
    known = _is_implicit(m, clock) and m.pins.count[0] == 0  # The step left its partials.
    if known and not _may_grow(m, clock, h):
        return
    for j in range(n):
        known &= m.work[j] != 0.0 or ledger.peak[j] == 0.0
        y[j] = _JUST_ABOVE_ZERO if m.work[j] == 0.0 and ledger.peak[j] > 0.0 else m.work[j]
    if not known:
        linearise(m, clock.t, clock.t, y, jacobian.partials)
    if not _may_grow(m, clock, h):
        return

    assemble(m, 0.0)
    for i in range(n):
        for k in range(terms.start[i], terms.start[i + 1]):
            if y[i] == 0.0 or y[jacobian.species[terms.index[k]]] == 0.0:
                m.factors[jacobian.position[k]] = 0.0
        m.factors[jacobian.diagonal[i]] += least_rate[i]
    factor_matrix(m)
    grows = False
    for j in range(n):
        if m.factors[jacobian.diagonal[j]] < 0.0:
            grows, ledger.doubtful[0] = True, 1
            if ledger.grew_at[j] != ledger.grew_at[j]:
                ledger.grew_at[j] = clock.t
    for j in range(n if grows else 0):
        if y[j] > 0.0:
            ledger.hidden_by[j] = max(ledger.hidden_by[j], ledger.atol[j])


@inlined
def _is_sunk(m: Machine, x: Values, j: int) -> bool:
    atol, free = m.ledger.atol[j], m.pins.slot[j] == 0 and not m.model.signed[j]
    return bool(free and x[j] < 10 * atol and m.ledger.peak[j] > 100 * atol)


@kernel
def _watch_sway(m: Machine, clock: Any, span: float, x: Values) -> None:
    """Lower the sunk species together, which no ordinary rate can tell from zero. Then lower them
    far more, and unequally. Whose slope changes with that is swayed."""
    ledger, n, sunk = m.ledger, m.model.size, 0
    for j in range(n):
        sunk += _is_sunk(m, x, j)
    due, clock.sunk = sunk > clock.sunk or clock.steps % (4 * _EXAMINED_EVERY) == 0, sunk
    low, lower, swayed = m.probed, at(m.probed, n), False
    for trial in range(3 if due and sunk > 0 else 0):
        for j in range(n):
            rank = (j + 1) / n if trial == 1 else (n - j) / n
            drop = 1e-9 if trial == 0 else 10.0 ** (-40 - 60 * rank)
            m.probe[j] = max(x[j], 1e-200) * drop if _is_sunk(m, x, j) else x[j]
        probe_slope(m, clock.t, m.probe, lower if trial > 0 else low)
        for j in range(n if trial > 0 else 0):
            allowed = 1e3 * (clock.rtol * max(ledger.peak[j], x[j]) + ledger.atol[j])
            if span * abs(low[j] - lower[j]) > allowed and not _is_sunk(m, x, j):
                swayed, ledger.doubtful[0] = True, 1
                if ledger.swayed_at[j] != ledger.swayed_at[j]:
                    ledger.swayed_at[j] = clock.t
    for j in range(n if swayed else 0):
        if _is_sunk(m, x, j):
            ledger.hidden_by[j] = max(ledger.hidden_by[j], ledger.atol[j])
