from fractions import Fraction

import numpy as np
import pytest

from mprk_cli import solve
from mprk_cli.systems.null_space import null_space, rank


def random_rows(rng, count, size, values):
    rows = (rng.choice(size, rng.integers(1, 5), replace=False).tolist() for _ in range(count))
    return [{i: values[rng.integers(len(values))] for i in row} for row in rows]


def require_null_space(rows, size, dimension):
    basis = null_space(rows, size)
    assert len(basis) == dimension == size - rank(rows)
    for free, vector in basis.items():
        assert {i: value for i, value in vector.items() if i in basis} == {free: 1}
        assert not any(sum(value * vector.get(i, 0) for i, value in row.items()) for row in rows)
    return basis


@pytest.mark.parametrize("seed", range(40))
def test_random_rows_against_singular_values(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([6, 30, 320]))
    values = [Fraction(v) for v in (-2, -1, -1, 1, 1, "1/3")]
    rows = random_rows(rng, int(size * rng.uniform(0.3, 1.3)), size, values)
    matrix = np.array([[float(row.get(i, 0)) for i in range(size)] for row in rows])
    require_null_space(rows, size, size - np.linalg.matrix_rank(matrix))


@pytest.mark.parametrize("length", [5, 60, 900])
def test_fractions_too_long_for_each_prime(length):
    rows = [{k: Fraction(-3), k + 1: Fraction(7)} for k in range(length)]
    (law,) = require_null_space(rows, length + 1, 1).values()
    assert law[length] / law[0] == Fraction(3, 7) ** length


def test_a_determinant_that_the_first_prime_divides():
    rows = [{0: Fraction(1), 1: Fraction(1)}, {0: Fraction(1), 1: Fraction(2**127)}]
    assert null_space(rows, 2) == {}


@pytest.mark.parametrize("order", [1, -1])
def test_weights_that_would_leave_the_range_of_floats_are_not_used(network, order):
    reactions = [f"X{k} -> 8 X{k + 1}; 1" for k in range(400)][::order]
    model = network(*reactions, y0="{X0: 1}")
    first = [model.system.species.index(f"X{k}") for k in range(3)]
    found = solve(model.system, (0, 0.1), model.y0, rtol=1e-8).y_end[first]
    np.testing.assert_allclose(found, np.exp(-0.1) * np.array([1, 0.8, 0.32]), rtol=1e-6)


def test_a_network_that_is_too_entangled_still_runs_and_says_so(network, monkeypatch):
    monkeypatch.setattr("mprk_cli.systems.null_space._WORK_PER_ROW", -(10**9))
    model = network("A + B -> C + D; 1", y0="{A: 1, B: 1}")
    solution = solve(model.system, (0, 1), model.y0)
    assert solution.invariants == ["A + B + C + D"]
    assert "invariants may be missing" in solution.warnings[0]
    np.testing.assert_allclose(solution.y_end, 0.5, rtol=1e-5)
