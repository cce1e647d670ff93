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
from micbio.core.fit.regressions import lost_without
from micbio.core.model.correlation import learn_correlation, without_shared_noise
from micbio.core.model.heritability import Likelihood
from micbio.core.model.noise import Effects, Noise
from micbio.core.model.relatives import Relatives
from micbio.core.model.responses import Responses
from micbio.core.numeric import LN2, ranges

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

    def noise(self, chosen: Chosen | None) -> Noise:
        """With the `chosen` effects of the other chromosomes out of each one's responses."""
        if chosen is None or self.whole is self.by_chromosome or self.by_chromosome.n_locos == 1:
            return self.by_chromosome
        return replace(self.by_chromosome, effects=_effects(chosen, self.whole, self.by_chromosome))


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


def _effects(chosen: Chosen, whole: Noise, noise: Noise) -> Effects:
    fits = chosen.fitted(whole)
    everyone, rows, regressions = (
        np.arange(fits.h),
        fits.pool.grams[0].rows,
        fits.locos[0].regressions,
    )
    response, row = fits.members(0, everyone)
    beta = fits.coefficients(fits.targets, 0, everyone) * fits.scale[response]
    sizes, loco = regressions.size, noise.locos(fits.pool.block.apart().feature[row])
    starts = np.append(0, np.cumsum(sizes))
    keys, count = np.unique(response * noise.n_locos + loco, return_counts=True)
    owner, left_out = np.divmod(keys, noise.n_locos)
    lost = lost_without(regressions, beta, loco, owner, left_out)
    spans = np.append(0, np.cumsum(sizes[owner]))
    vectors = sparse_sums(rows, spans, row[ranges(starts[owner], sizes[owner])], lost)
    return Effects(sparse_sums(rows, starts, row, beta), left_out, owner, vectors, count)
