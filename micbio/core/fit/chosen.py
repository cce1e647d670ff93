"""A model's pairs, apart from any pool: what the next search starts from, or holds fixed."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from micbio.core.design.blocks import Block, Kind
from micbio.core.design.rows import Stack
from micbio.core.fit.fits import Fits
from micbio.core.fit.pool import Held, Pool
from micbio.core.model.noise import Noise
from micbio.core.model.responses import Responses
from micbio.core.numeric import Floats, Ints


class Move(NamedTuple):
    feature: int
    action: str
    n_responses: int  # after the move
    bits: float


class Chosen(NamedTuple):
    held: Held
    term: Ints
    response: Ints

    @staticmethod
    def of(pool: Pool, term: Ints, response: Ints) -> Chosen:
        terms, index = np.unique(term, return_inverse=True)
        return Chosen(pool.subset(terms, products=True), index, response)

    def joined(self, other: Chosen) -> Chosen:
        both, n = (self.held, other.held), self.held.rows.shape[1]
        block = Block.join([one.block.hollow() for one in both])
        term = np.append(self.term, other.term + self.held.block.size)
        held = Held(block, Stack([one.rows for one in both], n))
        return Chosen(held, term, np.append(self.response, other.response))

    def fixed(self) -> Held:
        """Its terms, for a later search that may not move them."""
        block = self.held.block
        return Held(replace(block, kind=np.full_like(block.kind, Kind.HELD)), self.held.rows)

    def keys(self, h: int) -> Ints:
        return np.sort(self.held.block.keys[self.term] * h + self.response)

    def by_row(self) -> tuple[Floats, Ints, Ints]:
        """The terms' rows, and the pairs of a row and a response."""
        block = self.held.dense()
        return (
            block.rows,
            block.rows_of(self.term),
            np.repeat(self.response, block.widths[self.term]),
        )

    def places(self, noise: Noise) -> Ints:
        """Each pair's term, in a pool of these terms alone."""
        return np.argsort(np.argsort(noise.locos(self.held.block.feature), kind="stable"))[
            self.term
        ]

    def fitted(self, noise: Noise) -> Fits:
        fits = Fits(Pool([self.held], noise), noise, exact=True)
        fits.toggle(self.places(noise), self.response, final=True)
        if self.held.known is None and noise.n_locos == 1:  # one model is often refitted twice
            self.held.known = fits.pool.grams[0].among(np.arange(self.held.rows.shape[0]))
        return fits

    def residuals(self, responses: Responses) -> Floats:
        return self.fitted(Noise(responses)).residuals(np.arange(responses.h))
