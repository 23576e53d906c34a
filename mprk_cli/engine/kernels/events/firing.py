"""What an event does to the state and the parameters.

Timed events fire here by themselves. Where a model has triggers, ``engine/events/agenda.py``
decides on the order, and calls the same kernels.
"""

import math

from mprk_cli.common.event_log import ASSIGNED, FIRED, FOLLOWED, OVERWRITTEN, REFUSED
from mprk_cli.engine.codegen.jit import inlined, kernel, separate
from mprk_cli.engine.codegen.primitives import at, call_address
from mprk_cli.engine.codegen.structs import Indices, Mutable, Reals, Struct, Words
from mprk_cli.engine.kernels import status
from mprk_cli.engine.kernels.events.infusions import (
    Infusions,
    begin_infusion,
    end_infusions,
    next_end,
    start_infusions,
)
from mprk_cli.engine.kernels.events.journal import Journal, write_entry
from mprk_cli.engine.kernels.events.schedule import (
    Schedule,
    collect_due,
    has_come,
    next_scheduled,
    start_schedule,
)

# An event's function gives these values, then one for each change, then the old values that its
# followers need. After those, it finds the event's own numbers.
DELAY, PRIORITY, DURATION, FIRST_CHANGE = range(4)
# The kinds of change. An outright one takes no account of the old value.
UPDATE, OUTRIGHT, INFUSION, FOLLOWER = range(4)
# If what is taken exceeds what was there by this part of it, that is rounding.
WITHDRAWAL_ROUNDING = 1e-14


class Effects(Struct):
    """By event. They are the same for every run of a model."""

    function: Words
    follow_up: Words  # It gives the followers' values, just before those of ``function``.
    value_count: Indices
    first_number: Indices
    number_count: Indices  # for each row of its table
    first_change: Indices  # and at the end, their count
    follower_count: Indices  # They are its last changes.
    # By change:
    place: Indices
    kind: Indices
    numbers: Reals
    most_followers: int
    most_entries: int  # that one event adds to the journal


class Events(Struct):
    effects: Effects
    schedule: Schedule
    infusions: Infusions
    journal: Journal
    size: int
    state: Reals
    parameters: Reals
    signed: Reals
    values: Reals
    next_time: Mutable[float]  # of the schedule, or the end of an infusion
    latest: Mutable[int]
    has_fired: Mutable[bool]  # at this instant
    # Events that fall due together share a round. By place, the latest outright change:
    round: Mutable[int]
    set_in: Words
    set_by: Words
    set_to: Reals
    # Python sets these.
    frees_signs: Mutable[bool]
    needs_python: Mutable[bool]
    is_handled: Mutable[bool]  # whether Python has done all that is due
    has_stopped: Mutable[bool]


@kernel
def start_events(events: Events, t: float) -> None:
    journal = events.journal
    journal.count, journal.has_clash, journal.has_withdrawal = 0, False, False
    events.has_fired = events.is_handled = events.has_stopped = False
    start_schedule(events.schedule)
    start_infusions(events.infusions, t)
    _look_ahead(events)


@separate
def fire_due(events: Events, t: float) -> int:
    """Returns a status. Once Python has made room, a second call goes on where this one ended."""
    schedule, reason = events.schedule, status.PAUSED
    while reason == status.PAUSED:
        if schedule.next_due == schedule.due_count and not has_come(events.next_time, t):
            break
        if not has_room(events):
            reason = status.JOURNAL_FULL
        elif schedule.next_due == schedule.due_count:
            events.round += 1
            take_due(events, t)
        else:
            s = schedule.due[schedule.next_due]
            schedule.next_due += 1
            evaluate_event(events, schedule.event[s], schedule.row[s], t)
            reason = apply_event(events, schedule.event[s], t)
    return reason


@inlined
def has_room(events: Events) -> bool:
    """For one more event, or for the end of every infusion."""
    journal, infusions, most = events.journal, events.infusions, events.effects.most_entries
    fits = journal.count + infusions.count + most <= journal.room
    return fits and infusions.count + most <= infusions.room


@separate
def take_due(events: Events, t: float) -> None:
    end_infusions(events.infusions, t)
    collect_due(events.schedule, t)
    _look_ahead(events)


@kernel
def _look_ahead(events: Events) -> None:
    events.next_time = min(next_scheduled(events.schedule), next_end(events.infusions))


@separate
def evaluate_event(events: Events, k: int, row: int, t: float) -> None:
    effects = events.effects
    values, count = at(events.values, effects.most_followers), effects.number_count[k]
    numbers = at(effects.numbers, effects.first_number[k] + row * count)
    for i in range(count):
        values[effects.value_count[k] + i] = numbers[i]
    call_address(effects.function[k], (t, events.state, events.parameters, values))


@separate
def apply_event(events: Events, k: int, t: float) -> int:
    """With the values that ``evaluate_event`` has left. Returns a status."""
    effects, events.latest = events.effects, k
    first, followers = effects.first_change[k], effects.follower_count[k]
    values, end = at(events.values, effects.most_followers), effects.first_change[k + 1] - followers
    if not 0.0 <= values[DURATION] < math.inf:
        write_entry(events.journal, t, REFUSED, -1, 0.0, values[DURATION])
        return status.BAD_EVENT
    for change in range(first, end):
        if not _change(events, change, t, values[FIRST_CHANGE + change - first], values[DURATION]):
            return status.BAD_EVENT
    if followers > 0:
        results = at(events.values, effects.most_followers - followers)
        call_address(effects.follow_up[k], (t, events.state, events.parameters, results))
        for i in range(followers):
            if not _change(events, end + i, t, results[i], 0.0):
                return status.BAD_EVENT
    write_entry(events.journal, t, FIRED, k, 0.0, 0.0)
    events.has_fired = True
    return status.PAUSED


@kernel
def _change(events: Events, change: int, t: float, value: float, duration: float) -> bool:
    """Returns whether the value is allowed."""
    place, kind, journal = events.effects.place[change], events.effects.kind[change], events.journal
    if kind == INFUSION and value - value == 0.0 and not has_come(t + duration, t):
        # The rounded end decides on the rate, so that the amount is right.
        begin_infusion(events.infusions, t, place, t + duration, value / ((t + duration) - t))
        events.next_time = min(events.next_time, t + duration)
        return True
    target = at(events.state, place) if place < events.size else _parameter(events, place)
    if kind == INFUSION:
        value += target[0]
    if place < events.size and value < 0.0 and events.signed[place] == 0.0:
        if value > -WITHDRAWAL_ROUNDING * target[0]:
            value = 0.0
        elif events.frees_signs:
            events.signed[place] = 1.0
    if place < events.size and not _is_allowed(value, events.signed[place] > 0.0):
        write_entry(journal, t, REFUSED, place, target[0], value)
        return False
    if kind == OUTRIGHT:
        _note_setting(events, place, t, value)
    write_entry(journal, t, FOLLOWED if kind == FOLLOWER else ASSIGNED, place, target[0], value)
    target[0] = value
    return True


@inlined
def _parameter(events: Events, place: int) -> Reals:
    return at(events.parameters, place - events.size)


@inlined
def _is_allowed(value: float, is_signed: bool) -> bool:
    return value - value == 0.0 and (is_signed or value >= 0.0)


@inlined
def _note_setting(events: Events, place: int, t: float, value: float) -> None:
    """Of two events that set one name differently at one time, one is probably a slip."""
    if events.set_in[place] == events.round and events.set_to[place] != value:
        other, replaced = float(events.set_by[place]), events.set_to[place]
        write_entry(events.journal, t, OVERWRITTEN, place, other, replaced)
        events.journal.has_clash = True
    events.set_in[place], events.set_by[place] = events.round, events.latest
    events.set_to[place] = value
