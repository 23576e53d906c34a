"""A result folder that is replaced whole or not at all.

Files are written to a hidden staging folder first. Publishing only renames: the earlier files
out, the new ones in, and all of them back if anything goes wrong. ``summary.json`` lists the
files that mprk wrote, and no other file is ever moved or removed.
"""

import contextlib
import json
import os
import re
import shutil
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from mprk_cli.errors import InputError, MPRKError

SUMMARY = "summary.json"
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)

# A forced exit takes this lock, so that it cannot fall between two renames.
PUBLISHING = threading.Lock()
STAGING: set[Path] = set()


def safe_name(text: str) -> str:
    """One path component that means nothing to any shell or file system.

    >>> safe_name("mprk43i(1, 0.5)"), safe_name("../up")
    ('mprk43i_1_0.5', 'up')
    """
    name = re.sub(r"[^\w.+-]+", "_", text).encode()[:120].decode(errors="ignore").strip("._-")
    return f"{name}_" if _RESERVED.fullmatch(name) else name or "result"


class ResultFolder:
    def __init__(self, path: Path, staging: Path) -> None:
        self.path, self._staging = path, staging
        self.files: list[str] = []

    def new(self, name: str) -> Path:
        """Where to write the file that will be ``name`` in the result."""
        self.files.append(name)
        path = self._staging / name
        path.parent.mkdir(exist_ok=True)
        return path

    def divert_partial(self) -> None:
        """A partial result goes beside a complete one, never over it."""
        while (earlier := _earlier_summary(self.path)) and not earlier.get("partial"):
            path = self.path if self.path.name not in ("", "..") else self.path.resolve()
            self.path = path.with_name(f"{path.name}-partial")

    def publish(self) -> None:
        for name in self.files:
            with (self._staging / name).open("rb+") as file:
                os.fsync(file.fileno())  # A full disk may show only now.
        with PUBLISHING:
            if os.path.lexists(self.path):
                self._replace_files()
            else:
                shutil.move(self._staging, self.path)

    def _replace_files(self) -> None:
        earlier = _own_files(self.path)
        for name in self.files:
            target = self.path / name
            blocked = target.parent != self.path and (
                target.parent.is_symlink() or target.parent.is_file()
            )
            if blocked or (os.path.lexists(target) and name not in earlier):
                raise _in_the_way(target.parent if blocked else target)
        # The summary leaves first and arrives last, so a folder that has one is whole.
        backup = self.path / f".mprk-earlier-{uuid.uuid4().hex[:8]}"
        moves = [(self.path / name, backup / name) for name in earlier]
        arriving = sorted(self.files, key=SUMMARY.__eq__)
        moves += [(self._staging / name, self.path / name) for name in arriving]
        begun: list[tuple[Path, Path]] = []
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                begun.append((source, target))
                source.replace(target)
        except BaseException:
            for source, target in reversed(begun):
                if not source.exists():
                    target.replace(source)
            self._tidy(backup, arriving)
            raise
        self._tidy(backup, earlier)

    def _tidy(self, backup: Path, gone: list[str]) -> None:
        shutil.rmtree(backup, ignore_errors=True)
        for folder in {(self.path / name).parent for name in gone} - {self.path}:
            with contextlib.suppress(OSError):
                folder.rmdir()


@contextlib.contextmanager
def result_folder(path: Path) -> Iterator[ResultFolder]:
    """Publishes on a normal exit, and otherwise leaves ``path`` as it was."""
    staging = None
    try:
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path} is a file, not a folder. Choose another --output.")
        if os.path.lexists(path / SUMMARY) and not _earlier_summary(path):
            raise _in_the_way(path / SUMMARY)
        staging = (path if path.exists() else path.parent) / f".mprk-new-{uuid.uuid4().hex[:8]}"
        STAGING.add(staging)
        staging.mkdir(parents=True)
        folder = ResultFolder(path, staging)
        yield folder
        folder.publish()
    except OSError as error:
        raise MPRKError(
            f"cannot write to {path}: {error.strerror or error}. Any earlier result is intact. "
            "Make room, or choose another --output."
        ) from None
    finally:
        if staging:
            shutil.rmtree(staging, ignore_errors=True)
            STAGING.discard(staging)


def _in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path} is in the way, and no mprk summary lists it. Move it, or choose another --output."
    )


def _earlier_summary(folder: Path) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError, RecursionError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if (
            isinstance(summary, dict)
            and "format" in summary
            and isinstance(summary.get("files"), list)
        ):
            return summary
    return None


def _own_files(folder: Path) -> list[str]:
    """The summary, then the files it lists that are still plain files within the folder."""
    summary = _earlier_summary(folder)
    if not summary:
        return []
    names = [PurePosixPath(name) for name in summary["files"] if isinstance(name, str)]
    inside = [
        str(name)
        for name in names
        if not name.is_absolute() and ".." not in name.parts and os.path.isfile(folder / name)
        if (folder / name).resolve() == folder.resolve() / name
    ]
    return list(dict.fromkeys([SUMMARY, *inside]))
