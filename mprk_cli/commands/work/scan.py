"""Map a measure over the parameters of a config and its scheme."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from mprk_cli.analysis.scanning.axes import Axis, ambiguities, axes_of, read_ranges
from mprk_cli.analysis.scanning.measures import Model
from mprk_cli.analysis.scanning.result import Scan
from mprk_cli.analysis.scanning.scan import Scanner
from mprk_cli.analysis.stability.sampling import Sampling
from mprk_cli.commands.options import ScanOptions
from mprk_cli.commands.work.counterexamples import save_counterexamples
from mprk_cli.commands.work.invocation import Invocation
from mprk_cli.config.loader import Experiment, read_experiment
from mprk_cli.ensemble.cluster import optional_client
from mprk_cli.errors import InputError
from mprk_cli.expressions.printing import show_number
from mprk_cli.report.data import write_records
from mprk_cli.report.terminal import Terminal
from mprk_cli.schemes.catalog import Family, read_family
from mprk_cli.schemes.own import IN_A_FILE, OwnScheme

_MOST_ROWS_SHOWN = 25


def scan_config(config: Path, options: ScanOptions) -> None:
    call, vary = Invocation("scan", options), read_ranges(options.vary)
    if options.dt and "dt" in vary:
        raise InputError("give --dt or --vary dt, not both.")
    optional = ["dt"] if options.measure == "error" else ["t_end", "dt"]
    experiment = _load(call, config, vary, optional)
    family = _family_of(experiment)
    axes = axes_of(vary, family, _parameters_of(experiment))
    # What is to be said of a scheme is said of those at the points.
    remarks = {remark for scheme in experiment.schemes for remark in scheme.remarks or ()}
    call.introduce(replace(experiment, notices=[n for n in experiment.notices if n not in remarks]))
    for message in ambiguities(axes, _parameters_of(experiment)):
        call.warn(message)
    _warn_of_unused_runs(call, experiment, axes)
    usual_dt = None if "dt" in vary else call.fixed_steps(experiment)[0][1]

    def model_at(parameters: dict[str, float]) -> Model:
        settings = [f"parameters.{name}={value!r}" for name, value in parameters.items()]
        overrides = replace(call.overrides, settings=[*call.overrides.settings, *settings])
        read = read_experiment(config, overrides, optional) if settings else experiment
        if read.schemes[0].label != experiment.schemes[0].label:
            raise InputError(
                "the config's scheme changes with this. Vary the scheme's own parameter."
            )
        return Model(
            read.system, read.y0, read.t_span, read.steady_state, read.runs[0].dt or usual_dt
        )

    sampling = Sampling(options.samples, options.max_steps, options.tolerance, options.seed)
    with call.results(call.path_for(experiment.name)) as folder:
        scanner = Scanner(axes, family, model_at, options.measure)
        with (
            optional_client(options.scheduler, options.threads) as client,
            call.terminal.progress("scanning") as progress,
        ):
            found = scanner.run(sampling, options.threads, client, progress)
        _show(call.terminal, found)
        write_records(folder.new("scan.csv"), list(found.rows()))
        saved = save_counterexamples(call, folder, experiment, found.counterexamples)
        for message in found.warnings:
            call.warn(message)
        if call.plots:
            from mprk_cli.report.scan_plots import plot_scan

            plot_scan(call.plot_path(folder, "scan"), experiment.title, found)
        fields = {key: getattr(found, key) for key in ("measure", "scheme", "dt", "vary", "counts")}
        fields |= vars(sampling) if found.measure == "basin" else {}
        summary = call.summarise(folder, experiment, **fields, counterexamples=saved)
    call.finish(summary)


def _load(
    call: Invocation, config: Path, vary: dict[str, list[float]], optional: Collection[str]
) -> Experiment:
    """A varied dt and alpha choose the scheme as --dt and --alpha do."""
    experiment = call.load(config, optional)
    if "dt" in vary and not experiment.runs[0].dt and max(vary["dt"]) > 0:
        call.overrides = replace(call.overrides, dt=[repr(max(vary["dt"]))])
        experiment = call.load(config, optional)
    known = [*_family_of(experiment).arguments, *_parameters_of(experiment)]
    if "alpha" in vary and "alpha" not in known and not call.overrides.scheme:
        call.overrides = replace(call.overrides, alpha=["1"])
        experiment = call.load(config, optional)
    return experiment


def _family_of(experiment: Experiment) -> Family:
    label = experiment.schemes[0].label
    if found := IN_A_FILE.fullmatch(label):  # Only --scheme can have named it.
        own = OwnScheme(found)
        return own.family(own.arguments, {})
    return read_family(label, {})


def _parameters_of(experiment: Experiment) -> list[str]:
    return list({**(experiment.config.get("parameters") or {}), **experiment.system.parameters})


def _warn_of_unused_runs(call: Invocation, experiment: Experiment, axes: list[Axis]) -> None:
    first, names = experiment.runs[0], {axis.name for axis in axes if axis.owner != "model"}
    families = {scheme.label.partition("(")[0] for scheme in experiment.schemes}
    is_covered = len(families) == 1 and names >= _family_of(experiment).arguments.keys()
    if len(experiment.schemes) > 1 and not is_covered:
        call.warn(f"a scan takes one scheme, here {first.scheme.label}. Choose with --scheme.")
    if len({run.dt for run in experiment.runs}) > 1 and "dt" not in names:
        call.warn(f"a scan takes one step size, here {first.stepping}. Choose with --dt.")


def _show(terminal: Terminal, found: Scan) -> None:
    facts = [("scheme", found.scheme), *([("dt", show_number(found.dt))] if found.dt else [])]
    facts += [
        (name, f"{len(values):,} values from {values.min():g} to {values.max():g}")
        for name, values in found.vary.items()
    ]
    if found.has_failed.size <= _MOST_ROWS_SHOWN:
        header = [name for name in (*found.vary, *found.columns) if name != "failure"]
        terminal.facts(facts)
        rows = [[_cell(row[name]) for name in header] for row in found.rows()]
        terminal.table(
            [name.replace("_", " ") if name in found.columns else name for name in header], rows
        )
        return
    facts += [(verdict, f"{count:,} points") for verdict, count in found.counts.items()]
    for name, column in found.columns.items():
        if column.dtype == float and np.isfinite(column).any():
            facts.append(
                (name.replace("_", " "), f"from {np.nanmin(column):.3g} to {np.nanmax(column):.3g}")
            )
    if "oscillates" in found.columns:
        facts.append(("oscillates", f"at {found['oscillates'].astype(bool).sum():,} points"))
    terminal.facts(facts)
    terminal.say()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) and value == value else value
