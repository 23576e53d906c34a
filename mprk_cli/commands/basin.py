"""``mprk basin``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Map where iterates go from all positive states.")
@click.argument("config", type=options.CONFIG)
@options.overrides
@options.sampling(2000)
@options.threads
@options.output
@options.typed
def basin(config: Path, given: options.BasinOptions) -> None:
    """Iterate from many positive states that share the invariants of CONFIG's y0, and map which
    of them converge to the steady state. The map is evidence, not proof.

    \b
    Example:
      mprk basin configs/real.yaml --samples 500
    """
    from mprk_cli.commands.work.basin import map_basins

    map_basins(config, given)
