"""Run folders of SBML Test Suite cases through `mprk run`: python -m tests.sbml_suite FOLDER..."""

import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from mprk_cli.commands.main import cli


def read_columns(path):
    header = [name.strip() for name in path.read_text().splitlines()[0].split(",")]
    return dict(zip(header, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T, strict=True))


def fault_in(case, output):
    """Empty if the case passes."""
    lines = next(case.glob("*-settings.txt")).read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    names = {
        key: settings[key].replace(",", " ").split()
        for key in ("variables", "amount", "concentration")
    }
    start, expected = float(settings["start"]), read_columns(next(case.glob("*-results.csv")))
    for quantity in ("amount", "concentration"):
        wanted = [
            n
            for n in names["variables"]
            if (n in names["concentration"]) == (quantity == "concentration")
        ]
        if not wanted:
            continue
        arguments = [
            "run",
            str(max(case.glob("*-sbml-*.xml"))),
            "--no-plots",
            "--json",
            "-o",
            str(output),
        ]
        for setting in (
            f"t_start={start}",
            f"t_end={start + float(settings['duration'])}",
            f"save.count={int(settings['steps']) + 1}",
            f"quantity={quantity}",
            f"outputs={json.dumps(wanted)}",
            "signed=auto",
        ):
            arguments += ["--set", setting]
        result = CliRunner().invoke(cli, arguments)
        if result.exit_code:
            return result.stderr.strip() or repr(result.exception)
        (run,) = json.loads(result.stdout)["runs"]
        columns = read_columns(output / run["trajectory"])
        if (run["min_value"] or 0) < 0:
            return "a value is negative"
        for name in wanted:
            allowed = float(settings["absolute"]) + float(settings["relative"]) * abs(
                expected[name]
            )
            same = np.isclose(
                columns[name], expected[name], 0, 0, equal_nan=True
            )  # Infinities too.
            if not (same | (abs(columns[name] - expected[name]) <= allowed)).all():
                return f"{name} is off by {abs(columns[name] - expected[name]).max():.3g}"
    return ""


def _judge(case):
    with tempfile.TemporaryDirectory() as scratch, np.errstate(invalid="ignore"):
        return fault_in(case, Path(scratch, "result"))


def main(*folders):
    cases = sorted(
        path.parent for folder in folders for path in Path(folder).glob("*/*-settings.txt")
    )
    with ProcessPoolExecutor() as pool:
        faults = {
            case.name: fault
            for case, fault in zip(cases, pool.map(_judge, cases), strict=True)
            if fault
        }
    for name, fault in faults.items():
        print(f"{name}: {fault}")
    print(f"sbml: {len(cases) - len(faults)} passed, {len(faults)} failed")
    return 1 if faults or not cases else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
