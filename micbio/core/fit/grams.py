"""Products among a pool's rows: all that a search needs of the samples."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol
from weakref import WeakSet

import numpy as np

from micbio.core.design.chain import Chained
from micbio.core.design.rounded import products_among
from micbio.core.design.rows import Rows
from micbio.core.kernels import kernel
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Patterns
from micbio.core.numeric import Floats, Ints, ranges, slices
from micbio.core.threads import in_spans, side_by_side

Reserve = Callable[[float], object]
"""Is told how many bytes are about to be held, and may refuse."""
_FIRST_VALUES = _WORTHWHILE_VALUES = 2**24


class Known(NamedTuple):
    """Products among some rows that an earlier pool has made, in the form that `Grams` keeps."""

    metric: object
    patterns: Patterns
    slot: Ints
    columns: Floats


class User(Protocol):
    def slots_in_use(self) -> Ints: ...


class Grams:
    """Products among one loco's rows, under each kind of response's whitening.

    Those within a term are all kept. A chosen row gets a *slot* for its products with all rows.
    """

    def __init__(
        self,
        rows: Rows,
        widths: Ints,
        within: tuple[Floats, Floats],
        noise: Noise,
        loco: int,
        reserve: Reserve,
    ) -> None:
        self.rows, self.within, self.noise, self.loco, self.reserve = (
            rows,
            within,
            noise,
            loco,
            reserve,
        )
        self.bounds, self.corners = layout(widths)
        self._slot: Ints = np.full(within[0].shape, -1, np.int32)
        # Rows that are never written take no memory.
        room = min(self._slot.size, _FIRST_VALUES // noise.n_locos // max(rows.shape[0], 1))
        self.columns: Floats = np.empty((room, rows.shape[0]))
        self._used = 0
        self._free: list[int] = []
        self.users = WeakSet[User]()
        """The fits that read its columns. A slot that none of them uses may be given away."""

    def slots(self, rows: Ints, responses: Ints, final: bool = False) -> Ints:
        """Where each row's products stand for its response.

        If the pairs are `final`, only the products among each response's own rows are needed.
        """
        kinds = self.noise.kind[responses]
        absent, slots = _absent(self._slot, kinds, rows)
        if not absent.size:
            return slots
        if absent.size > len(self._free):
            used = [slots[slots >= 0], *(one.slots_in_use() for one in self.users)]
            self._make_room(absent.size, np.concatenate(used))
        new, wanted = np.array([self._free.pop() for _ in range(absent.size)]), rows[absent]
        self._slot[kinds[absent], wanted] = new
        slots = self._slot[kinds, rows]
        if final and self._cheaper_apart(absent.size, np.bincount(responses)):
            self.columns[slots] = 0.0
            for r in np.unique(responses).tolist():
                self._fill_among(np.sort(rows[responses == r]), r)
        else:
            self._fill(new, wanted, responses[absent])
        return slots

    def among(self, rows: Ints) -> Known | None:
        """None if the products would take more room than the rows themselves."""
        slot = self._slot[:, rows]
        if (used := slot[slot >= 0]).size > self.rows.shape[1]:
            return None
        slot[slot >= 0] = np.arange(used.size)
        noise = self.noise
        return Known(
            _whitening(noise), noise.responses.patterns, slot, self.columns[np.ix_(used, rows)]
        )

    def adopt(self, known: Known) -> None:
        """Before any slot is taken."""
        noise = self.noise
        if known.metric == _whitening(noise) and known.patterns is noise.responses.patterns:
            self._slot, self.columns = known.slot.copy(), known.columns.copy()
            self._used = len(self.columns)

    def _fill(self, slots: Ints, rows: Ints, responses: Ints) -> None:
        def fill(some: Ints) -> None:
            self.columns[slots[some]] = self._products(rows[some], responses[some], self.rows)

        order = rows.argsort()
        pieces = [order[some] for some in slices(order.size, self.rows.batch)]
        side_by_side(fill, pieces, 2 * slots.size * max(self.rows.shape))

    def _products(self, rows: Ints, responses: Ints, others: Rows) -> Floats:
        """The Gram entries of some rising `rows`, each for its response."""
        if _whitening(self.noise) is None and self.noise.responses.complete:
            return products_among(self.rows.take(rows), others)
        return others.products(self.pulled(rows, responses))

    def _cheaper_apart(self, n_slots: int, sizes: Ints) -> bool:
        """Never for a chain, which is smaller than its values and is walked whole for any row."""
        count, n = self.rows.shape
        saved = (n_slots * count - int(sizes @ sizes) // 2) * n
        return self.rows.bytes >= count * n and saved > _WORTHWHILE_VALUES * sizes.size

    def _fill_among(self, own: Ints, r: int) -> None:
        """The products among one response's rows: a triangle, and its mirror image."""
        rows, slots = self.rows.take(own), self._slot[self.noise.kind[r], own]

        def fill(some: slice) -> None:
            later = np.arange(some.start, own.size)
            products = self._products(own[some], np.full_like(own[some], r), rows.take(later))
            self.columns[np.ix_(slots[some], own[later])] = products
            self.columns[np.ix_(slots[later], own[some])] = products.T

        side_by_side(fill, slices(own.size, rows.batch), rows.bytes)

    def pulled(self, rows: Ints, responses: Ints) -> Floats:
        """T'T x: its product with any row is their Gram entry."""
        white = self.noise.whiten(self.rows[rows], self.loco, responses)
        return self.noise.pull(white, self.loco, responses)

    def _make_room(self, count: int, used: Ints) -> None:
        kept, taken = np.zeros(self._used, bool), np.flatnonzero(self._slot >= 0)
        kept[used] = True
        self._slot.put(taken[~kept[self._slot.take(taken)]], -1)
        needed, old = int(kept.sum()) + count, self.columns
        size = needed + needed // 4 + 64
        if needed + 64 <= len(old):  # to grow is to copy them all
            size = min(size, len(old))
        size = max(min(size, self._slot.size), self._used)
        self.reserve(8.0 * (size + (size > len(old)) * self._used) * old.shape[1])
        if size > len(old):
            self.columns = new = np.empty((2 * size, old.shape[1]))
            in_spans(lambda a, b: np.copyto(new[a:b], old[a:b]), self._used, old.shape[1])
        self._free = [
            *range(size - 1, self._used - 1, -1),
            *np.flatnonzero(~kept)[::-1].tolist(),
        ]
        self._used = size


def _whitening(noise: Noise) -> object:
    return noise.metric if noise.whitens else None


@kernel
def _absent(table: Ints, kinds: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The first pair to want each slot that is missing, and all pairs' slots as they are."""
    slots = np.empty(rows.size, table.dtype)  # -2 marks one that an earlier pair has asked for
    for at in range(rows.size):
        slots[at] = table[kinds[at], rows[at]]
        table[kinds[at], rows[at]] = -2 if slots[at] < 0 else slots[at]
    absent = np.flatnonzero(slots == -1)
    for first in absent:
        table[kinds[first], rows[first]] = -1
    return absent, slots


def layout(widths: Ints) -> tuple[Ints, Ints]:
    """`Tables.bounds` and `Tables.corners`."""
    return np.append(0, np.cumsum(widths)), np.append(0, np.cumsum(widths * (widths - 1) // 2))


def within_terms(
    noise: Noise, loco: int, rows: Floats, widths: Ints, chain: Chained | None = None
) -> tuple[Floats, Floats]:
    """The norms of rotated rows and the overlaps within their terms, each by kinds of response."""
    norms = np.ascontiguousarray(noise.norms(rows, loco, chain).T)
    if len(rows) == widths.size:
        return norms, norms[:, :0].copy()
    earlier = ranges(np.zeros_like(widths), widths)  # rows above each, in its own term
    a, b = np.repeat(np.arange(len(rows)), earlier), ranges(np.arange(len(rows)) - earlier, earlier)
    return norms, noise.overlaps(rows, loco, a, b)
