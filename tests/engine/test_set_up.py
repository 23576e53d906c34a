"""What comes before the first step: the cache of compiled code, and the order of elimination."""

from pathlib import Path

import numpy as np
import pytest
from numba.core import event

from mprk_cli import InputError
from mprk_cli.commands import first_run
from mprk_cli.engine import ordering, sparsity
from mprk_cli.engine.codegen import jit
from mprk_cli.report.terminal import Terminal


def double(x):
    return 2 * x


def compiles():
    with event.install_recorder("numba:compile") as record:
        assert jit.entry()(double)(21) == 42
    return bool(record.buffer)


def flip_a_byte(content):
    return content[:20] + bytes([content[20] ^ 0xFF]) + content[21:]


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], flip_a_byte])
def test_a_damaged_cache_heals(monkeypatch, tmp_path, ending, damage):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [compiles(), compiles()] == [True, False]
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_cache_that_cannot_be_written_says_what_to_set(monkeypatch, capsys):
    Path("file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", "file")
    with first_run.watch_compilation(Terminal()):
        assert compiles()
    said = capsys.readouterr().err
    assert "Set NUMBA_CACHE_DIR" in said and "once" not in said


def test_a_hopeless_fill_is_refused_without_waiting_for_its_order(monkeypatch):
    monkeypatch.setattr(ordering, "_SECONDS", 0.5)
    size = 200_000
    with pytest.raises(InputError, match="matrix entries"):
        sparsity.choose_pattern(
            size, *np.random.default_rng(0).integers(size, size=(2, 3 * size)), None
        )


def test_a_wide_tree_is_not(monkeypatch):
    monkeypatch.setattr(ordering, "_SECONDS", 60)
    nodes = np.arange(1, 100_000)
    assert sparsity.choose_pattern(100_000, nodes, (nodes - 1) // 2, None).length < 500_000
