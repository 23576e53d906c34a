"""``mprk run``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Integrate configs and plot the results.")
@click.argument("configs", metavar="CONFIG...", nargs=-1, required=True, type=options.CONFIG)
@options.overrides
@options.threads
@options.scheduler("Run ensembles")
@options.output
@options.typed
def run(configs: tuple[Path, ...], given: options.RunOptions) -> None:
    """Integrate each CONFIG, a YAML or SBML file, and write trajectories, invariant drift and
    convergence plots to outputs/NAME.

    \b
    Example:
      mprk run configs/real.yaml --alpha 1 --dt 0.001 --set t_end=0.02
    """
    from mprk_cli.commands.work.run import run_configs

    run_configs(configs, given)
