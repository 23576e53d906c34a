"""``solve``: the one entry point to the engine."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mprk_cli import limits
from mprk_cli.arrays import Floats
from mprk_cli.checks import is_nonnegative, real_array, whole_number
from mprk_cli.engine import plan as planning
from mprk_cli.engine.plan import Plan, Progress
from mprk_cli.engine.trajectory import run_single
from mprk_cli.ensemble.threads import available_cores, run_ensemble
from mprk_cli.errors import InputError, IntegrationError
from mprk_cli.schemes.catalog import default_scheme, get_scheme
from mprk_cli.schemes.stages import Scheme
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System
from mprk_cli.systems.function import ProductionDestructionSystem


def solve(
    system: System | ProductionDestructionSystem,
    t_span: Any,
    y0: Any,
    scheme: str | Scheme | None = None,
    *,
    dt: float | None = None,
    rtol: float | None = None,
    atol: Any = None,
    dt_max: float | None = None,
    max_steps: int | None = None,
    t_eval: Any = None,
    save_every: int | None = None,
    max_rows: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Integrate a production-destruction system, never below zero.

    Parameters
    ----------
    system : LinearSystem, ProductionDestructionSystem or the ``system`` of ``load(config)``
    t_span : pair of float
        Start and end.
    y0 : array_like, shape (species,) or (members, species)
        Values >= 0. Two dimensions integrate an ensemble.
    scheme : str, optional
        Such as ``"mprk43i(1, 0.5)"``. By default ``"mprk22(1)"`` with `dt`, else ``"rodas"``.
    dt : float, optional
        A fixed step size. Without it, steps are adaptive.
    rtol : float, default 1e-6
    atol : float or array_like, default 1e-6 * rtol * max(y0)
    dt_max : float, optional
        The longest adaptive step. For rates that may depend on t, by default 1/100 of the span.
    max_steps : int, default 10,000,000
        How many adaptive steps to try.
    t_eval : array_like, optional
        Times to land on and save. By default every step is saved; an adaptive ensemble saves
        its start and end.
    save_every : int, optional
        Save every so many steps, and the end.
    max_rows : int, optional
        Without `t_eval`, save less often where there would be more times than this.
    parameters : mapping, optional
        New values for a reaction model's parameters: a number, or one for each member.
    threads : int, optional
        For an ensemble; all cores by default. Results do not depend on it.
    progress : callable, optional
        Called now and then with the fraction done.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        An argument is invalid.
    IntegrationError
        The run cannot go on; ``partial`` holds what was computed. An ensemble raises this only
        if all members fail, and otherwise lists them in ``Solution.failures``.

    Examples
    --------
    >>> from mprk_cli import LinearSystem
    >>> solve(LinearSystem([[-1, 0], [1, 0]]), (0, 3), [1, 0], "mpe", dt=1).y
    array([[1.   , 0.5  , 0.25 , 0.125],
           [0.   , 0.5  , 0.75 , 0.875]])
    """
    if not isinstance(system, System | ProductionDestructionSystem):
        raise InputError(
            "system must be a LinearSystem(A), a ProductionDestructionSystem(production) or the "
            f"system of a loaded config, not a {type(system).__name__}."
        )
    y0 = real_array(y0, "y0")
    if y0.ndim not in (1, 2) or not y0.size:
        raise InputError(
            f"y0 must have the shape (species,) or (members, species), not {y0.shape}."
        )
    system = system.sized(y0.shape[-1])
    check_state(y0, system.species)
    values = system.parameter_values(parameters)

    chosen = get_scheme(default_scheme(dt is None) if scheme is None else scheme)
    plan = planning.plan_saving(chosen, t_span, t_eval, save_every)
    if dt is None:
        planning.require_error_estimate(chosen)
        if dt_max is None:
            dt_max = default_dt_max(system, plan.t_end - plan.t_start)
        planning.plan_step_control(plan, system.size, rtol, atol, dt_max, max_steps)
    elif rtol is None and atol is None and dt_max is None and max_steps is None:
        planning.plan_fixed_steps(plan, dt)
    else:
        raise InputError("give dt for fixed steps, or rtol, atol, dt_max and max_steps; not both.")
    if max_rows is not None and plan.every:
        plan.thin_to(whole_number(max_rows, "max_rows", least=3))

    if y0.ndim == 1 and values.ndim == 1:
        plan.require_room(system.size)
        return run_single(system, plan, y0, values, progress)
    if dt is None and plan.every:
        if save_every is not None:
            raise InputError("adaptive members take different steps. Give times to save instead.")
        plan.every = 0
    cores = available_cores() if threads is None else whole_number(threads, "threads")
    return _solve_members(system, plan, y0, values, cores, progress)


def default_dt_max(system: System, span: float) -> float | None:
    """A smooth pulse in time cannot be foreseen, so no step may be a large part of the run."""
    return span / 100 if system.depends_on_time else None


def check_state(y0: Floats, species: list[str]) -> None:
    if not is_nonnegative(y0):
        place = tuple(np.argwhere(~(np.isfinite(y0) & (y0 >= 0)))[0])
        member = f" in member {place[0]}" if y0.ndim == 2 else ""
        raise InputError(
            f"y0 is {y0[place]:g} for {species[place[-1]]}{member}. It must be finite and >= 0."
        )


def _solve_members(
    system: System, plan: Plan, y0: Floats, values: Floats, threads: int, progress: Progress | None
) -> Solution:
    members = len(y0 if y0.ndim == 2 else values)
    if not members or (values.ndim == 2 and len(values) != members):
        raise InputError(f"there are {members} members but {len(values)} values of a parameter.")
    limits.require_at_most(members, limits.MEMBERS, "members")
    plan.require_room(members * system.size)
    y0, values = (np.broadcast_to(rows, (members, rows.shape[-1])) for rows in (y0, values))
    solution = run_ensemble(system, plan, y0, values, threads, progress)
    if len(solution.failures) == members:
        raise IntegrationError(solution.message, solution)
    return solution
