import numpy as np
import pytest

from mprk_cli import IntegrationError, LinearSystem, solve
from mprk_cli.analysis.accuracy.exact import exact_solution
from mprk_cli.schemes.catalog import FAMILIES, get_scheme
from tests.support import REAL, close, example, reference, stiff_matrix

END = reference("end_values")


def run(name, **options):
    model = example(name)
    return solve(model.system, model.t_span, model.y0, **options)


@pytest.mark.parametrize("name", END)
def test_end_values(name):
    solution = run(name, rtol=1e-8, atol=1e-8 * min(END[name]))
    close(solution.y_end, END[name], 1e-5)
    assert solution.min_value >= 0
    assert solution.max_invariant_drift < 1e-12


@pytest.mark.parametrize("name", END)
@pytest.mark.parametrize("rtol", [0.3, 1e-2, 1e-4])
def test_guarantees_hold_at_loose_tolerances(name, rtol):
    solution = run(name, rtol=rtol, atol=rtol * max(END[name]) * 1e-3)
    assert solution.min_value >= 0
    assert solution.max_invariant_drift < 1e-12
    assert solution.steps < 5000


def test_robertson_takes_few_steps():
    solution = run("robertson", rtol=1e-6, atol=1e-16)
    assert solution.steps + solution.rejected_steps < 1000
    close(solution.step_sizes, np.column_stack([solution.t[1:], np.diff(solution.t)]), 1e-15)


@pytest.mark.parametrize("scheme", [name for name in FAMILIES if get_scheme(name).embedded])
@pytest.mark.parametrize("name", ["sir", "npzd"])
def test_errors_fall_with_the_tolerance(scheme, name):
    ends = [
        run(name, scheme=scheme, rtol=rtol, atol=1e-6 * rtol).y_end for rtol in (1e-2, 1e-4, 1e-6)
    ]
    errors = abs(np.array(ends) / END[name] - 1).max(axis=1)
    assert (errors[1:] < errors[:-1] / 5).all()
    assert errors[-1] < 1e-3


@pytest.mark.parametrize("seed", range(30))
def test_stiff_matrices_from_a_single_species(seed):
    rng = np.random.default_rng(seed)
    system, y0 = LinearSystem(stiff_matrix(rng, 8, 0.25)), np.eye(8)[0]
    t_end = 10.0 ** rng.uniform(-4, 10)
    solution = solve(system, (0, t_end), y0, rtol=1e-7, atol=1e-14, max_steps=20_000)
    close(solution.y_end, exact_solution(system, y0, np.array([t_end]))[:, 0], 1e-5, 1e-11)
    assert solution.min_value >= 0
    assert solution.max_invariant_drift < 1e-12


@pytest.mark.parametrize("fast", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("binding", ["A <=> B", "A + E <=> B"])
def test_a_fast_equilibrium_under_slow_change_does_not_drift(network, fast, binding):
    model = network(
        f"{binding}; [{fast}, {fast}]",
        "B <=> C; [1e-6, 1e-6]",
        "E <=> F; [1e-6, 2e-6]",
        y0="{A: 3, E: 2}",
    )
    solution = solve(model.system, (0, 1e7), model.y0, rtol=1e-7)
    assert solution.max_invariant_drift < 1e-12
    assert solution.steps < 5000


def test_a_long_chain_needs_the_safety_net():
    A = np.diag(np.ones(39), -1) - np.diag([1.0] * 39 + [0])
    solution = solve(LinearSystem(A), (0, 5), np.eye(40)[0], rtol=1e-6, atol=1e-10)
    assert solution.replaced_steps > 0
    assert solution.min_value == 0
    poisson = np.exp(-5) * np.cumprod([1, *(5 / np.arange(1, 15))])
    close(solution.y_end[:15], poisson, 1e-4)


@pytest.mark.parametrize(
    "rate", ["sqrt(A)", "A / (1e-9 + A)", "1 if A > 0 else 0", "1e6 * A", "A^0.25 * B"]
)
def test_a_species_that_runs_out(network, rate):
    system = network(f"A + B -> C @ {rate}", y0=[1, 2, 0]).system
    solution = solve(system, (0, 100), [1, 2, 0], max_steps=20_000)
    close(solution.y_end, [0, 1, 1], 1e-9, 1e-9)
    assert solution.min_value >= 0
    assert solution.max_invariant_drift < 1e-12


@pytest.mark.parametrize("scheme", ["rodas", "mprk43i"])
@pytest.mark.parametrize(
    ("pulse", "length"),
    [
        ("500 < t < 500.001", 0.001),
        ("abs(t - 333) < 0.01", 0.02),
        ("(t - 333)^2 < 1e-4", 0.02),
        ("mod(t, 100) > 99.99", 0.1),
        ("sin(t / 50) > 0.9999999", 3 * 100 * np.arccos(0.9999999)),
        ("t > 0", 1000),
    ],
)
def test_switches_are_not_stepped_over(network, scheme, pulse, length):
    system = network(f"-> A @ 1 if {pulse} else 0", y0=[1]).system
    close(solve(system, (0, 1000), [1], scheme, dt_max=np.inf).y_end - 1, [length], 1e-7)


def test_saved_times_and_dt_max():
    times = np.array([1e-4, 0.003, 0.5])
    solution = solve(
        LinearSystem(REAL), (0, 1), [1, 9, 5], rtol=1e-9, atol=[1e-9] * 3, t_eval=times, dt_max=0.01
    )
    assert solution.t.tolist() == times.tolist()
    close(solution.y[0], 5 - 4 * np.exp(-300 * times), 1e-8)
    assert solution.step_sizes[:, 1].max() <= 0.01 * (1 + 1e-12)


@pytest.mark.parametrize("rate", ["A^2", "1 / (1 - t)^2"])
def test_a_blow_up_is_reported(network, rate):
    with pytest.raises(IntegrationError, match="stopped at t = ") as caught:
        solve(network(f"-> A @ {rate}", y0=[1]).system, (0, 2), [1])
    assert caught.value.partial.t[-1] == pytest.approx(1, rel=1e-4)


def test_the_step_limit():
    with pytest.raises(IntegrationError, match=r"limit of 50 steps.*try rodas") as caught:
        run("robertson", scheme="mprk22", max_steps=50)
    assert caught.value.partial.steps + caught.value.partial.rejected_steps == 50


@pytest.mark.parametrize(
    ("rate", "added", "bounded"),
    [
        ("t if 500 < t < 501 else 0", 500.5, False),
        ("max(0, 1 - abs(t - 333))", 1, False),
        ("exp(-(t - 333)^2 / 9)", 3 * np.sqrt(np.pi), True),
        ("max(0, (t - 330) * (345 - t))", 562.5, True),
    ],
)
def test_steps_are_bounded_only_where_a_pulse_could_hide(network, rate, added, bounded):
    solution = solve(network(f"-> A @ {rate}", y0=[1]).system, (0, 1000), [1])
    close(solution.y_end - 1, [added], 1e-5)
    assert (np.diff(solution.t).max() <= 10.001) == bounded
