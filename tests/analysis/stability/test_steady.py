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
