"""Share one long loop among the threads of an analysis. Kernels release the interpreter's lock."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_LEAST_VALUES = 2**19
"""A smaller share of the work takes less time than waking a thread."""
_GRAIN = 64
"""Spans start at multiples of this, so that vector loops round as they would in one span."""

_team: ContextVar[tuple[int, ThreadPoolExecutor | None]] = ContextVar("team", default=(1, None))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """At most `count`: a lower setting of the user's, such as OPENBLAS_NUM_THREADS, stands."""
    present = [library.num_threads for library in _blas().lib_controllers]
    return _blas().limit(limits=min([count, *present]))


@contextmanager
def without_blas_threads() -> Iterator[None]:
    """For many short steps. After each product BLAS's threads spin, on the cores of the `team`."""
    with blas_threads(1):
        yield


@contextmanager
def team(count: int) -> Iterator[None]:
    """Let `in_spans` and `side_by_side` use `count` threads, the caller's among them."""
    with ThreadPoolExecutor(max(count - 1, 1)) as helpers:
        token = _team.set((count, helpers))
        try:
            yield
        finally:
            _team.reset(token)


def in_spans(
    work: Callable[[int, int], object], size: int, values_each: int, grain: int = _GRAIN
) -> None:
    """Call `work(start, stop)` on spans that cover `range(size)`, in any order."""
    count, helpers = _team.get()
    count = min(count, size * values_each // _LEAST_VALUES, -(-size // grain))
    if count < 2 or helpers is None:
        work(0, size)
        return
    edges = [at * -(-size // grain) // count * grain for at in range(count)] + [size]
    others = [helpers.submit(work, start, stop) for start, stop in pairwise(edges[1:])]
    work(0, edges[1])
    for other in others:
        other.result()


def side_by_side(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], values: float
) -> list[Outcome]:
    """For NumPy steps too small for BLAS to share out. The tasks touch `values` in all."""
    count, helpers = _team.get()
    count = min(count, len(tasks), int(values // _LEAST_VALUES))
    if count < 2 or helpers is None:
        return [work(task) for task in tasks]
    waiting, outcomes = deque(range(len(tasks))), dict[int, Outcome]()

    def drain() -> None:
        try:
            while (at := _next(waiting)) is not None:
                outcomes[at] = work(tasks[at])
        finally:
            waiting.clear()  # after an error or an interrupt, the others stop too

    with blas_threads(1), team(1):
        others = [helpers.submit(drain) for _ in range(count - 1)]
        drain()
        for other in others:
            other.result()
    return [outcomes[at] for at in range(len(tasks))]


def _next(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
