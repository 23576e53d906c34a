"""Why a run stopped, and what to try."""

import numpy as np

from mprk_cli.common import limits
from mprk_cli.engine.events.messages import names_of, refusal
from mprk_cli.engine.kernels import status
from mprk_cli.engine.kernels.loops.integrator import AdaptiveIntegrator
from mprk_cli.engine.plan import Plan
from mprk_cli.engine.workspace import Workspace
from mprk_cli.errors import InputError, IntegrationError, MPRKError
from mprk_cli.expressions.printing import show_state
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System


def failure(
    reason: int, system: System, plan: Plan, space: Workspace, partial: Solution
) -> BaseException:
    raised = space.functions.error
    if raised and not isinstance(raised, Exception):
        return raised
    state = show_state(system.species, partial.y_end, 24)
    if raised:
        why = str(raised) if isinstance(raised, MPRKError) else f"the model raised {raised!r}."
    elif reason == status.BAD_RATE:
        t, index, value, *y = space.model.fault_place
        why = (
            f"{system.describe_rate(int(index))} is {value} at t = {t:g}, with "
            f"{show_state(system.species, y, 24)}. Check it for a division by zero, an overflow, "
            "or a root or logarithm of a negative number."
        )
        if t < partial.t_end and min(plan.scheme.stage_times, default=0) < 0:
            why += " This scheme takes rates from before its step, so they must exist there."
    elif reason == status.BAD_EVENT:
        why = refusal(space.adaptive.events, names_of(system))
    elif reason == status.NO_DERIVATIVE:
        why = _has_no_derivative(system, space)
    elif reason == status.NEGATIVE:
        why = _goes_negative(system.with_values(space.parameters), space.adaptive, partial)
    else:
        why = {
            status.OVERFLOW: f"the solution overflows after {state}. It may grow without bound; "
            f"check the sources, {'lower dt, ' if plan.dt else ''}or end earlier.",
            status.TINY_STEP: f"the step size shrank to the rounding of t, at {state}. The "
            "solution may blow up here, or a rate jump. Check the model, or loosen rtol and atol.",
            status.STEP_LIMIT: f"it reached the limit of {plan.max_steps:,} steps. Raise max_steps"
            + (" or loosen rtol and atol." if plan.scheme.rosenbrock else ", or try rodas."),
            status.FULL: f"it saved the limit of {limits.SAVED_VALUES:,} values. Save fewer times.",
        }[reason]
    partial.message = f"{plan.scheme.label} stopped at t = {partial.t_end:g}: {why}"
    error = (InputError if isinstance(raised, InputError) else IntegrationError)(partial.message)
    error.partial, error.__cause__ = partial, raised
    return error


def _has_no_derivative(system: System, space: Workspace) -> str:
    assert space.tangents
    laws, entry = space.tangents.laws, space.tangents.tangents.unbounded - 1
    if entry < 0:
        name = system.species[int(space.adaptive.sliding.species[0])]
        return (
            f"{name} is held on a threshold, between rates that push it from both sides, and there "
            "are no sensitivities for that. Smooth the switch, as x / (K + x) does for x > 0."
        )
    rate, source = int(np.searchsorted(laws.start, entry, "right")) - 1, laws.source[entry]
    name = list(laws.row)[source if source < system.size else source - system.size]
    return (
        f"{system.describe_rate(rate)} has an infinite derivative by {name}, as a root has at 0. "
        f"Give {name} another value, or leave out the sensitivities that move it."
    )


def _goes_negative(system: System, integrator: AdaptiveIntegrator, partial: Solution) -> str:
    undershoot = integrator.undershoot
    allowed = np.maximum(undershoot.allowed, undershoot.share_of_peak * integrator.tolerance.peak)
    j = int(np.argmax(np.where(undershoot.depth > allowed, undershoot.drains, -1)))
    name, y, terms = system.species[j], partial.y_end.copy(), system.slope_terms
    y[j] = 0
    with np.errstate(all="ignore"):
        amounts = np.nan_to_num(terms.amounts(system.rates(undershoot.drained_at, y)))
    drain = system.describe_rate(terms.index[np.argmin(np.where(terms.row == j, amounts, np.inf))])
    return (
        f"{name} goes negative at t = {undershoot.since[j]:.6g} in the exact solution, because "
        f"{drain} drains it when it is empty. Make that rate vanish with {name}, as `1 if {name} > "
        f"0 else 0` does. If {name} may be negative, list it in `signed`, or set `signed: auto`. "
        "If the dip does not matter, raise atol."
    )
