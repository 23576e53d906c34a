"""``solve``: the one entry point to the engine."""

from collections.abc import Mapping
from functools import partial
from time import perf_counter

from numpy.typing import ArrayLike

from mprk_cli.arrays import Floats
from mprk_cli.checks import check_state, real_array
from mprk_cli.engine.plan import Plan, Progress, Span, plan_run
from mprk_cli.errors import InputError
from mprk_cli.integration import run_plan
from mprk_cli.schemes.stages import Scheme
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System
from mprk_cli.systems.function import ProductionDestructionSystem


def solve(
    system: System | ProductionDestructionSystem,
    t_span: Span,
    y0: ArrayLike,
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
    atol : float or array_like, optional
        By default 1e-6 * rtol of each species' own peak, and less where a species grows back.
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
        New values for a reaction model's parameters: a number, or one for each member. One
        that only the config's y0 uses changes the entries of `y0` that still have that value.
    threads : int, optional
        For an ensemble; all cores by default. Results do not depend on it.
    progress : callable, optional
        Called now and then with the fraction done.
    verify : bool, default False
        Whether to find ``Solution.estimated_error``, from a second run or the exact solution.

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
    y0, remarks = system.start_for(y0, parameters) if parameters else (y0, [])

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
        ensemble=y0.ndim == 2 or values.ndim == 2,
    )
    began = perf_counter()
    solution = run_plan(system, plan, y0, values, threads, progress)
    solution.warn_on_demand(partial(_advice, system, plan, y0.copy(), values))
    if remarks:
        solution.warn(*remarks)
    if verify:
        from mprk_cli.analysis.accuracy.verification import Budget, verify_solution

        budget = Budget(perf_counter() - began, generous=True)
        verify_solution(system, plan, y0, values, solution, budget)
    return solution


def _advice(system: System, plan: Plan, y0: Floats, parameters: Floats) -> list[str]:
    from mprk_cli.analysis.advice import advice

    return advice(system, plan, y0, parameters)
