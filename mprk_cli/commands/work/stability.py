"""Apply the stability theorem to a config."""

from pathlib import Path
from typing import Any

import numpy as np

from mprk_cli.analysis.stability.reports import whole_reports
from mprk_cli.analysis.stability.steady import UNSETTLED
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.analysis.stability.sweep import Sweep
from mprk_cli.analysis.stability.verdict import StabilityReport, show_radius
from mprk_cli.commands.options import StabilityOptions
from mprk_cli.commands.work.invocation import Invocation
from mprk_cli.commands.work.regions import plot_functions
from mprk_cli.config.loader import Experiment
from mprk_cli.expressions.printing import show_number, show_state
from mprk_cli.report.folder import ResultFolder
from mprk_cli.report.terminal import Terminal

_FIELDS = (
    *("steady_state", "kernel_dimension", "scheme", "order", "dt", "verdict", "reason"),
    *("hypotheses", "eigenvalues", "spectral_radius", "margin", "basis", "model_verdict"),
    *("steps_to_tolerance", "largest_stable_dt", "oscillation_dt"),
)


def analyse_config(config: Path, options: StabilityOptions) -> None:
    call = Invocation("stability", options)
    experiment = call.load(config, ["t_end", "dt"])
    call.introduce(experiment)
    steps = call.fixed_steps(experiment)
    study = call.long_run_study(config, experiment)
    with call.results(call.path_for(experiment.name)) as folder:
        reports = whole_reports(study, steps, options.tolerance)
        applies = {report.scheme for report in reports if report.verdict != "not-applicable"}
        schemes = [scheme for scheme in experiment.schemes if scheme.label in applies]
        sweeps = {report.scheme: sweep for report in reports if (sweep := report.outlook.sweep)}
        for message in (message for report in reports for message in report.warnings):
            call.warn(message)
        _show(call.terminal, experiment, reports, options.tolerance)
        for label, sweep in sweeps.items() if study.model_verdict != "unstable" else ():
            call.terminal.say(f"{label} is {sweep.conclusion}.")
        if any(sweep.oscillation_dt for sweep in sweeps.values()):
            call.terminal.say(
                "A dt under the bound for oscillation is necessary to avoid it, but not sufficient."
            )
        if study.steady is UNSETTLED:
            call.terminal.notice(
                "the model itself may oscillate or drift for ever, whatever dt is. To examine a "
                "steady state that it does not reach, name it as `steady_state`."
            )
        unswept = {r.scheme for r in reports if r.eigenvalues.size or r.basis} - sweeps.keys()
        if any(not study.can_sweep(s) for s in schemes if s.label in unswept):
            call.terminal.notice(
                "the search over dt was left out where the spectrum is out of reach."
            )
        if call.plots:
            _plot(call, folder, experiment, study, reports, sweeps)
        records = [{key: getattr(report, key) for key in _FIELDS} for report in reports]
        summary = call.summarise(folder, experiment, tolerance=options.tolerance, runs=records)
    call.finish(summary)


def _show_radius(report: StabilityReport) -> str | None:
    if report.spectral_radius is None or report.margin is None:
        return None
    return show_radius(report.spectral_radius, report.margin)


def _show(
    terminal: Terminal,
    experiment: Experiment,
    reports: list[StabilityReport],
    tolerance: float,
) -> None:
    y = reports[0].steady_state
    facts = [("steady state", "none" if y is None else show_state(experiment.system.species, y))]
    facts.append(("kernel dimension", str(reports[0].kernel_dimension)))
    terminal.facts(facts + [("the model itself", reports[0].model_verdict)] * (y is not None))
    rows = []
    for report in reports:
        steps: float | None = report.steps_to_tolerance
        steps = float(steps) if steps and steps > 1e9 else steps
        rows.append(
            [
                report.scheme,
                show_number(report.dt or 0),
                _show_radius(report),
                report.verdict,
                steps,
                report.oscillation_dt,
                report.order,
            ]
        )
    terminal.table(
        [
            "scheme",
            "dt",
            "spectral radius",
            "verdict",
            f"steps to {tolerance:g}",
            "oscillates from",
            "order",
        ],
        rows,
    )

    checks = []
    for name in dict.fromkeys(h.name for report in reports for h in report.hypotheses):
        failed = [(r, h) for r in reports for h in r.hypotheses if h.name == name and not h.holds]
        line = name
        if failed:
            schemes = dict.fromkeys(report.scheme for report, _ in failed)
            line += f", for {'; '.join(schemes)}" if len(failed) < len(reports) else ""
            line += f": {failed[0][1].detail}"
        checks.append(("fails" if failed else "holds", line))
    terminal.facts(checks)
    terminal.say()
    terminal.facts(
        dict.fromkeys(
            (report.verdict, report.reason + f" Basis: {report.basis}." * bool(report.basis))
            for report in reports
        )
    )


def _plot(
    call: Invocation,
    folder: ResultFolder,
    experiment: Experiment,
    study: StabilityStudy,
    reports: list[StabilityReport],
    sweeps: dict[str, Sweep],
) -> None:
    from mprk_cli.report.stability_plots import plot_eigenvalues, plot_radii

    linear, computed = study.linear, [report for report in reports if len(report.eigenvalues)]
    if not computed:
        return
    # The region is drawn only for schemes whose eigenvalues it decides on this model.
    decided = [s for s in experiment.schemes if linear and linear.scalar_decides(s)]
    points: dict[str, dict[str, Any]] = {scheme.label: {} for scheme in decided}
    for report in computed:
        if linear and report.scheme in points and report.dt:
            label = f"dt \u03bb for dt = {show_number(report.dt)}"
            points[report.scheme][label] = report.dt * np.array(linear.model_eigenvalues()[0])
    plot_functions(call, folder, experiment.title, decided, points)
    plot_eigenvalues(call.plot_path(folder, "eigenvalues"), experiment.title, computed)
    if sweeps:
        plot_radii(call.plot_path(folder, "spectral_radius"), experiment.title, sweeps, computed)
