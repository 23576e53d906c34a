import json
import math
from dataclasses import replace
from pathlib import Path

import pytest

from mprk_cli.analysis import paper
from mprk_cli.schemes.catalog import FAMILIES
from tests.support import CONFIGS, close, reference

REAL = CONFIGS / "real.yaml"


def plots(folder):
    return sorted(path.stem for path in Path("outputs", folder).glob("*.png"))


def test_check_explains_a_model(mprk, summary, write):
    shown = mprk("check", CONFIGS / "robertson.yaml").stdout
    assert "B' = 0.04 * A - 10000 * B * C - 3e+07 * B^2" in shown
    assert "A + B + C = 1" in shown
    result = summary("check", REAL)
    close(
        [*result["steady_state"], result["slowest_rate"], result["fastest_rate"]],
        [5, 3, 7, 300, 500],
        1e-14,
    )
    drain = summary(
        "check", write("{reactions: [{equation: A ->, rate: 0.1}], y0: [1], dt: 1, t_end: 1}")
    )
    assert "drains A even when A is at zero" in drain["warnings"][0]
    assert (result["conservative"], drain["conservative"]) == (True, False)
    assert not Path("outputs").exists()


def test_stability_of_a_scheme_alone(mprk, summary):
    assert "(1 + 0.5 z) / (1 - 0.5 z)" in mprk("stability", "--alpha", 0.5, "--alpha", 2).stdout
    assert plots("mprk22-stability") == ["stability_axes", "stability_region"]
    runs = summary("stability", "--alpha", 0.5, "--alpha", 2)["runs"]
    assert [run["limit_at_infinity"] for run in runs] == [-1, -0.25]
    assert "any alpha but 0" in mprk("stability", "--alpha", 0, status=2).stderr
    assert len(summary("stability", *(f"--scheme={name}" for name in FAMILIES))["runs"]) == len(
        FAMILIES
    )


def test_no_scalar_function_is_shown_where_it_does_not_decide(mprk):
    assert "no scalar function decides" in mprk("stability", "--scheme", "mprk22ncs(0.5)").stdout
    mprk("stability", CONFIGS / "two_species.yaml", "--scheme", "mprk22ncs(0.5)")
    assert plots("mprk22ncs-stability") == ["spectral_radius"]
    assert plots("two_species-stability") == ["eigenvalues", "spectral_radius"]


def test_stability_on_a_config(mprk, summary):
    (run,) = summary("stability", CONFIGS / "complex.yaml", "--alpha", 1)["runs"]
    z = 5 * (-600 + 100j)
    value = (1 - z - z**2 / 2) / (1 - z) ** 2
    close(
        run["eigenvalues"],
        [[1, 0], [value.real, abs(value.imag)], [value.real, -abs(value.imag)]],
        1e-11,
    )
    close(run["steady_state"], [13, 14, 10], 1e-14)
    assert (run["kernel_dimension"], run["verdict"], run["largest_stable_dt"]) == (
        1,
        "stable",
        None,
    )
    assert "1 - 8e-21" in mprk("stability", REAL, "--alpha", 0.5, "--dt", 1e18).stdout
    assert "stability_region" in plots("real-stability")
    for name in ("uranium_series", "robertson"):
        run = summary("stability", CONFIGS / f"{name}.yaml")["runs"][0]
        assert (run["verdict"], run["basis"]) == ("stable", "vanishing species")
        assert "no positive steady state" in run["hypotheses"][0]["detail"]


def test_convergence(mprk, summary):
    for run in summary("convergence", REAL)["runs"]:
        close(run["orders"], 2, 0.05)
    (run,) = summary("convergence", CONFIGS / "npzd.yaml")["runs"]
    close(run["orders"][-1], 3, 0.05)
    told = summary(
        "convergence", REAL, "--alpha", 1, "--dt", 1e-4, "--dt", 1e-5, "--set", "t_end=0.01"
    )
    assert (told["t_span"], told["runs"][0]["dts"]) == ([0, 0.01], [1e-4, 1e-5])
    mprk("convergence", REAL, "--scheme", "mpdec(12)", "--scheme", "mpe")
    assert plots("real-convergence") == ["convergence"]


def test_the_papers_distances():
    problems = {problem.name: problem for problem in paper.PROBLEMS}
    for row in reference("paper"):
        text = "exact solution" if row["scheme"] == "exact" else row["scheme"]
        text += f": distance at t = {row['t']:g}"
        (claim,) = (
            c for c in paper.check_claims(problems[row["model"]]) if c.claim.split(",")[0] == text
        )
        assert math.isclose(claim.measured, row["distance"], rel_tol=1e-8, abs_tol=1e-12)


def test_reproduce_draws_six_figures_and_can_fail(mprk, monkeypatch):
    assert "36 of 36 claims hold" in mprk("reproduce").stdout
    assert len(plots("paper-reproduce")) == 6
    monkeypatch.setattr(paper, "PROBLEMS", [replace(paper.PROBLEMS[0], steady_state=[5, 3.1, 6.9])])
    assert "FAIL" in mprk("reproduce", "--no-plots", status=1).stdout


def test_compare_makes_a_row_of_a_peer_that_hangs(mprk):
    mprk("compare", CONFIGS / "robertson.yaml", "--rtol", 1e-4, "--time-limit", 1.5)
    rows = json.loads(Path("outputs/robertson-compare/summary.json").read_text())["runs"]
    assert [row["solver"] for row in rows] == ["rodas", "LSODA", "BDF", "Radau", "RK45"]
    assert "given up" in rows[-1]["failure"]
    assert all(row["error"] < 1e-3 for row in rows[:2])
    assert plots("robertson-compare") == ["work_precision"]


@pytest.mark.parametrize("name", ["real", "double_zero"])
def test_basin(mprk, name):
    assert (
        "not a proof"
        in mprk("basin", CONFIGS / f"{name}.yaml", "--samples", 40, "--max-steps", 500).stdout
    )
    runs = json.loads(Path(f"outputs/{name}-basin/summary.json").read_text())["runs"]
    assert [max(run["counts"], key=run["counts"].get) for run in runs] == [
        "still converging",
        "converged",
        "converged",
    ]
    assert len(Path(f"outputs/{name}-basin/starts.csv").read_text().splitlines()) == 121


def test_lists(mprk):
    schemes = {row["name"]: row for row in json.loads(mprk("schemes", "--json").stdout)}
    assert [schemes["mprk43i"][key] for key in ("order", "solves", "rates", "adaptive")] == [
        3,
        4,
        3,
        True,
    ]
    assert "3/8 <= gamma <= 3/4" in mprk("schemes").stdout
    assert "uranium_series" in mprk("examples").stdout
    assert mprk("examples", "real").stdout == REAL.read_text()
    assert "Did you mean 'robertson'" in mprk("examples", "rober", status=2).stderr


@pytest.mark.parametrize("size, rate, left_out", [(2, 0, False), (2, 1, False), (70, 1, True)])
def test_a_search_over_dt_is_missed_only_where_there_is_something_to_find(
    mprk, write, size, rate, left_out
):
    ring = [{"equation": f"X{k} -> X{(k + 1) % size}", "k": rate} for k in range(size)]
    config = write(json.dumps({"reactions": ring, "y0": [1] * size, "dt": 0.1}))
    said = mprk("stability", config, "--scheme", "mprk22ncs(1)", "--no-plots").stderr
    assert ("the search over dt was left out" in " ".join(said.split())) == left_out
