"""What every system offers the engine and the analysis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mprk_cli.common import limits
from mprk_cli.common.arrays import Flags, Floats, Integers
from mprk_cli.common.checks import real_array
from mprk_cli.errors import InputError
from mprk_cli.expressions.evaluate import evaluate_all
from mprk_cli.expressions.tree import ZERO, Expr, names_behind, names_in, substitute
from mprk_cli.systems.events import Event, infusion_into
from mprk_cli.systems.forcing import Forcing
from mprk_cli.systems.invariants import Invariants
from mprk_cli.systems.signs import Signs
from mprk_cli.systems.start import Start

OUTSIDE = -1
# Up to so many, one pass for each is quicker than a sparse product.
_FEW_INVARIANTS = 4


@dataclass(frozen=True)
class Flows:
    """A system as transfers of weighted amounts.

    A system evaluates a vector of *rates*. A *channel* is one rate, in one direction, as it
    drains one donor: ``max(sign * rates[rate], 0)``. A *flow* carries ``coefficient`` times its
    channel to a target. Sources have the donor ``OUTSIDE`` and come last, in both lists; sinks
    have the target ``OUTSIDE``.
    """

    rate: Integers
    sign: Floats
    donor: Integers
    channel: Integers
    target: Integers
    coefficient: Floats

    @property
    def origin(self) -> Integers:
        """The donor of each flow."""
        return self.donor[self.channel]

    def with_sources_last(self) -> Flows:
        channels, flows = (
            np.argsort(d == OUTSIDE, kind="stable") for d in (self.donor, self.origin)
        )
        place = np.empty_like(channels)
        place[channels] = np.arange(len(channels))
        by_channel = self.rate[channels], self.sign[channels], self.donor[channels]
        return Flows(
            *by_channel, place[self.channel[flows]], self.target[flows], self.coefficient[flows]
        )


@dataclass(frozen=True)
class Terms:
    """A sparse sum: ``coefficient * values[index] / divisor[row]`` adds to (row, column).

    Terms are kept apart, because adding them first would round away what conserves mass.
    """

    row: Integers
    column: Integers
    index: Integers
    coefficient: Floats
    divisor: Floats

    def amounts(self, values: Floats) -> Floats:
        return self.coefficient * values[self.index] / self.divisor[self.row]


class Linearisation(NamedTuple):
    """The Jacobian as the engine takes it. Its ``terms`` add up so many partials, which have these
    ``laws`` if the system has formulas. After the species, it has a row and a column for each of so
    many ``sums``; see ``wide_sums.py``."""

    terms: Terms
    partial_count: int
    laws: tuple[Expr, ...] = ()
    sums: int = 0


class System(ABC):
    """A production-destruction system."""

    species: list[str]
    weights: Floats
    rate_count: int
    depends_on_time = False
    is_linear_in_time = False  # between its switches
    is_polynomial = False
    has_flows = True  # If not, a Patankar scheme keeps no total.
    in_python = False  # whether its rates are Python functions
    in_space = False  # whether its species are those of many cells
    solves = 0  # how often ``solve`` has been called for it
    parameters: Mapping[str, Expr] = MappingProxyType({})
    events: Sequence[Event] = ()
    forcings: Sequence[Forcing] = ()
    signed: Signs = Signs()
    start: Start | None = None  # the config's
    # The columns of a trajectory, where they are not just the species.
    outputs: Mapping[str, Expr] | None = None
    # For each species whose budget is wanted, what each reaction adds to its derivative.
    budgets: Mapping[str, Mapping[str, Expr]] = MappingProxyType({})
    # Stepwise functions that jump wherever a rate changes branch: with time, and with the state.
    switches: tuple[Expr, ...] = ()
    thresholds: tuple[Expr, ...] = ()
    # Further switches in time, on the flanks of smooth pulses. Only adaptive steps land on them.
    pulses: tuple[Expr, ...] = ()

    @cached_property
    def size(self) -> int:
        return len(self.species)

    @property
    @abstractmethod
    def flows(self) -> Flows: ...

    @property
    @abstractmethod
    def found_invariants(self) -> Invariants:
        """A basis of the model's linear invariants."""

    @property
    def invariants(self) -> Invariants:
        """The vectors that runs watch: the user's, or else those found."""
        return self.found_invariants if self._watched is None else self._watched

    def watch(self, invariants: Mapping[str, ArrayLike] | None) -> None:
        self._watched = None if invariants is None else Invariants.named(invariants, self.size)

    @abstractmethod
    def rates(self, t: float, y: Floats) -> Floats:
        """For analysis; the engine has its own compiled form of this and of ``partials``."""

    @abstractmethod
    def partials(self, t: float, y: Floats) -> Floats: ...

    def processes(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """S, r, dr/dy and the size of r's terms, where y' = S r and S holds no rate constant."""
        raise NotImplementedError

    def slope(self, t: float, y: Floats) -> tuple[Floats, Floats]:
        """y', and the size of the terms that add up to it."""
        return self.slope_from(self.rates(t, y))

    def slope_from(self, rates: Floats) -> tuple[Floats, Floats]:
        terms = self.slope_terms
        amounts = terms.amounts(rates)
        net, gross = (np.bincount(terms.row, a, self.size) for a in (amounts, abs(amounts)))
        return net.astype(float), gross.astype(float)

    def written_slopes(self, t: Floats, y: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """Like ``slope``, but straight from what the user wrote, and for states as ``evaluate``
        takes them."""
        raise NotImplementedError

    def jacobian(self, t: float, y: Floats) -> sparse.csr_array:
        terms = self.jacobian_terms
        entries = terms.amounts(self.partials(t, y)), (terms.row, terms.column)
        return sparse.csr_array(entries, shape=(self.size, self.size))

    @cached_property
    def slope_terms(self) -> Terms:
        """y' from the rates."""
        flows = self.flows
        row = np.concatenate([flows.target, flows.origin])
        rate = np.tile(flows.rate[flows.channel], 2)
        coefficient = np.concatenate([flows.coefficient, -flows.coefficient])
        inside = row != OUTSIDE
        row = row[inside]
        return Terms(row, np.zeros_like(row), rate[inside], coefficient[inside], self.weights)

    @property
    @abstractmethod
    def jacobian_terms(self) -> Terms:
        """df/dy from the partials: the time derivative of each rate, then those by species."""

    @property
    def linearisation(self) -> Linearisation:
        return Linearisation(self.jacobian_terms, self.partial_count)

    @property
    def jacobian_cost(self) -> float:
        """In evaluations of the right-hand side, where that is many; else 0."""
        return 0

    @property
    def partial_count(self) -> int:
        return 2 * self.rate_count

    @property
    def may_be_drained(self) -> Flags:
        """Whether each species has a rate that can take from it when it is empty."""
        return np.zeros(self.size, dtype=bool)

    def describe_rate(self, index: int) -> str:
        return f"rate {index + 1}"

    def parameter_values(self, overrides: Mapping[str, ArrayLike] | None = None) -> Floats:
        """A value for each parameter, or a row of them for each member of an ensemble."""
        if overrides:
            raise InputError("only a reaction model takes `parameters`.")
        return np.empty(0)

    @property
    def formulas(self) -> list[Expr]:
        """All that a run evaluates. An event that adds to a name does not thereby use it."""
        found = list((self.outputs or {}).values())
        for event in self.events:
            found += [substitute(e, {key: ZERO}) for key, e in event.assignments.items()]
            found += [e for key, e in event.consequences.items() if key not in self.parameters]
            found += [*event.infusions.values(), *event.timing]
        return found

    @property
    def compiled_events(self) -> Sequence[Event]:
        """What kernels do of each event. In space, Python changes the fields."""
        return self.events

    @property
    def changed_by_events(self) -> set[str]:
        """What they assign, and the rates of their infusions."""
        changed = {name for e in self.events for name in (*e.assignments, *e.consequences)}
        return changed | {infusion_into(name) for e in self.events for name in e.infusions}

    @cached_property
    def outputs_follow_events(self) -> bool:
        """Whether they, or the budgets, use a parameter that an event can change."""
        changed = self.changed_by_events
        used = names_in(*(self.outputs or {}).values(), *self.budget_terms)
        return any(name in changed and name in self.parameters for name in used)

    @cached_property
    def used_parameters(self) -> set[str]:
        return names_behind(self.formulas, self.parameters)

    def idle_parameters(self, overrides: Mapping[str, ArrayLike]) -> list[str]:
        """Remarks on those that neither the run nor the config's y0 uses."""
        idle = overrides.keys() - self.used_parameters
        if idle and self.start:
            idle = idle.difference(*self.start.uses.values())
        return [f"nothing uses the parameter '{name}'." for name in sorted(idle)]

    def start_for(self, y0: Floats, overrides: Mapping[str, ArrayLike]) -> tuple[Floats, list[str]]:
        """A caller's y0 as these parameters change it, and remarks where they do not."""
        if not (self.start and overrides):
            return y0, []
        return self.start.passed(y0, overrides, self.used_parameters)

    def doubts(self, t: float, y0: Floats) -> list[str]:
        """What looks wrong in the model, before any run."""
        omitted = self.invariants.omitted
        return [f"invariants may be missing: {omitted}."] if omitted else []

    def ignored_starts(self, y0: Floats, parameters: Floats) -> list[str]:
        """Remarks on parameters that follow the config's y0, where this one differs."""
        return []

    def uneven_limits(self, t: float, y0: Floats) -> list[str]:
        """Reactions that an empty species holds back in only one of their channels."""
        return []

    def drained_when_empty(self, t: float, y0: Floats) -> list[int]:
        """For a Python function, whose rates ``doubts`` cannot read."""
        return []

    def pooled(self, values: Floats) -> Floats:
        """In space, each value is raised to the largest of its species in any cell."""
        return values

    def switches_differ(self, parameters: Floats) -> bool:
        """Whether members with these rows of ``parameter_values`` switch at different times."""
        return False

    def with_values(self, parameters: Floats) -> System:
        """This system with other ``parameter_values``, for analysis."""
        return self

    def frozen_at(self, t: float, parameters: Floats) -> System:
        """This system without its events, and with the rates of the time t at all times."""
        other = copy(self.with_values(parameters))
        other.events = ()
        return other

    @property
    def column_names(self) -> list[str]:
        """What a trajectory file holds: the species, and the outputs."""
        return self.species if self.outputs is None else list(self.outputs)

    @property
    def budget_terms(self) -> list[Expr]:
        """Those of all ``budgets`` in turn."""
        return [term for terms in self.budgets.values() for term in terms.values()]

    @property
    def converted(self) -> dict[str, Expr]:
        """The species whose column is not the state itself, each with the column's formula."""
        outputs = self.outputs or {}
        return {n: outputs[n] for n in self.species if n in outputs and outputs[n].value != n}

    def columns(self, t: Floats, y: Floats, parameters: Floats | None = None) -> Floats:
        """y is (species, times) or (members, species, times). The last axis of ``parameters``
        runs over the parameters, and the others are like those of one species."""
        if self.outputs is None:
            return y
        values = self.parameter_values() if parameters is None else parameters
        return np.moveaxis(self.evaluate(list(self.outputs.values()), t, y, values), 0, -2)

    @property
    def computed_columns(self) -> dict[str, Expr]:
        """The columns that are more than a species."""
        species = set(self.species if self.outputs else ())
        return {key: e for key, e in (self.outputs or {}).items() if e.value not in species}

    def evaluate(
        self, formulas: Sequence[Expr], t: Floats, y: Floats, parameters: Floats
    ) -> Floats:
        """For arguments as in ``columns``. The first axis runs over the formulas, and the last
        over the times."""
        named = dict(zip(self.species, np.moveaxis(y, -2, 0), strict=True))
        named |= zip(self.parameters, np.moveaxis(parameters, -1, 0), strict=True)
        result = np.empty((len(formulas), *y.shape[:-2], y.shape[-1]))
        for k, column in enumerate(evaluate_all(formulas, named, t)):
            result[k] = column
        return result

    def columns_at(self, t: float, y: Floats) -> Floats:
        return self.columns(np.array([t]), y[:, None])[:, 0]

    def sized(self, size: int) -> System:
        """This system, checked against the length of a state."""
        if size != self.size:
            raise InputError(f"y0 has {size} values but the model has {self.size} species.")
        return self

    @cached_property
    def is_open(self) -> bool:
        return bool((self.flows.donor == OUTSIDE).any() or (self.flows.target == OUTSIDE).any())

    def conserved(self) -> Flags:
        """Which of the watched vectors are invariants; a user may name others."""
        terms = self.slope_terms
        amounts = terms.amounts(np.ones(self.rate_count))
        return self._unchanged_by(self.invariants, terms.row, terms.index, amounts)

    def kept_by_patankar(self, invariants: Invariants, reversed_flows: bool) -> Flags:
        """Which invariants survive when each channel (or each flow) is scaled on its own."""
        flows = self.flows
        group = np.arange(len(flows.channel)) if reversed_flows else flows.channel
        ends = np.concatenate([flows.target, flows.origin])
        amounts = np.concatenate([flows.coefficient, -flows.coefficient])
        amounts /= np.append(self.weights, np.inf)[ends]  # The outside counts for nothing.
        return self._unchanged_by(invariants, np.maximum(ends, 0), np.tile(group, 2), amounts)

    def _unchanged_by(
        self, invariants: Invariants, species: Integers, group: Integers, amounts: Floats
    ) -> Flags:
        vectors, shape = invariants.vectors, (self.size, group.max(initial=0) + 1)
        if len(invariants) <= _FEW_INVARIANTS:
            terms = (vector[species] * amounts for vector in vectors.toarray())
            sums = ((np.bincount(group, t), np.bincount(group, abs(t))) for t in terms)
            return np.array([(abs(net) <= 1e-12 * gross).all() for net, gross in sums], dtype=bool)
        change = sparse.csr_array((amounts, (species, group)), shape=shape)
        excess = abs(vectors @ change) - 1e-12 * (abs(vectors) @ abs(change))
        return np.asarray((excess > 0).sum(axis=1) == 0)

    @cached_property
    def workspaces(self) -> dict[Any, list[Any]]:
        """Idle engine state for this system, kept so that a second solve starts at once."""
        return {}

    @cached_property
    def plans(self) -> dict[Any, Any]:
        """See ``engine.repeats``."""
        return {}

    @cached_property
    def advice(self) -> dict[Any, dict[Any, Any]]:
        """See ``analysis.advice``."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        kept_for_speed = ("workspaces", "plans", "advice")
        return {key: value for key, value in vars(self).items() if key not in kept_for_speed}


def config_start(system: object, parameters: Mapping[str, ArrayLike]) -> Floats:
    """What a y0 of None stands for."""
    if not (isinstance(system, System) and system.start):
        raise InputError("y0 is None, but this model has no config to take it from. Pass values.")
    system.parameter_values(parameters)  # This refuses those that are not valid.
    return system.start.state(parameters)


def species_names(names: Sequence[str] | None, size: int) -> list[str]:
    limits.require_at_most(size, limits.SPECIES, "species")
    if names is None:
        return [f"y{i}" for i in range(1, size + 1)]
    if len(names) != size:
        raise InputError(f"there are {len(names)} species names for {size} species.")
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"the species '{repeated[0]}' is named twice. Give each its own name.")
    return [str(name) for name in names]


def checked_weights(weights: ArrayLike, size: int) -> Floats:
    values = real_array(weights, "weights").copy()
    if values.shape != (size,) or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"weights must be {size} positive numbers, one for each species.")
    return values
