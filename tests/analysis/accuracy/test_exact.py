import numpy as np
import pytest

from mprk_cli import LinearSystem
from mprk_cli.analysis.accuracy.exact import exact_solution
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
