"""Where a rate changes branch with time alone."""

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import any_lane, magnitude
from mprk_cli.engine.codegen.structs import at, call_address
from mprk_cli.engine.kernels.data import SMALLEST, Machine

_SAMPLES = 8


@kernel
def cut_at_switch(m: Machine, t: float, end: float) -> tuple[float, float]:
    """Neighbouring times on either side of the step's first switch; else ``end`` twice.

    It also sets the horizon, since a stage beyond the step must not see the next branch.
    """
    call_address(m.switches.function, (t, m.work, m.parameters, m.switches.values))
    before, after = _first_switch(m, t, end)
    m.horizon[0] = before
    if before == end and m.program.reach > 1.0:
        m.horizon[0] = _first_switch(m, end, t + m.program.reach * (end - t) * (1 + 1e-9))[0]
    return before, after


@kernel
def _first_switch(m: Machine, t: float, end: float) -> tuple[float, float]:
    before = t
    for sample in range(1, _SAMPLES + 1):
        after = end if sample == _SAMPLES else t + (end - t) * (sample / _SAMPLES)
        if _has_switched(m, after):
            # From 0, halving would take a thousand rounds.
            middle = SMALLEST if before == 0.0 < SMALLEST < after else before + (after - before) / 2
            while before < middle < after and after != SMALLEST:
                before, after = (before, middle) if _has_switched(m, middle) else (middle, after)
                middle = before + (after - before) / 2
            return before, after
        before = after
    return end, end


@inlined
def _has_switched(m: Machine, t: float) -> bool:
    start, now = m.switches.values, at(m.switches.values, m.switches.count)
    call_address(m.switches.function, (t, m.work, m.parameters, now))
    switched = False
    for k in range(m.switches.count):
        switched |= any_lane(magnitude(now[k] - start[k]) > 0.0)
    return switched
