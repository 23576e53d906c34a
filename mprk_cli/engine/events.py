"""Running events, between calls of the kernel, with the semantics of SBML."""

import heapq
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np

from mprk_cli.arrays import Floats
from mprk_cli.engine.kernels.data import TIME_ROUNDING
from mprk_cli.engine.laws import compile_for_python
from mprk_cli.errors import IntegrationError
from mprk_cli.expressions import tree
from mprk_cli.expressions.calculus import equalities
from mprk_cli.expressions.evaluate import evaluate_all
from mprk_cli.expressions.printing import show_list
from mprk_cli.expressions.tree import ONE, ZERO, Expr
from mprk_cli.solution import EventLog, Occurrence
from mprk_cli.systems.base import System
from mprk_cli.systems.events import Event, primed

_LONGEST_CASCADE = 10_000
# Events within this part of the span belong to one cascade.
_INSTANT = 1e-6
_PILE = 20  # times


def triggers_of(system: System) -> tuple[Expr, ...]:
    """As 0 or 1, for the events that have one."""
    return tuple(tree.call("ne", e.trigger, ZERO) for e in system.events if e.trigger)


class Formulas:
    """One compiled function for the triggers, delays, priorities and assignments of all events."""

    def __init__(self, system: System, state: Floats, parameters: Floats) -> None:
        self.state, self.parameters = state, parameters
        self.places = {name: (state, i) for i, name in enumerate(system.species)}
        self.places |= {name: (parameters, i) for i, name in enumerate(system.parameters)}
        self.triggered = [k for k, event in enumerate(system.events) if event.trigger]
        self.fleeting = [
            k
            for k, e in enumerate(system.events)
            if e.trigger and e.was_true is not None and equalities(tree.walk([e.trigger]), ())[0]
        ]
        formulas, self.starts = list(triggers_of(system)), []
        for event in system.events:
            self.starts.append(len(formulas))
            formulas += [event.delay or ZERO, event.priority or ONE, *event.assignments.values()]
        # For each event at set times, its number and where its period, end and times lie.
        self.timed = []
        for k, event in enumerate(system.events):
            if event.times:
                first = len(formulas)
                formulas += [
                    event.every or ZERO,
                    event.until or tree.number(math.inf),
                    *event.times,
                ]
                self.timed.append((k, slice(first, len(formulas))))
        names = tuple(system.species), tuple(system.parameters)
        self._call, self._out = compile_for_python(tuple(formulas), *names), np.empty(len(formulas))
        self._addresses = [array.ctypes.data for array in (state, parameters, self._out)]

    def at(self, t: float) -> list[float]:
        self._call(t, *self._addresses)
        return self._out.tolist()


@dataclass(order=True, slots=True)
class _Pending:
    time: float
    order: tuple[int, int]
    event: int = field(compare=False)  # -1 is a break, at which steps only land
    values: list[float] | None = field(default=None, compare=False)
    series: tuple[float, float, float, int] | None = field(default=None, compare=False)


class Agenda:
    """The events of one run that are still to come."""

    def __init__(
        self,
        system: System,
        formulas: Formulas | None,
        span: tuple[float, float],
        breaks: Sequence[float],
    ) -> None:
        self.system, self.formulas, self.span = system, formulas, span
        self.log, self.stopped = EventLog(), False
        self._serial = count()
        self._queue = [_Pending(time, (0, k), -1) for k, time in enumerate(breaks)]
        self._cascade = (span[0], 0)
        self.triggers: list[float] = []
        self._fleeting = set(formulas.fleeting if formulas else ())
        if formulas:
            self._schedule(formulas)

    @cached_property
    def _chance(self) -> random.Random:
        return random.Random(0)

    @property
    def next_time(self) -> float:
        return self._queue[0].time if self._queue else math.inf

    def _schedule(self, formulas: Formulas) -> None:
        start, events = self.span[0], self.system.events
        values = formulas.at(start)
        for k, now in zip(formulas.triggered, values, strict=False):
            self.triggers.append(
                now if events[k].was_true is None else float(bool(events[k].was_true))
            )
            if now and events[k].was_true is None:
                self.log.doubts.append(
                    f"the condition of {events[k].name} holds at the start, so it fires "
                    "only if it turns false and true again."
                )
        for k, place in formulas.timed:
            event, (every, until, *times) = events[k], values[place]
            if event.every and not every > 0:
                raise IntegrationError(
                    f"{event.name} repeats every {every:g}, which must be above 0."
                )
            for first in times:
                passed = math.ceil((start - first) / every - 1e-9) if every and first < start else 0
                self._add_timed(k, (first, every, until, passed))

    def _add_timed(self, k: int, series: tuple[float, float, float, int]) -> None:
        first, every, until, number = series
        time = first + number * every
        if self.span[0] - 1e-9 * every <= time <= until + 1e-9 * every:
            heapq.heappush(self._queue, _Pending(time, (k, next(self._serial)), k, series=series))

    def run(self, t: float, signed: Floats, frees: bool) -> bool:
        """Do all that is due at t. Returns whether any event was."""
        due: list[_Pending] = []
        formulas, before, rounding = self.formulas, None, 4 * TIME_ROUNDING * abs(t)
        while True:
            now = formulas.at(t) if formulas else []
            if formulas and now[: len(self.triggers)] != self.triggers:
                due = self._follow_triggers(formulas, t, now, due)
            while self._queue and self._queue[0].time - t <= rounding:
                if (pending := heapq.heappop(self._queue)).event >= 0:
                    due.append(pending)
            if not due or not formulas:
                break
            before = before or (formulas.state.tobytes(), formulas.parameters.tobytes())
            alone = len(due) == 1 and not self.system.events[due[0].event].priority
            first = due.pop(0 if alone else self._first_among(formulas, now, due))
            self._execute(formulas, t, now, first, signed, frees)
        if not (formulas and before):
            return False
        if formulas.state.tobytes() != before[0] and len(self.system.invariants):
            self.log.jumps.append((t, formulas.state - np.frombuffer(before[0])))
        if formulas.parameters.tobytes() != before[1]:
            self.log.settings.append((t, formulas.parameters.copy()))
        return True

    def _follow_triggers(
        self, formulas: Formulas, t: float, now: list[float], due: list[_Pending]
    ) -> list[_Pending]:
        for place, was in enumerate(self.triggers):
            if now[place] == was:
                continue
            k = formulas.triggered[place]
            event, start = self.system.events[k], formulas.starts[k]
            if not was:
                if not now[start] >= 0:
                    raise IntegrationError(
                        f"the delay of {event.name} is {now[start]:g}, not 0 or more."
                    )
                early = (
                    now[start + 2 : start + 2 + len(event.assignments)]
                    if event.early_values
                    else None
                )
                heapq.heappush(
                    self._queue, _Pending(t + now[start], (k, next(self._serial)), k, early)
                )
            elif not event.persistent:
                due, self._queue = (
                    [p for p in some if p.event != k] for some in (due, self._queue)
                )
                heapq.heapify(self._queue)
        self.triggers = now[: len(self.triggers)]
        return due

    def _first_among(self, formulas: Formulas, now: list[float], due: list[_Pending]) -> int:
        """The highest priority, with lots drawn among equals. Without priorities, the
        first listed."""
        ranked = [k for k, pending in enumerate(due) if self.system.events[pending.event].priority]
        if not ranked:
            return min(range(len(due)), key=lambda k: due[k].order)
        return max(
            ranked, key=lambda k: (now[formulas.starts[due[k].event] + 1], self._chance.random())
        )

    def _execute(
        self,
        formulas: Formulas,
        t: float,
        now: list[float],
        pending: _Pending,
        signed: Floats,
        frees: bool,
    ) -> None:
        event = self.system.events[pending.event]
        if event.trigger:
            self._require_an_end(t)
        values = pending.values or now[formulas.starts[pending.event] + 2 :]
        earlier = self._named_values(formulas) if event.consequences else {}
        for name, value in zip(event.assignments, values, strict=False):
            self._assign(formulas, event, name, value, signed, frees)
        if event.consequences:
            named = self._named_values(formulas) | {primed(name): v for name, v in earlier.items()}
            results = evaluate_all(list(event.consequences.values()), named, t)
            for name, value in zip(event.consequences, results, strict=True):
                self._assign(formulas, event, name, float(value), signed, frees)
        self.log.occurrences.append(Occurrence(t, event.name))
        if pending.event in self._fleeting:
            self._fleeting.clear()
            self.log.doubts.append(
                f"{event.name} tests the time for equality. It fires here, as SBML prescribes, but "
                "simulators that step over the instant miss it, and give another result."
            )
        self.stopped |= event.stops
        if pending.series and pending.series[1]:
            self._add_timed(pending.event, (*pending.series[:3], pending.series[3] + 1))

    def _named_values(self, formulas: Formulas) -> dict[str, float]:
        return {name: array[i] for name, (array, i) in formulas.places.items()}

    def _assign(
        self, formulas: Formulas, event: Event, name: str, value: float, signed: Floats, frees: bool
    ) -> None:
        array, i = formulas.places[name]
        if array is formulas.state and not math.isfinite(value):
            raise IntegrationError(f"{event.name} would set {name} to {value}.")
        if array is formulas.state and value < 0 and not signed[i]:
            if value > -1e-14 * array[i]:  # All of it was taken, but for rounding.
                value = 0.0
            elif frees:
                signed[i] = 1
            else:
                raise IntegrationError(
                    f"{event.name} would take {name} from {array[i]:g} to {value:g}. Take no more "
                    f"than there is, as min(1, {name}) does, or list {name} in `signed`."
                )
        array[i] = value

    def _require_an_end(self, t: float) -> None:
        since, number = self._cascade
        instant = t - since <= _INSTANT * (self.span[1] - self.span[0])
        self._cascade = (since, number + 1) if instant else (t, 1)
        if (
            self._cascade[1] == _PILE
            and len({time for time, _ in self.log.occurrences[-_PILE:]}) > _PILE / 4
        ):
            self.log.doubts.append(
                f"events follow each other ever faster at t = {t:.6g}. What the model does after "
                "that is not well defined, and the result may depend on rounding."
            )
        if self._cascade[1] > _LONGEST_CASCADE:
            names = list(dict.fromkeys(name for _, name in self.log.occurrences[-100:]))
            raise IntegrationError(
                f"the cascade of {show_list(names)} does not end: over {_LONGEST_CASCADE:,} events "
                "have fired at this time. Leave a gap between conditions that undo each other."
            )
