"""A scheme from a file of the user's."""

from pathlib import Path

import pytest

from mprk_cli.schemes.catalog import get_scheme
from mprk_cli.schemes.rules import check_graph, check_positive
from tests.support import CONFIGS, SCHEMES, close

MINE = """
    from mprk_cli.schemes.stages import START, Patankar, Rates, Scheme, Sum, Unconserved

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
        ("mine.py:extrapolated", "could give negative values"),
        ("mine.py:other", "needs a value for size"),
        ("mine.py:other(2)", "must return a Scheme"),
    ],
)
def test_mistakes(write, mprk, scheme, message):
    write(MINE, "mine.py")
    assert message in " ".join(
        mprk("run", write(PAIR), "--scheme", scheme, status=2).stderr.split()
    )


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
    check_graph(scheme), check_positive(scheme)
    assert scheme.conserves


def test_a_config_never_runs_code(write, mprk):
    write("open('ran', 'w')", "mine.py")
    config = write(PAIR.replace("}", ", scheme: 'mine.py:f'}"))
    for arguments in ([config], [CONFIGS / "real.yaml", "--set", "scheme=mine.py:f"]):
        assert "names code" in mprk("run", *arguments, status=2).stderr
    assert not Path("ran").exists()
