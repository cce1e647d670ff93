"""All the features of a problem, visited block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from micbio.core.numeric import Floats, Ints
from micbio.core.terms.blocks import Block, Status, prepare_block
from micbio.core.terms.genome import Genome

Outcome = TypeVar("Outcome")
_SMALL_VALUES = 2**18


class Source(Protocol):
    """A samples-by-columns matrix that need not be in memory."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dense(self) -> bool:
        """Whether the values are in memory already, zeros and all."""

    @property
    def gap(self) -> int:
        """The number of values that take as long to read as a new read takes to start."""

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
    offsets: Ints  # of the columns, in `source`
    columns: Ints  # in the whole problem
    segment: Ints


def read_columns(source: Source, columns: Ints) -> Floats:
    """Some columns, in the order given, as a columns-by-samples array."""
    if columns.size and (np.diff(columns) == 1).all():
        return source.read(int(columns[0]), int(columns[-1]) + 1)
    out, order = np.empty((columns.size, source.shape[0])), np.argsort(columns, kind="stable")
    rising, width = columns[order], block_width(max(source.shape[0], 1), 1)
    # Reading through a short gap costs less than starting again.
    apart = (np.diff(rising) * source.shape[0] > source.gap) | (np.diff(rising // width) > 0)
    for run in np.split(order, np.flatnonzero(apart) + 1) if columns.size else ():
        first = int(columns[run[0]])
        out[run] = source.read(first, int(columns[run[-1]]) + 1)[columns[run] - first]
    return out


def _work(
    task: _Task, shared: tuple[Floats, Callable[..., Any], tuple[Any, ...]]
) -> tuple[Any, ...]:
    basis, function, arguments = shared
    values = read_columns(task.source, task.offsets)
    block, status, n_missing = prepare_block(values, task.columns, task.segment, basis)
    return task.columns, status, n_missing, function(block, *arguments)


def _itself(block: Block) -> Block:
    return block


def block_width(n: int, h: int) -> int:
    """As many features as keep a block, and its product with the responses, near the cache."""
    long = min(2**21 // n, 256)  # a product with fewer long rows goes mostly on packing them
    return max(min(max(2**20 // n, long), 2**21 // h, 8192), 32)


class Features:
    """Runs a function over every block, and keeps a census of the columns as they go by."""

    def __init__(
        self,
        source: Source,
        basis: Floats,
        runner: Runner,
        width: int,
        genome: Genome,
        segment: Ints | None = None,
    ) -> None:
        """Identical neighbours become one row only within a `segment`; by default a chromosome."""
        self.source, self.basis, self.runner, self.width = source, basis, runner, width
        self.genome, self.segment = genome, genome.chromosome if segment is None else segment
        self.status = np.zeros(source.shape[1], np.int8)
        self.n_missing = np.zeros(source.shape[1], np.int32)

    @property
    def m(self) -> int:
        """The number of features that can be chosen; known after the first pass."""
        return self.status.size - int(np.count_nonzero(self.status))

    @cached_property
    def whole(self) -> Block:
        """All features as one block, read once."""
        return self.load(np.arange(self.status.size))

    def set_aside(self, columns: Ints) -> None:
        self.status[columns] = Status.SET_ASIDE

    def map(
        self, function: Callable[..., Outcome], *arguments: Any, columns: Ints | None = None
    ) -> Iterator[Outcome]:
        """`function(block, *arguments)` for each block of the rising `columns`, or of all."""
        columns = np.arange(self.status.size) if columns is None else columns
        pieces = np.split(columns, np.flatnonzero(np.diff(columns // self.width)) + 1)
        if (
            columns.size * self.source.shape[0] < _SMALL_VALUES
            and columns.size < self.status.size
            and not self.runner.remote
        ):
            pieces = [columns]  # a small sample is not worth the threads
        tasks, shared = map(self._task, pieces), (self.basis, function, arguments)
        for read, status, n_missing, outcome in self.runner.map(_work, tasks, len(pieces), shared):
            if status.max(initial=0) == Status.INFINITE:
                raise InfiniteFeatureError(int(read[status.argmax()]))
            self.status[read], self.n_missing[read] = status, n_missing
            yield outcome

    def load(self, columns: Ints) -> Block:
        """The rising `columns` as one block."""
        # Each block is copied as it arrives. Rows that are never written take no memory.
        rows: Floats = np.empty((columns.size, self.source.shape[0]))
        hollow, count = [], 0
        for block in self.map(_itself, columns=columns):
            if block.columns.size == block.copies.size == columns.size:
                rows = block.rows
            else:
                rows[count : count + len(block.rows)] = block.rows
            hollow.append(block.hollow())
            count += len(block.rows)
        return replace(Block.join(hollow), rows=rows[:count])

    def _task(self, columns: Ints) -> _Task:
        source, offsets = self.source, columns
        if self.runner.remote and columns.size:
            source = source.portable(int(columns[0]), int(columns[-1]) + 1)
            offsets = columns - columns[0]
        return _Task(source, offsets, columns, self.segment[columns])
