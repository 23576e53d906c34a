"""Fluxes that depend on the values at the boundary. A steady profile is a line, and so exact."""

import numpy as np
import pytest
from scipy.optimize import brentq

from mprk_cli import load, solve
from tests.support import close


def slab(species, values, fluxes, diffusion=1, cells=20):
    boundary = f"{{x_low: {{value: {values}}}, x_high: {{flux: {fluxes}}}}}"
    return (
        f"odes: {{{', '.join(f'{name}: 0' for name in species)}}}\ny0: {values}\nspace: "
        f"{{cells: [{cells}], length: [1], diffusion: {diffusion}, boundary: {boundary}}}"
    )


@pytest.mark.parametrize(
    ("held", "flux"),
    [
        (1, "-1000 * u / (0.001 + u)"),
        (1, "-30 * u / (1 + u)"),
        (1, "-1.001 * u / (1e-6 + u)"),
        (1, "-1000 * u**0.5"),
        (1, "-1e6 * u**2"),
        (1, "-1e9 * u"),
        (0, "1000 * (1 - u**4)"),
        (0, "50 * (2**(5 - 10 * u) - 2**(10 * u - 5))"),
    ],
)
def test_a_fast_reaction_on_the_surface(spread, held, flux):
    edge = brentq(lambda u: u - held - eval(flux), 0, 1, xtol=1e-15)
    grid, found = spread(slab("u", f"{{u: {held}}}", f"{{u: {flux}}}"), 30)
    close(found["u"], held + (edge - held) * grid.axes["x"], 1e-7)


@pytest.mark.parametrize(("rate", "slope"), [(500, 1), (0.25, 0.25)])
def test_a_flux_that_stops_at_zero_takes_what_arrives(spread, rate, slope):
    grid, found = spread(slab("u", "{u: 1}", f"{{u: -{rate} if u > 0 else 0}}"), 30)
    close(found["u"], 1 - slope * grid.axes["x"], 1e-7)


@pytest.mark.parametrize("steps", [{"rtol": 1e-9}, {"dt": 0.05}])
@pytest.mark.parametrize(
    ("fluxes", "rate", "signs"),
    [
        ("{A: -1e3 * (A - B), B: 1e3 * A - B * 1e3}", "1e3 * (A - B)", (-1, 1, 0)),
        ("{A: -1e6 * A * B, B: -2e6 * A * B, C: 1e6 * B * A}", "1e6 * A * B", (-1, -2, 1)),
    ],
)
def test_species_that_react_with_each_other(spread, fluxes, rate, signs, steps):
    held = np.array([3, 1, 0.5])

    def excess(extent):
        return eval(rate, dict(zip("ABC", held + extent * np.array(signs), strict=True))) - extent

    extent = brentq(excess, 0, 0.5 if signs[2] else 3, xtol=1e-15)
    grid, found = spread(slab("ABC", "{A: 3, B: 1, C: 0.5}", fluxes), 30, **steps)
    for name, value, sign in zip("ABC", held, signs, strict=True):
        close(found[name], value + sign * extent * grid.axes["x"], 1e-6)


def test_a_reaction_on_the_surface_keeps_the_total_at_any_step(write):
    space = "cells: [20], length: [1], diffusion: 1, boundary: {flux: {A: -r, B: r}}"
    text = "definitions: {r: 1e3 * (A^2 - B)}\nodes: {A: 0, B: 0}\ny0: [1 + x, x]\nt_end: 1\ndt: 1"
    model = load(write(f"{text}\nspace: {{{space}}}"))
    close(solve(model.system, (0, 1e4), None, dt=1e3).y.sum(axis=0), 40, 1e-13)
    assert not model.system.invariants.names


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_a_dry_medium_takes_up_water(spread, rtol):
    space = "cells: [20], length: [1], diffusion: 2 * u, boundary: {x_low: {flux: 10 * (1 - u)}}"
    close(spread(f"odes: {{u: 0}}\nspace: {{{space}}}\ny0: [0]", 20, rtol=rtol)[1]["u"], 1, 1e-4)


def test_a_long_step_does_not_overshoot_an_exchange(spread):
    space = "cells: [50], length: [1], diffusion: 1, boundary: {x_low: {flux: 100 * (8 - u)}}"
    close(spread(f"odes: {{u: 0}}\nspace: {{{space}}}\ny0: [1]", 40, dt=1)[1]["u"], 8, 1e-4)


def test_the_jacobian_is_exact(write):
    fluxes = "{A: -40 * A * B / (0.1 + A), B: 3 * (A - B^2)}"
    text = slab("AB", "{A: 1, B: 2}", fluxes, diffusion="1 + A", cells=2)
    system, y = load(write(f"{text}\nt_end: 1\ndt: 1")).system, np.array([1, 2, 0.5, 1.5])
    columns = [
        (system.slope(0, y + e)[0] - system.slope(0, y - e)[0]) / 2e-6 for e in 1e-6 * np.eye(4)
    ]
    close(system.jacobian(0, y).toarray(), np.transpose(columns), 1e-6, 1e-7)
