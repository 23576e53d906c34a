import numpy as np
import pytest

from mprk_cli import InputError, IntegrationError, solve
from tests.support import SCHEMES, after, example


@pytest.mark.parametrize("scheme", [*SCHEMES, "rodas"])
@pytest.mark.parametrize(("name", "dt"), [("real", 1e14), ("forced", 0.3), ("pollu", 0.01)])
def test_members_equal_single_runs_to_the_bit(scheme, name, dt):
    system, rng = example(name).system, np.random.default_rng(0)
    y0 = rng.random((19, system.size)) * (rng.random((19, system.size)) < 0.9) / 100
    together = after(system, y0, scheme, dt, 4)
    alone = [after(system, start, scheme, dt, 4) for start in y0]
    assert together.y.tolist() == [one.y.tolist() for one in alone]
    assert together.min_value == min(one.min_value for one in alone)
    assert together.max_invariant_drift == max(one.max_invariant_drift for one in alone)


@pytest.mark.parametrize("options", [{"dt": 0.5}, {"rtol": 1e-4}])
def test_parameters_by_member_on_any_number_of_threads(options):
    sir, beta = example("sir"), np.linspace(0.5, 4, 700)
    one, three = (
        solve(
            sir.system,
            (0, 5),
            sir.y0,
            parameters={"beta": beta, "gamma": 0.5},
            threads=n,
            **options,
        )
        for n in (1, 3)
    )
    assert one.y.tolist() == three.y.tolist()
    alone = solve(
        sir.system, (0, 5), sir.y0, parameters={"beta": beta[333], "gamma": 0.5}, **options
    )
    assert one.y[333, :, -1].tolist() == alone.y_end.tolist()


@pytest.mark.parametrize("options", [{"dt": 0.5}, {"dt": 0.5, "scheme": "geco2"}, {"rtol": 1e-4}])
def test_a_failing_member_spoils_no_other(network, options):
    system = network("A -> B @ A * sqrt(end - t)", y0=[1, 1], extra="parameters: {end: 9}").system
    ends, options = np.full(40, 9.0), options | {"t_eval": [1, 2, 3]}
    ends[17] = 1.2
    solution = solve(system, (0, 3), [1, 1], parameters={"end": ends}, **options)
    assert list(solution.failures) == [17]
    assert "reaction 1" in solution.failures[17]
    assert not solution.success
    assert np.isnan(solution.y[17]).tolist() == [[False, True, True]] * 2
    assert (np.delete(solution.y, 17, axis=0) == solve(system, (0, 3), [1, 1], **options).y).all()
    with pytest.raises(IntegrationError, match="2 of 2 members failed"):
        solve(system, (0, 3), [1, 1], parameters={"end": [1, 1]}, **options)


def test_mismatched_members_are_refused():
    with pytest.raises(InputError, match="2 members but 3"):
        after(example("sir").system, np.ones((2, 3)), "mpe", 1, parameters={"beta": [1, 2, 3]})
