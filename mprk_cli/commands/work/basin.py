"""Map the basin of a config's steady state."""

from pathlib import Path

from mprk_cli.analysis.stability.basin import OUTCOMES, map_basin
from mprk_cli.analysis.stability.sampling import Sampling
from mprk_cli.commands.options import BasinOptions
from mprk_cli.commands.work.counterexamples import save_counterexamples
from mprk_cli.commands.work.invocation import Invocation
from mprk_cli.expressions.printing import show_number, show_state
from mprk_cli.report.data import csv_file

_FIELDS = ("scheme", "dt", "verdict", "counts", "converged_share", "most_steps")


def map_basins(config: Path, options: BasinOptions) -> None:
    call = Invocation("basin", options)
    experiment, samples = call.load(config, ["t_end", "dt"]), options.samples
    sampling = Sampling(samples, options.max_steps, options.tolerance, options.seed)
    sampling.require_room(experiment.system)
    call.introduce(experiment)
    steps = call.fixed_steps(experiment)
    with call.results(call.path_for(experiment.name)) as folder:
        study = call.long_run_study(config, experiment)
        system, steady, starts = study.system, study.steady.y, sampling.starts(study)
        assert steady is not None
        basins = {}
        header = ["scheme", "dt", "outcome", "steps", "period", "distance", *system.species]
        with csv_file(folder.new("starts.csv"), header) as table:
            for scheme, dt in steps:
                label, report = f"{scheme.label}, dt = {show_number(dt)}", study.report(scheme, dt)
                with call.terminal.progress(label) as progress:
                    basins[label] = basin = map_basin(
                        system, scheme, report, starts, sampling, options.threads, progress
                    )
                columns = (basin.outcome, basin.steps, basin.period, basin.distance, starts)
                table.rows(
                    [
                        scheme.label,
                        dt,
                        OUTCOMES[outcome],
                        count or None,
                        period or None,
                        distance,
                        *start,
                    ]
                    for outcome, count, period, distance, start in zip(
                        *(c.tolist() for c in columns), strict=True
                    )
                )

        call.terminal.facts(
            [("steady state", show_state(system.species, steady)), ("starts", f"{samples:,}")]
        )
        seen = [name for name in OUTCOMES if any(b.counts[name] for b in basins.values())]
        call.terminal.table(
            ["run", "locally", *seen, "most steps"],
            [
                [
                    label,
                    basin.report.verdict,
                    *map(basin.counts.get, seen),
                    basin.most_steps,
                ]
                for label, basin in basins.items()
            ],
        )
        if study.since is not None:
            call.warn(
                f"the starts are states at t = {study.since:.3g}, once the model stays as it is."
            )
        for message in (message for basin in basins.values() for message in basin.warnings):
            call.warn(message)
        found = [basin.counterexample for basin in basins.values() if basin.counterexample]
        saved = save_counterexamples(call, folder, experiment, found)
        call.terminal.say("This is evidence from sampled starts, not a proof.")
        if call.plots:
            from mprk_cli.report.basin_plots import plot_basins

            plot_basins(
                call.plot_path(folder, "basin"), experiment.title, system, starts, steady, basins
            )
        summary = call.summarise(
            folder,
            experiment,
            max_steps=options.max_steps,
            tolerance=options.tolerance,
            samples=samples,
            seed=options.seed,
            steady_state=steady,
            runs=[{key: getattr(basin, key) for key in _FIELDS} for basin in basins.values()],
            counterexamples=saved,
        )
    call.finish(summary)
