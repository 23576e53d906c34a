"""Features in combination: each pair works, or is refused by name."""

import math

import numpy as np
import pytest

from mprk_cli import InputError, load, solve
from mprk_cli.config.display import Display
from mprk_cli.report import run_plots, trajectory_plots
from tests.support import close

HALVING = """
    parameters: {k: 1}
    odes: {A: -k * A}
    y0: {A: 1}
    events: [{when: A < 0.5, stop: true}]
    t_end: 2
    rtol: 1e-9
"""
MEMBERS = "ensemble={samples: 2, vary: {k: {uniform: [1, 2]}}}"


def test_the_outputs_of_a_member_that_stops_stay_as_they_were(write):
    model = load(write(HALVING), "outputs={when: t}")
    rates = np.array([0.1, 1, 2])
    run = solve(
        model.system, model.t_span, model.y0, rtol=1e-9, parameters={"k": rates}, t_eval=[0.5, 2]
    )
    close(run.outputs["when"], np.minimum.outer(math.log(2) / rates, [0.5, 2]), 1e-7)


def test_the_time_of_a_stop_counts_as_error(write, summary):
    config = write(HALVING.replace("rtol: 1e-9", "dt: 0.1"))
    stop = summary("run", config, "--no-plots")["runs"][0]["t_end"]
    error = abs(stop - math.log(2)) / 2
    options = ("--dt", 0.1, "--dt", 0.05, "--set", "t_end=2", "--no-plots")
    close(summary("convergence", config, *options)["runs"][0]["errors"][0], error, 1e-6)
    close(summary("compare", config, *options, "--rtol", 0.1)["runs"][0]["error"], error, 1e-6)


def test_a_stop_before_the_first_saved_time_is_pointed_out(write, summary):
    (warning,) = summary("run", write(HALVING), "--set", "save={times: [1, 2]}")["warnings"]
    assert "t = 0.693147, before the first time in `save`" in warning


def test_an_analysis_says_that_it_leaves_the_ensemble_out(write, summary):
    config = write("{parameters: {k: 7}, odes: {X: k - X}, y0: [2], dt: 0.1}")
    result = summary("stability", config, "--set", MEMBERS, "--no-plots")
    assert result["runs"][0]["steady_state"] == [7]
    assert "not its ensemble" in result["warnings"][0]


def test_what_cannot_follow_the_members_is_named(write):
    config = write(HALVING)
    with pytest.raises(InputError, match="'k' cannot vary: it is part of a forcing"):
        load(config, MEMBERS, "forcing={F: {times: [0, 2], values: [k, k]}}")
    notices = load(config, MEMBERS, "invariants={mass: k * A}").notices
    assert any("`invariants` takes k from `parameters`" in notice for notice in notices)


def test_a_basin_after_the_last_event(write, summary):
    model = "parameters: {a: 1}, odes: {X: a - X}, events: [{at: 1, set: {a: 5}}]"
    result = summary("basin", write(f"{{{model}, y0: [2], dt: 0.1}}"), "--samples", 5, "--no-plots")
    close(result["steady_state"], [5], 1e-14)
    assert result["runs"][0]["counts"]["converged"] == 5


def test_no_solver_counts_signed_variables_in_its_least_value(write, summary):
    config = write("{odes: {x: -1, E: -E}, signed: [x], y0: [0, 1], t_end: 1, rtol: 1e-6}")
    runs = summary("compare", config, "--rtol", 1e-6, "--no-plots")["runs"]
    close([run["min_value"] for run in runs], [1 / math.e] * 5, 1e-4)


def test_a_dose_is_not_drawn_as_speed(write):
    model = load(write(HALVING), "events=[{at: 0.5, every: 0.5, add: {A: 1}}]")
    speeds = run_plots._speeds(solve(model.system, model.t_span, model.y0))
    assert 1.5 < np.nanmax(speeds) < 3


def test_bands_below_zero_are_not_cut_off():
    t, mean = np.arange(2.0), np.ones((1, 2))
    trace = trajectory_plots.Trace("", t, mean, np.multiply.outer(np.arange(-1.0, 4), mean))
    assert trajectory_plots._Lines(["A"], [trace], Display()).negative
