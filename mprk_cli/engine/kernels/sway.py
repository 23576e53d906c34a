"""Rates that hang on how far below atol a species is, as B / (A + B) does once both are gone."""

from typing import Any

from mprk_cli.engine.codegen.blocks import block_count, blocks, count_species
from mprk_cli.engine.codegen.jit import inlined, shared
from mprk_cli.engine.codegen.structs import Value, Values, at, call_address
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.slope import probe_slope

_EXAMINED_EVERY = 64


@inlined
def _is_sunk(x: Value, atol: Value, peak: Value, signed: Value) -> Value:
    return (x < 10.0 * atol) & (peak > 100.0 * atol) & (signed == 0.0)


@inlined
def count_sunk(m: Machine, x: Values) -> Value:
    atol, peak, count = blocks(m.ledger.atol), blocks(m.ledger.peak), 0.0
    for b in range(block_count(m, m.model.size)):
        count += count_species(
            m, _is_sunk(blocks(x)[b], atol[b], peak[b], blocks(m.model.signed)[b])
        )
    return count


@inlined
def unexamined_sunk(clock: Any) -> float:
    """A step with more sunk species than this is examined."""
    return 0.0 if clock.steps % _EXAMINED_EVERY == 0 else float(clock.sunk)


@inlined
def watch_sway(m: Machine, clock: Any, span: float, x: Values) -> None:
    sunk = count_sunk(m, x)
    if sunk > unexamined_sunk(clock):
        call_address(m.rare.find_sway, (m, span, x))
    clock.sunk = sunk


@shared
def find_sway(m: Machine, span: float, x: Values) -> None:
    """Lower the sunk species together, which no ordinary rate can tell from zero. Then lower them
    far more, and unequally. Whose slope changes with that is swayed."""
    clock, ledger, n, sunk = m.clock, m.ledger, m.model.size, m.spare
    for j in range(n):
        free = m.pins.slot[j] == 0
        sunk[j] = free and _is_sunk(x[j], ledger.atol[j], ledger.peak[j], m.model.signed[j])
    low, lower, swayed = m.probed, at(m.probed, m.model.stride), False
    for trial in range(3):
        for j in range(n):
            m.probe[j], rank = x[j], (j + 1) / n if trial == 1 else (n - j) / n
            if sunk[j]:
                m.probe[j] = max(x[j], 1e-200) * (10.0 ** (-40 - 60 * rank) if trial else 1e-9)
        probe_slope(m, clock.t, m.probe, lower if trial > 0 else low)
        for j in range(n if trial > 0 else 0):
            allowed = 1e3 * (clock.rtol * max(ledger.peak[j], x[j]) + ledger.atol[j])
            if span * abs(low[j] - lower[j]) > allowed and not sunk[j]:
                swayed, ledger.doubtful[0] = True, 1
                if ledger.swayed_at[j] != ledger.swayed_at[j]:
                    ledger.swayed_at[j] = clock.t
    for j in range(n if swayed else 0):
        if sunk[j]:
            ledger.hidden_by[j] = max(ledger.hidden_by[j], ledger.atol[j])
