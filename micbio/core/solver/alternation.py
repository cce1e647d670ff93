"""Learn the noise model and the effects in turn.

A first search takes out the clear effects. What they leave says how heritable the rest is and what
noise the responses share, and the search is then repeated under that model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse

from micbio.core.covariance import factors as hidden
from micbio.core.covariance.heritability import Likelihood, likelihoods
from micbio.core.covariance.kinship import Kinship, Markers
from micbio.core.covariance.mixed import Effects, Mixed
from micbio.core.covariance.noise import Inflation, Noise
from micbio.core.covariance.responses import Responses
from micbio.core.numeric import EXACT, Floats, Ints
from micbio.core.solver.fits import Fits
from micbio.core.solver.pool import Pool
from micbio.core.terms.blocks import Block

_SETTLED = 0.02
"""The share of the pairs that may change in the last round."""
_LEAST_EVIDENCE = 1.0
_WORTHWHILE_GAIN = 0.02
"""The share of the variance that a polygenic term must remove, if it serves power alone."""
_POLYGENIC = 5
"""Pairs for each response."""
_PROOF, _FEW_PAIRS = 0.1, 8
_LEAST_BLIND = 0.1
_TARGET_Z = 2.0
_DERIVED = 0.01
"""A response with less noise of its own is a copy or a sum of others, and is tested as it is."""


@dataclass(frozen=True)
class Relatives:
    kinship: Kinship
    markers: Markers | None  # those that it was made from
    related: bool
    required: bool  # by the user
    by_chromosome: bool
    least_eigenvalue: float = 0.25

    @cached_property
    def left_out(self) -> Floats:
        assert self.markers is not None
        return self.kinship.chromosomes(self.markers, self.least_eigenvalue)

    def by_loco(self, whole: Mixed) -> Mixed:
        if self.markers is None or not self.by_chromosome:
            return whole
        return whole.leaving_out(self.left_out, self.markers.loco)

    def total(self, responses: Responses) -> Likelihood:
        """Of the heritability with no feature taken out."""
        none = np.empty(0, np.int64)
        return likelihoods(self.kinship, responses, responses.rows[:0], none, none)[0]


class NoiseOptions(NamedTuple):
    relatives: Relatives | None = None
    hidden_factors: int | None = 0  # None: as many as there are
    keep_hotspots: bool = True
    rounds: int = 2


class Chosen(NamedTuple):
    block: Block
    row: Ints
    response: Ints

    def keys(self, h: int) -> Ints:
        return self.block.first_columns[self.row] * h + self.response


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
    responses: Responses | Noise, noise_options: NoiseOptions, find: Callable[[Noise], Found]
) -> Settled[Found]:
    """Responses that come with their noise model are searched under it as it is."""
    if isinstance(responses, Noise):
        return Settled(find(responses), responses, None)
    relatives, total = noise_options.relatives, None
    first = whole = Noise(responses)
    if relatives is not None and (relatives.related or not relatives.by_chromosome):
        total = relatives.total(responses)
        heritability, evidence = total.pooled()
        if relatives.required or (relatives.related and evidence > _LEAST_EVIDENCE):
            first = Mixed.of(relatives.kinship, responses, heritability)
    found = find(first)

    parted = whole
    if relatives is not None and (isinstance(first, Mixed) or relatives.by_chromosome):
        block, row, response = found.chosen
        total, rest = likelihoods(relatives.kinship, responses, block.rows, row, response)
        heritability, evidence = rest.pooled()
        needed = _LEAST_EVIDENCE
        if not relatives.related:
            needed += 3 + _WORTHWHILE_GAIN * responses.n.sum() / 2
        if relatives.required or evidence > needed:
            whole = Mixed.of(relatives.kinship, responses, heritability)
            parted = relatives.by_loco(whole)

    settled = Settled(found, first, total)
    del found
    for turn in range(noise_options.rounds):
        before = settled.found.chosen
        noise = _refined(whole, parted, before, noise_options)
        if not noise.n_factors and (turn or first.metric is whole.metric is None):
            break
        # Polygenic responses also share effects too weak to be chosen, and those would go out with
        # the noise. So there the factors must prove that they find more.
        polygenic = whole.metric is not None or before.row.size >= _POLYGENIC * responses.h
        contested = (
            noise.n_factors and not turn and polygenic and noise_options.hidden_factors is None
        )
        rival = settled.found if contested and first.metric is whole.metric is None else None
        del settled  # its tables are as large as those of the next search
        settled = Settled(find(noise), noise, total)
        keys = before.keys(responses.h), settled.found.chosen.keys(responses.h)
        if contested:
            raw = _refined(whole, parted, before, noise_options._replace(hidden_factors=0))
            rival = rival or find(raw)
            if keys[1].size + _FEW_PAIRS < (1 + _PROOF) * rival.chosen.row.size:
                return Settled(rival, replace(raw, declined=noise.n_factors), total)
        if not noise.n_factors or np.setxor1d(*keys).size <= _SETTLED * keys[1].size:
            break
    return settled


def _refined(whole: Noise, parted: Noise, chosen: Chosen, noise_options: NoiseOptions) -> Noise:
    """`parted`, with the shared noise and the other locos' effects out of its responses."""
    responses = whole.responses
    wanted = noise_options.hidden_factors != 0 and responses.h > 1
    if not wanted and parted.n_locos == 1:
        return parted
    block, row, response = chosen
    none = np.zeros(block.columns.max(initial=0) + 1, bool)
    fits = Fits(Pool.of(block, whole, none), whole, exact=True)
    white, before = fits.residual.copy(), fits.norm.copy()
    fits.add(row, response)
    slots, noise = fits.chosen(), parted
    if wanted:
        dimensions = white.shape[1] - len(responses.patterns.basis)
        factors = hidden.learn(fits.residual, dimensions, noise_options.hidden_factors)
        if factors.size:
            explained = 1 - fits.norm.T / np.maximum(before.T, EXACT)
            shared, inflation = _shared_noise(
                fits, white, factors, explained, dimensions, noise_options.keep_hotspots
            )
            white -= shared
            adjusted = responses.with_values(whole.colour(white) * fits.scale[:, None])
            noise = replace(parted, responses=adjusted, n_factors=factors.size, inflation=inflation)
    if isinstance(noise, Mixed) and noise.n_locos > 1:
        row, response = fits.slots.row[slots], fits.slots.unit[slots]
        beta = np.einsum("pn,pn->p", fits.slots.dual[slots], white[response]) * fits.scale[response]
        loco = noise.locos(block.first_columns[row])
        noise = replace(noise, effects=Effects(loco, response, beta[:, None] * fits.pool.rows[row]))
    return noise


def _shared_noise(
    fits: Fits,
    white: Floats,
    factors: hidden.Factors,
    explained: Floats,
    dimensions: int,
    keep_hotspots: bool,
) -> tuple[Floats, Inflation | None]:
    """What to take from each whitened response, and the inflation that this leaves."""
    slots, weight = fits.chosen(), factors.weight[:, None]
    response, vectors, duals = (
        fits.slots.unit[slots],
        fits.slots.vector[slots],
        fits.slots.dual[slots],
    )
    loadings = factors.loadings[response]

    def coefficients(scores: Floats) -> Floats:
        return np.einsum("pk,pk->p", duals @ scores.T, loadings)

    weighted = fits.residual * weight
    scores = hidden.scores_of(
        factors, weighted, lambda scores: (loadings.T * coefficients(scores)) @ vectors
    )
    along = sparse.csr_array(
        (coefficients(scores), (response, np.arange(slots.size))), (fits.h, slots.size)
    )
    residual = weighted + along @ vectors
    shared = residual - (residual - factors.loadings @ scores) / factors.kept(dimensions)[:, None]

    before, after = ((values**2).sum(axis=1) for values in (weighted, residual - shared))
    helps = (after < before) & (after > _DERIVED * before)
    variance = np.where(helps, np.maximum(after, EXACT), np.inf)
    explained[explained < _LEAST_BLIND] = 0.0
    matter, extra = hidden.inflations(factors, explained, variance / dimensions)
    if keep_hotspots and slots.size:
        leads = vectors[np.unique(fits.slots.row[slots], return_index=True)[1]]
        leads /= np.linalg.norm(leads, axis=1, keepdims=True)
        span = hidden.driven(factors, scores, leads)
        # A hotspot's likely targets keep their own values along it, and are tested as if raw.
        targets = (white * weight @ span.T) ** 2 > _TARGET_Z**2 * before[:, None] / dimensions
        shared -= (targets * (shared @ span.T)) @ span
        overlap = ((leads @ span.T) ** 2).max(axis=1, initial=0.0)
        overlap = np.where(overlap > 0.25, np.minimum(((leads @ span.T) ** 2).sum(axis=1), 1), 0.0)
        near = matter | (overlap > 0)
        raw = np.outer(np.maximum(before / variance - 1, 0.0), overlap[near])
        raw[:, matter[near]] = np.maximum(raw[:, matter[near]], extra)
        matter, extra = near, raw
    shared *= helps[:, None] / np.maximum(weight, EXACT)
    return shared, Inflation(fits.pool.block.rows[matter], extra) if matter.any() else None
