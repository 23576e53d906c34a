"""Invasion analysis: whether the species that are zero in a steady state grow from tiny amounts.

These *invaders* do not feel a disturbance of the residents, to first order. Under a step they
follow a map that is positively homogeneous of degree 1, though for a Patankar scheme not linear.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from mprk_cli.analysis.stability.residents import changes_of, laws_of
from mprk_cli.common.arrays import Flags, Floats, Integers
from mprk_cli.systems.base import System

_TINY = 1e-50  # of the state: so little that only first order counts
_ROOM = 1e20  # how much more there may be of what a block feeds
_STARTS = 4
_ROUNDS = 200
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Block:
    """Species that feed each other. The model multiplies them at ``rate``, which is 0 if rounding
    may hide it. The vectors are that mode's left and right eigenvectors."""

    species: Integers
    rate: float
    measure: Floats
    shape: Floats


class Invaders:
    """``obstacle`` says why first order does not describe them, or is empty.

    A species is *absent* if an invariant that is 0 holds it there. Those that a rate depends on are
    ``judged``, absent ones too if the rates are differentiable in them.
    """

    def __init__(self, system: System, y: Floats) -> None:
        self.system, self.y, self.present = system, y, y > 0
        self.changes, self._small = changes_of(system), _TINY * (y.max() or 1.0)
        self._noise = np.random.default_rng(0)
        self.active = self.running(np.zeros_like(self.present))
        self.absent = self._find_absent()
        felt = np.bincount(system.jacobian_terms.column, minlength=system.size) > 0
        self._jacobian = system.jacobian(0, y).toarray()
        self.judged, self.obstacle = felt & ~self.present, ""
        if not self._is_differentiable():
            self.judged &= ~self.absent
        if self.changes[~self.present][:, self.active].count_nonzero():
            self.obstacle = "a rate that changes a vanishing species does not vanish with them"
        elif not self._is_differentiable():
            self.obstacle = "the rates are not differentiable in the vanishing species"

    def nearby_rates(self, seeded: Flags) -> Floats:
        """At a random state near the steady one, with a little of the ``seeded`` species."""
        draws = self._noise.uniform(-1, 1, len(self.y))
        invaders = 1e-16 * (self.y.max() or 1.0) * 1e4**draws * seeded
        return np.nan_to_num(self.system.rates(0, self.y * (1 + 0.01 * draws) + invaders))

    def running(self, seeded: Flags) -> Flags:
        return np.asarray(self.nearby_rates(seeded & ~self.present) != 0)

    def _find_absent(self) -> Flags:
        """Without the reactions that need absent species, more invariants may be 0."""
        absent, everyone = np.zeros_like(self.present), np.ones_like(self.present)
        while True:
            running = self.running(~absent)
            laws = (
                self.system.found_invariants
                if running.all()
                else laws_of(self.system, everyone, running)
            )
            empty = np.flatnonzero(~laws.mixed & (laws.vectors @ self.y == 0))
            held = np.asarray(abs(laws.vectors[empty]).sum(axis=0) > 0)
            if not (held & ~absent).any():
                return absent
            absent |= held

    def _is_differentiable(self) -> bool:
        judged = self.judged
        direction = self._noise.uniform(0.5, 1, len(judged)) * judged
        slopes = self.system.slope(0, self.y + self._small * direction)
        net, gross = (part[judged] / self._small for part in slopes)
        jacobian = self._jacobian[np.ix_(judged, judged)]
        allowed = 1e-9 * gross + 1e-20 * (abs(jacobian).max(initial=0) or 1.0)
        linear = abs(net - jacobian @ direction[judged]) <= allowed
        return bool(np.isfinite(jacobian).all() and linear.all())

    @cached_property
    def blocks(self) -> list[Block]:
        species = np.flatnonzero(self.judged)
        links = self._jacobian[np.ix_(species, species)] != 0
        count, label = csgraph.connected_components(links, connection="strong")
        return [self._block(species[label == k]) for k in range(count)]

    @property
    def rates(self) -> Floats:
        """Those at which blocks change, and at which their species turn over."""
        own = abs(self._jacobian.diagonal()[self.judged])
        rates = np.append(own, [abs(block.rate) for block in self.blocks])
        return np.asarray(rates[rates > 0])

    def _block(self, species: Integers) -> Block:
        matrix, terms = self._jacobian[np.ix_(species, species)], self.system.jacobian_terms
        inside = np.isin(terms.row, species) & np.isin(terms.column, species)
        turnover = abs(terms.amounts(self.system.partials(0, self.y))[inside]).max(initial=0)
        (values, right), (others, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
        rate = float(values.real.max())
        measure, shape = left[:, others.real.argmax()], right[:, values.real.argmax()]
        resolved = abs(rate) > 1e-12 * turnover
        return Block(species, rate * resolved, abs(measure) + 1e-30, abs(shape) + 1e-30)

    @cached_property
    def _linked_blocks(self) -> list[Block]:
        """In the place of each block, all that it is linked with in either direction."""
        species = np.flatnonzero(self.judged)
        links = self._jacobian[np.ix_(species, species)] != 0
        label = np.full(len(self.y), -1)
        label[species] = csgraph.connected_components(links, connection="weak")[1]
        groups = [np.flatnonzero(label == label[block.species[0]]) for block in self.blocks]
        return [
            block
            if len(group) == len(block.species)
            else Block(group, block.rate, *np.ones((2, len(group))))
            for block, group in zip(self.blocks, groups, strict=True)
        ]

    def growth(
        self, step: Callable[[Floats], Floats], reverses_flows: bool
    ) -> list[tuple[float, float]]:
        """For each block, the factor by which a step multiplies it, and how uncertain that is.
        It comes from iterating the step on invaders of that block, from several starts. Through
        reversed flows, a block also feeds those that feed it, and they grow as one."""
        rng, owners, measures, states = np.random.default_rng(0), [], [], []
        for k, block in enumerate(self._linked_blocks if reverses_flows else self.blocks):
            for start in range(_STARTS if len(block.species) > 1 else 1):
                measure, state = np.zeros((2, len(self.y)))
                measure[block.species] = block.measure
                state[block.species] = block.shape * rng.lognormal(0, 3 * start, len(block.shape))
                owners.append(k)
                measures.append(measure)
                states.append(state)
        if not owners:
            return []
        logs = self._iterate(step, np.array(measures), np.array(states))
        earlier, later = np.reshape(logs, (4, -1, len(owners)))[2:].mean(axis=1)
        # A start whose estimate is still moving may be the worst yet.
        bounds = np.exp(np.minimum(later + 10 * abs(later - earlier), 700))
        starts = [np.equal(owners, k) for k in range(len(self.blocks))]
        factors = [float(np.exp(later[own].max())) for own in starts]
        return [
            (factor, float(bounds[own].max()) - factor + _ROUNDING)
            for factor, own in zip(factors, starts, strict=True)
        ]

    def _iterate(
        self, step: Callable[[Floats], Floats], measures: Floats, invaders: Floats
    ) -> list[Floats]:
        """The logarithm of each step's factor, for a multiple of 8 steps."""
        logs: list[Floats] = []
        kept = ~self.present & (self.judged | ~self.absent)
        while len(logs) < _ROUNDS:
            for _ in range(8):
                sizes = np.maximum((measures * invaders).sum(axis=1, keepdims=True), 1e-300)
                invaders = self._small * np.minimum(
                    invaders / sizes, np.where(measures, np.inf, _ROOM)
                )
                invaders = step(self.y + invaders) * kept
                logs.append(
                    np.log(np.maximum((measures * invaders).sum(axis=1) / self._small, 1e-300))
                )
            if not (np.ptp(logs[len(logs) // 2 :], axis=0) > _ROUNDING).any():
                break
        return logs
