"""Learn the noise model and the effects in turn.

A first search takes out the clear effects. What they leave says how heritable the rest is and what
noise the responses share, and the search then goes on under that model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from micbio.core import constants
from micbio.core.design.rows import sparse_sums
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.fits import Fits
from micbio.core.fit.regressions import lost_without
from micbio.core.model import factors as hidden
from micbio.core.model.heritability import Likelihood
from micbio.core.model.noise import Effects, Noise
from micbio.core.model.relatives import Relatives
from micbio.core.model.responses import Responses
from micbio.core.numeric import EXACT, Floats, ranges


class NoiseOptions(NamedTuple):
    relatives: Relatives | None = None
    hidden_factors: int | None = 0  # None: as many as there are
    rounds: int = 2


class Search(Protocol):
    @property
    def chosen(self) -> Chosen: ...


Found = TypeVar("Found", bound=Search)
Outcome = TypeVar("Outcome")
Other = TypeVar("Other")


@dataclass(frozen=True)
class Settled(Generic[Outcome]):
    found: Outcome
    noise: Noise  # that it was found under
    heritability: Likelihood | None

    def with_found(self, found: Other) -> Settled[Other]:
        return Settled(found, self.noise, self.heritability)


def settle(
    responses: Responses | Noise,
    options: NoiseOptions,
    find: Callable[[Noise, Chosen | None], Found],
    start: Chosen | None = None,
    resumed: Noise | None = None,
) -> Settled[Found]:
    """Responses that come with their noise model are searched under it as it is.

    `resumed` is the noise that `start` was found under, if the first search is to keep it.
    """
    if isinstance(responses, Noise):
        return Settled(find(responses, start), responses, None)
    first, total = _first_noise(responses, options.relatives)
    first = resumed or first
    settled = Settled(find(first, start), first, total)
    whole, by_loco, total = _background(settled, options.relatives)
    for turn in range(options.rounds):
        before = settled.found.chosen
        noise = _refined(whole, by_loco, before, options.hidden_factors)
        plain = first.metric is whole.metric is None
        if not noise.n_factors and (turn or plain):
            break
        del settled  # its tables are as large as those of the next search
        settled = Settled(find(noise, before), noise, total)
        keys = before.keys(responses.h), settled.found.chosen.keys(responses.h)
        # Polygenic responses also share effects too weak to be chosen, and those would go out with
        # the noise. So there the factors must prove that they find more.
        polygenic = (
            whole.metric is not None or before.term.size >= constants.POLYGENIC_PAIRS * responses.h
        )
        if noise.n_factors and not turn and polygenic and options.hidden_factors is None:
            raw = replace(_refined(whole, by_loco, before, 0), declined=noise.n_factors)
            rival = None if plain else find(raw, before)
            size = (before if rival is None else rival.chosen).term.size
            if keys[1].size + constants.FACTOR_SLACK < (1 + constants.FACTOR_ADVANTAGE) * size:
                return Settled(rival or find(raw, before), raw, total)
        if not noise.n_factors or np.setxor1d(*keys).size <= constants.SETTLED * keys[1].size:
            break
    return settled


def _first_noise(
    responses: Responses, relatives: Relatives | None
) -> tuple[Noise, Likelihood | None]:
    """Among relatives even the first search needs the mixed model."""
    if relatives is None or (relatives.by_chromosome and not relatives.related):
        return Noise(responses), None
    total = relatives.total(responses)
    heritability, evidence = total.pooled()
    if relatives.required or (relatives.related and evidence > constants.POLYGENIC_NATS):
        return relatives.whole(responses, heritability), total
    return Noise(responses), total


def _background(
    first: Settled[Found], relatives: Relatives | None
) -> tuple[Noise, Noise, Likelihood | None]:
    """The model of what the first search left: for the whole genome, and by loco."""
    responses = first.noise.responses
    whole = Noise(responses)
    if relatives is None or not (first.noise.metric is not None or relatives.by_chromosome):
        return whole, whole, first.heritability
    total, rest = relatives.likelihoods(responses, first.found.chosen)
    heritability, evidence = rest.pooled()
    needed = constants.POLYGENIC_NATS
    if not relatives.related:
        needed += 3 + constants.POLYGENIC_GAIN * responses.n.sum() / 2
    if not relatives.required and evidence <= needed:
        return whole, whole, total
    mixed = relatives.whole(responses, heritability)
    return mixed, relatives.by_loco(mixed), total


def _refined(whole: Noise, noise: Noise, chosen: Chosen, n_factors: int | None) -> Noise:
    """`noise`, with the shared noise and the other locos' effects out of its responses."""
    responses, everyone = whole.responses, np.arange(whole.responses.h)
    wanted = n_factors != 0 and responses.h > 1
    if not wanted and noise.n_locos == 1:
        return noise
    fits = chosen.fitted(whole)
    white = fits.targets
    if wanted:
        dimensions = white.shape[1] - len(responses.patterns.basis)
        factors = hidden.learn(fits.residuals(everyone), dimensions, n_factors)
        if factors.size:
            white = white - _shared_noise(fits, factors, dimensions)
            adjusted = responses.with_values(whole.colour(white) * fits.scale[:, None])
            noise = replace(noise, responses=adjusted, factors=factors)
    return replace(noise, effects=_effects(fits, white, noise)) if noise.n_locos > 1 else noise


def _effects(fits: Fits, white: Floats, noise: Noise) -> Effects:
    everyone, rows, sizes = (
        np.arange(fits.h),
        fits.pool.grams[0].rows,
        fits.locos[0].regressions.size,
    )
    response, row = fits.members(0, everyone)
    beta = fits.coefficients(white, 0, everyone) * fits.scale[response]
    starts, loco = np.append(0, np.cumsum(sizes)), noise.locos(fits.pool.block.apart().feature[row])
    keys, count = np.unique(response * noise.n_locos + loco, return_counts=True)
    owner, left_out = np.divmod(keys, noise.n_locos)
    lost = lost_without(fits.locos[0].regressions, beta, loco, owner, left_out)
    spans = np.append(0, np.cumsum(sizes[owner]))
    vectors = sparse_sums(rows, spans, row[ranges(starts[owner], sizes[owner])], lost)
    return Effects(sparse_sums(rows, starts, row, beta), left_out, owner, vectors, count)


def _shared_noise(fits: Fits, factors: hidden.Factors, dimensions: int) -> Floats:
    """What to take from each whitened response."""
    weight, some = factors.weight[:, None], np.flatnonzero(fits.locos[0].regressions.size)
    loadings = factors.loadings[some]
    weighted = fits.residuals(np.arange(fits.h)) * weight
    scores = hidden.scores_of(
        factors, weighted, lambda scores: loadings.T @ fits.project(loadings @ scores, 0, some)
    )
    residual = weighted.copy()
    residual[some] += fits.project(loadings @ scores, 0, some)
    shared = residual - (residual - factors.loadings @ scores) / factors.kept(dimensions)[:, None]
    before, after = ((values**2).sum(axis=1) for values in (weighted, residual - shared))
    helps = (after < before) & (after > constants.DERIVED_SHARE * before)
    return shared * (helps[:, None] / np.maximum(weight, EXACT))
