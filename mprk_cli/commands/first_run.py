"""What happens when a command finds that the engine is not compiled yet."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from mprk_cli.engine.codegen import jit
from mprk_cli.report.terminal import Terminal


class _Compilation:
    def __init__(self, terminal: Terminal) -> None:
        self.terminal, self.announced, self.helped = terminal, False, False

    def provide(self, missing: Callable[..., Any]) -> None:
        from mprk_cli.engine.warm_up import SHARES

        if not self.announced:
            self.announced, self.helped = True, not jit.can_cache()
            self.terminal.notice(
                "compiling the engine. No cache folder can be written, so every run will do this. "
                "Set NUMBA_CACHE_DIR to one that can."
                if self.helped
                else "compiling the engine. This is done once; later runs start at once."
            )
        if not self.helped and any(part.py_func is missing for share in SHARES for part in share):
            self.helped = True
            _compile_side_by_side(len(SHARES))


def _compile_side_by_side(shares: int) -> None:
    """What a helper fails to compile is compiled here when it is needed."""
    null, helpers = subprocess.DEVNULL, []
    with suppress(OSError), ExitStack() as running:
        for share in range(shares):
            command = [sys.executable, "-P", "-m", "mprk_cli.engine.warm_up", str(share)]
            helper = subprocess.Popen(command, stdin=null, stdout=null, stderr=null)
            helpers.append(running.enter_context(helper))
            running.callback(helper.kill)
        for helper in helpers:
            helper.wait()


@contextmanager
def watch_compilation(terminal: Terminal) -> Iterator[None]:
    """Say so, and let other processes compile all that usual models need, so that no later one has
    to wait."""
    provide = _Compilation(terminal).provide
    jit.PROVIDERS.append(provide)
    try:
        yield
    finally:
        jit.PROVIDERS.remove(provide)
