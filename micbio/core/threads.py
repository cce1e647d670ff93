"""Share one long loop among the threads of an analysis. Kernels release the interpreter's lock."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise

_LEAST_VALUES = 2**18
"""A smaller share of the work takes less time than waking a thread."""
_GRAIN = 64
"""Spans start at multiples of this, so that vector loops round as they would in one span."""

_team: ContextVar[tuple[int, ThreadPoolExecutor | None]] = ContextVar("team", default=(1, None))


@contextmanager
def team(count: int) -> Iterator[None]:
    """Let `in_spans` use `count` threads, the caller's among them."""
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
