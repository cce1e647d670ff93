"""Matrices that hand out a block of columns at a time: the core's `Source`, in several forms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from micbio.core.design.stream import Source, Wrapper, read_columns
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError

_TILE, _TILED_VALUES = 256, 2**15


@dataclass(frozen=True)
class Matrix:
    """Anything sliced like an array, samples by columns: NumPy, CSC, or an HDF5 or zarr dataset."""

    values: Any
    label: str = "the data"

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def dense(self) -> bool:
        return isinstance(self.values, np.ndarray) and not isinstance(self.values, np.memmap)

    @property
    def gap(self) -> int:
        return 2**12 if self.dense else 2**20

    def read(self, start: int, stop: int) -> Floats:
        block = self._slice(start, stop)
        if sparse.issparse(block):
            return np.asarray(block.T.astype(np.float64).toarray(order="C"))
        if block.size < _TILED_VALUES or block.strides[0] <= block.strides[1]:
            return np.array(block.T, dtype=np.float64, order="C")
        # Turned in tiles, or each value would cost a line of the cache.
        out = np.empty(block.shape[::-1])
        for first in range(0, len(block), _TILE):
            out[:, first : first + _TILE] = block[first : first + _TILE].T
        return out

    def portable(self, start: int, stop: int) -> Source:
        block = self._slice(start, stop)
        return Matrix(block if sparse.issparse(block) else np.array(block))

    def _slice(self, start: int, stop: int) -> Any:
        try:
            block = self.values[:, start:stop]
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(
                f"Cannot read columns {start + 1} to {stop} of {self.label}: {error}"
            ) from error
        return block.compute() if hasattr(block, "compute") else block


@dataclass(frozen=True)
class Picked(Wrapper):
    """Some of another source's columns."""

    columns: Ints

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape[0], self.columns.size

    def read(self, start: int, stop: int) -> Floats:
        return read_columns(self.source, self.columns[start:stop])

    def portable(self, start: int, stop: int) -> Source:
        columns = self.columns[start:stop]
        first = int(columns.min())
        return Picked(self.source.portable(first, int(columns.max()) + 1), columns - first)


@dataclass(frozen=True)
class Scaled(Wrapper):
    """Another source with each column multiplied."""

    factors: Floats

    def read(self, start: int, stop: int) -> Floats:
        return self.source.read(start, stop) * self.factors[start:stop, None]

    def portable(self, start: int, stop: int) -> Source:
        return Scaled(self.source.portable(start, stop), self.factors[start:stop])


@dataclass(frozen=True)
class View(Wrapper):
    """Another source with its samples picked or reordered, and some values taken as missing."""

    samples: Ints | None = None
    missing_codes: tuple[float, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        n, width = self.source.shape
        return n if self.samples is None else self.samples.size, width

    def read(self, start: int, stop: int) -> Floats:
        values = self.source.read(start, stop)
        if self.samples is not None:
            values = values.take(self.samples, axis=1)
        for code in self.missing_codes:
            values[values == code] = np.nan
        return values

    def portable(self, start: int, stop: int) -> Source:
        return replace(self, source=self.source.portable(start, stop))


@dataclass(frozen=True)
class SideBySide:
    sources: Sequence[Source]

    @property
    def shape(self) -> tuple[int, int]:
        return self.sources[0].shape[0], sum(source.shape[1] for source in self.sources)

    @property
    def dense(self) -> bool:
        return all(source.dense for source in self.sources)

    @property
    def gap(self) -> int:
        return max(source.gap for source in self.sources)

    def read(self, start: int, stop: int) -> Floats:
        return np.concatenate([source.read(*span) for source, span in self._spans(start, stop)])

    def portable(self, start: int, stop: int) -> Source:
        return SideBySide([source.portable(*span) for source, span in self._spans(start, stop)])

    def _spans(self, start: int, stop: int) -> Iterator[tuple[Source, tuple[int, int]]]:
        for source in self.sources:
            width = source.shape[1]
            if start < width and stop > 0:
                yield source, (max(start, 0), min(stop, width))
            start, stop = start - width, stop - width
