"""The checked settings of one run: when to step, how far, and what to save."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.common import limits
from mprk_cli.common.arrays import Floats
from mprk_cli.common.checks import is_nonnegative, real_array, real_number, whole_number
from mprk_cli.engine.events.schedule import Unfinished
from mprk_cli.engine.kernels.constants import TIME_ROUNDING
from mprk_cli.engine.kernels.loops.fixed import SLIVER
from mprk_cli.engine.kernels.run import Settings
from mprk_cli.errors import InputError
from mprk_cli.expressions.printing import show_list
from mprk_cli.schemes.catalog import default_scheme, get_scheme
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System
from mprk_cli.systems.signs import Signs

DEFAULT_RTOL = 1e-6
SMALLEST_RTOL = 1e-15
Progress = Callable[[float], None]
Span = Sequence[float] | Floats


class Mode(IntEnum):
    """Plain fixed steps have a loop of their own, which needs less memory."""

    FIXED = 0
    ADAPTIVE = 1
    FIXED_WITH_EXTRAS = 2


class Stepping(TypedDict, total=False):
    """The keywords of ``solve`` that say how to step and what to save."""

    dt: float
    rtol: float
    atol: Floats | float
    dt_max: float | None
    max_steps: int
    t_eval: Floats
    save_every: int
    max_rows: int


class Recorder(Protocol):
    """It takes the saved rows (t, y) as they come, so that they need not all be in memory."""

    def restart(self) -> None: ...

    def take(self, rows: Floats, parameters: Floats) -> None:
        """With a row of parameters for each, since events may change them."""

    def sample(self) -> Floats:
        """Some of the rows, the last among them."""


@dataclass
class Plan:
    """States are saved at ``output_times``, the last of which is the end. Once it has run, a plan
    must not change."""

    scheme: Scheme
    t_start: float
    output_times: Floats
    save_start: bool
    save_end: bool
    every: int
    dt: float = 0.0
    rtol: float = 0.0
    atol: Floats | float | None = None  # the user's
    atol_cap: Floats | float | None = None  # on the default
    undershoot: Floats | None = None  # how far a species may go below zero, if not by its tolerance
    followed: tuple[int, ...] = ()  # species whose default atol ends once they are above it
    dt_max: float = math.inf
    max_steps: int = limits.STEPS
    max_rows: int | None = None
    signed: Signs = Signs()  # noqa: RUF009  (it is immutable)
    breaks: Sequence[float] = ()
    dense: bool = False
    interpolates: bool = False  # If not, steps land on the output times.
    recorder: Recorder | None = None
    unfinished: Sequence[Unfinished] = ()  # If it continues a run, for each member or for all.

    def of_member(self, k: int) -> "Plan":
        return (
            replace(self, unfinished=self.unfinished[k : k + 1])
            if len(self.unfinished) > 1
            else self
        )

    def mode(self, system: System) -> Mode:
        if not self.dt:
            return Mode.ADAPTIVE
        return (
            Mode.FIXED_WITH_EXTRAS
            if self.dense or self.breaks or self.signed or system.events
            else Mode.FIXED
        )

    @cached_property
    def t_end(self) -> float:
        return float(self.output_times[-1])

    def controls_like(self, other: "Plan") -> bool:
        """Whether a workspace that has adopted one can run the other."""
        return (self.rtol, self.signed) == (other.rtol, other.signed) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("atol", "atol_cap", "undershoot", "followed")
        )

    def fixed_steps(self) -> int:
        """How many steps reach the end, if there is no other output time: see
        ``next_fixed_step``."""
        t_end = self.t_end
        slack = SLIVER * self.dt + TIME_ROUNDING * max(abs(t_end), abs(self.t_start))
        steps = max(1, int((t_end - self.t_start) / self.dt) - 1)
        while self.t_start + steps * self.dt < t_end - slack:
            steps += 1
        return steps

    def expected_rows(self) -> int:
        """Exact, except where adaptive steps are saved; then it is room to start with."""
        if not self.every:
            return len(self.output_times) + self.save_start
        return -(-self.fixed_steps() // self.every) + 1 if self.dt else min(self.max_rows or 16, 16)

    @cached_property
    def first_rows(self) -> int:
        """``expected_rows``, once the plan is made."""
        return self.expected_rows()

    def thin_to(self, rows: int) -> None:
        self.max_rows = rows
        if self.dt and self.expected_rows() > rows:
            least = self.fixed_steps() / (rows - 1) / self.every
            decade = 10 ** math.floor(math.log10(least))
            self.every *= next(k * decade for k in (1, 2, 5, 10) if k * decade >= least)

    def require_room(self, values_per_row: int) -> None:
        values, remedy = self.expected_rows() * values_per_row, "Save fewer times."
        limits.require_at_most(values, limits.SAVED_VALUES, "saved values", remedy)

    @cached_property
    def settings(self) -> Settings:
        return Settings(
            t_start=self.t_start,
            t_end=self.t_end,
            output_times=self.output_times,
            output_count=len(self.output_times),
            saves_start=self.save_start,
            save_every=self.every,
            dt=self.dt,
            dt_max=self.dt_max,
            first_step=0.0,
            max_steps=self.max_steps,
            interpolates=self.interpolates,
            keeps_dense_output=self.dense,
            frees_signs=self.signed.auto,
            waits_for_zero=False,
            has_first_atol=False,
        )


def plan_run(
    system: System,
    t_span: Span,
    scheme: str | Scheme | None,
    *,
    dt: float | None = None,
    rtol: float | None = None,
    atol: ArrayLike | None = None,
    dt_max: float | None = None,
    max_steps: int | None = None,
    t_eval: ArrayLike | None = None,
    save_every: int | None = None,
    max_rows: int | None = None,
    ensemble: bool = False,
    signed: Signs | None = None,
    breaks: ArrayLike | None = None,
    dense_output: bool = False,
) -> Plan:
    """Check the arguments of ``solve``, and fill in their defaults."""
    signed = system.signed if signed is None else signed
    chosen = get_scheme(
        default_scheme(dt is None or bool(signed) or not system.has_flows)
        if scheme is None
        else scheme
    )
    plan = plan_saving(chosen, t_span, t_eval, save_every)
    if signed or breaks is not None or dense_output or system.forcings:
        _plan_extras(plan, system, signed, breaks, dense_output)
    if ensemble and dense_output:
        raise InputError("dense_output is for single runs. Give an ensemble the times to save.")
    if dt is None:
        require_error_estimate(chosen)
        if dt_max is None:
            dt_max = default_dt_max(system, plan.t_end - plan.t_start)
        plan_step_control(plan, system.size, rtol, atol, dt_max, max_steps)
        plan.interpolates = bool(chosen.rosenbrock) and not system.in_python
    elif rtol is None and atol is None and dt_max is None and max_steps is None:
        plan_fixed_steps(plan, dt)
    else:
        raise InputError("give dt for fixed steps, or rtol, atol, dt_max and max_steps; not both.")
    if max_rows is not None and plan.every:
        plan.thin_to(whole_number(max_rows, "max_rows", least=3))
    if ensemble and dt is None and plan.every:
        if save_every is not None:
            raise InputError("adaptive members take different steps. Give times to save instead.")
        plan.every = 0
    return plan


def _plan_extras(
    plan: Plan, system: System, signed: Signs, breaks: ArrayLike | None, dense: bool
) -> None:
    plan.signed, plan.dense = signed, bool(dense)
    require_signs(plan.scheme, signed, system.species)
    for forcing in system.forcings:
        forcing.require_span(plan.t_start, plan.t_end)
    if breaks is not None:
        times = np.unique(real_array(breaks, "breaks"))
        if np.isnan(times).any():
            raise InputError("breaks must be times, not nan.")
        plan.breaks = times[(times >= plan.t_start) & (times <= plan.t_end)].tolist()


def require_signs(scheme: Scheme, signed: Signs, species: Sequence[str]) -> None:
    if signed and not scheme.rosenbrock:
        names = show_list([species[i] for i in signed.indices]) or "what `signed: auto` frees"
        raise InputError(
            f"{scheme.label} keeps every variable nonnegative, so it cannot integrate "
            f"{names}. Use rodas."
        )


def default_dt_max(system: System, span: float) -> float | None:
    """A smooth pulse in time cannot be foreseen, so no step may be a large part of the run."""
    return span / 100 if system.depends_on_time and not system.is_linear_in_time else None


def checked_span(t_span: Span) -> tuple[float, float]:
    try:
        t_start, t_end = map(float, t_span)
    except (TypeError, ValueError):
        raise InputError(f"t_span must be two numbers, not {t_span!r}.") from None
    if not 0 < t_end - t_start < math.inf:
        raise InputError(f"t_end ({t_end:g}) must be finite and after t_start ({t_start:g}).")
    return t_start, t_end


def plan_saving(scheme: Scheme, t_span: Span, t_eval: ArrayLike | None, every: int | None) -> Plan:
    t_start, t_end = checked_span(t_span)
    if t_eval is None:
        every = 1 if every is None else whole_number(every, "save_every")
        return Plan(scheme, t_start, np.array([t_end]), True, True, every)
    if every is not None:
        raise InputError("give t_eval or save_every, not both.")
    times = real_array(t_eval, "the saved times")
    if times.ndim != 1 or not len(times) or (len(times) > 1 and not (np.diff(times) > 0).all()):
        raise InputError("the saved times must be a list of increasing numbers.")
    first, last = float(times[0]), float(times[-1])
    if not t_start <= first <= last <= t_end:
        raise InputError(f"the saved times must lie between {t_start!r} and {t_end!r}.")
    later = times[1:] if first == t_start else times
    later = later.copy() if last == t_end else np.append(later, t_end)
    return Plan(scheme, t_start, later, first == t_start, last == t_end, 0)


def checked_step(dt: float) -> float:
    step = real_number(dt, "dt")
    if not 0 < step <= limits.STEP_SIZE:
        raise InputError(f"dt must be above 0 and at most {limits.STEP_SIZE:g}, not {step:g}.")
    return step


def plan_fixed_steps(plan: Plan, dt: float, count_steps: bool = True) -> None:
    plan.dt = checked_step(dt)
    if not count_steps:
        return
    steps = (plan.t_end - plan.t_start) / plan.dt
    limits.require_at_most(steps, limits.STEPS, "steps", "Raise dt or lower t_end.")
    if plan.dt < 4 * TIME_ROUNDING * max(abs(plan.t_start), abs(plan.t_end)):
        raise InputError(f"dt = {plan.dt:g} is lost in the rounding of t. Start the time nearer 0.")


def require_error_estimate(scheme: Scheme) -> None:
    if scheme.embedded is None:
        raise InputError(
            f"{scheme.label} has no error estimate, so it needs a fixed dt. For rtol, choose "
            "a scheme that `mprk schemes` lists as adaptive, such as rodas."
        )


def plan_step_control(
    plan: Plan,
    size: int,
    rtol: float | None = None,
    atol: ArrayLike | None = None,
    dt_max: float | None = None,
    max_steps: int | None = None,
) -> None:
    plan.rtol = DEFAULT_RTOL if rtol is None else real_number(rtol, "rtol")
    if not SMALLEST_RTOL <= plan.rtol < 1:
        raise InputError(f"rtol must be at least {SMALLEST_RTOL:g} and below 1, not {plan.rtol:g}.")
    if type(atol) is float and 0 <= atol < math.inf:
        plan.atol = atol
    elif atol is not None:
        plan.atol = values = real_array(atol, "atol").copy()
        if values.shape not in ((), (size,)) or not is_nonnegative(values):
            raise InputError(f"atol must be a number >= 0, or one for each of {size} species.")
    if dt_max is not None:
        plan.dt_max = real_number(dt_max, "dt_max")
        if not plan.dt_max > 0:
            raise InputError(f"dt_max must be above 0, not {plan.dt_max:g}.")
    plan.max_steps = limits.DEFAULT_ADAPTIVE_STEPS
    if max_steps is not None:
        plan.max_steps = whole_number(max_steps, "max_steps")
