"""Fit a problem, and write its result folder."""

from contextlib import ExitStack
from pathlib import Path

import click

from mprk_cli.commands.interrupts import SAVES_FIRST
from mprk_cli.commands.options import FitOptions
from mprk_cli.commands.work.invocation import Invocation
from mprk_cli.config.problems import LoadedProblem, read_problem
from mprk_cli.ensemble import cluster
from mprk_cli.fitting.multistart import Fitter
from mprk_cli.fitting.result import Fit
from mprk_cli.report.fit_files import show_fit, write_tables
from mprk_cli.report.folder import ResultFolder


def fit_file(path: Path, options: FitOptions) -> None:
    call = Invocation("fit", options)
    loaded = read_problem(path, call.overrides, options.rtol)
    title = loaded.name + (f": {loaded.description}" if loaded.description else "")
    call.terminal.say(title, "bold")
    for notice in loaded.notices:
        call.warn(notice)
    with call.results(call.path_for(loaded.name)) as folder:
        result = _search(call, loaded, options)
        for message in result.warnings:
            call.warn(message)
        show_fit(call.terminal, loaded.problem, result)
        write_tables(folder, loaded.problem, result)
        for name, text in loaded.fitted_files(result.values).items():
            folder.new(name).write_text(text, encoding="utf-8")
        if call.plots:
            _plot(call, folder, loaded, result)
        if result.interrupted:
            folder.divert_partial("fit")
        summary = call.summarise(
            folder,
            None,
            name=loaded.name,
            config=loaded.config,
            partial=result.interrupted,
            log_likelihood=result.log_likelihood,
            log_prior=result.evaluation.log_prior,
            chi2=result.chi2,
            measurements=len(loaded.problem.measurements),
            starts=len(result.start_values),
            starts_at_best=result.starts_at_best,
            seed=options.seed,
            intervals="profile" if result.profiles else "standard error",
            parameters=result.parameters,
            sigma=result.sigma,
        )
    call.finish(summary)
    if result.interrupted:
        click.get_current_context().exit(130)


def _search(call: Invocation, loaded: LoadedProblem, options: FitOptions) -> Fit:
    with ExitStack() as stack:
        client = stack.enter_context(cluster.optional_client(options.scheduler, options.threads))
        progress = stack.enter_context(call.terminal.progress("fitting"))
        SAVES_FIRST.set()
        stack.callback(SAVES_FIRST.clear)
        fitter = Fitter(loaded.problem, options.threads, client, progress)
        return fitter.run(options.starts, options.seed, options.profile)


def _plot(call: Invocation, folder: ResultFolder, loaded: LoadedProblem, result: Fit) -> None:
    from mprk_cli.report import fit_plots

    problem, title = loaded.problem, loaded.description or loaded.name
    if len(problem.observables) > fit_plots.MOST_PANELS:
        call.terminal.notice(f"the plots show the first {fit_plots.MOST_PANELS} observables.")
    fit_plots.plot_fit(call.plot_path(folder, "fit"), title, problem, result, loaded.display)
    fit_plots.plot_residuals(
        call.plot_path(folder, "residuals"), title, problem, result, loaded.display
    )
    if len(result.start_values):
        fit_plots.plot_starts(call.plot_path(folder, "starts"), title, result)
    if result.profiles:
        fit_plots.plot_profiles(call.plot_path(folder, "profiles"), title, problem, result)
