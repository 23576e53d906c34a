"""Set a config's schemes beside SciPy's solvers."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from mprk_cli.analysis.accuracy.compare import Contest, Point
from mprk_cli.commands.options import CompareOptions
from mprk_cli.commands.work.invocation import Invocation
from mprk_cli.report.data import write_records


def compare_on_config(config: Path, options: CompareOptions) -> None:
    call = Invocation("compare", options)
    experiment = call.load(config, ["dt"])
    call.refuse_space(experiment, "Remove it to compare solvers on one cell.")
    call.introduce(experiment)
    with call.results(call.path_for(experiment.name)) as folder:
        first = experiment.runs[0]
        given = {run.dt for run in experiment.runs if run.dt and "dt" in experiment.overridden}
        contest = Contest(
            experiment.system,
            experiment.t_span,
            experiment.y0,
            options.time_limit,
            first.options.get("atol"),
        )
        dts, dt_max = list(given) if first.dt else None, first.options.get("dt_max")
        with call.terminal.progress("comparing") as progress:
            found = contest.run(experiment.schemes, options.rtol, dts, dt_max, progress)

        points, reference = found.runs, found.reference
        call.terminal.facts([("reference", f"{reference.method}, good to {contest.accuracy:.0e}")])
        call.terminal.table(
            ["solver", "setting", "ms", "error", "steps", "min value", "drift"],
            [
                [
                    p.solver,
                    _setting(p),
                    *(
                        ["left out" if p.failure.startswith("left out") else "failed"] + [None] * 4
                        if p.failure
                        else _measures(p)
                    ),
                ]
                for p in points
            ],
        )
        for point in points:
            if point.failure:
                call.terminal.say(f"{point.solver} at {_setting(point)}: {point.failure}")
        for message in found.warnings:
            call.warn(message)
        records = [asdict(point) for point in points]
        write_records(folder.new("work_precision.csv"), records)
        if call.plots:
            from mprk_cli.report.error_plots import plot_work_precision

            path = call.plot_path(folder, "work_precision")
            plot_work_precision(path, experiment.title, points, contest.accuracy)
        described = reference.summary | {"accuracy": found.accuracy}
        summary = call.summarise(folder, experiment, reference=described, runs=records)
    call.finish(summary)


def _setting(point: Point) -> str:
    return f"dt = {point.dt:.3g}" if point.dt else f"rtol = {point.rtol:g}"


def _measures(point: Point) -> list[Any]:
    return [
        1e3 * point.seconds,
        point.error,
        point.steps,
        point.min_value,
        point.max_invariant_drift,
    ]
