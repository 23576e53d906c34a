"""A scheme from a file of the user's."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from mprk_cli import LinearSystem, MPRKWarning, Stepper, analyze_stability, order_of, solve
from mprk_cli.analysis.stability.function import StabilityFunction
from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.schemes.rules import check_consistent, check_graph, check_positive
from mprk_cli.schemes.stages import START, Geometric, Patankar, Rates, Ratio, Scheme, Sum
from tests.support import CONFIGS, SCHEMES, close

MINE = """
    from mprk_cli.schemes.stages import *

    def two_parts(alpha=0.5):
        middle = Patankar(START, {Rates(START): alpha}, START)
        return Scheme(1, Patankar(middle, {Rates(middle, alpha): 1 - alpha}, middle))

    def broken():
        return 1 / 0

    def lossy():
        return Scheme(1, Unconserved(Rates(START), 1))

    def swapped():
        return Scheme(1, Patankar(Rates(START), {Rates(START): 1}, START))

    def unevaluated():
        return Scheme(1, Patankar(START, {START: 1}, START))

    def extrapolated():
        print("twice the halves less the whole")
        whole = Patankar(START, {Rates(START): 1}, START)
        return Scheme(2, Sum({two_parts().result: 2, whole: -1}))

    def scaled(at=1, by=1, supply=1):
        rates = Rates(Sum({START: at}))
        return Scheme(1, Patankar(START, {rates: 1}, Sum({START: by}), supply))

    def boastful():
        return Scheme(3, two_parts().result)

    def tableau(gamma):
        method = Rosenbrock(gamma, ((), (1.0,)), ((), (-1.0,)), (0.0, 1.0), (gamma, 0.0))
        return Scheme(1, Patankar(START, {Rates(START): 1}, START), rosenbrock=method)

    def ragged():
        return Scheme(1, two_parts().result, rosenbrock=Rosenbrock(1, ((),), ((),), (0, 1), (1, 0)))

    def other(size):
        return size
"""
PAIR = "{A: [[-1, 1], [1, -1]], y0: [2, 0], dt: 1, t_end: 1}"


def test_every_command_takes_it(write, summary, mprk):
    write(MINE, "mine.py"), write(PAIR)
    own = ("config.yaml", "--scheme", "mine.py:two_parts")
    (run,) = summary("run", *own)["runs"]
    assert run["scheme"] == "mine.py:two_parts(0.5)"
    close(run["y_end"], [1.25, 0.75], 1e-15)
    close(
        summary("stability", *own, "--alpha", 0.25)["runs"][0]["spectral_radius"], 1 / 3.75, 1e-14
    )
    assert summary("stability", *own[1:])["runs"][0]["a_stable"]
    close(summary("convergence", *own)["runs"][0]["orders"][-1], 1, 0.05)
    (
        summary("check", *own),
        summary("basin", *own, "--samples", 5),
        summary("compare", *own, "--rtol", 0.1),
    )
    mprk("export", *own)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("none.py:f", "no such file"),
        ("mine.py:two_part", "Did you mean 'two_parts'"),
        ("mine.py:broken", "mine.py, line 8: ZeroDivisionError"),
        ("mine.py:swapped", "`base` of Patankar must be a state, not a Rates stage"),
        ("mine.py:unevaluated", "must be a Rates stage, not a state"),
        ("mine.py:extrapolated", "negative values from a Sum with a negative weight"),
        ("mine.py:scaled(supply=-1)", "negative values from a negative source_scale"),
        ("mine.py:scaled(at=2)", "rates are taken at 2 y"),
        ("mine.py:scaled(by=-1)", "Patankar needs states that are positive"),
        ("mine.py:tableau(0.5)", "the Rosenbrock tableau is inconsistent"),
        ("mine.py:ragged", "a row of a and of c"),
        ("mine.py", "name a function of that file too"),
        ("mine.py:other", "needs a value for size"),
        ("mine.py:other(2)", "must return a Scheme"),
    ],
)
def test_mistakes(write, mprk, scheme, message):
    write(MINE, "mine.py")
    assert message in " ".join(
        mprk("run", write(PAIR), "--scheme", scheme, status=2).stderr.split()
    )


def test_a_wrong_order_is_told_and_not_used(write, summary):
    write(MINE, "mine.py")
    found = summary("convergence", write(PAIR), "--scheme", "mine.py:boastful")
    (told,) = found["warnings"]
    assert "claims order 3, but has order 1" in told and found["runs"][0]["order"] == 1
    assert summary("stability", "--scheme", "mine.py:boastful")["runs"][0]["order"] == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("boastful()", "claims order 3"),
        ("tableau(0.5)", "tableau is inconsistent"),
        ("extrapolated()", "negative values"),
        ("scaled(at=2)", "rates are taken at 2 y"),
        ("scaled(supply=2)", "is not consistent"),
        ("Scheme(1, (x := two_parts().result), embedded=x)", "embedded value of order 1"),
    ],
)
def test_python_warns_of_what_the_option_refuses(write, call, message):
    scheme = eval(call, runpy.run_path(write(MINE, "mine.py")))
    system = LinearSystem([[-1, 1], [1, -1]])
    for use in (
        lambda: solve(system, (0, 1), [1, 2], scheme, dt=0.5),
        lambda: analyze_stability(system, [1, 2], scheme, 0.5),
        lambda: Stepper(system, scheme, cells=1),
        lambda: order_of(scheme),
    ):
        with pytest.warns(MPRKWarning, match=message):
            use()


def test_a_consistent_tableau_runs_in_silence(write, summary):
    write(MINE, "mine.py"), write("{A: [[-1, 0], [1, 0]], y0: [1, 0], dt: 0.001, t_end: 1}")
    found = summary("run", "config.yaml", "--scheme", "mine.py:tableau(1)")
    assert found["warnings"] == []
    close(found["runs"][0]["y_end"][0], np.exp(-1), 1e-3)


def test_a_scheme_that_loses_mass_is_not_said_to_keep_it(write, summary):
    write(MINE, "mine.py")
    own = (write(PAIR), "--scheme", "mine.py:lossy", "--set", "A=[[-1, 3], [1, -3]]")
    (total,) = summary("run", *own)["runs"][0]["invariants"]
    assert total["drift"] > 0.1 and not total["kept_exactly"]
    (run,) = summary("stability", *own)["runs"]
    assert [h["name"] for h in run["hypotheses"] if not h["holds"]] == ["invariants conserved"]


@pytest.mark.parametrize("name", [*SCHEMES, "rodas"])
def test_the_bundled_schemes_obey_the_rules(name):
    scheme = get_scheme(name)
    check_graph(scheme), check_positive(scheme), check_consistent(scheme)
    assert scheme.conserves


def test_a_config_never_runs_code(write, mprk):
    write("open('ran', 'w')", "mine.py")
    config = write(PAIR.replace("}", ", scheme: 'mine.py:f'}"))
    for arguments in ([config], [CONFIGS / "real.yaml", "--set", "scheme=mine.py:f"]):
        assert "names code" in mprk("run", *arguments, status=2).stderr
    assert not Path("ran").exists()


def open_flows(y):
    """Transfers, sources and sinks of ``OPEN``."""
    transfers = np.array([[0, 0, y[2] / 2], [2 * y[0] * y[1], 0, 0], [0, y[1], 0]])
    return transfers, np.array([0.3, 0, 0]), np.array([0, 0, y[2] / 5])


OPEN = ("A + B -> 2 B; 2", "B -> C; 1", "C -> A; 0.5", "-> A; 0.3", "C -> ; 0.2")


def patankar_by_formula(base, weighted, sigma):
    total = [0, 0, 0]
    for state, weight in weighted:
        transfers, sources, sinks = open_flows(state)
        parts = (transfers, sources, sinks) if weight > 0 else (transfers.T, sinks, sources)
        total = [before + abs(weight) * part for before, part in zip(total, parts, strict=True)]
    transfers, sources, sinks = total
    matrix = np.eye(3) + (np.diag(transfers.sum(axis=0) + sinks) - transfers) / sigma
    return np.linalg.solve(matrix, base + sources)


def random_step(seed, y):
    """A graph, and its result by the formulas at h = 1."""
    rng, stages, values = np.random.default_rng(seed), [START], [y]
    for kind in ["P", *rng.choice(list("PSGR"), 2), "P"]:
        a, b, c = rng.integers(len(stages), size=3)
        if kind == "P":
            weights = dict(zip((b, c), rng.choice([-0.25, -1, 0.5, 1], 2), strict=True))
            stage = Patankar(
                stages[a], {Rates(stages[k]): w for k, w in weights.items()}, stages[-1]
            )
            weighted = [(values[k], w) for k, w in weights.items()]
            value = patankar_by_formula(values[a], weighted, values[-1])
        elif kind == "S":
            stage, value = Sum({START: 0.25, stages[-1]: 0.75}), 0.25 * y + 0.75 * values[-1]
        elif kind == "G":
            stage, value = Geometric(START, stages[-1], 0.75), y**0.25 * values[-1] ** 0.75
        else:
            stage = Ratio(stages[a], stages[-1], stages[b])
            value = values[a] * values[-1] / values[b]
        stages.append(stage)
        values.append(value)
    return Scheme(1, stages[-1]), values[-1]


@pytest.mark.parametrize("members", [1, 20])
def test_any_graph_runs_as_its_formulas_say(network, members):
    model = network(*OPEN, y0="{A: 1, B: 2, C: 3}")
    for seed in range(40):
        scheme, first = random_step(seed, model.y0)
        starts = model.y0 if members == 1 else np.tile(model.y0, (members, 1))
        ends = np.atleast_2d(solve(model.system, (0, 2), starts, scheme, dt=1).y_end)
        close(ends[-1], random_step(seed, first)[1], 1e-12)


@pytest.mark.parametrize(("at", "weight", "by"), [(1, 2, 2), (1, 1, 2), (3, 1, 2)])
def test_stages_that_are_multiples_of_y_scale_z(at, weight, by):
    scheme = Scheme(1, Patankar(START, {Rates(Sum({START: at})): weight}, Sum({START: by})))
    pole = at * weight / by
    assert StabilityFunction(scheme).fraction == ([1], [pole])
    system = LinearSystem([[-2, 1], [2, -1]])
    close(analyze_stability(system, [3, 0], scheme, 1).spectral_radius, 1 / (1 + 3 * pole), 1e-14)
    close(solve(system, (0, 1), [2, 1], scheme, dt=1).y_end[0] - 1, 1 / (1 + 3 * pole), 1e-14)


def test_no_bound_is_given_for_a_scheme_that_leaves_the_steady_state(write, mprk):
    write(MINE, "mine.py"), write("{odes: {X: 1 - X}, y0: [2], dt: 1}")
    said = mprk("stability", "config.yaml", "--scheme", "mine.py:scaled(supply=2)").stdout
    assert "not-applicable" in said and "is stable" not in said
