"""Diffusion, advection and exchange as finite-volume processes, each of which drains one cell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from mprk_cli.common.arrays import Floats, Integers
from mprk_cli.expressions import tree
from mprk_cli.expressions.switches import switches_in
from mprk_cli.expressions.tree import ZERO, Expr, call, number
from mprk_cli.systems.space import fluxes
from mprk_cli.systems.space.boundary_fluxes import HalfCell, gain_and_loss, resolved, transfers
from mprk_cli.systems.space.fluxes import Conductances, conductances, positive_part
from mprk_cli.systems.space.geometry import Boxes, Geometry, Grid, Sites, with_branches_at
from mprk_cli.systems.space.sweeps import Process, in_cell

_GAIN, _LOSS = Fraction(1), Fraction(-1)
_WEIGHT_AHEAD = 2 / 3  # see ``fluxes.limited_rise``
# No name in a config begins with a space.
_EXCHANGE = " exchange"

Part = tuple[Sites, list[Process]]


@dataclass(frozen=True)
class Side:
    """What crosses one boundary, by the number of the species. ``flux`` counts inward. For the rest
    it is closed."""

    value: Mapping[int, Expr] = field(default_factory=dict)
    flux: Mapping[int, Expr] = field(default_factory=dict)
    outflow: Sequence[int] = ()


@dataclass(frozen=True)
class Axis:
    """A coefficient for each species. Without ``sides``, the axis is periodic."""

    diffusion: Sequence[Expr]
    velocity: Sequence[Expr]
    sides: tuple[Side, Side] | None


@dataclass(frozen=True)
class Transport:
    """What moves the species, whatever the cells are. Those that are ``signed`` may be negative.
    Boxes have no ``axes``."""

    species: Sequence[str]
    signed: Sequence[int]
    axes: Sequence[Axis] = ()
    is_limited: bool = False

    def over(self, geometry: Geometry) -> list[Part]:
        if isinstance(geometry, Boxes):
            return [self._between(geometry)]
        return [part for k in range(len(self.axes)) for part in _Along(self, geometry, k).parts()]

    @property
    def formulas(self) -> list[tuple[str, Expr]]:
        """Those that the user wrote, each with the label of its process."""
        return [
            (f"the transport of {name}", formula)
            for axis in self.axes
            for j, name in enumerate(self.species)
            for given in [[part for side in axis.sides or () for part in (side.value, side.flux)]]
            for formula in (axis.diffusion[j], axis.velocity[j], *(g[j] for g in given if j in g))
        ]

    def state(self, cell: int) -> list[Expr]:
        return [tree.name(in_cell(name, cell)) for name in self.species]

    def moving(self, j: int, label: str, law: Expr) -> Process:
        """From a site's first cell to its second."""
        return Process(label, law, {j: _LOSS, len(self.species) + j: _GAIN})

    def _between(self, boxes: Boxes) -> Part:
        links, rate = boxes.exchange, tree.name(_EXCHANGE)
        sites = Sites(np.column_stack([links.col, links.row]).astype(int), {_EXCHANGE: links.data})
        each = enumerate(zip(self.species, self.state(0), strict=True))
        return sites, [self.moving(j, f"the exchange of {name}", rate * x) for j, (name, x) in each]


class _Values(dict[str, Floats]):
    """Of some sites, by name."""

    def of(self, name: str, values: Floats) -> Expr:
        """A formula for them: a number, if it is the same at all."""
        if not len(values) or not np.ptp(values):
            return number(values[0] if len(values) else 1)
        self[f" {name}"] = values
        return tree.name(f" {name}")


@dataclass(frozen=True)
class _Direction:
    """One species through a face, one way. Upwind, it moves at ``conductance`` times its value.
    Limited advection adds ``speed`` times the rise of that value on the way to the face."""

    conductance: Expr
    speed: Expr


class _Along:
    """The transport along one axis of a grid."""

    def __init__(self, transport: Transport, grid: Grid, k: int) -> None:
        self.transport, self.grid, self.k, self.axis = transport, grid, k, transport.axes[k]
        self.here, self.there, self.behind = map(transport.state, range(3))
        self.halves = grid.by_cell(k, grid.widths[k] / 2)
        self.areas = grid.face_areas(k, False), grid.face_areas(k, True)
        self.ends = [_End(self, high) for high in (False, True) if self.axis.sides]

    def parts(self) -> Iterator[Part]:
        faces = self.grid.faces(self.k, self.axis.sides is None)
        values = _Values(faces.values)
        ways = list(zip(*self._through_faces(faces.cells, values), strict=True))
        if self.transport.is_limited:
            yield from self._limited(faces.cells, values, ways[0], 1)
            yield from self._limited(faces.cells[:, ::-1], values, ways[1], -1)
        else:
            yield Sites(faces.cells, values), list(self._upwind(*ways))
        yield from (end.part() for end in self.ends)

    def label(self, j: int) -> str:
        doubt = "" if self.axis.diffusion[j].op == "number" else " (is its diffusion negative?)"
        return f"the transport of {self.transport.species[j]}{doubt}"

    def on_face(self, coefficient: Expr, beyond: Sequence[Expr]) -> Expr:
        """The mean of its values on both sides. A stage of rodas may lie just below zero."""
        sides, species, signed = [], self.transport.species, self.transport.signed
        for state in (self.here, beyond):
            values = (x if j in signed else positive_part(x) for j, x in enumerate(state))
            sides.append(tree.substitute(coefficient, dict(zip(species, values, strict=True))))
        return sides[0] if sides[0] is sides[1] else number(0.5) * (sides[0] + sides[1])

    def diffusion_within(self, j: int, inside: Expr) -> Expr:
        """One that jumps along the axis may do so just on a face. It is then taken within a
        cell."""
        diffusion, name = self.axis.diffusion[j], self.grid.names[self.k]
        is_layered = switches_in(tree.walk([diffusion]), [name])[1]
        return tree.substitute(diffusion, {name: inside}) if is_layered else diffusion

    def _through_faces(self, cells: Integers, values: _Values) -> Iterator[list[_Direction]]:
        """For each species, forwards and backwards."""
        name, (low, high) = self.grid.names[self.k], cells.T
        distance = values.of("distance", self.halves[low] + self.halves[high])
        halves, areas, faces, insides = [], [], [], []
        for side, (own, is_high) in enumerate(((low, True), (high, False))):
            face, inside = self.grid.face_places(self.k, is_high)
            halves.append(values.of(f"half {side}", self.halves[own]))
            areas.append(values.of(f"area {side}", self.areas[is_high][own]))
            faces.append(values.of(f"face {side}", face[own]))
            insides.append(values.of(f"inside {side}", inside[own]))
        area_jumps = not np.allclose(self.areas[1][low], self.areas[0][high], rtol=1e-12, atol=0)
        for j, velocity in enumerate(self.axis.velocity):
            first, second = layers = [self.diffusion_within(j, inside) for inside in insides]
            mean = (
                first
                if first is second
                else fluxes.layered_diffusion(first, second, halves[0] / distance)
            )
            diffusion, velocities = self.on_face(mean, self.there), [velocity] * 2
            if area_jumps:  # Then the velocity probably does too, and each half has its own.
                velocities = [
                    tree.substitute(with_branches_at(velocity, name, inside), {name: face})
                    for face, inside in zip(faces, insides, strict=True)
                ]
            velocities = [self.on_face(v, self.there) for v in velocities]
            both = _weighted(areas[0], conductances(diffusion, velocities[0], distance))
            if area_jumps:
                each = zip(areas, layers, velocities, halves, strict=True)
                both = fluxes.in_series(
                    *(
                        _weighted(a, conductances(self.on_face(d, self.there), v, h))
                        for a, d, v, h in each
                    )
                )
            directions = []
            for conductance, area, v in zip(
                both, areas, (velocities[0], -velocities[1]), strict=True
            ):
                speed = area * fluxes.upwind_speed(diffusion, v, distance)
                is_bounded = speed is ZERO or not area_jumps
                directions.append(
                    _Direction(
                        conductance, speed if is_bounded else call("min", speed, conductance)
                    )
                )
            yield directions

    def _upwind(self, forth: Sequence[_Direction], back: Sequence[_Direction]) -> Iterator[Process]:
        for j, (here, there) in enumerate(zip(self.here, self.there, strict=True)):
            yield (one := self.transport.moving(j, self.label(j), forth[j].conductance * here))
            returning = {i: -amount for i, amount in one.change.items()}
            yield Process(one.label, back[j].conductance * there, returning)

    def _limited(
        self, cells: Integers, shared: _Values, ways: Sequence[_Direction], step: int
    ) -> Iterator[Part]:
        """From the first of each pair of cells to the second. Behind the first lies a third cell,
        or else the boundary."""
        donor, receiver = cells.T
        third = self.grid.neighbours(donor, self.k, -step, self.axis.sides is None)
        for is_inner in (True, False):
            if not (rows := (third >= 0) == is_inner).any():
                continue
            sites = Sites(np.column_stack([cells, third])[:, : 2 + is_inner], shared).chosen(rows)
            values, half = _Values(sites.values), self.halves[donor[rows]]
            reach_ahead = half / (half + self.halves[receiver[rows]])
            reach_behind = half / (half + is_inner * self.halves[third[rows]])
            # No less than the reach, so that the face's value cannot pass the next cell's.
            weight = values.of("weight", np.maximum(reach_ahead, _WEIGHT_AHEAD))
            behind, ahead = values.of("behind", reach_behind), values.of("ahead", reach_ahead)
            processes = []
            for j, (here, way) in enumerate(zip(self.here, ways, strict=True)):
                before = self.behind[j] if is_inner else self.ends[step < 0].value_of(j)
                rise = fluxes.limited_rise(
                    behind * (here - before), ahead * (self.there[j] - here), weight
                )
                law = way.conductance * here + way.speed * rise
                processes.append(self.transport.moving(j, self.label(j), law))
            yield Sites(sites.cells, values), processes


def _weighted(area: Expr, pair: Conductances) -> Conductances:
    return area * pair[0], area * pair[1]


class _End:
    """One boundary of an axis. Its conductances are over half a cell, and count outward."""

    def __init__(self, along: _Along, high: bool) -> None:
        assert along.axis.sides
        self.along, self.high, self.side = along, high, along.axis.sides[high]
        grid, self._name = along.grid, along.grid.names[along.k]
        self.sites = grid.boundary(along.k, high)
        cell = self.sites.cells[0, 0]
        self._face, self._inside = (number(p[cell]) for p in grid.face_places(along.k, high))
        self.half = number(along.halves[cell])
        self.beyond = [self.side.value.get(j, x) for j, x in enumerate(along.here)]
        self.diffusion, self.outward = zip(
            *(self._coefficients(j, self.beyond) for j in range(len(self.beyond))), strict=True
        )
        each = zip(self.diffusion, self.outward, strict=True)
        self.halfway = [
            conductances(diffusion, velocity, self.half) for diffusion, velocity in each
        ]
        self.inflows = self._inflows()

    def _coefficients(self, j: int, beyond: Sequence[Expr]) -> tuple[Expr, Expr]:
        """Its diffusion and its outward velocity."""
        along = self.along
        velocity = along.on_face(along.axis.velocity[j], beyond)
        diffusion = along.on_face(along.diffusion_within(j, self._inside), beyond)
        return diffusion, velocity if self.high else -velocity

    def _inflows(self) -> dict[int, Expr]:
        """The user's fluxes, which see the values on the boundary."""
        along, side, halves = self.along, self.side, {}
        seen = dict(zip(along.transport.species, self.beyond, strict=True))
        for j, name in enumerate(seen if side.flux else ()):
            if not (j in side.value or j in side.outflow or along.axis.diffusion[j] is ZERO):
                seen[name] = value = tree.name(f" {name} on the boundary")
                beyond = [*self.beyond[:j], value, *self.beyond[j + 1 :]]
                both = conductances(*self._coefficients(j, beyond), self.half)
                halves[j] = HalfCell(value, along.here[j], *both, j in along.transport.signed)
        return resolved({j: tree.substitute(flux, seen) for j, flux in side.flux.items()}, halves)

    def value_of(self, j: int) -> Expr:
        """On the boundary, for sites that lie elsewhere."""
        value, (leaving, entering) = self.beyond[j], self.halfway[j]
        if j not in self.side.value and entering is not ZERO:
            carrying = (self.inflows.get(j, ZERO) + leaving * value) / entering
            carrying = carrying if j in self.along.transport.signed else positive_part(carrying)
            value = call("if", call("lt", ZERO, entering), carrying, value)
        return tree.substitute(value, {self._name: self._face})

    def part(self) -> Part:
        along, side, cells = self.along, self.side, self.sites.cells
        values, species = _Values(self.sites.values), along.transport.species
        area = values.of("area", along.areas[self.high][cells[:, 0]])
        inner = along.grid.neighbours(cells, along.k, -1 if self.high else 1, False)
        reach = ZERO
        if along.transport.is_limited and inner[0, 0] >= 0:
            reach = self.half / (self.half + number(along.halves[inner[0, 0]]))
            cells = np.hstack([cells, inner])
        processes, changes = [], transfers(side.flux)
        for j, (here, (leaving, entering)) in enumerate(zip(along.here, self.halfway, strict=True)):
            label, added = along.label(j), self._limited_outflow(j, reach)
            if j in side.value:
                processes.append(Process(label, leaving * here + added, {j: _LOSS}))
                label = f"the boundary value of {species[j]}"
                processes.append(
                    Process(label, entering * self.beyond[j], {j: _GAIN}, one_way=False)
                )
            elif j in changes:
                label = f"the flux of {species[j]} through the boundary"
                laws = gain_and_loss(self.inflows[j], here)
                processes += [Process(label, law, changes[j], one_way=False) for law in laws]
            elif j in side.outflow:
                processes.append(
                    Process(label, positive_part(self.outward[j]) * here + added, {j: _LOSS})
                )
        return Sites(cells, values), [replace(p, law=area * p.law) for p in processes]

    def _limited_outflow(self, j: int, reach: Expr) -> Expr:
        """What limited advection adds. No cell lies ahead, so the slope behind decides."""
        here = self.along.here[j]
        rise = reach * (here - self.along.there[j])
        if rise is not ZERO and j not in self.along.transport.signed:
            rise = call("max", rise, -positive_part(here))
        return fluxes.upwind_speed(self.diffusion[j], self.outward[j], self.half) * rise
