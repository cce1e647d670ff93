"""Through which transcript, if any, a locus acts on a response.

Three kinds of story are compared by their marginal likelihoods under Zellner's g-prior, as in
bmediatR (Crouse et al. 2022): the response follows the locus; it follows one mediator alone; or it
follows both. A mediator's prior is its chance of being driven by the locus, raised if its gene lies
there, and raised again by what it does for the locus's other responses.

A fourth story has no measured mediator: an unmeasured cause drives the response and many of the
locus's targets, each of which then tells a little about the response.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.design.blocks import Block
from micbio.core.fit.fits import Fits
from micbio.core.model.heritability import on_axes
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints

_SHARING_ROUNDS, _MOST_TARGETS = 3, 200
_SIGNAL_TO_NOISE = np.geomspace(0.1, 30, 8)


class Evidence(NamedTuple):
    """For one locus: responses by mediators, or by response alone."""

    complete: Floats  # log Bayes factors over the direct story
    partial: Floats
    share: Floats  # of the locus's effect that goes when the mediator is held fixed
    lod_after: Floats  # the locus's, given the mediator
    lod: Floats
    common_cause: Floats  # its log Bayes factor over the direct story


def log_bayes_factor(r2: Floats | float, df: Ints | int, dof: Ints | int) -> Floats:
    """Of a regression over the model without it, with a prior worth one sample."""
    return np.asarray(
        0.5 * ((dof - df) * np.log1p(dof) - dof * np.log1p(dof * (1 - np.minimum(r2, 1.0))))
    )


def driven(block: Block, loci: Floats, bounds: Ints, dof: int) -> tuple[Ints, Ints, Floats]:
    """The pairs of a mediator and a locus that it may follow, with their log Bayes factors.

    `loci` holds each locus's orthonormal rows.
    """
    r2 = np.add.reduceat((block.orthonormal() @ loci.T) ** 2, bounds[:-1], axis=1)
    r2 = np.maximum.reduceat(r2, block.bounds[:-1], axis=0) if block.size else r2
    bits = log_bayes_factor(r2, np.diff(bounds), dof)
    term, locus = np.nonzero(bits > 0)
    return block.feature[term], locus, bits[term, locus]


def weigh_stories(others: Fits, both: Fits, locus: int, count: int) -> Evidence:
    """From each response's regression on its `others` loci, and on `both` those and the `locus`.

    The first `count` terms are the mediators.
    """
    block, h, dof = others.pool.block, others.h, others.dof[:, None]
    pairs = np.tile(np.arange(count), h), np.repeat(np.arange(h), count)
    rss, rows = np.maximum(others.rss, EXACT)[:, None], block.bounds[count]
    instead, beside = others.isolated(*pairs), both.isolated(*pairs)
    alone, more = (one.length.reshape(h, count) ** 2 / rss for one in (instead, beside))
    effect, df = 1 - both.rss[:, None] / rss, dof - both.dof[:, None]
    direct = log_bayes_factor(effect, df, dof)
    complete = log_bayes_factor(alone, block.widths[:count], dof)
    partial = log_bayes_factor(effect + more, df + block.widths[:count], dof)

    before, after = others.locos[0].tables, both.locos[0].tables
    lost = beside.beta.reshape(h, rows) * (before.cross - after.cross)[:, :rows]
    carried = np.add.reduceat(lost, block.bounds[:count], axis=1) / np.maximum(effect * rss, EXACT)
    left = np.maximum(1 - effect - more, EXACT) / np.maximum(1 - alone, EXACT)

    common, term = np.full(h, -np.inf), np.repeat(np.arange(count), block.widths[:count])
    for r, best in enumerate(np.logaddexp(complete, partial).argmax(axis=1)):
        targets = np.argsort((after.norm - before.norm)[r, :rows], kind="stable")[:_MOST_TARGETS]
        targets = targets[term[targets] != best]  # which is no witness for its own rival
        if targets.size > 1:
            common[r] = _spread_thinly(
                others, r, np.append(targets, block.rows_of(np.array([locus])))
            )
    lod_per_log = -others.noise.responses.n / 2
    return Evidence(
        complete - direct,
        partial - direct,
        carried,
        lod_per_log[:, None] * np.log10(np.minimum(left, 1.0)),
        lod_per_log * np.log10(np.maximum(1 - effect[:, 0], EXACT)),
        common - direct[:, 0],
    )


def _spread_thinly(fits: Fits, r: int, rows: Ints) -> float:
    """The log Bayes factor of a small normal effect for each of the rows, as in a mixed model."""
    response, dof = np.full(rows.size, r), fits.dof.item(r)
    free = fits.noise.whiten(fits.pool.grams[0].rows[rows], 0, response)
    free = free - fits.project(free, 0, response)
    values, vectors = np.linalg.eigh(free @ free.T)
    values = np.maximum(values, COLLINEAR)
    scores = vectors.T @ (free @ fits.residuals(response[:1])[0])
    squares = scores**2 / (values * max(fits.rss[r], EXACT))
    nats = on_axes(values, squares, dof, _SIGNAL_TO_NOISE[:, None] * dof / values.sum())
    return float(special.logsumexp(nats) - np.log(nats.size))


def with_gaps_filled(rows: Floats, gaps: Flags, known: Floats) -> Floats:
    """Each mediator's gaps as predicted by `known`, and by the other mediator that tells most.

    A mean in their place would hand those samples' evidence to any complete copy of the mediator.
    `known` is the covariates' basis and the locus, as orthonormal rows.
    """
    filled, lacking = rows.copy(), np.flatnonzero(gaps.any(axis=1))
    free, seen = rows - rows @ known.T @ known, ~gaps[lacking]
    squares = seen @ free.T**2
    told = (free[lacking] * seen @ free.T) ** 2 / np.maximum(squares, COLLINEAR)
    told *= 1.0 * ~seen @ ~gaps.T
    told[np.arange(lacking.size), lacking] = -1.0
    for at, own, partner in zip(lacking, seen, told.argmax(axis=1), strict=True):
        design = known if partner == at else np.vstack([known, rows[partner]])
        beta = np.linalg.lstsq(design[:, own].T, rows[at, own], rcond=COLLINEAR**0.5)[0]
        filled[at, ~own] = beta @ design[:, ~own]
    return filled


def posterior(
    stories: Evidence, driven_by: Floats, cis: Flags, allowed: Flags, m: int
) -> tuple[Floats, Floats, Floats]:
    """For one locus, responses by mediators: the probability of carrying the effect, and the share.

    Also each response's probability of an unmeasured common cause. `driven_by` holds the
    mediators' log Bayes factors for the locus, out of `m` in all.
    """
    complete, partial, share, _, _, common = stories
    odds = np.where(cis, 0.0, -np.log(m) / 2)
    prior = special.expit(driven_by + odds)
    near = prior * cis
    prior = constants.CIS_MEDIATORS * near / max(near.sum(), 1) + (
        1 - constants.CIS_MEDIATORS
    ) * prior / max(prior.sum(), 1)
    prior = prior / max(prior.sum(), 1 - constants.CIS_MEDIATORS)
    # A partial mediator must carry some of the effect, not work against it.
    partial = np.where(share > 0, partial + np.log(2), -np.inf)
    either = np.where(allowed, np.logaddexp(complete, partial) - np.log(2), -np.inf)
    probability = np.zeros(either.shape)
    for _ in range(_SHARING_ROUNDS if len(either) > 1 else 1):
        others = probability.sum(axis=0) - probability
        each = (prior * constants.PSEUDO_TERMS + others) / (
            constants.PSEUDO_TERMS + others.sum(axis=1, keepdims=True)
        )
        weights = either + np.log(np.maximum(each, 1e-300))
        total = np.logaddexp(special.logsumexp(weights, axis=1), np.logaddexp(common, 0.0))
        probability = np.exp(weights - total[:, None])
    whole = special.expit(complete - partial)
    return probability, whole + (1 - whole) * np.clip(share, 0.0, 1.0), np.exp(common - total)
