"""Whether a scheme at some dt settles where a model does."""

import math
from functools import cached_property, partial

import numpy as np

from mprk_cli.analysis.stability import verdict
from mprk_cli.analysis.stability.limit_system import limit_system_of
from mprk_cli.analysis.stability.spectrum import Linearisation, Spectrum
from mprk_cli.analysis.stability.steady import (
    LARGEST_SEARCH,
    SteadyState,
    find_steady_state,
    named_steady_state,
)
from mprk_cli.analysis.stability.sweep import LARGEST_SWEEP, Sweep, sweep_steps
from mprk_cli.analysis.stability.theorem import PositiveState, take_step
from mprk_cli.analysis.stability.vanishing import StateWithZeros
from mprk_cli.analysis.stability.verdict import StabilityReport, Verdict
from mprk_cli.common.arrays import Floats
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System


class StabilityStudy:
    """Shares the steady state and its linearisation among schemes and step sizes."""

    def __init__(
        self, system: System, y0: Floats, named: Floats | None = None, patient: bool = False
    ) -> None:
        self.system, self.y0, self._patient = system, y0, patient
        self.since: float | None = None  # when the model became this system, at this y0
        self.origin = (system, 0.0, y0)  # the model before that, and its start
        self.is_named = named is not None
        if named is not None:
            self.steady = named_steady_state(system, named)

    @classmethod
    def in_the_long_run(
        cls, system: System, t_start: float, y0: Floats, named: Floats | None
    ) -> "StabilityStudy":
        """Of what is left after a model's events and changes in time, if those end."""
        within_reach = system.size <= LARGEST_SEARCH and not system.signed.indices
        changes = within_reach and (system.depends_on_time or system.events)
        if not changes or not (limit := limit_system_of(system, t_start, y0)):
            study = cls(system, y0, named, patient=True)
            if system.events and changes:
                study.steady = SteadyState(None, "the model was not seen to stop changing")
            return study
        study = cls(limit.system, limit.y, named, patient=True)
        study.since, study.origin = limit.time, (system, t_start, y0)
        return study

    @cached_property
    def steady(self) -> SteadyState:
        return find_steady_state(self.system, self.y0, self._patient)

    @cached_property
    def _positive(self) -> PositiveState | None:
        system, y = self.system, self.steady.y
        if y is None or not self.steady.positive:
            return None
        with np.errstate(all="ignore"):
            state = PositiveState(system, y, self.steady.doubt, partial(take_step, system))
        return state if state.linear.differentiable else None

    @cached_property
    def _state(self) -> PositiveState | StateWithZeros | None:
        if self.steady.y is None or self.steady.positive or self.system.size > LARGEST_SEARCH:
            return self._positive
        with np.errstate(all="ignore"):
            return StateWithZeros(self.system, self.steady)

    @property
    def linear(self) -> Linearisation | None:
        """At a positive steady state."""
        return self._positive.linear if self._positive else None

    @property
    def model_verdict(self) -> str:
        with np.errstate(all="ignore"):
            return self._state.model_verdict if self._state else "inconclusive"

    def report(self, scheme: Scheme, dt: float) -> StabilityReport:
        invariants = len(self.system.found_invariants)
        report = StabilityReport(self.steady.y, invariants, scheme.label, dt)
        report.check(verdict.POSITIVE, self._positive, "every species is above 0", self._obstacle())
        if self._state:
            with np.errstate(all="ignore"):
                self._state.judge(report, scheme, dt)
        elif self.steady.y is not None and not self.steady.positive:
            report.verdict = "inconclusive"
            report.reason += f" Vanishing species are judged in models of up to {LARGEST_SEARCH}."
        report.set_beside(self.model_verdict)
        if self.since is not None and self.steady.y is not None:
            report.reason += (
                f" All this is of the model from t = {self.since:.3g} on, after which no event and "
                "no change of a rate with time was seen."
            )
        return report

    def quick_spectrum(self, scheme: Scheme, dt: float) -> Spectrum | None:
        """Where it costs next to nothing."""
        unknown = self.system.depends_on_time or self.system.size > LARGEST_SWEEP
        if unknown or not self._positive:
            return None
        return self._positive.quick_spectra(scheme, np.array([dt]))[0]

    def verdicts(self, scheme: Scheme, dts: Floats) -> list[Verdict]:
        """Those of ``report``, with no more work than they need."""
        if not (self._positive and self._positive.spectrum_decides(scheme)):
            return [self.report(scheme, dt).in_brief for dt in dts.tolist()]
        spectra = self._positive.quick_spectra(scheme, dts)
        return [
            Verdict(s.verdict, s.radius, s.oscillates, s.leftmost)
            if math.isfinite(s.margin)
            else Verdict(s.verdict)
            for s in spectra
        ]

    def steps_of_change(self, dt: float) -> int:
        """Those before the model stops changing."""
        return 0 if self.since is None else math.ceil((self.since - self.origin[1]) / dt)

    def _time_scales(self, scheme: Scheme) -> Floats | None:
        with np.errstate(all="ignore"):
            return self._state.time_scales(scheme) if self._state else None

    def can_sweep(self, scheme: Scheme) -> bool:
        return self._time_scales(scheme) is not None

    def sweep(self, scheme: Scheme, dts: list[float]) -> Sweep | None:
        """None where that is out of reach, or nothing moves."""
        rates = self._time_scales(scheme)
        if not self._state or rates is None or not len(rates):
            return None
        with np.errstate(all="ignore"):
            return sweep_steps(partial(self._state.quick_spectra, scheme), rates, dts)

    def _obstacle(self) -> str:
        if self.steady.y is None:
            return f"there is no positive steady state to test: {self.steady.reason}"
        empty = [self.system.species[i] for i in np.flatnonzero(self.steady.y == 0)]
        if not empty:
            return "the rates have no finite derivative at the steady state"
        others = f" and {len(empty) - 3} more" if len(empty) > 3 else ""
        return f"there is no positive steady state: it is 0 in {', '.join(empty[:3])}{others}"
