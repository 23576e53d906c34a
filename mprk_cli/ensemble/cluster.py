"""The chunks of an ensemble, the starts of a fit or the points of a scan, on a Dask cluster."""

import logging
import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from itertools import islice
from time import monotonic
from typing import Any, TypeVar

from mprk_cli import __version__
from mprk_cli.engine.plan import Progress
from mprk_cli.ensemble.chunks import Chunk, Job
from mprk_cli.ensemble.threads import available_cores
from mprk_cli.errors import InputError, IntegrationError, MPRKError, missing_extra

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_WAIT_FOR_WORKERS_SECONDS = 60
_IN_FLIGHT_PER_THREAD = 2


@contextmanager
def connect(address: str, workers: int | None = None) -> Iterator[Any]:
    """A client of the scheduler at ``address``; "local" starts a cluster on loopback."""
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise InputError(missing_extra("dask", "--scheduler", error)) from None
    with ExitStack() as stack:
        target = address
        if address == "local":
            cluster = LocalCluster(
                n_workers=workers or available_cores(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            target = stack.enter_context(cluster)
        try:
            client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at '{address}' ({error}). Give its address as "
                "tcp://HOST:PORT, or use --scheduler local."
            ) from None
        yield stack.enter_context(client)


def optional_client(address: str | None, workers: int | None) -> AbstractContextManager[Any]:
    """None without an address."""
    return connect(address, workers) if address else nullcontext()


def run_on_cluster(job: Job, client: Any, progress: Progress) -> Iterator[Chunk]:
    for chunk in map_on_cluster(job.run, job.spans(), client):
        progress((chunk.first + len(chunk.inputs)) / len(job.members))
        yield chunk


def map_on_cluster(function: Callable[[T], R], tasks: Iterable[T], client: Any) -> Iterator[R]:
    """Results in order, a few ahead at a time. Dask computes those of a lost worker again."""
    # A task, not scattered data, so that the function itself outlives a worker.
    shared = client.submit(_checked, function, __version__, pure=False)
    left = iter(tasks)
    pending: deque[Any] = deque()
    while True:
        room = _IN_FLIGHT_PER_THREAD * max(1, sum(client.nthreads().values())) - len(pending)
        pending.extend(
            client.submit(operator.call, shared, task, pure=False)
            for task in islice(left, max(0, room))
        )
        if not pending:
            return
        yield _result(pending.popleft(), client)


def _checked(function: T, version: str) -> T:
    if version != __version__:
        raise InputError(
            f"a worker has mprk {__version__}, not {version}. Install the same on all."
        )
    return function


def _result(future: Any, client: Any) -> Any:
    last_seen = monotonic()
    while monotonic() - last_seen < _WAIT_FOR_WORKERS_SECONDS:
        try:
            # A timeout on the result itself would start its transfer anew each time.
            future.exception(timeout=1)
            return future.result()
        except TimeoutError:
            last_seen = monotonic() if client.nthreads() else last_seen
        except MPRKError:
            raise
        except Exception as error:  # Whatever a worker raised, or the loss of the scheduler.
            raise IntegrationError(
                f"the cluster failed: {error!r}. Check that it is up, and that the scheduler and "
                "every worker have mprk installed."
            ) from error
    raise IntegrationError(f"the cluster has had no worker for {_WAIT_FOR_WORKERS_SECONDS} s.")
