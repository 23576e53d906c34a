"""The options that commands share, so that they mean the same everywhere."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

CONFIG = click.Path(path_type=Path, readable=False)


class _Positive(click.types.FloatParamType):
    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number: float = super().convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a finite number above 0.", param, ctx)
        return number


POSITIVE = _Positive()


def _all_of(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _repeatable(name: str, metavar: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, multiple=True, metavar=metavar, help=f"{text} Repeatable.")


def tolerance(text: str) -> Callable[[F], F]:
    """How near the steady state counts as there, as a part of its size."""
    return click.option("--tolerance", type=POSITIVE, default=1e-8, show_default=True, help=text)


overrides = _all_of(
    _repeatable("--alpha", "NUMBER", "Use mprk22(alpha), or this alpha in a bare --scheme."),
    _repeatable("--scheme", "NAME", "A scheme such as 'mprk43i(1, 0.5)'."),
    _repeatable("--dt", "NUMBER", "A fixed step size."),
    _repeatable("--set", "KEY=VALUE", "Override a config key or a parameter."),
)
as_json = click.option("--json", is_flag=True, help="Print the summary as JSON, and nothing else.")
quiet = click.option("--quiet", "-q", is_flag=True, help="Print errors only.")
folder = click.option("--output", "-o", type=CONFIG, metavar="DIR", help="The result folder.")
output = _all_of(
    folder,
    click.option("--no-plots", is_flag=True, help="Write data only."),
    click.option(
        "--format",
        type=click.Choice(["png", "svg", "pdf"], case_sensitive=False),
        default="png",
        show_default=True,
        help="Of the plots.",
    ),
    as_json,
    quiet,
)
threads = click.option(
    "--threads",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="For ensembles. Default: all cores.",
)
