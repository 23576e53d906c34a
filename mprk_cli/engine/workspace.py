"""An integrator, and what Python needs beside it to run it again and again."""

from typing import Any, cast

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.common.tangents import Seeds
from mprk_cli.engine import tolerance
from mprk_cli.engine.building.integrator import Builder
from mprk_cli.engine.building.room import Room
from mprk_cli.engine.building.tangents import NO_JUMPS, NO_TANGENTS
from mprk_cli.engine.codegen.dispatch import stepping_time
from mprk_cli.engine.codegen.primitives import address_of
from mprk_cli.engine.formulas.laws import Names, callable_at
from mprk_cli.engine.formulas.matrix_laws import MatrixLaws
from mprk_cli.engine.formulas.product_laws import ProductLaws
from mprk_cli.engine.formulas.tangent_laws import tangent_laws_of
from mprk_cli.engine.kernels.linear.pattern import BY_PANELS, PLAIN
from mprk_cli.engine.kernels.loops.adaptive import advance_adaptive
from mprk_cli.engine.kernels.loops.fixed import advance_fixed
from mprk_cli.engine.kernels.loops.fixed_members import Lanes
from mprk_cli.engine.kernels.loops.integrator import AdaptiveIntegrator
from mprk_cli.engine.kernels.run import Settings
from mprk_cli.engine.plan import Mode, Plan
from mprk_cli.engine.sensitivity.workspace import TangentWorkspace, groups_for
from mprk_cli.engine.specialising import Specialiser
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System

# Beyond this, sixteen matrices no longer fit in the cache.
_WIDEST_COST = 50_000
_MOST_TANGENTS = 16
_MOST_KEPT = 200
# A fixed step takes at least this long for each unit of its cost, and a Rosenbrock step ten times
# that.
SECONDS_PER_COST = 1e-9


class Workspace:
    """One thread uses it at a time. ``plan`` is the one whose tolerances the integrator holds."""

    def __init__(
        self, system: System, scheme: Scheme, mode: int, width: int, storage: int | None = None
    ) -> None:
        began = stepping_time()
        key = "specialiser", scheme, mode, width, storage
        self.specialiser: Specialiser = system.workspaces.setdefault(key, [Specialiser()])[0]
        builder = Builder(system, scheme, mode, Room(width, self.specialiser.addresses), storage)
        self.integrator, self.functions = builder.integrator(), builder.functions
        self.adaptive = cast(AdaptiveIntegrator, self.integrator)  # if it ``may_retry``
        self.may_retry, self.model, self.run = builder.may_retry, builder.model, self.integrator.run
        self.loop = advance_adaptive if self.may_retry else advance_fixed
        has_matrices = isinstance(self.functions.laws, MatrixLaws)
        if not (system.in_python or has_matrices or isinstance(self.functions.laws, ProductLaws)):
            self.specialiser.prepare(self.integrator, self.functions.laws, scheme, width)
        self.functions.signed = self.model.signed
        if self.may_retry:
            self.functions.atol = self.adaptive.tolerance.atol
        self.state = self.integrator.step.y
        self.parameters = self.model.parameters[: len(system.parameters)]
        self.kept = kept_invariants(system, scheme, mode == Mode.ADAPTIVE)
        self.report, self.invariants = builder.monitor.report, system.invariants.names
        self.drift = self.report[1 : 1 + len(self.kept)]
        stages, pattern = builder.stages, builder.stages.matrix.pattern
        self.cost = stages.flows.flow_count + len(stages.work) + pattern.length
        other = self.adaptive.rosenbrock.iteration.matrix.pattern if self.may_retry else pattern
        # A Jacobian is factored in each step, and on lanes no panels are needed for that.
        ways = {PLAIN, BY_PANELS} if builder.is_guarded else {PLAIN}
        self.suits_lanes = not (
            self.cost > _WIDEST_COST
            or not {pattern.factor_way, other.factor_way} <= ways
            or system.in_python
            or has_matrices
            or (system.jacobian_cost > 0 and mode == Mode.ADAPTIVE)  # Its steps may be explicit.
            or system.in_space
        )
        # Steps that surely take no more than a moment; a Python function may take any time.
        self.first_budget = 1 if system.in_python else 1 + 10**6 // self.cost
        self.plan: Plan | None = None
        self.lanes: Lanes | None = None  # once it has run members with fixed steps
        self.tangents: TangentWorkspace | None = None  # while a run has sensitivities
        self._tangents: dict[tuple[Names, int], TangentWorkspace] = {}
        self._signed = self.model.signed.copy()
        self.specialiser.elapsed += stepping_time() - began

    def adopt(self, plan: Plan) -> None:
        self.plan, self._signed[:] = plan, 0
        self._signed[list(plan.signed.indices)] = 1
        self.model.signed[:] = self._signed
        if not plan.dt:
            tolerance.apply(self.adaptive, plan)

    def start(self, plan: Plan, settings: Settings, y0: Floats, parameters: Floats) -> None:
        self.state[...], self.parameters[...] = y0, parameters
        self.run.progress.table.is_rewound = False
        if self.run.settings is not settings:
            self.run.replace("settings", settings)
        self.functions.span = plan.t_start, plan.t_end
        if plan.signed.auto:
            self.model.signed[...] = self._signed

    def start_tangents(self, system: System, seeds: Seeds, t: float, rows: int) -> None:
        key = seeds.parameters, groups_for(seeds)
        if key not in self._tangents:
            if len(self._tangents) >= _MOST_TANGENTS:
                self._tangents.clear()
            laws = tangent_laws_of(system, seeds.parameters)
            self._tangents[key] = TangentWorkspace(system, laws, self.adaptive, key[1])
        self.tangents = self._tangents[key]
        self.tangents.start(seeds, t, rows)

    def drop_tangents(self) -> None:
        self.tangents = None
        self.integrator.replace("tangents", NO_TANGENTS)
        self.integrator.replace("jumps", NO_JUMPS)

    def rates_at(self, t: float, y: Floats, parameters: Floats) -> Floats:
        """From the code that the kernels call."""
        model, self.state[:], self.parameters[:] = self.model, y, parameters
        if not model.rate_function:
            return y
        for function, out in (
            (model.prepare_function, model.parameters),
            (model.rate_function, model.rates),
        ):
            if function:
                callable_at(function, self)(
                    t, *map(address_of, (self.state, model.parameters, out))
                )
        return np.array(model.rates[: model.rate_count])


def borrow(system: System, scheme: Scheme, mode: Mode, width: int) -> tuple[Workspace, list[Any]]:
    """A workspace, and the list to put it back into after use."""
    idle = system.workspaces.setdefault((scheme, mode, width), [])
    try:
        return idle.pop(), idle
    except IndexError:
        return Workspace(system, scheme, mode, width), idle


def kept_invariants(system: System, scheme: Scheme, adaptive: bool) -> tuple[bool, ...]:
    """Which of the system's invariants the scheme keeps to rounding."""
    # With a fixed dt, nothing limits what a Rosenbrock method's replacement step loses.
    if scheme.keeps_all_invariants and (adaptive or not scheme.rosenbrock):
        return tuple(system.conserved().tolist())
    kept = system.kept_by_patankar(system.invariants, scheme.reverses_flows) & scheme.conserves
    return tuple(kept.tolist())


def forget(system: System, keep: Scheme) -> None:
    """Free what is kept for other schemes, once that is much."""
    for key in list(system.workspaces) if len(system.workspaces) > _MOST_KEPT else ():
        if isinstance(key, tuple) and any(isinstance(k, Scheme) and k is not keep for k in key):
            system.workspaces.pop(key, None)
