"""Each term's posterior as a locus, given all the others: whether it acts, how, and on what.

    odds of the locus = its prior odds · Σ over the patterns' variants of weight · Bayes factor.

A pair's probability is the locus's, times that of an effect in the direction of its mean. A cis
pair stands apart from the locus, with its gene's own odds. So does a response that repeats another:
it is no further evidence, and has even odds wherever there is a locus.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.fit.fits import Fits
from micbio.core.fit.linkage import Linkage
from micbio.core.fit.scores import least_hotspot, scores_at
from micbio.core.model.correlation import Correlation
from micbio.core.model.patterns import both, factors, subsets, through
from micbio.core.model.patterns.effects import Effects
from micbio.core.model.prior import Counts, Prior
from micbio.core.model.scores import Scores, log_density, null_of
from micbio.core.numeric import EXACT, Flags, Floats, Ints, slices
from micbio.core.threads import side_by_side

_CHUNK_VALUES, _CHUNK_TERMS = 2**18, 128


class LocusPosterior(NamedTuple):
    """By term, rising."""

    term: Ints
    log_odds: Floats
    patterns: Floats  # the probabilities of a subset, of the factors, and of acting through one
    along: Floats  # takes the factors' mean to the scores that an effect on them would raise
    scale: Floats  # κ, if it acts on a subset
    saved: Floats  # in nats, by the locus and by its chosen cis pairs
    cost: Floats  # what its chosen pairs fit, less what they save


class PairPosterior(NamedTuple):
    """By term and then by response: the chosen pairs, and those that are not negligible."""

    term: Ints
    response: Ints
    probability: Floats
    score: Floats  # z; its length, if the term has several columns
    effect: Floats  # the posterior mean, in the same way
    chosen: Flags  # the model holds it
    wanted: Flags  # the model should
    cis: Flags

    @property
    def selected(self) -> Flags:
        return self.chosen & (self.probability > constants.SELECTED)

    def take(self, index: Ints | Flags | slice) -> PairPosterior:
        return PairPosterior._make(field[index] for field in self)

    def of_term(self, term: int) -> PairPosterior:
        return self.take(slice(*self.term.searchsorted([term, term + 1])))


class Posterior(NamedTuple):
    loci: LocusPosterior
    pairs: PairPosterior
    counts: Counts


class State(NamedTuple):
    """All that a posterior is conditional on."""

    fits: Fits
    linkage: Linkage
    correlation: Correlation
    prior: Prior
    residuals: Floats
    inflation: Floats  # terms by responses


def posterior_of(state: State, terms: Ints) -> Posterior:
    """The rising `terms` must hold the chosen ones."""
    terms = terms if terms.size else np.flatnonzero(state.fits.pool.block.kind != Kind.HELD)[:1]
    fits, block = state.fits, state.fits.pool.block
    (term, response), widths = fits.pairs(), block.widths[terms]
    member = np.zeros((terms.size, fits.h), bool)
    mine = np.isin(term, terms)
    member[terms.searchsorted(term[mine]), response[mine]] = True
    breadth = np.array([state.linkage.neighbours(one).breadth for one in terms.tolist()])

    fits.catch_up()

    def weigh(some: Ints) -> list[Posterior]:
        return _weigh_chunk(state, terms[some], member[some], breadth[some])

    step = min(max(_CHUNK_VALUES // fits.h, 8), _CHUNK_TERMS)
    alike = [np.flatnonzero(widths == width) for width in np.unique(widths)]
    chunks = [one[some] for one in alike for some in slices(one.size, step)]
    effort = 64 * member.size * state.correlation.strength.size
    parts = itertools.chain.from_iterable(side_by_side(weigh, chunks, effort))
    loci, pairs, counts = zip(*parts, strict=True)
    by_locus = LocusPosterior._make(map(np.concatenate, zip(*loci, strict=True)))
    by_pair = PairPosterior._make(map(np.concatenate, zip(*pairs, strict=True)))
    order = np.argsort(by_locus.term)
    return Posterior(
        LocusPosterior._make(field[order] for field in by_locus),
        by_pair.take(np.argsort(by_pair.term, kind="stable")),
        Counts._make(map(sum, zip(*counts, strict=True))),
    )


def _weigh_chunk(state: State, terms: Ints, member: Flags, breadth: Floats) -> list[Posterior]:
    """A hotspot's effects that are not in the model pass for a factor, which would hide them.

    So a term that a factor follows more closely than chance allows any term is weighed without it.
    """
    fits, _, correlation, prior, residuals, _ = state
    scores = scores_at(fits, terms, member, correlation, residuals)
    unchosen = scores.z * ~member[:, :, None]
    follows = correlation.with_factors(unchosen, fits.pool.n)
    share = np.linalg.norm(follows, 2, axis=(1, 2)) ** 2
    chi_square = np.linalg.norm(correlation.axes @ unchosen, 2, axis=(1, 2)) ** 2 / scores.variance
    hidden = 2 * share > 1 + correlation.n_factors / fits.pool.n
    hidden &= chi_square > special.chdtri(
        1, constants.FACTOR_LEVEL / prior.census.effective_tests.sum()
    )
    hidden &= ~scores.beside_hotspot
    parts = []
    if (rest := ~hidden).any():
        others = Scores._make(field[rest] for field in scores) if hidden.any() else scores
        parts.append(_weigh(state, terms[rest], member[rest], breadth[rest], others))
    for at in np.flatnonzero(hidden)[:, None]:
        own = correlation.without(follows[at.item()])
        scores = scores_at(fits, terms[at], member[at], own, residuals)._replace(
            variance=np.ones(1)
        )
        part = _weigh(state._replace(correlation=own), terms[at], member[at], breadth[at], scores)
        part.loci.patterns[:] = 1, 0, 0  # its place is sought under R, whose axes are others
        parts.append(part)
    return parts


def _weigh(state: State, terms: Ints, member: Flags, breadth: Floats, scores: Scores) -> Posterior:
    fits, _, correlation, prior, _, inflation = state
    feature, kind = fits.pool.block.feature[terms], fits.pool.block.kind[terms]
    scores.z[:] /= np.sqrt(inflation[terms, :, None])
    cis = np.zeros_like(member)
    if prior.windows is not None:
        cis = prior.windows.hold(feature[:, None], np.arange(fits.h)) & ~scores.barred
    alone = cis | (fits.copies & ~scores.barred)
    scores = scores._replace(apart=scores.apart | alone, barred=scores.barred | alone)
    if prior.strata is not None or prior.second_list is not None:
        scores = scores._replace(affinity=prior.affinity(feature))

    correlated = correlation.n_factors > 0
    null, weights = null_of(scores, correlation), prior.variants(correlated)
    n_shares, axes = prior.shares.size, factors.axes_of(scores, null, prior.scales)
    sparse = subsets.weigh(scores, null, correlation, prior.slab, prior.shares, weights[:n_shares])
    dense, shift = [], None
    if correlated:
        along = prior.scales, prior.first_variants
        shift = both.weigh(scores, sparse, correlation, fits.pool.n, *along)
        sparse.log_bf[:] += shift.log_bf[:, None]
        dense.append(factors.weigh(scores, axes, correlation, fits.pool.n))
        dense.append(through.weigh(scores, null, correlation, prior.slab))
    log_bf = np.hstack([sparse.log_bf, *(one.log_bf for one in dense)])
    log_bf[scores.beside_hotspot, n_shares:] = -np.inf
    log_bf = np.pad(log_bf, [(0, 0), (0, weights.size - log_bf.shape[1])])
    log_prior = np.log(np.minimum(prior.odds(feature, kind) * breadth, 1.0))
    # A locus that had a say in its own weights would vouch for itself.
    log_odds, variants = _mixture(log_bf, weights, log_prior)
    weights = prior.variants(correlated, special.expit(log_odds)[:, None] * variants)
    log_odds, variants = _mixture(log_bf, weights, log_prior)
    probability = special.expit(log_odds)
    by_share, *by_pattern = np.split(variants * probability[:, None], [n_shares, -1], axis=1)
    in_subsets, by_scale = sparse.effects(prior.slab, by_share.sum(axis=1))
    effects = [one.effects(weight) for one, weight in zip(dense, by_pattern, strict=False)]

    at, gene = np.nonzero(alone)
    own_odds, near = np.ones(at.size), cis[at, gene]
    own_odds[near] = prior.cis_odds[gene[near]] * (breadth * prior.by_kind[kind])[at[near]]
    size = sparse.sizes(prior.slab, at, gene)
    cis_log_odds = size.log_bf + np.log(np.minimum(own_odds, 1.0))
    chance = special.expit(cis_log_odds) * np.where(near, 1.0, probability[at])
    effects += shift.with_shift(in_subsets, by_share.sum(axis=1)) if shift else [in_subsets]
    effects.append(sparse.effects_of(at, gene, chance, size))
    sure = probability > np.take(constants.CHOSEN_LOCUS, (member & ~cis).any(axis=1))
    pairs = _pairs(effects, scores, sure, member, cis, state)
    # A gene is tested at every term in its window, and has one chance of a cis effect.
    first = np.flatnonzero(pairs.cis & (pairs.chosen | (pairs.probability > 0.5)))

    saved = np.logaddexp(0, log_odds)
    saved += np.bincount(at, np.logaddexp(0, cis_log_odds) * (member & cis)[at, gene], terms.size)
    loci = LocusPosterior(
        terms,
        log_odds,
        np.add.reduceat(variants, [0, n_shares, log_bf.shape[1] - 1], axis=1),
        np.sqrt(axes.kept(variants[:, n_shares:-1]))[:, :, None] * axes.turn,
        sparse.rest.scale,
        saved,
        _fitted(scores, member, correlation) - saved * member.any(axis=1),
    )
    counts = Counts(
        np.bincount(prior.census.chromosome[feature] + 1, probability, prior.counts[0].size) * 1.0,
        np.bincount(kind, probability, prior.counts.kinds.size) * 1.0,
        probability @ variants,
        by_scale,
        np.bincount(prior.lists(pairs.response[first]), pairs.probability[first], 2) * 1.0,
        prior.by_stratum(
            feature[pairs.term], pairs.response, pairs.probability, _shares(pairs, probability)
        ),
    )
    return Posterior(loci, pairs._replace(term=terms[pairs.term]), counts)


def _shares(pairs: PairPosterior, loci: Floats) -> Floats:
    """The probabilities of the `loci`, each divided among its pairs."""
    total = np.bincount(pairs.term, pairs.probability, loci.size)
    return pairs.probability * (loci / np.maximum(total, EXACT))[pairs.term]


def _mixture(log_bf: Floats, weights: Floats, log_prior: Floats) -> tuple[Floats, Floats]:
    """Each locus's log odds, and its variants' probabilities."""
    joint = log_bf + np.log(weights + 1e-300)
    total = np.logaddexp.reduce(joint, axis=1)
    return total + log_prior, np.exp(joint - total[:, None])


def _pairs(
    parts: list[Effects], scores: Scores, sure: Flags, member: Flags, cis: Flags, state: State
) -> PairPosterior:
    """The components of each pair together. Its terms count in the scores.

    The effects of a hotspot that are too weak to tell would, all together, pass for a hidden factor
    or for a second hotspot beside it. So the model wants it for all responses.
    """
    each, h = Effects._make(map(np.concatenate, zip(*parts, strict=True))), member.shape[1]
    large = np.einsum("pw,pw->p", each.mean, each.mean) > each.least**2
    breadth = np.maximum(np.bincount(each.term, each.weight * large, sure.size), member.sum(axis=1))
    hotspot = sure & (breadth > least_hotspot(state.fits)) & ~scores.beside_hotspot
    held = hotspot[:, None] & ~scores.barred & ~scores.linked
    listed = (member | held).ravel()
    listed[keys := each.term * h + each.response] = True
    listed = state.prior.whole_curves(listed.reshape(-1, h)).ravel()
    term, response = np.divmod(np.flatnonzero(listed), h)
    pair = np.cumsum(listed)[keys] - 1
    by_column = [np.bincount(pair, each.weight * one, term.size) for one in each.mean.T]
    mean = np.array(by_column, float).T
    length = np.linalg.norm(mean, axis=1)
    along = (each.mean * mean[pair]).sum(axis=1) / np.maximum(length[pair], EXACT)
    real = special.ndtr((along - each.least * mean.shape[1] ** 0.25) / each.sd)
    if state.prior.second_list is not None:
        # A response may follow a factor by chance, so a list's own rate bears on that too.
        rate = np.where(each.least > 0, scores.affinity[each.term, each.response].clip(max=1), 1)
        real *= rate / (rate * real + 1 - real)
    real *= each.weight
    probability, z = np.minimum(np.bincount(pair, real, term.size), 1.0), scores.z[term, response]
    score, effect = (
        (z[:, 0], mean[:, 0]) if z.shape[1] == 1 else (np.linalg.norm(z, axis=1), length)
    )
    chosen, is_cis = member[term, response], cis[term, response]
    likely = probability > np.take(constants.CHOSEN_PAIR, chosen)
    held[term, response] |= likely & (sure[term] | is_cis)
    wanted = state.prior.whole_curves(held)[term, response]
    return PairPosterior(term, response, probability, score, effect, chosen, wanted, is_cis)


def _fitted(scores: Scores, member: Flags, correlation: Correlation) -> Floats:
    """The nats that each term's chosen pairs take off the residuals, at their least squares."""
    (count, h, width), dof, densities = scores.z.shape, correlation.dof, []
    for noise in (scores.z * ~member[:, :, None], scores.z):
        squares = correlation.squares(noise.transpose(1, 0, 2).reshape(h, -1))
        squares = squares.reshape(count, width).sum(axis=1)
        scale = np.clip((dof + squares) / (dof + h * width), *scores.limits.T)
        densities.append(log_density(squares, h * width, scale, dof))
    return np.asarray(densities[0] - densities[1])
