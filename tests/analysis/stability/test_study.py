import numpy as np
import pytest

from benchmarks import problems
from mprk_cli import InputError, LinearSystem, analyze_map, analyze_stability
from mprk_cli.analysis.stability import verdict
from mprk_cli.analysis.stability.function import StabilityFunction
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.schemes.catalog import get_scheme
from tests.support import (
    REAL,
    SCHEMES,
    after,
    close,
    conservative,
    example,
    reference,
    stiff_matrix,
)

EXCHANGE = LinearSystem([[-25, 25], [25, -25]])


def failed(report):
    return [hypothesis.name for hypothesis in report.hypotheses if not hypothesis.holds]


def papers_function(z, alpha):
    return (2 - 2 * alpha * z - z**2) / (2 * (1 - alpha * z) * (1 - z))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_reference_spectra(scheme):
    for row in (row for row in reference("spectra") if row["scheme"] == scheme):
        model = example(row["model"])
        report = analyze_stability(model.system, model.y0, scheme, row["dt"])
        close(report.spectral_radius, row["spectral_radius"], 1e-11)
        assert report.verdict == ("stable" if row["spectral_radius"] < 1 else "unstable")
        assert not failed(report)


@pytest.mark.parametrize("alpha", [0.5, 0.8, 5])
def test_the_papers_closed_forms(alpha):
    identity, Z = np.eye(3), 0.01 * REAL
    B = np.linalg.inv(identity - alpha * Z)
    expected = np.linalg.solve(identity - Z, Z @ (identity - B) / (2 * alpha) + identity)
    report = analyze_stability(LinearSystem(REAL), [1, 9, 5], f"mprk22({alpha})", 0.01)
    close(report.jacobian, expected, 0, 1e-15)
    close(
        np.sort(report.eigenvalues), np.sort(papers_function(np.array([0, -3, -5]), alpha)), 1e-13
    )
    function, z = StabilityFunction(get_scheme(f"mprk22({alpha})")), np.array([3j, -7 + 2j, 0.1])
    close(function(z), papers_function(z, alpha), 1e-14)
    assert function.limit_at_infinity == pytest.approx(-1 / (2 * alpha))
    assert function.a_stable


@pytest.mark.parametrize("scheme", [*SCHEMES, "rodas"])
def test_the_jacobian_is_that_of_the_engine(network, scheme):
    reactions = (
        "-> A; 1",
        "A + B -> 2 B; 2",
        "B -> C @ B / (1 + B)",
        "C -> A; 0.3",
        "C ->; 1",
        "B ->; 1",
    )
    for model in (network(*reactions, y0=[1, 1, 1]), example("npzd")):
        report = analyze_stability(model.system, model.y0, scheme, 0.1)
        y = report.steady_state
        moves = 1e-7 * np.diag(y)
        ends = after(model.system, np.vstack([y + moves, y - moves]), scheme, 0.1).y_end
        differences = (ends[: len(y)] - ends[len(y) :]).T / (2e-7 * y)
        close(report.jacobian * y / y[:, None], differences * y / y[:, None], 0, 1e-5)


@pytest.mark.parametrize(
    ("dt", "eigenvalue", "result"), [(0.1, -0.7593, "stable"), (0.2, -1.2078, "unstable")]
)
def test_the_cautionary_example(dt, eigenvalue, result):
    report = analyze_stability(EXCHANGE, [1, 1], "mprk22ncs(0.5)", dt)
    close(report.eigenvalues, [1, eigenvalue], 1e-4)
    assert report.verdict == result


@pytest.mark.parametrize(
    ("scheme", "limit"), [("bbks1", 2 / 50), ("mprk22ncs(0.5)", (3 + 17**0.5) / 50)]
)
def test_the_largest_stable_step(scheme, limit):
    study = StabilityStudy(EXCHANGE, np.ones(2))
    assert study.sweep(get_scheme(scheme), [1]).largest_stable_dt == pytest.approx(limit, rel=1e-8)
    assert study.report(get_scheme(scheme), limit).verdict == "inconclusive"
    assert study.sweep(get_scheme("geco1"), [1]).all_stable


@pytest.mark.parametrize(("dt", "margin"), [(1e18, 4 / 500e18), (1e-25, 300e-25)])
def test_verdicts_do_not_hinge_on_rounding(dt, margin):
    report = analyze_stability(LinearSystem(REAL), [1, 9, 5], "mprk22(0.5)", dt)
    assert (report.verdict, report.spectral_radius) == ("stable", 1)
    close(report.margin, margin, 1e-12)


@pytest.mark.parametrize("size", [4, 12, 40])
def test_stiff_models_get_no_wrong_verdict(size):
    system = LinearSystem(stiff_matrix(np.random.default_rng(size), size, density=1))
    study = StabilityStudy(system, np.ones(size))
    for dt in (1e-12, 1e18):
        assert study.report(get_scheme("mprk22(0.5)"), dt).verdict == "stable"


def test_predicted_steps_match_the_iteration():
    report = analyze_stability(LinearSystem(REAL), [1, 9, 5], "mprk22(0.5)", 0.5)
    y = after(LinearSystem(REAL), [5, 3.001, 6.999], "mprk22(0.5)", 0.5, 1000).y
    distance = np.linalg.norm(y.T - [5, 3, 7], axis=1)
    assert report.steps_to_shrink(1e4) == pytest.approx(
        np.argmax(distance < distance[0] / 1e4), abs=1
    )


def test_hypotheses_are_checked(network):
    uranium = example("uranium_series")
    report = analyze_stability(uranium.system, uranium.y0, "mprk22", 1)
    assert (report.verdict, failed(report)) == ("stable", [verdict.POSITIVE])

    binding = network("A + B <=> C; [1, 1]", y0=[2, 3, 0])
    report = analyze_stability(binding.system, binding.y0, "geco1", 1)
    assert (report.verdict, failed(report)) == ("stable", [verdict.SUBSPACE])
    report = analyze_stability(binding.system, binding.y0, "mprk22", 1)
    assert (report.verdict, failed(report)) == ("stable", [verdict.SUBSPACE, verdict.CONSERVED])

    flat = network("A -> B @ (A - B)^3", y0=[1, 1])
    assert analyze_stability(flat.system, flat.y0, "mprk22", 1).verdict == "inconclusive"
    centre = network("X -> 2 X; 1", "X + Y -> 2 Y; 1", "Y ->; 1", y0=[1, 1])
    assert analyze_stability(centre.system, centre.y0, "bbks1", 0.1).verdict == "unstable"


def test_a_large_model_is_decided_by_a_bound():
    study = StabilityStudy(LinearSystem(problems.grid(50)), np.ones(2500))
    report = study.report(get_scheme("mprk22(0.5)"), 1e6)
    assert (report.verdict, report.spectral_radius) == ("stable", None)
    assert "left out" in report.reason
    assert study.report(get_scheme("bbks1"), 1).verdict == "inconclusive"
    assert study.report(get_scheme("bbks1"), 0.1).verdict == "stable"


def test_a_map_of_ones_own():
    def implicit_euler(y):
        return np.linalg.solve(np.eye(3) - 0.01 * REAL, y)

    def engine(scheme, dt):
        return lambda y: after(EXCHANGE, y, scheme, dt).y_end

    report = analyze_map(implicit_euler, [5, 3, 7], [1, 1, 1])
    close(report.eigenvalues, [1, 1 / 4, 1 / 6], 1e-14)
    assert (report.verdict, failed(report)) == ("stable", [])
    close(
        analyze_map(engine("mprk22ncs(0.5)", 0.2), [1, 1], [[1, 1]]).spectral_radius, 93 / 77, 1e-9
    )
    close(analyze_map(engine("bbks2", 0.01), [1, 1], [[1, 1]]).spectral_radius, 0.625, 1e-7)
    assert analyze_map(engine("mprk22(0.5)", 1e18), [1, 1], [[1, 1]]).verdict == "inconclusive"
    assert failed(analyze_map(implicit_euler, [1, 9, 5], [1, 1, 1])) == [verdict.FIXED]
    assert failed(analyze_map(implicit_euler, [5, 3, 7], [1, 2, 1])) == [verdict.CONSERVED]
    assert "differentiable" in analyze_map(lambda y: 1 + abs(y - 1) / 2, [1], []).reason
    with pytest.raises(InputError, match="rows of 3"):
        analyze_map(implicit_euler, [5, 3, 7], [1, 1])


@pytest.mark.parametrize(("size", "back"), [(600, 0.5), (300, 0.1)])
def test_a_walk_with_a_drift_is_far_from_normal(size, back):
    system = LinearSystem(conservative(np.eye(size, k=-1) + back * np.eye(size, k=1)))
    lowest = 1 + back + 2 * back**0.5 * np.cos(np.pi / size)
    for factor, expected in ((0.999, "stable"), (1.001, "unstable")):
        report = analyze_stability(system, np.ones(size), "bbks1", factor * 2 / lowest)
        assert report.verdict == expected
        close(report.spectral_radius, 2 * factor - 1, 1e-9)


def test_what_no_scaling_makes_normal_is_never_called_unstable_in_error():
    """Steps two cells on and one back."""
    size = 400
    A = conservative(np.eye(size, k=-2) + np.eye(size, k=1))
    # The band's eigenvalues lie on a star about -2, of radius under 3 / 2^(2/3).
    dt = 0.97 * 2 / (2 + 3 / 2 ** (2 / 3))
    assert analyze_stability(LinearSystem(A), np.ones(size), "bbks1", dt).verdict != "unstable"
