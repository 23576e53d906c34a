"""The families outside the range that their proofs cover."""

import mpmath
import numpy as np
import pytest

from mprk_cli import (
    InputError,
    LinearSystem,
    MPRKWarning,
    analyze_convergence,
    analyze_stability,
    load,
    order_of,
    scan,
    solve,
    stability_function,
)
from tests.oracle import family_step
from tests.support import after, close, example, stepped, stiff_matrix

UNPROVEN = [
    *[("mprk22", (alpha,)) for alpha in (-3, -0.5, -0.125, 0.25)],
    *[("mprk22ncs", (alpha,)) for alpha in (-1, 0.25)],
    *[("mprk43i", pair) for pair in ((-1, 3), (0.25, 0.5), (2, -0.5), (-0.5, -1))],
    *[("mprk43ii", (gamma,)) for gamma in (-1, 0.125, 2)],
]
LABELS = [f"{name}({', '.join(map(str, values))})" for name, values in UNPROVEN]
OPEN = ("A + B -> 2 B; 2", "B -> C @ B * (2 + sin(t))", "C -> A; 0.5", "-> A; 0.25", "C -> ; 0.125")


def open_flows(t, y):
    flows = np.zeros((4, 4), dtype=object)
    flows[1, 0], flows[2, 1] = 2 * y[0] * y[1], y[1] * (2 + mpmath.sin(t))
    flows[0, 2], flows[0, 3], flows[3, 2] = y[2] / 2, 0.25, y[2] / 8
    return flows


def exchange(rate):
    return LinearSystem([[-rate, rate], [rate, -rate]])


@pytest.mark.parametrize(("family", "label"), list(zip(UNPROVEN, LABELS, strict=True)), ids=LABELS)
def test_a_step_follows_its_formulas(network, family, label):
    model = network(*OPEN, y0="{A: 1, B: 2, C: 3}")
    for dt in (0.01, 0.7):
        expected = family_step(*family, open_flows, 0, model.y0, dt).astype(float)
        with pytest.warns(MPRKWarning, match="the proofs do not cover it"):
            close(after(model.system, model.y0, label, dt).y_end, expected, 1e-12)
        close(stepped(model.system, np.tile(model.y0, (3, 1)), label, dt).y_end[2], expected, 1e-12)


@pytest.mark.parametrize(("family", "label"), list(zip(UNPROVEN, LABELS, strict=True)), ids=LABELS)
def test_the_jacobian_is_that_of_the_formulas(family, label):
    A = np.array([[-2.0, 1, 1], [1, -4, 1], [1, 3, -2]])

    def step(y):
        return family_step(*family, lambda t, y: np.pad(A * (A > 0) * y, (0, 1)), 0, y, 0.75)

    with mpmath.workdps(60):
        steady, tiny = np.array([mpmath.mpf(5), 3, 7]), mpmath.mpf(10) ** -25
        columns = [(step(steady + tiny * unit) - steady) / tiny for unit in np.eye(3)]
    report = analyze_stability(LinearSystem(A), [1, 9, 5], label, 0.75)
    close(report.jacobian, np.array(columns, dtype=float).T, 1e-10, 1e-12)


@pytest.mark.parametrize("label", LABELS)
def test_they_stay_positive_and_conservative(label):
    rng = np.random.default_rng(1)
    for _ in range(10):
        y0 = 10.0 ** rng.uniform(-12, 0, 4) * (rng.random(4) < 0.7) + [1, 0, 0, 0]
        run = stepped(LinearSystem(stiff_matrix(rng, 4)), y0, label, 10 ** rng.uniform(-8, 12), 20)
        assert run.y.min() >= 0
        close(run.y.sum(axis=0), y0.sum(), 1e-13)


def test_a_scheme_that_is_stable_only_locally():
    report = analyze_stability(exchange(20), [0.73, 0.27], "mprk22(-1/2)", 1)
    assert report.verdict == "stable" and report.steps_to_tolerance
    close(report.eigenvalues, [1, -19 / 21], 1e-13)
    close(after(exchange(20), [0.73, 0.27], "mprk22(-1/2)", 1, 1000).y_end, 0.5, 1e-12)
    cycle = after(exchange(20), [0.74, 0.26], "mprk22(-1/2)", 1, 1000).y[0, -2:]
    close(sorted(cycle), [0.0656693839, 0.9343306161], 1e-9)
    report = analyze_stability(exchange(20), [0.74, 0.26], "mprk22(-1/2)", 1)
    assert report.steps_to_tolerance is None and "y0 does not get there" in report.warnings[-1]


@pytest.mark.parametrize(
    ("rate", "alpha", "verdict", "eigenvalue"),
    [(200, "-1/2", "stable", -0.9900497512), (20, "1/4", "unstable", -2.335837716)],
)
def test_verdicts_and_the_stability_function(rate, alpha, verdict, eigenvalue):
    report = analyze_stability(exchange(rate), [1, 0], f"mprk22({alpha})", 1)
    assert report.verdict == verdict
    with pytest.warns(MPRKWarning, match="holds only where each flow equals the opposite one"):
        function = stability_function(f"mprk22({alpha})")
    close([report.eigenvalues[1], function(-2 * rate)], eigenvalue, 1e-9)
    assert function.a_stable is None


def test_reversed_flows_join_the_species_of_a_chain(network):
    model = network("A -> B; 1", "B -> C; 10", y0="{A: 1, B: 1, C: 1}")
    report = analyze_stability(model.system, None, "mprk22(1/4)", 10)
    traces = stepped(model.system, [1e-20, 1e-20, 3], "mprk22(1/4)", 10, 100).y[:2].sum(axis=0)
    assert report.verdict == "stable"
    close(report.spectral_radius, (traces[100] / traces[20]) ** (1 / 80), 0.2)
    assert (
        analyze_stability(example("robertson").system, None, "mprk22(1/4)", 10).verdict
        == "inconclusive"
    )


def test_the_command_gives_the_function_with_its_limit(summary):
    found = summary("stability", "--alpha", "-1/2")
    (run,) = found["runs"]
    assert run["stability_function"] == "(1 + 0.5 z) / (1 - 0.5 z)"
    assert run["needs_detailed_balance"] and "proofs" in found["warnings"][0]
    with pytest.raises(InputError, match="has no R"):
        stability_function("mprk22ncs(-1)")


@pytest.mark.parametrize("members", [1, 17])
@pytest.mark.parametrize("stepping", [{"dt": 0.25}, {"rtol": 1e-4}])
def test_a_stage_before_the_step_sees_no_earlier_branch(write, members, stepping):
    model = load(write("{odes: {X: 1 if 0 <= t < 1 else 0}, y0: [1], t_end: 2, dt: 1}"))
    y0 = np.ones((members, 1)) if members > 1 else [1]
    run = solve(model.system, (0, 2), y0, "mprk22(-1)", t_eval=[1, 2], **stepping)
    assert np.all(run.y[..., 0] == run.y[..., 1])
    close(run.y_end, 2, 0.1 if "dt" in stepping else 1e-3)


def test_a_folder_has_the_decimals_of_a_fraction(write, summary):
    config = write("{A: [[-1, 1], [1, -1]], y0: [2, 1], dt: 1, t_end: 1, alpha: 2/3}")
    found = summary("run", config)
    assert found["runs"][0]["scheme"] == "mprk22(2/3)"
    assert found["files"][0] == "mprk22_0.6666666666666666_dt1/trajectory.csv"


@pytest.mark.parametrize(
    ("reactions", "y0", "label", "effect"),
    [
        (["A -> B; 1"], "{A: 1, B: 0}", "mpdec(4)", "order 2 at best"),
        (["A -> B; 1"], "{A: 1, B: 0}", "sspmprk43", None),
        (["A -> B; 1"], "{A: 1, B: 0}", "mprk22(1/4)", "loses order"),
        (["A -> B; 1", "B -> A; 2"], "{A: 1, B: 0}", "sspmprk43", "order 2 at best"),
        (["A -> B; 1", "B -> A; 2"], "{A: 1, B: 0}", "geco2", None),
        (["A -> B; 1", "B -> A; 2"], "{A: 1, B: 0}", "bbks2", None),
        (["A -> B; 1", "A + C -> 2 C; 1"], "{A: 1, B: 2, C: 0}", "mpdec(4)", None),
        (["A -> B; 1", "A + C -> 2 C; 1"], "{A: 1, B: 2, C: 0}", "mprk22(-1)", None),
        (["A -> ; 1", "-> B @ exp(t)"], "{A: 1, B: 0}", "mpdec(4)", None),
        (["A -> ; 1", "-> B @ exp(t)", "B -> ; 1"], "{A: 1, B: 0}", "mpdec(4)", "order 2 at best"),
        (["3 A -> 3 B; 1"], "{A: 1, B: 0}", "geco2", "stalls"),
    ],
)
def test_zeros_draw_a_warning_just_where_they_do_harm(network, reactions, y0, label, effect):
    model = network(*reactions, y0=y0)
    told = [w for w in after(model.system, model.y0, label, 0.01).warnings if "zeros" in w]
    found = analyze_convergence(model.system, (0, 0.5), None, label, dts=[1 / 256, 1 / 512])
    assert (
        bool(told) == bool(effect) == (found.orders[0] < found.order - 0.5 or found.errors[0] > 0.1)
    )
    assert all(effect in message for message in told)


@pytest.mark.parametrize("label", ["mprk22(-1)", "mprk22ncs(-1/2)", "mprk43i(-1, -1/2)"])
@pytest.mark.parametrize(
    ("rate", "integral"), [("max(0, t - 8)", 2), ("exp(-(2 * t - 10)^2)", np.pi**0.5 / 2)]
)
@pytest.mark.parametrize("members", [(), (20,)])
def test_adaptive_steps_see_a_rate_that_all_stages_miss(network, label, rate, integral, members):
    system = network(f"A -> B @ A * {rate}", y0="{A: 1, B: 1}").system
    run = solve(system, (0, 10), np.ones((*members, 2)), label, rtol=1e-6, t_eval=[10])
    close(run.y_end[..., 0], np.exp(-integral), 1e-5)


@pytest.mark.parametrize("alpha", [1e-12, -5.5e-17, 1e-30])
def test_weights_that_cancel_are_told_and_spoil_no_analysis(alpha):
    system, label = LinearSystem([[-20, 20], [20, -20]]), f"mprk22({alpha})"
    with pytest.warns(MPRKWarning, match="weights as large as"):
        assert order_of(label) == 2
    found = scan(system, [1, 1], "mprk22", {"alpha": [-1, alpha]}, dt=1e-3)
    # As alpha falls to 0, the step tends to Euler's.
    close(found["spectral_radius"][1], 0.96, 1e-9)
    assert "weights as large as" in found.warnings[0]
