"""Classic NetCDF, written one time after another. SciPy's writer keeps a whole file in memory."""

import re
import struct
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from mprk_cli.common.arrays import Floats

_DIMENSIONS, _VARIABLES, _ATTRIBUTES, _TEXT, _DOUBLE = 10, 11, 12, 2, 6

Attributes = Mapping[str, str]


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)


def _text(text: str) -> bytes:
    data = text.encode()
    return _words(len(data)) + data + bytes(-len(data) % 4)


def _attributes(attributes: Attributes) -> bytes:
    entries = [_text(key) + _words(_TEXT) + _text(text) for key, text in attributes.items() if text]
    return _words(_ATTRIBUTES if entries else 0, len(entries)) + b"".join(entries)


def _usable(names: list[str], taken: list[str]) -> list[str]:
    """Readers disagree on characters beyond ASCII, and a slash separates groups."""
    found = dict.fromkeys(taken)
    for name in names:
        plain = re.sub(r"^\W|[^ -~]|/", "_", name, flags=re.ASCII).rstrip()
        while plain in found or (plain != name and plain in names):
            plain += "_"
        found[plain] = None
    return list(found)[len(taken) :]


class NetCdf:
    """Each of the ``fields`` lies over t and the ``axes``. ``measures`` are further coordinates,
    each with its axes. ``described`` has attributes by name, and under "" those of the file."""

    def __init__(
        self,
        file: BinaryIO,
        axes: Mapping[str, Floats],
        measures: Mapping[str, tuple[list[str], Floats]],
        fields: list[str],
        described: Mapping[str, Attributes],
    ) -> None:
        self._file, self._times = file, 0
        sizes = {"t": 0} | {name: len(values) for name, values in axes.items()}
        head = b"CDF\x01" + _words(0, _DIMENSIONS, len(sizes))
        head += b"".join(_text(name) + _words(size) for name, size in sizes.items())
        stored = _usable([*fields, *measures], list(sizes))
        further = dict(zip(stored[len(fields) :], measures.values(), strict=True))
        head += _attributes({**described.get("", {}), "coordinates": " ".join(further)})
        head += _words(_VARIABLES, len(sizes) + len(stored))
        # For each: its name in the model and in the file, its dimensions, and its size at one time.
        fixed = {name: ([name], values) for name, values in axes.items()} | further
        variables = [
            (name, name, list(map(list(sizes).index, over)), len(values))
            for name, (over, values) in fixed.items()
        ]
        variables.append(("t", "t", [0], 1))
        everywhere = list(range(len(sizes))), int(np.prod(list(sizes.values())[1:]))
        variables += [(*pair, *everywhere) for pair in zip(fields, stored, strict=False)]
        entries = [
            _text(in_file)
            + _words(len(over), *over)
            + _attributes(described.get(name, {}))
            + _words(_DOUBLE, 8 * count)
            for name, in_file, over, count in variables
        ]
        offset = len(head) + sum(len(entry) + 4 for entry in entries)
        for entry, (*_, count) in zip(entries, variables, strict=True):
            head, offset = head + entry + _words(offset), offset + 8 * count
        file.seek(0)
        file.truncate()
        file.write(head + b"".join(values.astype(">f8").tobytes() for _, values in fixed.values()))

    def append(self, t: float, fields: Floats) -> None:
        self._file.write(struct.pack(">d", t))
        self._file.write(np.ascontiguousarray(fields, ">f8").data)
        self._times += 1

    def finish(self) -> None:
        self._file.seek(4)
        self._file.write(_words(self._times))
        self._file.seek(0, 2)
