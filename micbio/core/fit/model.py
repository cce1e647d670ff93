"""The end of a search: what the tables and the prediction are read from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from micbio.core import constants
from micbio.core.design.census import Census
from micbio.core.fit.chosen import Chosen, Move
from micbio.core.fit.fits import Fits
from micbio.core.fit.moves import all_curves
from micbio.core.fit.pool import Pool
from micbio.core.fit.positions import Curves
from micbio.core.fit.posterior import Posterior, State
from micbio.core.fit.proxies import Loci, Proxies
from micbio.core.fit.screen import projections
from micbio.core.lazy import lazy
from micbio.core.numeric import LN2, Floats, Ints


@dataclass(frozen=True)
class Model:
    """Its fits hold the reported pairs, and no others but an earlier stage's."""

    state: State
    posterior: Posterior | None  # under the adaptive code
    moves: list[Move]
    bits_saved: Floats  # by each locus
    sample: Ints | None  # an even sample of the features, if the pool does not hold all
    description_length: float
    converged: bool = True
    q_values: Floats | None = None  # of the posterior's pairs

    @property
    def fits(self) -> Fits:
        return self.state.fits

    @property
    def pool(self) -> Pool:
        return self.fits.pool

    @property
    def census(self) -> Census:
        return self.state.prior.census

    @property
    def chosen(self) -> Chosen:
        return Chosen.of(self.pool, *self.fits.pairs())

    @lazy
    def loci(self) -> Loci:
        return Loci.of(self.fits)

    @lazy
    def curves(self) -> list[Curves]:
        """Of each locus."""
        projected = projections(self.fits, self.state.correlation)
        every = np.ones(self.loci.locus.size, bool)
        return all_curves(self.state, self.posterior, self.loci, every, projected)

    @lazy
    def proxy_bits(self) -> Proxies:
        """What each linked term would save in a locus's place."""
        sizes = [one.terms.size for one in self.curves]
        return Proxies(
            np.repeat(np.arange(len(sizes)), sizes),
            np.concatenate([self.loci.terms[:0], *(one.terms for one in self.curves)]),
            np.concatenate([[], *(one.nats.sum(axis=0) for one in self.curves)]) / LN2,
        )

    def shrinkage(self, term: Ints, response: Ints) -> Floats:
        """The share of each pair's least-squares effect that a prediction keeps."""
        assert self.posterior is not None
        pairs = self.posterior.pairs.take(self.place_in_posterior(term, response))
        ratio = np.divide(pairs.effect, pairs.score, np.zeros(term.size), where=pairs.score != 0)
        fourth = pairs.score**4
        return ratio.clip(0.0, 1.0) * fourth / (fourth + constants.FLATTERED_SQUARE**2)

    def evidence(self, term: Ints, response: Ints) -> tuple[Floats, Floats]:
        """Each pair's probability and q-value."""
        assert self.posterior is not None and self.q_values is not None
        place = self.place_in_posterior(term, response)
        return self.posterior.pairs.probability[place], self.q_values[place]

    def place_in_posterior(self, term: Ints, response: Ints) -> Ints:
        assert self.posterior is not None
        pairs, h = self.posterior.pairs, self.fits.h
        return np.searchsorted(pairs.term * h + pairs.response, term * h + response)
