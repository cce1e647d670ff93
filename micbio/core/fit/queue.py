"""The terms that wait for a move in one sweep, by the bits that each was last known to save."""

from __future__ import annotations

import numpy as np

from micbio.core.numeric import TIE, Flags, Floats, Ints

WORTHWHILE = 1e-6


class Queue:
    """A plain array and not a heap, since a whole range of terms is often lowered at once."""

    def __init__(self, terms: Ints, bits: Floats, chosen: Flags) -> None:
        """The `terms` rise."""
        worthwhile = np.flatnonzero(bits > WORTHWHILE)
        self._terms, self._chosen = terms[worthwhile], chosen[worthwhile]
        self._keys = np.append(_keys(bits[worthwhile]), 0.0)  # so that it is never empty

    @property
    def top(self) -> float:
        """The best key; zero if no term waits."""
        return self._keys.item(self._keys.argmax())

    def pop(self) -> int | None:
        """The best term; of tied ones, the first."""
        if not self._keys[at := self._keys.argmax()]:
            return None
        self._keys[at] = 0.0
        return int(self._terms[at])

    def would_lead(self, term: int, bits: float) -> bool:
        key, at = round(bits / TIE), self._keys.argmax()
        best = self._keys.item(at)
        return bits > WORTHWHILE and (key > best or (key == best and term < self._terms.item(at)))

    def push(self, term: int, bits: float) -> None:
        """Put back a term that was popped, if it still saves anything."""
        if bits > WORTHWHILE:
            self._keys[self._terms.searchsorted(term)] = round(bits / TIE)

    def lower(self, first: int, bounds: Floats) -> None:
        """The terms from `first` on would save no more than `bounds` by entering."""
        some = slice(*self._terms.searchsorted([first, first + bounds.size]))
        keys, lowered = self._keys[some], _keys(bounds[self._terms[some] - first])
        np.minimum(keys, lowered, out=keys, where=~self._chosen[some])

    @property
    def counts(self) -> tuple[int, int]:
        """Of the terms that wait, and of those that have gone."""
        waiting = int(np.count_nonzero(self._keys))
        return waiting, self._terms.size - waiting


def best_queues(queues: list[Queue], count: int) -> list[Queue]:
    return sorted((one for one in queues if one.top), key=lambda one: -one.top)[:count]


def moves_left(queues: list[Queue], moves: int) -> int:
    """If the terms that wait yield as many as those that have gone."""
    waiting, gone = map(sum, zip(*(one.counts for one in queues), strict=True))
    return waiting * moves // gone


def _keys(bits: Floats) -> Floats:
    """Zero for a term that is out of the queue."""
    return np.where(bits > WORTHWHILE, np.round(bits / TIE), 0.0)
