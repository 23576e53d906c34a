"""What happens when a command finds that the engine is not compiled yet."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from mprk_cli.engine.codegen.jit import can_cache
from mprk_cli.report.terminal import Terminal


class _Compilation(event.Listener):  # type: ignore[misc]
    def __init__(self, terminal: Terminal) -> None:
        self.terminal, self.begun = terminal, False
        self.helper: subprocess.Popen[bytes] | None = None

    def on_start(self, started: Any) -> None:
        if self.begun:
            return
        self.begun = True
        if not can_cache():
            self.terminal.notice(
                "compiling the engine. No cache folder can be written, so every run will do this. "
                "Set NUMBA_CACHE_DIR to one that can."
            )
            return
        self.terminal.notice("compiling the engine. This is done once; later runs start at once.")
        with suppress(OSError):  # Without the helper, the rest compiles when it is needed.
            entry, null = started.data["dispatcher"].py_func.__name__, subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", "mprk_cli.engine.warm_up", entry]
            self.helper = subprocess.Popen(command, stdin=null, stdout=null, stderr=null)

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def watch_compilation(terminal: Terminal) -> Iterator[None]:
    """Say so, and let a second process compile the parts that this run does not need, so that no
    later model has to wait for them."""
    listener = _Compilation(terminal)
    try:
        with event.install_listener("numba:compile", listener):
            yield
        if listener.helper:
            listener.helper.wait()
    finally:
        if listener.helper:
            listener.helper.kill()
            listener.helper.wait()
