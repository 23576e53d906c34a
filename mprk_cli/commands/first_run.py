"""What happens when a command finds that the engine is not compiled yet."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import compress
from typing import Any

from mprk_cli.engine.codegen import jit
from mprk_cli.report.terminal import Terminal


class _Compilation:
    def __init__(self, terminal: Terminal) -> None:
        self.terminal, self.announced = terminal, False
        self.helpers: list[subprocess.Popen[bytes]] = []

    def provide(self, missing: Callable[..., Any]) -> None:
        from mprk_cli.engine.warm_up import SHARES

        can_cache = jit.can_cache()
        if not self.announced:
            self.announced = True
            self.terminal.notice(
                "compiling the engine. This is done once; later runs start at once."
                if can_cache
                else "compiling the engine. No cache folder can be written, so every run will do "
                "this. Set NUMBA_CACHE_DIR to one that can."
            )
        needed = [any(part.py_func is missing for part in share) for share in SHARES]
        if can_cache and any(needed) and not self.helpers:
            self._start(len(SHARES))
        for helper in compress(self.helpers, needed):
            helper.wait()

    def _start(self, shares: int) -> None:
        """What a helper fails to compile is compiled here when it is needed."""
        null = subprocess.DEVNULL
        with suppress(OSError):
            for share in range(shares):
                command = [sys.executable, "-P", "-m", "mprk_cli.engine.warm_up", str(share)]
                self.helpers.append(subprocess.Popen(command, stdin=null, stdout=null, stderr=null))


@contextmanager
def watch_compilation(terminal: Terminal) -> Iterator[None]:
    """Say so, and let other processes compile all that usual models need, so that no later one has
    to wait."""
    compilation = _Compilation(terminal)
    jit.PROVIDERS.append(compilation.provide)
    try:
        yield
        for helper in compilation.helpers:
            helper.wait()
    finally:
        jit.PROVIDERS.remove(compilation.provide)
        for helper in compilation.helpers:
            helper.kill()
            helper.wait()
