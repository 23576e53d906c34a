import os
import pickle
import signal
import sys
import time

import numpy as np
import pytest

from mprk_cli.ensemble import chunks, cluster
from tests.support import CONFIGS, example


def test_a_lost_worker_changes_nothing():
    model = example("sir_ensemble")
    job = chunks.Job(model.ensemble, model.runs[0].scheme, model.t_span, {"dt": 0.01})
    here = list(chunks.run_here(job, 2, lambda _: None))
    with cluster.connect("local", workers=2) as client:
        assert client.scheduler.address.startswith("tcp://127.0.0.1:")
        parts = cluster.run_on_cluster(job, client, lambda _: None)
        there = [next(parts)]
        os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        there += parts
    assert len(here) == len(there) == 8
    for ours, theirs in zip(here, there, strict=True):
        assert np.array_equal(ours.summary.y, theirs.summary.y)


def test_the_command_gives_the_same_files(mprk, tmp_path):
    arguments = (
        "run",
        CONFIGS / "sir_ensemble.yaml",
        "--no-plots",
        "--set",
        "ensemble.samples=500",
    )
    mprk(*arguments, "-o", "here", "--threads", 1)
    mprk(*arguments, "-o", "there", "--scheduler", "local")
    files = [
        path.relative_to(tmp_path / "here")
        for path in (tmp_path / "here").rglob("*.*")
        if path.is_file()
    ]
    assert len(files) == 5
    for name in files:
        assert (tmp_path / "here" / name).read_bytes() == (tmp_path / "there" / name).read_bytes()


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("distributed", [CONFIGS / "sir_ensemble.yaml", "--scheduler", "local"], "dask"),
        ("mprk_cli.config.sbml.model", ["model.xml"], "sbml"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(mprk, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install '.[{extra}]'" in mprk("run", *arguments, status=2).stderr


def test_a_long_sum_can_be_sent(network):
    system = network("A -> B @ " + " + ".join(f"{k} * A" for k in range(2000)), y0=[1, 0]).system
    assert pickle.loads(pickle.dumps(system)).rates(0, np.array([1.0, 0])) == [sum(range(2000))]


class SlowToSend:
    def __reduce__(self):
        time.sleep(1.5)
        return str, ("arrived",)


def test_a_slow_download_ends(monkeypatch):
    with cluster.connect("local", workers=1) as client:
        calls = iter(range(8))
        threads = client.nthreads
        monkeypatch.setattr(client, "nthreads", lambda: next(calls) + 1 and threads())
        assert cluster._result(client.submit(SlowToSend), client) == "arrived"
