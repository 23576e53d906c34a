"""Put a system and a scheme into the form that the kernels work on."""

from typing import Any

import numpy as np

from mprk_cli import limits
from mprk_cli.arrays import Floats, Integers
from mprk_cli.engine import sparsity
from mprk_cli.engine.codegen.jit import compile_entries
from mprk_cli.engine.codegen.structs import allocate
from mprk_cli.engine.events import Formulas, triggers_of
from mprk_cli.engine.instructions import lay_out
from mprk_cli.engine.kernels.adaptive import advance_adaptive
from mprk_cli.engine.kernels.data import (
    BLOCKED,
    DERIVED,
    DIFFERENCED,
    MOST_PINS,
    TIMELESS,
    Dips,
    Jacobian,
    Ledger,
    Machine,
    Model,
    Pattern,
    Pins,
    Sums,
    Tableau,
    Watch,
)
from mprk_cli.engine.kernels.fixed import advance_fixed
from mprk_cli.engine.kernels.stages import stage_function
from mprk_cli.engine.model_functions import Functions
from mprk_cli.engine.plan import Mode, Plan
from mprk_cli.expressions import tree
from mprk_cli.expressions.calculus import equalities, switches_in
from mprk_cli.expressions.tree import Expr
from mprk_cli.schemes.rodas import DOPRI5
from mprk_cli.schemes.stages import Patankar, Rosenbrock, Scheme, Slope
from mprk_cli.systems.base import OUTSIDE, System, Terms
from mprk_cli.systems.function import FunctionSystem
from mprk_cli.systems.invariants import Invariants
from mprk_cli.systems.linear import LinearSystem, is_matrix_without_sources

# What a zero counts as in a donor or a denominator. Rate laws need room to multiply it by small
# constants, yet its square must be exactly 0. A matrix multiplies only after dividing by it.
_FLOOR = 2.0**-800
_MATRIX_FLOOR = 2.0**-1015
_LARGEST_ENTRY = 1e280
# From so many calls of a Python function on, explicit steps are tried first.
_DEAR_JACOBIAN = 6


class Workspace:
    """A ``Machine`` and what Python needs beside it. One thread uses it at a time."""

    def __init__(
        self, system: System, scheme: Scheme, mode: int, width: int, storage: int | None = None
    ) -> None:
        n, flows, guarded = system.size, system.flows, scheme.rosenbrock is not None
        adaptive, self.controlled = mode == Mode.ADAPTIVE, guarded or mode != Mode.FIXED
        if width == 1:  # Now, so that no run's time includes it.
            compile_entries(advance_adaptive if self.controlled else advance_fixed)
        linear = isinstance(system, LinearSystem)
        sloped = self.controlled or scheme.count(Slope) > 0
        watches_growth = adaptive and not is_matrix_without_sources(system)
        linearised = guarded or watches_growth
        self.functions = Functions(system, width, sloped, partials=linearised)
        self.kept = kept_invariants(system, scheme, adaptive)
        program, work_length = lay_out(scheme, n, len(flows.rate), linear)
        pattern = _pattern(system, scheme, linearised, storage)
        stored = 1 + int(program.factors.max())
        limits.require_at_most(
            max(work_length, stored * pattern.length) * width,
            2 * limits.FACTOR_ENTRIES,
            f"working values for {scheme.label}",
            "Use a scheme with fewer stages.",
        )
        controlled, projects = n if self.controlled else 0, guarded and mode != Mode.FIXED
        triggers, switches, thresholds = _switches(system, adaptive)
        cost = system.jacobian_cost if isinstance(system, FunctionSystem) else 0
        floor = _MATRIX_FLOOR if linear and not scheme.reverses_flows else _FLOOR
        self.machine = m = Machine(
            model=_model(system, scheme, pattern, self.functions.rates, floor),
            pattern=pattern,
            program=program,
            slope=_sums(system.slope_terms if sloped else None),
            slope_function=self.functions.slope,
            jacobian=_jacobian(system, linearised, pattern, self.functions.partials),
            tableau=_tableau(scheme.rosenbrock, n),
            explicit=_tableau(
                DOPRI5 if adaptive and guarded and cost >= _DEAR_JACOBIAN else None, n
            ),
            jacobian_cost=cost,
            curve=allocate(3 * controlled, 1),
            watch=_watch(system, scheme, width),
            laws=_rows(system.found_invariants if projects else None),
            projects=projects and not system.found_invariants.omitted,
            ledger=_ledger(controlled, watches_growth, adaptive and not system.is_polynomial),
            dips=_dips(controlled),
            pins=_pins(system, controlled, adaptive and guarded and not linear),
            parameters=allocate(len(system.parameter_values()), width),
            work=allocate(work_length, width),
            rates=allocate(2 * system.rate_count, width),
            lifted=allocate(n, width),
            scales=allocate(2 * len(flows.rate), width),
            column=allocate(n + 1, width),
            factors=allocate(stored * pattern.length, width),
            factored_for=np.zeros(stored),
            fault=allocate(1, width),
            fault_place=np.zeros(3 + n),
            probe=allocate(controlled, 1),
            probed=allocate(2 * controlled, 1),
            stage_function=stage_function() if width == 1 else 0,
            switches=self.functions.switches(system, switches, width),
            thresholds=self.functions.switches(system, thresholds, 1),
            triggers=self.functions.switches(system, triggers, 1),
            triggered=allocate(len(triggers), 1),
            locates=bool(triggers) and not set(system.species).isdisjoint(tree.names_in(*triggers)),
            horizon=[np.inf],
        )
        self.functions.atol, self.functions.signed = m.ledger.atol, m.model.signed
        self.state, self.parameters = m.work[:n, 0], m.parameters[:, 0]
        self.cost = len(flows.channel) + work_length + pattern.length
        self.blocked = pattern.kind == BLOCKED
        # Steps that surely take no more than a moment; a Python function may take any time.
        self.first_budget = 1 if system.in_python else 1 + 10**6 // self.cost
        self.formulas = Formulas(system, self.state, self.parameters) if system.events else None
        self._any_signed = False

    def start(self, plan: Plan, y0: Floats, parameters: Floats) -> None:
        self.state[:], self.parameters[:] = y0, parameters
        self.functions.span = plan.t_start, plan.t_end
        if plan.signed or self._any_signed:
            signed, self._any_signed = self.machine.model.signed, bool(plan.signed)
            signed[:] = 0
            signed[list(plan.signed.indices)] = 1


def _switches(system: System, adaptive: bool) -> tuple[tuple[Expr, ...], ...]:
    """The triggers, and the switches of time and of the state, of the rates and the triggers."""
    triggers = triggers_of(system)
    nodes, species = (
        tree.walk(event.trigger for event in system.events if event.trigger),
        set(system.species if triggers else ()),
    )
    of_time, of_state = switches_in(nodes, species)
    # A trigger may hold at one instant, and steps must land on just that one.
    instants = [tree.call("lt", *test.args) for test in equalities(nodes, species)[0]]
    instants += [tree.call("lt", *test.args[::-1]) for test in instants]
    # Triggers that are just one comparison each are located anyway.
    if set(of_state) <= {event.trigger for event in system.events}:
        of_state = ()
    rates = system.thresholds if adaptive else ()
    return triggers, (*system.switches, *of_time, *instants), (*rates, *of_state)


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
    return tuple(system.kept_by_patankar(system.invariants, scheme.reverses_flows).tolist())


def _pattern(system: System, scheme: Scheme, linearised: bool, storage: int | None) -> Pattern:
    if not (linearised or scheme.count(Patankar)):
        return sparsity.no_pattern(system.size)
    # Analysed once for a system; only the small block of BLAS arguments is not shared.
    known = system.workspaces.setdefault(
        ("pattern", linearised, scheme.reverses_flows, storage), []
    )
    if not known:
        flows = system.flows
        inside = (flows.target != OUTSIDE) & (flows.origin != OUTSIDE)
        rows, columns = flows.target[inside], flows.origin[inside]
        if scheme.reverses_flows:
            rows, columns = np.append(rows, columns), np.append(columns, rows)
        if linearised:
            rows = np.concatenate([rows, system.jacobian_terms.row])
            columns = np.concatenate([columns, system.jacobian_terms.column])
        known.append(sparsity.choose_pattern(system.size, rows, columns, storage))
    return Pattern(**{**vars(known[0]), "blas_integers": known[0].blas_integers.copy()})


def _model(system: System, scheme: Scheme, pattern: Pattern, function: int, floor: float) -> Model:
    n, flows = system.size, system.flows
    target, origin = flows.target % (n + 1), flows.origin % (n + 1)

    def place(rows: Integers, columns: Integers, needed: bool = True) -> Any:
        """A column outside the matrix has no place; kernels never read those."""
        if not (needed and pattern.length):
            return []
        inside = columns < n
        return sparsity.positions(pattern, np.where(inside, rows, n), np.where(inside, columns, 0))

    return Model(
        size=n,
        weights=system.weights,
        signed=np.zeros(n, dtype=np.int32),
        rate_count=system.rate_count,
        rate_function=function,
        channel_count=len(flows.rate),
        drain_count=int((flows.donor != OUTSIDE).sum()),
        rate=flows.rate,
        sign=flows.sign,
        donor=flows.donor,
        flow_count=len(target),
        transfer_count=int((origin < n).sum()),
        channel=flows.channel,
        target=target,
        coefficient=flows.coefficient,
        position=place(target, origin),
        reverse_position=place(origin, target, scheme.reverses_flows),
        sum_position=place(np.full(n, n), np.arange(n)),
        floor=floor,
        ceiling=_LARGEST_ENTRY / flows.coefficient.max(initial=1.0),
    )


def _by_row(terms: Terms) -> Integers:
    return np.argsort(terms.row, kind="stable")


def _sums(terms: Terms | None) -> Sums:
    if terms is None:
        return Sums(count=0, start=[], index=[], coefficient=[], divisor=[])
    order, count = _by_row(terms), len(terms.divisor)
    return Sums(
        count=count,
        start=np.searchsorted(terms.row[order], np.arange(count + 1)),
        index=terms.index[order],
        coefficient=terms.coefficient[order],
        divisor=terms.divisor,
    )


def _rows(invariants: Invariants | None) -> Sums:
    if invariants is None:
        return _sums(None)
    count, rows = len(invariants), invariants.vectors
    return Sums(
        count=count, start=rows.indptr, index=rows.indices, coefficient=rows.data, divisor=[]
    )


def _watch(system: System, scheme: Scheme, width: int) -> Watch:
    count = len(system.invariants)
    return Watch(
        invariants=_rows(system.invariants),
        conserved=system.conserved() if scheme.rosenbrock else [],
        mixed=system.invariants.mixed,
        initial=allocate(count, width),
        current=allocate(count, width),
        deviation=allocate(count, width),
        size=allocate(count, width),
        least=allocate(1, width),
    )


def _jacobian(system: System, needed: bool, pattern: Pattern, function: int) -> Jacobian:
    n, count = system.size, system.partial_count if needed else 0
    species, partials = np.zeros(count, dtype=int), allocate(count, 1)
    position: Any = []
    diagonal: Any = []
    if needed:
        terms = system.jacobian_terms
        species[terms.index] = terms.column
        position = sparsity.positions(pattern, terms.row, terms.column)[_by_row(terms)]
        diagonal = sparsity.positions(pattern, np.arange(n), np.arange(n))
        if not function:
            partials[:, 0] = system.partials(0, np.ones(n))  # A matrix's are constant.
    by_time = DIFFERENCED if isinstance(system, FunctionSystem) else DERIVED
    return Jacobian(
        by_time=by_time if system.depends_on_time else TIMELESS,
        function=function,
        count=count,
        partials=partials,
        spare=allocate(count, 1),
        species=species,
        terms=_sums(system.jacobian_terms if needed else None),
        position=position,
        diagonal=diagonal,
    )


def _tableau(method: Rosenbrock | None, size: int) -> Tableau:
    stages, n = (len(method.times), size) if method else (0, 0)
    a, c = np.zeros((2, stages, stages))
    bulge = np.zeros((3, stages))
    for table, rows in zip(
        (a, c, bulge), (method.a, method.c, method.bulge) if method else (), strict=False
    ):
        for i, row in enumerate(rows):
            table[i, : len(row)] = row
    return Tableau(
        stages=stages,
        gamma=method.gamma if method else 0.0,
        a=a,
        c=c,
        times=method.times if method else [],
        d=method.d if method else [],
        bulge=bulge,
        right=allocate(n, 1),
        applied=allocate(n, 1),
        increments=allocate((stages + 1) * n, 1),
        result=allocate(n, 1),
    )


def _zeros(size: int, *fields: str) -> dict[str, Any]:
    return {field: np.zeros(size) for field in fields}


def _ledger(size: int, growth: bool, sway: bool) -> Ledger:
    arrays = _zeros(size, "atol", "follow", "error", "worst", "peak", "deep_since", "mark")
    arrays |= _zeros(size, "grew_at", "swayed_at", "hidden_by")
    return Ledger(watches_growth=growth, watches_sway=sway, doubtful=[0], **arrays)


def _dips(size: int) -> Dips:
    return Dips(share=[0], seen_at=[0], **_zeros(size, "allowed", "deficit", "depth", "since"))


def _pins(system: System, size: int, needed: bool) -> Pins:
    n, slots = (size, min(size, MOST_PINS)) if needed else (0, 0)
    return Pins(
        count=[0],
        jump=np.zeros(slots * n),
        slot=np.zeros(size),
        start=allocate(n, 1),
        state=allocate(n, 1),
        slopes=allocate(2 * n, 1),
        partials=allocate(2 * system.partial_count if needed else 0, 1),
        **_zeros(slots, "species", "low", "high", "rest", "share"),
    )
