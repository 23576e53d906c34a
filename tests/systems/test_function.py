import math

import numpy as np
import pytest

from mprk_cli import InputError, IntegrationError, ProductionDestructionSystem, solve
from tests.support import after, close, reference


def production(t, y):
    a, b, c = y
    return [[0, 0, 0.1 * c**2], [a * b * (2 + math.sin(t)) / (1 + a), 0, 0], [0, 0.3 * b, 0]]


FORCED = ProductionDestructionSystem(
    production,
    sources=lambda t, y: [0.2 * (1 + math.cos(t)), 0, 0.1 * y[0]],
    sinks=lambda t, y: [0, 0.25 * y[1], 0.05 * y[0] * y[2]],
)


def test_every_scheme_meets_the_reference():
    for row in (row for row in reference("steps") if row["model"] == "forced"):
        # The span goes on, because some schemes have a stage beyond their step.
        solution = after(FORCED, row["y0"], row["scheme"], row["dt"], 14)
        close(solution.y[:, 8], row["after_8"], 1e-12)


def test_rodas_on_differences():
    close(
        solve(FORCED, (0, 1), [2, 1, 0.5], rtol=1e-8).y_end, reference("end_values")["forced"], 1e-7
    )


def test_robertson_as_a_function():
    def robertson(t, y):
        return [[0, 1e4 * y[1] * y[2], 0], [0.04 * y[0], 0, 0], [0, 3e7 * y[1] ** 2, 0]]

    solution = solve(
        ProductionDestructionSystem(robertson), (0, 1e11), [1, 0, 0], rtol=1e-7, atol=1e-20
    )
    close(solution.y_end, reference("end_values")["robertson"], 1e-5)
    assert solution.max_invariant_drift < 1e-12


def test_a_fast_equilibrium_costs_few_steps():
    rates = np.array([[0, 1e6, 0], [1e6, 0, 1e-6], [0, 1e-6, 0]])
    solution = solve(ProductionDestructionSystem(lambda t, y: rates * y), (0, 1e6), [3, 0, 0])
    close(solution.y_end[2], 1 - math.exp(-1.5), 1e-5)
    assert solution.steps < 1000
    assert solution.max_invariant_drift < 1e-12


def test_a_function_that_is_undefined_below_zero():
    system = ProductionDestructionSystem(lambda t, y: [[0, 0], [math.sqrt(y[0]), 0]])
    close(solve(system, (0, 3), [1, 0], t_eval=[1, 3]).y, [[0.25, 0], [0.75, 1]], 1e-4, 1e-9)


def test_an_exception_keeps_its_cause_and_the_part_computed():
    def failing(t, y):
        if t > 2:
            raise KeyError("no data")
        return [[0, 0], [y[0], 0]]

    with pytest.raises(IntegrationError, match="no data") as caught:
        solve(ProductionDestructionSystem(failing), (0, 5), [1, 1], dt=1)
    assert isinstance(caught.value.__cause__, KeyError)
    assert caught.value.partial.t.tolist() == [0, 1, 2]


def test_ctrl_c_passes_through():
    def interrupted(t, y):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(ProductionDestructionSystem(interrupted), (0, 5), [1, 1], dt=1)


@pytest.mark.parametrize(
    ("P", "cause"), [(np.ones(2), r"shape \(2, 2\)"), (-np.ones((2, 2)), "y1 to y2 is -1")]
)
def test_refusals(P, cause):
    with pytest.raises(InputError, match=cause):
        solve(ProductionDestructionSystem(lambda t, y: P), (0, 1), [1, 1], dt=1)


def test_a_diagonal_is_not_dropped_in_silence():
    with pytest.raises(InputError, match=r"diagonal.*`sources`"):
        solve(ProductionDestructionSystem(lambda t, y: [[1.0]]), (0, 1), [1])
    rates = np.array([[-1.0, 0], [1, 0]])
    repeats_the_outflow = ProductionDestructionSystem(lambda t, y: rates * y)
    close(solve(repeats_the_outflow, (0, 1), [1, 0]).y_end[0], 1 / math.e, 1e-5)
