"""``mprk check``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Validate a config and explain its model.")
@click.argument("config", type=options.CONFIG)
@options.overrides
@options.folder
@options.as_json
@options.quiet
@options.typed
def check(config: Path, given: options.Options) -> None:
    """Validate CONFIG and explain its model: equations, invariants, steady state and stiffness.
    Nothing is written, unless --output asks for the summary.

    \b
    Example:
      mprk check configs/npzd.yaml
    """
    from mprk_cli.commands.work.check import check_config

    check_config(config, given)
