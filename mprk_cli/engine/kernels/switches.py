"""Where a rate changes branch with time alone."""

from mprk_cli.engine.codegen.jit import kernel
from mprk_cli.engine.codegen.structs import at, call_address
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.fixed import TIME_ROUNDING
from mprk_cli.engine.kernels.stages import stage_time

_SAMPLES = 8


@kernel
def first_switch(m: Machine, t: float, end: float) -> tuple[float, float]:
    """Neighbouring times on either side of the first switch of a rate; else ``end`` twice."""
    if m.switch_count == 0:
        return end, end
    call_address(m.switch_function, (t, m.work, m.parameters, m.switch_values))
    before = t
    for sample in range(1, _SAMPLES + 1):
        after = stage_time(t, end - t, end, sample / _SAMPLES)
        if _has_switched(m, after):
            while after - before > TIME_ROUNDING * max(abs(after), 1e-10 * (end - t)):
                middle = before + (after - before) / 2
                before, after = (before, middle) if _has_switched(m, middle) else (middle, after)
            return before, after
        before = after
    return end, end


@kernel
def _has_switched(m: Machine, t: float) -> bool:
    start, now = m.switch_values, at(m.switch_values, m.switch_count)
    call_address(m.switch_function, (t, m.work, m.parameters, now))
    switched = False
    for k in range(m.switch_count):
        switched |= abs(now[k] - start[k]) > 0.0
    return switched
