"""The command as a process of its own."""

import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from tests.support import CONFIGS, ROOT

MPRK = [sys.executable, "-m", "mprk_cli"]


def test_help_imports_nothing_heavy():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", *MPRK[1:], "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    names = {line.rpartition("|")[2].strip() for line in imports.stderr.splitlines()}
    assert "click" in names
    assert not names & {"numba", "scipy", "matplotlib", "numpy"}


def test_ctrl_c_leaves_the_earlier_result(mprk):
    mprk("run", CONFIGS / "real.yaml", "--no-plots")
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    endless = [*MPRK, "run", CONFIGS / "real.yaml", "--dt", "1e-9"]
    # A background job inherits an ignored SIGINT; a terminal would not.
    as_in_a_terminal = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        endless, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal
    ) as process:
        try:
            while process.poll() is None and not list(Path("outputs/real").glob(".mprk-new-*")):
                time.sleep(0.05)
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def test_a_wheel_works_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("mprk_cli", "configs"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    install = [
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        site,
        source,
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    shutil.rmtree(source)
    # A file where numba wants its cache folder stands in for a read-only install, even for root.
    shutil.rmtree(cache := site / "mprk_cli/engine/kernels/__pycache__", ignore_errors=True)
    cache.touch()
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)

    def run(*arguments):
        return subprocess.run(
            [*MPRK, *arguments], env=environment, check=True, capture_output=True, text=True
        )

    for name, compiles in (("heat_2d", True), ("pollu", False)):
        Path("model.yaml").write_text(run("examples", name).stdout)
        assert ("compiling" in run("run", "model.yaml", "--no-plots").stderr) == compiles
    assert list((tmp_path / "cache").rglob("*.nbi"))
