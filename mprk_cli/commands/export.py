"""``mprk export``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Write a model and its scheme as C, with a Fortran module.")
@click.argument("config", type=options.CONFIG)
@options.overrides
@options.folder
@options.as_json
@options.quiet
@options.typed
def export(config: Path, given: options.Options) -> None:
    """Write the model of CONFIG and its fixed-step Patankar scheme as NAME.c, NAME.h and the
    Fortran module NAME.f90, to outputs/NAME-export.

    \b
    Example:
      mprk export configs/npzd.yaml --output npzd-code
    """
    from mprk_cli.commands.work.export import export_config

    export_config(config, given)
