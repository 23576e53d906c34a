"""``mprk fit``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Estimate parameters from measurements.")
@click.argument("file", type=options.CONFIG)
@options.count(
    "--starts", click.IntRange(0), 20, "The first is the file's values. 0 only evaluates those."
)
@options.count("--seed", click.IntRange(0), 0, "Of the random starts.")
@click.option("--profile", is_flag=True, help="Take the intervals from profile likelihoods.")
@click.option(
    "--rtol",
    type=options.POSITIVE,
    default=1e-8,
    show_default=True,
    help="Of the solutions and their derivatives.",
)
@options.settings
@options.threads
@options.scheduler("Search")
@options.output
@options.typed
def fit(file: Path, given: options.FitOptions) -> None:
    """Fit FILE, a config with a `fit` section or a PEtab problem. Write the estimates, plots and
    a fitted config to outputs/NAME-fit. Ctrl-C keeps the best fit so far.

    \b
    Example:
      mprk fit configs/absorption.yaml --starts 10 --profile
    """
    from mprk_cli.commands.work.fit import fit_file

    fit_file(file, given)
