"""All the features of a problem, visited block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from micbio.core.data.blocks import Block, Status, prepare_block
from micbio.core.numeric import Floats, Ints

Outcome = TypeVar("Outcome")


class Source(Protocol):
    """A samples-by-columns matrix that need not be in memory."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dense(self) -> bool:
        """Whether the values are in memory already, zeros and all."""

    def read(self, start: int, stop: int) -> Floats:
        """A fresh float64 columns-by-samples array, with NaN for missing values."""

    def portable(self, start: int, stop: int) -> Source:
        """Those columns alone, in a form that another machine can read."""


class Runner(Protocol):
    """Where blocks are worked on: threads here, or a cluster."""

    @property
    def remote(self) -> bool: ...

    def map(
        self, function: Callable[[Any, Any], Outcome], tasks: Iterator[Any], count: int, shared: Any
    ) -> Iterator[Outcome]:
        """`function(task, shared)` for each of `count` tasks, in their order."""


class InfiniteFeatureError(Exception):
    def __init__(self, column: int) -> None:
        super().__init__(column)
        self.column = column


@dataclass(frozen=True)
class _Task:
    source: Source
    start: int  # in `source`
    stop: int
    first_column: int  # in the whole problem


def _work(
    task: _Task, shared: tuple[Floats, Callable[..., Any], tuple[Any, ...]]
) -> tuple[Any, ...]:
    basis, function, arguments = shared
    values = task.source.read(task.start, task.stop)
    block, status, n_missing = prepare_block(values, task.first_column, basis)
    return task.first_column, status, n_missing, function(block, *arguments)


def _take_columns(block: Block, wanted: Ints | None) -> Block:
    if wanted is None:
        # A copy frees the space that skipped and repeated columns left.
        return (
            block
            if block.copies.size == block.columns.size
            else block.take(np.arange(block.copies.size))
        )
    return block.take(np.unique(block.rows_of(block.columns[np.isin(block.columns, wanted)])))


def block_width(n: int, h: int) -> int:
    """As many features as keep a block, and its product with the responses, near the cache."""
    return max(min(2**20 // n, 2**21 // h, 8192), 32)


class Features:
    """Runs a function over every block, and keeps a census of the columns as they go by."""

    def __init__(self, source: Source, basis: Floats, runner: Runner, width: int) -> None:
        self.source, self.basis, self.runner, self.width = source, basis, runner, width
        self.status = np.zeros(source.shape[1], np.int8)
        self.n_missing = np.zeros(source.shape[1], np.int32)

    @property
    def m(self) -> int:
        """The number of features that can be chosen; known after the first pass."""
        return self.status.size - int(np.count_nonzero(self.status))

    def map(self, function: Callable[..., Outcome], *arguments: Any) -> Iterator[Outcome]:
        """`function(block, *arguments)` for each block, in input order."""
        return self._map(range(0, self.status.size, self.width), function, arguments)

    def load(self, columns: Ints | None = None) -> Block:
        """The given columns, or all, as one block."""
        if columns is None:
            return Block.join(list(self.map(_take_columns, None)))
        starts = (np.unique(columns // self.width) * self.width).tolist() or [0]
        return Block.join(list(self._map(starts, _take_columns, (columns,))))

    def _map(
        self, starts: Sequence[int], function: Callable[..., Outcome], arguments: tuple[Any, ...]
    ) -> Iterator[Outcome]:
        tasks = (self._task(start) for start in starts)
        shared = (self.basis, function, arguments)
        for start, status, n_missing, outcome in self.runner.map(_work, tasks, len(starts), shared):
            if status.max() == Status.INFINITE:
                raise InfiniteFeatureError(start + int(status.argmax()))
            self.status[start : start + status.size] = status
            self.n_missing[start : start + status.size] = n_missing
            yield outcome

    def _task(self, start: int) -> _Task:
        stop = min(start + self.width, self.status.size)
        if self.runner.remote:
            return _Task(self.source.portable(start, stop), 0, stop - start, start)
        return _Task(self.source, start, stop, start)
