"""Where blocks, shuffles and folds are worked on: threads of this process, or a Dask cluster."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from micbio.core.threads import blas_threads
from micbio.runtime.allocator import reusing_memory
from micbio.runtime.interrupts import abandonable
from micbio.runtime.limits import cores
from micbio.runtime.progress import progress_bar

Outcome = TypeVar("Outcome")


def thread_count(n_jobs: int | None) -> int:
    """`n_jobs` as scikit-learn counts it, but None means every core that the job may use."""
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    return cores() if n_jobs is None else max(cores() + 1 + n_jobs, 1)


def _in_order(submit: Callable[[Any], Any], tasks: Iterable[Any], ahead: int) -> Iterator[Any]:
    """The tasks' results in order, with a bounded number in flight so that memory stays flat."""
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _with_bar(outcomes: Iterator[Outcome], count: int, progress: bool) -> Iterator[Outcome]:
    with progress_bar(progress, "Reading features", "block", count) as advance:
        for outcome in outcomes:
            advance()
            yield outcome


@dataclass(frozen=True)
class Threads:
    count: int
    progress: bool
    ahead: int = 4  # tasks that are made ready for each thread
    remote = False

    @property
    def local(self) -> Threads:
        return self

    def map(
        self, function: Callable[[Any, Any], Outcome], tasks: Iterator[Any], count: int, shared: Any
    ) -> Iterator[Outcome]:
        if min(self.count, count) == 1:
            yield from _with_bar((function(task, shared) for task in tasks), count, self.progress)
            return
        with blas_threads(1), abandonable(self.count) as pool:
            outcomes = _in_order(
                lambda task: pool.submit(function, task, shared), tasks, self.ahead * self.count
            )
            yield from _with_bar(outcomes, count, self.progress)


@dataclass(frozen=True)
class _Parcel:
    """Keeps Dask from looking inside a value for tasks of its own."""

    value: Any


def _deliver(parcel: _Parcel) -> _Parcel:
    return parcel


def _run_remote(function: Callable[[Any, Any], Outcome], task: _Parcel, shared: _Parcel) -> Outcome:
    with reusing_memory():
        return function(task.value, shared.value)


@dataclass(frozen=True)
class Cluster:
    client: Any
    local: Threads
    remote = True

    def map(
        self, function: Callable[[Any, Any], Outcome], tasks: Iterator[Any], count: int, shared: Any
    ) -> Iterator[Outcome]:
        # Submitted, not scattered: scattered data dies with its worker, while a task is run again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # its advice is to scatter
            parcel = self.client.submit(_deliver, _Parcel(shared), pure=False)
        ahead = 2 * max(sum(self.client.nthreads().values()), 1)

        def submit(task: Any) -> Any:
            return self.client.submit(_run_remote, function, _Parcel(task), parcel, pure=False)

        yield from _with_bar(_in_order(submit, tasks, ahead), count, self.local.progress)


def runner_for(n_jobs: int | None, client: Any, progress: bool = False) -> Threads | Cluster:
    threads = Threads(thread_count(n_jobs), progress)
    return threads if client is None else Cluster(client, threads)
