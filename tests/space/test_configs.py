"""Models in space through their configs and commands."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import netcdf_file

from mprk_cli import InputError, load, solve
from mprk_cli.engine import course
from mprk_cli.report.fields import Thinned
from tests.support import CONFIGS, close, config_of

COLUMN = config_of("water_column")
BASE = {
    "reactions": "[{equation: A -> B, k: 1}]",
    "space": "{cells: [3], length: [3], diffusion: 1}",
    "y0": "{A: 1}",
    "t_end": "1",
    "dt": "0.1",
}


@pytest.fixture
def config(write):
    def config(**keys):
        return write("".join(f"{k}: {v}\n" for k, v in (BASE | keys).items() if v))

    return config


def fields_of(summary, folder):
    with netcdf_file(Path(folder, summary["runs"][0]["fields"]), mmap=False) as file:
        return {name: (v.dimensions, v.data.copy()) for name, v in file.variables.items()}


@pytest.mark.parametrize("stepping", [["--dt", "0.1"], ["--set", "rtol=1e-7", "--scheme", "rodas"]])
@pytest.mark.parametrize("buffered", [1, 10**6])
def test_a_run_writes_its_fields_and_their_means(summary, monkeypatch, stepping, buffered):
    monkeypatch.setattr(course, "_BUFFERED_VALUES", buffered)
    settings = ["space.cells=12", "t_end=5", "outputs=[light]", "save.count=51"]
    result = summary("run", COLUMN, *stepping, *(f"--set={s}" for s in settings), "-o", "out")
    fields, run, model = fields_of(result, "out"), result["runs"][0], load(COLUMN, *settings)
    (_, t), (_, depth) = fields["t"], fields["depth"]
    assert len(t) == 51 and fields["P"][0] == ("t", "depth")
    close(depth, (np.arange(12) + 0.5) * 80 / 12, 1e-15)
    close(fields["light"][1][-1], np.exp(-0.08 * depth), 1e-15)
    options = {"dt": 0.1} if run["dt"] else {"rtol": 1e-10, "t_eval": t}
    expected = model.system.fields(t, solve(model.system, (0, 5), model.y0, **options).y)
    means = np.genfromtxt(Path("out", run["trajectory"]), delimiter=",", names=True)
    assert result["species"] == list(expected) == [*"NPZD", "light"]
    for name, end in zip(expected, run["y_end"], strict=True):
        close(fields[name][1], expected[name], 1e-5, 1e-10)
        close(means[name], fields[name][1].mean(axis=1), 1e-14)
        close(end, means[name][-1], 1e-14)
    assert run["max_invariant_drift"] < 1e-13
    assert ["too coarse" in warning for warning in result["warnings"]] == [True]
    exact = model.system.fields(t, solve(model.system, (0, 5), model.y0, rtol=1e-11, t_eval=t).y)
    error = max(abs(fields[name][1] - exact[name]).max() / exact[name].max() for name in "NPZD")
    assert error / 3 < run["estimated_error"] < 3 * error
    close(result["invariants"][0]["initial_value"], 8.2, 1e-14)


def test_xarray_opens_a_plane(summary, config):
    xarray = pytest.importorskip("xarray")
    path = config(
        reactions="[{equation: A -> \u03b2, k: 1}]",
        space="{cells: [3, 2], length: [3, 1], diffusion: 1}",
        y0="{A: x + 10 * y}",
        units="{t: days, A: mg/L, x: m}",
        save="{times: [0, 0.5]}",
    )
    with xarray.open_dataset(
        Path("out", summary("run", path, "-o", "out")["runs"][0]["fields"])
    ) as data:
        assert data["A"].dims == ("t", "x", "y") and data["t"].values.tolist() == [0, 0.5]
        assert data["A"].sel(t=0, x=2.5, y=0.25) == 5
        assert (data["A"].units, data["x"].units, data["_"].long_name) == ("mg/L", "m", "\u03b2")


@pytest.mark.parametrize(
    "space",
    [
        BASE["space"],
        "{cells: [1], length: [1], boundary: periodic, diffusion: 1}",
        "{cells: [4, 2], length: [1, 9], velocity: [1, 1]}",
        "{exchange: [[0, 1], [1, 0]], volumes: [1, 2]}",
    ],
)
def test_plots_and_other_commands(mprk, config, space):
    mprk("run", config(space=space), "-o", "out")
    assert Path("out/fields.png").stat().st_size
    assert len(next(Path("out").glob("*/trajectory.csv")).read_text().splitlines()) == 12
    assert "space" in mprk("check", "config.yaml").stdout
    mprk("convergence", "config.yaml", "--no-plots")
    mprk("stability", "config.yaml", "--no-plots")
    for command in ("compare", "export"):
        assert "`space`" in mprk(command, "config.yaml", status=2).stderr


def test_what_crosses_a_boundary_is_no_drift(summary, config):
    reactions = "[{equation: A + B -> C, k: 1}]"
    space = "{cells: [5], length: [1], diffusion: 1, boundary: {x_low: {value: {A: 5}}}}"
    result = summary(
        "run",
        config(reactions=reactions, space=space, y0="{B: 1}", scheme="rodas", dt="", rtol=1e-6),
    )
    assert [each["name"] for each in result["invariants"]] == ["B + C"]
    assert result["runs"][0]["max_invariant_drift"] < 1e-13


def test_initial_fields_from_files(config, write):
    plane = np.arange(6.0).reshape(3, 2) + 0.5
    np.savetxt("a.csv", plane, delimiter=",")
    np.save("b.npy", 2 * plane)
    space = "{cells: [3, 2], length: [3, 2]}"
    expected = np.column_stack([plane.ravel(), 2 * plane.ravel()]).ravel().tolist()
    assert load(config(space=space, y0="{A: a.csv, B: b.npy}")).y0.tolist() == expected
    rows = "".join(f"{k // 2 + 0.5},{k % 2 + 0.5},{2 * a},{a}\n" for k, a in enumerate(plane.flat))
    write(f"x,y,B,A\n{rows}", "all.csv")
    assert load(config(space=space, y0="all.csv")).y0.tolist() == expected
    write(f"y,x,B,A\n{rows}", "all.csv")
    with pytest.raises(InputError, match="centres"):
        load("config.yaml")
    for text in ("A\n3\n4\n5\n", "x,A\n0.5,3\n1.5,4\n2.5,5\n"):
        write(text, "line.csv")
        assert load(config(y0="{A: line.csv, B: [0, 1, 2]}")).y0.tolist() == [3, 0, 4, 1, 5, 2]
    with pytest.raises(InputError, match="one row for each of 6 cells"):
        load(config(space=space, y0="{A: line.csv}"))


def test_a_pulse_that_travels_is_warned_of(summary, config):
    result = summary("run", config(reactions="[{equation: A -> B, k: x < t < x + 0.01}]"))
    assert "depends on the place" in result["warnings"][0]


def test_a_compartment_that_grows_is_refused(config, write):
    text = (CONFIGS / "enzyme.xml").read_text()
    size = re.search(r'<compartment id="(\w+)"', text)[1]
    growing = re.sub(r'(<compartment [^>]*constant=)"true"', r'\1"false"', text).replace(
        "<listOfReactions>",
        f'<listOfRules><rateRule variable="{size}"><math xmlns="http://www.w3.org/1998/Math/MathML">'
        "<cn>1</cn></math></rateRule></listOfRules><listOfReactions>",
    )
    with pytest.raises(InputError, match="compartment's size"):
        load(config(reactions="", sbml=write(growing, "grows.xml"), y0=""))


def test_boxes_from_labelled_files(config, write):
    write(",sea,bay\nbay,2,0\nsea,0,2\n", "flows.csv")
    write("box,volume\nbay,1\nsea,9\n", "volumes.csv")
    model = load(config(space="{exchange: flows.csv, volumes: volumes.csv}", y0="{B: box}"))
    assert not model.notices
    close(solve(model.system, (0, 100), model.y0).y_end, [0, 0.1, 0, 0.1], 1e-9)


def test_an_sbml_model_in_space(config):
    sbml, cell = CONFIGS / "enzyme.xml", load(CONFIGS / "enzyme.xml", "t_end=1", "y0={S: 2.5}")
    model = load(config(reactions="", sbml=sbml, space="{cells: 3, length: 3}", y0="{S: x}"))
    found = solve(model.system, (0, 1), model.y0, rtol=1e-10).y_end.reshape(3, -1)
    close(found[2], solve(cell.system, (0, 1), cell.y0, rtol=1e-10).y_end, 1e-7)


def test_parameters_and_atol_by_species(config):
    keys = {"parameters": "{a: 1, k: a * x, n: 3}", "reactions": "[{equation: A -> B, k: k}]"}
    model = load(config(**keys, space="{cells: n, length: n}", dt="", atol="{A: 1e-9, B: 1}"))
    assert model.runs[0].options["atol"].tolist() == [1e-9, 1] * 3
    found = solve(model.system, (0, 1), model.y0, parameters={"a": 2}).y_end
    close(found[::2], np.exp([-1, -3, -5]), 1e-5)
    for bad in ({"a": -1}, {"k": 1}, {"a": [1, 2]}):
        with pytest.raises(InputError):
            solve(model.system, (0, 1), model.y0, parameters=bad)


def test_a_failure_names_its_place_and_keeps_what_was_computed(summary, config):
    space = "{cells: [3], length: [3], diffusion: {A: 2.5 - x * t}}"
    result = summary("run", config(space=space, t_end=2), "-o", "out", status=1)
    assert "transport of A (is its diffusion negative?) at x = 2" in result["runs"][0]["message"]
    assert len(fields_of(result, "out")["t"][1]) == 13


GRID = "cells: [3], length: [3]"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"space": "{cells: [3]}"}, "needs `length`"),
        ({"space": "{cells: [2.5], length: [1]}"}, "whole number"),
        ({"space": "{cells: [3, 3], length: [1]}"}, "for each axis"),
        ({"space": "{cells: [2, 2, 2], length: [1, 1, 1]}"}, "one or two axes"),
        ({"space": "{cells: [1e5, 1e5], length: [1, 1]}"}, "coarser grid"),
        ({"space": "{cells: [1500, 1500], length: [1, 1], diffusion: 1}"}, "matrix entries"),
        ({"space": f"{{{GRID}, difusion: 1}}"}, "diffusion"),
        ({"space": f"{{{GRID}, diffusion: -1}}"}, "0 or more"),
        ({"space": f"{{{GRID}, diffusion: {{C: 1}}}}"}, "unknown species 'C'"),
        ({"space": f"{{{GRID}, diffusion: y}}"}, "unknown name 'y'"),
        ({"space": f"{{{GRID}, velocity: [1, 2]}}"}, "for each axis"),
        ({"space": f"{{{GRID}, boundary: open}}"}, "no boundary"),
        ({"space": f"{{{GRID}, boundary: {{x_low: periodic}}}}"}, "the other must be too"),
        ({"space": f"{{{GRID}, boundary: {{y_low: outflow}}}}"}, "unknown key 'y_low'"),
        ({"space": f"{{{GRID}, boundary: {{value: 1, flux: {{A: 1}}}}}}"}, "two conditions"),
        ({"space": f"{{{GRID}, boundary: {{value: -1}}}}"}, "is negative"),
        ({"space": f"{{{GRID}, coordinates: [A]}}"}, "'A' is a coordinate"),
        ({"space": "{exchange: [[0, -1], [1, 0]], volumes: [1, 1]}"}, "row 1, column 2"),
        ({"space": "{exchange: [[0, 1], [1, 0]], volumes: [1, 0]}"}, "above 0"),
        ({"space": "{exchange: [[0, 1], [1, 0]], volumes: [1]}"}, "there are 2 cells"),
        ({"space": "{exchange: [[0]], volumes: [1], diffusion: 1}"}, "is for a grid"),
        ({"parameters": "{x: 1}"}, "'x' is a coordinate"),
        ({"y0": "{A: 2 - x}"}, "y0 is -0.5 for A at x = 2.5"),
        ({"y0": "{A: [1, 2]}"}, "there are 3 cells"),
        ({"reactions": "[{equation: A -> B, k: 1 - x}]"}, "at x = 1.5"),
        ({"reactions": "", "A": "[[0]]"}, "cannot be spread"),
        ({"events": "[{when: t > 1, set: {A: 1}}]"}, "events need given times"),
        ({"ensemble": "{samples: 3}"}, "`ensemble` does not work"),
    ],
)
def test_bad_input(config, keys, message):
    with pytest.raises(InputError, match=r"config.yaml, line \d") as error:
        load(config(**keys))
    assert message in str(error.value)


@pytest.mark.parametrize("count", [1, 4, 5, 6, 100, 1000])
def test_a_sample_stays_small_and_has_both_ends(count):
    sample = Thinned(10**9)
    for k in range(count):
        sample.add(k, np.zeros(1))
    t = sample.arrays()[0]
    assert (t[0], t[-1]) == (0, count - 1) and len(t) <= 5 and (np.diff(t) > 0).all()
