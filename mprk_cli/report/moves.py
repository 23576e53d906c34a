"""Renames that happen all or not at all, also among several processes, and if one is killed."""

import contextlib
import json
import os
import shutil
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

# A forced exit takes this lock, so that it cannot fall between two renames.
PUBLISHING = threading.Lock()
STAGING: set[Path] = set()
NEW = ".mprk-new-"
_JOURNAL = ".moves.json"

Move = tuple[Path, Path]


@contextlib.contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Whether this process holds the folder. The system frees it when the holder dies."""
    with contextlib.ExitStack() as stack:
        held = False
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # Taken, or a file system without locks.
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                held = True
        yield held


def move_all(moves: Sequence[Move], staging: Path) -> None:
    """They are written down first, so that a later run can finish them."""
    (staging / _JOURNAL).write_text(
        json.dumps([[os.path.relpath(p, staging) for p in m] for m in moves])
    )
    begun: list[Move] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        (staging / _JOURNAL).unlink()
        raise
    (staging / _JOURNAL).unlink()


def clear_abandoned(folder: Path) -> None:
    """Remove what killed runs left in and beside a result folder, and finish their renames."""
    for staging in (*folder.glob(f"{NEW}*"), *folder.parent.glob(f"{NEW}*")):
        with locked(staging, wait=False) as abandoned, contextlib.suppress(OSError, ValueError):
            if abandoned and not staging.is_symlink():
                _finish(staging.resolve())
                shutil.rmtree(staging)


def _finish(staging: Path) -> None:
    journal = staging / _JOURNAL
    written = journal.read_text() if journal.exists() else ""
    for move in json.loads(written) if written.endswith("]]") else ():
        source, target = ((staging / str(path)).resolve() for path in move)
        inside = all(path.is_relative_to(staging.parent) for path in (source, target))
        if inside and source.is_file() and not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
