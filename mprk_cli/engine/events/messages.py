"""What a journal has to warn of, and why an event was refused."""

import math

import numpy as np

from mprk_cli.common.event_log import FIRED, INFUSING, OVERWRITTEN, EventLog, Names
from mprk_cli.engine.kernels.events.firing import Events
from mprk_cli.systems.base import System


def names_of(system: System) -> Names:
    known = system.workspaces.get("names of events") or [
        Names([event.name for event in system.events], system.species, list(system.parameters))
    ]
    names: Names = system.workspaces.setdefault("names of events", known)[0]
    return names


def refusal(events: Events, names: Names) -> str:
    _, _, place, before, value = events.journal.rows[events.journal.count - 1].tolist()
    event = names.events[events.latest]
    if place < 0:
        return f"{event} is spread over {value:g}. `over` must be finite, and 0 or more."
    name = names.of_place(int(place))
    if not math.isfinite(value):
        return f"{event} would set {name} to {value}."
    return (
        f"{event} would take {name} from {before:g} to {value:g}. Take no more than there is, as "
        f"min(1, {name}) does, or list {name} in `signed`."
    )


def clashes(log: EventLog) -> list[str]:
    """The first for each name."""
    journal, names, found = log.journal, log.names, []
    rows, fired = (np.flatnonzero(journal[:, 1] == kind) for kind in (OVERWRITTEN, FIRED))
    for row in np.sort(rows[np.unique(journal[rows, 2], return_index=True)[1]]):
        t, _, place, other, replaced = journal[row].tolist()
        for last in fired[fired > row][:1]:
            found.append(
                f"two events set {names.of_place(int(place))} to different values at t = {t:.6g}: "
                f"{names.events[int(other)]} to {replaced:g}, and then "
                f"{names.events[int(journal[last, 2])]} to {journal[row + 1, 4]:g}. The one listed "
                "last holds. If both should count, use `add`, with `over` for an infusion."
            )
    return found


def withdrawal(species: str) -> str:
    return (
        f"an event takes {species} away at a steady rate, even when it is at zero. The exact "
        "solution can then turn negative, which fixed steps do not notice."
    )


def withdrawals(log: EventLog, events: Events) -> list[str]:
    """For fixed steps. Adaptive ones notice when the exact solution goes below zero."""
    rows = log.entries(INFUSING)
    return [
        withdrawal(log.names.species[j])
        for j in np.unique(rows[rows[:, 4] < 0, 2]).astype(int).tolist()
        if not events.signed[j]
    ]
