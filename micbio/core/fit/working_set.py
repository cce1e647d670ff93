"""The terms that a search can choose from: all of them, or a set that grows with the model."""

from __future__ import annotations

import math

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Block
from micbio.core.design.census import take_census
from micbio.core.design.chain import Chained
from micbio.core.design.dominance import Dosages, prepare_codings
from micbio.core.design.rounded import Rounded
from micbio.core.design.stream import Features
from micbio.core.fit.fits import Fits
from micbio.core.fit.grams import Reserve
from micbio.core.fit.linkage import Linkage
from micbio.core.fit.pool import Held, Pool
from micbio.core.fit.survey import survey
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Responses
from micbio.core.numeric import Ints

POOL_BYTES = 2**30
"""All features are searched at once if that takes no more."""
UNPACKED_BYTES = 2**26
"""The same for features that are sparse or on disk, which would have to be unpacked whole."""
WORKING_BYTES = 2**26
"""The size of the first working set."""
_FULL_BYTES = 2**30
"""A working set of this size grows only for a feature that could enter the model."""


def bytes_per_row(n: int, h: int) -> int:
    """What a search holds for each row: its values, and four numbers for each response."""
    return 8 * (n + 4 * h)


def first_room(n: int, h: int) -> int:
    return max(WORKING_BYTES // bytes_per_row(n, h), 256)


def fits_in_memory(features: Features, h: int) -> bool:
    width = features.columns(features.active).size
    small = features.source.dense or 8 * features.n * width <= UNPACKED_BYTES
    return small and width * bytes_per_row(features.n, h) <= POOL_BYTES


def may_round(features: Features) -> bool:
    """Whether a byte is enough for each value: they are plain markers, of many samples."""
    markers = features.bounds is None and features.genome.marker[features.active].all()
    return bool(markers) and features.n > constants.MANY_SAMPLES


class WorkingSet:
    def __init__(
        self,
        features: Features,
        responses: Responses,
        dosages: Dosages | None,
        reserve: Reserve,
        form: str,
    ) -> None:
        """`form` is "whole" to hold every row in full, and "dense" if rows will be rotated."""
        self.features, self.dosages, self._reserve = features, dosages, reserve
        self._rounds = form == "any" and may_round(features)
        rows = first_room(features.n, responses.h) * (4 if self._rounds else 1)
        self.room = max(rows * features.active.size // features.columns(features.active).size, 1)
        """The features that a round admits, if the model is small."""
        self._h, self._pool = responses.h, dict[object, Pool]()
        self._linkage: Linkage | None = None
        self.extra: list[Held] = []
        self.coded = np.zeros(features.status.size, bool)
        self.sample: Ints | None = None
        """An even sample of the features, unless the set holds them all."""
        if form == "whole" or fits_in_memory(features, responses.h):
            dense, stretch = features.linked
            self.census = take_census(features, stretch, dosages)
            self.plain = Held(features.whole, dense)
        else:
            self._survey(responses, form != "dense")

    def fits(self, noise: Noise, exact: bool) -> Fits:
        if noise.metric not in self._pool:
            self._forget()
            held = [self.plain, *self.extra]
            taken = sum(one.bytes * (1 + (noise.axes is not None)) for one in held)
            taken += 32.0 * self._h * sum(one.rows.shape[0] for one in held)
            reserve = self._reserve  # a pool that held `self` would outlive the search
            reserve(taken)
            self._pool[noise.metric] = Pool(
                held, noise, self.census.imputed, lambda more: reserve(taken + more)
            )
        return Fits(self._pool[noise.metric], noise, exact)

    def linkage(self, fits: Fits) -> Linkage:
        if self._linkage is None or self._linkage.pool is not fits.pool:
            self._linkage = Linkage(fits.pool, self.features.genome)
        return self._linkage

    @property
    def outside(self) -> Ints:
        """The usable features that it lacks."""
        head = self.census.head
        return np.flatnonzero((head >= 0) & ~np.isin(head, self.plain.block.feature))

    @property
    def has_room(self) -> bool:
        return self.plain.bytes < 0.9 * _FULL_BYTES

    def room_beside(self, loci: int) -> int:
        """The features to admit at a time: more for a larger model, until the set is full."""
        free = self.plain.block.size * (_FULL_BYTES / max(self.plain.bytes, 1) - 1)
        return max(self.room, min(16 * loci, int(free)))

    def admit(self, heads: Ints) -> bool:
        """Add the features' plain terms; false if it holds them already."""
        if not (new := np.setdiff1d(heads, self.plain.block.feature)).size:
            return False
        heads = np.append(self.plain.block.feature, new)
        self._forget()
        del self.plain  # to read it again is cheaper than to hold it twice
        self.plain = self._load(heads)
        return True

    def uncoded(self, heads: Ints) -> Ints:
        """The markers that still lack their other terms, as far as there is room for those."""
        assert self.dosages is not None
        each = (2 * self.dosages.ploidy + 1) * bytes_per_row(self.features.n, self._h)
        room = max(POOL_BYTES // each - self.coded.sum(), 0)
        return np.unique(heads[self.dosages.eligible[heads] & ~self.coded[heads]][:room])

    def admit_codings(self, new: Ints) -> None:
        if self.dosages is None or not new.size:
            return
        self.admit(new)
        self.coded[new] = True
        arguments = self.dosages, self.features.basis
        blocks = self.features.map_as_given(prepare_codings, *arguments, among=new)
        if self._rounds:
            pieces = (Rounded.of(one, self.features.basis) for one in blocks)
            held = Held(*Rounded.join(pieces, (2 * self.dosages.ploidy + 1) * new.size))
        else:
            held = Held.of(Block.join(list(blocks)))
        if held.block.size:
            self.extra.append(held)
            self._forget()

    def _forget(self) -> None:
        self._pool.clear()
        self._linkage = None

    def _load(self, heads: Ints) -> Held:
        features, among = self.features, np.flatnonzero(np.isin(self.census.head, heads))
        size = features.n * features.columns(among).size
        if self._rounds:
            self._reserve(1.0 * size)
            return Held(*Rounded.load(features, among))
        self._reserve(8.0 * size)
        return Held.of(features.load(among), features.basis)

    def _survey(self, responses: Responses, chained: bool) -> None:
        features = self.features
        room = POOL_BYTES - 32 * self._h * features.columns(features.active).size
        found = survey(features, responses.rows, room * chained)
        self.census = take_census(features, found.stretch, self.dosages)
        if found.chain is not None:
            self.plain = Held(found.block, Chained(found.chain, features.basis))
            return
        heads = np.unique(self.census.head[self.census.head >= 0])
        self.sample = heads[:: max(math.ceil(heads.size / self.room), 1)]
        likely = found.nominees[np.argsort(-found.bits, kind="stable")[: self.room]]
        # The first search only prepares the check, so most of the sample can wait for the second.
        self.plain = self._load(np.append(self.sample[::8], likely))
