"""Compiled code on disk. A damaged file counts as absent, and an unwritable folder is no error."""

import contextlib
import hashlib
import os
import tempfile
import uuid
from pathlib import Path

from llvmlite import binding

BESIDE_PACKAGE = Path(__file__).parent.parent / "kernels" / "__pycache__"


class Store:
    """Reads from any of its folders, so that one filled in advance may be read-only."""

    def __init__(self, name: str, *preferred: Path) -> None:
        self._name, self._preferred = name, preferred

    def folders(self) -> list[Path]:
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return [Path(chosen, self._name)]
        try:
            return [
                *self._preferred,
                Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", self._name),
            ]
        except RuntimeError:  # There is no home folder.
            return list(self._preferred)

    def read(self, key: object) -> bytes | None:
        name = _file_name(key)
        for folder in self.folders():
            with contextlib.suppress(OSError):
                code = (folder / f"{name}.nbc").read_bytes()
                if (folder / f"{name}.nbi").read_bytes() == _checksum(name, code):
                    return code
        return None

    def write(self, key: object, code: bytes) -> None:
        name = _file_name(key)
        for folder in self.folders():
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                for ending, content in (("nbc", code), ("nbi", _checksum(name, code))):
                    draft.write_bytes(content)
                    draft.replace(folder / f"{name}.{ending}")
                return
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()

    def has_room(self, size: int) -> bool:
        for folder in self.folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryFile(dir=folder) as file:
                    file.write(bytes(size))
                return True
        return False


def _file_name(key: object) -> str:
    return hashlib.sha256(repr((key, binding.llvm_version_info)).encode()).hexdigest()[:32]


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()
