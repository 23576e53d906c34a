import numpy as np
import pytest
from scipy import sparse

from mprk_cli import InputError, LinearSystem
from mprk_cli.analysis.stability.steady import find_steady_state
from tests.support import after, close, example, stiff_matrix


@pytest.mark.parametrize(
    ("A", "names"),
    [
        ([[-1, 0], [2, 0]], ["2 y1 + y2"]),
        ([[-1, 3], [2, -6]], ["2 y1 + y2"]),
        ([[-1, 0], [0.5, -1]], []),
        ([[0, 0], [0, 0]], ["y1", "y2"]),
        ([[-4, 0, 0], [1, 0, 0], [3, 0, 0]], ["0.25 y1 + y2", "0.75 y1 + y3"]),
        ([[-1, 1, 0], [1, -1, 0], [0, 0, -1]], ["y1 + y2"]),
        ([[-2, 0, 0], [1, 0, 0], [0, 0, -1]], ["0.5 y1 + y2"]),
        ([[0, 0, 0], [1, 0, 0], [1, 0, 0]], ["y1", "y2 - y3"]),
        ([[-0.3, 0, 0], [0.1, -1, 1], [0.2, 1, -1]], ["y1 + y2 + y3"]),
    ],
)
def test_invariants(A, names):
    system = LinearSystem(A)
    assert len(system.invariants) == len(A) - np.linalg.matrix_rank(A)
    close(system.invariants.vectors @ np.array(A, dtype=float), 0, 0, atol=1e-15)
    assert system.invariants.names == names


def test_invariants_of_the_bundled_models():
    assert example("double_zero").system.invariants.names == ["y1 + y4", "y2 + y3"]
    assert example("uranium_series").system.invariants.vectors.toarray().tolist() == [[1] * 15]


@pytest.mark.parametrize("seed", range(20))
def test_branching_stiff_models_keep_every_invariant(seed):
    rng = np.random.default_rng(seed)
    A = stiff_matrix(rng, 7)
    A[:, :2] = 0
    system, y0 = LinearSystem(A), rng.uniform(0.1, 1, 7)
    assert len(system.invariants) >= 2
    solution = after(system, y0, "mprk22", 10.0 ** rng.uniform(-6, 12), 20)
    assert all(solution.kept_exactly)
    assert solution.max_invariant_drift < 1e-13
    vectors = system.invariants.vectors
    close(vectors @ find_steady_state(system, y0).y, vectors @ y0, 1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_hidden_weights_are_found_and_conserved(seed):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.1, 10, 5)
    A = stiff_matrix(rng, 5, density=1) * weights / weights[:, None]
    system, y0 = LinearSystem(A), rng.uniform(0.1, 1, 5)
    assert not system.is_open
    close(system.weights / system.weights[0], weights / weights[0], 1e-6)
    close(system.weights @ after(system, y0, "mprk22", 1e12, 20).y_end, system.weights @ y0, 1e-13)


def test_sinks_are_implicit_and_sources_explicit():
    close(after(LinearSystem([[-3]]), [2], "mpe", 0.5).y_end, [2 / 2.5], 1e-15)
    close(after(LinearSystem([[3]]), [2], "mpe", 0.5).y_end, [5], 1e-15)


def test_steady_state_spanning_many_decades():
    A = np.diag([1e-8] * 4, -1) + np.diag([1e8] * 4, 1)
    A -= np.diag(A.sum(axis=0))
    close(find_steady_state(LinearSystem(A), np.eye(5)[4]).y, 1e-16 ** np.arange(5), 1e-13)


def test_the_matrix_is_copied():
    A = sparse.csc_array([[-1.0, 1], [1, -1]])
    system = LinearSystem(A)
    A.data[:] = 0
    assert system.matrix[1, 0] == 1


@pytest.mark.parametrize(
    ("A", "cause"),
    [
        ([[-1, -2], [1, 2]], "-2 in row 1, column 2"),
        ([[np.nan, 0], [0, 0]], "finite"),
        ([[1, 2, 3], [1, 2, 3]], "square"),
        ([[1, 2], [1]], "equal length"),
        ([[1j]], "real"),
    ],
)
def test_refusals(A, cause):
    with pytest.raises(InputError, match=cause):
        LinearSystem(A)
