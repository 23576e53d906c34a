"""A run that goes on where another has ended, as if the two were one."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.common.arrays import Floats
from mprk_cli.common.event_log import EventLog
from mprk_cli.engine.events.schedule import Unfinished, next_times, timetable_of
from mprk_cli.engine.kernels.constants import SAME_TIME, TIME_ROUNDING
from mprk_cli.engine.kernels.control.tolerance import SMALL
from mprk_cli.engine.plan import Plan
from mprk_cli.errors import InputError, MPRKError
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.printing import show_list
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System
from mprk_cli.systems.events import infusion_into

_NOTICEABLE = 10  # times rtol
_PASS_THE_SOLUTION = "To go on from an earlier run, pass its Solution as y0."


def require_continuable(earlier: Solution, system: object, t_start: float) -> None:
    if not earlier.success:
        raise InputError(f"y0 is a Solution that failed, so it cannot go on: {earlier.message}")
    if abs(t_start - earlier.t_end) > 4 * TIME_ROUNDING * abs(t_start):
        raise InputError(
            f"y0 is a Solution that ends at t = {earlier.t_end!r}, so t_span must start there, "
            f"not at {t_start!r}. To start anew from its state, pass its y_end."
        )
    if isinstance(system, System) and system.species != earlier.species:
        raise InputError(
            f"y0 is a Solution of {show_list(earlier.species)}, but the model has "
            f"{show_list(system.species)}."
        )


def continuing(
    earlier: Solution, system: System, plan: Plan, values: Floats, given: Mapping[str, ArrayLike]
) -> tuple[Plan, Floats]:
    """The plan and the parameters with what events have left. ``values`` are without the events,
    and the ``given`` ones are new, so those hold."""
    if not (system.events or earlier._logs):
        return plan, values
    is_ensemble = earlier.y.ndim == 3 or values.ndim == 2
    count = len(values) if values.ndim == 2 else len(earlier.y) if is_ensemble else 1
    rows, unfinished = np.array(np.broadcast_to(values, (count, values.shape[-1]))), []
    event_names = [event.name for event in system.events]
    for k, row in enumerate(rows):
        log = earlier._logs.get(k if earlier.y.ndim == 3 else 0, EventLog())
        named = dict(zip(system.parameters, row.tolist(), strict=True))
        same = log.names.events == event_names
        triggers, delayed = (log.triggers, list(log.delayed)) if same else (None, [])
        infusions, stopped = _running_infusions(system, log, plan.t_start), log.stopped_at < np.inf
        unfinished.append(
            Unfinished(triggers, delayed, infusions, stopped, row.copy(), log.field_infusions)
        )
        kept = {n: v for n, v in log.assigned.items() if n in named and n not in given}
        row[:] = list(_with_followers(system, named | kept).values()) if kept else row
    return replace(plan, unfinished=unfinished), rows if is_ensemble else rows[0]


def _running_infusions(system: System, log: EventLog, t: float) -> Floats:
    rows = log.infusions_after(t + SAME_TIME * abs(t))
    names = [system.species[int(j)] for j in rows[:, 0]]
    for name in [*names, *(infusion.species for infusion in log.field_infusions)]:
        if infusion_into(name) not in system.parameters:
            raise InputError(
                f"y0 is a Solution in which an infusion into {name} is still running, but this "
                "model has none. To go on without it, pass that Solution's y_end."
            )
    return rows


def _with_followers(system: System, values: dict[str, float]) -> dict[str, float]:
    followers = {n: e for event in system.events for n, e in event.consequences.items()}
    return values | {
        name: float(evaluate(formula, values))
        for name, formula in followers.items()
        if name in values and values.keys() >= set(tree.names_in(formula))
    }


def keep_assignments(earlier: Solution, later: Solution, given: Mapping[str, ArrayLike]) -> None:
    """So that a third run knows what the events of the first have set."""
    for k, log in later._logs.items():
        if before := earlier._logs.get(k if earlier.y.ndim == 3 else 0):
            log.inherited = {n: v for n, v in before.assigned.items() if n not in given}
            log.stopped_at = min(log.stopped_at, before.stopped_at)


def doubts_of_inheritance(
    earlier: Solution, later: Solution, run_from: Callable[[Floats], Solution]
) -> list[str]:
    """A species that ended below atol has no correct digit, which matters if it grows back. So
    where one has risen, the run is done again from a start that is off by that much."""
    (rtol, atol), start = earlier._tolerance, earlier.y_end
    if not rtol:
        return []
    peaks = abs(earlier.y).max(axis=-1, initial=0) if earlier._peaks is None else earlier._peaks
    unknown = np.maximum(SMALL * rtol * peaks if atol is None else atol, earlier._inherited * start)
    unknown = np.where((start > 0) & (unknown > _NOTICEABLE * rtol * start), unknown, 0.0)
    reached = np.maximum(abs(later.y).max(axis=-1, initial=0), abs(later.y_end))
    risen = (unknown > 0) & (reached > 2 * start)
    later._inherited = np.where(risen, 0.0, unknown / np.where(start > 0, start, 1))
    if not risen.any():
        return []
    try:
        moved = abs(run_from(start + np.minimum(unknown, start) * risen).y_end - later.y_end)
    except MPRKError:
        moved = reached
    if not (moved > _NOTICEABLE * max(rtol, later._tolerance[0]) * reached).any():
        return []
    rows = np.flatnonzero(np.atleast_2d(risen).any(axis=0))
    return [
        f"{show_list([later.species[j] for j in rows], most=3)} was below atol at the end of the "
        "earlier run, where errors are not controlled, and grows back in this one. Give the "
        "earlier run atol=1e-300, or make the two one run with an event."
    ]


def doubts_of_restart(
    system: System, t_start: float, y0: Floats, values: Floats, given: Mapping[str, ArrayLike]
) -> list[str]:
    """For a run from an array, at another time and state than the config's: probably the end of an
    earlier run, whose events this one knows nothing of."""
    start = system.start
    if not system.events or not start or t_start <= start.t or np.array_equal(y0, start.y0):
        return []
    events, rounding, timetable = system.events, SAME_TIME * abs(t_start), timetable_of(system)
    now, before = (
        next_times(timetable.series(np.atleast_2d(values)[0], t))
        for t in (t_start - rounding, start.t)
    )
    found = [
        f"{events[k].name} fires at the start, t = {t_start:g}. If y0 is the end of a run to that "
        f"time, it has fired there already and now counts twice. {_PASS_THE_SOLUTION}"
        for k in timetable.event[now - t_start <= rounding][:1]
    ]
    passed = set(timetable.event[before < t_start - rounding].tolist())
    begun = [e.name for k, e in enumerate(events) if e.infusions and (e.trigger or k in passed)]
    found += [
        f"an infusion that {name} began before t = {t_start:g} is not carried on, if it is still "
        f"running. {_PASS_THE_SOLUTION}"
        for name in begun[:1]
    ]
    forgotten = [
        name
        for k, event in enumerate(events)
        for name in event.assignments
        if (event.trigger or k in passed) and name in system.parameters and name not in given
    ]
    if forgotten:
        names = show_list(list(dict.fromkeys(forgotten)))
        found.append(
            f"events before t = {t_start:g} may have set {names}, but this run takes the config's "
            f"value. {_PASS_THE_SOLUTION}"
        )
    return found
