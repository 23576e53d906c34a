"""Ctrl-C acts within a second, even inside the compiler or one very long step."""

import os
import shutil
import signal
import socket
import sys
import threading
import time

INTERRUPTED = "interrupted. Any earlier result is intact."
_GRACE_SECONDS = 0.6


def stop_promptly() -> None:
    """Python raises KeyboardInterrupt only between its own instructions. If that has not ended
    the process a moment after the signal, a second thread cleans up and ends it."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach(), warn_on_full_buffer=False)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # In a callback of the compiler, the exception would be printed and dropped.
    sys.unraisablehook = lambda lost: (
        None if lost.exc_type is KeyboardInterrupt else sys.__unraisablehook__(lost)
    )
    threading.Thread(target=_watch, args=(heard,), daemon=True).start()


def _watch(heard: socket.socket) -> None:
    while heard.recv(1) not in (bytes([signal.SIGINT]), bytes([signal.SIGTERM])):
        pass
    time.sleep(_GRACE_SECONDS)
    from mprk_cli.report.folder import PUBLISHING, STAGING

    with PUBLISHING:
        if unfinished := list(STAGING):
            show_cursor = "\x1b[?25h" if os.isatty(2) else ""
            os.write(2, f"{show_cursor}error: {INTERRUPTED}\n".encode())
        for folder in unfinished:
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(130)
