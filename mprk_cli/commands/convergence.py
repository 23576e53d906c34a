"""``mprk convergence``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Measure the order of each scheme, or of a grid.")
@click.argument("config", type=options.CONFIG)
@options.overrides
@click.option(
    "--digits",
    type=click.IntRange(16, 200),
    metavar="N",
    help="Step in so many decimal digits, to see high orders on a small model.",
)
@click.option("--cells", is_flag=True, help="Halve the cells of a grid, in place of the step size.")
@options.output
@options.typed
def convergence(config: Path, given: options.ConvergenceOptions) -> None:
    """Halve the step size and report errors and observed orders on CONFIG.

    The interval and the step sizes come from the model's time scales, not from the config. To
    choose them, give --set t_end=T, and one --dt to halve from or several to use as they are.

    \b
    Example:
      mprk convergence configs/real.yaml --scheme mpe --scheme 'mpdec(5)'
    """
    from mprk_cli.commands.work.convergence import study_cells, study_convergence

    (study_cells if given.cells else study_convergence)(config, given)
