"""A scheme from a file of the user's."""

from pathlib import Path

import pytest

from tests.support import CONFIGS, close

MINE = """
    from mprk_cli.schemes.stages import START, Patankar, Rates, Scheme

    def two_parts(alpha=0.5):
        middle = Patankar(START, {Rates(START): alpha}, START)
        return Scheme(1, Patankar(middle, {Rates(middle, alpha): 1 - alpha}, middle))

    def broken():
        return 1 / 0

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
        ("mine.py:other", "needs a value for size"),
        ("mine.py:other(2)", "must return a Scheme"),
    ],
)
def test_mistakes(write, mprk, scheme, message):
    write(MINE, "mine.py")
    assert message in " ".join(
        mprk("run", write(PAIR), "--scheme", scheme, status=2).stderr.split()
    )


def test_a_config_never_runs_code(write, mprk):
    write("open('ran', 'w')", "mine.py")
    config = write(PAIR.replace("}", ", scheme: 'mine.py:f'}"))
    for arguments in ([config], [CONFIGS / "real.yaml", "--set", "scheme=mine.py:f"]):
        assert "names code" in mprk("run", *arguments, status=2).stderr
    assert not Path("ran").exists()
