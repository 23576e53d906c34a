"""The computed order, against the published one and the one that more digits show."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest

from mprk_cli import InputError, LinearSystem, MPRKWarning, analyze_convergence, load, order_of
from mprk_cli.engine.precise import PreciseSteps
from mprk_cli.schemes import rodas
from mprk_cli.schemes.catalog import FAMILIES, get_scheme
from mprk_cli.schemes.order import order_of_tableau
from mprk_cli.schemes.stages import START, Patankar, Rates, Scheme, geometric
from tests.oracle import family_step
from tests.schemes.test_families import OPEN, open_flows
from tests.support import SCHEMES, close, example, stepped

PUBLISHED = {
    **dict.fromkeys(("mpe", "geco1", "bbks1"), 1),
    **dict.fromkeys(("mprk22", "mprk22ncs", "sspmprk22", "geco2", "bbks2", "mprk22(-1/2)"), 2),
    **dict.fromkeys(("mprk43i", "mprk43ii", "sspmprk43", "mpdec(3)"), 3),
    **dict.fromkeys(("mpdec", "rodas"), 4),
    "mpdec(7, equispaced)": 7,
    "mpdec(12)": 12,
}
LOGISTIC = (
    "{odes: {X: X * (2 - X) * cos(t), Y: -X * (2 - X) * cos(t)}, y0: [1, 3], t_end: 1, dt: 1}"
)


@pytest.mark.parametrize(("label", "order"), PUBLISHED.items())
def test_it_is_the_published_one_and_more_digits_show_it(write, label, order):
    assert order_of(label) == order
    model, span = load(write(LOGISTIC)), 1 / 32 if label in ("rodas", "sspmprk43") else 1 / 256
    found = analyze_convergence(
        model.system, (1, 1 + span), None, label, dts=[span / 4, span / 8], digits=60
    )
    assert found.orders[0] == pytest.approx(order, abs=0.15)
    exact = 2 / (1 + np.exp(-2 * (np.sin(1 + span) - np.sin(1))))
    close(found.reference.y_end, [exact, 4 - exact], 1e-15)


def test_every_family_is_listed_with_it(summary, mprk):
    assert set(FAMILIES) <= set(PUBLISHED)
    assert '"order": 4' in mprk("schemes", "--json").stdout
    assert [order_of_tableau(t, 1) for t in (rodas.RODAS3, rodas.RODAS4, rodas.RODAS5)] == [3, 4, 5]


def test_weights_of_both_signs_cost_mprk43_an_order(network):
    rng, model = np.random.default_rng(0), network(*OPEN, y0="{A: 1, B: 2, C: 3}")
    labels = [f"mprk43i({a:.4f}, {b:.3f})" for a, b in rng.uniform(-2, 2, (40, 2))]
    labels += ["mprk43i(-1, 2/3)", *(f"mprk43ii({g:.2f})" for g in rng.uniform(-1, 2, 10))]
    orders = [order_of(label) for label in labels]
    assert orders == [get_scheme(label).order for label in labels] and set(orders) == {2, 3}
    for label, order in zip(labels[::4], orders[::4], strict=True):
        found = analyze_convergence(
            model.system, (0, 1e-6), None, label, dts=[1e-6, 5e-7], digits=40
        )
        assert found.orders[0] == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize(
    ("time", "power", "scale", "order"), [(1, 1, 1, 2), (0, 1, 1, 1), (1, 2, 1, 1), (1, 1, 2, 0)]
)
def test_a_slip_in_any_part_of_a_graph_shows(time, power, scale, order):
    stage = Patankar(START, {(first := Rates(START)): 1}, START)
    weights = {first: 0.5, Rates(stage, time): 0.5}
    scheme = Scheme(5, Patankar(START, weights, geometric(START, stage, power), scale))
    with pytest.warns(MPRKWarning, match="claims order 5|not consistent"):
        assert order_of(scheme) == order


def test_a_changed_copy_of_a_bundled_scheme_is_examined_anew():
    with pytest.warns(MPRKWarning, match="claims order 2, but has order 1"):
        order_of(replace(get_scheme("mprk22"), result=get_scheme("mpe").result, embedded=None))


def test_the_kernels_have_all_the_digits(network):
    model = network(*OPEN, y0="{A: 1, B: 2, C: 3}")
    with mpmath.workdps(50):
        dt, y0 = mpmath.mpf(1) / 3, list(map(mpmath.mpf, model.y0))
        found = PreciseSteps(model.system, get_scheme("mprk43i(-1, 3)")).end_state((0, dt), y0, dt)
        assert max(abs(found - family_step("mprk43i", (-1, 3), open_flows, 0, y0, dt))) < 1e-47


@pytest.mark.parametrize("label", [*SCHEMES, "rodas"])
def test_more_digits_agree_with_doubles(label):
    for model, dt in ((example("real"), 0.01), (example("sir"), 0.5), (example("forced"), 0.25)):
        with mpmath.workdps(30):
            span, y0 = (0, mpmath.mpf(3 * dt)), list(map(mpmath.mpf, model.y0))
            found = PreciseSteps(model.system, get_scheme(label)).end_state(
                span, y0, mpmath.mpf(dt)
            )
        close(
            np.array(found, dtype=float),
            stepped(model.system, model.y0, label, dt, 3).y_end,
            1e-11,
            1e-200,
        )


def test_the_command_halves_until_the_order_shows(write, summary):
    config = write("{A: [[-5, 1], [5, -1]], y0: [0.9, 0.1], t_end: 1, dt: 1}")
    found = summary(
        "convergence", config, "--scheme", "mpdec(8)", "--digits", 40, "--set", "t_end=0.02"
    )
    (run,) = found["runs"]
    assert run["orders"][-1] == pytest.approx(8, abs=0.2) and run["errors"][-1] < 1e-18
    assert found["digits"] == 40 and not found["warnings"]


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("odes: {X: -X}, events: [{at: 0.5, add: {X: 1}}]", "without events"),
        ("odes: {X: -X if t < 0.5 else 0}", "jump or a kink near t = 0.5"),
        ("odes: {X: '-min(X, 0.8)'}", "jump or a kink"),
        ("odes: {X: 1e6 * (2 - X^2)}", "too stiff"),
    ],
)
def test_what_more_digits_cannot_do(write, config, cause):
    model = load(write(f"{{{config}, y0: [1], t_end: 1, dt: 1}}"))
    with pytest.raises(InputError, match=cause):
        analyze_convergence(model.system, (0, 1), None, "mpe", digits=30)
    with pytest.raises(InputError, match="species for more digits"):
        analyze_convergence(LinearSystem(-np.eye(31)), (0, 1), np.ones(31), "mpe", digits=30)
