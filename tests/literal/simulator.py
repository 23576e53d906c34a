"""The time loop: LSODA in short steps, started afresh at each event, table row and switch."""

import bisect
import math
import warnings
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA, Radau, odeint

from .formulas import Switches
from .groups import as_written
from .model import Model, plain_config, read_members

LEAST_STEPS = 200
# In steps of LSODA, which are ten times as fast as Radau's.
MOST_WORK = 150_000
MOST_RESTARTS = 2_000
# A species keeps its relative accuracy down to about this part of its peak.
DEPTH = 1e-28
SMALLEST = 1e-70
# Times that differ by this part of their size are one time, rounded in two ways.
ROUNDING = 1e-14


class NoReference(Exception):
    """The simulator does not trust its own result."""


@dataclass
class Result:
    """One member's run. Values are indexed by [time,] cell and quantity."""

    saved: np.ndarray
    first: np.ndarray
    last: np.ndarray
    true_peaks: np.ndarray
    end_time: float
    events: list
    triggered_times: list

    @property
    def peaks(self):
        """The unit of each quantity's error, as accuracy.md defines it."""
        seen = largest([*self.saved, self.first, self.last])
        return np.maximum(seen, 1e-6 * self.true_peaks)


@dataclass
class Reference:
    quantities: list
    span: float
    members: list


def largest(values):
    values = np.abs(values)
    return np.where(np.isfinite(values), values, 0).max(axis=(0, 1))


def errors(got, right, peaks):
    """The largest error of each quantity, in units of its peak."""
    with np.errstate(all="ignore"):
        same = (got == right) | (np.isnan(got) & np.isnan(right))
        error = np.where(same, 0, np.abs(got - right) / np.maximum(peaks, SMALLEST))
    return np.where(np.isnan(error), np.inf, error).reshape(-1, len(peaks)).max(axis=0, initial=0)


class Run:
    """One member at one tolerance."""

    def __init__(self, model, member, times, rtol):
        self.model, self.times, self.rtol = model, times, rtol
        self.t, self.end = float(model.start), float(model.end)
        self.span = self.end - self.t
        self.y = model.initial_state(member)
        self.shape = len(model.places), len(model.species)
        self.signed = np.tile([name in model.signed for name in model.species], self.shape[0])
        self.overrides = dict(member)
        self.update_parameters()
        exact = model.parameter_values(member, model.places[0])
        self.schedule = [event.times(exact, model.start, model.end) for event in model.events]
        rows = [time for table in model.tables for time in table.times if time < self.end]
        self.breakpoints = sorted({self.end, *rows}.union(*self.schedule))
        self.peaks = np.abs(self.y)
        self.saved, self.samples, self.events, self.triggered_times = [], [], [], []
        self.approaches, self.infusions = defaultdict(list), []
        self.steps, self.work, self.stopped = 0, 0, False

    def update_parameters(self):
        exact = [self.model.parameter_values(self.overrides, place) for place in self.model.places]
        self.parameters = [[float(cell[name]) for name in self.model.groups[1]] for cell in exact]

    def cells(self, t, y):
        """The arguments of the model's functions in each cell, but for the switches."""
        forcing = [piece(t) for piece in self.pieces]
        rows = zip(y.reshape(self.shape).tolist(), self.parameters, strict=True)
        return [(t, species, parameters, forcing) for species, parameters in rows]

    def rates(self, elapsed, y):
        # Time counts from the last restart, so that steps can be shorter than t's rounding.
        model, t = self.model, self.t + elapsed
        if not model.space:
            forcing = [piece(t) for piece in self.pieces]
            rates = model.held_rates(t, y.tolist(), self.parameters[0], forcing, self.held[0])
        else:
            cells = self.cells(t, y)
            local = [model.held_rates(*cell, self.held[i]) for i, cell in enumerate(cells)]

            def coefficients(species):
                return model.held_transport(t, species, *cells[0][2:], self.held[0])

            rates = (local + model.space.transport(y.reshape(self.shape), coefficients)).ravel()
        for j, end, rate in self.infusions:
            rates[j] += rate * (self.t < end)
        return rates

    def switches(self, t, y):
        """How the switches stand: those of the rates in each cell, then those of the conditions."""
        cells = self.cells(t, y)
        found = [Switches() for _ in range(len(cells) + 1)]
        for cell, switches in zip(cells, found, strict=False):
            self.model.note_switches(*cell, switches)
        self.model.conditions(*cells[0], found[-1])
        return found

    def conditions(self):
        return self.model.conditions(*self.cells(self.t, self.y)[0], Switches())

    def without_negatives(self, y):
        return np.where(self.signed, y, np.maximum(y, 0))

    def quantities(self, t, y):
        def output(formula, cell):
            try:
                return formula(*cell, Switches())[0]
            except ZeroDivisionError:
                return math.nan

        cells = self.cells(t, self.without_negatives(y))
        return [cell[1] + [output(f, cell) for f in self.model.outputs] for cell in cells]

    def unsaved_times(self, limit):
        return self.times[len(self.saved) : bisect.bisect_right(self.times, limit)]

    def fire(self, event):
        species = self.model.species
        for number, cell in enumerate(self.cells(self.t, self.y)):
            values, first = event.new_values(*cell, Switches()), number * len(species)
            *amounts, duration = event.amounts(*cell, Switches())
            for j, amount in zip(map(species.index, event.infused), amounts, strict=True):
                if not duration:
                    self.y[first + j] += amount
                    continue
                self.infusions.append((first + j, self.t + duration, amount / duration))
                bisect.insort(self.breakpoints, min(self.t + duration, self.end))
            for name, value in zip(event.targets, values, strict=True):
                if name in species:
                    self.y[first + species.index(name)] = value
                else:
                    self.overrides[name] = value
        if not set(species).issuperset(event.targets):
            self.update_parameters()
        self.events.append((event.name, self.t))
        if event.when:
            self.triggered_times.append(self.t)
        self.stopped = event.stops

    def fire_due_events(self):
        due = {i for i, times in enumerate(self.schedule) if self.t in times}
        for times in self.schedule:
            times.discard(self.t)
        while not self.stopped:
            before, self.true_now = self.true_now, self.conditions()
            due |= {i for i, true in enumerate(self.true_now) if true and not before[i]}
            if not due:
                return
            if len(self.events) > MOST_RESTARTS:
                raise NoReference("events without end")
            self.fire(self.model.events[min(due)])
            due.remove(min(due))

    def tolerances(self, length):
        """Each species' atol, and for how long it holds.

        A species that fills from nothing cannot have relative accuracy at once, as its rate is at
        first mostly rounding. A rough look ahead tells which do, and how large they get.
        """
        opening = min(length, self.span / 1000)
        rough = 1e-12 * np.where(self.peaks > 0, self.peaks, self.peaks.max() or 1)
        ahead = odeint(
            self.rates, self.y, [0, opening], rtol=1e-4, atol=rough, hmax=opening / 8, tfirst=True
        )
        ahead = np.abs(ahead[-1])
        filling = ahead > 1e3 * np.abs(self.y)
        size = np.where(filling, 1e-2 * ahead, DEPTH * self.peaks)
        size = np.where(self.signed, 1e-2 * np.maximum(self.peaks, ahead), size)
        return np.maximum(self.rtol * size, SMALLEST), opening if filling.any() else length

    def first_flip(self, curve, early, late):
        while late - early > 1e-16 * self.span and early < (middle := (early + late) / 2) < late:
            if self.switches(self.t + middle, curve(middle)) == self.held:
                early = middle
            else:
                late = middle
        return late

    def note_approaches(self, switches):
        for key, (left, right) in switches.sides.items():
            gap = (left - right) / (max(abs(left), abs(right)) or 1)
            if not self.approaches[key] or self.approaches[key][-1][0] != gap:
                self.approaches[key].append((gap, switches[key]))

    def crawls(self, solver):
        """At a very fast equilibrium, LSODA may overlook that the model is stiff."""
        patience = 20_000 if solver.njev else 2_000
        is_slow = solver.nfev > patience and solver.step_size < 1e-6 * self.span
        return is_slow and isinstance(solver, LSODA)

    def advance(self):
        """Integrates up to the next breakpoint, or until a switch flips."""
        target = self.breakpoints[bisect.bisect_right(self.breakpoints, self.t)]
        self.held = self.switches(self.t, self.y)
        if target - self.t < ROUNDING * self.span:
            self.t = target
            return
        atol, length = self.tolerances(target - self.t)
        if length < 0.9 * (target - self.t):
            target = self.t + length
        length = target - self.t
        limits = {"rtol": self.rtol, "atol": atol, "max_step": self.span / LEAST_STEPS}
        solver = LSODA(self.rates, 0, self.y, length, first_step=1e-10 * length, **limits)
        flipped, watching = False, any(self.held)
        while solver.status == "running" and not flipped:
            if self.crawls(solver):
                solver = Radau(self.rates, solver.t, solver.y, length, **limits)
            try:
                solver.step()
            except ValueError as error:  # Radau refuses a Jacobian that is not finite.
                raise NoReference(f"SciPy fails at t = {self.t:.6g}: {error}") from None
            if solver.status == "failed" and isinstance(solver, LSODA):
                solver = Radau(self.rates, solver.t, solver.y, length, **limits)
                continue
            self.steps += 1
            self.work += 1 if isinstance(solver, LSODA) else 10
            if solver.status == "failed" or self.work > MOST_WORK:
                raise NoReference(f"SciPy is stuck at t = {self.t + solver.t:g}")
            t, y = target if solver.status == "finished" else self.t + solver.t, solver.y
            if watching:
                switches = self.switches(t, y)
                if flipped := switches != self.held:
                    curve = solver.dense_output()
                    elapsed = self.first_flip(curve, solver.t_old, solver.t)
                    if elapsed < solver.t:
                        t, y = min(self.t + elapsed, target), curve(elapsed)
                        switches = self.switches(t, y)
                self.note_approaches(switches[-1])
            for time in self.unsaved_times(t - ROUNDING * abs(t)):
                self.saved.append(self.quantities(time, solver.dense_output()(time - self.t)))
            if self.steps % 8 == 0:
                self.samples.append(self.quantities(t, y))
                self.peaks = np.maximum(self.peaks, np.abs(y))
        if not np.isfinite(y).all() or (y < -1e-6 * self.peaks)[~self.signed].any():
            raise NoReference(f"a species is negative or not finite at t = {t:g}")
        self.t, self.y = t, self.without_negatives(y)

    def result(self):
        self.pieces = [table.piece_from(self.t) for table in self.model.tables]
        self.true_now = self.conditions()
        for _ in range(MOST_RESTARTS):
            self.pieces = [table.piece_from(self.t) for table in self.model.tables]
            self.fire_due_events()
            self.peaks = np.maximum(self.peaks, np.abs(self.y))
            self.samples.append(self.quantities(self.t, self.y))
            if self.stopped or self.t == self.end:
                break
            now = self.unsaved_times(self.t + ROUNDING * abs(self.t))
            self.saved += [self.samples[-1]] * len(now)
            self.advance()
        else:
            raise NoReference(f"a switch chatters at t = {self.t:g}")
        self.saved += [self.samples[-1] for _ in self.unsaved_times(math.inf)]
        return Result(
            saved=np.reshape(self.saved, (-1, self.shape[0], len(self.model.quantities))),
            first=np.array(self.samples[0]),
            last=np.array(self.samples[-1]),
            true_peaks=largest(self.samples),
            end_time=self.t,
            events=self.events,
            triggered_times=self.triggered_times,
        )

    def grazes(self, margin):
        """Whether a condition turns round, or the run ends, so near its level that either goes."""
        for approach in self.approaches.values():
            gap, true = np.array(approach).T
            near = (np.abs(gap) > 1e-9) & (np.abs(gap) < margin)
            turns = np.diff(gap)[:-1] * np.diff(gap)[1:] < 0
            stays = (true[:-2] == true[1:-1]) & (true[1:-1] == true[2:])
            if (near[1:-1] & turns & stays).any() or (near[-1] and not self.stopped):
                return True
        return False


def simulate(run):
    try:
        with warnings.catch_warnings(action="ignore"):
            return run.result()
    except ArithmeticError as error:
        raise NoReference(f"{error} near t = {run.t:g}") from error


def near_any(times, moments, distance):
    return (np.abs(np.subtract.outer(times, moments)) <= distance).any(axis=1)


def trusted_result(model, member, times, accuracy):
    rtol = min(max(1e-4 * accuracy, 5e-12), 1e-8)
    run = Run(model, member, times, rtol)
    fine = simulate(run)
    if run.grazes(min(max(10 * accuracy, 1e-4), 3e-3)):
        raise NoReference("a condition grazes its level")
    coarse = simulate(Run(model, member, times, 30 * rtol))
    if [name for name, _ in fine.events] != [name for name, _ in coarse.events]:
        raise NoReference("two tolerances give different events")
    moments = np.array([fine.triggered_times, coarse.triggered_times])
    shift = np.abs(moments[0] - moments[1]).max(initial=0)
    rows = ~near_any(times, moments[0], shift + ROUNDING * run.span)
    both = [[*result.saved[rows], result.last] for result in (coarse, fine)]
    difference = max(errors(*np.array(both), fine.peaks).max(), shift / run.span)
    if difference > 3 * accuracy:
        raise NoReference(f"two tolerances differ by {difference:.1e}")
    return fine


def reference(text, files, times, accuracy):
    """Each member at `times`, with errors well under `accuracy`. `files` has the data by name."""
    config = plain_config(text, files)
    model = Model(config)
    members = [trusted_result(model, row, times, accuracy) for row in read_members(config, files)]
    return Reference(
        list(map(as_written, model.quantities)), float(model.end - model.start), members
    )
