"""Compare `mprk run` with a folder of published models: python -m tests.biomodels FOLDER [ID ...].

Each NAME.xml.gz has a table NAME.csv beside it, whose first column is the time.
"""

import gzip
import json
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

import numpy as np
from click.testing import CliRunner

from mprk_cli.commands.main import cli
from tests.sbml_suite import read_columns

AGREEMENT = 1e-3
MOST_SECONDS = 10
FAULTS = ("disagrees in silence", "too slow", "crashes")


def disagreement(found, expected):
    """The largest error after the start, in units of each variable's peak, and its variable."""
    peaks = {name: abs(values).max() for name, values in list(expected.items())[1:]}
    least = 1e-12 * min(1, max(peaks.values())) or 1e-300
    errors = {
        name: abs(found[name] - expected[name])[1:].max() / max(peak, least)
        for name, peak in peaks.items()
    }
    return max((np.nan_to_num(error, nan=np.inf), name) for name, error in errors.items())


def _run(model, times, output):
    arguments = ["run", str(model), "--no-plots", "--json", "-o", str(output)]
    for setting in (f"t_end={times[-1]}", f"save.count={len(times)}", "signed=auto"):
        arguments += ["--set", setting]
    began = perf_counter()
    return CliRunner().invoke(cli, arguments), perf_counter() - began


def judge(table):
    """The outcome and its detail. The time covers the whole command, loading and checks too."""
    expected = read_columns(table)
    with tempfile.TemporaryDirectory() as scratch:
        model, output = Path(scratch, "model.xml"), Path(scratch, "result")
        model.write_bytes(gzip.decompress(table.with_suffix(".xml.gz").read_bytes()))
        result, seconds = _run(model, next(iter(expected.values())), output)
        if not isinstance(result.exception, SystemExit | None):
            return "crashes", repr(result.exception)
        if result.exit_code == 2:
            return "refused", result.stderr.strip().partition("model.xml")[2]
        (run,) = (summary := json.loads(result.stdout))["runs"]
        if seconds > MOST_SECONDS:
            return "too slow", f"{seconds:.0f} s for {run['steps']:,} steps"
        if result.exit_code:
            return "stops", run["message"]
        error, name = disagreement(read_columns(output / run["trajectory"]), expected)
    doubts = [warning for warning in summary["warnings"] if warning.startswith(run["label"])]
    if error <= AGREEMENT:
        return ("agrees, with a warning", doubts[0]) if doubts else ("agrees", "")
    detail = " ".join([f"{name} is off by {error:.1e}.", *doubts])
    return "disagrees, and says so" if doubts else "disagrees in silence", detail


def main(folder, *chosen):
    tables = sorted(Path(folder).glob("*.csv"))
    tables = [t for t in tables if not chosen or str(int(t.stem[-6:])) in chosen]
    if tables:
        judge(tables[0])  # Compiles the engine, which no model should be timed for.
    counts = Counter()
    with ProcessPoolExecutor() as pool:
        for table, (outcome, detail) in zip(tables, pool.map(judge, tables), strict=True):
            counts[outcome] += 1
            if detail:
                print(f"{table.stem}: {outcome}: {detail}", flush=True)
    print("; ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
    return 1 if not tables or any(counts[fault] for fault in FAULTS) else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
