"""The building blocks of a scheme.

A step is a graph of these stages that starts from ``START``. The engine runs the graph and the
analysis differentiates it, so a scheme is written down once. Below, y is the state at the start
of the step and h the step size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

# Fractions keep the stability function exact; irrational coefficients are floats.
Coefficient = Fraction | float


class Stage:
    @property
    def inputs(self) -> tuple[Stage, ...]:
        found: list[Stage] = []
        for value in vars(self).values():
            if isinstance(value, Stage):
                found.append(value)
            elif isinstance(value, Mapping):
                found.extend(s for s, weight in value.items() if weight and isinstance(s, Stage))
        return tuple(found)


class _Start(Stage):
    def __reduce__(self) -> str:
        return "START"  # It stays the one start when a scheme is sent to a worker.


START: Stage = _Start()


@dataclass(frozen=True, eq=False)
class Rates(Stage):
    """The flows, sources and sinks at ``state`` and the time t + ``time`` h."""

    state: Stage
    time: Coefficient = 0


@dataclass(frozen=True, eq=False)
class Patankar(Stage):
    """x = base + h (weighted rates, each scaled by x / denominators of the species it drains).

    A negative weight reverses its flows.
    """

    base: Stage
    weights: Mapping[Rates, Coefficient]
    denominators: Stage
    source_scale: Coefficient = 1


@dataclass(frozen=True, eq=False)
class Unconserved(Stage):
    """x = (y + weight h gain) / (1 + weight h loss / y), for ``rates`` taken at y.

    A negative weight swaps the gain and the loss.
    """

    rates: Rates
    weight: Coefficient


@dataclass(frozen=True, eq=False)
class Sum(Stage):
    """A linear combination of states, or of slopes."""

    weights: Mapping[Stage, Coefficient]


@dataclass(frozen=True, eq=False)
class Geometric(Stage):
    """first^(1 - power) second^power, and max(power, 0) * second where first is zero."""

    first: Stage
    second: Stage
    power: Coefficient


@dataclass(frozen=True, eq=False)
class Ratio(Stage):
    """factor * numerator / denominator."""

    factor: Stage
    numerator: Stage
    denominator: Stage


@dataclass(frozen=True, eq=False)
class Slope(Stage):
    """The right-hand side f at ``state`` and the time t + ``time`` h."""

    state: Stage
    time: Coefficient = 0


@dataclass(frozen=True, eq=False)
class Loss(Stage):
    """What each species loses through ``rates``."""

    rates: Rates


@dataclass(frozen=True, eq=False)
class Damped(Stage):
    """slope * phi(h sum max(by, 0) / y), where phi(x) = (1 - exp(-x)) / x."""

    slope: Stage
    by: Stage


@dataclass(frozen=True, eq=False)
class Throttled(Stage):
    """slope * m, where m is the product of (y + h m slope) / denominators over falling species."""

    slope: Stage
    denominators: Stage


@dataclass(frozen=True, eq=False)
class Advance(Stage):
    """y + h slope, for a slope that is damped or throttled to keep it positive."""

    slope: Stage


def geometric(first: Stage, second: Stage, power: Coefficient) -> Stage:
    return second if power == 1 else Geometric(first, second, power)


@dataclass(frozen=True)
class Rosenbrock:
    """A stiffly accurate Rosenbrock tableau. With J = df/dy, stage i solves

        (1 / (gamma h) - J) u_i = f(t + times_i h, Y_i) + sum_j c_ij u_j / h + d_i h df/dt

    at Y_i = y + sum_j a_ij u_j. The result is the last Y + u, and that u estimates the error.
    ``bulge`` has the weights of the dense output: see ``engine/kernels/steps/dense_output.py``.
    """

    gamma: float
    a: tuple[tuple[float, ...], ...]
    c: tuple[tuple[float, ...], ...]
    times: tuple[float, ...]
    d: tuple[float, ...]
    bulge: tuple[tuple[float, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class Scheme:
    """One step. ``embedded`` is a value of one order less, for error control.

    With a ``rosenbrock`` tableau, the stages are the step that replaces a negative result.
    ``higher`` is a tableau of one order more, for adaptive steps where the derivatives are exact.
    ``remarks`` are what a user of the scheme is warned of. They are None until it is examined.
    """

    order: int
    result: Stage
    embedded: Stage | None = None
    rosenbrock: Rosenbrock | None = None
    label: str = "custom"
    higher: Rosenbrock | None = None
    remarks: tuple[str, ...] | None = field(default=None, init=False)

    def with_remarks(self, *remarks: str) -> Scheme:
        """Any other copy loses them, and so is examined anew."""
        examined = replace(self)
        object.__setattr__(examined, "remarks", remarks)
        return examined

    @cached_property
    def stages(self) -> list[Stage]:
        """Every stage that is needed, after its inputs; ``START`` is first."""
        ordered: dict[Stage, None] = {START: None}

        def visit(stage: Stage) -> None:
            if stage not in ordered:
                for needed in stage.inputs:
                    visit(needed)
                ordered[stage] = None

        visit(self.embedded or START)
        visit(self.result)
        return list(ordered)

    def count(self, *kinds: type[Stage]) -> int:
        return sum(isinstance(stage, kinds) for stage in self.stages)

    @property
    def stage_times(self) -> list[Coefficient]:
        """When rates are taken, in steps from the start."""
        return [stage.time for stage in self.stages if isinstance(stage, Rates | Slope)]

    @cached_property
    def has_rounded_coefficients(self) -> bool:
        """Whether one is a float with many digits, and so probably not quite what was meant."""
        fields = (value for stage in self.stages for value in vars(stage).values())
        numbers = (x for v in fields for x in (v.values() if isinstance(v, Mapping) else [v]))
        return self.rosenbrock is not None or any(
            isinstance(x, float) and not (x * 2**20).is_integer() for x in numbers
        )

    def levels(self, number: Callable[[Coefficient], Any] = float) -> dict[Stage, Any]:
        """The multiple of y that each state is where nothing moves. ``Rates`` have their state's,
        and slopes have 0."""
        level: dict[Stage, Any] = {START: number(1)}
        for stage in self.stages[1:]:
            match stage:
                case Rates(state) | Patankar(state):
                    level[stage] = level[state]
                case Sum(weights):
                    level[stage] = sum(number(w) * level[part] for part, w in weights.items() if w)
                case Geometric(a, b, power):
                    q, same = number(power), level[a] == level[b]
                    level[stage] = level[a] if same else level[a] ** (1 - q) * level[b] ** q
                case Ratio(a, b, c):
                    level[stage] = level[a] * level[b] / level[c]
                case _:
                    level[stage] = number(int(isinstance(stage, Unconserved | Advance)))
        return level

    @cached_property
    def reverses_flows(self) -> bool:
        solves = (stage for stage in self.stages if isinstance(stage, Patankar))
        return any(weight < 0 for stage in solves for weight in stage.weights.values())

    @cached_property
    def largest_weight(self) -> float:
        """Weights sum to about 1, so large ones cancel, and rounding grows by this factor."""
        solves = (stage for stage in self.stages if isinstance(stage, Patankar))
        powers = (stage.power for stage in self.stages if isinstance(stage, Geometric))
        weights = (weight for stage in solves for weight in stage.weights.values())
        return max(abs(float(x)) for x in (1, *powers, *weights))

    @property
    def nets_at_zeros(self) -> bool:
        """A reversed flow holds a species at zero there. If the result itself reverses flows, none
        could ever leave zero, so flows to and from such a species are netted first."""
        return isinstance(self.result, Patankar) and min(self.result.weights.values()) < 0

    @property
    def keeps_all_invariants(self) -> bool:
        return self.rosenbrock is not None or isinstance(self.result, Advance)

    @cached_property
    def rests_at_steady_states(self) -> bool:
        """Whether each stage is then a multiple of y, in any model, and the result is y."""
        level = self.levels()
        solves = (stage for stage in self.stages if isinstance(stage, Patankar))
        pairs = [(level[s.base], float(s.source_scale) * level[s.denominators]) for s in solves]
        pairs += [
            (level[stage.state], 1) for stage in self.stages if isinstance(stage, Rates | Slope)
        ]
        return all(math.isclose(a, b) for a, b in [*pairs, (level[self.result], 1)])

    @cached_property
    def conserves(self) -> bool:
        """Whether the result has the total of the start, in a closed model."""
        shares: dict[Stage, float] = {START: 1.0}
        for stage in self.stages[1:]:
            match stage:
                case Patankar(base):
                    shares[stage] = shares[base]
                case Sum(weights):
                    shares[stage] = sum(float(w) * shares[part] for part, w in weights.items() if w)
                case _:
                    shares[stage] = 1.0 if isinstance(stage, Advance) else math.nan
        return abs(shares[self.result] - 1) < 1e-15
