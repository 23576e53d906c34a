"""Events at given times, in every cell."""

import numpy as np
import pytest
from numpy import cos, exp, pi

from mprk_cli import InputError, IntegrationError, analyze_stability, load, solve
from tests.support import close

X = np.array([0.5, 1.5, 2.5])


@pytest.fixture
def cells(write):
    """Three of them, between which nothing moves."""

    def cells(events, extra=""):
        model = "parameters: {k: 1, loss: k * x}\nodes: {A: -loss * A, B: 0}\ny0: [1, 2]"
        rest = "space: {cells: [3], length: [3]}\nt_end: 3\nrtol: 1e-9"
        return load(write(f"{model}\n{rest}\nevents: {events}\n{extra}"))

    return cells


@pytest.mark.parametrize("stepping", [{"rtol": 1e-10}, {"dt": 0.002, "scheme": "mprk43i"}])
def test_formulas_see_the_place_and_the_state_from_before(cells, stepping):
    model = cells("[{at: 1, every: 1, until: 2, add: {A: x * t}, set: {B: A + B}}]")
    run = solve(model.system, (0, 3), None, t_eval=[1, 3], **stepping)
    found, first = model.system.fields(run), exp(-X)
    second = (first + X) * exp(-X)
    close(found["A"], [first + X, (second + 2 * X) * exp(-X)], 1e-6)
    close(found["B"][1], 2 + first + second, 1e-6)
    assert [event.time for event in run.events] == [1, 2]


def test_a_dose_spreads(spread):
    space = "cells: [200], length: [1], diffusion: 0.1"
    events = "[{at: 0.5, add: {u: 1 + cos(pi * x)}}]"
    grid, found = spread(f"odes: {{u: 0}}\nspace: {{{space}}}\nevents: {events}\ny0: [0]", 1)
    close(found["u"], 1 + exp(-0.05 * pi**2) * cos(pi * grid.axes["x"]), 0, 1e-5)


def test_infusions_from_a_table_go_on_in_a_later_run(cells, write):
    write("time,place,hours\n0.5,0.5,2\n1,2.5,0\n1,1.5,1\n", "spills.csv")
    model = cells("[{file: spills.csv, add: {B: 4 * (x == place)}, over: hours}]")
    for _ in range(2):  # The second starts where the first has left an infusion running.
        early = solve(model.system, (0, 1.5), None, t_eval=[1.5])
        close(model.system.fields(early)["B"], [[4, 4, 6]], 1e-12)
    close(solve(model.system, (1.5, 3), early).y_end[1::2], 6, 1e-12)


def test_a_parameter_changes_for_rates_and_outputs(cells, summary):
    model = cells("[{at: 1, set: {k: 3}}]", "outputs: {rate: loss}\nsave: {times: [0.5, 2]}")
    run = solve(model.system, (0, 2), None, t_eval=[0.5, 2], rtol=1e-9)
    close(run.y_end[::2], exp(-4 * X), 1e-6)
    close(model.system.fields(run)["rate"], [X, 3 * X], 1e-15)
    with pytest.raises(InputError, match="pass the solution itself"):
        model.system.fields(run.t, run.y)
    found = summary("run", "config.yaml", "-o", "out")
    table = np.genfromtxt(f"out/{found['runs'][0]['trajectory']}", delimiter=",", names=True)
    close([*table["rate"], found["runs"][0]["y_end"][-1]], [1.5, 4.5, 4.5], 1e-15)


def test_a_dose_is_no_drift_and_counts_in_a_budget(write, mprk, summary):
    config = write("""
        reactions: [{equation: A -> B, k: 1}]
        space: {cells: [20], edges: [s^2], area: x, diffusion: 1}
        events: [{at: 1, add: {B: 2}}, {at: 1, add: {A: 3}, over: 2}, {at: 4, stop: true}]
        budgets: [A]
        y0: [1, 0]
        t_end: 5
        rtol: 1e-7
    """)
    found = summary("run", config, "-o", "out")
    (run,) = found["runs"]
    assert run["t_end"] == 4 and len(run["events"]) == 3 and not found["warnings"]
    close(sum(run["y_end"]), 6, 1e-13)
    budget = np.genfromtxt(f"out/{run['budgets']['A']}", delimiter=",", skip_header=1)
    assert any(np.allclose(c, 1.5 * ((budget[:, 0] >= 1) & (budget[:, 0] < 3))) for c in budget.T)
    mprk("run", config)


def test_taking_too_much_names_the_cell(cells):
    model = cells("[{at: 1, add: {B: -x}}]")
    with pytest.raises(IntegrationError, match=r"would take B from 2 to -0.5 at x = 2.5"):
        solve(model.system, (0, 3), None)
    model = cells("[{at: 1, set: {B: 1}}, {at: 1, set: {B: x}}]")
    assert "two events set B" in solve(model.system, (0, 3), None).warnings[0]


def test_stability_is_judged_after_the_events(write):
    model = load(write("""
        reactions: [{equation: A <=> B, k: [1, 3]}]
        space: {cells: [2], length: [2], diffusion: 1}
        events: [{at: 1, add: {A: 4 * x}}]
        y0: [4, 0]
        t_end: 5
        dt: 1
    """))  # fmt: skip
    close(analyze_stability(model.system, None, "mpe", 1).steady_state, [6, 2, 6, 2], 1e-9)


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ("{when: A < 0.5, add: {A: 1}}", "events need given times"),
        ("{at: x, add: {A: 1}}", "cannot depend on x"),
        ("{at: 1, add: {A: 1}, over: A}", "cannot depend on A"),
        ("{at: 1, set: {k: x}}", "one value for all cells"),
        ("{at: 1, set: {loss: 2}}", "differs between cells"),
        ("{at: 1, set: {x: 2}}", "differs between cells"),
    ],
)
def test_mistakes(cells, event, cause):
    with pytest.raises(InputError, match=cause):
        cells(f"[{event}]")
