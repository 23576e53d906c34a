"""The order of events where a model has triggers, stops or space, with the semantics of SBML.

It runs between calls of the loop, and has the kernels fire each event.
"""

import heapq
import math
import random
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import count

from mprk_cli.common import limits
from mprk_cli.common.event_log import EventLog
from mprk_cli.engine.building.events import make_room
from mprk_cli.engine.codegen.primitives import address_of
from mprk_cli.engine.events.fields import FieldEvents
from mprk_cli.engine.events.messages import names_of, refusal
from mprk_cli.engine.events.schedule import Unfinished
from mprk_cli.engine.formulas.laws import callable_at
from mprk_cli.engine.kernels import status
from mprk_cli.engine.kernels.constants import SAME_TIME
from mprk_cli.engine.kernels.events import firing
from mprk_cli.engine.kernels.loops.integrator import AdaptiveIntegrator
from mprk_cli.engine.plan import Plan
from mprk_cli.engine.sensitivity.events import Cause, EventTangents
from mprk_cli.errors import IntegrationError
from mprk_cli.expressions import tree
from mprk_cli.expressions.printing import show_list
from mprk_cli.expressions.switches import equalities
from mprk_cli.expressions.tree import Expr
from mprk_cli.systems.base import System

_LONGEST_CASCADE = 10_000
# Events within this part of the span belong to one cascade.
_INSTANT = 1e-6
_PILE = 20  # times
_BREAK = -1  # In place of an event: steps only land there.


@dataclass(order=True, slots=True)
class _Pending:
    time: float
    order: tuple[int, int]
    event: int = field(compare=False)
    values: list[float] | None = field(default=None, compare=False)
    row: int = field(default=0, compare=False)
    cause: Cause | None = field(default=None, compare=False)  # in a run with sensitivities


class Agenda:
    """The events of one run that its triggers have set off, and the breaks that are to come."""

    def __init__(
        self,
        system: System,
        integrator: AdaptiveIntegrator,
        plan: Plan,
        tangents: EventTangents | None,
        fields: FieldEvents | None,
    ) -> None:
        self._fields = fields
        self.system, self.events, self.plan, self._tangents = system, system.events, plan, tangents
        self._kernel, self._conditions = integrator.events, integrator.triggers.conditions
        self._triggered = [k for k, event in enumerate(self.events) if event.trigger]
        self._values = self._kernel.values[self._kernel.effects.most_followers :]
        self._serial = count()
        self._queue = [_Pending(time, (0, k), _BREAK) for k, time in enumerate(plan.breaks)]
        self._cascade = (plan.t_start, 0)
        self._latest: deque[tuple[float, str]] = deque(maxlen=100)
        self._unexamined = {k for k in self._triggered if self.events[k].was_true is not None}
        self.triggers: list[float] = []
        self.doubts: list[str] = []
        state, parameters = map(address_of, (self._kernel.state, self._kernel.parameters))
        # The triggers read what follows from the parameters, so that comes first.
        self._calls = [
            (callable_at(function, integrator), (state, parameters, out))
            for function, out in (
                (integrator.model.prepare_function, parameters),
                (self._conditions.function, address_of(self._conditions.values)),
            )
            if function and self._triggered
        ]
        self._begin(plan.unfinished[0] if plan.unfinished else None)

    def _begin(self, earlier: Unfinished | None) -> None:
        """From the start, or from where the run that the plan continues has left off."""
        for delayed in earlier.delayed if earlier else ():
            self._add(*delayed)
        self._kernel.has_stopped = bool(earlier and earlier.stopped)
        if earlier and earlier.triggers is not None:
            self.triggers = earlier.triggers
            return
        now = self._triggers_at(self.plan.t_start) if self._triggered else []
        for event, holds in zip((self.events[k] for k in self._triggered), now, strict=True):
            self.triggers.append(holds if event.was_true is None else float(event.was_true))
            if holds and event.was_true is None:
                self.doubts.append(
                    f"the condition of {event.name} holds at the start, so it fires "
                    "only if it turns false and true again."
                )

    def close(self, log: EventLog) -> None:
        log.triggers = self.triggers
        if self._fields:
            log.field_infusions, self.doubts = (
                self._fields.running,
                self.doubts + self._fields.doubts,
            )
        log.delayed = [
            (p.time, p.event, p.values) for p in sorted(self._queue) if p.event != _BREAK
        ]

    @cached_property
    def _chance(self) -> random.Random:
        return random.Random(0)

    @property
    def next_time(self) -> float:
        waiting = self._queue[0].time if self._queue else math.inf
        return min(
            waiting, self._fields.next_time if self._fields else math.inf, self._kernel.next_time
        )

    def _add(
        self, time: float, k: int, values: list[float] | None, cause: Cause | None = None
    ) -> None:
        heapq.heappush(self._queue, _Pending(time, (k, next(self._serial)), k, values, 0, cause))

    def _triggers_at(self, t: float) -> list[float]:
        for function, addresses in self._calls:
            function(t, *addresses)
        values: list[float] = self._conditions.values.tolist()
        return values

    def run(self, t: float) -> None:
        """Do all that is due at t."""
        due: deque[_Pending] = deque()
        rounding = SAME_TIME * abs(t)
        if self._fields:
            self._fields.end_infusions(t)
        while True:
            if self.triggers and (now := self._triggers_at(t)) != self.triggers:
                due = self._follow_triggers(t, now, due)
            waiting = len(due)
            if self._kernel.next_time - t <= rounding:
                due += self._take_timed(t)
            while self._queue and self._queue[0].time - t <= rounding:
                if (pending := heapq.heappop(self._queue)).event != _BREAK:
                    due.append(pending)
            if not due:
                break
            if len(due) > waiting:
                due = deque(sorted(due, key=lambda pending: pending.order))
                self._kernel.round += 1  # What the earlier events brought about may undo them.
            self._execute(t, self._take_first(t, due))
        self._conditions.reference[:] = self.triggers
        if self._tangents:
            self._tangents.end_instant(t)

    def _take_timed(self, t: float) -> list[_Pending]:
        self._require_room()
        firing.take_due(self._kernel, t)
        schedule = self._kernel.schedule
        schedule.next_due, tangents = schedule.due_count, self._tangents
        if tangents:
            tangents.end_infusions(t)
        return [
            _Pending(
                t,
                (k := schedule.event.item(s), s),
                k,
                None,
                schedule.row.item(s),
                tangents.timed(s, t) if tangents else None,
            )
            for s in schedule.due[: schedule.due_count].tolist()
        ]

    def _require_room(self) -> None:
        kernel = self._kernel
        if not (firing.has_room(kernel) or make_room(kernel, 4 * kernel.journal.room)):
            raise IntegrationError(f"the events fill the limit of {limits.SAVED_VALUES:,} values.")

    def _values_of(self, k: int, t: float, row: int = 0) -> list[float]:
        firing.evaluate_event(self._kernel, k, row, t)
        values: list[float] = self._values[
            : firing.FIRST_CHANGE + len(self.events[k].targets)
        ].tolist()
        return values

    def _follow_triggers(self, t: float, now: list[float], due: deque[_Pending]) -> deque[_Pending]:
        for k, was, holds in zip(self._triggered, self.triggers, now, strict=True):
            if holds == was:
                continue
            event = self.events[k]
            if not was:
                values = self._values_of(k, t)
                if not (delay := values[firing.DELAY]) >= 0:
                    raise IntegrationError(
                        f"the delay of {event.name} is {delay:g}, not 0 or more."
                    )
                cause = self._tangents.triggered(k, t) if self._tangents else None
                self._add(t + delay, k, values if event.early_values else None, cause)
            elif not event.persistent:
                due = deque(pending for pending in due if pending.event != k)
                self._queue = [pending for pending in self._queue if pending.event != k]
                heapq.heapify(self._queue)
        self.triggers = now
        return due

    @cached_property
    def _has_priorities(self) -> bool:
        return any(event.priority for event in self.events)

    def _take_first(self, t: float, due: deque[_Pending]) -> _Pending:
        """The highest priority, with lots drawn among equals. Without priorities, the
        first listed."""
        ranked = [p for p in due if self.events[p.event].priority] if self._has_priorities else []
        if not ranked:
            return due.popleft()
        first = max(
            ranked,
            key=lambda p: (self._values_of(p.event, t)[firing.PRIORITY], self._chance.random()),
        )
        due.remove(first)
        return first

    def _execute(self, t: float, pending: _Pending) -> None:
        k, event, kernel = pending.event, self.events[pending.event], self._kernel
        if event.trigger:
            self._require_an_end(t)
        self._require_room()
        if self._tangents and pending.cause:
            self._tangents.before_event(k, pending.row, t, pending.cause)
        firing.evaluate_event(kernel, k, pending.row, t)
        if pending.values:
            self._values[: len(pending.values)] = pending.values
        if self._fields and 0 <= (duration := self._values[firing.DURATION]) < math.inf:
            self._fields.fire(event, pending.row, t, duration)
        if firing.apply_event(kernel, k, t) == status.BAD_EVENT:
            raise IntegrationError(refusal(kernel, names_of(self.system)))
        if self._tangents and pending.cause:
            self._tangents.after_event(pending.cause)
        self._latest.append((t, event.name))
        kernel.has_stopped |= event.stops
        if event.trigger and k in self._unexamined:
            self._unexamined.remove(k)
            self._doubt_equality(event.name, event.trigger)

    def _doubt_equality(self, name: str, trigger: Expr) -> None:
        if _tests_for_equality(trigger):
            self._unexamined.clear()  # One such warning is enough.
            self.doubts.append(
                f"{name} tests the time for equality. It fires here, as SBML prescribes, but "
                "simulators that step over the instant miss it, and give another result."
            )

    def _require_an_end(self, t: float) -> None:
        since, number = self._cascade
        instant = t - since <= _INSTANT * (self.plan.t_end - self.plan.t_start)
        self._cascade = (since, number + 1) if instant else (t, 1)
        if self._cascade[1] == _PILE and len(dict(list(self._latest)[-_PILE:])) > _PILE / 4:
            self.doubts.append(
                f"events follow each other ever faster at t = {t:.6g}. What the model does after "
                "that is not well defined, and the result may depend on rounding."
            )
        if self._cascade[1] > _LONGEST_CASCADE:
            names = list(dict.fromkeys(name for _, name in self._latest))
            raise IntegrationError(
                f"the cascade of {show_list(names)} does not end: over {_LONGEST_CASCADE:,} events "
                "have fired at this time. Leave a gap between conditions that undo each other."
            )


@lru_cache(maxsize=1024)
def _tests_for_equality(trigger: Expr) -> bool:
    return bool(equalities(tree.walk([trigger]), ())[0])
