"""Finding where in a step the trigger of an event changes. Python then runs the event."""

from typing import Any

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.structs import Values, call_address
from mprk_cli.engine.kernels.curve import on_curve
from mprk_cli.engine.kernels.data import EPSILON, Machine

_SAMPLES = 4
# Just after an event, its trigger may change back and forth very soon.
_EARLY_SAMPLES = 14


@kernel
def has_changed(m: Machine, t: float, y: Values) -> bool:
    now, changed = m.triggers.values, False
    call_address(m.triggers.function, (t, y, m.parameters, now))
    for k in range(m.triggers.count):
        changed |= now[k] != m.triggered[k]
    return changed


@kernel
def first_change(m: Machine, clock: Any, end: float, x: Values) -> float:
    """The least part of the step at which a trigger has changed; 1 if none has before its end."""
    low = 0.0
    for sample in range(-_EARLY_SAMPLES if clock.jumped else 0, _SAMPLES):
        high = (sample + 1) / _SAMPLES if sample >= 0 else 8.0**sample
        if _has_changed_at(m, clock.t, end, x, high):
            while high - low > EPSILON:
                middle = (low + high) / 2
                low, high = (
                    (low, middle) if _has_changed_at(m, clock.t, end, x, middle) else (middle, high)
                )
            return high
        low = high
    return 1.0


@inlined
def time_at(t: float, end: float, part: float) -> float:
    return end if part == 1.0 else min(t + part * (end - t), end)


@kernel
def _has_changed_at(m: Machine, t: float, end: float, x: Values, part: float) -> bool:
    on_curve(m, x, part, m.probe)
    return has_changed(m, time_at(t, end, part), m.probe)
