"""The terms that a search holds, on the noise model's axes and sorted by its locos."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from micbio.core.covariance.noise import Noise
from micbio.core.numeric import Flags, Floats, Ints, ranges
from micbio.core.tails import is_lopsided
from micbio.core.terms.blocks import Block, Kind, linkages, orthonormal
from micbio.core.terms.rows import Dense, Rows, Stack

Reserve = Callable[[float], object]
"""Is told how many bytes are about to be held, and may refuse."""
_CHUNK_VALUES = 2**22


@dataclass(frozen=True)
class Held:
    """Terms with their rows by samples, in whatever form those are kept."""

    block: Block  # its own rows may be hollow
    rows: Rows
    _rotated: dict[int, Rows] = field(default_factory=dict)

    @staticmethod
    def of(block: Block, basis: Floats | None = None) -> Held:
        """With the covariates' `basis`, linked rows get a chain for their products."""
        return Held(block, Dense(block.rows, block, basis))

    @property
    def bytes(self) -> float:
        return self.rows.bytes

    def rotated(self, noise: Noise) -> Rows:
        if noise.axes is None:
            return self.rows
        if id(noise.axes) not in self._rotated:
            self._rotated[id(noise.axes)] = Dense(noise.rotate(self.rows.whole()))
        return self._rotated[id(noise.axes)]

    def dense(self) -> Block:
        return replace(self.block, rows=self.rows.whole())


class Pool:
    """It serves noise models that differ in their responses alone, one search after another."""

    def __init__(
        self,
        held: Sequence[Held],
        noise: Noise,
        imputed: Flags | None = None,
        reserve: Reserve = lambda _: None,
    ) -> None:
        """`imputed` marks the features that had many calls filled in."""
        self.n = n = noise.responses.rows.shape[1]
        blocks, by_samples, rotated, sizes = [held[0].block.hollow().take(np.arange(0))], [], [], []
        locos = [noise.locos(one.block.feature) for one in held]
        for loco in range(noise.n_locos):
            rotated.append([])
            for one, home in zip(held, locos, strict=True):
                if (terms := np.flatnonzero(home == loco)).size:
                    whole, rows = terms.size == home.size, one.block.rows_of(terms)
                    blocks.append(one.block.hollow() if whole else one.block.hollow().take(terms))
                    by_samples.append(one.rows if whole else one.rows.take(rows))
                    turned = one.rotated(noise)
                    rotated[-1].append(turned if whole else turned.take(rows))
            sizes.append(sum(np.count_nonzero(home == loco) for home in locos))
        self.block = Block.join(blocks[1:] or blocks)
        self.samples = Stack.of(by_samples, n)
        self.loco, self.edges = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])
        self.grams = [
            Grams(Stack.of(pieces, n), self.block.widths[a:b], noise, loco, reserve)
            for loco, (pieces, (a, b)) in enumerate(zip(rotated, pairwise(self.edges), strict=True))
        ]
        self.imputed = np.zeros(self.block.size, bool)
        if imputed is not None:
            self.imputed = imputed[self.block.feature]
        self._lopsided = np.full(self.block.size, -1, np.int8)

    @cached_property
    def plain(self) -> Ints:
        """For each term, the one that holds its feature as it was given."""
        block, plain = self.block, np.arange(self.block.size)
        if (codings := np.flatnonzero(block.kind >= Kind.CODING)).size:
            plain[codings] = block.term_of(block.feature[codings])
        return plain

    def widest(self, term: int) -> int:
        """The term of the same feature that spans all its others."""
        same = np.flatnonzero(self.block.feature == self.block.feature[term])
        return int(same[self.block.widths[same].argmax()])

    def span(self, loco: int) -> slice:
        return slice(self.edges[loco], self.edges[loco + 1])

    def values(self, terms: Ints) -> Floats:
        """Their rows, by samples."""
        return self.samples[self.block.rows_of(terms)]

    def subset(self, terms: Ints) -> Held:
        """Some terms, by a rising index."""
        return Held(self.block.take(terms), self.samples.take(self.block.rows_of(terms)))

    def lopsided(self, terms: Ints) -> Flags:
        if new := sorted(set(terms[self._lopsided[terms] < 0].tolist())):
            for some in np.array_split(np.array(new), 1 + len(new) * self.n // _CHUNK_VALUES):
                widths = self.block.widths[some]
                by_row = is_lopsided(self.values(some))
                self._lopsided[some] = np.logical_or.reduceat(by_row, np.cumsum(widths) - widths)
        return self._lopsided[terms] > 0

    def sketch(self, terms: Ints) -> tuple[Floats, Ints]:
        """Orthonormal rows for each term on a sample of the samples, and their bounds."""
        rows = self.samples.sketch(self.block.rows_of(terms))
        bounds = np.append(0, np.cumsum(self.block.widths[terms]))
        return orthonormal(rows, bounds), bounds

    def linkage(self, a: Ints, b: Ints) -> Floats:
        """The absolute correlation of pairs of terms."""
        distinct, index = np.unique(np.append(a, b), return_inverse=True)
        return linkages(*self.sketch(distinct), index[: a.size], index[a.size :])


class Grams:
    """Products among one loco's rows, under each kind of response's whitening.

    Those within a term are all kept. A chosen row gets a *slot* for its products with all rows.
    """

    def __init__(self, rows: Rows, widths: Ints, noise: Noise, loco: int, reserve: Reserve) -> None:
        self.rows, self.noise, self.loco, self.reserve = rows, noise, loco, reserve
        self.bounds, self.corners = layout(widths)
        self.columns = np.empty((0, rows.shape[0]))
        self._slot = np.full((noise.kind.max() + 1, rows.shape[0]), -1, np.int32)
        self._free: list[int] = []

    @cached_property
    def within(self) -> tuple[Floats, Floats]:
        """Norms and overlaps, each by kinds of response."""
        bounds, pieces = self.bounds, []
        edges = np.flatnonzero(np.diff(bounds * self.rows.shape[1] // _CHUNK_VALUES)) + 1
        if self.noise.metric is None and self.noise.responses.complete and not self.corners[-1]:
            return np.ones((1, self.rows.shape[0])), np.empty((1, 0))
        for a, b in pairwise(np.unique([0, *edges, bounds.size - 1]).tolist()):
            rows = self.rows.take(np.arange(bounds[a], bounds[b])).whole()
            pieces.append(within_terms(self.noise, self.loco, rows, np.diff(bounds[a : b + 1])))
        none = np.empty((len(self._slot), 0))
        norms, overlaps = (np.hstack([none, *(one[at] for one in pieces)]) for at in range(2))
        return norms, overlaps

    def slots(self, rows: Ints, responses: Ints, in_use: Callable[[], Ints]) -> Ints:
        """Where each row's products stand for its response. Others than `in_use` may be reused."""
        kinds = self.noise.kind[responses]
        slots = self._slot[kinds, rows]
        if slots.min(initial=0) >= 0:
            return slots
        absent = np.flatnonzero(slots < 0)
        if absent.size > 1:
            keys = kinds[absent] * self.rows.shape[0] + rows[absent]
            absent = absent[np.unique(keys, return_index=True)[1]]
        if absent.size > len(self._free):
            self._make_room(absent.size, np.append(in_use(), slots[slots >= 0]))
        step = max(_CHUNK_VALUES // max(self.rows.shape), 16)
        for first in range(0, absent.size, step):
            some = absent[first : first + step]
            new = [self._free.pop() for _ in range(some.size)]
            self.columns[new] = self.rows.products(self.pulled(rows[some], responses[some]))
            self._slot[kinds[some], rows[some]] = new
        return self._slot[kinds, rows]

    def pulled(self, rows: Ints, responses: Ints) -> Floats:
        """T'T x: its product with any row is their Gram entry."""
        white = self.noise.whiten(self.rows[rows], self.loco, responses)
        return self.noise.pull(white, self.loco, responses)

    def _make_room(self, count: int, used: Ints) -> None:
        kept = np.zeros(len(self.columns) + 1, bool)  # the last stands for -1
        kept[used] = True
        self._slot[~kept[self._slot]] = -1
        size, needed = len(self.columns), int(kept.sum()) + count
        self._free = np.flatnonzero(~kept[:-1])[::-1].tolist()
        if 4 * needed > 3 * size:
            self.reserve(8.0 * (needed + size) * self.columns.shape[1])
            # Rows that are never written take no memory.
            old, self.columns = self.columns, np.empty((2 * needed + 128, self.columns.shape[1]))
            self.columns[:size] = old
            self._free = [*range(len(self.columns) - 1, size - 1, -1), *self._free]


def layout(widths: Ints) -> tuple[Ints, Ints]:
    """`Tables.bounds` and `Tables.corners`."""
    return np.append(0, np.cumsum(widths)), np.append(0, np.cumsum(widths * (widths - 1) // 2))


def within_terms(noise: Noise, loco: int, rows: Floats, widths: Ints) -> tuple[Floats, Floats]:
    """The norms of rotated rows and the overlaps within their terms, each by kinds of response."""
    norms = np.ascontiguousarray(noise.norms(rows, loco).T)
    if len(rows) == widths.size:
        return norms, norms[:, :0].copy()
    earlier = ranges(np.zeros_like(widths), widths)  # rows above each, in its own term
    a, b = np.repeat(np.arange(len(rows)), earlier), ranges(np.arange(len(rows)) - earlier, earlier)
    return norms, noise.overlaps(rows, loco, a, b)
