import numpy as np
import pytest

from mprk_cli import LinearSystem
from mprk_cli.analysis.exact import exact_solution
from mprk_cli.analysis.steady import find_steady_state
from tests.oracle import exponential
from tests.support import close, example, reference, stiff_matrix


def at(A, y0, t):
    return exact_solution(LinearSystem(A), y0, np.array([0, t / 3, t]))[:, -1]


def test_uranium_series_open_and_closed_into_a_cycle():
    uranium, row = example("uranium_series"), reference("u238")[0]
    A = uranium.system.matrix.toarray()
    close(at(A, uranium.y0, row["t"]), row["y"], 1e-13)
    A[0, -1], A[-1, -1] = 1e-10, -1e-10
    close(at(A, uranium.y0, row["t"]), exponential(A, uranium.y0, row["t"]), 1e-13)


@pytest.mark.parametrize("seed", range(25))
def test_stiff_matrices(seed):
    rng = np.random.default_rng(seed)
    A, y0, t = stiff_matrix(rng, 5, 0.5), np.eye(5)[0], 10.0 ** rng.uniform(-10, 12)
    close(at(A, y0, t), exponential(A, y0, t), 1e-12, 1e-100)


@pytest.mark.parametrize("A", [[[-1e9, 1], [1e8, -2]], [[-1, 3], [2, -1]], [[-1e8, 0], [3e8, -1]]])
def test_open_systems(A):
    A, y0 = np.array(A, dtype=float), np.array([1.0, 2])
    close(at(A, y0, 20), exponential(A, y0, 20, conservative=False), 1e-12, 1e-100)


def test_steady_states_of_nonlinear_models(network):
    def steady(*reactions, y0):
        model = network(*reactions, y0=y0)
        return find_steady_state(model.system, model.y0)

    close(steady("A + B <=> C; [1, 1]", y0=[2, 2, 0]).y, [1, 1, 1], 1e-14)
    close(steady("-> A; 3", "A ->; 1e-9", y0=[0]).y, [3e9], 1e-14)
    close(steady("A <=> B; [1, 1e25]", y0=[0, 1]).y, [1, 1e-25], 1e-13)
    close(steady("A <=> B; [1e6, 1e6]", "B <=> C; [1e-6, 1e-6]", y0=[3, 0, 0]).y, [1, 1, 1], 1e-12)
    close(steady("2 A -> B; 1", y0=[2, 0]).y, [0, 1], 1e-7)
    assert "without bound" in steady("A -> 2 A; 1", y0=[1]).reason
    assert "settle" in steady("X -> 2 X; 1", "X + Y -> 2 Y; 1", "Y ->; 1", y0=[2, 1]).reason
    assert "time" in steady("A -> B @ A * t", y0=[1, 1]).reason
