"""One pass through a trajectory: the kernel's calls, the events between them, and what is saved."""

import math
from bisect import bisect_right
from itertools import compress

import numpy as np

from mprk_cli.common import limits
from mprk_cli.common.arrays import Floats
from mprk_cli.common.event_log import EventLog
from mprk_cli.common.tangents import Seeds
from mprk_cli.engine.building.events import make_room
from mprk_cli.engine.codegen.dispatch import expect, is_compiled, stepping_time
from mprk_cli.engine.dense_output import DenseOutput
from mprk_cli.engine.events.agenda import Agenda
from mprk_cli.engine.events.fields import FieldEvents
from mprk_cli.engine.events.messages import clashes, names_of, withdrawals
from mprk_cli.engine.events.schedule import timetable_of
from mprk_cli.engine.formulas.swept_laws import SweptLaws
from mprk_cli.engine.kernels import status
from mprk_cli.engine.kernels.constants import SAME_TIME
from mprk_cli.engine.kernels.loops.instant import begin_with_events
from mprk_cli.engine.kernels.run import Settings
from mprk_cli.engine.plan import Plan, Progress
from mprk_cli.engine.sensitivity.events import EventTangents
from mprk_cli.engine.workspace import SECONDS_PER_COST, Workspace
from mprk_cli.errors import IntegrationError
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System
from mprk_cli.systems.space.system import SpaceSystem

_SLICE_SECONDS = 0.05
_BUFFERED_VALUES = 2_000_000
# While the loop is interpreted, a slice has so many steps.
_INTERPRETED_BUDGET = 4
_FEWEST_STEPS = 30  # of an adaptive run


class Course:
    """``settings`` may differ from the plan's."""

    def __init__(
        self,
        system: System,
        space: Workspace,
        plan: Plan,
        settings: Settings,
        y0: Floats,
        parameters: Floats,
        seeds: Seeds | None = None,
    ) -> None:
        self.system, self.space, self.plan, self._first_parameters = system, space, plan, parameters
        run = space.run
        self.progress, self.counts, self.output = run.progress, run.counts, run.output
        space.start(plan, settings, y0, parameters)
        count = plan.first_rows
        if plan.recorder:
            plan.recorder.restart()
            count = min(count, 2 + _BUFFERED_VALUES // len(y0))
        self._save_into(rows := np.empty((count, 1 + len(y0))))
        rows[0, 0], rows[0, 1:] = plan.t_start, y0
        if seeds:
            space.start_tangents(system, seeds, plan.t_start, count)
        if plan.dense:
            self._keep_pieces_in(np.empty((16, 2 + len(y0) * (5 if plan.scheme.rosenbrock else 2))))
        self.agenda: Agenda | None = None
        self._began = stepping_time()
        if system.events or plan.breaks:
            self._begin_events()

    def _save_into(self, rows: Floats) -> None:
        self.rows, self.output.table.row_room = rows, len(rows)
        self.output.replace("rows", rows)

    def _keep_pieces_in(self, pieces: Floats) -> None:
        self.pieces, self.output.piece_room = pieces, len(pieces)
        self.output.replace("pieces", pieces)

    def run(self, progress: Progress | None) -> int:
        """To the end, in slices so that Ctrl-C and progress get a turn. Returns the last status."""
        plan, space, shown, budget = self.plan, self.space, self._began, self.space.first_budget
        if not is_compiled(space.loop):
            reason = self._run_while_interpreted(progress)
        else:
            reason = self.advance(0 if space.functions.error else budget)
        while reason == status.PAUSED:
            began, tried = stepping_time(), self._tried()
            reason = self.advance(budget)
            if reason != status.PAUSED:
                break
            now = stepping_time()
            if self._tried() - tried > budget / 2:  # If not, an event or a full buffer paused it.
                budget = max(1, int(budget * min(4, _SLICE_SECONDS / max(now - began, 1e-6))))
            elif now - shown < _SLICE_SECONDS:
                continue
            shown, done = now, self._part_done()
            # Only fixed steps say how many are left.
            ahead = (now - self._began) * (1 / done - 1 if plan.dt and done else 1)
            space.specialiser.consider(space.integrator, ahead)
            if progress:
                progress(done)
        return reason

    def _run_while_interpreted(self, progress: Progress | None) -> int:
        """In short slices, between which the loop may be compiled."""
        plan, space = self.plan, self.space
        steps = plan.fixed_steps() if plan.dt else _FEWEST_STEPS
        expect(
            space.loop,
            SECONDS_PER_COST * space.cost * steps * (10 if plan.scheme.rosenbrock else 1),
        )
        reason = self.advance(0 if space.functions.error else 1)
        while reason == status.PAUSED and not is_compiled(space.loop):
            reason = self.advance(_INTERPRETED_BUDGET)
            if progress and reason == status.PAUSED:
                progress(self._part_done())
        return reason

    def _tried(self) -> int:
        return self.counts.accepted + self.counts.rejected

    def _part_done(self) -> float:
        return (self.progress.t - self.plan.t_start) / (self.plan.t_end - self.plan.t_start)

    def advance(self, budget: int) -> int:
        """Try up to so many steps."""
        space = self.space
        reason = space.loop(space.adaptive, budget)
        if reason == status.FULL:
            reason = self._make_room()
        elif reason == status.JOURNAL_FULL:
            events = space.adaptive.events
            reason = status.PAUSED if make_room(events, 4 * events.journal.room) else status.FULL
        elif reason == status.EVENT:
            try:
                reason = self._run_agenda()
            except IntegrationError as error:
                space.functions.error = error
        return status.BAD_RATE if space.functions.error else reason

    def _begin_events(self) -> None:
        plan, space, timetable = self.plan, self.space, timetable_of(self.system)
        events, earlier = space.adaptive.events, plan.unfinished[0] if plan.unfinished else None
        try:
            events.schedule.series[:] = timetable.checked_series(
                earlier.parameters if earlier else space.parameters,
                plan.t_start,
                plan.t_end,
                plan.max_steps,
                after=bool(earlier),
            )
        except IntegrationError as error:
            space.functions.error, events.schedule.series[:] = error, (math.inf, 0, 0, 0)
        events.infusions.inherited = count = len(earlier.infusions) if earlier else 0
        if earlier and count:
            make_room(events, 4 * count + events.effects.most_entries)
            events.infusions.running[:count] = earlier.infusions
        events.frees_signs = plan.signed.auto
        tangents = EventTangents(self.system, space.tangents) if space.tangents else None
        events.needs_python = (
            bool(plan.breaks or tangents or (earlier and earlier.stopped))
            or not timetable.are_timed
            or self.system.in_space
        )
        begin_with_events(space.adaptive)
        if events.needs_python:
            laws, fields = space.functions.laws, None
            if isinstance(self.system, SpaceSystem) and isinstance(laws, SweptLaws):
                fields = FieldEvents(self.system, events, laws.cell_values, plan)
            self.agenda = Agenda(self.system, space.adaptive, plan, tangents, fields)

    def _run_agenda(self) -> int:
        plan, space, t = self.plan, self.space, self.progress.t
        assert self.agenda
        self.agenda.run(t)
        self.progress.next_event, space.adaptive.events.is_handled = self.agenda.next_time, True
        if plan.breaks:  # A Python function sees only times strictly between two breaks.
            k = bisect_right(plan.breaks, t + SAME_TIME * abs(t))
            low = math.nextafter(plan.breaks[k - 1], math.inf) if k else -math.inf
            high = math.nextafter(plan.breaks[k], -math.inf) if k < len(plan.breaks) else math.inf
            space.functions.span = min(max(low, plan.t_start), plan.t_end), min(high, plan.t_end)
        return status.PAUSED

    def _make_room(self) -> int:
        """Grow an array, or at ``max_rows`` drop every other row and save half as often."""
        output, count, max_rows = self.output, len(self.rows), self.plan.max_rows
        tangents = self.space.tangents
        if self.plan.dense and output.piece_count == len(self.pieces):
            self._keep_pieces_in(_grown(before := self.pieces, limits.STEPS))
            return status.FULL if self.pieces is before else status.PAUSED
        if self.plan.recorder:
            self.plan.recorder.take(self.rows, self._parameters_at(self.rows[:, 0]))
            output.row_count = 0
            return status.PAUSED
        if max_rows and count >= max_rows:
            output.row_count, output.every = (count + 1) // 2, 2 * output.every
            for table in (self.rows, *([tangents.saved] if tangents else [])):
                table[: output.row_count] = table[::2]
            return status.PAUSED
        most = limits.SAVED_VALUES // tangents.saved[0].size if tangents else limits.STEPS
        self._save_into(_grown(self.rows, min(max_rows or most, most)))
        if tangents:
            tangents.make_room(len(self.rows))
        return status.FULL if len(self.rows) == count else status.PAUSED

    def _parameters_at(self, t: Floats) -> Floats:
        log = EventLog()
        if self.system.events:
            journal = self.space.adaptive.events.journal
            log = EventLog(journal.rows[: journal.count], names_of(self.system))
        return log.parameters_at(t, self._first_parameters)

    def _event_log(self) -> EventLog:
        events, doubts = self.space.adaptive.events, list[str]()
        journal = events.journal
        log = EventLog(journal.rows[: journal.count].copy(), names_of(self.system))
        if self.agenda:
            self.agenda.close(log)
            doubts += dict.fromkeys(self.agenda.doubts)
        if journal.has_clash:
            doubts += clashes(log)
        if journal.has_withdrawal and self.plan.dt:
            doubts += withdrawals(log, events)
        log.doubts = doubts
        return log

    def solution(self) -> Solution:
        system, space, plan = self.system, self.space, self.plan
        # A struct's table has its mutable numbers, and is quicker to read.
        counts, output = self.counts.table, self.output.table
        t, history = self.progress.table.t, None if plan.dt else space.adaptive.history
        saved = output.row_count - (not plan.save_end and t == plan.t_end)
        rows = self.rows[:saved]
        if plan.recorder:
            plan.recorder.take(rows, self._parameters_at(rows[:, 0]))
            rows = plan.recorder.sample()
        solution = Solution(
            rows[:, 0],
            rows[:, 1:].T,
            system.species,
            plan.scheme.label,
            t,
            space.state.copy(),
            counts.accepted,
            counts.rejected,
            counts.replaced,
            space.report.item(0),
            space.invariants,
            space.drift.copy(),
            space.kept,
            history.samples[: history.table.count].copy() if history else np.empty((0, 2)),
            output.every,
        )
        solution._seconds = stepping_time() - self._began
        if system.in_space:
            solution._first_parameters = self._first_parameters
        if history:
            solution._next_step = space.adaptive.controller.table.h
            solution._peaks = space.adaptive.tolerance.peak.copy()
        if plan.signed.auto or plan.signed.indices:
            solution.signed += compress(system.species, space.model.signed.tolist())
        if system.events:
            solution._logs = {0: (log := self._event_log())}
            solution._warnings = list(log.doubts)
        if space.tangents:
            solution._tangents = space.tangents.log(len(rows))
        if plan.dense:
            pieces = self.pieces[: output.piece_count]
            points = pieces[:, 2:].reshape(
                len(pieces), (pieces.shape[1] - 2) // system.size, system.size
            )
            solution.sol = DenseOutput(
                pieces[:, 0], pieces[:, 1], points, plan.t_start, t, solution.y_end
            )
        return solution


def _grown(rows: Floats, most: int) -> Floats:
    """The same array if it is at its limit."""
    most = min(most, limits.SAVED_VALUES // rows.shape[1])
    if len(rows) >= most:
        return rows
    grown = np.empty((min(8 * len(rows), most), rows.shape[1]))
    grown[: len(rows)] = rows
    return grown
