"""Many members of one system, in shares over threads. Each gets the result of a run on its own."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

import numpy as np

from mprk_cli.common import limits
from mprk_cli.common.arrays import Floats
from mprk_cli.common.checks import whole_number
from mprk_cli.engine.codegen.primitives import WIDTH
from mprk_cli.engine.plan import Mode, Plan, Progress
from mprk_cli.engine.workspace import borrow
from mprk_cli.ensemble.adaptive_lanes import run_adaptive_lanes
from mprk_cli.ensemble.fixed_lanes import run_fixed_lanes
from mprk_cli.ensemble.member_events import series_for_lanes
from mprk_cli.ensemble.share import Records, Share, merge, run_in_turn
from mprk_cli.errors import InputError
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System

T = TypeVar("T")
R = TypeVar("R")

_AHEAD = 16  # tasks for each thread, so that a long one does not leave the others idle
_SHARE_OPERATIONS = 20_000_000
_USUAL_STEPS = 1000


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_threads(function: Callable[[T], R], tasks: Iterable[T], threads: int) -> Iterator[R]:
    """Results in order, a few ahead at a time."""
    pool, left = ThreadPoolExecutor(threads), iter(tasks)
    pending: deque[Future[R]] = deque()
    try:
        while True:
            fresh = islice(left, _AHEAD * threads - len(pending))
            pending.extend(pool.submit(function, task) for task in fresh)
            if not pending:
                return
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_ensemble(
    system: System,
    plan: Plan,
    y0: Floats,
    parameters: Floats,
    threads: int | None,
    progress: Progress | None = None,
    records: Records | None = None,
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
    times, steps = saved_times(plan)
    states = np.empty((members, system.size, len(times) + (not plan.save_end)))
    states[:, :, 0] = y0
    whole = Share(
        system, plan, times, np.zeros(1, dtype=np.int64), y0, parameters, states, records=records
    )
    threads = 1 if system.in_python else threads
    run, size = _method(whole, steps, threads)
    shares = [whole.part(first, size) for first in range(0, members, size)]
    # Fixed steps on lanes do not pause for Ctrl-C, so a long share of those needs a thread.
    brief = run is not run_fixed_lanes or size > WIDTH or steps < _USUAL_STEPS

    def results() -> Iterator[Solution]:
        with ThreadPoolExecutor(threads) as pool:
            try:
                each = map if brief and (threads == 1 or len(shares) == 1) else pool.map
                for done, result in enumerate(each(run, shares), 1):
                    yield result
                    if progress:
                        progress(done / len(shares))
            finally:
                whole.cancel[0] = 1
                pool.shutdown(cancel_futures=True)

    return merge(results(), states[:, :, : len(times)], states[:, :, -1])


def _method(whole: Share, steps: int, threads: int) -> tuple[Callable[[Share], Solution], int]:
    """How to run a share, and its size: a moment's work, and a few for each thread."""
    system, plan, mode = whole.system, whole.plan, whole.plan.mode(whole.system)
    space, idle = borrow(system, plan.scheme, mode, 1)
    idle.append(space)
    affordable = _SHARE_OPERATIONS // (space.cost * (steps or _USUAL_STEPS))
    portion = -(-len(whole) // (1 if threads == 1 else 8 * threads))
    groups = -(-portion // WIDTH)
    series = series_for_lanes(system, plan, whole.parameters) if system.events else np.empty(0)
    if series is None or not space.suits_lanes:
        pass
    elif plan.dt and not (plan.scheme.rosenbrock or plan.breaks or plan.signed):
        if series.ndim < 3 and not system.switches_differ(whole.parameters):
            return run_fixed_lanes, WIDTH * max(1, min(affordable, groups))
    elif mode == Mode.ADAPTIVE and len(whole) >= WIDTH:
        # Lanes stand idle at the end of each share, so those are long.
        fair = -(-len(whole) // (WIDTH * threads))
        return run_adaptive_lanes, WIDTH * max(min(affordable, groups), min(8, fair))
    return run_in_turn, max(1, min(affordable // WIDTH, portion))


def saved_times(plan: Plan) -> tuple[Floats, int]:
    """The times that all members save, and the number of fixed steps."""
    steps = plan.fixed_steps() if plan.dt else 0
    if plan.every:
        counts = np.arange(0, steps, plan.every)
        return np.append(plan.t_start + counts * plan.dt, plan.t_end), steps
    times = np.append(plan.t_start, plan.output_times)
    return times[not plan.save_start : len(times) - (not plan.save_end)], steps
