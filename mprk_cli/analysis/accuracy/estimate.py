"""The global error of one run, from the best second solution that the time allows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mprk_cli.analysis.accuracy.deviations import (
    Deviation,
    EventComparison,
    Samples,
    output_deviations,
)
from mprk_cli.analysis.accuracy.exact import exact_solution, has_exact_solution
from mprk_cli.common.arrays import Floats, Integers
from mprk_cli.engine.codegen.dispatch import stepping_time
from mprk_cli.engine.plan import Plan, default_dt_max
from mprk_cli.engine.trajectory import run_single
from mprk_cli.errors import IntegrationError
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System
from mprk_cli.systems.function import FunctionSystem
from mprk_cli.systems.space.system import one_cell

_TIGHTEST = 1e-14
# Fixed steps are held against rodas at ever tighter tolerances, until their error is clear of its.
_FIRST_RTOL = 1e-4
_CLEARANCE = 300
_TYPICAL_STEPS = 100
_STEPS_OVER_THRESHOLDS = 200
_LARGEST_EXACT = 200
# Saved times can miss a peak altogether. It then counts as this part of the true one.
MISSED_PEAK = 1e-6
_LARGEST_ERROR = 1e3


class NoReference(Exception):
    """The second run took too long, or is in doubt itself."""


class Budget:
    """The time for checking: as much as the run took, or a second. If the user asked for the
    check, much more."""

    def __init__(self, run_seconds: float, generous: bool = False) -> None:
        self.generous = generous
        self.left = max(30.0, 10 * run_seconds) if generous else max(1.0, run_seconds)

    @property
    def remedy(self) -> str:
        """To add to a message that the time has run out."""
        return "" if self.generous else " `verify: true` allows more time."

    def run(self, system: System, plan: Plan, y0: Floats, share: float = 1.0) -> Solution:
        began = stepping_time()
        deadline = began + share * self.left

        def check(_: float) -> None:
            if stepping_time() > deadline:
                raise NoReference

        try:
            return run_single(system, plan, y0, system.parameter_values(), check)
        finally:
            self.left -= stepping_time() - began


@dataclass(frozen=True)
class Estimate:
    """Each species' largest error in units of its peak, and when it came. ``others`` are
    those of the outputs and the events, and a ``disagreement`` is on which events fire."""

    errors: Floats
    times: Floats
    peaks: Floats
    others: Sequence[Deviation]
    disagreement: str = ""

    @property
    def error(self) -> float:
        return max([float(self.errors.max()), *(other.error for other in self.others)])


class Estimator:
    """``find`` raises ``IntegrationError`` if the model has no solution to compare with."""

    def __init__(
        self, system: System, plan: Plan, y0: Floats, run: Solution, budget: Budget
    ) -> None:
        self.system, self.plan, self.y0, self.run, self.budget = system, plan, y0, run, budget
        self.peaks = np.maximum(abs(run.y).max(axis=1, initial=0), abs(y0))
        if run._peaks is not None:
            self.peaks = np.maximum(self.peaks, MISSED_PEAK * run._peaks)
        self.peaks = system.pooled(self.peaks)
        self.rows = telling_rows(run.y, self.peaks, _affordable_rows(system, run))

    def find(self) -> Estimate | None:
        if not len(self.rows):
            return None
        if has_exact_solution(self.system) and self.system.size <= _LARGEST_EXACT:
            since = np.maximum(self.run.t[self.rows] - self.plan.t_start, 0)
            exact = exact_solution(self.system, self.y0, since)
            if not np.isfinite(exact).all():
                raise IntegrationError("the exact solution overflows.")
            own = self._samples(self.run, self.run.t[self.rows], self.run.y[:, self.rows])
            return self._against(own, own._replace(states=exact))
        return self._of_fixed_steps() if self.plan.dt else self._of_adaptive_steps()

    def _of_adaptive_steps(self) -> Estimate | None:
        for factor, share in self._adaptive_attempts():
            try:
                if found := self._against_tolerance(factor, share):
                    return found
            except NoReference:
                continue
            except IntegrationError:
                if factor > 1:  # A tighter tolerance may only have met the rounding of a rate.
                    raise
        return None

    def _adaptive_attempts(self) -> Iterator[tuple[float, float]]:
        """Factors on the tolerances, each with the share of the time left that it may take."""
        seconds, rtol = self.run._seconds, self.plan.rtol
        for factor in (0.01, 0.1):
            # Enough is kept back for a looser run.
            spare = self.budget.left - seconds
            if factor * rtol >= _TIGHTEST and spare > 1.5 * seconds * factor**-0.25:
                yield factor, min(0.7, spare / self.budget.left)
        yield min(10, 0.9 / rtol), 1.0

    def _against_tolerance(self, factor: float, share: float) -> Estimate | None:
        plan, steps = self.plan, self.run.steps
        if factor < 1 and self._rodas_is_affordable():
            return self._against_rodas(factor * plan.rtol, share)
        # Landing on every time would repeat the run's own steps.
        rows = self.rows[:: -max(1, 8 * len(self.rows) // steps)][::-1]
        scaled = replace(
            self._landing_on(rows),
            rtol=factor * plan.rtol,
            atol=None if plan.atol is None else factor * plan.atol,
            dt_max=plan.dt_max * factor ** (1 / plan.scheme.order),
        )
        other = self.budget.run(self.system, scaled, self.y0, share)
        if abs(other.steps - steps) < 0.1 * steps:
            return None
        return self._against_run(other, rows, 1 / abs(1 - factor))

    def _of_fixed_steps(self) -> Estimate | None:
        found, rtol = None, _FIRST_RTOL
        try:
            while self._rodas_is_affordable():
                found = self._against_rodas(rtol, 0.6)
                if found.error > _CLEARANCE * rtol or rtol == _TIGHTEST:
                    return found
                rtol = max(min(found.error, 10 * rtol) / (3 * _CLEARANCE), _TIGHTEST)
        except NoReference:
            pass
        except IntegrationError:
            if not found:
                raise
        try:
            return self._against_other_steps() or found
        except (NoReference, IntegrationError):
            return found

    def _rodas_is_affordable(self) -> bool:
        if self.plan.scheme.rosenbrock and not self.plan.dt:
            return True
        step = self.run._seconds / max(1, self.run.steps + self.run.rejected_steps)
        # The Jacobian of a Python function takes a call for each species.
        calls = self.system.jacobian_cost / 2 if isinstance(self.system, FunctionSystem) else 0
        steps = max(_TYPICAL_STEPS, len(self.rows))
        quick = self.run._seconds < 1e-3 and not calls  # Then its time is that of the call.
        return quick or steps * step * (2 + calls) < self.budget.left / 2

    def _against_rodas(self, rtol: float, share: float) -> Estimate:
        plan, span = self.plan, self.plan.t_end - self.plan.t_start
        # Other step limits than the run's, so that the two do not step over the same pulse.
        longest = min(plan.dt_max, default_dt_max(self.system, span) or math.inf) / 3.1
        if (
            self.system.in_space and one_cell(self.system).thresholds
        ):  # No step there looks for them.
            longest = min(longest, span / _STEPS_OVER_THRESHOLDS)
        cap = np.where(self.peaks > 0, np.maximum(0.1 * rtol * self.peaks, 1e-300), math.inf)
        reference = replace(
            self._landing_on(self.rows),
            scheme=get_scheme("rodas"),
            dt=0.0,
            rtol=rtol,
            atol=None,
            atol_cap=cap,
            dt_max=longest,
        )
        other = self.budget.run(self.system, reference, self.y0, share)
        if set(other.warnings) - set(self.run._logs[0].doubts if self.run._logs else ()):
            raise NoReference
        return self._against_run(other, self.rows)

    def _against_other_steps(self) -> Estimate | None:
        """Richardson's estimate, for an order between 1, as on stiff models, and the scheme's."""
        plan, rows, t = self.plan, self.rows, self.run.t
        if 2.3 * self.run._seconds < self.budget.left:
            finer = replace(self._landing_on(rows), dt=plan.dt / 2)
            if plan.every:
                return self._against_run(self.budget.run(self.system, finer, self.y0), rows, 1.5)
            # Saved times cut steps short, so those steps are halved too.
            ends = np.append(plan.t_start, plan.output_times)
            short = np.diff(ends) < plan.dt
            stops = np.union1d(plan.output_times, (ends[:-1] + ends[1:])[short] / 2)
            other = self.budget.run(
                self.system,
                replace(finer, output_times=stops, save_start=True, save_end=True),
                self.y0,
            )
            return self._against_run(other, rows, 1.5)
        if self.run.steps < 4:
            return None
        rows = np.union1d(rows[rows % 2 == 0], [len(t) - 1])
        other = self.budget.run(
            self.system, replace(self._landing_on(rows), dt=2 * plan.dt), self.y0
        )
        return self._against_run(other, rows, 2.0 ** (1 - plan.scheme.order))

    def _landing_on(self, rows: Integers) -> Plan:
        plan = self.plan
        peaks = self.peaks if self.run._peaks is None else self.system.pooled(self.run._peaks)
        undershoot = 10 * np.maximum(
            (plan.rtol or 1e-7) * peaks, 0.0 if plan.atol is None else plan.atol
        )
        return replace(landing_on(plan, self.run.t[rows]), undershoot=undershoot)

    def _against_run(self, other: Solution, rows: Integers, factor: float = 1.0) -> Estimate:
        run, times = self.run, self.run.t[rows]
        events = EventComparison(run, other, self.plan.t_start)
        usable = events.comparable(times) & (times <= (other.t[-1] if len(other.t) else -math.inf))
        times = times[usable]
        sides = [
            (times, run.y[:, rows[usable]]),
            (times, other.y[:, np.searchsorted(other.t, times)]),
        ]
        if max(run.t_end, other.t_end) < self.plan.t_end or not len(times):  # The states at a stop.
            sides = [
                (np.append(t, one.t_end), np.column_stack([y, one.y_end]))
                for (t, y), one in zip(sides, (run, other), strict=True)
            ]
        found = self._against(
            self._samples(run, *sides[0]), self._samples(other, *sides[1]), factor
        )
        of_events = [one._replace(error=factor * one.error) for one in events.deviations()]
        return replace(found, others=[*found.others, *of_events], disagreement=events.disagreement)

    def _samples(self, run: Solution, times: Floats, states: Floats) -> Samples:
        return Samples(times, states, run.parameters_at(times, self.system.parameter_values()))

    def _against(self, own: Samples, better: Samples, factor: float = 1.0) -> Estimate:
        other = better.states
        gaps = abs(own.states - other) * factor
        peaks = np.maximum(
            np.maximum(abs(other).max(axis=1), abs(self.y0)), self.peaks / _LARGEST_ERROR
        )
        if self.run._peaks is not None:
            peaks = np.maximum(peaks, MISSED_PEAK * self.run._peaks)
        # A species that is 0 throughout has no scale of its own. Near underflow, no digit counts.
        least = self.y0.min(where=self.y0 > 0, initial=self.peaks.max() or 1.0)
        present = self.system.pooled(1.0 * (other.any(axis=1) | (self.y0 != 0))) > 0
        peaks = np.where(present, peaks, np.maximum(peaks, least))
        peaks = self.system.pooled(peaks)
        errors = gaps.max(axis=1) / np.maximum(peaks, 1e-280)
        outputs = output_deviations(self.system, own, better)
        others = [one._replace(error=factor * one.error) for one in outputs]
        return Estimate(errors, own.times[gaps.argmax(axis=1)], peaks, others)


def landing_on(plan: Plan, times: Floats) -> Plan:
    """For a second run, which saves just these times."""
    from_start = bool(times[0] == plan.t_start)
    return replace(
        plan,
        output_times=np.union1d(times[from_start:], [plan.t_end]),
        save_start=from_start,
        save_end=bool(times[-1] == plan.t_end),
        every=0,
        max_rows=None,
        max_steps=10**12,
        dense=False,
        interpolates=False,
    )


def _affordable_rows(system: System, run: Solution) -> int:
    """Each time that is compared costs the second run a step."""
    if system.in_python:
        return 60
    if has_exact_solution(system):
        return max(60, min(5000, 5_000_000 // system.size**2))
    return max(60, 200_000 // (system.size + len(system.flows.channel)))


def telling_rows(y: Floats, peaks: Floats, most: int) -> Integers:
    """Early rows, evenly spaced ones, and those where a species peaks or moves most."""
    count, part = y.shape[1], most // 4
    if count <= most:
        return np.arange(count)
    moves = (abs(np.diff(y, axis=1)) / np.maximum(peaks, 1e-300)[:, None]).max(axis=0)
    tops = np.unique(y.argmax(axis=1))
    chosen = [
        np.geomspace(1, count, part) - 1,
        np.linspace(0, count - 1, part),
        np.argsort(moves)[-part:] + 1,
        tops[:: -(-len(tops) // part)],
    ]
    return np.unique(np.concatenate(chosen).round().astype(int))
