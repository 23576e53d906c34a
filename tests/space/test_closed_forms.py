"""Transport against solutions that are known."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from scipy.linalg import expm

from mprk_cli import load, solve
from tests.support import SCHEMES, close, config_of

DECAY = "reactions: [{equation: u ->, k: 1}]"
K = 0.1 * pi**2
# The keys of space, y0, and the solution.
ONE_AXIS = {
    "closed": (
        "diffusion: 0.1",
        "2 + cos(pi * x)",
        lambda t, x: exp(-t) * (2 + exp(-K * t) * cos(pi * x)),
    ),
    "periodic": (
        "diffusion: 0.1, velocity: [0.7], boundary: periodic",
        "2 + sin(2 * pi * x)",
        lambda t, x: exp(-t) * (2 + exp(-4 * K * t) * sin(2 * pi * (x - 0.7 * t))),
    ),
    "value": (
        "diffusion: 0.1, boundary: {x_low: {value: {u: exp(-t)}}, x_high: {value: 3 * exp(-t)}}",
        "1 + 2 * x + sin(pi * x)",
        lambda t, x: exp(-t) * (1 + 2 * x + exp(-K * t) * sin(pi * x)),
    ),
    "value with a current": (
        "diffusion: 0.1, velocity: [-0.4], boundary: {value: exp(-t)}",
        "1 + exp(-2 * x) * sin(pi * x)",
        lambda t, x: exp(-t) * (1 + exp(-2 * x - (K + 0.4) * t) * sin(pi * x)),
    ),
    "flux": (
        "diffusion: 0.1, boundary: {x_low: {flux: -0.1 * exp(-0.9 * t)}, "
        "x_high: {flux: {u: 0.1 * exp(1 - 0.9 * t)}}}",
        "exp(x)",
        lambda t, x: exp(x - 0.9 * t),
    ),
    # This one has no gradient at the outlet.
    "outflow": (
        "diffusion: 0.1, velocity: [0.4], boundary: {x_high: outflow, "
        "x_low: {value: exp(-1.5 * t) * (cos(1) + 2 * sin(1))}}",
        "exp(2 * x) * (cos(x - 1) - 2 * sin(x - 1))",
        lambda t, x: exp(2 * x - 1.5 * t) * (cos(x - 1) - 2 * sin(x - 1)),
    ),
    "flux of the species": (
        "diffusion: 0.1, boundary: {x_low: {flux: -0.1 * u}, "
        "x_high: {flux: 0.1 * u^2 / exp(1 - 0.9 * t)}}",
        "exp(x)",
        lambda t, x: exp(x - 0.9 * t),
    ),
    "varying diffusion": (
        "diffusion: x * (1 - x) * 2 * t",
        "1 + x",
        lambda t, x: exp(-t) * (1.5 + (x - 0.5) * exp(-2 * t * t)),
    ),
}


def require_order_two(errors):
    assert errors[-1] < 1e-8 or (np.log2(np.divide(errors[:-1], errors[1:])) > 1.9).all(), errors
    assert errors[-1] < 2e-3


@pytest.mark.parametrize("case", ONE_AXIS)
def test_order_two_for_each_kind_of_boundary(spread, case):
    (keys, y0, exact), errors = ONE_AXIS[case], []
    for cells in (40, 80, 160):
        grid, found = spread(
            f"{DECAY}\nspace: {{cells: [{cells}], length: [1], {keys}}}\ny0: {{u: {y0}}}", 0.5
        )
        errors.append(abs(found["u"] - exact(0.5, grid.axes["x"])).max())
    require_order_two(errors)


def test_order_two_in_a_plane(spread):
    errors = []
    for n in (8, 16, 32):
        space = (
            f"cells: [{2 * n}, {n}], length: [2, 1], diffusion: {{u: [0.1, 0.05]}}, "
            "velocity: [0.3, 0], boundary: {x: periodic, y_high: {value: 0}}"
        )
        y0 = "(2 + sin(pi * x)) * cos(pi * y / 2)"
        grid, found = spread(f"{DECAY}\nspace: {{{space}}}\ny0: {{u: {y0}}}", 0.5)
        x, y = np.meshgrid(*grid.axes.values(), indexing="ij")
        along = 2 + exp(-K / 2) * sin(pi * (x - 0.15))
        errors.append(abs(found["u"] - exp(-0.5 - K / 16) * along * cos(pi * y / 2)).max())
    require_order_two(errors)


@pytest.mark.parametrize("options", [{"rtol": 1e-6}, {"dt": 0.01}])
def test_a_fisher_front(spread, options):
    """Ablowitz and Zeppetella's, at the speed 5 / sqrt(6)."""
    model = "odes: {u: u * (1 - u)}\nspace: {cells: [1000], length: [100], diffusion: 1}"
    grid, found = spread(f"{model}\ny0: {{u: (1 + exp((x - 30) / sqrt(6)))^-2}}", 10, **options)
    close(found["u"], (1 + exp((grid.axes["x"] - 30) / 6**0.5 - 50 / 6)) ** -2, 0, 1e-3)


@pytest.mark.parametrize("options", [{"rtol": 1e-5}, {"dt": 0.001}])
def test_the_barenblatt_profile(spread, options):
    model = "odes: {u: 0}\nspace: {cells: [400], length: [12], diffusion: 2 * u}"
    grid, found = spread(f"{model}\ny0: {{u: 'max(0, 1 - (x - 6)^2 / 12)'}}", 2, start=1, **options)
    x, scale = grid.axes["x"] - 6, 2 ** (-1 / 3)
    exact = scale * np.maximum(1 - (x * scale) ** 2 / 12, 0)
    assert abs(found["u"] - exact).mean() < 1e-4 and found["u"].min() == 0


@pytest.mark.parametrize(("diffusion", "cells"), [(1, 10), (0.01, 30), (1e3, 30)])
def test_sinking_against_mixing_is_exact(spread, diffusion, cells):
    space = f"cells: [{cells}], length: [3], diffusion: {diffusion}, velocity: 2"
    grid, found = spread(
        f"odes: {{u: 0}}\nspace: {{{space}}}\ny0: [1]", 1e302**0.5, "mpe", dt=1e150
    )
    exact = exp(2 * (grid.axes["x"] - 3) / diffusion)
    close(found["u"], exact / exact.mean(), 1e-11, 1e-140)


def test_layers_in_a_row(spread):
    keys = "parameters: {D: 1 if x < 1 else 0.1}\nodes: {u: 0}\ny0: [0]"
    space = (
        "cells: [4], length: [2], diffusion: D, boundary: {x_low: {value: 0}, x_high: {value: 11}}"
    )
    close(spread(f"{keys}\nspace: {{{space}}}", 1e4)[1]["u"], [0.25, 0.75, 3.5, 8.5], 1e-8)
    wall = "space: {cells: [5], length: [5], diffusion: 0 if 2 < x < 3 else 1}"
    close(
        spread(f"odes: {{u: 0}}\n{wall}\ny0: {{u: x < 1}}", 99)[1]["u"], [0.5, 0.5, 0, 0, 0], 1e-8
    )


def test_advection_alone_is_upwind(spread):
    space = (
        "cells: [3], length: [3], velocity: [-1], boundary: {x_low: outflow, x_high: {value: 4}}"
    )
    _, found = spread(f"odes: {{u: 0}}\nspace: {{{space}}}\ny0: [0]", 1, "mpe", dt=1)
    close(found["u"], [0.5, 1, 2], 1e-15)


@pytest.mark.parametrize("scheme", [*SCHEMES, "rodas"])
def test_every_scheme_keeps_the_total_at_a_huge_step(scheme):
    model = load(config_of("water_column"), "space.cells=30")
    run = solve(model.system, (0, 5e10), model.y0, scheme, dt=1e10)
    assert run.y.min() >= 0 and run.invariants == ["N + P + Z + D"]
    close(run.y.sum(axis=0), model.y0.sum(), 1e-12)


@pytest.mark.parametrize("options", [{"rtol": 1e-10}, {"dt": 1e-3, "scheme": "mprk43i"}])
def test_boxes_against_the_matrix_exponential(spread, options):
    flows, volumes = np.array([[0, 1, 2], [3, 0, 0], [0, 2, 0]]), np.array([1, 5, 0.3])
    space = f"exchange: {flows.tolist()}, volumes: {volumes.tolist()}"
    reactions = "reactions: [{equation: A -> 3 B, k: 1 + box}]"
    _, found = spread(
        f"{reactions}\nspace: {{{space}}}\ny0: {{A: [1, 0.1, 2], B: 0.5}}", 1, **options
    )
    moves, k = (flows - np.diag(flows.sum(axis=0))) / volumes[:, None], np.diag([1, 2, 3])
    exact = expm(np.block([[moves - k, 0 * k], [3 * k, moves]])) @ [1, 0.1, 2, 0.5, 0.5, 0.5]
    close(np.append(found["A"], found["B"]), exact, 1e-7)


def test_the_jacobian_is_that_of_the_slope(write):
    text = """
        parameters: {k: 2 * x + y}
        reactions: [{equation: A + B -> 2 B, k: k}]
        space: {cells: [3, 2], length: [1, 2], diffusion: {A: A * B + t}, velocity: [1, B - y],
                boundary: {x: {value: {A: 2 * B}, flux: {B: A^2}}, y: outflow}}
        y0: [1 + x, 2 + y]
        t_end: 1
        rtol: 1e-6
    """
    model = load(write(text))
    system, y = model.system, model.y0
    columns = [
        (system.slope(1, y + e)[0] - system.slope(1, y - e)[0]) / 2e-6 for e in 1e-6 * np.eye(12)
    ]
    close(system.jacobian(1, y).toarray(), np.transpose(columns), 1e-6, 1e-6)
    # With any other Jacobian, rodas would have an order of 2 at best.
    ends = [solve(system, (0, 0.01), y, "rodas", dt=0.01 / n).y_end for n in (8, 16, 256)]
    assert abs(ends[0] - ends[2]).max() > 12 * abs(ends[1] - ends[2]).max()


def test_forcing_switches_and_signed_variables(spread):
    model = """
forcing: {wind: {times: [0, 1, 9], values: [0, 2, 2]}}
odes: {u: -1 if 0.5 < t < 0.501 else 0}
signed: [u]
space: {cells: [4], length: [2], diffusion: wind, boundary: {x_low: {flux: -wind}}}
y0: {u: x - 1}"""
    close(spread(model, 3)[1]["u"].mean(), -0.001 - 5 / 2, 1e-9)


def test_a_field_that_sinks_and_could_grow_back_says_so(write):
    text = "odes: {u: -u if t < 60 else u}\nspace: {cells: [5], length: [1], diffusion: 1}\ny0: [1]"
    model = load(write(f"{text}\nt_end: 120\nrtol: 1e-4"))
    assert "u can multiply" in solve(model.system, (0, 120), model.y0).warnings[0]
    assert not solve(model.system, (0, 59), model.y0).warnings
    close(solve(model.system, (0, 120), model.y0, atol=1e-40).y_end, 1, 1e-4)


def test_a_field_far_below_the_others_is_resolved(spread):
    model = (
        "odes: {a: 0, b: 1e-20 * a * sin(20 * t)^2}\nspace: {cells: [3], length: [1]}\ny0: [1, 0]"
    )
    close(spread(model, 30, rtol=1e-6, dt_max=30)[1]["b"], 1e-20 * (15 - sin(1200) / 80), 1e-4)
