"""Places work on Dask. Work must be pure: when a worker dies, even finished tasks may run again."""

import asyncio
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cached_property, partial
from itertools import islice
from typing import Any, Self, TypeVar

import dask.config
from distributed import Client, KilledWorker, LocalCluster, Nanny, Status, as_completed
from distributed.comm import CommClosedError

from epidrift.errors import RunError
from epidrift.tasks.cluster.forkserver import start_method
from epidrift.tasks.cluster.interrupts import sheltered

Job = TypeVar("Job")
Result = TypeVar("Result")

# For a cluster of our own. Dask's watchers would take the interpreter from the work 150 times a second, and its
# setting for malloc would hand each day's arrays back to the system, only to fault them in again.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
# A job carries its checkpoints to the worker, which need not share a disk. Dask would warn of any above 10 MB.
_LARGE_JOBS = {"distributed.admin.large-graph-warning-threshold": "1GB"}
_PRELOAD = "from epidrift.collector import quieten\nquieten()"


class Cluster:
    """A context for the cluster at `scheduler`, or a local one. Nothing starts until there is work."""

    patience = 600.0  # seconds to wait for a remote cluster's first worker, which may have to be started

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        self._workers = workers or os.cpu_count() or 1
        self._scheduler = scheduler or None  # A deployment fills in an unset variable as empty text.
        self._local: LocalCluster | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        if "client" in self.__dict__:
            self.client.close()
        if self._local is not None:
            self._local.close()

    @cached_property
    def client(self) -> Client:
        if self._scheduler is not None:
            return self._connect(self._scheduler)
        with sheltered(), dask.config.set({**_QUIET, "distributed.worker.multiprocessing-method": start_method()}):
            self._local = LocalCluster(
                n_workers=self._workers,
                threads_per_worker=1,
                processes=self._workers > 1,
                worker_class=_Nanny if self._workers > 1 else None,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address="127.0.0.1:0",
                memory_limit=0,
                preload=[_PRELOAD] if self._workers > 1 else None,
                silence_logs=logging.CRITICAL,
            )
            return Client(self._local, set_as_default=False)

    def _connect(self, address: str) -> Client:
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            client.wait_for_workers(1, timeout=self.patience)
        except TimeoutError:
            client.close()
            raise RunError(f"no worker joined the Dask scheduler at {address} in {self.patience:g} s.") from None
        return client

    @property
    def size(self) -> int:
        """How many jobs can run at once."""
        return max(sum(self.client.nthreads().values()), 1) if self._scheduler else self._workers

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """Results as they finish. Only a few jobs are out at a time, so that memory does not grow with their number."""
        waiting = iter(jobs)
        running = as_completed(loop=self.client.loop)

        def submit(count: int) -> None:
            for job in islice(waiting, count):
                with dask.config.set(_LARGE_JOBS):
                    running.add(
                        self.client.submit(_Call(function, job), key=f"{function.__name__}-{os.urandom(8).hex()}")
                    )

        submit(2 * self.size + 1)
        for future in running:
            (result,) = self.get([future])
            future.release()
            submit(1)
            yield result

    def meanwhile(self, function: Callable[[Job], Result], job: Job) -> Callable[[], Result]:
        """Starts work that needs this machine's files on a worker, if one is running here. If not, it is put off."""
        if self._local is None or self._workers == 1:
            return partial(function, job)
        future = self.client.submit(_Call(function, job), key=f"{function.__name__}-{os.urandom(8).hex()}")
        return lambda: self.get([future])[0]

    def run(self, function: Callable[..., Any], count: int, *arguments: Sequence[Any]) -> list[Any]:
        """As a `Placement`: each block keeps to its own worker, for as long as that worker lives."""
        homes = self._homes
        with dask.config.set(_LARGE_JOBS):
            return [
                self.client.submit(
                    _Call(function, block),
                    *(column[block] for column in arguments),
                    key=f"block-{os.urandom(8).hex()}",
                    workers=[homes[block % len(homes)]] if homes else None,
                    allow_other_workers=bool(homes),
                )
                for block in range(count)
            ]

    def get(self, handles: Sequence[Any]) -> list[Any]:
        try:
            return list(self.client.gather(list(handles)))
        except KilledWorker:
            raise RunError("one piece of work ended several Dask workers in turn. They may lack memory.") from None
        except (CancelledError, CommClosedError):
            raise RunError("the Dask scheduler was lost in mid-run. Run again once it is back.") from None

    @cached_property
    def _homes(self) -> list[str]:
        return sorted(self.client.nthreads())


class _Nanny(Nanny):
    """Starts one worker at a time. Dask's can take a dead worker's greeting for its successor's, and fail to close."""

    @cached_property
    def _turn(self) -> asyncio.Lock:
        return asyncio.Lock()

    async def instantiate(self) -> Status:
        async with self._turn:
            return self.status if self.status in (Status.closing, Status.closed) else await super().instantiate()


class _Call:
    """Hides a job from Dask, which would otherwise search it for keys and futures."""

    def __init__(self, function: Callable[..., object], job: object) -> None:
        self._function, self._job = function, job

    def __call__(self, *results: object) -> object:
        return self._function(self._job, *results)
