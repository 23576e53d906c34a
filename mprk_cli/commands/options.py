"""The options that commands share, so that they mean the same everywhere."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import click

F = TypeVar("F", bound=Callable[..., Any])

CONFIG = click.Path(path_type=Path, readable=False)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The values of the shared options. A command with more extends this."""

    alpha: tuple[str, ...] = ()
    scheme: tuple[str, ...] = ()
    dt: tuple[str, ...] = ()
    set: tuple[str, ...] = ()
    output: Path | None = None
    no_plots: bool = False
    format: str = "png"
    json: bool = False
    quiet: bool = False


def typed(command: Callable[..., None]) -> Callable[..., None]:
    """Hand a command its options as one object, of the type that its ``given`` declares."""
    declared = get_type_hints(command)

    @wraps(command)
    def collect(**values: object) -> None:
        arguments = {name: values.pop(name) for name in declared.keys() & values.keys()}
        command(**arguments, given=declared["given"](**values))

    return collect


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


def count(name: str, allowed: click.IntRange, default: int, text: str) -> Callable[[Any], Any]:
    return click.option(
        name, type=allowed, metavar="N", default=default, show_default=True, help=text
    )


def scheduler(work: str) -> Callable[[F], F]:
    return click.option(
        "--scheduler", metavar="ADDRESS", help=f"{work} on a Dask cluster, or 'local'."
    )


def sampling(samples: int) -> Callable[[F], F]:
    """The starts of a basin, of which there are so many by default."""
    return _all_of(
        count("--samples", click.IntRange(1, 10**6), samples, "How many starts."),
        count("--max-steps", click.IntRange(128, 10**9), 20_000, "From each start."),
        tolerance("Converged means within this part of the steady state's size."),
        count("--seed", click.IntRange(0), 0, "Of the starts."),
    )


settings = _repeatable("--set", "KEY=VALUE", "Override a config key or a parameter.")
overrides = _all_of(
    _repeatable("--alpha", "NUMBER", "Use mprk22(alpha), or this alpha in a bare --scheme."),
    _repeatable("--scheme", "NAME", "A scheme such as 'mprk43i(1, 0.5)', or FILE.py:FUNCTION."),
    _repeatable("--dt", "NUMBER", "A fixed step size."),
    settings,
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
    help="For ensembles, fits, basins and scans. Default: all cores.",
)


@dataclass(frozen=True, kw_only=True)
class BasinOptions(Options):
    samples: int
    max_steps: int
    tolerance: float
    seed: int
    threads: int | None


@dataclass(frozen=True, kw_only=True)
class ScanOptions(BasinOptions):
    vary: tuple[str, ...]
    measure: str
    scheduler: str | None


@dataclass(frozen=True, kw_only=True)
class CompareOptions(Options):
    rtol: tuple[float, ...]
    time_limit: float


@dataclass(frozen=True, kw_only=True)
class ConvergenceOptions(Options):
    digits: int | None
    cells: bool


@dataclass(frozen=True, kw_only=True)
class FitOptions(Options):
    starts: int
    seed: int
    profile: bool
    rtol: float
    threads: int | None
    scheduler: str | None


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    threads: int | None
    scheduler: str | None


@dataclass(frozen=True, kw_only=True)
class StabilityOptions(Options):
    tolerance: float
