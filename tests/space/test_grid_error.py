"""The estimate of a grid's error, against the true one."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from scipy.special import erfc, erfcx

from mprk_cli import analyze_cells, load, solve
from mprk_cli.analysis.accuracy import grid_error
from tests.space.test_closed_forms import DECAY, ONE_AXIS
from tests.space.test_shapes import RING, STILL, cylinder, sphere
from tests.support import close


def column(t, x, diffusion=0.02):
    """Ogata and Banks's, with the velocity 1."""
    width = 2 * np.sqrt(diffusion * t)
    return (erfc((x - t) / width) + exp(-(((x - t) / width) ** 2)) * erfcx((x + t) / width)) / 2


def ring(t, x):
    return exp(-(((x - t) % 10 - 5) ** 2))


def layers(t, x):
    return np.interp(x, [0, 0.37, 1], np.cumsum([0, 0.37, 6.3]) / 6.67)


SURFACE = "diffusion: 1, boundary: {x_high: {value: 1}}"
INLET = (
    "length: [4], diffusion: 0.02, velocity: [1], boundary: {x_low: {value: 1}, x_high: outflow}"
)
# The model, its cells, the rest of space, y0, the times, and the solution.
PROBLEMS = {
    **{
        case: (DECAY, [30], f"length: [1], {keys}", y0, [0.25, 0.5], exact)
        for case, (keys, y0, exact) in ONE_AXIS.items()
        if case != "varying diffusion"  # The grid is exact there.
    },
    "sphere": (STILL, [30], f"length: [1], area: x^2, {SURFACE}", 0, [0.02, 0.1], sphere),
    "stretched sphere": (
        STILL,
        [25],
        f"edges: [1 - (1 - s)^2], area: x^2, {SURFACE}",
        0,
        [0.1],
        sphere,
    ),
    "early cylinder": (STILL, [20], f"length: [1], area: x, {SURFACE}", 0, [1e-3, 0.1], cylinder),
    "cylinder": (STILL, [41], f"edges: [s^0.8], area: x, {SURFACE}", 0, [0.05], cylinder),
    **{
        f"ring, {advection}, {n}": (
            STILL,
            [n],
            f"{RING}, advection: {advection}",
            "exp(-(x - 5)^2)",
            [5, 10],
            ring,
        )
        for advection, n in (("upwind", 50), ("upwind", 2000), ("limited", 200), ("limited", 500))
    },
    **{
        f"column, {advection}, {n}": (
            STILL,
            [n],
            f"{INLET}, advection: {advection}",
            0,
            [1, 2],
            column,
        )
        for advection, n in (("upwind", 20), ("upwind", 200), ("limited", 60))
    },
    "a front without diffusion": (
        *(
            STILL,
            [400],
            "length: [4], velocity: [1], boundary: {x_low: {value: 1}, x_high: outflow}",
            0,
            [2],
        ),
        lambda t, x: 1.0 * (x < t),
    ),
    "a step that is off a face": (
        *(STILL, [101], "length: [10], diffusion: 0.1", "x < 4.02", [1, 2]),
        lambda t, x: erfc((x - 4.02) / np.sqrt(0.4 * t)) / 2,
    ),
    "a step on an odd face": (
        *(STILL, [100], "length: [10], diffusion: 0.1", "x < 4.1", [1, 2]),
        lambda t, x: erfc((x - 4.1) / np.sqrt(0.4 * t)) / 2,
    ),
    "layers that meet off a face": (
        *(
            STILL,
            [40],
            "length: [1], diffusion: 1 if x < 0.37 else 0.1, boundary: "
            "{x_low: {value: 0}, x_high: {value: 1}}",
        ),
        *(0, [100], layers),
    ),
    "a Fisher front": (
        *(
            "odes: {u: u * (1 - u)}",
            [150],
            "length: [100], diffusion: 1",
            "(1 + exp((x - 30) / sqrt(6)))^-2",
            [5, 10],
        ),
        lambda t, x: (1 + exp((x - 30) / 6**0.5 - 5 * t / 6)) ** -2,
    ),
    "a porous medium": (
        *(
            STILL,
            [120],
            "edges: [12 * s - 6], diffusion: 2 * u",
            "'max(0, 1 - x^2 / 12)'",
            [0.5, 1],
        ),
        lambda t, x: (1 + t) ** (-1 / 3) * np.maximum(1 - x**2 / 12 * (1 + t) ** (-2 / 3), 0),
    ),
    "a pellet": (
        *("odes: {u: -25 * u}", [32], f"length: [1], area: x^2, {SURFACE}", 0, [9]),
        lambda t, x: np.sinh(5 * x) / (x * np.sinh(5)),
    ),
    "a dose": (
        *(
            f"{STILL}\nevents: [{{at: 1, add: {{u: 1 + cos(3 * pi * x)}}}}]",
            [24],
            "length: [1], diffusion: 0.01",
            0,
            [2, 3],
        ),
        lambda t, x: 1 + cos(3 * pi * x) * exp(-0.09 * pi**2 * (t - 1)),
    ),
    "a plane": (
        *(
            STILL,
            [24, 14],
            "length: [2, 1], diffusion: 0.1, velocity: [0.3, 0], boundary: {x: periodic}",
        ),
        *("2 + sin(pi * x) * cos(pi * y)", [0.5]),
        lambda t, x, y: 2 + sin(pi * (x - 0.3 * t)) * cos(pi * y) * exp(-0.2 * pi**2 * t),
    ),
    "a narrow plane": (
        *(STILL, [60, 5], "length: [2, 1], diffusion: 0.1", "2 + cos(pi * x) * cos(pi * y)", [0.5]),
        lambda t, x, y: 2 + cos(pi * x) * cos(pi * y) * exp(-0.2 * pi**2 * t),
    ),
}


@pytest.fixture
def loaded(write):
    return lambda text: load(write(f"{text}\nt_end: 1\ndt: 1"))


@pytest.fixture(params=["finer", "coarser"])
def other_cells(request, monkeypatch):
    monkeypatch.setattr(grid_error, "_MOST_WORK", np.inf if request.param == "finer" else 0)


@pytest.mark.usefixtures("other_cells")
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_is_within_a_factor_of_three_or_says_that_it_cannot_tell(loaded, name):
    cell, cells, space, y0, times, exact = PROBLEMS[name]
    model = loaded(f"{cell}\nspace: {{cells: {cells}, {space}}}\ny0: {{u: {y0}}}")
    run = solve(model.system, (0, times[-1]), None, t_eval=times, rtol=1e-7, verify=True)
    right = np.array([exact(t, *model.system.geometry.centres.values.values()) for t in times]).T
    truth = abs(run.y - right).max() / max(right.max(), model.y0.max())
    said = " ".join(run.warnings)
    if "too coarse to tell" in said:
        assert truth > 0.03
    else:
        assert 1 / 3 < run.grid_error / truth < 3
    assert ("cells" in said) == (run.grid_error > 0.03)


@pytest.mark.usefixtures("other_cells")
@pytest.mark.parametrize(
    "space",
    [
        "diffusion: 1 if x < 0.35 else 0.1, boundary: {x_low: {value: 0}, x_high: {value: 1}}",
        "diffusion: 1, area: 0.9 if x < 0.05 else 0.3, boundary: "
        "{x_low: {value: 0}, x_high: {value: 1}}",
        "boundary: closed",
    ],
)
def test_a_grid_that_is_exact_is_said_to_be(loaded, space):
    model = loaded(f"{STILL}\nspace: {{cells: [20], length: [1], {space}}}\ny0: [x^2 + (x > 0.55)]")
    assert solve(model.system, (0, 900), None, t_eval=[900], verify=True).grid_error < 1e-6


@pytest.mark.usefixtures("other_cells")
def test_it_takes_fields_as_data_and_leaves_out_the_error_of_the_steps(loaded):
    model = loaded(f"{STILL}\nspace: {{cells: [40], length: [1], diffusion: 0.1}}\ny0: [1]")
    mode = cos(2 * pi * model.system.geometry.axes["x"])
    run = solve(model.system, (0, 0.3), 1 + mode, "mpe", dt=0.05, t_eval=[0.3], verify=True)
    truth = (exp(-0.03 * 6400 * sin(pi / 40) ** 2) - exp(-0.12 * pi**2)) / 2
    assert 1 / 3 < run.grid_error / truth < 3 and run.estimated_error > 20 * truth


@pytest.mark.parametrize(
    "stepping", [{"rtol": 0.03}, {"rtol": 1e-3, "atol": 1e-3}, {"scheme": "mprk22", "rtol": 1e-2}]
)
def test_loose_steps_do_not_change_it(loaded, stepping):
    model = loaded(f"{STILL}\nspace: {{cells: [200], {RING}}}\ny0: [exp(-(x - 5)^2)]")
    close(solve(model.system, (0, 1), None, verify=True, **stepping).grid_error, 1 - 1.1**-0.5, 0.1)


@pytest.mark.usefixtures("other_cells")
@pytest.mark.parametrize(
    ("slope", "space", "y0"),
    [
        ("1000 * u * (1 - u) * (u - 0.3)", "cells: [50], length: [100], diffusion: 1", "x < 20"),
        (
            "1 + 1000 * (0.5062 < x < 0.5072)",
            "cells: [50], length: [1], diffusion: 1, boundary: {value: 0}",
            "0",
        ),
        (
            "0",
            "cells: [50], length: [1], diffusion: 1 - 0.99999 * exp(-((x - 0.5065) / 3e-4)^2), "
            "boundary: {value: x}",
            "0",
        ),
        ("1e4 * exp(-((x - 0.5065) / 1e-4)^2)", "cells: [50], length: [1], diffusion: 1", "1"),
        (
            "0",
            "cells: [50], length: [1], diffusion: 5e-4 if abs(x - 0.5037) < 2.5e-4 else 1, "
            "boundary: {value: x}",
            "0",
        ),
        (
            "0",
            "cells: [14, 14], length: [1, 1], diffusion: 1, boundary: "
            "{x_low: {flux: 100 * (0.51 < y < 0.52)}}",
            "1",
        ),
        (
            "1e4 * ((x - 0.3)^2 + (y - 0.6)^2 < 1e-5)",
            "cells: [14, 14], length: [1, 1], diffusion: 1",
            "1",
        ),
    ],
)
def test_what_falls_between_the_centres_is_told(loaded, slope, space, y0):
    model = loaded(f"odes: {{u: {slope}}}\nspace: {{{space}}}\ny0: [{y0}]")
    run = solve(model.system, (0, 20), None, t_eval=[20], verify=True)
    assert "the grid is too coarse" in run.warnings[0]


@pytest.mark.usefixtures("other_cells")
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "space: {cells: [50], edges: [1e-4 + s], area: x, diffusion: 1, boundary: "
            "{x_low: {value: 0}, x_high: {value: 1}}}\ny0: [1]",
            "At x_low, the area times the diffusion",
        ),
        (
            "space: {cells: [50], length: [1], diffusion: 1e-5 + 1 - x, boundary: "
            "{x_high: {flux: -u}}}\ny0: [1]",
            "At x_high, the area times the diffusion",
        ),
        (
            "space: {cells: [200], length: [1], diffusion: 1}\ny0: [abs(x - 0.1025) < 2e-4]",
            "the mean of u differs by 9",
        ),
        (
            "space: {cells: [100], length: [100], diffusion: 1e3}\ny0: [1]\n"
            "events: [{at: 1, every: 1, until: 3, add: {u: abs(x - 10 * t) < 0.05}}]",
            "narrow peak or dip at x = 10",
        ),
    ],
)
def test_what_both_grids_get_wrong_is_told(loaded, text, cause):
    run = solve(loaded("odes: {u: 0}\n" + text).system, (0, 20), None, t_eval=[20], verify=True)
    assert cause in run.warnings[0]


def test_a_well_with_thin_cells_at_its_wall_draws_no_warning(loaded):
    space = "cells: [60], edges: [1e-4^(1 - s)], area: x, diffusion: 1, boundary: {value: x > 0.5}"
    system = loaded(f"odes: {{u: 0}}\nspace: {{{space}}}\ny0: [1]").system
    run = solve(system, (0, 50), None, t_eval=[50], verify=True)
    close(run.y_end, 1 - np.log(system.geometry.axes["x"]) / np.log(1e-4), 0, 1e-3)
    assert not run.warnings


def test_a_run_that_continues_an_infusion_or_saves_nothing(loaded):
    text = "odes: {u: -u}\nspace: {cells: [10], length: [1], diffusion: 1}\ny0: [1]\nevents: "
    system = loaded(text + "[{at: 1, add: {u: x}, over: 4}, {at: 4, stop: true}]").system
    later = solve(system, (2, 3), solve(system, (0, 2), None), verify=True)
    assert 0 < later.grid_error < 1e-3 and not later.warnings
    assert solve(system, (0, 5), None, t_eval=[5], verify=True).grid_error is None


def test_a_smeared_column_is_told(write, summary):
    config = write("""
        reactions: [{equation: A ->, k: 0.05}]
        space: {cells: [20], length: [10], diffusion: 0.001, velocity: [1],
                boundary: {x_low: {value: {A: 1}}, x_high: outflow}}
        outputs: {outlet: 20 * A if x > 9.5 else 0}
        y0: {A: 0}
        t_end: 8
        rtol: 1e-6
    """)
    found = summary("run", config)
    (said,) = found["warnings"]
    assert (
        "cells" in said and "`advection: limited`" in said and found["runs"][0]["grid_error"] > 0.5
    )
    assert summary("run", config, "--set", "verify=false")["runs"][0]["grid_error"] is None


def test_the_cells_that_it_advises_do(write, summary):
    config = write(
        f"{STILL}\nspace: {{cells: [1200], {RING}}}\ny0: [exp(-(x - 5)^2)]\nt_end: 10\nrtol: 1e-5"
    )
    (said,) = summary("run", config)["warnings"]
    cells = int(said.split("About ")[1].split()[0].replace(",", ""))
    close(1 - (1 + 200 / cells) ** -0.5, 0.01, 0.25)


def test_convergence_over_cells(write, summary, mprk):
    space = f"cells: [10], edges: [1 - (1 - s)^2], area: x^2, {SURFACE}"
    config = write(
        f"{STILL}\nspace: {{{space}}}\ny0: [0]\nt_end: 0.1\ndt: 0.01\nsave: {{times: [0.1]}}"
    )
    (run,) = summary("convergence", config, "--cells")["runs"]
    assert run["cells"] == [[10], [20], [40], [80]]
    close(run["orders"], 2, 0.1)
    assert analyze_cells(load(config).system, (0, 0.1), None, t_eval=[0.1]).errors == run["errors"]
    mprk("convergence", config, "--cells")
    without = write(f"{STILL}\ny0: [1]\nt_end: 1\ndt: 1")
    assert "only on a grid" in mprk("convergence", without, "--cells", status=2).stderr
