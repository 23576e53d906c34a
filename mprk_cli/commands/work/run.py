"""Integrate experiments and write their result folders."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from mprk_cli.analysis.accuracy.exact import LARGEST_SIZE, exact_solution, has_exact_solution
from mprk_cli.analysis.accuracy.verification import (
    Budget,
    sample_members,
    verify_members,
    verify_solution,
)
from mprk_cli.analysis.integration import run_plan
from mprk_cli.analysis.outcome import Outcome
from mprk_cli.analysis.sensitivities import run_with_sensitivities
from mprk_cli.analysis.stability.steady import SteadyState
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.commands.options import RunOptions
from mprk_cli.commands.work.fields import integrate_fields
from mprk_cli.commands.work.invocation import Invocation
from mprk_cli.common import limits
from mprk_cli.config.loader import Experiment
from mprk_cli.config.stepping import Run
from mprk_cli.engine.plan import plan_run
from mprk_cli.ensemble import chunks, cluster
from mprk_cli.ensemble.columns import budgets_of
from mprk_cli.errors import InputError, IntegrationError
from mprk_cli.report.budgets import budgets_in, show_budget, write_budget
from mprk_cli.report.folder import ResultFolder, safe_name
from mprk_cli.report.run_files import members_file, show_runs, write_run
from mprk_cli.report.sensitivity_files import plot_sensitivities, write_sensitivities
from mprk_cli.report.terminal import show_error
from mprk_cli.schemes.catalog import in_decimals
from mprk_cli.systems.linear import LinearSystem


def run_configs(configs: Sequence[Path], options: RunOptions) -> None:
    call = Invocation("run", options)
    experiments = [call.load(config) for config in configs]
    paths = [call.path_for(experiment.name) for experiment in experiments]
    if options.output and len(experiments) > 1:
        paths = [options.output / safe_name(experiment.name) for experiment in experiments]
    for k, path in enumerate(paths):
        if path in paths[:k]:
            both = f"{configs[paths.index(path)]} and {configs[k]}"
            raise InputError(f"{both} would both write {path}. Give one another `name`.")
    with ExitStack() as stack:
        client = None
        if options.scheduler and any(experiment.ensemble for experiment in experiments):
            client = stack.enter_context(cluster.connect(options.scheduler, options.threads))
        elif options.scheduler:
            call.warn("--scheduler spreads ensembles, and there is none, so the run stays here.")
        summaries = [
            _Runner(call, e, client, options.threads).run(path)
            for e, path in zip(experiments, paths, strict=True)
        ]
    failed = any(summary["partial"] for summary in summaries)
    call.finish(summaries if len(summaries) > 1 else summaries[0], failed)


class _Runner:
    def __init__(
        self, call: Invocation, experiment: Experiment, client: Any, threads: int | None
    ) -> None:
        self.call, self.experiment, self.client, self.threads = call, experiment, client, threads
        self.system, self.y0 = experiment.summarised

    def run(self, path: Path) -> dict[str, Any]:
        call, experiment = self.call, self.experiment
        call.introduce(experiment)
        call.warn_of_doubts(experiment)
        with call.results(path) as folder:
            study = StabilityStudy(experiment.system, experiment.y0)
            if experiment.system.in_space:
                study.steady = SteadyState(None, "these are means over the volume")
            outcomes, records = [], []
            for run, place in zip(experiment.runs, _folder_names(experiment.runs), strict=True):
                if experiment.ensemble:
                    outcome = self._integrate_members(run, folder, place)
                elif experiment.system.in_space:
                    call.warn_of_step(run, study)
                    outcome = integrate_fields(call, experiment, run, folder, place, self._budget)
                else:
                    outcome = self._integrate(run, study)
                for message in outcome.solution.warnings:
                    call.warn(f"{run.label}: {message}")
                if not outcome.solution.success:
                    show_error(outcome.solution.message)
                outcomes.append(outcome)
                calendar = experiment.display.calendar
                records.append(
                    write_run(folder, place, self.system, run.options, outcome, calendar)
                )
            show_runs(call.terminal, self.system, study.steady, outcomes)
            self._report_budgets(folder, outcomes, records)
            self._report_sensitivities(folder, outcomes, records)
            if call.plots:
                self._plot(folder, study, [o for o in outcomes if len(o.solution.t)])
            if partial := not all(outcome.solution.success for outcome in outcomes):
                folder.divert_partial()
                call.terminal.notice(f"what was computed is in {folder.path}, marked as partial.")
            steady = None if experiment.ensemble else study.steady.y
            if steady is not None:
                steady = self.system.columns_at(experiment.t_span[1], steady)
            return call.summarise(
                folder, experiment, partial=partial, steady_state=steady, runs=records
            )

    def _integrate(self, run: Run, study: StabilityStudy) -> Outcome:
        call, system = self.call, self.system
        spectrum = call.warn_of_step(run, study)
        by_default = not run.options.keys() & {"t_eval", "save_every"}
        rows = max(3, min(limits.DEFAULT_ROWS, limits.DEFAULT_VALUES // system.size))
        options = run.options | {"max_rows": rows} if by_default else run.options
        plan = plan_run(system, run.t_span, run.scheme, **options)
        values, began = system.parameter_values(), perf_counter()
        with call.terminal.progress(run.label) as progress:
            try:
                if names := self.experiment.sensitivities:
                    solution = run_with_sensitivities(
                        system, plan, self.y0, values, names, {}, progress=progress
                    )
                else:
                    solution = run_plan(system, plan, self.y0, values, progress=progress)
            except IntegrationError as error:
                assert error.partial is not None
                solution = error.partial
        if solution.success and (budget := self._budget(began)):
            verify_solution(system, plan, self.y0, values, solution, budget)
        if solution.success and not len(solution.t):
            call.warn(
                f"{run.label}: an event stopped the run at t = {solution.t_end:.6g}, before the "
                "first time in `save`. So there are no rows, plots or estimate of the error."
            )
        if by_default and solution.save_every > 1:
            call.warn(
                f"{run.label}: the trajectory is thinned to one in {solution.save_every:,} steps, "
                f"to stay within {rows:,} rows. Set `save` to choose."
            )
        is_linear, budgets = isinstance(system, LinearSystem), budgets_of(system, values, solution)
        return Outcome(run.label, run.dt, self.y0, solution, spectrum, is_linear, budgets=budgets)

    def _integrate_members(self, run: Run, folder: ResultFolder, place: str) -> Outcome:
        members = self.experiment.ensemble
        assert members is not None
        job = chunks.Job(members, run.scheme, run.t_span, run.options)
        began = perf_counter()
        with (
            self.call.terminal.progress(run.label) as progress,
            members_file(folder, place, members) as record,
        ):
            if self.client:
                parts = cluster.run_on_cluster(job, self.client, progress)
            else:
                parts = chunks.run_here(job, self.threads, progress)
            result = chunks.summarise(parts, record)
        if budget := self._budget(began):
            chosen = [(k, *members.one(k)) for k in sample_members(len(members))]
            verify_members(members.system, job.plan(), chosen, result.mean, budget)
        start, budgets = result.mean_start, result.mean_budgets
        return Outcome(run.label, run.dt, start, result.mean, ensemble=result, budgets=budgets)

    def _report_budgets(
        self, folder: ResultFolder, outcomes: list[Outcome], records: list[dict[str, Any]]
    ) -> None:
        """The terminal shows those of the first run."""
        call, experiment = self.call, self.experiment
        calendar, places = experiment.display.calendar, _folder_names(experiment.runs)
        for outcome, record, place in zip(outcomes, records, places, strict=True):
            for budget in budgets_in(experiment.system.budgets, outcome):
                table = write_budget(folder, place, budget, calendar)
                record.setdefault("budgets", {})[budget.species] = table
                if outcome is outcomes[0]:
                    show_budget(call.terminal, budget)
                if call.plots:
                    from mprk_cli.report.budget_plots import plot_budget

                    name = f"{place}/{budget.name}" if outcomes[1:] else budget.name
                    plot_budget(
                        call.plot_path(folder, name), experiment.title, budget, experiment.display
                    )

    def _report_sensitivities(
        self, folder: ResultFolder, outcomes: list[Outcome], records: list[dict[str, Any]]
    ) -> None:
        call, experiment, system = self.call, self.experiment, self.system
        names, places = system.column_names, _folder_names(experiment.runs)
        for outcome, record, place in zip(outcomes, records, places, strict=True):
            if not (solution := outcome.solution).sensitivities or not len(solution.t):
                continue
            record["sensitivities"] = table = f"{place}/sensitivities.csv"
            write_sensitivities(folder.new(table), names, solution, experiment.display)
            if call.plots and outcome is outcomes[0]:
                values = dict(
                    zip(names, system.columns_at(experiment.t_span[0], self.y0), strict=True)
                )
                values |= zip(system.parameters, system.parameter_values(), strict=True)
                path = call.plot_path(folder, "sensitivities")
                plot_sensitivities(
                    path, experiment.title, names, solution, values, experiment.display
                )

    def _budget(self, began: float) -> Budget | None:
        wanted = self.experiment.verify
        return None if wanted is False else Budget(perf_counter() - began, generous=bool(wanted))

    def _plot(self, folder: ResultFolder, study: StabilityStudy, outcomes: list[Outcome]) -> None:
        from mprk_cli.report import run_plots
        from mprk_cli.report.trajectory_plots import MOST_PANELS, Trace, plot_trajectories

        call, experiment, system = self.call, self.experiment, self.system
        title, start, steady = experiment.title, experiment.t_span[0], study.steady
        if not outcomes:
            return
        if len(outcomes) > MOST_PANELS:
            call.terminal.notice(f"the plots show the first {MOST_PANELS} runs.")
            outcomes = outcomes[:MOST_PANELS]
        if isinstance(system, LinearSystem) and system.size > LARGEST_SIZE:
            call.terminal.notice(
                f"the plots leave out the exact solution of {system.size:,} species."
            )

        def exact(t: Any) -> Any:
            return system.columns(t, exact_solution(system, self.y0, np.maximum(t - start, 0)))

        traces = []
        for outcome in outcomes:
            (names, y, _), s, ensemble = outcome.columns(system), outcome.solution, outcome.ensemble
            times = [event.time for event in s.events]
            traces.append(
                Trace(outcome.label, s.t, y, ensemble.quantiles if ensemble else None, times)
            )
        if experiment.ensemble:
            steady = SteadyState(None, "this is the mean of many members")
        known = exact if has_exact_solution(system) else None
        path = call.plot_path(folder, "trajectory")
        of_what = f"{title} (means over the volume)" if experiment.system.in_space else title
        plot_trajectories(path, of_what, names, traces, known, experiment.grid, experiment.display)
        calendar = experiment.display.calendar
        run_plots.plot_drift(
            call.plot_path(folder, "invariant_drift"), title, system.invariants, outcomes, calendar
        )
        run_plots.plot_approach(
            call.plot_path(folder, "convergence"), title, steady, outcomes, calendar
        )
        if any(len(outcome.solution.step_sizes) for outcome in outcomes):
            run_plots.plot_step_sizes(
                call.plot_path(folder, "step_size"), title, outcomes, calendar
            )


def _folder_names(runs: Sequence[Run]) -> list[str]:
    names = [safe_name(in_decimals(run.label).replace(" = ", "")) for run in runs]
    return [name if name not in names[:k] else f"{name}_run{k + 1}" for k, name in enumerate(names)]
