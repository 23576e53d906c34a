"""``mprk basin``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Map where iterates go from all positive states.")
@click.argument("config", type=options.CONFIG)
@options.overrides
@click.option(
    "--samples",
    type=click.IntRange(1, 10**6),
    metavar="N",
    default=2000,
    show_default=True,
    help="How many starts.",
)
@click.option(
    "--max-steps",
    type=click.IntRange(128, 10**9),
    metavar="N",
    default=20_000,
    show_default=True,
    help="From each start.",
)
@options.tolerance("Converged means within this part of the steady state's size.")
@click.option(
    "--seed",
    type=click.IntRange(0),
    metavar="N",
    default=0,
    show_default=True,
    help="Of the starts.",
)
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
