"""Adaptive members on lanes get the bits of runs on their own, whatever their neighbours do."""

import numpy as np
import pytest

from mprk_cli import IntegrationError, load, solve
from tests.random_networks import TIMES, Network
from tests.support import example


def require_those_of_single_runs(system, span, y0, *scheme, **options):
    together, alone, failures = solve(system, span, y0, *scheme, **options), [], {}
    for k, start in enumerate(y0):
        try:
            alone.append(solve(system, span, start, *scheme, **options))
        except IntegrationError as error:
            alone.append(error.partial)
            failures[k] = str(error)
        assert together.y[k, :, : len(alone[k].t)].tolist() == alone[k].y.tolist()
    assert together.failures == failures
    for count in ("steps", "rejected_steps", "replaced_steps", "max_invariant_drift"):
        assert getattr(together, count) == max(getattr(one, count) for one in alone)
    assert together.min_value == min(one.min_value for one in alone)
    assert set(together.signed) == {name for one in alone for name in one.signed}
    assert bool(together._warnings) == any(one._warnings for one in alone)


def scattered(y0, members=21):
    return y0 * np.random.default_rng(0).lognormal(0, 0.7, (members, len(y0)))


@pytest.mark.parametrize(("scheme", "rtol"), [("rodas", 1e-3), ("rodas", 1e-8), ("mprk43i", 1e-2)])
@pytest.mark.parametrize("name", ["real", "robertson", "pollu", "stratosphere", "river", "forced"])
def test_bundled_models(name, scheme, rtol):
    model = example(name)
    times = np.linspace(*model.t_span, 40)
    y0 = scattered(model.y0, 37)
    require_those_of_single_runs(model.system, model.t_span, y0, scheme, rtol=rtol, t_eval=times)


@pytest.mark.parametrize("seed", range(40))
def test_hard_random_networks(write, seed):
    model = load(write(Network(seed).config()))
    options = {"t_eval": TIMES[1 + seed % 2 : -1], "rtol": 1e-4, "max_steps": 50_000}
    require_those_of_single_runs(model.system, (0, 20), scattered(model.y0), **options)


@pytest.mark.parametrize(
    ("reactions", "options"),
    [
        (["-> A; 0.3", "A -> B @ 1 if A > 0 else 0"], {}),
        (["A -> B @ 0.3"], {}),
        (["A -> B @ 0.3"], {"signed": "auto"}),
        (["A -> B @ cos(3 * t)"], {"signed": ["A", "B"]}),
        (["A -> B @ 0.3"], {"scheme": "mprk22"}),
        (["A -> B @ 20 * A if t < 1.5 else 0", "-> A @ 20 * A if t > 1.5 else 0"], {"atol": 1e-9}),
        (["A -> B @ 20 * A if t < 1.5 else 0", "-> A @ 20 * A if t > 1.5 else 0"], {}),
        (["A <=> B; [1e9, 1e9]", "B -> ; 1"], {}),
        (["-> A @ 0.3 * A^2", "A -> B; 0.01"], {}),
    ],
)
def test_members_that_go_different_ways(network, reactions, options):
    system = network(*reactions, y0="{A: 1, B: 1}").system
    require_those_of_single_runs(system, (0, 3), scattered([1, 1]), t_eval=[1, 2, 3], **options)


def test_switches_at_each_members_own_time(network):
    model = network("-> A @ t > start", y0=[0], extra="parameters: {start: 1}")
    starts = np.linspace(0, 2, 50)
    found = solve(model.system, (0, 3), [0], parameters={"start": starts})
    np.testing.assert_allclose(found.y_end[:, 0], 3 - starts, rtol=1e-12)
