import numpy as np
import pytest

from mprk_cli.analysis.stability.basin import map_basin
from mprk_cli.analysis.stability.sampling import Sampling, sample_states
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.schemes.catalog import get_scheme
from tests.support import after, close, example


def basin_of(model, scheme, dt, steps=2000):
    study = StabilityStudy(model.system, model.y0)
    starts = sample_states(model.system, model.y0, study.steady.y, 60, seed=0)
    chosen, sampling = get_scheme(scheme), Sampling(len(starts), steps, 1e-8, 0)
    return map_basin(study.system, chosen, study.report(chosen, dt), starts, sampling), starts


@pytest.mark.parametrize("name", ["real", "double_zero", "mapk", "pollu"])
def test_starts_share_the_invariants_and_reach_the_boundary(name):
    model = example(name)
    starts = sample_states(model.system, model.y0, model.y0, 400, seed=1)
    assert starts.min() > 0
    assert starts.min() < 1e-9 < np.median(starts.min(axis=1))
    assert model.system.invariants.drift(model.y0, starts.T).max() < 1e-12


def test_steps_to_converge_are_those_of_the_iteration():
    real = example("real")
    basin, starts = basin_of(real, "mprk22(1)", 5)
    y = after(real.system, starts, "mprk22(1)", 5, 60).y
    distance = np.linalg.norm(y - np.array([[5], [3], [7]]), axis=1) / 83**0.5
    close(basin.steps, (distance <= 1e-8).argmax(axis=1), 0)


@pytest.mark.parametrize(
    ("name", "scheme", "dt", "outcome"),
    [
        ("real", "mprk22(0.5)", 5, "still converging"),
        ("real", "mprk22(0.5)", 1e5, "still converging"),
        ("real", "mprk22(0.5)", 1e18, "undecided"),
        ("two_species", "mprk22ncs(0.5)", 5, "periodic"),
        ("two_species", "mprk22ncs(0.5)", 0.1, "converged"),
    ],
)
def test_outcomes(name, scheme, dt, outcome):
    assert basin_of(example(name), scheme, dt)[0].counts[outcome] == 60


def test_a_bistable_model_has_another_fixed_point(network):
    model = network("A -> B @ -(B - 1) * (B - 2) * (B - 3)", y0=[3.5, 0.5])
    basin, starts = basin_of(model, "mprk22", 0.05)
    assert basin.outcome.tolist() == np.where(starts[:, 1] < 2, 0, 3).tolist()
