"""The end of a search: what the posterior and the prediction are read from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from micbio.core.design.census import Census
from micbio.core.fit.chosen import Chosen, Move
from micbio.core.fit.fits import Fits
from micbio.core.fit.pool import Pool
from micbio.core.fit.proxies import Loci, Proxies
from micbio.core.fit.redundancy import redundancy
from micbio.core.lazy import lazy
from micbio.core.model.learned import CisCode, KindCode, LearnedCode
from micbio.core.numeric import Floats, Ints


class Learned(NamedTuple):
    code: LearnedCode
    kinds: KindCode
    cis: CisCode | None


@dataclass(frozen=True)
class Model:
    census: Census
    fits: Fits
    moves: list[Move]
    loci: Loci
    proxy_bits: Proxies
    bits_saved: Floats  # by each locus
    sample: Ints | None  # an even sample of the features, if the pool does not hold all
    learned: Learned | None = None  # under the adaptive code

    @property
    def pool(self) -> Pool:
        return self.fits.pool

    @property
    def chosen(self) -> Chosen:
        return Chosen.of(self.pool, *self.fits.pairs(), self.moves)

    @property
    def surcharge(self) -> Floats:
        """The bits that a new term pays for its kind."""
        if self.learned is None:
            return np.zeros(self.census.counts.size)
        return self.learned.kinds.bits(False)

    @lazy
    def redundancy(self) -> Floats:
        """Of each locus."""
        return redundancy(self.fits, self.loci)
