"""``mprk stability``."""

from pathlib import Path

import click

from mprk_cli.commands import options


@click.command(short_help="Analyse a scheme, alone or on a model.")
@click.argument("config", required=False, type=options.CONFIG)
@options.overrides
@options.tolerance(
    "Predict the steps until the distance to the steady state is this part of its size."
)
@options.output
@options.typed
def stability(config: Path | None, given: options.StabilityOptions) -> None:
    """Show a scheme's stability function R(z) and region. With CONFIG, apply the stability
    theorem at that model's steady state, for each scheme and dt.

    \b
    Example:
      mprk stability --alpha 0.5 --alpha 1
      mprk stability configs/two_species.yaml --scheme 'mprk22ncs(0.5)'
    """
    if config:
        from mprk_cli.commands.work.stability import analyse_config

        analyse_config(config, given)
    else:
        from mprk_cli.commands.work.regions import analyse_schemes

        analyse_schemes(given)
