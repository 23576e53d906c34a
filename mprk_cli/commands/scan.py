"""``mprk scan``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Map stability, basins or errors over parameters.")
@click.argument("config", type=options.CONFIG)
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=VALUES",
    help="LOW:HIGH:COUNT, LOW:HIGH:COUNT:log or a list A,B,C. Give it once or twice.",
)
@click.option(
    "--measure",
    type=click.Choice(["stability", "basin", "error"], case_sensitive=False),
    default="stability",
    show_default=True,
    help="The verdict, the share of starts that converge, or the error at t_end.",
)
@options.overrides
@options.sampling(200)
@options.threads
@options.scheduler("Work")
@options.output
@options.typed
def scan(config: Path, given: options.ScanOptions) -> None:
    """Map a measure on CONFIG over one or two names. A name is dt, or the scheme's parameter if it
    has one, or else the model's. parameters.NAME is always the model's.

    A start that does not converge under a stable verdict is saved as a config.

    \b
    Example:
      mprk scan configs/real.yaml --vary alpha=-2:5:20 --vary dt=1e-4:1e2:20:log
      mprk scan configs/two_species.yaml --dt 1 --vary alpha=-0.5,1 --measure basin
    """
    from mprk_cli.commands.work.scan import scan_config

    scan_config(config, given)
