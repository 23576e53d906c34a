"""A researcher's own scheme, from a Python function. Only the command line may name a file."""

import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TypeVar

from mprk_cli.common.checks import whole_number
from mprk_cli.errors import InputError, suggest
from mprk_cli.schemes.catalog import Arguments, Family, bind_arguments, label_of
from mprk_cli.schemes.rules import examined
from mprk_cli.schemes.stages import Scheme

T = TypeVar("T")

IN_A_FILE = re.compile(r"(.+\.py):(\w+)\s*(?:\((.*)\))?")


def require_arguments(name: str, values: Arguments) -> None:
    missing: object = inspect.Parameter.empty
    for key in (key for key, value in values.items() if value is missing):
        raise InputError(f"{name} needs a value for {key}, as in {name}({key}=1).")


def _called(function: Callable[..., Scheme], values: Arguments) -> Scheme:
    """Fractions keep its coefficients exact, but one that it counts with must be an int."""
    try:
        return function(**values)
    except TypeError:
        whole = {k: int(v) for k, v in values.items() if isinstance(v, Fraction) and v == int(v)}
        if not whole:
            raise
    return function(**{**values, **whole})


def family_of_function(function: Callable[..., Scheme]) -> Family:
    name = getattr(function, "__name__", "custom")

    def build(values: Arguments) -> Scheme:
        require_arguments(name, values)
        try:
            scheme = _called(function, values)
        except Exception as error:  # It may fail at some values, in any way.
            raise InputError(f"{label_of(name, values)}: {type(error).__name__}: {error}") from None
        if not isinstance(scheme, Scheme):
            raise InputError(f"{name} must return a Scheme, not a {type(scheme).__name__}.")
        return examined(replace(scheme, label=label_of(name, values)))

    return Family(name, build, bind_arguments(function, "", {}))


class OwnScheme:
    """From a text like ``mine.py:halves(0.5)``."""

    def __init__(self, text: re.Match[str]) -> None:
        self.path, self.name, self.arguments = Path(text[1]), text[2], text[3]
        self.title = f"{self.path.as_posix()}:{self.name}"
        if not self.path.is_file():
            raise InputError(f"cannot read {self.path}: no such file.")
        names = self._guarded(lambda: runpy.run_path(str(self.path)))
        functions = {name: value for name, value in names.items() if callable(value)}
        if self.name not in functions:
            raise InputError(
                f"{self.path} has no function {self.name}. {suggest(self.name, functions)}"
            )
        self.function: Callable[..., Scheme] = functions[self.name]

    def family(self, arguments: str | None, constants: Mapping[str, float]) -> Family:
        return Family(
            self.title, self._build, bind_arguments(self.function, arguments or "", constants)
        )

    def _build(self, values: Arguments) -> Scheme:
        require_arguments(self.name, values)
        scheme = self._guarded(lambda: _called(self.function, values))
        if not isinstance(scheme, Scheme):
            raise InputError(f"{self.name} must return a Scheme, not a {type(scheme).__name__}.")
        label = label_of(self.title, values)
        try:
            whole_number(scheme.order, "the order")
            return examined(replace(scheme, label=label), strict=True)
        except InputError as error:
            raise InputError(f"in {self.name}, {error}") from None

    def _guarded(self, call: Callable[[], T]) -> T:
        sys.path.insert(0, folder := str(self.path.parent))  # As when Python runs it as a script.
        try:
            with redirect_stdout(sys.stderr):  # --json keeps standard output to itself.
                return call()
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {f.lineno}" for f in frames if f.filename == str(self.path)]
            raise InputError(
                f"{self.path}{''.join(lines[-1:])}: {type(error).__name__}: {error}"
            ) from None
        finally:
            sys.path.remove(folder)
