"""All the features of a problem, visited block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from micbio.core.design.blocks import Block, Status, prepare_block
from micbio.core.design.genome import Genome
from micbio.core.design.groups import prepare_groups
from micbio.core.design.rows import Dense
from micbio.core.design.stretch import Stretch
from micbio.core.lazy import lazy
from micbio.core.numeric import Floats, Ints, ranges, slices

Outcome = TypeVar("Outcome")
_SMALL_VALUES, _RUN_VALUES, _LEAST_RUNS = 2**18, 2**26, 32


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


@dataclass(frozen=True)
class Wrapper:
    """A source that is made from another."""

    source: Source

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def dense(self) -> bool:
        return self.source.dense

    @property
    def gap(self) -> int:
        return self.source.gap


class Runner(Protocol):
    """Where blocks are worked on: threads here, or a cluster."""

    @property
    def remote(self) -> bool: ...

    @property
    def local(self) -> Runner:
        """The threads of this process."""

    def map(
        self, function: Callable[[Any, Any], Outcome], tasks: Iterator[Any], count: int, shared: Any
    ) -> Iterator[Outcome]:
        """`function(task, shared)` for each of `count` tasks, in their order."""


def runs_of(count: int, longest: int) -> list[slice]:
    """Small tasks go to a `Runner` several at a time, while enough runs are left to share out."""
    return slices(count, max(min(longest, count // _LEAST_RUNS), 1))


class InfiniteFeatureError(Exception):
    def __init__(self, feature: int) -> None:
        super().__init__(feature)
        self.feature = feature


@dataclass(frozen=True)
class _Task:
    source: Source
    columns: Ints  # in `source`
    features: Ints  # in the whole problem
    widths: Ints | None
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


def _work(run: list[_Task], shared: tuple[Any, ...]) -> tuple[list[tuple[Ints, ...]], Any]:
    (basis, function, arguments, join), tallies = shared, list[tuple[Ints, ...]]()

    def outcome(task: _Task) -> Any:
        values = read_columns(task.source, task.columns)
        if task.widths is None or task.columns.size == task.features.size:
            block, status, n_missing = prepare_block(values, task.features, task.segment, basis)
        else:
            block, status, n_missing = prepare_groups(values, task.widths, task.features, basis)
        tallies.append((task.features, status, n_missing))
        return function(block, *arguments)

    return tallies, outcome(run[0]) if len(run) == 1 else join(map(outcome, run), *arguments)


def _work_as_given(run: list[_Task], shared: tuple[Callable[..., Outcome], Any]) -> Outcome:
    (task,), (function, arguments) = run, shared
    return function(read_columns(task.source, task.columns), task.features, *arguments)


def _itself(block: Block) -> Block:
    return block


def block_width(n: int, h: int) -> int:
    """As many features as keep a block, and its product with the responses, near the cache."""
    long = min(2**21 // n, 256)  # a product with fewer long rows goes mostly on packing them
    least = min(max(2**23 // n, 32), 80)  # each block has a fixed cost of several rows
    return max(min(max(2**20 // n, long, least), 2**21 // h, 8192), 32)


class Features:
    """Runs a function over every block, and keeps a census of the features as they go by.

    A feature is one column of the source; or, with `bounds`, feature f is the group of columns
    from `bounds[f]` to `bounds[f + 1]`.
    """

    def __init__(
        self,
        source: Source,
        basis: Floats,
        runner: Runner,
        width: int,
        genome: Genome,
        segment: Ints | None = None,
        bounds: Ints | None = None,
    ) -> None:
        """Identical neighbours become one term only within a `segment`; by default a chromosome."""
        self.source, self.basis, self.runner, self.width = source, basis, runner, width
        self.genome, self.segment = genome, genome.chromosome if segment is None else segment
        self.bounds, self.n = bounds, source.shape[0]
        self.status = np.zeros(genome.marker.size, np.int8)
        self.n_missing = np.zeros(genome.marker.size, np.int32)
        self.active = np.arange(genome.marker.size)
        """The features that a pass visits."""

    @property
    def m(self) -> int:
        """The number of features that can be chosen; known after the first pass."""
        return self.usable.size

    @property
    def usable(self) -> Ints:
        return self.active[self.status[self.active] == Status.USABLE]

    @lazy
    def whole(self) -> Block:
        """All features as one block, read once."""
        return self.load(self.active, seamless=True)

    @lazy
    def linked(self) -> tuple[Dense, Stretch]:
        """The rows of `whole` and their linkage, found once for all searches."""
        return Dense(self.whole.rows, self.whole, self.basis), Stretch.of(self.whole, self.genome)

    def only(self, features: Ints) -> Features:
        """A view of some of the features, which shares this one's census."""
        if features.size == self.active.size:
            return self
        view = copy(self)
        view.active = features.astype(np.int64)
        for name in ("whole", "linked"):
            vars(view).pop(name, None)
        return view

    def set_aside(self, features: Ints) -> None:
        self.status[features] = Status.SET_ASIDE

    def columns(self, features: Ints) -> Ints:
        """The source's columns for some features."""
        if self.bounds is None:
            return features
        return ranges(self.bounds[features], self.bounds[features + 1] - self.bounds[features])

    def read(self, features: Ints) -> Floats:
        """Their columns as they were given, by samples."""
        return read_columns(self.source, self.columns(features))

    def map(
        self,
        function: Callable[..., Outcome],
        *arguments: Any,
        among: Ints | None = None,
        join: Callable[..., Outcome] | None = None,
    ) -> Iterator[Outcome]:
        """`function(block, *arguments)` for each block of the features, or of those `among`.

        With `join(outcomes, *arguments)`, a worker takes a run of blocks and returns one outcome.
        """
        # Values that must be sent to a cluster wait in memory, so they go a block at a time.
        alone = join is None or (self.runner.remote and self.source.portable(0, 1).dense)
        longest = 1 if alone else _RUN_VALUES // (self.n * self.width)
        shared = self.basis, function, arguments, join
        for tallies, outcome in self._run(_work, shared, among, longest):
            for read, status, n_missing in tallies:
                if status.max(initial=0) == Status.INFINITE:
                    raise InfiniteFeatureError(int(read[status.argmax()]))
                self.status[read], self.n_missing[read] = status, n_missing
            yield outcome

    def map_as_given(
        self, function: Callable[..., Outcome], *arguments: Any, among: Ints
    ) -> Iterator[Outcome]:
        """`function(values, features, *arguments)`, on values that nothing was done to."""
        return self._run(_work_as_given, (function, arguments), among)

    def load(self, features: Ints, precision: Any = float, seamless: bool = False) -> Block:
        """The rising `features` as one block.

        Unless `seamless`, a run of identical features ends with each block, as it does in a survey.
        """
        if not features.size:
            return prepare_block(np.empty((0, self.n)), features, features, self.basis)[0]
        # Each block is copied as it arrives. Rows that are never written take no memory.
        rows: Floats = np.empty((self.columns(features).size, self.n), precision)
        hollow, count, here = list[Block](), 0, copy(self)
        here.runner = self.runner.local  # a cluster would only send back all that it read
        for block in here.map(_itself, among=features):
            if seamless and hollow and self._continues(hollow[-1], rows[count - 1], block):
                first = block.features[: block.copies[0]]
                copies = np.append(hollow[-1].copies[:-1], hollow[-1].copies[-1] + first.size)
                members = np.append(hollow[-1].features, first)
                hollow[-1] = replace(hollow[-1], copies=copies, features=members)
                block = block.take(np.arange(1, block.size))
            if hollow and not block.size:
                continue
            if len(block.rows) == len(rows):
                rows = block.rows.astype(precision, copy=False)
            else:
                rows[count : count + len(block.rows)] = block.rows
            hollow.append(block.hollow())
            count += len(block.rows)
        return replace(Block.join(hollow), rows=rows[:count])

    def _continues(self, before: Block, row: Floats, block: Block) -> bool:
        """Whether a run of identical features goes on from one block, whose last `row` is given."""
        if self.bounds is not None or not (before.size and block.size):
            return False
        return bool(
            self.segment[before.features[-1]] == self.segment[block.features[0]]
            and before.scale[-1] == block.scale[0]
            and np.array_equal(before.loadings[-1], block.loadings[0])
            and np.array_equal(row, block.rows[0].astype(row.dtype))
        )

    def _run(
        self, work: Callable[[Any, Any], Any], shared: Any, among: Ints | None, longest: int = 1
    ) -> Iterator[Any]:
        features = self.active if among is None else among
        place = features if self.bounds is None else self.bounds[features]
        few = features.size < min(self.status.size, _SMALL_VALUES / self.n)
        if few and not self.runner.remote:
            place = np.zeros_like(place)  # a small sample is not worth the threads
        pieces = np.split(features, np.flatnonzero(np.diff(place // self.width)) + 1)
        runs = runs_of(len(pieces), longest)
        tasks = ([*map(self._task, pieces[run])] for run in runs)
        return self.runner.map(work, tasks, len(runs), shared)

    def _task(self, features: Ints) -> _Task:
        source, columns = self.source, self.columns(features)
        if self.runner.remote and columns.size:
            source = source.portable(int(columns[0]), int(columns[-1]) + 1)
            columns = columns - columns[0]
        widths = None if self.bounds is None else self.bounds[features + 1] - self.bounds[features]
        return _Task(source, columns, features, widths, self.segment[features])
