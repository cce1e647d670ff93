"""The samples' covariance: the mixed model that a search starts under, and the one it learns.

A first search takes out the clear effects. What they leave says how heritable the rest is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from micbio.core import constants
from micbio.core.design.rows import sparse_sums
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.fits import Fits
from micbio.core.model.correlation import learn_correlation, without_shared_noise
from micbio.core.model.heritability import Likelihood
from micbio.core.model.mixed import Mixed
from micbio.core.model.noise import Effects, Noise
from micbio.core.model.relatives import Relatives
from micbio.core.model.responses import Responses
from micbio.core.numeric import LN2, Flags, Floats

Outcome = TypeVar("Outcome")
Other = TypeVar("Other")


class NoiseOptions(NamedTuple):
    relatives: Relatives | None = None
    hidden_factors: int | None = 0  # None: as many as there are


@dataclass(frozen=True)
class Settled(Generic[Outcome]):
    found: Outcome
    noise: Noise  # that it was found under
    heritability: Likelihood | None
    n_factors: int = 0

    def with_found(self, found: Other) -> Settled[Other]:
        return Settled(found, self.noise, self.heritability, self.n_factors)


class Background(NamedTuple):
    whole: Noise  # with the whole genome in K
    by_chromosome: Noise
    heritability: Likelihood | None

    @staticmethod
    def first(responses: Responses | Noise, relatives: Relatives | None) -> Background:
        """Among relatives even the first search needs the mixed model."""
        if isinstance(responses, Noise):
            return Background(responses, responses, None)
        noise, total = Noise(responses), None
        if relatives is not None and (relatives.related or not relatives.by_chromosome):
            total = relatives.total(responses)
            heritability, evidence = total.pooled()
            if relatives.required or (relatives.related and evidence > constants.POLYGENIC_NATS):
                noise = relatives.whole(responses, heritability)
        return Background(noise, noise, total)

    def learned(self, relatives: Relatives | None, chosen: Chosen) -> Background:
        """From what the `chosen` effects leave."""
        if relatives is None or (self.whole.metric is None and not relatives.by_chromosome):
            return self
        responses = self.whole.responses
        total, rest = relatives.likelihoods(responses, chosen)
        heritability, evidence = rest.pooled()
        needed = constants.POLYGENIC_NATS
        if not relatives.related:
            needed += 3 + constants.POLYGENIC_GAIN * responses.n.sum() / 2
        if not relatives.required and evidence <= needed:
            return Background(Noise(responses), Noise(responses), total)
        whole = relatives.whole(responses, heritability)
        return Background(whole, relatives.by_loco(whole), total)

    def bits_saved(self) -> float:
        """By the mixed model, before any locus is taken out."""
        if self.heritability is None or self.whole.metric is None:
            return 0.0
        return float(self.heritability.on_grid().max(axis=1).sum() / LN2)

    def noise(self, chosen: Chosen | None, under: Noise | None = None) -> Noise:
        """With the `chosen` effects of the other chromosomes out of each one's responses.

        The approximate model improves on the effects that they had `under` its last form.
        """
        noise = self.by_chromosome
        if chosen is None or (noise.whitens and noise.n_locos == 1):
            return noise
        if isinstance(noise, Mixed):
            return replace(noise, effects=_refitted(chosen, noise))
        return replace(noise, effects=_as_fitted(chosen.fitted(under or self.whole), noise))


def given_other_responses(
    responses: Responses, chosen: Chosen, n_factors: int | None
) -> tuple[Responses, int]:
    """For the tests of one feature at a time; and the number of factors.

    Each response is regressed on the factors, as the responses without a `chosen` effect show them.
    One with an effect would lend it to the others, and its residuals lack the noise along it.
    """
    dimensions = responses.rows.shape[1] - len(responses.patterns.basis)
    if n_factors == 0:
        return responses, 0
    correlation = learn_correlation(chosen.residuals(responses), dimensions, n_factors)
    if not correlation.n_factors:
        return responses, 0
    clean = np.bincount(chosen.response, minlength=responses.h) == 0
    rows = without_shared_noise(responses.rows, correlation, clean)
    return responses.with_values(rows * responses.scale[:, None]), correlation.n_factors


def _refitted(chosen: Chosen, noise: Mixed) -> Effects:
    """For each loco, the others' effects are fitted under its own T.

    With the whole genome in K, a fit would leave what this loco's markers can best explain.
    """
    h, home = noise.responses.h, noise.locos(chosen.held.block.feature)[chosen.term]
    fitted = []
    for loco in range(noise.n_locos):
        held = replace(chosen.held, known=None, _within={})  # those are for another T
        others = Chosen(held, chosen.term[home != loco], chosen.response[home != loco])
        fits = others.fitted(noise.only(loco))
        fitted.append(_sums(fits, 0, np.ones(fits.pool.block.scale.size, bool)))
    total, widths = fitted[-1], chosen.held.block.widths[chosen.term]
    locos, response = np.divmod(np.arange(noise.n_locos * h), h)
    own = (total - np.array(fitted)).reshape(locos.size, -1)
    counts = np.bincount(home * h + chosen.response, widths, locos.size).astype(np.int64)
    return Effects(total, locos, response, own, counts)


def _as_fitted(fits: Fits, noise: Noise) -> Effects:
    home, edges = noise.locos(fits.pool.block.apart().feature), fits.pool.block.bounds
    own = np.zeros((noise.n_locos, fits.h, fits.pool.n))
    for loco in range(len(fits.locos)):
        first, last = edges[fits.pool.edges[loco : loco + 2]]
        for one in np.unique(home[first:last]).tolist():
            own[one] += _sums(fits, loco, home[first:last] == one)
    locos, response = np.nonzero(own.any(axis=2))
    (term, owner), counts = fits.pairs(), np.zeros(own.shape[:2], np.int64)
    np.add.at(counts, (home[edges[term]], owner), fits.pool.block.widths[term])
    return Effects(own.sum(axis=0), locos, response, own[locos, response], counts[locos, response])


def _sums(fits: Fits, loco: int, counted: Flags) -> Floats:
    """By response, the fitted effects of the loco's `counted` rows, in the input's units."""
    everyone = np.arange(fits.h)
    (response, row), units = fits.members(loco, everyone), loco * fits.h + everyone
    beta = fits.coefficients(fits.targets[units], loco, everyone) * fits.scale[units][response]
    mine = counted[row]
    starts = np.searchsorted(response[mine], np.arange(fits.h + 1))
    return sparse_sums(fits.pool.grams[loco].rows, starts, row[mine], beta[mine])
