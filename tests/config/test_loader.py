import json

import numpy as np
import pytest
from scipy import io, sparse

from mprk_cli import InputError, load
from tests.support import DATA, close, example

CLEAN = """\
description: Café
species: [NO, N, Y, on]
A:
  - [-1e-3, 0, 0, 1/2]
  - [1e-3, -2, 0, 0]
  - [0, 2, 0, 0]
  - [0, 0, 0, -0.5]
y0: {NO: 1, on: 2}
dt: 1e-1
t_end: 1
"""
BASE = "A: [[-1, 2], [1, -2]]\ny0: [1, 2]\ndt: 0.5\nt_end: 2\n"
REACTING = "y0: {A: 1}\ndt: 1\nt_end: 1\nreactions:\n- {equation: A -> B, k: 1}\n"


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(e)
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("[-1e-3", "[\u22121e\u22123").replace(": ", ":\u00a0").encode(),
        CLEAN.replace("A:", "a:").replace("dt", "DT").replace("t_end", "T-End").encode(),
        CLEAN.replace("é", "e\u0301").encode(),
    ],
    ids=range(11),
)
def test_a_config_as_people_save_it(write, data):
    experiment = load(write(data))
    assert experiment.description == "Café"
    assert experiment.system.species == ["NO", "N", "Y", "on"]
    assert experiment.system.matrix.toarray()[0].tolist() == [-0.001, 0, 0, 0.5]
    assert (experiment.y0.tolist(), experiment.runs[0].dt) == ([1, 0, 0, 2], 0.1)
    assert bool(experiment.notices) == (data == CLEAN.encode("cp1252"))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (BASE + "dt: 1", 5, "also on line 3"),
        (BASE + "DT: 1", 5, "also on line 3"),
        (BASE + "alhpa: 1", 5, "Did you mean 'alpha'"),
        (BASE + "alpha:\n- 1\n- 0", 7, "any alpha but 0"),
        (BASE + "alpha: 1\nscheme: mpe", 5, "only one"),
        (BASE + "scheme: []", 5, "empty"),
        (BASE + "rtol: 1e-3", 5, "Remove one"),
        (BASE + "steps: 3", 5, "in place of"),
        (BASE + "save: {times: [1, 3]}", 5, "between"),
        (BASE + "save: {every: 2, count: 3}", 5, "one of"),
        (BASE + "save: {every: 0.5}", 5, "whole number"),
        (BASE + "weights: [1, 0]", 5, "positive"),
        (BASE + "species: [a, a]", 5, "twice"),
        (BASE + "species: [a]", 5, "1 species names for 2"),
        (BASE + 'species: ["a\\e[31m", b]', 5, "printable"),
        (BASE + "invariants: {q: y1 * y2}", 5, "linear"),
        (BASE + "grid: [3, 3]", 5, "2 cells"),
        (BASE + "parameters: {a: b, b: a}", 5, "cycle"),
        (BASE + "parameters: {a: 1/0}", 5, "finite"),
        (BASE + "parameters: {a: 0,5}", 5, "point"),
        (BASE + "name: !!python/object/apply:os.getcwd []", 5, "not allowed"),
        (BASE + "---\n" + BASE, 6, "second YAML document"),
        (
            BASE + "ensemble: {samples: 5, vary: {y3: {uniform: [0, 1]}}}",
            5,
            "no species or parameter",
        ),
        (BASE + "ensemble: {samples: 5, vary: {y1: {uniform: [-1, 1]}}}", 5, "below 0"),
        (BASE + "ensemble: {samples: 1e12, vary: {y1: {uniform: [0, 1]}}}", 5, "limit"),
        (BASE + "name: " + "[" * 60 + "]" * 60, 5, "nested"),
        (BASE.replace("0.5", "0,5"), 3, "point"),
        (BASE.replace("0.5", "-1"), 3, "above 0"),
        (BASE.replace("0.5", "1e-30"), 3, "steps are over the limit"),
        (BASE.replace("0.5", "1e-9") + "save: {every: 1}", 5, "saved values"),
        (BASE.replace("0.5", ""), 3, "no value"),
        (BASE.replace("t_end: 2", "t_end: .inf"), 4, "finite"),
        (BASE.replace("y0: [1, 2]", "y0: [1, -2]"), 2, "-2 for y2"),
        (BASE.replace("y0: [1, 2]", "y0: [1, .nan]"), 2, "finite"),
        (BASE.replace("y0: [1, 2]", "y0: [1]"), 2, "1 values"),
        (BASE.replace("y0: [1, 2]", "y0: {Y1: 1}"), 2, "Did you mean 'y1'"),
        (BASE.replace("[[-1, 2], [1, -2]]", "\n- [-1, 2]\n- [1]"), 3, "row 2 of A has 1"),
        (BASE.replace("[[-1, 2], [1, -2]]", "\n- [1, 2]\n- [-1, -2]"), 3, "row 2, column 1"),
        (BASE.replace("[[-1, 2], [1, -2]]", "missing.csv"), 1, "cannot read"),
        (BASE.replace("[[-1, 2], [1, -2]]", "\n\t- [1]"), 2, "tabs"),
        (REACTING + "- {equation: B -> A, rate: 2 * b}", 6, "'b' in reaction 2.*Did you mean 'B'"),
        (REACTING + "- {equation: B = A, k: 1}", 6, "one arrow"),
        (REACTING + "- {equation: B + -> A, k: 1}", 6, "cannot read"),
        (REACTING + "- {equation: B <=> A, k: 1}", 6, "two constants"),
        (REACTING + "- {equation: B -> A, k: -1}", 6, "k is -1"),
        (REACTING + "- {equation: B -> A, k: 1, rate: B}", 6, "not both"),
        (REACTING + "- {equation: B -> A, rate: min(B, 1}", 6, ""),
        (REACTING + "definitions: {u: v, v: u + 1}", 6, "cycle: [uv] -> [uv]"),
        (REACTING + "parameters: {A: 1}", 6, "already names"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_errors_name_the_file_the_line_and_the_cause(write, text, line, cause):
    with pytest.raises(InputError, match=rf"config\.yaml, line {line}: .*{cause}"):
        load(write(text))


@pytest.mark.parametrize("key", ["A", "y0", "dt", "t_end"])
def test_missing_keys(write, key):
    with pytest.raises(InputError, match=f"`{key}"):
        load(write("".join(line for line in BASE.splitlines(True) if not line.startswith(key))))


def test_aliases_work_but_cannot_explode(write):
    assert load(write(BASE.replace("0.5", "&h 0.5") + "t_start: *h")).t_span == (0.5, 2)
    bomb = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))
    with pytest.raises(InputError, match="aliases expanded"):
        load(write(bomb))
    with pytest.raises(InputError, match="size limit"):
        load(write("#" * (17 * 2**20)))


def test_commas_inside_brackets_do_not_split(write):
    text = (
        REACTING
        + "- {rate: min(B, 2 * max(A, 1)), equation: B -> A}\nscheme: [mprk43i(1, 0.5), mpe]"
    )
    experiment = load(write(text), "dt=[max(1, 2), 3]")
    assert [run.label for run in experiment.runs] == [
        "mprk43i(1, 0.5), dt = 2",
        "mprk43i(1, 0.5), dt = 3",
        "mpe, dt = 2",
        "mpe, dt = 3",
    ]
    assert experiment.system.rates(0, np.array([3.0, 10])).tolist() == [3, 6]


def test_equations(write):
    text = (
        "y0: {X: 1}\ndt: 1\nt_end: 1\nreactions:\n- {equation: 2X+H+ + 1/2 O2 -> 3*X + U-238, k: 1}"
    )
    assert load(write(text)).system.reactions[0].change == {
        "X": 1,
        "H+": -1,
        "O2": -0.5,
        "U-238": 1,
    }


def test_settings():
    two = load(
        DATA.parent.parent / "configs/two_species.yaml",
        "a=1",
        "parameters.b=2*a",
        "steps=3",
        "scheme=mpe",
    )
    assert two.system.matrix.toarray().tolist() == [[-1, 2], [1, -2]]
    assert [(run.scheme.label, run.t_span[1]) for run in two.runs] == [
        ("mpe", 3 * 0.1),
        ("mpe", 3 * 0.2),
    ]
    assert load(DATA / "forced.yaml", "rtol=1e-3").runs[0].label == "rodas, rtol = 0.001"
    with pytest.raises(InputError, match=r"--set tned: .*Did you mean 't_end'"):
        load(DATA / "forced.yaml", "tned=3")


@pytest.mark.parametrize(
    ("save", "times"),
    [
        ("{count: 3}", [0, 1, 2]),
        ("{count: 4, spacing: log}", [0, 0.5, 1, 2]),
        ("{count: 4, spacing: log, first: 0.02}", [0, 0.02, 0.2, 2]),
        ("{times: [1/4, 2]}", [0.25, 2]),
    ],
)
def test_saving(write, save, times):
    close(load(write(f"{BASE}save: {save}")).runs[0].options["t_eval"], times, 1e-15)


def test_transpose_weights_and_invariants(write):
    text = BASE.replace("[[-1, 2], [1, -2]]", "[[-1, 1], [2, -2]]")
    assert "line 1: the rows of A sum to zero" in load(write(text)).notices[0]
    assert not load(write(text + "transpose: false")).notices
    assert load(write(text + "transpose: yes")).system.invariants.names == ["y1 + y2"]
    assert load(write(text + "transpose: false")).system.invariants.names == ["2 y1 + y2"]
    experiment = load(write(BASE + "invariants: {mass: y1 + y2, odd: {y1: 2}}\nweights: {y1: 1}"))
    assert experiment.system.invariants.vectors.toarray().tolist() == [[1, 1], [2, 0]]
    assert experiment.notices == ["the model does not conserve 'odd', so expect it to drift."]


@pytest.mark.parametrize("name", ["A.npy", "A.npz", "A.mtx"])
def test_array_files(write, name):
    A = np.array([[-1.0, 2], [1, -2]])
    np.save("A.npy", A)
    np.save("y0.npy", [3, 4])
    sparse.save_npz("A.npz", sparse.csr_array(A))
    io.mmwrite("A.mtx", sparse.coo_array(A))
    path = write(f"A: {name}\ny0: y0.npy\ndt: 1\nt_end: 1")
    assert (load(path).system.matrix.toarray().tolist(), load(path).y0.tolist()) == (
        A.tolist(),
        [3, 4],
    )
    write("damaged", name)
    with pytest.raises(InputError, match=f"cannot read .*{name}"):
        load(path)


def test_the_uranium_config_holds_the_published_table(write):
    table = load(
        write(f"A: {json.dumps(str(DATA / 'u238.csv'))}\ny0: {{U-238: 1}}\ndt: 1\nt_end: 1")
    ).system
    bundled = example("uranium_series").system
    assert (table.species, table.matrix.toarray().tolist()) == (
        bundled.species,
        bundled.matrix.toarray().tolist(),
    )
