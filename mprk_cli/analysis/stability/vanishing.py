"""A steady state with zeros, which the paper's theorem does not cover.

The species above zero are its *residents*, and the others are *invaders*. If tiny amounts of the
invaders shrink, what they do to the residents is a small, fading push. The residents can then be
judged as a system of their own.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mprk_cli.analysis.integration import integrate
from mprk_cli.analysis.stability import verdict
from mprk_cli.analysis.stability.invaders import Block, Invaders
from mprk_cli.analysis.stability.neutral_invaders import stay_small
from mprk_cli.analysis.stability.residents import residents_of
from mprk_cli.analysis.stability.spectrum import Spectrum
from mprk_cli.analysis.stability.steady import SteadyState
from mprk_cli.analysis.stability.theorem import PositiveState, lost_invariants, take_step
from mprk_cli.analysis.stability.verdict import StabilityReport
from mprk_cli.common.arrays import Flags, Floats
from mprk_cli.errors import MPRKError
from mprk_cli.expressions.printing import show_list
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System

# A factor this near to 1 shows no growth.
_NEUTRAL = 1e-9


@dataclass(frozen=True)
class _Growth:
    """A spectrum for each block, of its one factor. That is among the ``ones`` if the block is
    absent, or if it is neutral and is shown to stay small."""

    spectra: list[Spectrum]
    has_neutral: bool


class StateWithZeros:
    def __init__(self, system: System, steady: SteadyState) -> None:
        assert steady.y is not None
        self.system, self.invaders = system, Invaders(system, steady.y)
        self.residents, present = None, self.invaders.present
        self.obstacle = self.invaders.obstacle
        self._stay_small: dict[bytes, bool] = {}
        if present.any() and not self.obstacle:
            own = residents_of(system, present, self.invaders.active)
            doubt = np.broadcast_to(steady.doubt, present.shape)[present]
            self.residents = PositiveState(own, steady.y[present], doubt, self._step_residents)
            if not self.residents.linear.differentiable:
                self.obstacle = "the rates are not differentiable in the surviving species"

    def _step_residents(self, scheme: Scheme, dt: float, y: Floats) -> Floats:
        state, present = np.zeros(self.system.size), self.invaders.present
        state[present] = y
        return take_step(self.system, scheme, dt, state)[present]

    def _names(self, species: Flags) -> str:
        return show_list([self.system.species[i] for i in np.flatnonzero(species)], most=3)

    def _species_of(self, blocks: list[Block]) -> Flags:
        """Without the absent ones."""
        members = [i for block in blocks for i in block.species]
        return np.isin(np.arange(self.system.size), members) & ~self.invaders.absent

    def _is_harmless(self, neutral: Flags) -> bool:
        if not neutral.any():
            return True
        if self.residents and self.residents.extra_dimensions:
            return False
        if (key := neutral.tobytes()) not in self._stay_small:
            laws = np.zeros((0, 0))
            if self.residents:
                laws = self.residents.system.found_invariants.vectors.toarray()
            self._stay_small[key] = stay_small(self.invaders, neutral, laws)
        return self._stay_small[key]

    @cached_property
    def model_verdict(self) -> str:
        if self.obstacle:
            return "inconclusive"
        blocks = self.invaders.blocks
        own = self.residents.model_verdict if self.residents else "stable"
        if own == "unstable" or any(block.rate > 0 for block in blocks):
            return "unstable"
        neutral = self._species_of([block for block in blocks if block.rate == 0])
        return own if self._is_harmless(neutral) else "inconclusive"

    def _obstacle_for(self, scheme: Scheme) -> str:
        if scheme.keeps_all_invariants and not scheme.rosenbrock and self.invaders.blocks:
            return self.obstacle or "this scheme lets vanishing species slow down all others"
        return self.obstacle

    def _growth(self, scheme: Scheme, dt: float) -> _Growth:
        blocks = self.invaders.blocks
        factors = self.invaders.growth(
            partial(take_step, self.system, scheme, dt), scheme.reverses_flows
        )
        # Where the model is neutral, a scheme's own loss of invaders counts for nothing.
        level = [
            block.rate <= 0 and f + doubt <= 1 + _NEUTRAL and (block.rate == 0 or f + doubt >= 1)
            for block, (f, doubt) in zip(blocks, factors, strict=True)
        ]
        neutral = self._species_of([b for b, on in zip(blocks, level, strict=True) if on])
        # A result that reverses flows can raise a total which no reaction raises.
        harmless, spectra = self._is_harmless(neutral) and not scheme.nets_at_zeros, []
        for block, (factor, doubt), is_level in zip(blocks, factors, level, strict=True):
            if is_level and (harmless or not neutral[block.species].any()):
                spectra.append(Spectrum([factor], [], 1.0, 0.0))
            else:
                spectra.append(Spectrum([], [factor], 1 - factor, np.inf if is_level else doubt))
        return _Growth(spectra, bool(neutral.any()))

    def _with_stand_in(self, scheme: Scheme, dt: float, quick: bool) -> Spectrum:
        """Where ``rodas`` would turn a trace negative, its guard takes a Patankar step instead. If
        that is unstable for the residents, iterating shows whether it matters."""
        harmless, unknown = Spectrum([], [], 1.0, 0.0), Spectrum([], [], 1.0, np.inf)
        if not (scheme.rosenbrock and self.residents and self.invaders.blocks):
            return harmless
        linear, stand_in = self.residents.linear, replace(scheme, rosenbrock=None)
        spectrum = (
            linear.spectrum(stand_in, dt, quick) if linear.within_reach(stand_in) else unknown
        )
        if spectrum.verdict == "stable":
            return harmless
        y, present = self.invaders.y, self.invaders.present
        draws = np.random.default_rng(0).uniform(-1, 1, (4, len(y)))
        starts = y * (1 + 1e-11 * draws) + 1e-30 * y.max() * 100**draws * self.invaders.judged
        try:
            run = integrate(self.system, (0, 200 * dt), starts, scheme, dt=dt, save_every=1)
        except MPRKError:
            return spectrum
        if not abs(run.y[:, present] / y[present, None] - 1).max() < 1e-4:
            return spectrum
        return harmless if run.replaced_steps <= 10 else unknown

    def time_scales(self, scheme: Scheme) -> Floats | None:
        """The rates of all modes, if a search over dt is within reach."""
        if self._obstacle_for(scheme) or self.model_verdict == "inconclusive":
            return None
        own = self.residents.time_scales(scheme) if self.residents else np.zeros(0)
        return None if own is None else np.append(own, self.invaders.rates)

    def quick_spectra(self, scheme: Scheme, dts: Floats) -> list[Spectrum]:
        parts = [
            [*self._growth(scheme, dt).spectra, self._with_stand_in(scheme, dt, quick=True)]
            for dt in dts.tolist()
        ]
        for own, others in zip(
            self.residents.quick_spectra(scheme, dts) if self.residents else (), parts, strict=False
        ):
            others.insert(-1, own)
        return list(map(Spectrum.joined, parts))

    def judge(self, report: StabilityReport, scheme: Scheme, dt: float) -> None:
        report.verdict = "inconclusive"
        if obstacle := self._obstacle_for(scheme):
            report.reason += f" The argument for vanishing species fails too: {obstacle}."
            return
        own = StabilityReport(None, 0, verdict="stable", margin=1.0, spectral_radius=0.0)
        if self.residents:
            own = StabilityReport(None, 0)
            self.residents.judge(own, scheme, dt)
        report.hypotheses += [replace(h, name=f"{h.name}, among survivors") for h in own.hypotheses]
        growth = self._growth(scheme, dt)
        self._set_radius(report, own, growth)
        invaders = Spectrum.joined(growth.spectra)
        if invaders.verdict == "unstable":
            report.verdict, report.basis = "unstable", verdict.VANISHING
            report.reason = self._why_unstable(growth)
        elif own.verdict != "stable":
            report.verdict = "unstable" if own.verdict == "unstable" else "inconclusive"
            report.basis = own.basis
            report.reason = (
                f"Among the species that survive, {own.reason[0].lower()}{own.reason[1:]}"
            )
        elif invaders.verdict != "stable":
            unclear = [s.verdict != "stable" for s in growth.spectra]
            blocks = [b for b, on in zip(self.invaders.blocks, unclear, strict=True) if on]
            names = self._names(self._species_of(blocks)) or "absent species"
            report.reason = f"It could not be shown whether traces of {names} grow or stay small."
        elif (stand_in := self._with_stand_in(scheme, dt, quick=False)).verdict != "stable":
            report.reason = "Next to a zero this scheme takes Patankar steps instead, which are "
            if stand_in.verdict == "unstable":
                report.verdict, report.basis = "unstable", verdict.VANISHING
                report.spectral_radius, report.margin = stand_in.radius, stand_in.margin
                report.reason += "unstable here. Iterating shows that the survivors move away."
            else:
                report.reason += "not shown to be stable here."
        else:
            report.verdict, report.basis = "stable", verdict.VANISHING
            report.reason = self._why_stable(growth, scheme)

    def _set_radius(self, report: StabilityReport, own: StabilityReport, growth: _Growth) -> None:
        invaders = Spectrum.joined(growth.spectra)
        if own.margin is None or own.spectral_radius is None or not np.isfinite(invaders.radius):
            return
        k, level = own.kernel_dimension, float(growth.has_neutral)
        rest = sorted([*own.eigenvalues[k:], *invaders.rest], key=lambda value: -abs(value))
        report.eigenvalues = np.array([*own.eigenvalues[:k], *invaders.ones, *rest], dtype=complex)
        report.spectral_radius = max(own.spectral_radius, invaders.radius, level)
        report.margin = min(own.margin, 1 - invaders.radius, 1 - level)

    def _why_unstable(self, growth: _Growth) -> str:
        pairs = zip(self.invaders.blocks, growth.spectra, strict=True)
        block, spectrum = max(
            pairs, key=lambda pair: pair[1].radius * (pair[1].verdict == "unstable")
        )
        species = np.isin(np.arange(self.system.size), block.species)
        return (
            f"Iterating shows that each step multiplies a trace of {self._names(species)} by "
            f"{verdict.show_radius(spectrum.radius, spectrum.margin)}, so the state holds only "
            "while there is none."
        )

    def _why_stable(self, growth: _Growth, scheme: Scheme) -> str:
        found = ["The species that survive are stable among themselves."] * bool(self.residents)
        if growth.has_neutral:
            found.append(
                "Traces of the vanishing ones were not seen to shrink by a fixed factor, so the "
                "approach is slow. But no reaction raises their weighted total, and iterating the "
                "step shows no growth."
            )
        elif self._species_of(self.invaders.blocks).any():
            found.append("Iterating the step shows that traces of the vanishing ones shrink.")
        if lost := lost_invariants(self.system, scheme):
            found.append(
                f"The scheme does not keep {show_list(lost, most=3)} exactly, so iterates may end "
                "at another steady state."
            )
        if self.invaders.absent.any():
            absent = self._names(self.invaders.absent)
            found.append(f"This takes {absent} to stay absent, as the invariants require.")
        return " ".join([*found, "The paper's theorem does not cover a state with zeros."])
