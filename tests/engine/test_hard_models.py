"""Models on which a step-size controller goes wrong in silence, or stalls."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d

from mprk_cli import IntegrationError, ProductionDestructionSystem, solve
from tests import random_networks
from tests.support import close, example

ADAPTIVE = [("rodas", 1e-7, 1e-5), ("mprk43i", 1e-6, 1e-3)]


def run(model, t_end, scheme=None, **options):
    return solve(model.system, (0, t_end), model.y0, scheme, **options)


@pytest.mark.parametrize(("scheme", "rtol", "accuracy"), ADAPTIVE)
@pytest.mark.parametrize("start", [0, 1e-200, 1e-30])
@pytest.mark.parametrize(
    ("sink", "steady"), [("sqrt(X)", 1), ("2 * X^0.4", 2**-2.5), ("3 * X^0.5 / (1 + X^0.5)", 0.25)]
)
def test_a_steep_rate_does_not_freeze(network, scheme, rtol, accuracy, start, sink, steady):
    model = network("-> X; 1", f"X -> @ {sink}", y0=[start])
    close(run(model, 80, scheme, rtol=rtol).y_end, [steady], accuracy)


def test_a_derivative_that_is_not_a_number_leaves_rodas_on(network):
    model = network("-> X; 1", "X ->; 1e6", "Z -> @ Z * sqrt(Z)", y0=[1, 0])
    solution = run(model, 10, rtol=1e-8)
    close(solution.y_end, [1e-6, 0], 1e-7)
    assert solution.replaced_steps == 0 and solution.steps < 2000


def test_a_steep_derivative_carries_no_other_species_off(network):
    model = network("-> X @ 1 if t > 1 else 0", "-> Y @ sqrt(X)", y0=[1e-250, 1])
    close(run(model, 2).y_end, [1, 1 + 2 / 3], 1e-5)


@pytest.mark.parametrize("start", [1, 0])
def test_a_bath_does_not_set_the_tolerance_of_the_rest(network, start):
    model = network(
        "X -> @ 1e-17 * L * X", "-> X @ 1e-17 * L / 2", y0=[start, 1e17], extra="species: [X, L]"
    )
    close(run(model, 2, rtol=1e-8).y_end[0], 0.5 + (start - 0.5) * math.exp(-2), 1e-7)


VIRUS = (
    "-> T; 1e4",
    "T ->; 0.01",
    "T -> I @ (0.05 if 20 < t < 120 else 1) * 2.4e-8 * T * V",
    "I ->; 1",
    "-> V @ 3000 * I",
    "V ->; 23",
)


def test_a_suppressed_virus_returns_on_time(network):
    model = network(*VIRUS, y0="{T: 1e6, V: 1e-3}")
    solution = run(model, 200)
    close(solution.y_end[2], 7.67335e6, 1e-4)  # LSODA at rtol 1e-11, atol 1e-80.
    assert not solution.warnings
    (warning,) = run(model, 200, atol=1e-6).warnings
    assert "below atol" in warning


@pytest.mark.parametrize("depth", [30, 300, 690])
def test_growing_back_from_any_depth(network, depth):
    model = network(f"X -> @ X if t < {depth} else 0", f"-> X @ X if t > {depth} else 0", y0=[1])
    close(run(model, 2 * depth).y_end, [1], 1e-4)


@pytest.mark.parametrize(("scheme", "depth"), [("rodas", 800), ("mprk43i", 600)])
def test_growing_back_from_underflow_is_said_to_be_unknown(network, scheme, depth):
    model = network(f"X -> @ X if t < {depth} else 0", f"-> X @ X if t > {depth} else 0", y0=[1])
    assert "X fell too low" in run(model, 2 * depth, scheme, rtol=1e-4).warnings[0]


def test_a_species_that_stays_down_costs_no_steps(network):
    model = network("X -> Y; 1", y0=[1, 0])
    assert run(model, 600).steps < run(model, 40).steps + 10
    pollu = example("pollu")
    assert solve(pollu.system, pollu.t_span, pollu.y0).rejected_steps < 10


@pytest.mark.parametrize(
    ("reactions", "y0", "t_end", "expected"),
    [
        (["-> A; 0.3", "A -> B @ 1 if A > 0 else 0"], [1, 0], 3, [0, 1.9]),
        (["-> A; 0.3", "A -> B @ A > 0", "B -> C @ 2 * (B > 0)"], [1, 0, 0], 3, [0, 0, 1.9]),
        (["-> A @ t / 2", "A -> B @ A > 0"], [0, 0], 4, [1, 3]),
        (["-> A; 0.3", "A -> B @ A > 0.5"], [1, 0], 3, [0.5, 1.4]),
        (
            ["-> A; 0.3", "A + E -> B @ A > 0 and E > 0", "-> E; 0.2"],
            [1, 0.5, 0],
            30,
            [3.5, 0, 6.5],
        ),
    ],
)
def test_an_empty_pool_passes_its_inflow_on(network, reactions, y0, t_end, expected):
    solution = run(network(*reactions, y0=y0), t_end, max_steps=1000)
    close(solution.y_end, expected, 1e-5, 1e-9)


def test_a_patankar_scheme_warns_where_it_would_hold_back_one_reactant_alone(network):
    model = network("A + E -> B @ A > 0 and E > 0", y0=[1, 0.5, 0])
    assert "Use rodas" in run(model, 3, dt=0.1).warnings[0]
    assert not run(model, 3).warnings


@pytest.mark.parametrize("scheme", ["rodas", "mprk22", "mprk43i"])
@pytest.mark.parametrize(("y0", "time"), [([2, 0], 2), ([0, 0], 0), ([0, 1], 0)])
def test_a_solution_that_goes_negative_stops_at_once(network, scheme, y0, time):
    model = network("A -> B @ 1", "B -> C; 1", y0=[*y0, 0])
    with pytest.raises(IntegrationError, match=r"A goes negative.*reaction 1 \(A -> B\)") as stop:
        run(model, 3, scheme, rtol=1e-4, max_steps=20_000)
    assert stop.value.partial.t_end == pytest.approx(time, abs=1e-2)


def test_a_dip_within_atol_is_no_reason_to_stop(network):
    model = network("A -> B @ cos(t)", y0=[1 - 1e-7, 0])
    close(run(model, 3, atol=1e-6, dt_max=1e-4).y_end, [1 - math.sin(3), math.sin(3)], 1e-5)
    with pytest.raises(IntegrationError, match="A goes negative"):
        run(model, 3, atol=1e-10, dt_max=1e-4)


@pytest.mark.parametrize("scheme", ["mpe", "mprk22(1)", "mprk22(5)", "mprk43i", "geco1", "rodas"])
@pytest.mark.parametrize("dt", [0.1, 1, 30])
def test_fixed_steps_land_on_switches(network, scheme, dt):
    model = network("-> C @ 400 if t % 12 < 0.25 else 0", y0=[1])
    solution = run(model, 72, scheme, dt=dt)
    close(solution.y_end, [601], 1e-12)
    close(solution.t[:3], [0, dt, 2 * dt], 1e-15)


def test_members_land_on_their_own_switches(network):
    model = network("-> C @ 1 if t < end else 0", y0=[0], extra="parameters: {end: 1}")
    ends = np.linspace(0.1, 2.9, 20)
    close(run(model, 3, dt=1, parameters={"end": ends}).y_end[:, 0], ends, 1e-12)


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8])
def test_a_transient_shorter_than_the_rounding_of_t(network, rtol):
    """Bertolazzi's problem. The values are LSODA's at rtol 1e-8."""
    f1 = "5*B*C / (1e-2 + (B*C)^2) + B*C / (1e-16 + B*C * (1e-8 + B*C))"
    f2, f3 = "10 * A * C^2", "0.1 * (C - B - 2.5)^2 * A * B"
    flows = {"B -> A": f1, "C -> A": f1, "A -> B": f2, "C -> B": f2, "A -> C": f3, "B -> C": f3}
    model = network(
        *(f"{k} @ {v}" for k, v in flows.items()), y0=[0, 1, 2], extra="species: [A, B, C]"
    )
    close(
        run(model, 1, rtol=rtol).y_end,
        [2.98705664, 0.0129433634, 3.7726e-16],
        max(300 * rtol, 1e-4),
    )


def test_jumps_in_a_python_function():
    system = ProductionDestructionSystem(
        lambda t, y: [[0, 0], [1.2 * y[0], 0]], sources=lambda t, y: [200 * (t % 24 < 0.5), 0]
    )
    close(solve(system, (0, 72), [0, 0], dt_max=0.1).y_end.sum(), 300, 1e-5)


@pytest.mark.parametrize("options", [{}, {"scheme": "mprk22(5)", "dt": 0.01}, {"dt": 0.05}])
def test_a_python_function_is_called_only_within_the_span(options):
    heat = interp1d([1, 6, 12, 18, 24], [15, 12, 24, 20, 15])

    def loss(t, y):
        return 0.1 * 1.08 ** (heat(t) - 20) * y

    system = ProductionDestructionSystem(lambda t, y: [[0]], sinks=loss)
    solution = solve(system, (1, 24), [1], verify=True, **options)
    expected = solve_ivp(lambda t, y: -loss(t, y), (1, 24), [1], rtol=1e-10, atol=1e-14).y[:, -1]
    close(solution.y_end, expected, 1e-4)
    assert not solution.warnings


@pytest.mark.parametrize("order", [9, 11, 12, 16])
@pytest.mark.parametrize("options", [{"dt": 0.01}, {"rtol": 1e-6}])
def test_equispaced_mpdec_leaves_a_zero(network, order, options):
    model = network("A -> B; 1", "B -> C; 1", y0=[1, 0, 0])
    solution = run(model, 1, f"mpdec({order}, equispaced)", **options)
    close(solution.y_end[:2], [1 / math.e] * 2, 1e-3)


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_no_random_network_is_far_off_in_silence(first):
    outcomes = [found for seed in range(first, first + 10) for found in random_networks.judge(seed)]
    assert [detail for _, detail in outcomes if detail] == []
    assert sum(outcome == "right" for outcome, _ in outcomes) >= 18


@pytest.mark.parametrize(("scheme", "rtol"), [("rodas", 1e-6), ("rodas", 1e-11), ("mprk43i", 1e-6)])
@pytest.mark.parametrize("window", ["40 < V < 45", "abs(V - 22.5) < 2.5", "(V - 72.5)^2 < 6.25"])
def test_a_window_in_the_state_is_not_stepped_over(network, window, scheme, rtol):
    model = network("-> V; 1", f"A -> B @ A if {window} else 0", y0=[0, 1, 0])
    close(run(model, 100, scheme, rtol=rtol).y_end[1], math.exp(-5), 1e-3)


@pytest.mark.parametrize(
    ("rate", "total"),
    [("B / (A + B)", 10 * math.log(1e12)), ("B / (B + 1e-30)", math.log(1e30) / 1.1)],
)
def test_a_rate_that_hangs_on_species_below_atol(network, rate, total):
    model = network("A ->; 1", "B ->; 1.1", f"-> Z @ {rate}", y0=[1e-12, 1, 0])
    solution = run(model, 500)
    close(solution.y_end[2], total, 1e-4)
    assert not solution.warnings
    assert "below atol" in run(model, 500, atol=1e-16).warnings[0]
