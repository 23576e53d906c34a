"""A system whose state is that of every cell in turn."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mprk_cli.common.arrays import Flags, Floats
from mprk_cli.errors import InputError
from mprk_cli.expressions import tree
from mprk_cli.expressions.calculus import is_polynomial
from mprk_cli.expressions.evaluate import evaluate_all
from mprk_cli.expressions.switches import is_linear_in_time, pulses_in, switches_in
from mprk_cli.expressions.tree import ONE, ZERO, Expr
from mprk_cli.solution import Solution
from mprk_cli.systems.base import Flows, System, Terms
from mprk_cli.systems.events import Event, infusion_into
from mprk_cli.systems.invariants import Invariants
from mprk_cli.systems.reactions import ReactionSystem
from mprk_cli.systems.signs import Signs
from mprk_cli.systems.space.checks import affordable_parts, unseen_switches
from mprk_cli.systems.space.events import local_infusion, spread_event, without_fields
from mprk_cli.systems.space.geometry import Geometry, Sites, show_place
from mprk_cli.systems.space.sweeps import Process, Sweep
from mprk_cli.systems.space.transport import Part, Transport

_VOLUME = " volume"
_SAMPLED_CELLS = 200


class SpaceSystem(System):
    """``cell`` is the model of one cell, in which the ``local`` names are parameters; here they
    have a value for each cell. Species j of cell c is at ``c * cell.size + j`` of the state."""

    in_space = True

    def __init__(
        self,
        cell: ReactionSystem,
        geometry: Geometry,
        local: Mapping[str, Floats],
        transport: Transport,
    ) -> None:
        self.geometry, self.local, self.forcings = geometry, local, cell.forcings
        self.transport, parts = transport, affordable_parts(transport, geometry, cell)
        self.species = [f"{n}[{c}]" for c in range(geometry.count) for n in cell.species]
        self.weights = np.outer(geometry.volumes, cell.weights).ravel()
        firsts = range(0, self.size, cell.size)
        self.signed = Signs(
            tuple(c + j for c in firsts for j in cell.signed.indices), cell.signed.auto
        )

        self._varying = varying_parameters(cell, local)
        self.parameters = {
            n: e for n, e in cell.parameters.items() if n not in local and n not in self._varying
        }
        self.cell, self._values = cell, cell.parameter_values()
        self._columns = [k for k, name in enumerate(cell.parameters) if name in self.parameters]
        self.events = [
            spread_event(event, self.written_out, self.parameters) for event in cell.events
        ]
        self.sweeps = [self._reactions(), *self._transport(parts)]
        self._firsts = list(
            accumulate((len(s.sites) * len(s.processes) for s in self.sweeps), initial=0)
        )
        self.rate_count = self._firsts[-1]
        self._examine_laws()
        self._require_rate_constants(self._values)
        crossing = [p for s in self.sweeps[1:] for p in s.processes if max(p.change) < cell.size]
        # What leaves or enters through a boundary is no drift.
        self.cell = cell.open_for({j for process in crossing for j in process.change})

    def written_out(self, formula: Expr) -> Expr:
        """A formula of the cell's model, in terms of global parameters and local values."""
        return tree.substitute(tree.substitute(formula, self.cell.expanded), self._varying)

    def _reactions(self) -> Sweep:
        cell, volumes = self.cell, self.geometry.volumes
        volume = ONE if (volumes == 1).all() else tree.name(_VOLUME)
        parts = zip(cell.reactions, cell.rate_laws, cell.changes, strict=True)
        # The cell's parameter for an infusion has its mean rate. The laws take each cell's own.
        infused = {name for event in cell.events for name in event.infusions}
        rates = {infusion_into(name): tree.name(local_infusion(name)) for name in infused}
        processes = [
            Process(r.label, tree.substitute(self.written_out(law), rates) * volume, change)
            for r, law, change in parts
        ]
        idle = {local_infusion(name): np.zeros(len(volumes)) for name in infused}
        sites = replace(self.geometry.centres, values={**self.local, **idle, _VOLUME: volumes})
        return Sweep(cell.species, sites, processes, cell.flows)

    def _transport(self, parts: Iterable[Part]) -> Iterator[Sweep]:
        for sites, all_processes in parts:
            processes = [
                replace(p, law=self.written_out(p.law)) for p in all_processes if p.law is not ZERO
            ]
            if processes and len(sites):
                means = {n: v[sites.cells[:, :2]].mean(axis=1) for n, v in self.local.items()}
                sites = replace(sites, values={**means, **sites.values})
                yield Sweep.of(self.cell.species, self.cell.weights, sites, processes)

    def _examine_laws(self) -> None:
        nodes = tree.walk(law for sweep in self.sweeps for law in sweep.laws)
        variables = {name for sweep in self.sweeps for name in sweep.variables}
        self.depends_on_time, self.is_polynomial = (
            tree.TIME in nodes,
            is_polynomial(nodes, variables),
        )
        # Steps land only on switches that come at one time everywhere.
        of_sites = variables.union(*(sweep.sites.values for sweep in self.sweeps))
        self.switches, self.pulses = switches_in(nodes, of_sites)[0], pulses_in(nodes, of_sites)[0]
        self.is_linear_in_time = is_linear_in_time(nodes, of_sites)

    def _require_rate_constants(self, values: Floats) -> None:
        known = dict(zip(self.cell.parameters, values.tolist(), strict=True)) | dict(self.local)
        for constant, label in self.cell.rate_constants.items():
            (found,) = np.atleast_2d(*evaluate_all([self.written_out(constant)], known))
            for cell in np.flatnonzero(~((found >= 0) & (found < np.inf)))[:1].tolist():
                place = self.describe_place(self.geometry.centres, cell)
                raise InputError(
                    f"k is {found[cell]:g} in {label}{place}. It must be finite and >= 0."
                )

    def describe_place(self, sites: Sites, site: int) -> str:
        return " at " + show_place({n: sites.values[n][site] for n in self.geometry.names})

    def describe_rate(self, index: int) -> str:
        k = int(np.searchsorted(self._firsts, index, "right")) - 1
        sweep = self.sweeps[k]
        site, process = divmod(index - self._firsts[k], len(sweep.processes))
        return (
            f"the rate of {sweep.processes[process].label}{self.describe_place(sweep.sites, site)}"
        )

    def parameter_values(self, overrides: Mapping[str, ArrayLike] | None = None) -> Floats:
        if not overrides:
            return self._values[self._columns]
        for name, value in overrides.items():
            if name in self.local or name in self._varying or np.ndim(value):
                raise InputError(
                    f"in space, `parameters` take one number each, and none that depends on the "
                    f"coordinates. That rules out '{name}'."
                )
        for name in sorted(self.geometry.parameters.intersection(overrides)):
            raise InputError(f"'{name}' is part of the grid. Set it when loading the model.")
        self._require_rate_constants(values := self.cell.parameter_values(overrides))
        return values[self._columns]

    def idle_parameters(self, overrides: Mapping[str, ArrayLike]) -> list[str]:
        sizes = tree.names_behind(map(tree.name, self.geometry.sized_by), self.cell.parameters)
        return [
            f"'{name}' sizes the grid, which stays as it was. Set it when loading the model."
            for name in sorted(sizes.intersection(overrides))
        ] + super().idle_parameters({n: v for n, v in overrides.items() if n not in sizes})

    @property
    def formulas(self) -> list[Expr]:
        laws = [law for sweep in self.sweeps for law in sweep.laws]
        return [*laws, *self._outputs, *super().formulas]

    @cached_property
    def outputs_follow_events(self) -> bool:
        return not self.changed_by_events.isdisjoint(
            self.parameters.keys() & tree.names_in(*self._outputs)
        )

    @cached_property
    def compiled_events(self) -> Sequence[Event]:
        return [without_fields(event, self.parameters) for event in self.events]

    def with_values(self, parameters: Floats) -> System:
        other, values = copy(self), self._values.copy()
        values[self._columns] = parameters
        vars(other).update(_values=values, workspaces=self.workspaces)
        return other

    @cached_property
    def flows(self) -> Flows:
        parts, channels = [], 0
        for sweep, first in zip(self.sweeps, self._firsts, strict=False):
            flows, sites = sweep.flows, len(sweep.sites)
            rate = sweep.repeated(flows.rate, len(sweep.processes), first)
            channel = sweep.repeated(flows.channel, len(flows.rate), channels)
            signs, coefficients = np.tile(flows.sign, sites), np.tile(flows.coefficient, sites)
            parts.append(
                (
                    rate,
                    signs,
                    sweep.spread(flows.donor),
                    channel,
                    sweep.spread(flows.target),
                    coefficients,
                )
            )
            channels += len(rate)
        return Flows(*map(np.concatenate, zip(*parts, strict=True))).with_sources_last()

    def _terms(self, of_partials: bool) -> Terms:
        parts, first = [], self.rate_count * of_partials
        for sweep in self.sweeps:
            uses = [(k, 0) for k in range(len(sweep.processes))]
            if of_partials:
                uses = [(k, sweep.variables[name]) for k, name in sweep.dependencies]
            entries = [
                (i, column, index, float(amount))
                for index, (k, column) in enumerate(uses)
                for i, amount in sweep.processes[k].change.items()
            ]
            rows, columns, indices, amounts = np.reshape(entries, (-1, 4)).T
            places = sweep.spread(rows), sweep.spread(columns) * of_partials
            parts.append(
                (
                    *places,
                    sweep.repeated(indices, len(uses), first),
                    np.tile(amounts, len(sweep.sites)),
                )
            )
            first += len(uses) * len(sweep.sites)
        row, column, index, coefficient = map(np.concatenate, zip(*parts, strict=True))
        return Terms(row, column, index, coefficient, self.geometry.volumes.repeat(self.cell.size))

    @cached_property
    def slope_terms(self) -> Terms:
        return self._terms(of_partials=False)

    @cached_property
    def jacobian_terms(self) -> Terms:
        return self._terms(of_partials=True)

    @property
    def partial_count(self) -> int:
        return self.rate_count + sum(len(s.sites) * len(s.dependencies) for s in self.sweeps)

    def named(self, parameters: Floats | None = None) -> dict[str, float]:
        values = self.parameter_values() if parameters is None else parameters
        return dict(zip(self.parameters, values.tolist(), strict=True))

    def rates(self, t: float, y: Floats) -> Floats:
        return np.concatenate([s.evaluate(s.laws, t, y, self.named()).ravel() for s in self.sweeps])

    def partials(self, t: float, y: Floats) -> Floats:
        parts = [(s, s.by_time) for s in self.sweeps] + [(s, s.by_species) for s in self.sweeps]
        return np.concatenate([s.evaluate(laws, t, y, self.named()).ravel() for s, laws in parts])

    @cached_property
    def found_invariants(self) -> Invariants:
        return self._over_the_volume(self.cell.found_invariants)

    @cached_property
    def invariants(self) -> Invariants:
        """Those of a cell, for the means over the volume."""
        watched = self.cell.invariants
        return (
            self.found_invariants
            if watched is self.cell.found_invariants
            else self._over_the_volume(watched)
        )

    def _over_the_volume(self, invariants: Invariants) -> Invariants:
        return replace(
            invariants, vectors=sparse.kron(self._shares[None], invariants.vectors, "csr")
        )

    @cached_property
    def _shares(self) -> Floats:
        return np.asarray(self.geometry.volumes / self.geometry.volumes.sum())

    def means(self, fields: Floats) -> Floats:
        """Over the last axis, which runs over the cells."""
        # NumPy sums pairwise only along memory; a running sum would show as drift.
        return np.asarray(np.ascontiguousarray(fields * self._shares).sum(axis=-1))

    def by_cell(self, y: Floats) -> Floats:
        """One state, with the shape (species of a cell, cells)."""
        return y.reshape(-1, self.cell.size).T

    def pooled(self, values: Floats) -> Floats:
        return np.tile(self.by_cell(values).max(axis=1), self.geometry.count)

    def fields_at(self, t: float, y: Floats, parameters: Floats | None = None) -> Floats:
        """Each of the cell's columns, with the shape (columns, cells)."""
        if self.cell.outputs is None:
            return self.by_cell(y)
        return self.sweeps[0].evaluate(self._outputs, t, y, self.named(parameters)).T

    def budgets_at(self, t: float, y: Floats, parameters: Floats) -> Floats:
        """The same for the ``budget_terms``."""
        return self.sweeps[0].evaluate(self._budget_terms, t, y, self.named(parameters)).T

    @cached_property
    def _budget_terms(self) -> list[Expr]:
        return list(map(self.written_out, self.budget_terms))

    @cached_property
    def _outputs(self) -> list[Expr]:
        return list(map(self.written_out, (self.cell.outputs or {}).values()))

    @property
    def computed_columns(self) -> dict[str, Expr]:
        return {name: self.written_out(e) for name, e in self.cell.computed_columns.items()}

    def evaluate(
        self, formulas: Sequence[Expr], t: Floats, y: Floats, parameters: Floats
    ) -> Floats:
        """With the shape (formulas, cells, times)."""
        rows = np.broadcast_to(parameters, (len(t), len(self.parameters)))
        each = zip(t, y.T, map(self.named, rows), strict=True)
        return np.transpose([self.sweeps[0].evaluate(formulas, *at) for at in each])

    def fields(self, t: ArrayLike | Solution, y: Floats | None = None) -> dict[str, Floats]:
        """Each species and output with the shape (times, *cells), from a solution or its t and y.
        Only the solution knows of parameters that its call or its events have changed."""
        if isinstance(t, Solution):
            run, first = t, t._first_parameters
            first = self.parameter_values() if first is None else first
            t, y, rows = run.t, run.y, run.parameters_at(run.t, first)
        elif y is None or self.outputs_follow_events:
            raise InputError(
                "the outputs follow events, so pass the solution itself: fields(solution)."
                if y is not None
                else "fields takes a solution, or its t and y."
            )
        else:
            rows = np.tile(self.parameter_values(), (y.shape[1], 1))
        each = zip(np.asarray(t), y.T, rows, strict=True)
        tables = np.array([self.fields_at(*at) for at in each])
        shaped = np.moveaxis(tables, 1, 0).reshape(-1, len(tables), *self.geometry.shape)
        return dict(zip(self.cell.column_names, shaped, strict=True))

    def fastest_growth(self, t: float, y: Floats, among: Flags) -> float:
        """The rate at which some species of a cell multiply, in the worst of a sample of cells."""
        sweep, size = self.sweeps[0], self.cell.size
        stride = -(-len(sweep.sites) // _SAMPLED_CELLS)
        partials = (
            sweep.evaluate(sweep.by_species, t, y, self.named()) / self.geometry.volumes[:, None]
        )
        blocks = np.zeros((len(partials[::stride]), size, size))
        for (k, name), values in zip(sweep.dependencies, partials[::stride].T, strict=True):
            for i, amount in sweep.processes[k].change.items():
                blocks[:, i, sweep.variables[name]] += float(amount) * values
        blocks = np.nan_to_num(blocks[:, among][:, :, among], posinf=0, neginf=0)
        return float(np.linalg.eigvals(blocks).real.max())

    def processes(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        slope, rates = self.slope_terms, self.rates(0, y)
        changes, partials = (
            np.zeros((self.size, self.rate_count)),
            np.zeros((self.rate_count, self.size)),
        )
        changes[slope.row, slope.index] = slope.amounts(np.ones(self.rate_count))
        for sweep, first in zip(self.sweeps, self._firsts, strict=False):
            rows = sweep.repeated([k for k, _ in sweep.dependencies], len(sweep.processes), first)
            columns = sweep.spread([sweep.variables[name] for _, name in sweep.dependencies])
            partials[rows, columns] = sweep.evaluate(sweep.by_species, 0, y, self.named()).ravel()
        return changes, rates, partials, np.maximum(abs(rates), abs(partials) @ abs(y))

    def doubts(self, t: float, y0: Floats) -> list[str]:
        found, species = self.cell.doubts(t, self.means(self.by_cell(y0))), set(self.cell.species)
        laws = [(process.label, process.law) for process in self.sweeps[0].processes]
        laws += [(label, self.written_out(formula)) for label, formula in self.transport.formulas]
        found += [text for law in laws for text in unseen_switches(*law, species, self.local)]
        return list(dict.fromkeys(found))

    def uneven_limits(self, t: float, y0: Floats) -> list[str]:
        return self.cell.uneven_limits(t, self.means(self.by_cell(y0)))


def varying_parameters(cell: ReactionSystem, local: Collection[str]) -> dict[str, Expr]:
    """Those that depend on the local names, written in terms of those and the others."""
    own = {name: e for name, e in cell.parameters.items() if name not in local}
    return tree.expand(
        {name: e for name, e in own.items() if not tree.names_behind([e], own).isdisjoint(local)}
    )


def one_cell(system: System) -> System:
    """The system itself, unless it is in space."""
    return system.cell if isinstance(system, SpaceSystem) else system
