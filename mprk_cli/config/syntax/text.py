"""Read a file as text, however it was saved."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path

from mprk_cli.errors import InputError

Notify = Callable[[str], None]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Odd spaces become plain ones; marks that no editor shows are dropped.
_INVISIBLE = dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
_INVISIBLE |= dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")


def require_file(path: Path, limit: int) -> None:
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if not (path.is_file() or path.is_fifo()):
        raise InputError(f"{path} is not a file.")
    _require_size(path, size, limit)


def _require_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} is over the size limit of {limit // 2**20:,} MiB.")


def read_text(path: Path, limit: int, notify: Notify) -> str:
    """The text, with plain newlines and spaces."""
    require_file(path, limit)
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1) if path.is_fifo() else file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    _require_size(path, len(data), limit)  # A pipe shows its size only now.
    text = _decode(_unpacked(data, path, limit), path, notify)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    for mark, plain in _INVISIBLE.items():
        text = text.replace(mark, plain)
    text = unicodedata.normalize("NFC", text)
    return re.sub("\r+\n?", "\n", text) if "\r" in text else text


def _unpacked(data: bytes, path: Path, limit: int) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot unpack {path}: {error}.") from None
    if len(data) > limit:
        raise InputError(f"{path} unpacks to over the size limit of {limit // 2**20:,} MiB.")
    return data


def _decode(data: bytes, path: Path, notify: Notify) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not encoding and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", data[:200])
    if not encoding and declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    try:
        return data.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{path} is not valid {encoding}. Save it as UTF-8.") from None
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    if b"\0" not in data:
        notify(
            f"{path}, line {line}: this is not UTF-8, and its code page is unknown, so it was read "
            "as Windows-1252. If names look wrong, save the file as UTF-8."
        )
    return data.decode("cp1252", errors="replace")
