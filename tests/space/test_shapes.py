"""Areas, uneven cells and limited advection, against solutions that are known."""

import numpy as np
import pytest
import xarray
from numpy import exp, pi, sin
from scipy.special import j0, j1, jn_zeros

from mprk_cli import InputError, load, solve
from tests.space.test_closed_forms import DECAY, ONE_AXIS, require_order_two
from tests.support import close

STILL = "odes: {u: 0}"
RING = "length: [10], velocity: [1], boundary: periodic"


def sphere(t, r):
    """It starts empty, and its surface is held at 1."""
    n = np.arange(1, 400)[:, None]
    return 1 + 2 * ((-1.0) ** n * np.sinc(n * r) * exp(-((n * pi) ** 2) * t)).sum(axis=0)


def cylinder(t, r):
    roots = jn_zeros(0, 400)[:, None]
    return 1 - 2 * (j0(roots * r) / (roots * j1(roots)) * exp(-(roots**2) * t)).sum(axis=0)


@pytest.mark.parametrize(
    "cells", ["length: [1]", "edges: [1 - (1 - s)^2]", "edges: [sinh(2 * s) / sinh(2)]"]
)
@pytest.mark.parametrize(("area", "exact"), [("x^2", sphere), ("2 * pi * x", cylinder)])
def test_a_sphere_and_a_cylinder_have_order_two(spread, cells, area, exact):
    errors = []
    for n in (80, 160, 320):
        space = (
            f"cells: [{n}], {cells}, area: {area}, diffusion: 1, boundary: {{x_high: {{value: 1}}}}"
        )
        grid, found = spread(f"{STILL}\nspace: {{{space}}}\ny0: [0]", 0.1)
        errors.append(abs(found["u"] - exact(0.1, grid.axes["x"])).max())
    require_order_two(errors)


@pytest.mark.parametrize("advection", ["upwind", "limited"])
@pytest.mark.parametrize("case", ONE_AXIS)
def test_each_boundary_has_order_two_on_stretched_cells(spread, case, advection):
    (keys, y0, exact), errors = ONE_AXIS[case], []
    for n in (80, 160, 320):
        space = f"cells: [{n}], edges: [s + 0.08 * sin(2 * pi * s)], advection: {advection}, {keys}"
        grid, found = spread(f"{DECAY}\nspace: {{{space}}}\ny0: {{u: {y0}}}", 0.5)
        errors.append(abs(found["u"] - exact(0.5, grid.axes["x"])).max())
    require_order_two(errors)


def test_a_cylinder_of_finite_height(spread):
    errors, root = [], jn_zeros(1, 1)[0]
    for n in (16, 32, 64):
        space = f"cells: [{n}, {n}], edges: [s, 2 + s * (1 + s) / 2], area: x, diffusion: 0.1"
        grid = spread(f"{STILL}\nspace: {{{space}}}\ny0: [1]", 1e-9)[0]
        x, y = np.meshgrid(*grid.axes.values(), indexing="ij")
        np.save("start.npy", 2 + (mode := j0(root * x) * np.cos(pi * y)))
        _, found = spread(f"{STILL}\nspace: {{{space}}}\ny0: {{u: start.npy}}", 0.3, rtol=1e-7)
        errors.append(abs(found["u"] - 2 - mode * exp(-0.03 * (root**2 + pi**2))).max())
    require_order_two(errors)


@pytest.mark.parametrize("cells", ["cells: [4], length: [2]", "edges: [[0, 0.1, 0.7, 1, 1.05, 2]]"])
@pytest.mark.parametrize("flow", [0, 0.3])
def test_two_porous_layers_are_exact(spread, cells, flow):
    keys = f"parameters: {{phi: 0.8 if x < 1 else 0.25, D: 1 if x < 1 else 0.4}}\n{STILL}\ny0: [0]"
    sides = "{x_low: {value: 1}, x_high: {value: 7}}"
    space = f"{cells}, area: phi, diffusion: D, velocity: [{flow} / phi], boundary: {sides}"
    grid, found = spread(f"{keys}\nspace: {{{space}}}", 3e9, "mpe", dt=1e9)
    resistance = np.interp(grid.axes["x"], [0, 1, 2], [0, 1.25, 11.25])
    share = np.expm1(flow * resistance) / np.expm1(flow * 11.25) if flow else resistance / 11.25
    close(found["u"], 1 + 6 * share, 1e-13)


def test_sinking_against_mixing_is_exact_in_any_shape(spread):
    space = "cells: [9], edges: [-1 + 4 * s^2], area: 2 + x, diffusion: 0.5, velocity: 2"
    grid, found = spread(f"{STILL}\nspace: {{{space}}}\ny0: [1]", 2e20, "mpe", dt=1e20)
    exact, volumes = exp(4 * grid.axes["x"]), np.diff((2 + grid.edges[0]) ** 2)
    close(found["u"], exact / np.average(exact, weights=volumes), 1e-12)


@pytest.mark.parametrize("scheme", ["mpe", "mprk22", "mprk43i", "mpdec(3)", "rodas"])
@pytest.mark.parametrize("advection", ["upwind", "limited"])
def test_totals_are_kept_at_a_huge_step(write, scheme, advection):
    model = load(write(f"""
        reactions: [{{equation: A -> B, k: 1}}, {{equation: 2 B -> 2 A, k: 3}}]
        space: {{cells: [30], edges: [s^2], area: x^2, diffusion: {{A: 0.01}}, velocity: [0.5 - x],
                advection: {advection}}}
        y0: {{A: x > 0.5, B: 0}}
        t_end: 1e10
        dt: 1e9
    """))  # fmt: skip
    run = solve(model.system, model.t_span, None, scheme, dt=1e9)
    totals = np.diff(np.linspace(0, 1, 31) ** 6) @ (run.y[::2] + run.y[1::2])
    assert run.y.min() >= 0 and run.max_invariant_drift < 1e-14
    close(totals, totals[0], 1e-14)


def test_means_fluxes_and_the_file_follow_the_shape(write, summary):
    space = "edges: [1, 1.5, 1.75, 2], area: x^2, diffusion: 1, boundary: {x_high: {flux: 3}}"
    config = write(f"{STILL}\nspace: {{{space}}}\ny0: [0]\nt_end: 7\nrtol: 1e-8")
    (run,) = summary("run", config, "-o", "out")["runs"]
    close(run["y_end"], [7 * 3 * 4 / (7 / 3)], 1e-12)
    with xarray.open_dataset(f"out/{run['fields']}") as fields:
        assert list(fields.data_vars) == ["u"]
        close(fields.x, [1.25, 1.625, 1.875], 1e-15), close(fields.x_width, [0.5, 0.25, 0.25], 0)
        close((fields.u * fields.cell_volume).sum("x")[-1], 84, 1e-12)


@pytest.mark.parametrize("edges", ["[edges.csv]", "edges.csv", "[[2, 2.5, w]]", "[2, 2.5, w]"])
def test_ways_to_give_edges(write, edges):
    write("depth (cm)\n2\n2.5\n4\n", "edges.csv")
    text = (
        f"parameters: {{w: 4}}\n{STILL}\nspace: {{edges: {edges}}}\ny0: {{u: x}}\nt_end: 1\ndt: 1"
    )
    close(load(write(text)).y0, [2.25, 3.25], 0)


@pytest.mark.parametrize(
    ("space", "cause"),
    [
        ("edges: [[0, 2, 1, 3]]", "must rise, but edge 2 is 2 and edge 3 is 1"),
        ("cells: [4], edges: [s * (1 - s)]", r"edge 3 \(s = 0.5\) is 0.25 and edge 4"),
        ("cells: [4], edges: [log(s)]", r"finite, but edge 1 \(s = 0\) is -inf"),
        ("cells: [100], edges: [s^20]", "differ by more than 1e-13, but edge 1"),
        ("edges: [s^2]", "needs `cells`"),
        ("cells: [10], length: [1], area: (x - 0.317)^2", "falls to 0 near x = 0.317"),
        ("cells: [10], length: [1], area: 1 - 2 * exp(-(1e5 * x - 31700)^2)", "near x = 0.31"),
        ("cells: [9, 9], length: [1, 1], area: (x - 0.3)^2 + (y - 0.7)^2", "x = 0.3, y = 0.7"),
        ("cells: [9], edges: [2, 5]", "make 1 cells, not 9"),
        ("cells: [4, 4], edges: [s]", "for each axis, of which there are 2"),
        ("cells: [4], edges: [s], length: [1]", "in the place of `length`"),
        ("cells: [4], length: [4], area: 3 - x", "the area is -0.5 at x = 3.5"),
        ("cells: [4], length: [4], area: (x - 1)^2", "the area is 0 at x = 1"),
        ("cells: [4], length: [4], area: 1 / x", "on the boundary at x = 0"),
        ("cells: [4], length: [4], area: 1 + u", "but not on u"),
        ("cells: [4], length: [4], area: 1 + t", "but not on time"),
        ("cells: [2], length: [4], area: [1, 2]", "one formula"),
        ("cells: [4], length: [4], advection: 2", "upwind or limited"),
        ("exchange: [[0]], volumes: [1], area: 2", "is for a grid"),
    ],
)
def test_mistakes_name_the_place(write, space, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        load(write(f"{STILL}\nspace: {{{space}}}\ny0: [1]\nt_end: 1\ndt: 1"))


@pytest.mark.parametrize("shape", ["edges: [s^3], area: x^2", "length: [1], area: exp(60 * x)"])
def test_a_tiny_area_is_no_wall(spread, shape):
    space = f"cells: [300], {shape}, diffusion: 1, boundary: {{x_high: {{value: 1}}}}"
    close(spread(f"{STILL}\nspace: {{{space}}}\ny0: [0]", 30)[1]["u"], 1, 1e-7)


def test_an_edge_that_passes_for_a_heading_is_told(write):
    write("depth\nn/a\n1\n2\n", "edges.csv")
    model = load(write(f"{STILL}\nspace: {{edges: edges.csv}}\ny0: [1]\nt_end: 1\ndt: 1"))
    assert "line 3: the edges begin here, at 1" in model.notices[0]


def test_what_has_no_effect_is_told(write):
    space = "cells: [3], edges: [R * s], area: x^2, diffusion: 1, boundary: {value: 1}"
    model = load(
        write(
            f"parameters: {{d: 2, R: d / 2}}\n{STILL}\nspace: {{{space}}}\ny0: [0]\nt_end: 1\ndt: 1"
        )
    )
    assert "the area is 0 at x_low" in model.notices[0]
    with pytest.raises(InputError, match="'d' is part of the grid"):
        solve(model.system, (0, 1), None, parameters={"d": 4})


@pytest.mark.parametrize(
    ("advection", "low", "high"), [("limited", 0, 0.03), ("upwind", 0.28, 0.3)]
)
def test_a_gaussian_once_around_a_ring(spread, advection, low, high):
    space = f"cells: [200], {RING}, advection: {advection}"
    text = f"{STILL}\nspace: {{{space}}}\ny0: {{u: exp(-(x - 5)^2)}}"
    grid, found = spread(text, 10, rtol=1e-5)
    assert low < abs(found["u"] - exp(-((grid.axes["x"] - 5) ** 2))).max() < high


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("inlet", ["{value: 1}", "{flux: 0.5}"])
@pytest.mark.parametrize("outlet", ["outflow", "{value: 9}"])
def test_limited_advection_has_order_two_up_to_its_boundaries(spread, sign, inlet, outlet):
    errors, (low, high) = [], (inlet, outlet)[::sign]
    for n in (80, 160, 320):
        space = (
            f"cells: [{n}], edges: [s * (1 + s) / 2], velocity: [{sign / 2}], advection: limited, "
            f"boundary: {{x_low: {low}, x_high: {high}}}"
        )
        grid, found = spread(f"{DECAY}\nspace: {{{space}}}\ny0: [1]", 30)
        errors.append(abs(found["u"] - exp(-2 * abs(grid.axes["x"] - (sign < 0)))).max())
    require_order_two(errors)


@pytest.mark.parametrize("edges", ["10 * s", "10 * s^2"])
@pytest.mark.parametrize("boundary", ["periodic", "{x_low: {value: 0.2}, x_high: outflow}"])
def test_a_front_makes_no_new_peak(write, edges, boundary):
    space = (
        f"cells: [80], edges: [{edges}], velocity: [1], boundary: {boundary}, advection: limited"
    )
    model = load(
        write(f"{STILL}\nspace: {{{space}}}\ny0: [0.2 + (3 < x < 6)]\nt_end: 9\nrtol: 1e-7")
    )
    run = solve(model.system, (0, 9), None, rtol=1e-7)
    assert run.y.min() > 0.2 - 1e-5 and run.y.max() < 1.2 + 1e-5


def test_limited_advection_turns_with_the_tide_in_a_plane(spread):
    errors = {}
    for advection in ("upwind", "limited"):
        space = "cells: [24, 24], length: [1, 1], velocity: [sin(t) / 4, -cos(t) / 4]"
        space += f", boundary: periodic, advection: {advection}"
        grid, found = spread(
            f"{STILL}\nspace: {{{space}}}\ny0: [2 + sin(2 * pi * (x + y))]", 2 * pi, rtol=1e-4
        )
        errors[advection] = abs(
            found["u"] - 2 - sin(2 * pi * np.add.outer(*grid.axes.values()))
        ).max()
    assert errors["limited"] < 0.2 < 0.7 < errors["upwind"]


def test_an_area_may_round_below_zero_at_its_end(spread):
    space = "cells: [30], edges: [0.1 + 0.2 * s], area: (0.3 - x)^1.5, diffusion: 1"
    close(spread(f"{STILL}\nspace: {{{space}}}\ny0: [x]", 1)[1]["u"], 0.1 + 0.2 / 3.5, 1e-3)


@pytest.mark.parametrize("members", [2, 3])
def test_a_family_takes_a_velocity_for_each_axis(spread, members):
    text = f"""
groups: {{n: 1..{members}}}
odes: {{"P[n]": 0}}
space: {{cells: [4, 20], length: [1, 1], diffusion: 1, velocity: {{"P[n]": [0, n]}}}}
y0: {{"P[n]": 1}}"""
    found = spread(text, 10)[1]
    for n in range(1, members + 1):
        close(found[f"P[{n}]"][:, 1:] / found[f"P[{n}]"][:, :-1], exp(n / 20), 1e-7)


@pytest.mark.parametrize(
    ("model", "space", "remark"),
    [
        ('groups: {n: 1..2}\nodes: {"P[n]": 0}', '{"P[n]": [1, 2]}', "a diffusion for each member"),
        ("odes: {A: -2 if A > 0 else 0, B: 0}", "1", "jumps where A runs out"),
        ("odes: {A: -2 * A if A > 0 else 0, B: 0}", "1", None),
    ],
)
def test_remarks_before_a_run(write, model, space, remark):
    text = f"{model}\nspace: {{cells: [3, 3], length: [1, 1], diffusion: {space}}}\ny0: [1, 1]"
    notices = load(write(f"{text}\nt_end: 1\nrtol: 1e-4")).notices
    assert [remark in notice for notice in notices] == [True] * bool(remark)


def test_a_new_length_is_told_to_leave_the_grid(write):
    text = "parameters: {L: 2}\nodes: {u: -u / L}\nspace: {cells: [3], length: [L]}\ny0: [1]"
    system = load(write(f"{text}\nt_end: 1\ndt: 1")).system
    assert "sizes the grid" in solve(system, (0, 1), None, parameters={"L": 3}).warnings[0]


@pytest.mark.parametrize("area", ["0.4", "porosity", "2 * porosity"])
def test_a_constant_area_changes_nothing(spread, area):
    space = f"cells: [4], length: [2], area: {area}, diffusion: 1, boundary: {{x_low: {{flux: 3}}}}"
    text = f"parameters: {{porosity: 0.3}}\n{STILL}\nspace: {{{space}}}\ny0: [1]"
    close(spread(text, 4, rtol=1e-8, verify=True)[1]["u"].mean(), 7, 1e-9)
