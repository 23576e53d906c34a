"""The integrator for a system and a scheme."""

from typing import Any

import numpy as np

from mprk_cli.common import limits
from mprk_cli.engine.building import sparsity
from mprk_cli.engine.building.events import build_events
from mprk_cli.engine.building.instructions import lay_out
from mprk_cli.engine.building.model import (
    FLOOR,
    build_flows,
    build_iteration_matrix,
    build_model,
    build_monitor,
)
from mprk_cli.engine.building.room import Room, zeros
from mprk_cli.engine.building.tangents import NO_JUMPS, NO_TANGENTS
from mprk_cli.engine.codegen.structs import FIELDS
from mprk_cli.engine.formulas.functions import CompiledConditions, Functions
from mprk_cli.engine.kernels.constants import SMALLEST
from mprk_cli.engine.kernels.control.dense_error import DenseError
from mprk_cli.engine.kernels.control.growth import Growth
from mprk_cli.engine.kernels.control.history import SAMPLES, History
from mprk_cli.engine.kernels.control.local_error import LocalError
from mprk_cli.engine.kernels.control.observables import Observables
from mprk_cli.engine.kernels.control.order import OrderControl
from mprk_cli.engine.kernels.control.step_size import Controller
from mprk_cli.engine.kernels.control.stiffness import Stiffness
from mprk_cli.engine.kernels.control.tiny_steps import TinySteps
from mprk_cli.engine.kernels.control.tolerance import Tolerance
from mprk_cli.engine.kernels.control.vanishing_ratios import VanishingRatios
from mprk_cli.engine.kernels.discontinuities.boxes import BOX_LENGTH
from mprk_cli.engine.kernels.discontinuities.breakpoints import Breakpoints
from mprk_cli.engine.kernels.discontinuities.search import Conditions
from mprk_cli.engine.kernels.discontinuities.sliding import MOST_SLIDING, Sliding
from mprk_cli.engine.kernels.discontinuities.thresholds import Thresholds
from mprk_cli.engine.kernels.discontinuities.triggers import Triggers
from mprk_cli.engine.kernels.events.firing import Events
from mprk_cli.engine.kernels.linear.pattern import Matrix, Pattern
from mprk_cli.engine.kernels.loops.integrator import AdaptiveIntegrator, Integrator
from mprk_cli.engine.kernels.positivity.guard import Guard
from mprk_cli.engine.kernels.positivity.negative_solution import Undershoot
from mprk_cli.engine.kernels.positivity.projection import Projection
from mprk_cli.engine.kernels.run import Counts, Output, Progress, Run, Settings
from mprk_cli.engine.kernels.steps.dense_output import CONTROL_POINTS
from mprk_cli.engine.kernels.steps.explicit_pair import ExplicitPair
from mprk_cli.engine.kernels.steps.iteration_matrix import IterationMatrix
from mprk_cli.engine.kernels.steps.program import Stages
from mprk_cli.engine.kernels.steps.rosenbrock import SLIGHT_CANCELLATION, Rosenbrock, Tableau
from mprk_cli.engine.kernels.steps.step import Step
from mprk_cli.engine.plan import Mode
from mprk_cli.schemes import stages as st
from mprk_cli.schemes.rodas import DOPRI5
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import OUTSIDE, System
from mprk_cli.systems.linear import LinearSystem, is_matrix_without_sources

# If a Jacobian costs so many right-hand sides, explicit steps are tried first.
_DEAR_JACOBIAN = 6
# An output in which terms cancel may cost this many times the steps.
_MOST_SLOWING = 10.0
# Rosenbrock steps follow a species down to the first of these. Patankar steps lose it near the
# floor.
_LEAST_ERROR, _LEAST_PATANKAR_ERROR = 1e10 * SMALLEST, 1e30 * FLOOR
_FLOORS_FOLLOWED = 1e6
# Until a run puts its own in their place.
_NO_SETTINGS = Settings(**dict.fromkeys(FIELDS[Settings], 0))


class Builder:
    """``storage`` prescribes that of the matrix."""

    def __init__(
        self, system: System, scheme: Scheme, mode: int, room: Room, storage: int | None
    ) -> None:
        self.system, self.scheme, self.room = system, scheme, room
        self.is_adaptive, self.is_guarded = mode == Mode.ADAPTIVE, scheme.rosenbrock is not None
        self.may_retry = self.is_guarded or mode != Mode.FIXED
        self.may_project = self.is_guarded and mode != Mode.FIXED
        self.watches_growth = self.is_adaptive and not (
            is_matrix_without_sources(system) or system.in_space
        )
        self.is_linearised = self.is_guarded or self.watches_growth
        self.functions = Functions(system, room.width, self.is_linearised, self.is_adaptive)
        needs_rhs = self.may_retry or scheme.count(st.Slope) > 0
        self.model = build_model(system, scheme, self.functions, room, needs_rhs)
        self.stages = self._stages(self._pattern(storage))
        self.monitor = build_monitor(system, self.model, room, self.is_guarded, self.may_project)

    def integrator(self) -> Integrator:
        output = Output(rows=[], pieces=[])
        times = [0.0, 1.0, *map(float, self.scheme.stage_times)]
        parts: dict[str, Any] = {
            "specialised": self.room.specialised,
            "run": Run(settings=_NO_SETTINGS, progress=Progress(), counts=Counts(), output=output),
            "model": self.model,
            "step": self._step(),
            "stages": self.stages,
            "monitor": self.monitor,
            "breakpoints": Breakpoints(
                conditions=self._conditions(self.functions.breakpoints),
                reach=max(times),
                reach_back=min(times),
            ),
            "failure": self.room.values(1),
        }
        if not self.may_retry:
            return Integrator(**parts)
        method = self._rosenbrock()
        return AdaptiveIntegrator(
            rosenbrock=method,
            **parts,
            **self._control(method.iteration),
            **self._positivity(),
            **self._discontinuities(),
            events=self._events(parts["step"]),
            tangents=NO_TANGENTS,
            jumps=NO_JUMPS,
        )

    def _events(self, step: Step) -> Events:
        """On lanes, each member's own integrator fires them."""
        arrays = step.y, self.model.parameters, self.model.signed
        return build_events(self.system, *(array.reshape(-1) for array in arrays))

    def _pattern(self, storage: int | None) -> Pattern:
        system, reverses = self.system, self.scheme.reverses_flows
        if not (self.is_linearised or self.scheme.count(st.Patankar)):
            return sparsity.no_pattern(system.size)
        known = system.workspaces.setdefault(("pattern", self.is_linearised, reverses, storage), [])
        if not known:
            flows = system.flows
            inside = (flows.target != OUTSIDE) & (flows.origin != OUTSIDE)
            rows, columns = flows.target[inside], flows.origin[inside]
            if reverses:
                rows, columns = np.append(rows, columns), np.append(columns, rows)
            if self.is_linearised and not system.linearisation.sums:
                rows = np.concatenate([rows, system.linearisation.terms.row])
                columns = np.concatenate([columns, system.linearisation.terms.column])
            known.append(sparsity.choose_pattern(system.size, rows, columns, storage))
        pattern: Pattern = known[0]
        return pattern

    def _matrix_of_jacobian(self) -> Matrix:
        """That of the stages, unless it has further unknowns."""
        system = self.system
        if not (self.is_linearised and system.linearisation.sums):
            return self.stages.matrix
        terms, known = system.linearisation.terms, system.workspaces.setdefault("sums", [])
        if not known:
            size = len(terms.divisor)
            known.append(sparsity.choose_pattern(size, terms.row, terms.column, None))
        return sparsity.matrix_with(known[0], 1, self.room.width)

    def _stages(self, pattern: Pattern) -> Stages:
        system, scheme, room = self.system, self.scheme, self.room
        flows, is_linear = build_flows(system, scheme, pattern), isinstance(system, LinearSystem)
        channels = flows.channel_count * (1 + flows.needs_true_channels)
        program, work_length = lay_out(scheme, system.size, channels, is_linear, room.width)
        matrices = 1 + int(program.kept_factors.max())
        limits.require_at_most(
            max(work_length, matrices * pattern.length) * room.width,
            2 * limits.FACTOR_ENTRIES,
            f"working values for {scheme.label}",
            "Use a scheme with fewer stages.",
        )
        return Stages(
            specialised=room.specialised,
            model=self.model,
            flows=flows,
            matrix=sparsity.matrix_with(pattern, matrices, room.width),
            program=program,
            work=room.values(work_length),
            scales=room.values(2 * flows.channel_count),
            factored_for=room.values(matrices),
        )

    def _step(self) -> Step:
        n, room, work = self.system.size, self.room, self.stages.work
        return Step(
            size=n,
            stride=room.padded(n),
            y=work[:n],
            y_new=work[self.stages.program.result :][:n],
            errors=room.values(n * self.may_retry),
            control_points=room.values(CONTROL_POINTS * room.padded(n) * self.may_retry),
            **room.each(1, "t", "h", "end", "resume"),
        )

    def _rosenbrock(self) -> Rosenbrock:
        system, scheme, room = self.system, self.scheme, self.room
        main, fallback = _tableau(scheme.rosenbrock, scheme.order), _tableau(None, 0)
        # Rodas5P ends a stiff decay just below zero, which only a projection mends cheaply.
        if scheme.higher and self.is_adaptive and self._can_project() and not system.in_python:
            main, fallback = _tableau(scheme.higher, scheme.order + 1), main
        return Rosenbrock(
            specialised=room.specialised,
            model=self.model,
            iteration=build_iteration_matrix(
                system,
                self.model,
                self._matrix_of_jacobian(),
                self.functions.partials,
                room,
                self.is_linearised,
            ),
            main=main,
            fallback=fallback,
            allows_plain_sums=not system.in_python,
            slight_cancellation=SLIGHT_CANCELLATION,
            sums_exactly=room.values(1),
            increments=room.values(max(main.stages, fallback.stages) * room.padded(system.size)),
            inverse_pivots=room.values(system.size),
            **room.each(system.size * self.is_guarded, "right", "correction", "scratch"),
        )

    def _can_project(self) -> bool:
        return self.may_project and not self.system.found_invariants.omitted

    def _control(self, iteration: IterationMatrix) -> dict[str, Any]:
        n, model, room, scheme = self.system.size, self.model, self.room, self.scheme
        is_dear = iteration.jacobian.cost >= _DEAR_JACOBIAN
        may_be_explicit = self.is_adaptive and self.is_guarded and not self.system.thresholds
        pair = self._explicit_pair(DOPRI5 if may_be_explicit and is_dear else None)
        reach = max(scheme.stage_times, default=0)
        are_early = reach < 0.5 and self.system.depends_on_time and not scheme.rosenbrock
        may_hold = bool(model.rate_function) or scheme.nets_at_zeros or reach > 1
        has_ratios = self.is_adaptive and not (self.system.is_polynomial or self.system.in_space)
        return {
            "explicit": pair,
            "tolerance": Tolerance(
                model=model,
                **zeros(n, "given", "first_atol", "lowered_atol"),
                **room.each(n, "follow", "floor", "atol", "peak", "worst_error", "scratch"),
            ),
            "local_error": LocalError(
                model=model,
                stages_may_hold=may_hold,
                stages_are_early=are_early,
                probe=room.probe(n),
            ),
            "dense_error": DenseError(probe=room.probe(n), **room.each(n, "errors", "levels")),
            "observables": self._observables(),
            "controller": Controller(rhs=room.values(n)),
            "order": OrderControl(),
            "stiffness": Stiffness(pair=pair, jacobian=iteration.jacobian),
            "tiny_steps": TinySteps(probe=room.probe(n)),
            "growth": self._growth(iteration, n * self.watches_growth, is_dear),
            "ratios": VanishingRatios(
                size=n * has_ratios,
                probe=room.probe(n * has_ratios),
                **zeros(n * has_ratios, "affected_at", "hidden_by", "has_vanished"),
            ),
            "history": History(samples=np.empty((SAMPLES * self.is_adaptive, 2))),
        }

    def _explicit_pair(self, method: st.Rosenbrock | None) -> ExplicitPair:
        tableau, n = _tableau(method, self.scheme.order), self.system.size if method else 0
        return ExplicitPair(
            model=self.model,
            tableau=tableau,
            slopes=self.room.values(tableau.stages * self.room.padded(n)),
            previous_stage=self.room.values(n),
        )

    def _growth(self, iteration: IterationMatrix, n: int, is_dear: bool) -> Growth:
        room = self.room
        return Growth(
            specialised=room.specialised,
            size=n,
            iteration=iteration,
            is_cheap=not is_dear,
            least_followed=0.0 if self.is_guarded else _FLOORS_FOLLOWED * self.model.floor,
            partials=room.values(iteration.jacobian.count if n else 0),
            **zeros(n, "grew_at", "hidden_by"),
            **room.each(n, "low_since", "least", "emptied"),
            **room.each(n, "sizes", "gains", "turnovers", "inverse_pivots"),
        )

    def _observables(self) -> Observables:
        formulas, species = self.functions.observables
        return Observables(
            specialised=self.room.specialised,
            model=self.model,
            count=len(formulas.inputs) - len(species),
            function=self.functions.observed,
            species_count=len(species),
            species=species,
            tightening=_MOST_SLOWING**-self.scheme.order,
            floor=_LEAST_ERROR if self.is_guarded else _LEAST_PATANKAR_ERROR,
            **self.room.each(len(formulas.inputs), "inputs", "results"),
        )

    def _positivity(self) -> dict[str, Any]:
        n, room = self.system.size, self.room
        guard = Guard(
            monitor=self.monitor, can_project=self._can_project(), unguarded=room.values(n)
        )
        return {
            "guard": guard,
            "projection": Projection(guard=guard, runs_out=np.zeros(n), probe=room.probe(n)),
            "undershoot": Undershoot(
                model=self.model,
                drains=room.values(n),
                **zeros(n, "given", "allowed", "depth", "since"),
            ),
        }

    def _discontinuities(self) -> dict[str, Any]:
        n, room, functions = self.system.size, self.room, self.functions
        thresholds = self._conditions(functions.thresholds)
        return {
            "thresholds": Thresholds(
                conditions=thresholds, probe=room.probe(n if thresholds.count else 0)
            ),
            "triggers": Triggers(
                conditions=self._conditions(functions.triggers), state_before=room.values(n)
            ),
            "sliding": self._sliding(),
        }

    def _sliding(self) -> Sliding:
        system, room = self.system, self.room
        is_possible = self.is_adaptive and self.is_guarded and not system.is_polynomial
        n = system.size if is_possible and room.width == 1 else 0
        slots = min(n, MOST_SLIDING)
        return Sliding(
            model=self.model,
            is_possible=is_possible,
            slot=np.zeros(system.size + (system.linearisation.sums if n else 0)),
            jump=np.zeros(slots * n),
            probe=room.probe(n),
            partials=room.values(2 * system.linearisation.partial_count if n else 0),
            **zeros(slots, "species", "low", "high", "rest", "share"),
            **room.each(n, "start", "blend"),
        )

    def _conditions(self, compiled: CompiledConditions) -> Conditions:
        count, species, room = compiled.formulas.size, compiled.formulas.species, self.room
        return Conditions(
            model=self.model,
            count=count,
            function=compiled.values,
            bounds_function=compiled.ranges,
            species_count=len(species),
            species=species,
            state=room.values(self.system.size if count else 0),
            box=room.values(1 + BOX_LENGTH * len(species)),
            bounds=room.values(2 * count),
            **room.each(count, "reference", "values"),
        )


def _tableau(method: st.Rosenbrock | None, order: int) -> Tableau:
    stages = len(method.times) if method else 0
    a, c, dense_weights = *np.zeros((2, stages, stages)), np.zeros((CONTROL_POINTS, stages))
    given = (method.a, method.c, method.bulge) if method else ()
    for table, rows in zip((a, c, dense_weights), given, strict=False):
        for i, row in enumerate(rows):
            table[i, : len(row)] = row
    return Tableau(
        stages=stages,
        order=order,
        gamma=method.gamma if method else 0.0,
        a=a,
        c=c,
        times=method.times if method else [],
        d=method.d if method else [],
        repeats_first=stages > 1 and not a[1].any(),
        dense_weights=dense_weights,
    )
