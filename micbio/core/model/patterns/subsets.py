"""A locus acts on some of the responses, with a size for each: MIC's own pattern.

Each response is among them with chance π, and at least one is. Were the scores independent, with
B the Bayes factor of each, the sum over all subsets would be

    (Π (1 - π + π B) - (1 - π)^h) / (1 - (1 - π)^h).

The thesis's two-part code is its largest term. A pair's *affinity* multiplies its odds.

Under shared noise, expectation propagation (Minka 2001) stands a normal *site* N(m, v) in for each
response's effect. What the other responses then leave of a score is its *cavity*, u ~ N(b, c), and
the cavities are taken as independent. With W = 1 / (D + v), f the factors given z - m, and q the
variance of λ·f,

    u = m + (z - m - λ·f) / (1 - W q),      c = D + q / (1 - W q).

Each site is moved halfway to the one that gives its effect the posterior's mean and variance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.kernels import kernel, kernel_like
from micbio.core.model.correlation import Correlation, Factors
from micbio.core.model.patterns.effects import NEGLIGIBLE, Effects
from micbio.core.model.scores import (
    Null,
    Scores,
    condition,
    is_unusual,
    likeliest_scale,
    log_density,
    note_factors,
)
from micbio.core.model.slab import Size, Slab, fill_sizes, size_given
from micbio.core.numeric import EXACT, Flags, Floats, Ints

_MOST_STEPS, _TOLERANCE, _WIDEST_SITE = 24, 0.03, 0.98
_START_SQUARE, _START_VARIANCE = 9.0, 20.0
"""A response starts with a wide site if its own score is clear. From no sites at all, two copies
of a response would each pass for the other's noise."""
_LIKELY = 0.1
"""A response needs no site if it has little sway over the factors, and a less likely effect."""
_MOST_NATS = 200.0


class Subsets(NamedTuple):
    """Terms by responses, given that the term is a locus of this pattern."""

    log_bf: Floats  # terms by shares
    included: Floats  # the probability of an effect
    cavity: Floats  # u, and by the term's columns
    variance: Floats  # κ c
    rest: Null  # the noise, by the responses outside the subset

    def sizes(self, slab: Slab, term: Ints, response: Ints) -> Size:
        u = self.cavity[term, response]
        return size_given(slab, (u * u).sum(axis=1), self.variance[term, response], u.shape[1])

    def effects_of(self, term: Ints, response: Ints, probability: Floats, size: Size) -> Effects:
        mean = size.shrinkage[:, None] * self.cavity[term, response]
        variance = (size.second_moment - (mean**2).sum(axis=1)) / mean.shape[1]
        sd = np.sqrt(np.maximum(variance, EXACT))
        return Effects(term, response, probability, mean, sd, np.zeros(term.size))

    def effects(self, slab: Slab, weight: Floats) -> tuple[Effects, Floats]:
        """Given each term's probability of this pattern. Also the expected number of each scale."""
        probability = weight[:, None] * self.included
        term, response = np.nonzero(probability > NEGLIGIBLE)
        size, listed = self.sizes(slab, term, response), probability[term, response]
        return self.effects_of(term, response, listed, size), listed @ size.scales


def shares_for(h: int) -> Floats:
    """The values of π. The first stands for one response alone, and the others about double."""
    doubling = 0.5 ** np.arange(max(int(np.log2(h / 1.5)), 0), 0, -1)
    return np.concatenate([[0.02 / h], doubling, [0.75, 0.97] if h > 1 else []])


def weigh(
    scores: Scores,
    null: Null,
    correlation: Correlation,
    slab: Slab,
    shares: Floats,
    weights: Floats,
) -> Subsets:
    """`weights` are the shares' prior probabilities."""
    count, h, _ = scores.z.shape
    included, variance = np.zeros((2, count, h))
    rest = Null.empty(scores, correlation)
    found = Subsets(np.empty((count, shares.size)), included, scores.z.copy(), variance, rest)
    model = _Model(
        correlation, correlation.loadings**2, correlation.leverage, slab, shares, weights
    )
    _weigh_each(scores, model, Size.empty(h, slab), found)
    found.log_bf[:] -= null.log_density[:, None]
    return found


class _Model(NamedTuple):
    correlation: Correlation
    squared: Floats  # its loadings
    leverage: Floats
    slab: Slab
    shares: Floats
    weights: Floats


class _Sites(NamedTuple):
    """Along one term, by response."""

    placed: Flags
    noise: Floats  # z - m
    precision: Floats  # W
    square: Floats  # |u|²
    variance: Floats  # c
    bf: Floats  # B, times the affinity


@kernel
def _weigh_each(scores: Scores, model: _Model, size: Size, out: Subsets) -> None:
    correlation, (count, _, width) = model.correlation, scores.z.shape
    odds = model.shares / (1 - model.shares)
    for at in range(count):
        sites, scale, dof = _first_sites(scores, at, model), scores.limits[at, 0], correlation.dof
        projected, scored = correlation.projection @ scores.z[at], (~scores.apart[at]).sum() * width
        none = _log_products(scores.affinity[at] * ~scores.barred[at], odds)
        for step in range(_MOST_STEPS):
            listed = np.flatnonzero(sites.placed)
            factors, squares, volume = condition(
                scores, at, correlation, projected, listed, sites.noise, sites.precision
            )
            renewed, moved = _renew_cavities(scores, at, model, listed, factors, scale, sites, out)
            fill_sizes(model.slab, sites.square, out.variance[at], width, renewed, size)
            nats = log_density(squares, scored, scale, dof) - width * volume / 2
            for r in renewed:
                if not scores.barred[at, r]:
                    sites.bf[r] = scores.affinity[at, r] * math.exp(min(size.log_bf[r], _MOST_NATS))
                    nats += max(size.log_bf[r] - _MOST_NATS, 0.0)
            _over_subsets(sites.bf, none, model, out.log_bf[at], out.included[at])
            nats += _move_sites(scores, at, listed, size, scale, sites, out)
            for share in range(model.shares.size):
                out.log_bf[at, share] += nats
            out.rest.scale[at] = scale
            unexplained, joined = _survey(scores, at, model, scale, sites, out)
            scale = likeliest_scale(unexplained, scored, dof, scores.limits[at])
            still = moved < _TOLERANCE if step else not correlation.strength.any()
            if still and not joined and 3 * abs(scale / out.rest.scale[at] - 1) < _TOLERANCE:
                break
        _note_rest(scores, at, correlation, projected, np.flatnonzero(sites.placed), out)


@kernel
def _note_rest(
    scores: Scores, at: int, correlation: Correlation, projected: Floats, listed: Ints, out: Subsets
) -> None:
    """The factors as the responses outside the subset show them, unless they rest on one sample.

    The sites would not do: they hold only near the effects that they were fitted to.
    """
    outside = np.maximum((1 - out.included[at]) * ~scores.barred[at], EXACT)
    precision = outside * ~scores.apart[at] / scores.unique[at]
    factors = condition(scores, at, correlation, projected, listed, scores.z[at], precision)[0]
    note_factors(factors, at, out.rest)


@kernel
def _first_sites(scores: Scores, at: int, model: _Model) -> _Sites:
    z, placed = scores.z[at], is_unusual(scores, at, model.correlation)
    (h, width), square = z.shape, (z * z) @ np.ones(z.shape[1])
    precision = np.zeros(h)
    for r in range(h):
        clear = square[r] > _START_SQUARE + 2 * (width - 1) and not scores.barred[at, r]
        placed[r] |= clear or model.leverage[r] > constants.SWAY
        if not scores.apart[at, r]:
            precision[r] = 1 / (scores.unique[at, r] + clear * _START_VARIANCE)
    return _Sites(placed, z.copy(), precision, square, np.zeros(h), np.zeros(h))


@kernel
def _renew_cavities(
    scores: Scores,
    at: int,
    model: _Model,
    listed: Ints,
    factors: Factors,
    scale: float,
    sites: _Sites,
    out: Subsets,
) -> tuple[Ints, float]:
    """Those of the responses that have a site or have moved; and the largest move, in errors."""
    z, u, size = scores.z[at], out.cavity[at], model.squared.shape[1]
    fitted = model.correlation.loadings @ factors.mean[:size]
    q = model.squared @ np.diag(factors.covariance)[:size]
    own, spread = factors.loadings @ factors.mean, factors.loadings @ factors.covariance
    for place, r in enumerate(listed):
        q[r] = spread[place] @ factors.loadings[place]
        for column in range(z.shape[1]):
            fitted[r, column] = own[place, column]
    renewed, most = sites.placed.copy(), 0.0
    for r in range(len(z)):
        inverse = 1 / (1 - sites.precision[r] * q[r]) if sites.placed[r] else 1.0
        c, shift = scores.unique[at, r] + q[r] * inverse, 0.0
        for column in range(z.shape[1]):
            noise = sites.noise[r, column]
            fitted[r, column] = z[r, column] - noise + (noise - fitted[r, column]) * inverse
            shift += (fitted[r, column] - u[r, column]) ** 2
        moved = shift / c + (out.variance[at, r] / (scale * c) - 1) ** 2
        renewed[r] |= moved > _TOLERANCE**2
        if renewed[r]:
            sites.square[r], sites.variance[r], out.variance[at, r] = 0.0, c, scale * c
            for column in range(z.shape[1]):
                u[r, column] = fitted[r, column]
                sites.square[r] += u[r, column] ** 2
            most = max(most, moved if sites.placed[r] else 0.0)
    return np.flatnonzero(renewed), math.sqrt(most)


@kernel
def _move_sites(
    scores: Scores, at: int, listed: Ints, size: Size, scale: float, sites: _Sites, out: Subsets
) -> float:
    """Returns what the evidence gains if each site, as it was, is exchanged for the prior."""
    z, u, width, nats = scores.z[at], out.cavity[at], scores.z.shape[2], 0.0
    for r in listed:
        if scores.apart[at, r]:
            continue
        c, had, own = sites.variance[r], sites.precision[r], scores.unique[at, r]
        shrinkage = out.included[at, r] * size.shrinkage[r]
        spread = out.included[at, r] * size.second_moment[r] - shrinkage**2 * sites.square[r]
        kept = min(max(spread / (width * scale * c), 0.0), _WIDEST_SITE)
        wanted, wide = 1 / (own + c * kept / (1 - kept)), c + 1 / had - own
        nats += (width * math.log(wide / c) - sites.square[r] / (c * scale)) / 2
        for column in range(width):
            site = z[r, column] - sites.noise[r, column]
            nats += (u[r, column] - site) ** 2 / (2 * wide * scale)
            centre = u[r, column] * (shrinkage - kept) / (1 - kept)
            sites.noise[r, column] -= wanted / (had + wanted) * (centre - site)
        sites.precision[r] = (had + wanted) / 2
    return nats


@kernel
def _survey(
    scores: Scores, at: int, model: _Model, scale: float, sites: _Sites, out: Subsets
) -> tuple[float, bool]:
    """The noise's expected sum of squares; and whether more responses now get a site."""
    unexplained, joined = 0.0, False
    for r, included in enumerate(out.included[at]):
        if not scores.apart[at, r]:
            unexplained += (1 - included) * sites.square[r] / sites.variance[r]
            unexplained += included * scale * scores.z.shape[2]
        if included > _LIKELY and model.leverage[r] > 0 and not sites.placed[r]:
            sites.placed[r] = joined = True
    return unexplained, joined


@kernel
def _over_subsets(
    bf: Floats, none: Floats, model: _Model, log_bf: Floats, included: Floats
) -> None:
    """Fills in each share's log Bayes factor, and each response's chance to be in the subset.

    `none` is minus the log prior chance of an empty subset.
    """
    odds, some = model.shares / (1 - model.shares), np.empty(log_bf.size)
    for g, nats in enumerate(_log_products(bf, odds)):
        empty = max(none[g], math.log1p(odds[g]))
        some[g] = -math.expm1(-max(nats, EXACT))
        log_bf[g] = nats - empty + math.log(some[g] / -math.expm1(-empty))
    posterior = model.weights * np.exp(log_bf - log_bf.max())
    posterior /= posterior.sum()
    included.fill(0.0)
    for g in range(odds.size):
        if posterior[g] > NEGLIGIBLE**2:
            _add_chances(bf, odds[g], posterior[g] / some[g], included)


@kernel_like(lambda bf, odds, weight, out: np.add(out, weight * odds * bf / (1 + odds * bf), out))
def _add_chances(bf: Floats, odds: float, weight: float, out: Floats) -> None:
    for r in range(bf.size):
        out[r] += weight * odds * bf[r] / (1 + odds * bf[r])


@kernel_like(lambda bf, odds: np.log1p(np.outer(odds, bf)).sum(axis=1))
def _log_products(bf: Floats, odds: Floats) -> Floats:
    """ln Π (1 + odds · B) for each of the odds, with few logarithms."""
    nats, product = np.zeros(odds.size), np.ones(odds.size)
    for r in range(bf.size):
        for g in range(odds.size):
            product[g] *= 1 + odds[g] * bf[r]
        # The last odds are the greatest.
        if product[-1] > 1e200 or r == bf.size - 1:
            for g in range(odds.size):
                nats[g], product[g] = nats[g] + math.log(product[g]), 1.0
    return nats
