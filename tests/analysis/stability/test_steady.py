import pytest

from mprk_cli import analyze_stability
from mprk_cli.analysis.stability.steady import find_steady_state
from tests.support import close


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


@pytest.mark.parametrize("fast", [1e6, 1e12])
def test_slow_change_behind_a_fast_equilibrium(network, fast):
    model = network(f"A <=> B; [{fast}, {fast}]", "-> A; 1e-3", "B ->; 1e-5", y0=[1, 0])
    close(find_steady_state(model.system, model.y0).y, [100, 100], 1e-8)


def test_slow_growth_behind_a_fast_equilibrium_is_no_steady_state(network):
    model = network("A <=> B; [1e8, 1e8]", "-> A; 1e-3", y0=[1, 0])
    assert find_steady_state(model.system, model.y0).y is None


def test_a_tiny_steady_state_is_not_zero(network):
    model = network("2 A ->; 0.5", "-> A; 1e-24", y0=[1])
    close(find_steady_state(model.system, model.y0).y, [1e-12], 1e-12)


@pytest.mark.parametrize(("start", "end"), [(2 + 1e-7, 3), (2 - 1e-11, 1), (2 + 1e-11, 3), (2, 2)])
def test_a_start_beside_a_repeller(network, start, end):
    model = network("-> X; 6", "X ->; 11", "2 X -> 3 X; 6", "3 X -> 2 X; 1", y0=[start])
    close(find_steady_state(model.system, model.y0).y, [end], 1e-12)


def test_a_slow_repeller_behind_a_fast_equilibrium(network):
    model = network(
        "X <=> Y; [1e8, 1e8]", "-> X @ 1e-3 * (X - 1) * (2 - X) * (X - 3)", y0=[2.000001] * 2
    )
    close(find_steady_state(model.system, model.y0).y, [3, 3], 1e-9)


def test_a_rare_invader_does_not_count_as_extinct(network):
    model = network("-> X @ X * (1 - X)", "-> Y; 1", "Y ->; 1e6", y0=[1e-60, 1])
    for y0 in (model.y0, model.y0 * [1, 0]):
        close(find_steady_state(model.system, y0).y, [1, 1e-6], 1e-9)


def test_a_double_root_is_not_called_stable(network):
    model = network("-> X @ X - X^2 - 1/4", y0=[1])
    assert analyze_stability(model.system, model.y0, "mprk22", 0.1).verdict != "stable"
