"""Measure the order of each scheme on a config, or that of its grid."""

import math
from pathlib import Path

from mprk_cli.analysis.accuracy.cell_convergence import halve_cells
from mprk_cli.analysis.accuracy.convergence import ConvergenceStudy, transient
from mprk_cli.commands.options import ConvergenceOptions
from mprk_cli.commands.work.invocation import Invocation
from mprk_cli.errors import InputError
from mprk_cli.report.data import csv_file, write_records

_HALVINGS = 6
_FIELDS = ("scheme", "order", "dts", "errors", "orders")


def study_convergence(config: Path, options: ConvergenceOptions) -> None:
    call = Invocation("convergence", options)
    experiment = call.load(config, ["dt"])
    call.introduce(experiment)
    system, y0, t_span = experiment.system, experiment.y0, experiment.t_span
    dts = []
    if "dt" in experiment.overridden:
        dts = sorted({run.dt for run in experiment.runs if run.dt}, reverse=True)
        dts = dts if len(dts) > 1 else [dts[0] / 2**k for k in range(_HALVINGS)]
    with call.results(call.path_for(experiment.name)) as folder:
        if not experiment.overridden & {"t_end", "steps"}:
            start, end = transient(system, t_span, y0)
            if dts:  # A whole number of the longest steps.
                end = min(t_span[1], start + math.ceil((end - start) / dts[0] - 1e-9) * dts[0])
            t_span = (start, end)
        study, studies = ConvergenceStudy(system, t_span, y0, options.digits), []
        for scheme in experiment.schemes:
            with call.terminal.progress(f"halving dt for {scheme.label}") as progress:
                studies.append(study.measure(scheme, dts, progress))
        reference = study.reference

        call.terminal.facts(
            [
                ("interval", f"t from {t_span[0]:.10g} to {t_span[1]:.10g}"),
                ("reference", f"{reference.method}, good to {reference.accuracy:.0e}"),
            ]
        )
        rows = [
            {"scheme": s.scheme, "dt": dt, "error": error, "order": order}
            for s in studies
            for dt, error, order in zip(s.dts, s.errors, [None, *s.orders], strict=True)
        ]
        call.terminal.table(
            list(rows[0]),
            [[r["scheme"], r["dt"], r["error"], r["order"] and f"{r['order']:.2f}"] for r in rows],
        )
        write_records(folder.new("errors.csv"), rows)
        for message in (message for found in studies for message in found.warnings):
            call.warn(message)
        if call.plots:
            from mprk_cli.report.error_plots import plot_orders

            plot_orders(call.plot_path(folder, "convergence"), experiment.title, studies)
        summary = call.summarise(
            folder,
            experiment,
            t_span=t_span,
            digits=options.digits,
            reference=reference.summary,
            runs=[{key: getattr(found, key) for key in _FIELDS} for found in studies],
        )
    call.finish(summary)


def study_cells(config: Path, options: ConvergenceOptions) -> None:
    if options.digits or options.dt or options.scheme or options.alpha:
        raise InputError(
            "--cells takes steps whose own error does not show. Leave out --digits, --dt, --scheme "
            "and --alpha."
        )
    call = Invocation("convergence", options)
    experiment = call.load(config, ["dt"])
    call.introduce(experiment)
    span, times = experiment.t_span, experiment.runs[0].options.get("t_eval")
    with call.results(call.path_for(experiment.name)) as folder:
        with call.terminal.progress("halving the cells") as progress:
            found = halve_cells(experiment.system, span, experiment.y0, times, progress)
        names = [" x ".join(map(str, shape)) for shape in found.cells]
        rows = list(zip(names, found.errors, [None, *found.orders], strict=True))
        call.terminal.table(
            ["cells", "grid error", "order"],
            [[n, e, order and f"{order:.2f}"] for n, e, order in rows],
        )
        with csv_file(folder.new("errors.csv"), ["cells", "error", "order"]) as table:
            table.rows(rows)
        for message in found.warnings:
            call.warn(message)
        if call.plots:
            from mprk_cli.report.error_plots import plot_cell_orders

            plot_cell_orders(call.plot_path(folder, "convergence"), experiment.title, found)
        record = {key: getattr(found, key) for key in ("cells", "errors", "orders")}
        summary = call.summarise(folder, experiment, t_span=span, runs=[record])
    call.finish(summary)
