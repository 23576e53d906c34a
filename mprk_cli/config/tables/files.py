"""The data files that a config names."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mprk_cli import limits
from mprk_cli.checks import real_array
from mprk_cli.config.examples import examples_folder
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.config.syntax.text import require_file
from mprk_cli.errors import InputError

TABLES = (".csv", ".tsv", ".txt")
ARRAYS = (".npy", ".npz", ".mtx")
_EXAMPLE = "example:"


def locate(node: Node, what: str, folder: Path, suffixes: tuple[str, ...] = ()) -> Path:
    """A path in a file counts from that file; one on the command line, from where the user is."""
    text = node.text(what)
    if text.startswith(_EXAMPLE):
        return examples_folder() / Path(text.removeprefix(_EXAMPLE)).name
    if suffixes and Path(text).suffix.lower() not in suffixes:
        raise node.error(f"{what} must be a list or a file ({', '.join(suffixes)}), not '{text}'.")
    bases = (folder,) if node.line else (Path(), folder)
    spellings = (text, text.replace("\\", "/"))
    paths = [base / spelling for base in bases for spelling in spellings]
    try:
        return next((path for path in paths if path.exists()), paths[0])
    except OSError as error:
        raise node.error(f"cannot read '{text[:80]}': {error.strerror}.") from None


def read_array(path: Path) -> Any:
    """A NumPy array or a SciPy sparse matrix. Sizes are checked before anything is allocated."""
    require_file(path, limits.DATA_BYTES)
    suffix = path.suffix.lower()
    try:
        if suffix == ".npy":
            return real_array(np.array(np.load(path, mmap_mode="r", allow_pickle=False)), str(path))
        return _read_npz(path) if suffix == ".npz" else _read_matrix_market(path)
    except InputError:
        raise
    except Exception as error:  # Each reader fails on a damaged file in ways of its own.
        made_by = {
            ".npy": "numpy.save",
            ".npz": "scipy.sparse.save_npz",
            ".mtx": "scipy.io.mmwrite",
        }
        raise InputError(
            f"cannot read {path} ({error}). Write it with {made_by[suffix]}."
        ) from None


def _read_npz(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.require_at_most(unpacked, 4 * limits.DATA_BYTES, f"bytes unpacked from {path}")
    matrix = sparse.load_npz(path)
    limits.require_at_most(max(matrix.shape), limits.SPECIES, "species")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _read_matrix_market(path: Path) -> Any:
    from scipy import io

    rows, columns, entries, *_ = io.mminfo(path)
    limits.require_at_most(max(rows, columns), limits.SPECIES, "species")
    limits.require_at_most(entries, limits.FACTOR_ENTRIES, f"entries in {path}")
    return io.mmread(path)
