"""The times of the events that are known in advance, as ``kernels/events/schedule.py`` takes
them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.common.event_log import FieldInfusion
from mprk_cli.engine.kernels.constants import SAME_TIME
from mprk_cli.engine.kernels.events.schedule import (
    EVERY,
    FIRST,
    NUMBER,
    SERIES_LENGTH,
    SLACK,
    UNTIL,
)
from mprk_cli.errors import InputError, IntegrationError
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate_all
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.base import System
from mprk_cli.systems.events import are_timed

# Fixed steps have no ``max_steps``. So many events would take hours, and fill the memory.
_MOST_REPEATS = 10**9


class Unfinished(NamedTuple):
    """What a run that continues another needs for its events. Most of it is as in that one's
    ``EventLog``, and the times of events follow from ``parameters``."""

    triggers: list[float] | None
    delayed: list[tuple[float, int, list[float] | None]]
    infusions: Floats
    stopped: bool
    parameters: Floats
    field_infusions: Sequence[FieldInfusion] = ()


class Timetable:
    """A model's series of times. ``event`` and ``row`` have an entry for each."""

    def __init__(self, system: System) -> None:
        self.events, self.are_timed = system.events, are_timed(system.events)
        counts = [len(e.table.times if e.table else e.times) for e in self.events]
        self.event = np.repeat(np.arange(len(counts)), counts)
        self.row = np.zeros_like(self.event)
        self._known = np.zeros((len(self.event), SERIES_LENGTH))
        self._known[:, UNTIL] = math.inf
        self._formulas: list[tuple[slice, int, Expr]] = []
        for event, count, end in zip(self.events, counts, np.cumsum(counts).tolist(), strict=True):
            own = slice(end - count, end)
            if event.table:
                self._known[own, FIRST], self.row[own] = event.table.times, np.arange(count)
            for s, formula in enumerate(event.times, own.start):
                self._enter(slice(s, s + 1), FIRST, formula)
            self._enter(own, EVERY, event.every)
            self._enter(own, UNTIL, event.until)
        self._repeats = np.array([bool(e.every) for e in self.events], dtype=bool)[self.event]
        used = set(tree.names_in(*(formula for _, _, formula in self._formulas)))
        self._used = {name: k for k, name in enumerate(system.parameters) if name in used}
        self._latest: tuple[object, Floats] = (None, self._known)

    def _enter(self, rows: slice, column: int, formula: Expr | None) -> None:
        if formula and formula.op == "number":
            self._known[rows, column] = formula.value
        elif formula:
            self._formulas.append((rows, column, formula))

    def series(self, parameters: Floats, start: float, after: bool = False) -> Floats:
        """Each at its first time from the start on, or ``after`` it. If members have parameters
        that give them different times, there is a table for each."""
        values = parameters[..., list(self._used.values())]
        if values.ndim == 2 and (values == values[0]).all():
            values = values[0]
        series = np.tile(self._known, (*values.shape[:-1], 1, 1))
        named = {name: values[..., k, None] for k, name in enumerate(self._used)}
        results = evaluate_all([formula for _, _, formula in self._formulas], named)
        for (rows, column, _), result in zip(self._formulas, results, strict=True):
            series[..., rows, column] = result
        first, every, until, number = np.moveaxis(series, -1, 0)
        for *member, s in np.argwhere(self._repeats & ~(every > 0))[:1].tolist():
            name, period = self.events[self.event[s]].name, every[(*member, s)]
            raise IntegrationError(f"{name} repeats every {period:g}, which must be above 0.")
        with np.errstate(all="ignore"):
            passed = np.ceil((start - first) / every - SLACK)
            number[:] = np.where(self._repeats & (first < start), passed, 0)
            has_fired = after & (next_times(series) - start <= SAME_TIME * abs(start))
            number += has_fired
            time, slack = next_times(series), SLACK * every
            is_left = (time >= start - slack) & (time <= until + slack)
        first[~is_left | (has_fired & ~self._repeats)] = math.inf
        return series

    def checked_series(
        self, parameters: Floats, start: float, end: float, max_steps: int, after: bool = False
    ) -> Floats:
        """For a run. An event that stops it may end an endless repeat in time."""
        used = parameters[..., list(self._used.values())].tobytes() if self._used else None
        key, (known, series) = (used, start, end, max_steps, after), self._latest
        if key != known:
            series = self.series(parameters, start, after)
            for _, why in self.endless_repeats(series, end, max_steps):
                if not any(event.stops for event in self.events):
                    raise InputError(why)
            self._latest = key, series
        return series

    def endless_repeats(self, series: Floats, end: float, steps: int) -> Iterator[tuple[int, str]]:
        """Events that keep the run from its end, since each repeat takes a step, and why."""
        counts = _repeats_until(series, end)
        limit = f"max_steps = {steps:,}" if steps < _MOST_REPEATS else "any run can take"
        for *member, s in np.argwhere(counts > min(steps, _MOST_REPEATS)).tolist():
            k, every, count = self.event[s], series[(*member, s, EVERY)], counts[(*member, s)]
            yield (
                k,
                (
                    f"with `every: {every:g}`, {self.events[k].name} would fire {count:.3g} times, "
                    f"which is more than {limit}. Raise `every`, or write a steady input as a rate."
                ),
            )


def timetable_of(system: System) -> Timetable:
    known = system.workspaces.get("timetable") or [Timetable(system)]
    timetable: Timetable = system.workspaces.setdefault("timetable", known)[0]
    return timetable


def next_times(series: Floats) -> Floats:
    return np.asarray(series[..., FIRST] + series[..., NUMBER] * series[..., EVERY])


def firings_until(series: Floats, end: float) -> Floats:
    """How often each series can fire, at most."""
    return np.where(next_times(series) < math.inf, np.ceil(_repeats_until(series, end)) + 1, 0)


def _repeats_until(series: Floats, end: float) -> Floats:
    left, every = np.minimum(series[..., UNTIL], end) - next_times(series), series[..., EVERY]
    return np.asarray(np.divide(left, every, np.zeros_like(left), where=(every > 0) & (left > 0)))
