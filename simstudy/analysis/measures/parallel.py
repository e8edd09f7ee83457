"""Where tiles are scored: on this machine's cores, or on those of a Dask cluster that can see the cube."""

import ctypes
import sys
import uuid
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

import cloudpickle
import dask
import xarray as xr
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from simstudy.cube.dataset import stores_behind
from simstudy.cube.manifest import fingerprint
from simstudy.cube.store import Store
from simstudy.plugins.machinery.code_digest import code_digest

if TYPE_CHECKING:
    from distributed import Client

_MOST_THREADS = 16
"""More would mostly wait for Python's lock, and each takes memory."""
_FOR_A_CLUSTER = 2**27
"""The bytes of the smallest cube that is worth sending out."""
_LARGE_RESULT = 2**28  # bytes
_PATIENCE_SECONDS = 5
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Mapper:
    """Like ``map``, but it works on up to ``ahead`` items at once."""

    start: Callable[[Callable[[], Any]], Callable[[], Any]]
    """Starts some work, and gives the function that waits for its result."""
    ahead: int

    def __call__(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        started: deque[Callable[[], _Result]] = deque()
        for item in items:
            started.append(self.start(partial(function, item)))
            if len(started) > self.ahead:
                yield started.popleft()()
        while started:
            yield started.popleft()()


@contextmanager
def mapper_for(cube: xr.Dataset) -> Iterator[Mapper]:
    client = _attached_client() if cube.nbytes >= _FOR_A_CLUSTER else None
    if client and (threads := _readers(client, cube)):
        yield Mapper(_Cluster(client, threads).start, 2 * sum(threads.values()))
        return
    count = dask.config.get("num_workers", None) or min(CPU_COUNT, _MOST_THREADS)
    pool = ThreadPoolExecutor(count)
    try:
        with _libraries().limit(limits=1):
            yield Mapper(lambda work: pool.submit(work).result, count)
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _libraries() -> ThreadpoolController:
    """Those with threads of their own, such as BLAS, which would compete with the tiles for the cores."""
    return ThreadpoolController()


def make_room(size: int) -> None:
    """For a large result of so many bytes, give back the freed memory that glibc keeps for each thread."""
    if size >= _LARGE_RESULT and sys.platform == "linux":
        with suppress(AttributeError, OSError):  # It is another C library.
            ctypes.CDLL(None).malloc_trim(0)


def _attached_client() -> "Client | None":
    """The one that Dask itself would use."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client, get_worker

    with suppress(ValueError):
        get_worker()
        return None  # Inside a task, waiting for other tasks could leave no thread to run them.
    if dask.config.get("scheduler", None) in (
        "threads",
        "threading",
        "sync",
        "synchronous",
        "single-threaded",
    ):
        return None
    try:
        client: Client = Client.current()  # type: ignore[no-untyped-call]
    except ValueError:
        return None
    return client if client.status == "running" and not client.asynchronous else None


def _readers(client: "Client", cube: xr.Dataset) -> dict[str, int]:
    """The threads of each worker that has this code, and finds this very cube at its path."""
    if not (stores := stores_behind(cube)):
        return {}
    here = _seen(stores)
    try:
        threads = client.nthreads()  # type: ignore[no-untyped-call]
        answers = client.run(_seen, stores, on_error="return")
    except OSError:  # The scheduler is gone.
        return {}
    return {worker: count for worker, count in threads.items() if answers.get(worker) == here}


def _seen(stores: Sequence[Store]) -> str:
    return " ".join([code_digest(), *map(fingerprint, stores)])


def _perform(work: bytes) -> Any:
    return cloudpickle.loads(work)()


class _Cluster:
    """Runs work on these workers. What fails there is done here, where a fault of the cube comes again."""

    def __init__(self, client: "Client", workers: Iterable[str]) -> None:
        self._client, self._workers = client, sorted(workers)

    def start(self, work: Callable[[], Any]) -> Callable[[], Any]:
        if not self._workers or self._client.status != "running":
            return work
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            # As bytes, since the scheduler would otherwise unpickle each tile, and be slow to let it go.
            sent, key = cloudpickle.dumps(work), f"simstudy-{uuid.uuid4().hex}"
            future = self._client.submit(_perform, sent, key=key, workers=self._workers)
        return partial(self._wait, future, work)

    def _wait(self, future: Any, work: Callable[[], Any]) -> Any:
        with suppress(Exception, CancelledError):
            while self._workers:
                with suppress(TimeoutError):
                    return future.result(timeout=_PATIENCE_SECONDS)
                if future.done():
                    return future.result()
                present = self._client.nthreads()  # type: ignore[no-untyped-call]
                self._workers = [worker for worker in self._workers if worker in present]
        return work()
