import json
import math
from pathlib import Path

import pytest

from mprk_cli import InputError, load, solve
from tests.support import CONFIGS, close

RUN = "\ndt: 0.1\nt_end: 1\n"
MATRIX = "A: [[-2, 1], [2, -1]]\ny0: [1, 0]\n"


@pytest.mark.parametrize(
    ("equation", "change"),
    [
        ("A -> B,", {"A": -1, "B": 1}),
        ("A -> \u00d8", {"A": -1}),
        ("A ==> 2B", {"A": -1, "B": 2}),
        ("A -> 1e-3 B", {"A": -1, "B": 0.001}),
        ("A -> Ca(OH)2+B", {"A": -1, "Ca(OH)2": 1, "B": 1}),
        ("A -> U-238 + H+ + O2*", {"A": -1, "U-238": 1, "H+": 1, "O2*": 1}),
        ("A -> Y*X + (1 - Y) Z + 1/Y W", {"A": -1, "X": 0.25, "Z": 0.75, "W": 4}),
    ],
)
def test_equations(network, equation, change):
    model = network(f"{equation} @ A", y0="{A: 1}", extra="parameters: {Y: 0.25}")
    assert {name: float(n) for name, n in model.system.reactions[0].change.items()} == change
    assert not model.notices


@pytest.mark.parametrize(
    ("reaction", "notice"),
    [
        ("A -> 3PG; 1", "'3PG' is read as 3 of PG"),
        ("A -> Y*X; 1", "'Y*X' is read as one species"),
        ("A -> B,C; 1", "'B,C' is read as one species"),
        ("A -> B.; 1", "'B.' is read as one species"),
        ("A -> H++B; 1", "is read as one species"),
        ("A -> none; 1", "leave that side empty"),
        ("A + hv -> B; 1", "can never run: it needs hv"),
        ("A -> B @ A * B / (1 + B)", "can never run: it needs B"),
        ("A -> B; 2 * A", "holds A already, so the rate is 2 * A * A"),
    ],
)
def test_a_doubtful_reaction_is_named(network, reaction, notice):
    assert notice in network(reaction, y0="{A: 1}").notices[0]


def test_what_is_meant_needs_no_remark(network, write):
    text = "reactions: [{equation: A -> B;, k: 1}, {equation: B -> C;, k: 1}]\ny0: {A: 1}"
    assert load(write(text + RUN)).system.species == ["A", "B", "C"]
    assert network("A -> 3PG; 1", y0="{A: 1, 3PG: 0}").system.species == ["A", "3PG"]
    sound = network("A -> 2NO; 1 / (2 + A)", "NO <--> B; [1, 2]", "B + NO ->; 1", y0="{A: 1}")
    assert not sound.notices
    assert not [note for path in CONFIGS.glob("*.yaml") for note in load(path).notices]


def test_both_mus_are_one_name(network):
    model = network("A -> @ \u03bc * A", y0=[1], extra="parameters: {\u00b5: 2d0}")
    close(solve(model.system, (0, 1), [1]).y_end, [math.exp(-2)], 1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((f"{MATRIX}{key}: 1", "Did you mean 't_end'") for key in ("T", "t_max", "tfinal")),
        *((f"{MATRIX}{key}: 1", "Did you mean 'dt'") for key in ("\u0394t", "h", "timestep")),
        (f"{MATRIX}\u03b1: 1", "Did you mean 'alpha'"),
        (f"{MATRIX}tspan: [0, 1]", "'t_start' and 't_end'"),
        (f"{MATRIX}dt:0.1\nt_end: 1", "line 3: a space is missing after the colon. Write dt: 0.1"),
        (f"{MATRIX}t_end: 1\ndt = 0.1", "line 4: a key takes a colon"),
        (f"A: [[0]]\ny0: {{y1:1}}{RUN}", "line 2: a space is missing"),
        (f"A: [[-2, 1], [2, -1]]\ny0: [1 0]{RUN}", "commas are missing in y0"),
        (f"A: [[-2 1], [2 -1]]\ny0: [1, 0]{RUN}", "commas are missing in row 1"),
        (f"reactions: [A -> B]\ny0: [1, 0]{RUN}", "{equation: A -> B, k: 1}"),
        (f"reactions: [{{A -> B: 2}}]\ny0: [1, 0]{RUN}", "{equation: A -> B, k: 1}"),
    ],
)
def test_a_message_points_the_right_way(write, text, cause):
    with pytest.raises(InputError, match=cause):
        load(write(text))


@pytest.mark.parametrize(
    "A",
    [
        "[-2 1; 2 -1]",
        "[-2, 1; 2, -1]",
        "[[-, 2], [1, -]]\ntranspose: true",
        "[[~, 1], [2, ~]]\ntranspose: no",
    ],
)
def test_other_ways_to_write_a_matrix(write, A):
    model = load(write(f"A: {A}\ny0: [1, 0]{RUN}"))
    assert model.system.matrix.toarray().tolist() == [[-2, 1], [2, -1]]


ROUNDED = "[[-0.233333, 0.2, 0.033333], [0.333333, -0.499999, 0.166667], [0, 0, 0]]"


@pytest.mark.parametrize(
    ("A", "notice"),
    [
        (ROUNDED, "add `transpose: true`"),
        ("[[-1230, 1230, 3.33], [0.111, -0.222, 0.111], [0, 0, 0]]", "add `transpose: true`"),
        (ROUNDED + "\ntranspose: true", "only to the digits given"),
        ("[[0, 1, 2], [3, 0, 1], [0, 0, 0]]", "the diagonal of A is 0"),
        ("[[0.9, 0.1, 0], [0, 0.5, 0.5], [0, 0, 1]]", "probabilities"),
        ("[[-1.001, 1, 0], [1, -1, 0], [0, 0, 0]]", ""),
    ],
)
def test_markov_generators(write, A, notice):
    said = load(write(f"A: {A}\ny0: [1, 0, 0]{RUN}")).notices
    assert notice in said[0] if notice else not said


def test_the_config_in_a_summary_runs_again_from_anywhere(write, summary):
    for folder in ("model", "data", "elsewhere"):
        Path(folder).mkdir()
    write(",\U0001f331,\u732b (a\n\U0001f331,-2,1\n\u732b (a,2,-1", "data/A.csv")
    write("3,4", "data/y0.csv")
    config = write(
        f"description: \U0001f331 (grows\nname: b)\nA: ../data/A.csv\ny0: [1, 0]{RUN}",
        "model/c.yaml",
    )
    first = summary("run", config, "--set", "y0=data/y0.csv")
    for escaped in (True, False):
        again = summary(
            "run", write(json.dumps(first["config"], ensure_ascii=escaped), "elsewhere/c.json")
        )
        assert (again["runs"], again["config"]) == (first["runs"], first["config"])
    Path("data").rename("moved")
    again = summary("run", write(json.dumps(first["config"]), "moved/c.json"))
    assert again["runs"] == first["runs"] and "is not there" in again["warnings"][0]
