"""Scans, and the analyses as Python functions."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest

import mprk_cli
from mprk_cli import InputError, LinearSystem, MPRKWarning, analyze_stability, load, scan
from mprk_cli.schemes.stages import START, Patankar, Rates, Scheme
from tests.oracle import exponential, mprk22_step
from tests.support import CONFIGS, REAL, close, example

PAIR = """
    parameters: {a: 20, alpha: 1}
    A: [[-a, a * alpha], [a, -a * alpha]]
    y0: [0.6, 0.4]
    dt: 1
    t_end: 1
"""
CYCLE = [0.0656693839, 0.9343306161]


def mprk22_factor(alpha, z):
    return (2 - 2 * alpha * z - z**2) / (2 * (1 - alpha * z) * (1 - z))


@pytest.fixture
def scanned(summary):
    def scanned(config, *arguments):
        found = summary("scan", config, *arguments, "-o", "out")
        with Path("out/scan.csv").open() as file:
            return list(csv.DictReader(file)), found

    return scanned


def test_a_map_of_verdicts_follows_the_stability_function(scanned):
    rows, found = scanned(
        CONFIGS / "real.yaml", "--vary", "alpha=1/2:5:4", "--vary", "dt=1e-4:1e2:7:log"
    )
    assert list(rows[0])[:5] == ["alpha", "dt", "verdict", "spectral_radius", "oscillates"]
    assert found["counts"] == {"stable": 28} and not found["warnings"]
    assert [float(row["dt"]) for row in rows[:3]] == [1e-4, 1e-3, 1e-2]
    for row in rows:
        factors = mprk22_factor(float(row["alpha"]), float(row["dt"]) * np.array([-300, -500]))
        close(float(row["spectral_radius"]), abs(factors).max(), 1e-10)
        assert row["oscillates"] == str(factors.min() < 0)


@pytest.mark.parametrize("name", ["real", "npzd", "sir", "brusselator"])
@pytest.mark.parametrize("family", ["mprk22", "mprk22ncs"])
def test_each_point_has_the_verdict_of_the_report(name, family):
    model, vary = example(name), {"alpha": [-1, 0.25, 2], "dt": [0.01, 30]}
    found = scan(model.system, None, family, vary)
    for row in found.rows():
        report = analyze_stability(model.system, None, f"{family}({row['alpha']})", row["dt"])
        assert row["verdict"] == report.verdict
        if report.spectral_radius is not None:
            close(row["spectral_radius"], report.spectral_radius, 1e-7)


def test_a_point_that_fails_spoils_no_other(write, scanned, mprk):
    rows, found = scanned(write(PAIR), "--vary", "alpha=0,1", "--vary", "a=-1,2")
    assert [row["verdict"] for row in rows] == ["failed"] * 3 + ["stable"]
    assert "Metzler" in rows[2]["failure"] and "any alpha but 0" in rows[1]["failure"]
    assert rows[0]["spectral_radius"] == "" and "3 of 4 points have failed" in found["warnings"][1]
    assert (
        "every point has failed" in mprk("scan", write(PAIR), "--vary", "alpha=0", status=2).stderr
    )


def test_a_bare_name_is_the_schemes_and_the_model_has_its_own(write, scanned):
    rows, _ = scanned(write(PAIR), "--vary", "alpha=1,3", "--vary", "parameters.alpha=0.5,2")
    for row in rows:
        factor = mprk22_factor(float(row["alpha"]), -20 * (1 + float(row["parameters.alpha"])))
        close(float(row["spectral_radius"]), abs(factor), 1e-12)
    rows, _ = scanned(write(PAIR), "--scheme", "mpe", "--vary", "alpha=3")
    close(float(rows[0]["spectral_radius"]), 1 / 81, 1e-12)


def test_parameters_reach_the_rates_and_y0_in_python(write):
    model = load(write("{parameters: {k: 1, n: 1}, odes: {X: -k * X}, y0: [n^2], dt: 1, t_end: 1}"))
    vary = {"k": [1, 3], "n": [0, 2]}
    found = scan(model.system, None, "mpe", vary, dt=1, measure="error", t_span=(0, 1))
    close(found["error"], [[0, 1 / (1 + k) - np.exp(-k)] for k in vary["k"]], 1e-9)

    def halves(share=0.5):
        middle = Patankar(START, {Rates(START): share}, START)
        return Scheme(1, Patankar(middle, {Rates(middle, share): 1 - share}, middle))

    vary = {"a": [1, 2], "share": [0.25]}
    found = scan(lambda a: LinearSystem([[-a, a], [a, -a]]), [1, 2], halves, vary, dt=2)
    close(found["spectral_radius"], [[1 / 8], [1 / 21]], 1e-12)


def test_errors_are_those_at_the_end(scanned):
    arguments = "--vary", "alpha=0.5,2", "--vary", "dt=0.004,0.002", "--set", "t_end=0.004"
    rows, _ = scanned(CONFIGS / "real.yaml", "--measure", "error", *arguments)
    for row in rows:
        y, dt = [1, 9, 5], float(row["dt"])
        for _ in range(round(0.004 / dt)):
            y = mprk22_step(REAL, y, dt, float(row["alpha"]))
        close(float(row["error"]), abs(y - exponential(REAL, [1, 9, 5], 0.004)).max() / 9, 1e-9)


@pytest.mark.parametrize("command", ["scan", "basin"])
def test_a_counterexample_is_found_and_runs_again(write, summary, scanned, command):
    if command == "scan":
        arguments = "--vary", "alpha=-0.5,1", "--vary", "a=20", "--set", "a=3", "--measure", "basin"
        rows, found = scanned(write(PAIR), *arguments)
        assert 0.3 < float(rows[0]["converged_share"]) < 0.5 and rows[1]["converged_share"] == "1.0"
    else:
        found = summary("basin", write(PAIR), "--alpha", -0.5, "--samples", 50, "-o", "out")
    (example,) = found["counterexamples"]
    close(np.sort(example["cycle"], axis=0)[:, 0], CYCLE, 1e-9)
    (run,) = summary("run", Path("out", example["file"]))["runs"]
    close(sorted(run["y_end"]), CYCLE, 1e-9)


def test_a_counterexample_in_space_runs_again(write, summary):
    space = "space: {cells: [2], length: [1], diffusion: 1}"
    config = write(f"reactions: [{{equation: A <=> B, k: [20, 20]}}]\n{space}\ny0: [1, 0]\ndt: 1")
    (example,) = summary("basin", config, "--alpha", -0.5, "--samples", 30, "-o", "out")[
        "counterexamples"
    ]
    again = load(Path("out", example["file"]))
    close(again.y0, example["y0"], 0)


def test_a_start_whose_invariants_drift_is_no_counterexample(network):
    model = network("A + B -> C; 1", "C -> A + B; 1", y0="{A: 1, B: 2}")
    with pytest.warns(MPRKWarning, match="does not keep every invariant"):
        found = scan(model.system, None, "mprk22", {"dt": [0.01, 1]}, measure="basin", samples=30)
    assert found["converged_share"].tolist() == [1, 1] and not found.counterexamples


def test_threads_and_a_cluster_give_the_same():
    arguments = LinearSystem([[-20, 20], [20, -20]]), [1, 0], "mprk22", {"alpha": [-0.5, 0, 1]}
    options = {"dt": 1, "measure": "basin", "samples": 20, "max_steps": 1000}
    with pytest.warns(MPRKWarning, match="1 of 3 points have failed"):
        alone, *others = (
            scan(*arguments, **options, **where)
            for where in ({"threads": 1}, {"threads": 2}, {"threads": 1, "scheduler": "local"})
        )
    for other in others:
        np.testing.assert_equal(other.columns, alone.columns)
        np.testing.assert_equal(other.counterexamples[0].y0, alone.counterexamples[0].y0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--vary alpha", "write NAME=LOW:HIGH:COUNT"),
        ("--vary alpha=1:2:0.1", "counts the values"),
        ("--vary dt=0:1:3:log", "both ends must be above 0"),
        ("--vary dt=-1,1", "dt must be above 0"),
        ("--vary dt=1,2 --dt 1", "not both"),
        ("--vary alpa=1,2", "Did you mean 'alpha'"),
        ("--vary a=1,2 --vary parameters.a=3,4", "a is varied twice"),
        ("--vary a=1 --vary alpha=1 --vary dt=1", "one name or two"),
        ("--vary a=1,1", "one value twice"),
        ("--vary nodes=1 --scheme mpdec", "is no number"),
        ("--vary a=1,2 --scheme mprk22(a)", "Vary the scheme's own parameter"),
    ],
)
def test_mistakes(write, mprk, arguments, cause):
    assert cause in mprk("scan", write(PAIR), *arguments.split(), status=2).stderr


@pytest.mark.parametrize("measure", ["stability", "basin", "error"])
@pytest.mark.parametrize("second", [[], ["--vary", "dt=0.5"], ["--vary", "dt=1,0.01,0.1"]])
def test_each_kind_is_drawn(write, mprk, measure, second):
    arguments = "--vary", "alpha=1,-0.5,0,0.25", "--samples", 8, "--max-steps", 500, "-o", "out"
    mprk("scan", write(PAIR), "--measure", measure, *second, *arguments)
    assert Path("out/scan.png").stat().st_size > 10_000


def test_reports_have_every_field_of_their_summaries(summary):
    config, model = CONFIGS / "real.yaml", example("real")
    shared, arguments = (model.system, None, "mprk22(1)", 5), (config, "--alpha", 1)
    span = summary("convergence", *arguments)["t_span"]
    reports = {
        ("stability",): pickle.loads(pickle.dumps(analyze_stability(*shared))),
        ("basin", "--samples", 9): mprk_cli.analyze_basin(*shared, samples=9),
        ("convergence",): mprk_cli.analyze_convergence(model.system, span, None, "mprk22(1)"),
    }
    for command, report in reports.items():
        (run,) = summary(*command, *arguments)["runs"]
        for key in run.keys() - {"hypotheses", "eigenvalues"}:
            np.testing.assert_equal(getattr(report, key), run[key])
    close(reports["stability",].oscillation_dt, (1 + 3**0.5) / 500, 1e-8)


def test_solvers_are_compared_in_python():
    found = mprk_cli.compare_solvers(
        LinearSystem(REAL), (0, 0.004), [1, 9, 5], "mpe", rtols=[1e-5], dts=[0.004]
    )
    errors = {run.solver: run.error for run in found.runs}
    assert (
        list(errors) == ["mpe", "rodas", "LSODA", "BDF", "Radau", "RK45"] and errors["rodas"] < 1e-4
    )
    exact = exponential(REAL, [1, 9, 5], 0.004)
    close(
        errors["mpe"],
        abs(np.linalg.solve(np.eye(3) - 0.004 * REAL, [1, 9, 5]) / exact - 1).max(),
        1e-9,
    )
    with pytest.raises(InputError, match="y0 is None"):
        mprk_cli.compare_solvers(LinearSystem(REAL), (0, 1), None)


def test_a_line_of_steady_states_is_no_counterexample():
    sir = example("sir")
    basin = mprk_cli.analyze_basin(sir.system, None, "mprk22(1)", 0.1, samples=20, max_steps=3000)
    assert basin.converged_share == 1 and not basin.counterexample


def test_a_second_steady_state_is_laid_to_the_model(write, summary):
    config = write("odes: {u: u^2 - u^3 - 0.2 * u + 0.001}\ny0: [0.5]\ndt: 0.1")
    (found,) = summary("basin", config, "--samples", 50)["counterexamples"]
    close(found["cycle"], [[min(np.roots([-1, 1, -0.2, 0.001]))]], 1e-8)
    assert found["ends_at_steady_state"]


def test_a_name_of_both_the_scheme_and_the_model_is_told():
    found = mprk_cli.scan(example("sir").system, None, "mprk43i", {"beta": [0.5, 0.6]}, dt=0.1)
    assert "The model's is parameters.beta" in found.warnings[0]


def test_a_scheme_may_count_with_a_parameter():
    def substeps(n=1):
        state = START
        for k in range(n):
            state = Patankar(state, {Rates(state, k / n): 1 / n}, state)
        return Scheme(1, state)

    found = mprk_cli.scan(LinearSystem([[-3, 3], [3, -3]]), [1, 1], substeps, {"n": [2, 3]}, dt=1)
    close(found["spectral_radius"], [1 / 16, 1 / 27], 1e-12)


def test_a_step_that_follows_a_parameter_has_no_one_value(write, summary):
    config = write("parameters: {a: 1}\nA: [[-a, a], [a, -a]]\ny0: [1, 2]\ndt: 1 / a")
    assert summary("scan", config, "--vary", "a=1,2")["dt"] is None
