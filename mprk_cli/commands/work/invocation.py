"""What every command does around its own work: read the config, report, write the summary."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import numpy as np

from mprk_cli import __version__
from mprk_cli.analysis.stability.spectrum import Spectrum
from mprk_cli.analysis.stability.step_warnings import step_warnings
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.commands.options import Options
from mprk_cli.commands.work.first_run import watch_compilation
from mprk_cli.config.loader import Experiment, read_experiment
from mprk_cli.config.overrides import Overrides
from mprk_cli.config.stepping import Run
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.ensemble.chunks import column_names
from mprk_cli.errors import InputError
from mprk_cli.report.data import to_json
from mprk_cli.report.folder import SUMMARY, ResultFolder, result_folder, safe_name
from mprk_cli.report.terminal import WARN, Terminal
from mprk_cli.schemes.stages import Scheme

FORMAT = 1
_LISTED_COEFFICIENTS = 100_000
_OF_ONE_RUN = ("basin", "compare", "convergence", "scan", "stability")


class Invocation:
    """One command with its shared options."""

    def __init__(self, command: str, options: Options) -> None:
        self.command, self.options = command, options
        self.plots = not options.no_plots
        self.terminal = Terminal(not (options.json or options.quiet), not options.quiet)
        self.overrides = Overrides(options.set, options.scheme, options.alpha, options.dt)
        self._warnings: list[str] = []
        context = click.get_current_context()
        context.with_resource(watch_compilation(self.terminal))
        token = WARN.set(self.warn)
        context.call_on_close(lambda: WARN.reset(token))
        # An overflow is reported as the run's failure, not as NumPy's warnings about its remains.
        context.with_resource(np.errstate(all="ignore"))

    def load(self, config: Path, optional: Collection[str] = ()) -> Experiment:
        return read_experiment(config, self.overrides, optional)

    def refuse_space(self, experiment: Experiment, remedy: str) -> None:
        if experiment.system.in_space:
            raise InputError(f"`mprk {self.command}` does not take a model with `space`. {remedy}")

    def introduce(self, experiment: Experiment) -> None:
        title = experiment.name + (f": {experiment.description}" if experiment.description else "")
        self.terminal.say(title, "bold")
        for notice in experiment.notices:
            self.warn(notice)
        if experiment.ensemble and self.command in _OF_ONE_RUN:
            self.warn("this takes the config's own parameters and y0, and not its ensemble.")

    def fixed_steps(self, experiment: Experiment) -> list[tuple[Scheme, float]]:
        """Each scheme and dt, for the analyses that are about one step size."""
        start, end = experiment.t_span
        if not experiment.runs[0].dt:
            self.warn(
                f"the config has no dt, so {(end - start) / 100:g} is used. Choose with --dt."
            )
        return [(run.scheme, run.dt or (end - start) / 100) for run in experiment.runs]

    def warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            self.terminal.warn(message)

    def warn_of_doubts(self, experiment: Experiment) -> None:
        for message in experiment.system.doubts(experiment.t_span[0], experiment.y0):
            self.warn(message)

    def long_run_study(self, config: Path, experiment: Experiment) -> StabilityStudy:
        with Node("", str(config)).blame():
            return StabilityStudy.in_the_long_run(
                experiment.system, experiment.t_span[0], experiment.y0, experiment.steady_state
            )

    def warn_of_step(self, run: Run, study: StabilityStudy) -> Spectrum | None:
        """Returns the step's spectrum, where it was cheap enough to consult."""
        spectrum = study.quick_spectrum(run.scheme, run.dt) if run.dt else None
        for message in step_warnings(
            study.system,
            run.t_span[0],
            study.y0,
            run.scheme,
            run.dt,
            spectrum,
            study.model_verdict if spectrum else "",
        ):
            self.warn(f"{run.label}: {message}")
        return spectrum

    def path_for(self, name: str) -> Path:
        suffix = "" if self.command == "run" else f"-{self.command}"
        return self.options.output or Path("outputs", safe_name(name) + suffix)

    @contextmanager
    def results(self, path: Path) -> Iterator[ResultFolder]:
        with result_folder(path) as folder:
            yield folder
        for remark in folder.remarks:
            self.terminal.notice(remark)
        self.terminal.say(f"Results: {folder.path}")

    def plot_path(self, folder: ResultFolder, name: str) -> Path:
        return folder.new(f"{name}.{self.options.format}")

    def summarise(
        self, folder: ResultFolder | None, experiment: Experiment | None, **fields: Any
    ) -> dict[str, Any]:
        """The summary, written last into the folder if there is one."""
        summary = {"format": FORMAT, "version": __version__, "command": self.command}
        summary |= _describe(experiment, self.command) | fields | {"warnings": self._warnings}
        self._warnings = []
        if folder:
            summary["files"] = list(folder.files)
            folder.new(SUMMARY).write_text(to_json(summary) + "\n", encoding="utf-8")
        return summary

    def finish(self, summary: Any, failed: bool = False) -> None:
        if self.options.json:
            click.echo(to_json(summary))
        if failed:
            click.get_current_context().exit(1)


def _describe(experiment: Experiment | None, command: str) -> dict[str, Any]:
    if experiment is None:
        return {"config": None, "species": [], "invariants": []}
    system, y0 = (
        experiment.summarised if command in ("run", "check") else (experiment.system, experiment.y0)
    )
    invariants = system.invariants
    # Outputs are columns of a run, and no part of any other result.
    species = system.species
    if command == "run":
        species = (
            column_names(experiment.ensemble.system) if experiment.ensemble else system.column_names
        )
    listed = len(invariants) * system.size <= _LISTED_COEFFICIENTS
    vectors: list[Any] = [None] * len(invariants)
    for k, row in enumerate(invariants.vectors.toarray().tolist() if listed else ()):
        by_name = dict(zip(system.species, row, strict=True))
        vectors[k] = [by_name.get(name, 0.0) for name in species]
    values = invariants.values(y0[:, None])[:, 0]
    return {
        "name": experiment.name,
        "config": experiment.config,
        "species": species,
        "invariants": [
            {"name": name, "initial_value": value, "vector": vector}
            for name, value, vector in zip(invariants.names, values, vectors, strict=True)
        ],
    }
