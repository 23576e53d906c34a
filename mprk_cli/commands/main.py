"""The ``mprk`` command."""

from typing import Any

import click

from mprk_cli import __version__
from mprk_cli.commands import (
    basin,
    check,
    compare,
    convergence,
    examples,
    export,
    fit,
    reproduce,
    run,
    scan,
    schemes,
    stability,
)
from mprk_cli.commands.interrupts import INTERRUPTED
from mprk_cli.commands.process import run_process
from mprk_cli.errors import InputError, MPRKError


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except MPRKError as error:
            message, status = str(error), 2 if isinstance(error, InputError) else 1
        except MemoryError:
            message, status = "out of memory. Save fewer times, or use a smaller model.", 1
        except KeyboardInterrupt:
            message, status = INTERRUPTED, 130
        from mprk_cli.report.terminal import show_error

        show_error(message)
        ctx.exit(status)


@click.group("mprk", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mprk")
def cli() -> None:
    """Integrate models whose values stay positive and whose totals are conserved.

    \b
    Example:
      mprk examples real > real.yaml
      mprk run real.yaml

    Exit status: 0 done, 1 the computation failed or a claim is false, 2 bad input.
    """


for _command in (
    run.run,
    check.check,
    fit.fit,
    stability.stability,
    convergence.convergence,
    compare.compare,
    basin.basin,
    scan.scan,
    export.export,
    reproduce.reproduce,
    schemes.schemes,
    examples.examples,
):
    cli.add_command(_command)


def main() -> None:
    """Scripts that an earlier installation made start here."""
    run_process(lambda: cli(prog_name="mprk"))
