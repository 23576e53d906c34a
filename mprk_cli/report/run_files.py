"""The files, the summary record and the table row of one run."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from mprk_cli.analysis.outcome import Outcome
from mprk_cli.analysis.stability.steady import SteadyState
from mprk_cli.common.calendar import Calendar
from mprk_cli.engine.plan import Stepping
from mprk_cli.ensemble.chunks import QUANTILES, Chunk, column_names
from mprk_cli.ensemble.members import Members
from mprk_cli.expressions.printing import show_list, show_state
from mprk_cli.report.data import csv_file, write_series
from mprk_cli.report.folder import ResultFolder
from mprk_cli.report.terminal import Terminal
from mprk_cli.systems.base import System

_LARGE_ERROR = 0.1


def write_run(
    folder: ResultFolder,
    place: str,
    system: System,
    options: Stepping,
    outcome: Outcome,
    calendar: Calendar | None,
) -> dict[str, Any]:
    s, ensemble = outcome.solution, outcome.ensemble
    names, y, y_end = outcome.columns(system)
    write_series(folder.new(f"{place}/trajectory.csv"), s.t, names, y, calendar)
    write_series(
        folder.new(f"{place}/invariants.csv"),
        s.t,
        s.invariants,
        system.invariants.values(s.y),
        calendar,
    )
    watched = zip(s.invariants, s.invariant_drift, s.kept_exactly, strict=True)
    record: dict[str, Any] = {
        "label": outcome.label,
        "scheme": s.scheme,
        "dt": outcome.dt,
        "rtol": options.get("rtol"),
        "steps": s.steps,
        "rejected_steps": s.rejected_steps,
        "replaced_steps": s.replaced_steps,
        "t_end": s.t_end,
        "y_end": y_end,
        "estimated_error": s.estimated_error,
        "min_value": s.min_value,
        "signed": s.signed,
        "events": [event._asdict() for event in s.events],
        "max_invariant_drift": s.max_invariant_drift,
        "invariants": [{"name": n, "drift": d, "kept_exactly": kept} for n, d, kept in watched],
        "trajectory": f"{place}/trajectory.csv",
        "partial": not s.success,
        "message": s.message,
    }
    if outcome.means:
        record["grid_error"] = s.grid_error
        record["fields"] = f"{place}/fields.nc"
    if ensemble:
        header = [f"{name} {quantile:.0%}" for quantile in QUANTILES for name in names]
        rows = ensemble.quantiles.reshape(-1, len(s.t))
        write_series(folder.new(f"{place}/quantiles.csv"), s.t, header, rows, calendar)
        record["ensemble"] = {
            "members": ensemble.members,
            "failed": ensemble.failed,
            "failures": s.failures,
            "members_in_quantiles": ensemble.sampled,
            "table": f"{place}/members.csv",
            "quantiles": f"{place}/quantiles.csv",
        }
    return record


@contextmanager
def members_file(
    folder: ResultFolder, place: str, members: Members
) -> Iterator[Callable[[Chunk], None]]:
    """Takes each chunk as it arrives, and writes its members' inputs and end states."""
    ends = [f"{name}_end" for name in column_names(members.system)]
    header = ["member", *members.names, *ends]
    header += [f"{name} (given)" if name in header else name for name in members.carried]
    with csv_file(folder.new(f"{place}/members.csv"), header) as table:

        def record(chunk: Chunk) -> None:
            numbers = np.arange(len(chunk.inputs)) + chunk.first
            texts = [c[chunk.first : chunk.first + len(numbers)] for c in members.carried.values()]
            table.numbers(numbers.astype(object), chunk.inputs, chunk.summary.y_end, texts=texts)

        yield record


def show_runs(
    terminal: Terminal, system: System, steady: SteadyState, outcomes: Sequence[Outcome]
) -> None:
    solutions, ensemble = [outcome.solution for outcome in outcomes], outcomes[0].ensemble
    facts = [("invariants", show_list(system.invariants.names, "; ") or "none")]
    if signed := list(dict.fromkeys(name for s in solutions for name in s.signed)):
        facts.append(("signed", show_list(signed)))
    if ensemble:
        facts.append(("members", f"{ensemble.members:,}"))
    elif steady.y is not None:
        facts.append(("steady state", show_state(system.species, steady.y)))
    terminal.facts(facts)

    columns: dict[str, list[Any]] = {"run": [outcome.label for outcome in outcomes]}
    columns["steps"] = [s.steps for s in solutions]
    if not outcomes[0].dt:
        columns["rejected"] = [s.rejected_steps for s in solutions]
    if any(s.replaced_steps for s in solutions):
        columns["replaced"] = [s.replaced_steps for s in solutions]
    if system.events and not ensemble:
        columns["events"] = [len(s.events) for s in solutions]
    errors = [s.estimated_error for s in solutions]
    if any(error is not None for error in errors):
        columns["est. error"] = [error and float(f"{error:.1e}") for error in errors]
    if any(s.grid_error is not None for s in solutions):
        columns["grid error"] = [s.grid_error and float(f"{s.grid_error:.1e}") for s in solutions]
    if any(math.isfinite(s.min_value) for s in solutions):
        columns["min value"] = [s.min_value for s in solutions]
    if len(system.invariants):
        columns["drift"] = [s.max_invariant_drift for s in solutions]
    if steady.y is not None and not ensemble:
        columns["to steady state"] = [math.dist(s.y_end, steady.y) for s in solutions]
    if not all(s.success for s in solutions):
        columns["result"] = ["done" if s.success else "failed" for s in solutions]
    terminal.table(list(columns), list(zip(*columns.values(), strict=True)))
    if outcomes[0].dt and any((error or 0) > _LARGE_ERROR for error in errors):
        terminal.notice("est. error is in units of each species' peak. A smaller dt lowers it.")
    stoppers = {event.name for event in system.events if event.stops}
    for outcome, s in zip(outcomes, solutions, strict=True):
        for name in stoppers.intersection(name for time, name in s.events if time == s.t_end):
            terminal.say(f"{outcome.label}: {name} ended the run at t = {s.t_end:.6g}")
    for s in {s.scheme: s for s in solutions}.values():
        if lost := [
            name for name, kept in zip(s.invariants, s.kept_exactly, strict=True) if not kept
        ]:
            terminal.say(f"{s.scheme} does not keep these exactly: {show_list(lost, '; ')}")
