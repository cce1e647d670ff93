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
from micbio.core.model.noise import Noise
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints

_SHARING_ROUNDS, _MOST_TARGETS = 3, 200
_SIGNAL_TO_NOISE = np.geomspace(0.1, 30, 8)


class Evidence(NamedTuple):
    """Of one response, by mediator."""

    complete: Floats  # log Bayes factors over the direct story
    partial: Floats
    share: Floats  # of the locus's effect that goes when the mediator is held fixed
    lod_after: Floats  # the locus's, given the mediator
    lod: float
    common_cause: float  # its log Bayes factor over the direct story


def log_bayes_factor(r2: Floats | float, df: Ints | int, dof: int) -> Floats:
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


def weigh_stories(
    noise: Noise, r: int, locus: Floats, others: Floats, mediators: Floats, bounds: Ints
) -> Evidence:
    """All rows are rotated. `others` are the response's other loci."""

    def white(rows: Floats) -> Floats:
        return noise.whiten(rows, 0, np.full(len(rows), r))

    fixed = _span(white(others))
    y, x, m = (
        one - one @ fixed.T @ fixed
        for one in (noise.all_targets[0].rows[r], white(locus), white(mediators))
    )
    y, x, dof = (
        y / max(np.linalg.norm(y), EXACT),
        _span(x),
        int(noise.responses.n[r]) - 1 - len(fixed),
    )
    effect, along = x @ y, m @ x.T
    alone, _ = _explained(m, y, bounds)
    more, beta = _explained(m - along @ x, y, bounds)
    direct, widths = log_bayes_factor(effect @ effect, len(x), dof), np.diff(bounds)
    carried = np.add.reduceat(beta * (along @ effect), bounds[:-1]) / max(effect @ effect, EXACT)
    partial = log_bayes_factor(effect @ effect + more, len(x) + widths, dof)
    complete, lod_per_log = log_bayes_factor(alone, widths, dof), -noise.responses.n[r] / 2
    left = np.maximum(1 - effect @ effect - more, EXACT) / np.maximum(1 - alone, EXACT)
    # The best candidate is no witness for its own rival.
    term = np.repeat(np.arange(widths.size), widths)
    targets = np.argsort(-(along**2).sum(axis=1), kind="stable")[:_MOST_TARGETS]
    targets = targets[term[targets] != np.logaddexp(complete, partial).argmax()]
    common = _spread_thinly(np.vstack([x, m[targets]]), y, dof) if targets.size > 1 else -np.inf
    return Evidence(
        complete - direct,
        partial - direct,
        carried,
        lod_per_log * np.log10(np.minimum(left, 1.0)),
        lod_per_log * np.log10(max(1 - effect @ effect, EXACT)),
        float(common - direct),
    )


def _spread_thinly(rows: Floats, y: Floats, dof: int) -> float:
    """The log Bayes factor of a small normal effect for every row, as in ridge regression."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    values, along = np.maximum(values, 0), vectors.T @ (rows @ y)
    g = _SIGNAL_TO_NOISE[:, None] * dof / values.sum()
    left = np.maximum(1 - (g * along**2 / (1 + g * values)).sum(axis=1), EXACT)
    nats = -0.5 * (np.log1p(g * values).sum(axis=1) + dof * np.log(left))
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


def _span(rows: Floats) -> Floats:
    values, vectors = np.linalg.eigh(rows @ rows.T)
    return (vectors[:, values > COLLINEAR] / np.sqrt(values[values > COLLINEAR])).T @ rows


def _explained(rows: Floats, y: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """Each term's R², and its rows' coefficients."""
    cross, norm = rows @ y, np.einsum("jn,jn->j", rows, rows)
    beta = np.where(norm > COLLINEAR, cross / np.maximum(norm, COLLINEAR), 0.0)
    for term in np.flatnonzero(np.diff(bounds) > 1).tolist():
        span = slice(bounds[term], bounds[term + 1])
        beta[span] = np.linalg.lstsq(rows[span].T, y, rcond=COLLINEAR**0.5)[0]
    return np.add.reduceat(beta * cross, bounds[:-1]), beta


def posterior(
    stories: list[Evidence], driven_by: Floats, cis: Flags, allowed: Flags, m: int
) -> tuple[Floats, Floats, Floats]:
    """For one locus, responses by mediators: the probability of carrying the effect, and the share.

    Also each response's probability of an unmeasured common cause. `driven_by` holds the
    mediators' log Bayes factors for the locus, out of `m` in all.
    """
    complete, partial, share, _, _, common = (
        np.array(field) for field in zip(*stories, strict=True)
    )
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
    for _ in range(_SHARING_ROUNDS if len(stories) > 1 else 1):
        others = probability.sum(axis=0) - probability
        each = (prior * constants.PSEUDO_TERMS + others) / (
            constants.PSEUDO_TERMS + others.sum(axis=1, keepdims=True)
        )
        weights = either + np.log(np.maximum(each, 1e-300))
        total = np.logaddexp(special.logsumexp(weights, axis=1), np.logaddexp(common, 0.0))
        probability = np.exp(weights - total[:, None])
    whole = special.expit(complete - partial)
    return probability, whole + (1 - whole) * np.clip(share, 0.0, 1.0), np.exp(common - total)
