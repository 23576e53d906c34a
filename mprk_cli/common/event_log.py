"""What the events of one run have done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mprk_cli.common.arrays import Floats

# A row of a journal has the time, its kind, an index and two numbers. A *place* counts through the
# species, and then through the parameters.
ENTRY_LENGTH = 5
(
    FIRED,  # the event, after the rows of its changes
    ASSIGNED,  # the place, and its values before and after
    FOLLOWED,  # the same, for a value that follows from others
    INFUSING,  # the species, and the end and the rate of its infusion
    OVERWRITTEN,  # the place, the event that had just set it, and that one's value
    REFUSED,  # like ASSIGNED, with the place -1 for a duration
) = range(6)
_NO_ENTRIES = np.empty((0, ENTRY_LENGTH))


class Occurrence(NamedTuple):
    time: float
    name: str


class FieldInfusion(NamedTuple):
    """In space, with a rate for each cell."""

    species: str
    end: float
    rates: Floats


class Names(NamedTuple):
    """What the indices in a journal refer to."""

    events: Sequence[str] = ()
    species: Sequence[str] = ()
    parameters: Sequence[str] = ()

    def of_place(self, place: int) -> str:
        size = len(self.species)
        return self.species[place] if place < size else self.parameters[place - size]


@dataclass(slots=True)
class EventLog:
    """Little is derived from ``journal`` until it is asked for, as an ensemble has many of
    these."""

    journal: Floats = field(default_factory=lambda: _NO_ENTRIES)
    names: Names = Names()  # noqa: RUF009  (it is immutable)
    doubts: Sequence[str] = ()
    stopped_at: float = np.inf  # for a member of an ensemble
    # For a run that continues this one: what the events of earlier runs have set, each trigger's
    # last value, and the time, index and early values of each event that waits out its delay.
    inherited: Mapping[str, float] | None = None
    triggers: list[float] | None = None
    delayed: Sequence[tuple[float, int, list[float] | None]] = ()
    field_infusions: Sequence[FieldInfusion] = ()  # that go on beyond the end
    _occurrences: list[Occurrence] | None = None

    def entries(self, *kinds: int) -> Floats:
        return np.asarray(self.journal[(self.journal[:, 1, None] == kinds).any(axis=1)])

    @property
    def occurrences(self) -> list[Occurrence]:
        if self._occurrences is None:
            fired = self.entries(FIRED)[:, [0, 2]].tolist()
            self._occurrences = [Occurrence(t, self.names.events[int(k)]) for t, k in fired]
        return self._occurrences

    @property
    def assigned(self) -> dict[str, float]:
        """The parameters that events have set, with their last values."""
        rows = self.entries(ASSIGNED)
        rows = rows[rows[:, 2] >= len(self.names.species)][:, [2, 4]].tolist()
        return {**(self.inherited or {}), **{self.names.of_place(int(k)): v for k, v in rows}}

    def infusions_after(self, t: float) -> Floats:
        """The species, end and rate of each that goes on beyond t."""
        rows = self.entries(INFUSING)[:, 2:]
        return rows[rows[:, 1] > t]

    def parameters_at(self, t: Floats, first: Floats) -> Floats:
        """Shape (times, parameters)."""
        values, size = np.tile(first, (len(t), 1)), len(self.names.species)
        for place, rows in self._changes(size, size + len(first)):
            history = np.append(first[place - size], rows[:, 4])
            values[:, place - size] = history[np.searchsorted(rows[:, 0], t, "right")]
        return values

    def added_by(self, t: Floats, size: int) -> Floats:
        """What events have added at an instant, with the shape (species, times)."""
        added = np.zeros((size, len(t)))
        for place, rows in self._changes(0, size):
            totals = np.append(0, np.cumsum(rows[:, 4] - rows[:, 3]))
            added[place] = totals[np.searchsorted(rows[:, 0], t, "right")]
        return added

    def _changes(self, first: int, end: int) -> list[tuple[int, Floats]]:
        """The rows of each place in this range that has any."""
        rows = self.entries(ASSIGNED, FOLLOWED)
        places = set(rows[:, 2].astype(int).tolist())
        return [(k, rows[rows[:, 2] == k]) for k in places if first <= k < end]
