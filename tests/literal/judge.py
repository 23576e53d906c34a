"""Runs the real command on a config, and holds the files that it writes against the simulator."""

import csv
import hashlib
import json
import pickle
import tempfile
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from scipy.io import netcdf_file

from mprk_cli.commands.main import cli

from .generator import generate
from .model import read_config
from .simulator import ROUNDING, NoReference, errors, near_any, reference

OUTCOMES = ("right", "warned", "failed", "wrong", "no reference")
SAFETY = 10
# Stands in for rtol with fixed steps, whose error may be less than the simulator's.
FIXED_STEP_ACCURACY = 1e-7
SIMULATOR_FILES = (
    "formulas.py",
    "model.py",
    "space.py",
    "simulator.py",
    "groups.py",
    "records.py",
    "mechanism.py",
)


@dataclass
class Product:
    """What was written. `saved` is by time, cell and quantity; `ends` by member and quantity."""

    run: dict
    warnings: list
    quantities: list
    times: np.ndarray
    saved: np.ndarray
    ends: np.ndarray


@dataclass
class Verdict:
    outcome: str
    detail: str = ""
    product: Product | None = field(default=None, repr=False)
    reference: object = field(default=None, repr=False)


class Failed(Exception):
    pass


def read_columns(path, names):
    with path.open(newline="") as file:
        rows = [[float(row[name]) for name in names] for row in csv.DictReader(file)]
    return np.reshape(rows, (-1, len(names)))


def read_result(folder, summary):
    (run,), names = summary["runs"], summary["species"]
    table = read_columns(folder / run["trajectory"], ["t", *names])
    times, saved = table[:, 0], table[:, None, 1:]
    if run.get("fields"):
        with netcdf_file(folder / run["fields"], mmap=False) as file:
            fields = [file.variables[name][:].reshape(len(times), -1) for name in names]
        saved = np.stack(fields, axis=-1)
    if run.get("ensemble"):
        ends = read_columns(folder / run["ensemble"]["table"], [f"{name}_end" for name in names])
    else:
        ends = np.array([run["y_end"]], dtype=float)
    return Product(run, summary["warnings"], names, times, saved, ends)


def run_product(case):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in {"config.yaml": case.text, **case.files}.items():
            (folder / file).write_text(text)
        options = ["--json", "--no-plots", "--threads", "1", "--output", str(folder / "result")]
        done = CliRunner().invoke(cli, ["run", str(folder / "config.yaml"), *options])
        if done.exit_code:
            message = done.stderr.replace(f"{name}/", "").strip() or repr(done.exception)
            raise Failed(f"exit {done.exit_code}: {message}")
        return read_result(folder / "result", json.loads(done.stdout))


def cached_reference(case, times, accuracy, cache):
    """The key has the times too, which without `save` are the product's own steps."""
    if cache is None:
        return reference(case.text, case.files, times, accuracy)
    sources = [Path(__file__).with_name(name).read_text() for name in SIMULATOR_FILES]
    key = hashlib.sha256(repr((case, times, accuracy, sources)).encode()).hexdigest()
    path = Path(cache, f"{key}.pickle")
    if not path.exists():
        try:
            found = reference(case.text, case.files, times, accuracy)
        except NoReference as reason:
            found = reason
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(found))
        path.with_suffix(".part").replace(path)
    found = pickle.loads(path.read_bytes())
    if isinstance(found, NoReference):
        raise found
    return found


def event_errors(product, right):
    """Errors in time as parts of the span. An event that one side lacks counts as 1."""
    (member,) = right.members
    got = [(event["name"], event["time"]) for event in product.run["events"]]
    yield "the end time", abs(product.run["t_end"] - member.end_time) / right.span
    for name in dict(member.events + got):
        times = (
            [time for other, time in events if other == name] for events in (got, member.events)
        )
        for a, b in zip_longest(*times):
            if a is None or b is None:
                missing = "missing" if a is None else "extra"
                yield f"{missing} event {name}", 1.0
            else:
                yield f"time of event {name}", abs(a - b) / right.span


def comparable_rows(product, right, config, bound):
    """All rows but those that may fairly be on either side of a jump."""
    triggered = [time for member in right.members for time in member.triggered_times]
    rows = ~near_any(product.times, triggered, min(bound, 0.01) * right.span)
    if not config.keys() & {"save", "ensemble", "space"}:
        # The state before each event is saved too, one rounding earlier.
        rows[:-1] &= np.diff(product.times) > ROUNDING * right.span
    return rows


def all_errors(product, right, config, bound):
    """(what, its error) for everything that can be compared."""
    if sorted(product.quantities) != sorted(right.quantities):
        yield "the names of the columns", np.inf
        return
    order = [product.quantities.index(name) for name in right.quantities]
    rows = comparable_rows(product, right, config, bound)
    mean = np.mean([member.saved for member in right.members], axis=0)
    peaks = np.mean([member.peaks for member in right.members], axis=0)
    found = errors(product.saved[rows][..., order], mean[rows], peaks)
    yield from zip(right.quantities, found, strict=True)
    for number, (end, member) in enumerate(zip(product.ends, right.members, strict=True)):
        whose = f" of member {number}" if "ensemble" in config else ""
        if "space" not in config:
            found = errors(end[order], member.last[0], member.peaks)
            yield from zip((f"last {name}{whose}" for name in right.quantities), found, strict=True)
    if "ensemble" not in config:
        yield from event_errors(product, right)


def judge_case(case, cache=None):
    config = read_config(case.text)
    try:
        product = run_product(case)
    except Failed as reason:
        # Fixed steps that are far too long for a model may overflow, and the run then says so.
        return Verdict("warned" if "lower dt" in str(reason) else "failed", str(reason))
    accuracy = float(config.get("rtol", FIXED_STEP_ACCURACY))
    bound = SAFETY * max(accuracy, product.run["estimated_error"] or 0)
    if lacking := [part for part in case.expected if part not in " ".join(product.warnings)]:
        return Verdict("wrong", f"no warning of a {lacking[0]}")
    # The simulator has the same cells, so their being too few excuses nothing.
    expected = [*case.expected, "the grid is too coarse"]
    others = (w for w in product.warnings if not any(part in w for part in expected))
    warned = "".join(f"; warning: {warning}" for warning in others)
    try:
        right = cached_reference(case, product.times.tolist(), accuracy, cache)
    except NoReference as reason:
        return Verdict("no reference", f"{reason}{warned}", product=product)
    what, error = max(all_errors(product, right, config, bound), key=lambda pair: pair[1])
    outcome = "warned" if warned else "right" if error <= bound else "wrong"
    detail = f"{what}: error {error:.1e}, bound {bound:.1e}{warned}"
    return Verdict(outcome, detail, product, right)


def judge(seed, cache=None):
    return judge_case(generate(seed), cache)


def outcome_of(seed, cache):
    """The verdict without its arrays, for a worker process to send back."""
    verdict = judge(seed, cache)
    return seed, verdict.outcome, " ".join(verdict.detail.split())
