"""Verdicts beyond the paper's theorem, against closed forms and against iterating the engine."""

import math
from collections import Counter

import numpy as np
import pytest

from mprk_cli import InputError, LinearSystem, analyze_stability, load, solve
from mprk_cli.analysis.stability import verdict
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.schemes.catalog import get_scheme
from tests.support import CONFIGS, close, example
from tests.verdicts import contradicts

BRUSSELATOR = ("-> X; 1", "2 X + Y -> 3 X; 1", "X -> Y; 3", "X -> ; 1")


def test_a_curved_set_whose_invariants_the_scheme_loses(network):
    model = network("A + B <=> C; [1, 1]", y0="{A: 1, B: 1}")
    report = analyze_stability(model.system, model.y0, "mprk22", 0.1)
    assert (report.verdict, report.basis, report.model_verdict) == (
        "stable",
        verdict.CURVED,
        "stable",
    )
    assert {h.name for h in report.hypotheses if not h.holds} == {
        verdict.SUBSPACE,
        verdict.CONSERVED,
    }


@pytest.mark.parametrize("dt", [1e-3, 0.5, 1e6])
def test_a_decay_chain_shrinks_like_its_slowest_member(dt):
    system = LinearSystem([[-3, 0, 0], [3, -1, 0], [0, 1, 0]])
    report = analyze_stability(system, [1, 0, 0], "mpe", dt)
    assert (report.verdict, report.basis) == ("stable", verdict.VANISHING)
    assert not report.hypotheses[0].holds
    close(report.spectral_radius, 1 / (1 + dt), 1e-12)


@pytest.mark.parametrize(("susceptible", "expected"), [(0.3, "stable"), (0.9, "unstable")])
def test_an_epidemic_at_its_threshold(susceptible, expected):
    state = [susceptible, 0, 1 - susceptible]
    report = analyze_stability(example("sir").system, state, "mpe", 0.1, steady_state=state)
    assert report.verdict == report.model_verdict == expected
    close(report.spectral_radius, (1 + 0.2 * susceptible) / 1.1, 1e-12)


def test_absent_species_stay_so(network):
    model = network("S + E <=> C; [1, 1]", "C -> P + E; 1", "S <=> T; [1, 2]", y0="{S: 1}")
    report = analyze_stability(model.system, model.y0, "mprk22", 1)
    assert report.verdict == "stable" and "E, C, P to stay absent" in report.reason


@pytest.mark.parametrize(
    ("reactions", "state", "expected"),
    [
        (["2 A -> B; 1"], [0, 1], "stable"),
        (["A + B -> C; 1"], [0, 0, 1], "stable"),
        (["2 A -> B; 1", "B -> A; 1"], [0, 0], "stable"),
        # At first order these look like those above, but A grows, or carries S off as log t.
        (["2 A -> 3 A; 1"], [0], "inconclusive"),
        (["2 A -> B; 1", "B -> 3 A; 1"], [0, 0], "inconclusive"),
        (["2 A -> ; 1", "A + S -> A + P; 1"], [0, 1, 1], "inconclusive"),
        (["S + I -> 2 I; 1", "I -> R; 1"], [1, 0, 1], "inconclusive"),
    ],
)
def test_traces_that_linger(network, reactions, state, expected):
    report = analyze_stability(network(*reactions, y0=state).system, state, "mprk22", 1)
    assert report.verdict == report.model_verdict == expected
    assert report.steps_to_shrink(10) is None


def test_the_growth_of_traces_is_that_of_a_run(network):
    model = network("S + I -> 2 I; 1", "I -> R; 1", y0=[0.5, 0, 0.5])
    study = StabilityStudy(model.system, model.y0)
    assert study.sweep(get_scheme("mpe"), [1]).all_stable
    model = network("S + I -> C; 1", "C -> I + P; 1", "I -> ; 0.1", y0=[1, 0, 0, 1])
    study = StabilityStudy(model.system, model.y0)
    for scheme in map(get_scheme, ("mpe", "mprk22", "mpdec(4)")):
        for dt in (0.1, 3):
            report = study.report(scheme, dt)
            start = model.y0 + 1e-60 * (model.y0 == 0)
            traces = solve(model.system, (0, 60 * dt), start, scheme, dt=dt).y[1:3].sum(axis=0)
            close(report.spectral_radius, (traces[60] / traces[58]) ** 0.5, 1e-4)


def test_more_steady_states_than_invariants(network):
    """Both grow until their sum is 1, so the steady states are a line, with no invariant."""
    model = network("-> X @ X * (1 - X - Y)", "-> Y @ 2 * Y * (1 - X - Y)", y0=[0.1, 0.1])
    report = analyze_stability(model.system, model.y0, "rodas", 0.01)
    assert (report.verdict, report.basis, report.kernel_dimension) == ("stable", verdict.CURVED, 1)
    assert [h.name for h in report.hypotheses if not h.holds] == [verdict.KERNEL]
    close(report.spectral_radius, math.exp(-0.01 * (report.steady_state @ [1, 2])), 1e-10)


def test_a_reaction_that_is_switched_off(network):
    model = network("A <=> B; [1, 2]", "B -> C; 0", y0=[1, 1, 1])
    report = analyze_stability(model.system, model.y0, "mpe", 1)
    assert (report.verdict, report.kernel_dimension) == ("stable", 2)
    close(report.spectral_radius, 1 / 4, 1e-12)


@pytest.mark.parametrize(
    ("feed", "extra", "level"),
    [
        ("3 if t > 50 else 1", "", 3),
        ("2 + exp(-t)", "", 2),
        ("s", "parameters: {s: 1}\nevents: [{at: 7, set: {s: 4}}, {at: 9, add: {A: 1}}]", 4),
        ("s", "parameters: {s: 1}\nevents: [{when: A > 0.5, set: {s: 5}}]", 5),
        ("2 + sin(t)", "", None),
        ("1 if t % 1 < 1e-6 else 2", "", None),
        ("1", "events: [{every: 1e6, add: {A: 1}}]", None),
    ],
)
def test_a_model_is_judged_once_it_has_stopped_changing(network, feed, extra, level):
    model = network(f"-> A @ {feed}", "A -> ; 1", y0=[0], extra=extra)
    report = analyze_stability(model.system, model.y0, "mpe", 1)
    assert report.verdict == ("stable" if level else "not-applicable")
    if level:
        close([*report.steady_state, report.spectral_radius], [level, 0.5], 1e-12)
        assert "from t = " in report.reason


def test_a_pulse_chooses_the_steady_state(network):
    switch = ("-> A @ 4 * A^2 / (3 + A^2)", "A -> ; 1", "-> A @ 100 if 500 < t < 500.1 else 0")
    model = network(*switch, y0=[0.1])
    close(analyze_stability(model.system, model.y0, "mpe", 0.1).steady_state, [3], 1e-12)


SETTLING = {path.name for path in CONFIGS.glob("*.[yx]*ml")} - {
    f"{name}.yaml" for name in ("gray_scott", "lake", "mapk", "river", "sediment", "stratosphere")
}


@pytest.mark.parametrize("name", sorted(SETTLING))
def test_every_bundled_config_that_settles_is_decided(name):
    model = load(CONFIGS / name, *["t_end=100"] * name.endswith("xml"))
    run = model.runs[0]
    report = analyze_stability(model.system, model.y0, run.scheme, run.dt or model.t_span[1] / 100)
    assert report.verdict == report.model_verdict == "stable"


def test_a_large_step_that_hides_an_unstable_model(network, summary):
    network(*BRUSSELATOR, y0="{X: 2, Y: 1}", extra="steady_state: {X: 1.005, Y: 2.98}")
    small, large = summary("stability", "config.yaml", "--dt", 0.1, "--dt", 10)["runs"]
    close(small["steady_state"], [1, 3], 1e-13)
    assert [small["verdict"], large["verdict"], large["model_verdict"]] == [
        "unstable",
        "stable",
        "unstable",
    ]
    assert "dt is not to blame" in small["reason"] and "hides" in large["reason"]
    (warning,) = summary("run", "config.yaml", "--dt", 0.1, "--set", "y0=[1, 3]")["warnings"]
    assert "the model itself is unstable" in warning


def test_a_named_state_that_is_not_steady_is_refused(network):
    model = network(*BRUSSELATOR, y0=[1, 3])
    with pytest.raises(InputError, match="not steady: Y' is -1"):
        analyze_stability(model.system, model.y0, "mpe", 1, steady_state=[1, 4])


def test_a_start_outside_the_basin_is_pointed_out(summary, write):
    path = write("{A: [[-9990, 10], [9990, -10]], y0: [0.5, 0.5], dt: 1, t_end: 9, alpha: 4/7}")
    result = summary("stability", path)
    close(result["runs"][0]["spectral_radius"], 349959993 / 400110007, 1e-12)
    assert "mprk basin" in result["warnings"][0] and result["runs"][0]["steps_to_tolerance"] is None
    assert not summary("stability", path, "--set", "y0=[0.01, 0.99]")["warnings"]


@pytest.mark.parametrize(
    ("scheme", "limit"),
    [
        *((f"mprk22({a})", a + math.sqrt(a * a + 2)) for a in (0.5, 1, 5)),
        ("mpdec(3, equispaced)", 3.313648219),
        ("mpdec(4, equispaced)", 3.829981295),
        ("mpdec(5, equispaced)", 4.194379104),
        ("mpdec(4)", 3.620654572),
    ],
)
def test_published_oscillation_limits(scheme, limit):
    study = StabilityStudy(LinearSystem([[-1, 3], [1, -3]]), np.ones(2))
    close(4 * study.sweep(get_scheme(scheme), [1]).oscillation_dt, limit, 0, 1e-8)


def test_the_table_has_the_bound_for_oscillation(summary):
    schemes = ("--scheme", "mpe", "--scheme", "mprk22")
    never, bounded = summary("stability", CONFIGS / "real.yaml", *schemes)["runs"]
    assert never["oscillation_dt"] is None
    close(bounded["oscillation_dt"], (1 + math.sqrt(3)) / 500, 1e-9)


FORMS = {
    "{} -> {}": 8,
    "{} + {} -> {}": 4,
    "{0} + {1} -> 2 {1}": 4,
    "{} -> {} + {}": 1,
    "{} + {} -> {} + X0": 1,
    "2 {} -> {}": 2,
    "{0} + {1} -> {0} + {2}": 2,
    "-> {}": 1,
    "{} ->": 2,
}


def random_model(network, rng):
    size, reversible = int(rng.integers(3, 6)), rng.random() < 0.3
    reactions, odds = [], np.array(list(FORMS.values()))
    for _ in range(rng.integers(size - 1, 2 * size)):
        names, (k, back) = [f"X{i}" for i in rng.permutation(size)], 10 ** rng.uniform(-1, 1, 2)
        equation = rng.choice(list(FORMS), p=odds / odds.sum()).format(*names)
        both = f"{equation.replace('->', '<=>')}; [{k}, {back}]"
        reactions.append(both if reversible or rng.random() < 0.25 else f"{equation}; {k}")
    system = network(*reactions, y0="{}").system
    return system, rng.uniform(0.2, 2, system.size) * (rng.random(system.size) < 0.85)


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_iterating_the_engine_contradicts_no_verdict(network, first):
    seen = Counter()
    for seed in range(first, first + 30):
        rng = np.random.default_rng(seed)
        system, y0 = random_model(network, rng)
        study = StabilityStudy(system, y0)
        for scheme in rng.choice(
            [
                "mpe",
                "mprk22",
                "mprk22(0.6)",
                "mprk22ncs(0.5)",
                "mprk43i",
                "mpdec(3)",
                "rodas",
                "geco1",
            ],
            3,
            replace=False,
        ):
            report = study.report(get_scheme(scheme), 10 ** rng.uniform(-1, 1.5))
            if report.basis:
                assert not contradicts(system, report, scheme, rng), (seed, scheme, report.reason)
                seen[report.basis] += 1
    assert seen[verdict.VANISHING] > 5 and seen.total() > 30


@pytest.mark.parametrize(
    "model",
    [
        "odes: {X: X * (X - 1)^2 * (3 - X)}, y0: [0.5]",
        "odes: {X: (X - 1)^2}, y0: [0.5]",
        "odes: {X: (X - 1)^2}, y0: [0.5], steady_state: [0.99]",
        "odes: {X: (X - 1)^3}, y0: [0.5], steady_state: [1.01]",
        "odes: {X: (X - 1)^4, Y: -Y}, y0: [0.5, 1], steady_state: [0.99, 0]",
        "reactions: [{equation: A -> B, rate: A * (A - B)^2}], y0: [1.5, 0.5]",
    ],
)
def test_a_multiple_root_that_repels_on_one_side_is_not_stable(write, summary, model):
    for run in summary("stability", write(f"{{{model}, dt: [0.1, 30]}}"), "--no-plots")["runs"]:
        close(run["steady_state"][0], 1, 1e-9)
        assert run["verdict"] == run["model_verdict"] == "inconclusive"


@pytest.mark.parametrize("named", [1.96, 2.04])
def test_a_named_state_may_be_off_by_two_percent(write, named):
    model = load(write("{odes: {X: (X - 1) * (X - 2) * (3 - X)}, y0: [1], dt: 1, t_end: 1}"))
    report = analyze_stability(model.system, model.y0, "mpe", 1, steady_state=[named])
    close(report.steady_state, [2], 1e-14)


def test_a_step_that_misses_a_pulse_is_pointed_out(write, summary):
    switch = "6 - 11 * X + 6 * X^2 - X^3 + (2 if 1000 < t < 1010 else 0)"
    config = write(f"{{odes: {{X: {switch}}}, y0: [0.5], dt: [0.1, 30], t_end: 6000}}")
    close([run["y_end"][0] for run in summary("run", config, "--no-plots")["runs"]], [3, 1], 1e-6)
    result = summary("stability", config, "--no-plots")
    fine, coarse = (run["steps_to_tolerance"] for run in result["runs"])
    assert 10_100 < fine < 11_000 and coarse is None
    (warning,) = result["warnings"]
    assert "dt = 30: `stable` is local, and y0 does not get there" in warning


def test_a_miss_through_drift_names_the_invariant(write, summary):
    reactions = "[{equation: E + S <=> C, k: [10, 1]}, {equation: C -> E + P, k: 1}]"
    config = write(f"{{reactions: {reactions}, y0: {{E: 1, S: 5}}, dt: 3}}")
    result = summary("stability", config, "--no-plots")
    assert "does not keep E + C" in result["runs"][0]["reason"]
    assert "has changed E + C" in result["warnings"][0]
