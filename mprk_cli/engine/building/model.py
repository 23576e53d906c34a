"""A system as the structs of ``kernels/model/`` and its invariant monitor."""

from typing import Any

import numpy as np
from scipy import sparse

from mprk_cli.common.arrays import Integers
from mprk_cli.engine.building import sparsity
from mprk_cli.engine.building.room import Room
from mprk_cli.engine.formulas.functions import Functions
from mprk_cli.engine.kernels.linear.pattern import Matrix, Pattern
from mprk_cli.engine.kernels.linear.sums import Sums
from mprk_cli.engine.kernels.model.flows import Flows
from mprk_cli.engine.kernels.model.jacobian import AUTONOMOUS, DERIVED, DIFFERENCED, Jacobian
from mprk_cli.engine.kernels.model.rates import Model
from mprk_cli.engine.kernels.positivity.monitor import Monitor
from mprk_cli.engine.kernels.steps.iteration_matrix import IterationMatrix
from mprk_cli.schemes.stages import Scheme, Unconserved
from mprk_cli.systems.base import OUTSIDE, System, Terms
from mprk_cli.systems.function import FunctionSystem
from mprk_cli.systems.linear import LinearSystem

# What a zero counts as in a donor or a denominator. Rate laws need room to multiply it by small
# constants, yet its square must be exactly 0. A matrix multiplies only after dividing by it.
FLOOR = 2.0**-800
_MATRIX_FLOOR = 2.0**-1015
_LARGEST_ENTRY = 1e280


def build_model(
    system: System, scheme: Scheme, functions: Functions, room: Room, needs_rhs: bool
) -> Model:
    is_linear = isinstance(system, LinearSystem)
    model = Model(
        specialised=room.specialised,
        size=system.size,
        stride=room.padded(system.size),
        floor=_MATRIX_FLOOR if is_linear and not scheme.reverses_flows else FLOOR,
        is_polynomial=system.is_polynomial,
        parameters=room.values(functions.laws.parameter_count),
        prepare_function=functions.laws.prepare,
        rate_function=functions.rates,
        rate_count=system.rate_count,
        rhs_terms=_sums(system.slope_terms if needs_rhs else None),
        rates=room.values(2 * system.rate_count),
        fault_place=np.zeros(3 + system.size),
        **room.each(system.size, "signed", "lifted"),
        **room.each(1, "horizon", "earliest", "latest_fault", "fault"),
    )
    model.earliest[:], model.horizon[:] = -np.inf, np.inf
    if len(constants := functions.laws.constants):
        model.parameters[-len(constants) :].T[:] = constants
    return model


def build_flows(system: System, scheme: Scheme, pattern: Pattern) -> Flows:
    n, flows = system.size, system.flows
    target, origin = flows.target % (n + 1), flows.origin % (n + 1)

    def place(rows: Integers, columns: Integers, needed: bool = True) -> Any:
        """A column outside the matrix has no place; kernels never read those."""
        if not (needed and pattern.length):
            return []
        inside = columns < n
        return sparsity.positions(pattern, np.where(inside, rows, n), np.where(inside, columns, 0))

    return Flows(
        weights=system.weights,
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
        ceiling=_LARGEST_ENTRY / flows.coefficient.max(initial=1.0),
        needs_true_channels=scheme.reverses_flows or scheme.count(Unconserved) > 0,
    )


def build_iteration_matrix(
    system: System, model: Model, matrix: Matrix, function: int, room: Room, needed: bool
) -> IterationMatrix:
    terms, count, _, sums = system.linearisation if needed else (None, 0, (), 0)
    n, species, partials = system.size * needed, np.zeros(count, dtype=int), room.values(count)
    position: Any = []
    if terms:
        species[terms.index] = terms.column
        position = sparsity.positions(matrix.pattern, terms.row, terms.column)[_by_row(terms)]
        if not function:
            partials.T[:] = system.partials(0, np.ones(n))  # A matrix's are constant.
    rows, unknowns = _sums(terms), np.arange(n + sums)
    by_time = DIFFERENCED if isinstance(system, FunctionSystem) else DERIVED
    jacobian = Jacobian(
        specialised=room.specialised,
        model=model,
        function=function,
        by_time=by_time if system.depends_on_time else AUTONOMOUS,
        cost=system.jacobian_cost,
        count=count,
        species=species,
        terms=rows.changed(count=n),
        sum_terms=rows.changed(count=sums, start=rows.start[n:], divisor=rows.divisor[n:]),
        unknowns=room.values(n + sums),
        partials=partials,
        time_derivative=room.values(n),
        scratch=room.values(count),
    )
    return IterationMatrix(
        specialised=room.specialised,
        size=n,
        jacobian=jacobian,
        matrix=matrix,
        position=position,
        diagonal=sparsity.positions(matrix.pattern, unknowns, unknowns) if needed else [],
        **room.each(n, "shifts", "diagonals"),
    )


def build_monitor(
    system: System, model: Model, room: Room, is_guarded: bool, may_project: bool
) -> Monitor:
    watched, laws = system.invariants, system.found_invariants if may_project else None
    rows, mixed, first_law = watched.vectors, watched.mixed, 0 if laws is watched else len(watched)
    conserved: Any = system.conserved() if is_guarded else np.zeros(len(watched))
    if laws and laws is not watched:
        rows, mixed = sparse.vstack([rows, laws.vectors], "csr"), np.append(mixed, laws.mixed)
        conserved = np.append(conserved, np.ones(len(laws)))
    count = len(mixed)
    monitor = Monitor(
        specialised=room.specialised,
        model=model,
        invariants=Sums(
            count=count, start=rows.indptr, index=rows.indices, coefficient=rows.data, divisor=[]
        ),
        stride=room.padded(count),
        first_law=first_law,
        least=room.values(system.size),
        report=room.values(1 + count),
        **room.each(count, "is_conserved", "is_mixed", "initial", "deviation", "scale"),
        **room.each(2 * room.padded(count), "current", "offered", "within"),
    )
    monitor.is_conserved.T[:], monitor.is_mixed.T[:] = conserved, mixed
    return monitor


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
