import numpy as np
import pytest

from mprk_cli import InputError, LinearSystem
from mprk_cli.analysis.accuracy.convergence import ConvergenceStudy
from mprk_cli.schemes.catalog import get_scheme
from tests.oracle import mpdec_step
from tests.support import REAL, SCHEMES, after, close, example, reference


@pytest.mark.parametrize("scheme", SCHEMES)
def test_reference_steps(scheme):
    for row in (row for row in reference("steps") if row["scheme"] == scheme):
        y = after(example(row["model"]).system, row["y0"], scheme, row["dt"], 8).y
        close(y[:, [1, 8]].T, [row["after_1"], row["after_8"]], 1e-12)


@pytest.mark.parametrize("row", reference("u238")[1:], ids=lambda row: row["scheme"])
def test_uranium_series(row):
    uranium = example("uranium_series")
    close(after(uranium.system, uranium.y0, row["scheme"], row["dt"], 100).y_end, row["y"], 1e-12)


@pytest.mark.parametrize("label", [*SCHEMES, "rodas", "mpdec(6, equispaced)"])
def test_order_on_an_open_forced_model(label):
    forced, scheme = example("forced"), get_scheme(label)
    study = ConvergenceStudy(forced.system, (0, 1), forced.y0)
    close(study.reference.y, reference("end_values")["forced"], 1e-8)
    orders = study.measure(scheme).orders
    assert orders[-1] == pytest.approx(scheme.order, abs=0.1 * scheme.order)


@pytest.mark.parametrize("label", ["mpdec(12)", "mpdec(12, equispaced)"])
def test_twelfth_order_reaches_rounding(label):
    exact = np.array([5, 3, 7]) + np.array([[-4, 0], [0, 6], [4, -6]]) @ np.exp([-0.6, -1])
    close(after(LinearSystem(REAL), [1, 9, 5], label, 0.002 / 32, 32).y_end, exact, 1e-13)


@pytest.mark.parametrize("nodes", ["lobatto", "equispaced"])
@pytest.mark.parametrize("dt", [0.01, 0.7, 50])
def test_second_order_deferred_correction_follows_its_own_formula(nodes, dt):
    def flows(y):
        return np.array([[0, 0, 0], [y[0] * y[1] / (y[0] + 1), 0, 0], [0, 0.3 * y[1], 0]])

    bloom = example("algal_bloom")
    expected = mpdec_step(flows, bloom.y0, dt, [[0.5, 0.5]], sweeps=2)
    close(after(bloom.system, bloom.y0, f"mpdec(2, {nodes})", dt).y_end, expected, 1e-14)


def test_the_ssp_scheme_holds_mprk22_as_a_special_case():
    rows = [row for row in reference("steps") if row["scheme"] == "mprk22(1)"]
    assert rows
    for row in rows:
        y = after(example(row["model"]).system, row["y0"], "sspmprk22(0, 1)", row["dt"], 8).y_end
        close(y, row["after_8"], 1e-12)


def test_mpe_is_implicit_euler():
    expected = np.linalg.solve(np.eye(3) - 0.01 * REAL, [1, 9, 5])
    close(after(LinearSystem(REAL), [1, 9, 5], "mpe", 0.01).y_end, expected, 1e-14)


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("MPRK22", "mprk22(1)"),
        (" mprk22( alpha = 3/4 ) ", "mprk22(0.75)"),
        ("mprk43i(0.5, 2/3)", "mprk43i(0.5, 2/3)"),
        ("mprk22(-0.3333333333333333)", "mprk22(-1/3)"),
        ("mpdec(nodes=Equispaced)", "mpdec(4, equispaced)"),
    ],
)
def test_labels_read_back(text, label):
    assert get_scheme(text).label == get_scheme(label).label == label


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mprk22(0)", "any alpha but 0"),
        ("mprk22(1e-320)", "out of range"),
        ("mprk43i(2/3, 1/2)", "alpha other than 2/3"),
        ("mprk43i(1, 1)", "from each other"),
        ("mprk43ii(0)", "any gamma but 0"),
        ("sspmprk22(0.6, 1)", r"alpha beta \+ 1"),
        ("mpdec(2.5)", "whole order"),
        ("mpdec(4, gauss)", "lobatto or equispaced"),
        ("mprk22(1e999)", "finite"),
        ("mpe(1)", "does not fit"),
        ("mprk23", "Did you mean 'mprk22'"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        get_scheme(text)


def test_the_stated_range_of_mprk43i_is_the_one_without_a_warning():
    for a, b in np.random.default_rng(0).uniform(0.2, [2, 0.9], (300, 2)):
        low = 0.5 <= a < 2 / 3 <= b <= 3 * a * (1 - a)
        high = a > 2 / 3 >= b >= max(3 * a * (1 - a), (3 * a - 2) / (6 * a - 3))
        assert bool(get_scheme(f"mprk43i({a}, {b})").remarks) != (low or high)


def test_a_quadrature_weight_that_is_zero_reverses_nothing():
    system = LinearSystem([[-5, 1], [5, -1]])
    close(after(system, [1, 0], "mpdec(8, equispaced)", 0.25).y_end[0], 0.1404966, 1e-6)
