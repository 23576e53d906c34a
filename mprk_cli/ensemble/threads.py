"""Many members of one system, in chunks over threads. Chunks never depend on the thread count."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from mprk_cli import limits
from mprk_cli.arrays import Floats, Integers
from mprk_cli.checks import whole_number
from mprk_cli.engine.codegen.lanes import WIDTH
from mprk_cli.engine.kernels.fixed import advance_members
from mprk_cli.engine.plan import Mode, Plan, Progress
from mprk_cli.engine.trajectory import run_single
from mprk_cli.engine.workspace import borrow
from mprk_cli.errors import InputError, MPRKError
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System

# Beyond this, sixteen matrices no longer fit in the cache, or BLAS is the faster way.
_WIDEST_COST = 5_000
_CHUNK_OPERATIONS = 20_000_000


class _Cancelled(BaseException):
    pass


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_ensemble(
    system: System,
    plan: Plan,
    y0: Floats,
    parameters: Floats,
    threads: int | None,
    progress: Progress | None = None,
) -> Solution:
    """y0 or ``parameters``, or both, have a row for each member."""
    members = len(y0 if y0.ndim == 2 else parameters)
    if not members or (parameters.ndim == 2 and len(parameters) != members):
        raise InputError(
            f"there are {members} members but {len(parameters)} values of a parameter."
        )
    limits.require_at_most(members, limits.MEMBERS, "members")
    plan.require_room(members * system.size)
    y0, parameters = (np.broadcast_to(a, (members, a.shape[-1])) for a in (y0, parameters))
    threads = available_cores() if threads is None else whole_number(threads, "threads")
    space, idle = borrow(system, plan.scheme, plan.mode(system), 1)
    idle.append(space)
    in_python = system.in_python
    wide = plan.mode(system) == Mode.FIXED and not (
        plan.scheme.rosenbrock or in_python or space.blocked
    )
    wide = wide and space.cost <= _WIDEST_COST and not system.switches_differ(parameters)
    times, steps = saved_times(plan)
    states = np.empty((len(y0), system.size, len(times) + (not plan.save_end)))
    states[:, :, 0] = y0
    work = space.cost * (steps or 1000) * (1 if wide else WIDTH)
    # At least a few chunks for each core, so that they finish together.
    size = max(1, min(_CHUNK_OPERATIONS // work, len(y0) // (WIDTH * 32))) * (WIDTH if wide else 1)
    cancel = np.zeros(1, dtype=np.int64)
    run = partial(_run_side_by_side if wide else _run_in_turn, system, plan, times, cancel)

    def chunks() -> Iterator[Solution]:
        spans = [slice(first, first + size) for first in range(0, len(y0), size)]
        with ThreadPoolExecutor(1 if in_python else threads) as pool:
            try:
                results = pool.map(
                    lambda span: run(y0[span], parameters[span], states[span]), spans
                )
                for done, result in enumerate(results, 1):
                    yield result
                    if progress:
                        progress(done / len(spans))
            finally:
                cancel[0] = 1
                pool.shutdown(cancel_futures=True)

    return merge(chunks(), states[:, :, : len(times)], states[:, :, -1])


def saved_times(plan: Plan) -> tuple[Floats, int]:
    """The times that all members save, and the number of fixed steps."""
    steps = plan.fixed_steps() if plan.dt else 0
    if plan.every:
        counts = np.arange(0, steps, plan.every)
        return np.append(plan.t_start + counts * plan.dt, plan.t_end), steps
    times = np.append(plan.t_start, plan.stops)
    return times[not plan.save_start : len(times) - (not plan.save_end)], steps


def merge(parts: Iterable[Solution], y: Floats, y_end: Floats) -> Solution:
    """One solution from those of consecutive chunks, whose states are already in y and y_end."""
    whole, members = None, 0
    for part in parts:
        if whole is None:
            whole = replace(part, y=y, y_end=y_end, failures={}, _logs={})
        whole.absorb(part)
        whole.failures.update({members + k: why for k, why in part.failures.items()})
        whole._logs.update({members + k: log for k, log in part._logs.items()})
        members += len(part.y)
    assert whole is not None
    whole.describe_failures(len(whole.failures), members)
    return whole


def _run_in_turn(
    system: System,
    plan: Plan,
    times: Floats,
    cancel: Integers,
    y0: Floats,
    parameters: Floats,
    states: Floats,
) -> Solution:
    def check_cancel(_: float) -> None:
        if cancel[0]:
            raise _Cancelled

    def members() -> Iterator[Solution]:
        for start, values, out in zip(y0, parameters, states, strict=True):
            check_cancel(0)
            try:
                one = run_single(system, plan, start, values, check_cancel)
                out[:] = one.y_end[:, None]  # A member that an event has stopped stays there.
            except MPRKError as error:
                if error.partial is None:
                    raise
                one, out[:] = error.partial, np.nan
                one.failures[0] = str(error)
            rows = min(len(one.t), len(times))
            out[:, :rows] = one.y[:, :rows]
            no_history = np.empty((0, 2))
            yield replace(one, t=times, y=out[None], t_end=plan.t_end, step_sizes=no_history)

    return merge(members(), states, states[:, :, -1])


def _run_side_by_side(
    system: System,
    plan: Plan,
    times: Floats,
    cancel: Integers,
    y0: Floats,
    parameters: Floats,
    states: Floats,
) -> Solution:
    space, idle = borrow(system, plan.scheme, Mode.FIXED, WIDTH)
    invariants, clock = system.invariants, np.frombuffer(plan.clock, np.int64).copy()
    watched = np.empty((2 + len(invariants), len(y0)))
    # Copies are contiguous and writable, so that the kernel is compiled for one signature.
    advance_members(
        space.machine.address,
        clock,
        plan.stops,
        y0.copy(),
        parameters.copy(),
        states,
        watched,
        cancel,
    )
    steps = int(space.machine.clock[0]["steps"])
    idle.append(space)
    if cancel[0]:
        raise _Cancelled
    failed = np.flatnonzero(watched[0] != 0)
    sound = np.delete(watched, failed, axis=1) if len(failed) else watched
    result = Solution(
        t=times,
        y=states,
        species=system.species,
        scheme=plan.scheme.label,
        t_end=plan.t_end,
        y_end=states[:, :, -1],
        steps=steps,
        rejected_steps=0,
        replaced_steps=0,
        min_value=float(sound[1].min(initial=np.inf)),
        invariants=invariants.names,
        invariant_drift=sound[2:].max(axis=1, initial=0),
        kept_exactly=space.kept,
        step_sizes=np.empty((0, 2)),
        save_every=plan.every,
    )
    # Alone, a failed member stops where it fails, and says why.
    for k in failed.tolist():
        one = slice(k, k + 1)
        alone = _run_in_turn(system, plan, times, cancel, y0[one], parameters[one], states[one])
        result.failures[k] = alone.failures[0]
        result.absorb(alone)
    return result
