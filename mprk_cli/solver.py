"""``solve``: the one entry point to the engine."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from time import perf_counter
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.analysis.advice import advise
from mprk_cli.analysis.integration import run_plan
from mprk_cli.analysis.sensitivities import run_with_sensitivities
from mprk_cli.common.arrays import Floats, Matrix
from mprk_cli.common.checks import check_state, is_nonnegative, real_array
from mprk_cli.engine.events.continuation import (
    continuing,
    doubts_of_inheritance,
    doubts_of_restart,
    keep_assignments,
    require_continuable,
)
from mprk_cli.engine.plan import Progress, Span, checked_span, plan_run
from mprk_cli.engine.repeats import remember, settings_key
from mprk_cli.ensemble.columns import outputs_of
from mprk_cli.errors import InputError, raise_warnings
from mprk_cli.schemes.stages import Scheme
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System, config_start
from mprk_cli.systems.production import ProductionDestructionSystem
from mprk_cli.systems.right_hand_side import RightHandSide, Slope
from mprk_cli.systems.signs import Signed

_NONE: Mapping[str, ArrayLike] = MappingProxyType({})


def solve(
    system: System | ProductionDestructionSystem | Slope,
    t_span: Span,
    y0: ArrayLike | Solution | None,
    scheme: str | Scheme | None = None,
    *,
    dt: float | None = None,
    rtol: float | None = None,
    atol: ArrayLike | None = None,
    dt_max: float | None = None,
    max_steps: int | None = None,
    t_eval: ArrayLike | None = None,
    save_every: int | None = None,
    max_rows: int | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    verify: bool = False,
    signed: Signed | None = None,
    dense_output: bool = False,
    breaks: ArrayLike | None = None,
    args: Sequence[Any] | None = None,
    jac: Slope | Matrix | None = None,
    jac_sparsity: Matrix | None = None,
    sensitivities: Sequence[str] | None = None,
) -> Solution:
    """Integrate a production-destruction system, never below zero.

    Parameters
    ----------
    system : callable, LinearSystem, ProductionDestructionSystem or ``load(config).system``
        A callable is the ``f(t, y)`` of y' = f(t, y). A loaded system has its config's events,
        forcing and signed variables.
    t_span : pair of float
        Start and end.
    y0 : array_like, Solution or None
        Values >= 0, with the shape (species,), or (members, species) for an ensemble. None takes
        the config's y0, evaluated with `parameters`. A Solution is continued from its end, with
        its parameters and what its events have set; no event fires twice.
    scheme : str, optional
        Such as ``"mprk43i(1, 0.5)"``. By default ``"mprk22(1)"`` with `dt`, else ``"rodas"``.
    dt : float, optional
        A fixed step size. Without it, steps are adaptive.
    rtol : float, default 1e-6
    atol : float or array_like, optional
        By default 1e-6 * rtol of each species' own peak, and less where a species grows back.
    dt_max : float, optional
        The longest adaptive step. For rates that may hide a smooth pulse in time, by default 1/100
        of the span.
    max_steps : int, default 10,000,000
        How many adaptive steps to try.
    t_eval : array_like, optional
        Times to save. Adaptive ``rodas`` interpolates them for a compiled model; other runs land
        on them. By default every step is saved; an adaptive ensemble saves its start and end.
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
    verify : bool, default False
        Whether to find ``Solution.estimated_error``, from a second run or the exact solution.
    signed : sequence of str or int, or "auto", optional
        The variables that may be negative. "auto" frees those that the model drives below zero.
    dense_output : bool, default False
        Whether to give ``Solution.sol``, the state at any time.
    breaks : array_like, optional
        Times at which a Python function jumps. Steps land on them.
    args : tuple, optional
        Further arguments of ``f`` and ``jac``.
    jac : callable or matrix, optional
        df/dy, dense or sparse. By default it comes from differences.
    jac_sparsity : matrix, optional
        Where df/dy can have entries, which saves calls of ``f``.
    sensitivities : sequence of str, optional
        Parameters, and species for their initial values. ``Solution.sensitivity`` then has the
        derivatives by them. For a single run of adaptive ``rodas``.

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

    Warns
    -----
    MPRKWarning
        For each of ``Solution.warnings``.

    Examples
    --------
    >>> from mprk_cli import LinearSystem
    >>> solve(LinearSystem([[-1, 0], [1, 0]]), (0, 3), [1, 0], "mpe", dt=1).y
    array([[1.   , 0.5  , 0.25 , 0.125],
           [0.   , 0.5  , 0.75 , 0.875]])
    """
    earlier, given = y0 if isinstance(y0, Solution) else None, parameters or _NONE
    if earlier:
        require_continuable(earlier, system, checked_span(t_span)[0])
        parameters, y0 = {**earlier._given, **given}, earlier.y_end
    is_passed = y0 is not None and not earlier
    y0 = config_start(system, given) if y0 is None else real_array(y0, "y0")
    if y0.ndim not in (1, 2) or not y0.size:
        raise InputError(
            f"y0 must have the shape (species,) or (members, species), not {y0.shape}."
        )
    if args is None and jac is None and jac_sparsity is None and isinstance(system, System):
        system = system.sized(y0.shape[-1])
    else:
        system = system_of(
            system, checked_span(t_span)[0], np.atleast_2d(y0)[0], args, jac, jac_sparsity
        )
    values = system.parameter_values(parameters)
    remarks = system.idle_parameters(given) if given else []
    if is_passed and (given or system.events):
        y0, doubts = system.start_for(y0, given)
        remarks += doubts + doubts_of_restart(system, checked_span(t_span)[0], y0, values, given)
    signs = system.signed if signed is None else system.signed.extended(signed, system.species)
    if earlier and earlier.signed:
        signs = signs.extended(earlier.signed, system.species)
    if not is_nonnegative(y0):
        signs = signs.with_negatives(y0)
        check_state(y0, system.species, signs.indices)

    ensemble = y0.ndim == 2 or values.ndim == 2
    plain = (scheme, dt, rtol, dt_max, max_steps, save_every, max_rows, breaks, dense_output)
    key = settings_key(t_span, t_eval, atol, signs, ensemble, plain)
    if not (plan := system.plans.get(key)):
        plan = plan_run(
            system,
            t_span,
            scheme,
            dt=dt,
            rtol=rtol,
            atol=atol,
            dt_max=dt_max,
            max_steps=max_steps,
            t_eval=t_eval,
            save_every=save_every,
            max_rows=max_rows,
            ensemble=ensemble,
            signed=signs,
            breaks=breaks,
            dense_output=dense_output,
        )
        remember(system, key, plan)
    if earlier:
        plan, values = continuing(earlier, system, plan, values, given)
    began = perf_counter()
    system.solves += 1
    if sensitivities is None or not len(sensitivities):
        solution = run_plan(system, plan, y0, values, threads, progress)
    elif ensemble or earlier:
        kind = "an ensemble" if ensemble else "a run that continues another"
        raise InputError(f"{kind} has no sensitivities. Solve one whole run at a time.")
    else:
        names = [sensitivities] if isinstance(sensitivities, str) else list(sensitivities)
        solution = run_with_sensitivities(
            system, plan, y0, values, names, given, is_passed, progress
        )
    seconds = perf_counter() - began
    solution._tolerance = plan.rtol, plan.atol
    if earlier:
        keep_assignments(earlier, solution, given)
        again = partial(run_plan, system, plan, parameters=values, threads=threads)
        remarks += doubts_of_inheritance(earlier, solution, again)
    if parameters:
        solution._given = {name: copy(value) for name, value in parameters.items()}
    advise(system, plan, y0, values, solution)
    if system.outputs:
        solution._outputs = partial(outputs_of, system, values)
    if remarks or plan.scheme.remarks:
        solution.warn(*plan.scheme.remarks or (), *remarks)
    if verify:
        from mprk_cli.analysis.accuracy.verification import Budget, verify_solution

        verify_solution(system, plan, y0, values, solution, Budget(seconds, generous=True))
    if solution._warnings:
        raise_warnings(solution._warnings)
    return solution


def system_of(
    system: Any,
    t: float,
    first: Floats,
    args: Sequence[Any] | None = None,
    jac: Any = None,
    sparsity: Matrix | None = None,
) -> System:
    """From Python functions, which are examined at a first state."""
    if callable(system):
        if not isinstance(args, tuple | list | None):
            raise InputError(f"args must be a tuple, as in args=({args!r},).")
        return RightHandSide.of(system, t, first, args or (), jac, sparsity)
    if not isinstance(system, System | ProductionDestructionSystem):
        raise InputError(
            "system must be a function f(t, y), a LinearSystem(A), a ProductionDestructionSystem("
            f"production) or the system of a loaded config, not a {type(system).__name__}."
        )
    if isinstance(system, System) or not (args is None and jac is None and sparsity is None):
        raise InputError("args, jac and jac_sparsity are for a function f(t, y).")
    return system.starting_at(t, first)
