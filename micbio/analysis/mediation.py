"""Chains from locus to mediator to response, for the loci of a scan."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from micbio.analysis.stages import Stage
from micbio.core import constants
from micbio.core.design.blocks import Block, Kind
from micbio.core.design.stream import read_columns
from micbio.core.fit.fits import Fits
from micbio.core.fit.pool import Held, Pool
from micbio.core.infer import mediation
from micbio.core.model.likelihood import term_p_values
from micbio.core.numeric import Flags, Floats, Ints, unit_rows

_MOST_MEDIATORS = 2000
"""For each locus: those that follow it most clearly."""
_LISTED, _MOST_LISTED = 0.01, 300
"""A chain's least probability; and how many of a pair's candidates keep their LOD."""


class Chains(NamedTuple):
    """A row for each pair and candidate."""

    feature: Ints
    mediator: Ints
    response: Ints
    probability: Floats
    share: Floats
    direct: Floats  # the probability that no measured mediator carries the pair
    common_cause: Floats  # the part of that which is an unmeasured cause of many mediators
    lod: Floats
    lod_after: Floats
    cis: Flags
    listed: Flags  # it is likely enough to be a chain, or its pair's likeliest


def find_chains(markers: Stage, measured: Stage) -> Chains:
    fits, tested, features = markers.found.fits, markers.found.tested, measured.work.features
    assert fits is not None and tested is not None
    term, response = _through_mediators(fits.pool, tested.term, tested.pairs.response, measured)
    terms, locus = np.unique(term, return_inverse=True)
    loci, dof = fits.pool.subset(terms).dense(), features.n - len(features.basis)
    none = *np.empty((3, 0), np.int64), *np.empty((6, 0)), *np.empty((2, 0), bool)
    chains = [Chains._make(none)]
    if terms.size:
        found = features.map(mediation.driven, loci.orthonormal(), loci.bounds, dof)
        mediator, driver, strength = (np.concatenate(field) for field in zip(*found, strict=True))
    for at in range(terms.size):
        mine = np.flatnonzero(driver == at)
        mine = np.sort(mine[np.argsort(-strength[mine], kind="stable")[:_MOST_MEDIATORS]])
        if not mine.size:
            continue
        block, own = features.load(mediator[mine]), loci.take(np.array([at]))
        responses = np.sort(response[locus == at])
        others = np.isin(response, responses) & (locus != at)
        stories = _stories(measured, block, loci, at, responses, (locus[others], response[others]))
        cis = _nearby(markers, int(own.feature[0]), block.feature)
        allowed = _allowed(measured, block, responses)
        driven_by = strength[mine][np.searchsorted(mediator[mine], block.feature)]
        probability, share, common = mediation.posterior(
            stories, driven_by, cis, allowed, features.m
        )
        likeliest = (probability == probability.max(axis=1, keepdims=True)) & (probability > 0)
        listed, after = (probability >= _LISTED) | likeliest, stories.lod_after
        pair, each = np.nonzero(allowed & (listed | (after.argsort().argsort() < _MOST_LISTED)))
        chains.append(
            Chains(
                own.feature.repeat(pair.size),
                block.feature[each],
                responses[pair],
                probability[pair, each],
                share[pair, each],
                np.maximum(1 - probability.sum(axis=1), 0.0)[pair],
                common[pair],
                stories.lod[pair],
                after[pair, each],
                cis[each],
                listed[pair, each],
            )
        )
    joined = Chains._make(map(np.concatenate, zip(*chains, strict=True)))
    order = np.argsort(-joined.probability, kind="stable")
    return Chains._make(field[order] for field in joined)


def _stories(
    measured: Stage,
    mediators: Block,
    loci: Block,
    at: int,
    responses: Ints,
    others: tuple[Ints, Ints],
) -> mediation.Evidence:
    """Of the locus `at` among the `loci`. `others` are its responses' other pairs."""
    features, noise = measured.work.features, measured.settled.noise.take(responses)
    gaps = np.isnan(read_columns(features.source, features.columns(mediators.feature)))
    rows = mediators.rows
    if gaps.any() and gaps.shape == rows.shape:
        rows = rows + mediators.loadings @ features.basis / mediators.scale[:, None]
        known = np.vstack([features.basis, loci.take(np.array([at])).orthonormal()])
        rows = mediation.with_gaps_filled(rows, gaps, known)
        rows = unit_rows(rows - rows @ features.basis.T @ features.basis)
    needed = np.union1d(others[0], at)
    pool = Pool([Held.of(replace(mediators, rows=rows)), Held.of(loci.take(needed))], noise)
    locus = mediators.size + int(needed.searchsorted(at))
    without, both = Fits(pool, noise, exact=True), Fits(pool, noise, exact=True)
    for fits in (without, both):
        fits.toggle(
            mediators.size + needed.searchsorted(others[0]), responses.searchsorted(others[1])
        )
    both.toggle(locus, np.arange(responses.size))
    return mediation.weigh_stories(without, both, locus, mediators.size)


def _through_mediators(
    pool: Pool, term: Ints, response: Ints, measured: Stage
) -> tuple[Ints, Ints]:
    """The pairs, and those too weak for the scan whose locus drives a reported transcript."""
    fits, tested = measured.found.fits, measured.found.tested
    assert fits is not None and tested is not None
    responses, block = measured.work.problem.responses, pool.block
    single = np.flatnonzero(fits.pool.block.widths[tested.term] == 1)
    if not single.size:
        return term, response
    distinct, index = np.unique(tested.term[single], return_inverse=True)
    r2 = np.add.reduceat(
        pool.samples.products(fits.pool.values(distinct)) ** 2, block.bounds[:-1], axis=1
    )
    best = (r2 / block.widths * (block.kind < Kind.HELD)).argmax(axis=1)[index]
    for mediator, marker, r in zip(
        tested.term[single].tolist(),
        best.tolist(),
        tested.pairs.response[single].tolist(),
        strict=True,
    ):
        dof = responses.n[r : r + 1] - 2
        rows = pool.subset(np.array([marker])).dense().orthonormal()
        on_mediator, on_response = (
            rows @ fits.pool.values(np.array([mediator]))[0],
            rows @ responses.rows[r],
        )
        p = term_p_values(
            np.array([on_mediator @ on_mediator, on_response @ on_response]),
            np.repeat(dof, 2),
            np.full(2, len(rows)),
        )
        known = term[response == r]
        new = (
            not known.size
            or pool.linkage(pool.plain[known], known * 0 + marker).max() < constants.LINKED
        )
        if new and p[0] * block.size < 0.01 and p[1] < 0.05:
            term, response = np.append(term, marker), np.append(response, r)
    return term, response


def _nearby(markers: Stage, feature: int, mediators: Ints) -> Flags:
    """Whether each mediator's gene lies within a twentieth of the longest chromosome."""
    spans = markers.work.problem.places.features
    alike = (spans.chromosome[mediators] == spans.chromosome[feature]) & (
        spans.physical[mediators] == spans.physical[feature]
    )
    if spans.chromosome[feature] < 0 or not alike.any():
        return np.zeros(mediators.size, bool)
    reach = np.nanmax(spans.end[spans.physical == spans.physical[feature]], initial=0) / 20
    return alike & (
        np.fmax(
            spans.start[mediators] - spans.end[feature], spans.start[feature] - spans.end[mediators]
        )
        <= reach
    )


def _allowed(measured: Stage, block: Block, responses: Ints) -> Flags:
    allowed = np.ones((responses.size, block.size), bool)
    for feature, r in zip(*measured.work.barred or ((), ()), strict=True):
        if feature in block.features:
            allowed[responses == r, block.term_of(np.array([feature]))] = False
    return allowed
