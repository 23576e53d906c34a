"""Transport between cells. Its coefficients may vary in time, but not in space. A boundary's flux
may also be a loss that depends on its own species."""

import math
from fractions import Fraction
from itertools import pairwise, product

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from .formulas import constant, names_in


def read_space(entry, species):
    return Boxes(entry) if "exchange" in entry else Grid(entry, species)


def numbers(entry):
    return np.vectorize(lambda text: float(constant(str(text))))(entry)


def face_weights(diffusion, velocity, distance):
    """Scharfetter and Gummel's flux is forward * (value behind) - backward * (value ahead)."""
    if abs(velocity) * distance >= 700 * diffusion:
        return max(velocity, 0), max(-velocity, 0)
    peclet = velocity * distance / diffusion
    if peclet == 0:
        return diffusion / distance, diffusion / distance
    return -velocity / math.expm1(-peclet), velocity / math.expm1(peclet)


class Boxes:
    formulas = ()

    def __init__(self, entry):
        exchange, volumes = numbers(entry["exchange"]), numbers(entry["volumes"])
        self.matrix = (exchange - np.diag(exchange.sum(axis=0))) / volumes[:, None]
        self.places = [{"box": box} for box in range(len(volumes))]

    def transport(self, y, coefficients):
        return self.matrix @ y


def edges_of(entry, axis):
    if "length" in entry:
        return np.linspace(0, numbers(entry["length"])[axis], int(entry["cells"][axis]) + 1)
    given = entry["edges"][axis]
    if isinstance(given, list):
        return numbers(given)
    shares = np.linspace(0, 1, int(entry["cells"][axis]) + 1)
    return np.array([float(constant(given, {"s": Fraction(s)})) for s in shares])


def rise_to_face(behind, here, ahead, half):
    """Each point is a place and a value. The face lies `half` beyond `here`."""
    a, b = ((v - here[1]) / (x - here[0]) * half for x, v in (behind, ahead))
    weight = max(2 / 3, half / (ahead[0] - here[0]))
    return 1 / ((1 - weight) / a + weight / b) if a * b > 0 else 0


def upwind_part(diffusion, speed, distance):
    """The speed at which the flux above is further upwind than a central one."""
    if speed <= 0 or not diffusion:
        return max(speed, 0)
    peclet = speed * distance / diffusion
    return speed * (1 / math.tanh(peclet / 2) - 2 / peclet if peclet > 1e-4 else peclet / 6)


def uptake(flux, centre, inward, outward):
    """The flux at that value on the boundary at which the half cell carries as much."""
    most = outward * centre / inward
    if most <= 0:
        return -outward * centre
    share = brentq(lambda s: s - 1 - flux(s * most) / (outward * centre), 0, 1, xtol=1e-300)
    return flux(share * most)


class Grid:
    """The area is smooth, and a formula of the first coordinate alone."""

    def __init__(self, entry, species):
        count = len(entry.get("length") or entry["edges"])
        edges, axes = (
            [edges_of(entry, k) for k in range(count)],
            entry.get("coordinates", ["x", "y"])[:count],
        )
        centres = [(e[1:] + e[:-1]) / 2 for e in edges]
        self.places = [dict(zip(axes, point, strict=True)) for point in product(*centres)]
        self.is_limited = entry.get("advection") == "limited"

        def area(x):
            return float(constant(entry.get("area", "1"), {axes[0]: Fraction(x)}))

        # Along the second axis, the area is the same everywhere, and cancels.
        shapes = [(e.tolist(), [1] * len(e), np.diff(e).tolist()) for e in edges]
        first = edges[0].tolist()
        shapes[0] = (
            first,
            list(map(area, first)),
            [quad(area, *ends)[0] for ends in pairwise(first)],
        )
        numbering = np.arange(len(self.places)).reshape([len(c) for c in centres])
        # For each species and axis: the rows of cells along it, and four formulas.
        self.directions, self.formulas, self.uptakes = [], [], set()
        for (column, name), (axis, label) in product(enumerate(species), enumerate(axes)):
            rows = np.moveaxis(numbering, axis, -1).reshape(-1, len(centres[axis])).tolist()
            low, high = (self.edge(entry, label, side, name) for side in ("low", "high"))
            self.directions.append((column, rows, shapes[axis], low[0], high[0]))
            moves = [self.coefficient(entry, key, name, axis) for key in ("diffusion", "velocity")]
            self.formulas += [*moves, low[1], high[1]]
            self.uptakes |= {
                len(self.formulas) - 2 + end
                for end, (kind, formula) in enumerate((low, high))
                if kind == "flux" and name in names_in(formula)
            }

    @staticmethod
    def coefficient(entry, key, name, axis):
        value = entry.get(key, "0")
        value = value.get(name, "0") if isinstance(value, dict) else value
        return value[axis] if isinstance(value, list) else value

    @staticmethod
    def edge(entry, axis, side, name):
        """The kind of boundary that a species meets, and its value or flux."""
        rule = entry.get("boundary", "closed")
        if isinstance(rule, dict) and not rule.keys() & {"value", "flux", "outflow"}:
            rule = rule.get(f"{axis}_{side}", rule.get(axis, "closed"))
        if isinstance(rule, str):
            return rule, "0"
        for kind in ("value", "flux"):
            if isinstance(rule.get(kind), str):
                return kind, rule[kind]
            if name in rule.get(kind, {}):
                return kind, rule[kind][name]
        return "outflow" if name in rule.get("outflow", []) else "closed", "0"

    def forward_fluxes(self, u, edges, diffusion, velocity, inlet, outlet):
        """What moves toward the high end through each face. A side is its kind and its number."""
        halves = [(b - a) / 2 for a, b in pairwise(edges)]
        points = [(a + half, value) for a, half, value in zip(edges, halves, u, strict=False)]
        length, fluxes = edges[-1] - edges[0], [0.0] * len(edges)
        forward, backward = face_weights(diffusion, velocity, halves[0])
        if inlet[0] == "periodic":
            before, after = (points[-1][0] - length, u[-1]), (points[0][0] + length, u[0])
        elif inlet[0] == "value":
            before, after, fluxes[0] = (edges[0], inlet[1]), None, forward * inlet[1]
        else:
            carrying = max((inlet[1] + backward * u[0]) / forward, 0) if forward else u[0]
            before, after = (edges[0], carrying), None
        row = [before, *points, after]
        for k, (behind, here, ahead) in enumerate(zip(row, row[1:], row[2:], strict=False)):
            if ahead:
                distance, rise = ahead[0] - here[0], rise_to_face(behind, here, ahead, halves[k])
                weight = face_weights(diffusion, velocity, distance)[0]
            elif outlet[0] in ("value", "outflow"):
                distance, slope = halves[k], (here[1] - behind[1]) / (here[0] - behind[0])
                rise = max(slope * distance, -max(here[1], 0))
                weight = face_weights(diffusion * (outlet[0] == "value"), velocity, distance)[0]
            else:
                continue
            extra = upwind_part(diffusion, velocity, distance) * rise if self.is_limited else 0
            fluxes[k + 1] = weight * here[1] + extra
        if inlet[0] in ("flux", "periodic"):
            fluxes[0] = inlet[1] if inlet[0] == "flux" else fluxes[-1]
        return fluxes

    def transport(self, y, coefficients):
        values, usual = y.T.tolist(), coefficients(y[0].tolist())
        change = [[0.0] * len(y) for _ in values]
        for i, (column, rows, (edges, areas, volumes), low, high) in enumerate(self.directions):
            diffusion, velocity, at_low, at_high = usual[4 * i : 4 * i + 4]
            sides, mirrored = [(low, at_low), (high, at_high)], [-x for x in edges[::-1]]
            for row in rows:
                u = [values[column][cell] for cell in row]
                for end, ends, speed in ((0, edges, velocity), (1, mirrored, -velocity)):
                    if (k := 4 * i + 2 + end) in self.uptakes:
                        weights = face_weights(diffusion, speed, (ends[1] - ends[0]) / 2)
                        flux = uptake(
                            lambda x, k=k: coefficients([x] * len(values))[k], u[-end], *weights
                        )
                        sides[end] = "flux", flux
                forth = self.forward_fluxes(u, edges, diffusion, velocity, *sides)
                back = self.forward_fluxes(u[::-1], mirrored, diffusion, -velocity, *sides[::-1])
                flows = [a * (f - b) for a, f, b in zip(areas, forth, back[::-1], strict=True)]
                for k, cell in enumerate(row):
                    change[column][cell] += (flows[k] - flows[k + 1]) / volumes[k]
        return np.array(change).T
