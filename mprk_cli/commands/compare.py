"""``mprk compare``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Set schemes beside SciPy's solvers.")
@click.argument("config", type=options.CONFIG)
@options.overrides
@click.option(
    "--rtol",
    type=click.FloatRange(1e-13, 1, max_open=True),
    metavar="NUMBER",
    multiple=True,
    default=(1e-2, 1e-4, 1e-6, 1e-8),
    show_default=True,
    help="A tolerance to try. Repeatable.",
)
@click.option(
    "--time-limit",
    type=options.POSITIVE,
    default=3.0,
    show_default=True,
    help="Give up on a run after this many seconds.",
)
@options.output
@options.typed
def compare(config: Path, given: options.CompareOptions) -> None:
    """Draw error against computing time on CONFIG, for its schemes and rodas beside SciPy's
    LSODA, BDF, Radau and RK45.

    Schemes take fixed steps if the config or --dt says so, or if they have no error estimate.

    \b
    Example:
      mprk compare configs/npzd.yaml --rtol 1e-3 --rtol 1e-5
    """
    from mprk_cli.commands.work.compare import compare_on_config

    compare_on_config(config, given)
