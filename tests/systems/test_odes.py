import math

import numpy as np
import pytest

from mprk_cli import InputError, IntegrationError, load, solve
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.parser import parse
from tests.support import close

PARAMETERS = {"a": 0.7, "b": 0.2, "p": 0.3, "N": 5}


@pytest.fixture
def odes(write):
    def odes(extra="", y0=None, **equations):
        lines = "".join(f"  {name}: '{slope}'\n" for name, slope in equations.items())
        start = y0 or [1] * len(equations)
        return load(
            write(
                f"parameters: {PARAMETERS}\nodes:\n{lines}y0: {start}\nrtol: "
                f"1e-8\nt_end: 1\n{extra}"
            )
        )

    return odes


@pytest.mark.parametrize(
    ("equations", "flows"),
    [
        ({"S": "-a*S*I/N", "I": "I*(S*a/N - b)", "R": "b*I"}, ["S -> I", "I -> R"]),
        ({"X": "-(a + b)*X", "Y": "a*X", "Z": "X*b"}, ["X -> Y", "X -> Z"]),
        ({"X": "-a*X", "Y": "p*a*X", "Z": "(1 - p)*a*X"}, ["X -> Y", "X -> Z"]),
        ({"X": "-2*a*X^2 + 2*b*Y", "Y": "a*X*X - b*Y"}, ["2 X -> Y", "Y -> 2 X"]),
        ({"X": "-a*(X - Y)", "Y": "a*(X - Y)"}, ["X -> Y", "Y -> X"]),
        ({"X": "-(1 - exp(-X^2))*Y", "Y": "(1 - exp(-X^2))*Y"}, ["X -> Y"]),
        ({"X": "a*X*(1 - X/N)"}, ["-> X", "X ->"]),
        ({"X": "-0.3*X", "Y": "0.1*X + 2"}, ["3 X -> Y", "-> Y"]),
    ],
)
def test_the_flows_are_found(odes, equations, flows):
    system = odes(**equations).system
    assert [reaction.label.removeprefix("the flow ") for reaction in system.reactions] == flows


def random_formula(rng, depth):
    if not depth:
        return rng.choice(["X", "Y", "Z", "a", "p", "2", "0.5", "t", "d"])
    left, right = (random_formula(rng, rng.integers(depth)) for _ in "lr")
    return rng.choice(
        ["({} + {})", "({} - {})", "{} * {}", "{} * {}", "{} / (1 + {}^2)", "(-{}) * exp(-({})^2)"]
    ).format(left, right)


@pytest.mark.parametrize("seed", range(60))
def test_the_flows_add_up_to_the_equations(odes, seed):
    rng = np.random.default_rng(seed)
    terms = [random_formula(rng, 3) for _ in range(4)]
    equations = {
        name: " ".join(f"{rng.choice(['+', '-', '- 2 *'])} {rng.choice(terms)}" for _ in range(3))
        for name in "XYZ"
    }
    system, y = odes("definitions: {d: X - p * Y}", **equations).system, rng.uniform(0.1, 2, 3)
    values = PARAMETERS | dict(zip("XYZ", y, strict=True)) | {"d": y[0] - 0.3 * y[1]}
    close(
        system.slope(0.4, y)[0],
        [evaluate(parse(e), values, 0.4) for e in equations.values()],
        1e-12,
        1e-12,
    )


def test_patankar_schemes_keep_what_the_equations_keep(odes, mprk):
    model = odes(S="-a*S*I", I="a*S*I - b*I", R="b*I")
    solution = solve(model.system, (0, 1e4), model.y0, dt=100)
    assert solution.invariants == ["S + I + R"] and solution.max_invariant_drift < 1e-14
    assert "S -> I  at a * S * I" in mprk("check", "config.yaml").stdout


def test_beside_reactions(odes):
    model = odes("reactions: [{equation: A -> B, k: 1}]", y0={"A": 1}, area="A")
    close(solve(model.system, (0, 1), model.y0).y_end[2], 1 - 1 / math.e, 1e-5)
    with pytest.raises(InputError, match="Give it one of the two"):
        odes("reactions: [{equation: A -> B, k: 1}]", y0={"A": 1}, A="1")


SPRING = {"x": "v", "v": "-x", "A": "-1000 * x^2 * A", "B": "1000 * x^2 * A"}


@pytest.mark.parametrize("signed", ["[x, v]", "auto"])
@pytest.mark.parametrize("options", [{"rtol": 1e-8}, {"dt": 0.01}])
def test_signed_variables_beside_guarded_ones(odes, signed, options):
    model = odes(f"signed: {signed}", [1, 0, 1, 0], **SPRING)
    solution = solve(model.system, (0, 10), model.y0, verify=True, **options)
    close(solution.y_end, [math.cos(10), -math.sin(10), 0, 1], 1e-6, 1e-12)
    assert (solution.signed, solution.min_value) == (["x", "v"], 0)
    assert solution.y[2:].min() == 0 and solution.max_invariant_drift < 1e-13
    assert not solution.warnings


def test_nothing_is_freed_unasked(odes):
    model = odes("", [1, 0, 1, 0], **SPRING)
    with pytest.raises(IntegrationError, match=r"v goes negative.*`signed`"):
        solve(model.system, (0, 10), model.y0)
    assert solve(model.system, (0, 10), model.y0, signed=["x", 1]).success
    with pytest.raises(InputError, match=r"mprk22\(1\) keeps .* cannot integrate x\. Use rodas"):
        odes("signed: [x]\nscheme: mprk22", **SPRING)
    with pytest.raises(InputError, match="unless `signed` lists it"):
        odes("signed: [x]", [1, -1, 1, 1], **SPRING)


def test_a_dummy_pool(network):
    model = network("Src -> X @ 1", "Z -> @ Z * sqrt(Z)", y0="{X: 1}", extra="signed: auto")
    solution = solve(model.system, (0, 10), model.y0)
    close(solution.y_end, [-10, 11, 0], 1e-12)
    assert solution.signed == ["Src"] and solution.max_invariant_drift < 1e-14


@pytest.mark.parametrize(
    ("x", "z", "expected"),
    [
        ("1 - x", "2 - 0.5 * x", 15),
        ("-x", "2 - x", 19 + math.exp(-10)),
        ("-x", "(p - 1) * x + 1", 9.3),
    ],
)
def test_terms_that_only_look_like_drains(odes, x, z, expected):
    model = odes(y0=[1, 0], x=x, z=z)
    close(solve(model.system, (0, 10), model.y0, dt=0.01).y_end[1], expected, 1e-4)


def test_a_source_that_swings_above_zero_is_no_drain(write):
    model = load(write("odes: {B: 2 * (1.1 + sin(7 * t)) - B}\ny0: [1]\nt_end: 4\nrtol: 1e-6"))
    assert not model.system.doubts(0, model.y0)
