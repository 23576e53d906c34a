"""Results on standard output; progress, notices and errors on standard error.

Everything is printed as plain text, so that no name from a config can act as markup.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

# Where what draws a figure can send a warning.
WARN: ContextVar[Callable[[str], None]] = ContextVar("warn", default=lambda _: None)
_PROGRESS_AFTER_SECONDS = 0.5
_STYLES = {
    **dict.fromkeys(("stable", "pass", "holds"), "green"),
    **dict.fromkeys(("unstable", "FAIL", "fails", "failed"), "bold red"),
    **dict.fromkeys(("inconclusive", "not-applicable"), "yellow"),
}


def _console(stderr: bool) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200  # A log or a pipe has no edge to wrap at.
    return console


def _text(value: Any, style: str = "") -> Text:
    if isinstance(value, float):
        value = "-" if value != value else f"{value:.3g}"
    elif isinstance(value, int):
        value = f"{value:,}"
    shown = "".join(
        c if c.isprintable() else repr(c)[1:-1] for c in ("-" if value is None else value)
    )
    return Text(shown, style or _STYLES.get(shown, ""))


def show_error(message: str) -> None:
    _console(True).print(_text("error:", "bold red"), _text(message), soft_wrap=True)


class Terminal:
    def __init__(self, results: bool = True, notices: bool = True) -> None:
        self._out, self._err = _console(False), _console(True)
        self._out.quiet, self._err.quiet = not results, not notices

    def say(self, text: str = "", style: str = "") -> None:
        self._out.print(_text(text, style), soft_wrap=True)

    def facts(self, rows: Iterable[tuple[str, Any]]) -> None:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        table.add_column(overflow="fold")
        for label, value in rows:
            table.add_row(_text(label), _text(value))
        self._out.print(table)

    def table(self, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for k, title in enumerate(header):
            numeric = any(isinstance(row[k], int | float) for row in rows)
            table.add_column(_text(title), justify="right" if numeric else "left", overflow="fold")
        for row in rows:
            table.add_row(*map(_text, row))
        self._out.print(table)

    def notice(self, message: str, label: str = "note:") -> None:
        self._err.print(_text(label, "yellow"), _text(message), soft_wrap=True)

    def warn(self, message: str) -> None:
        self.notice(message, "warning:")

    @contextmanager
    def progress(self, label: str) -> Iterator[Callable[[float], None]]:
        """Takes the fraction done. A bar appears only on a terminal, once the work proves long."""
        began = monotonic()
        bar: Any = None

        def update(fraction: float) -> None:
            nonlocal bar
            wanted = sys.stderr.isatty() and not self._err.quiet
            if bar is None and wanted and monotonic() - began > _PROGRESS_AFTER_SECONDS:
                from rich import progress

                name = progress.TextColumn("{task.description}", markup=False)
                columns = progress.Progress.get_default_columns()[1:]
                bar = progress.Progress(name, *columns, console=self._err, transient=True)
                bar.add_task(label, total=1)
                bar.start()
            if bar:
                bar.update(bar.task_ids[0], completed=fraction)

        try:
            yield update
        finally:
            if bar:
                bar.stop()
