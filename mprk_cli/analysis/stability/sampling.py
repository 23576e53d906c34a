"""Starts from all over the positive states that share a state's invariants."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from mprk_cli.analysis.arguments import checked_positive
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.common import limits
from mprk_cli.common.arrays import Floats
from mprk_cli.common.checks import whole_number
from mprk_cli.errors import InputError
from mprk_cli.systems.base import System

_LARGEST_SIZE = 500
_MOST_VALUES = 2_000_000
_FEWEST_STEPS = 128


@dataclass(frozen=True)
class Sampling:
    samples: int
    max_steps: int
    tolerance: float
    seed: int

    @classmethod
    def checked(cls, samples: int, max_steps: int, tolerance: float, seed: int) -> "Sampling":
        return cls(
            whole_number(samples, "samples"),
            whole_number(max_steps, "max_steps", least=_FEWEST_STEPS),
            checked_positive(tolerance, "tolerance"),
            whole_number(seed, "seed", least=0),
        )

    def require_room(self, system: System) -> None:
        limits.require_at_most(system.size, _LARGEST_SIZE, "species for a basin")
        limits.require_at_most(
            system.size * self.samples, _MOST_VALUES, "start values", "Lower --samples."
        )

    def starts(self, study: StabilityStudy) -> Floats:
        """With the invariants of y0, or of the steady state if the user has named one."""
        if (steady := study.steady.y) is None:
            raise InputError(f"a basin needs a steady state, but {study.steady.reason}.")
        alike = steady if study.is_named else study.y0
        return sample_states(study.system, alike, steady, self.samples, self.seed)


def sample_states(system: System, y0: Floats, steady: Floats, count: int, seed: int) -> Floats:
    """Hit-and-run samples; every fourth lies between 1e-1 and 1e-12 from the boundary. A species
    that no invariant bounds goes up to four times the largest value in y0 or the steady state."""
    rows = system.found_invariants.vectors.toarray()
    ceiling = np.full(system.size, np.inf)
    for row in rows[(rows >= 0).all(axis=1)]:
        ceiling[row > 0] = np.minimum(ceiling[row > 0], row @ y0 / row[row > 0])
    ceiling[np.isinf(ceiling)] = 4 * (max(y0.max(), steady.max()) or 1.0)
    free = ceiling > 0
    scaled = (rows * ceiling)[:, free]
    scaled = scaled[scaled.any(axis=1)]
    scaled /= abs(scaled).max(axis=1, keepdims=True, initial=0)
    directions = null_space(scaled) if len(scaled) else np.eye(free.sum())
    if not directions.size:
        raise InputError("the invariants leave y0 no room to vary, so there is no basin to map.")

    start, dimension = y0[free] / ceiling[free], directions.shape[1]
    walls = np.column_stack([np.vstack([-directions, directions]), np.ones(2 * len(start))])
    deepest = linprog(
        [0] * dimension + [-1], walls, np.append(start, 1 - start), bounds=(None, None)
    )
    points = np.tile(start + directions @ deepest.x[:-1], (count, 1))
    noise, rounds = np.random.default_rng(seed), min(500, 20 + 10 * dimension)
    for round_ in range(rounds):
        heading = noise.normal(size=(count, dimension)) @ directions.T
        heading[abs(heading) < 1e-14] = 0
        with np.errstate(all="ignore"):
            reach = np.stack([-points / heading, (1 - points) / heading])
        reach[:, heading == 0] = [[-np.inf], [np.inf]]
        back, ahead = reach.min(axis=0).max(axis=1), reach.max(axis=0).min(axis=1)
        share = noise.random(count)
        if round_ == rounds - 1:
            share[::4] = 10 ** noise.uniform(-12, -1, len(share[::4]))
        points += heading * (back + share * (ahead - back))[:, None]
    states = np.zeros((count, system.size))
    states[:, free] = abs(points) * ceiling[free]
    return states
