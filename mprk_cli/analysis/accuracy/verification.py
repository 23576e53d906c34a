"""How wrong a run may be: its ``estimated_error``, and a warning if that is too much."""

from collections.abc import Iterable
from copy import copy

import numpy as np

from mprk_cli.analysis.accuracy.as_written import misread_equations
from mprk_cli.analysis.accuracy.estimate import Budget as Budget
from mprk_cli.analysis.accuracy.estimate import Estimate, Estimator, NoReference
from mprk_cli.analysis.accuracy.grid_error import verify_grid
from mprk_cli.common.arrays import Floats
from mprk_cli.engine.kernels.control.tolerance import NEGLIGIBLE, SMALL
from mprk_cli.engine.plan import Plan
from mprk_cli.errors import IntegrationError
from mprk_cli.expressions.printing import show_list
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System
from mprk_cli.systems.space.system import SpaceSystem, one_cell

_SAMPLED_MEMBERS = 5
# An error is far outside its tolerance at this many times it. With a loose rtol, sooner.
_FAR = 100
_VISIBLE = 0.03
# An error that atol explains is reported from this part of a peak on.
_UNDER_OWN_ATOL = 1e-2
_UNDER_DEFAULT_ATOL = 1e-3
_AMPLIFIED = 10
_LEFT_OUT = "its error was not estimated, since that would take too long."


def verify_solution(
    system: System, plan: Plan, y0: Floats, parameters: Floats, solution: Solution, budget: Budget
) -> None:
    """Set the solution's ``estimated_error`` and ``grid_error``, and add to its warnings."""
    if solution.y.ndim == 2:
        system, for_the_grid = system.with_values(parameters), copy(budget)
        _report(solution, found := _verify_run(system, plan, y0, solution, budget), budget)
        is_unsound = found and solution.estimated_error is None
        if isinstance(system, SpaceSystem) and not is_unsound:
            verify_grid(system, plan, y0, solution, for_the_grid)
    else:
        count = len(solution.y)
        y0, parameters = (np.broadcast_to(a, (count, a.shape[-1])) for a in (y0, parameters))
        chosen = [(k, y0[k], parameters[k]) for k in sample_members(count)]
        verify_members(system, plan, chosen, solution, budget)


def sample_members(count: int) -> list[int]:
    spread = np.linspace(0, count - 1, _SAMPLED_MEMBERS).round().astype(int).tolist()
    return list(dict.fromkeys(spread[:: _SAMPLED_MEMBERS - 1] + spread))


def verify_members(
    system: System,
    plan: Plan,
    members: Iterable[tuple[int, Floats, Floats]],
    whole: Solution,
    budget: Budget,
) -> None:
    """``members`` are numbers, starts and parameters. The worst of them speaks for all."""
    worst: list[str] = []
    for number, y0, parameters in members:
        member = system.with_values(parameters)
        try:
            run = budget.run(member, plan.of_member(number), y0)
        except IntegrationError:
            continue  # It is listed among the failures.
        except NoReference:
            break
        found = _verify_run(member, plan.of_member(number), y0, run, budget)
        if run.estimated_error is not None:
            whole.estimated_error = max(run.estimated_error, whole.estimated_error or 0.0)
        if found and (not worst or whole.estimated_error == run.estimated_error):
            worst = [f"member {number}: {message}" for message in found]
        if budget.left < 0.1:
            break
    _report(whole, worst, budget)


def _verify_run(system: System, plan: Plan, y0: Floats, run: Solution, budget: Budget) -> list[str]:
    try:
        with np.errstate(all="ignore"):
            if misread := misread_equations(system, plan, run):
                return misread
            estimate = Estimator(system, plan, y0, run, budget).find()
    except IntegrationError as error:
        return [f"this result cannot be trusted, and its error is unknown: {error}"]
    if estimate is None:
        return []
    run.estimated_error = estimate.error
    if estimate.disagreement:
        remedy = "Lower dt." if plan.dt else "Lower rtol, or give the condition more room."
        return [f"it is not certain which events happen: {estimate.disagreement}. {remedy}"]
    if plan.dt:
        return []
    return _outside_tolerance(system, plan, y0, estimate) or _others_outside(system, plan, estimate)


def _report(solution: Solution, found: list[str], budget: Budget) -> None:
    solution.warn(*found)
    if solution.estimated_error is None and not found and len(solution.t):
        solution.warn(_LEFT_OUT + budget.remedy)


def _outside_tolerance(system: System, plan: Plan, y0: Floats, estimate: Estimate) -> list[str]:
    errors, peaks, rtol, y0 = estimate.errors, estimate.peaks, plan.rtol, system.pooled(abs(y0))
    if plan.atol is None:
        atol = SMALL * rtol * np.maximum(peaks, np.where(y0 > 0, y0, y0.max() or 1.0))
        errors = errors * (peaks > NEGLIGIBLE * y0.min(where=y0 > 0, initial=y0.max() or 1.0))
    else:
        atol = np.broadcast_to(plan.atol, peaks.shape)
    by_atol = (errors * peaks < _FAR * atol) & (atol > rtol * peaks)
    far = _far_from(rtol)
    excused = _UNDER_DEFAULT_ATOL if plan.atol is None else _UNDER_OWN_ATOL
    outside = errors > np.where(by_atol, max(far, excused), far)
    if not outside.any():
        return []
    # A fault that atol does not explain is the graver one.
    j = int(np.argmax(errors * (outside & ~by_atol if (outside & ~by_atol).any() else outside)))
    if by_atol[j]:
        remedy = (
            f"That peak is only {peaks[j]:.2g}. If it matters, set atol to {rtol * peaks[j]:.0e}."
        )
    elif not plan.scheme.rosenbrock:
        remedy = "Use rodas, or lower rtol."
    elif system.depends_on_time:
        remedy = "Lower rtol, or dt_max if a rate has short pulses."
    else:
        remedy = "The model amplifies small errors. Lower rtol, or end earlier."
    if plan.atol is not None and not by_atol[j]:
        remedy += " Leaving atol out may help too."
    size = f"about {errors[j]:.1g} of its peak" if errors[j] < 1 else "more than its peak"
    return [
        f"the error is far outside the tolerance: {system.species[j]} is off by {size} "
        f"at t = {estimate.times[j]:.4g}. {remedy}"
    ]


def _far_from(rtol: float) -> float:
    return max(min(_FAR * rtol, max(3 * rtol, _VISIBLE)), 1e-11)


def _others_outside(system: System, plan: Plan, estimate: Estimate) -> list[str]:
    """An output that is no worse than its species has the same excuse as they have."""
    names = one_cell(system).species
    of_species = dict(zip(names, system.pooled(estimate.errors).tolist(), strict=False))
    far = _far_from(plan.rtol)
    outside = [
        other
        for other in estimate.others
        if other.error > far
        and not any(
            far < of_species[name] > other.error / _AMPLIFIED for name in other.species or ()
        )
    ]
    if not outside:
        return []
    name, error, time, species = max(outside, key=lambda other: other.error)
    size = f"about {error:.1g} of" if error < 1 else "more than"
    if species is not None:
        of_what = show_list(species, most=3) or "what an event has read"
        return [
            f"the error is far outside the tolerance: the output {name} is off by {size} its peak "
            f"at t = {time:.4g}. Its formula magnifies small errors of {of_what}. Lower "
            f"{'atol or ' if system.in_space else ''}rtol."
        ]
    return [
        f"the error is far outside the tolerance: {name}, t = {time:.6g}, is off by {size} the "
        "length of the run. The condition is approached very slowly. Lower rtol."
    ]
