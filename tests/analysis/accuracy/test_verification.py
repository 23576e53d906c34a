import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

from mprk_cli import LinearSystem, ProductionDestructionSystem, solve
from mprk_cli.analysis.accuracy import peers, verification
from tests.support import CONFIGS, REAL, example

# SciPy runs neither events nor members, and a run in space writes means. Those have
# tests of their own.
OTHERS = {
    "absorption",
    "dosing",
    "lake",
    "sir_ensemble",
    "water_column",
    "gray_scott",
    "sediment",
    "sphere",
}
BUNDLED = sorted({path.stem for path in CONFIGS.glob("*.yaml")} - OTHERS)


def true_error(system, y0, t, y):
    """Against LSODA, or SciPy's exponential of a large matrix."""
    if system.size > 100:
        exact = expm_multiply(system.matrix, y0, t[0], t[-1], len(t)).T
    else:
        options = {
            "rtol": 1e-12,
            "atol": 1e-11 * y.max(axis=1) + 1e-300,
            "max_step": np.ptp(t) / 100,
        }
        slope, jacobian = peers.right_hand_side(system), peers.jacobian(system, "LSODA")
        exact = solve_ivp(slope, t[[0, -1]], y0, "LSODA", t, jac=jacobian, **options).y
    return (abs(y - exact).max(axis=1) / np.maximum(exact.max(axis=1), 1e-300)).max()


@pytest.mark.parametrize("name", BUNDLED)
def test_the_estimate_on_bundled_configs(name, summary):
    model = example(name)
    for run in summary("run", CONFIGS / f"{name}.yaml", "--set", "verify=true", "-o", "out")[
        "runs"
    ]:
        table = np.loadtxt(f"out/{run['trajectory']}", delimiter=",", skiprows=1).T
        error = true_error(model.system, model.y0, table[0], table[1 : 1 + len(model.y0)])
        assert min(error, 0.1) / 3 < run["estimated_error"] < 3 * error


def test_a_huge_step_on_a_porous_medium():
    """Barenblatt's profile has the height 0.794 at the end."""
    x, dx = np.linspace(-6, 6, 1000, retstep=True)
    system = ProductionDestructionSystem(
        lambda t, y: sparse.diags([y[:-1] ** 2 / dx**2, y[1:] ** 2 / dx**2], [-1, 1])
    )
    solution = solve(system, (1, 2), np.maximum(1 - x * x / 12, 0), dt=0.1, verify=True)
    assert solution.y_end.max() > 1.5 and solution.estimated_error > 0.5


LORENZ = (
    "X -> @ 10 * (X - Y)",
    "-> Y @ (X - 50) * (28 - Z) - (Y - 50)",
    "-> Z @ (X - 50) * (Y - 50) - 8 / 3 * Z",
)


def test_chaos_is_far_outside_any_tolerance(network):
    model = network(*LORENZ, y0=[51, 51, 20])
    solution = solve(model.system, (0, 60), model.y0, verify=True)
    assert solution.estimated_error > 0.1
    assert "far outside the tolerance" in solution.warnings[-1]
    assert "Lower rtol" in solution.warnings[-1]


def test_an_atol_that_hides_a_species_is_named(network):
    model = network("-> X @ 1e-9 * (1 + sin(50 * t))", y0=[0])
    assert "set atol" in solve(model.system, (0, 50), [0], atol=1e-3, verify=True).warnings[0]


def test_fixed_steps_on_a_model_that_goes_negative(write, summary):
    config = write("reactions: [{equation: A -> B, rate: 1}]\ny0: [1, 0]\nt_end: 3\ndt: 0.1")
    result = summary("run", config)
    assert result["runs"][0]["estimated_error"] is None
    assert result["warnings"][0] in summary("check", config)["warnings"]
    assert "A goes negative at t = 1 " in result["warnings"][-1]


@pytest.mark.parametrize("name", ["real", "sir", "robertson"])
def test_python_callers_get_the_warnings_of_the_command(name, summary):
    model, printed = example(name), summary("run", CONFIGS / f"{name}.yaml")
    found = []
    for run, record in zip(model.runs, printed["runs"], strict=True):
        solution = solve(model.system, run.t_span, model.y0, run.scheme, verify=True, **run.options)
        found += [f"{run.label}: {text}" for text in pickle.loads(pickle.dumps(solution)).warnings]
        assert solution.estimated_error == pytest.approx(record["estimated_error"])
    assert found == printed["warnings"]


def test_it_can_be_turned_off(summary):
    result = summary("run", CONFIGS / "sir.yaml", "--set", "verify=false")
    assert result["runs"][0]["estimated_error"] is None and not result["warnings"]
    assert solve(LinearSystem(REAL), (0, 1), [1, 9, 5]).estimated_error is None


def test_it_says_when_it_was_left_out(summary, monkeypatch):
    def no_time(budget, *_, generous):
        budget.left, budget.generous = 0, generous

    monkeypatch.setattr(verification.Budget, "__init__", no_time)
    result = summary("run", CONFIGS / "heat_2d.yaml")
    assert result["runs"][0]["estimated_error"] is None
    assert "not estimated" in result["warnings"][0]


@pytest.mark.parametrize("seconds", [0.3, 5])
@pytest.mark.parametrize(
    "options", [{"dt": 0.05}, {"rtol": 1e-5}, {"rtol": 1e-4, "scheme": "mprk22"}]
)
def test_cheaper_estimates_where_rodas_would_take_too_long(monkeypatch, options, seconds):
    estimator = verification.Estimator
    start = estimator.__init__

    def as_if_slow(self, system, plan, y0, run, budget):
        run._seconds, budget.left = 10 * seconds, 10 * max(1, seconds)
        start(self, system, plan, y0, run, budget)

    monkeypatch.setattr(estimator, "__init__", as_if_slow)
    monkeypatch.setattr(estimator, "_rodas_is_affordable", lambda _: False)
    sir = example("sir")
    solution = solve(sir.system, sir.t_span, sir.y0, verify=True, **options)
    assert (
        1 / 3
        < solution.estimated_error / true_error(sir.system, sir.y0, solution.t, solution.y)
        < 3
    )


def test_an_ensemble_gets_the_worst_of_a_few_members():
    sir, beta = example("sir"), np.linspace(1, 3, 50)
    options = {"dt": 0.1, "verify": True}
    whole = solve(sir.system, sir.t_span, sir.y0, parameters={"beta": beta}, **options)
    last = solve(sir.system, sir.t_span, sir.y0, parameters={"beta": 3}, **options)
    assert whole.estimated_error == pytest.approx(last.estimated_error)
