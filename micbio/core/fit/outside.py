"""Try a model on the terms outside its working set.

Products are in float32, which is enough to nominate: the search itself is exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Block, Kind
from micbio.core.design.dominance import Dosages, deviations
from micbio.core.design.genome import Windows
from micbio.core.design.stream import Features
from micbio.core.fit.fits import Fits
from micbio.core.fit.grams import layout, within_terms
from micbio.core.fit.posterior import State
from micbio.core.fit.proxies import Leads, Loci, try_leads
from micbio.core.fit.regressions import Regressions, note_all
from micbio.core.fit.scores import standardise
from micbio.core.fit.scoring import score
from micbio.core.fit.screen import Screen
from micbio.core.fit.tables import Backlog, Tables
from micbio.core.fit.working_set import WorkingSet
from micbio.core.model.noise import Noise
from micbio.core.model.prior import Names
from micbio.core.numeric import EXACT, LN2, TIE, Floats, Ints, ranges
from micbio.core.thesis.subsets import savings

_ROUNDING_BITS = 0.01
_CHUNK_VALUES = 2**21


class Costs(NamedTuple):
    """What an outside term must beat."""

    rule: Screen | Callable[[Floats], Floats]  # or a thesis's code: from gains to what terms save
    names: Names | None  # if the rule leaves them out
    cis: tuple[Windows, Floats] | None  # and each response's cost of a cis pair


class _Loco(NamedTuple):
    """One loco's fits, in a form that can be tried on any block."""

    regressions: Regressions  # their slots count in `vectors`, after the responses
    backlog: Backlog  # from the empty model
    vectors: Floats  # the responses and the chosen rows, as `Noise.pull` gives them
    leads: Leads


class Verdict(NamedTuple):
    improves: bool  # some outside term would change the model
    features: Ints  # those to admit: they, the near misses, the proxies and the even sample


def check_outside(working: WorkingSet, fits: Fits, costs: Costs) -> Verdict:
    assert working.sample is not None
    noise, features, loci, outside = fits.noise, working.features, Loci.of(fits), working.outside
    found: list[tuple[Ints, Floats, Floats]] = [(outside[:0], np.empty(0), np.empty(0))]
    home = noise.locos(outside)
    # One loco at a time, since its chosen rows are held in full.
    for loco in np.unique(home).tolist():
        arguments = noise, loco, _portable(fits, loci, loco), costs, features.m, fits.exact
        found += features.map(_check_block, *arguments, among=outside[home == loco])
    heads, saved, interest = (np.concatenate(field) for field in zip(*found, strict=True))
    order = np.lexsort((-interest, -np.maximum(saved, 0)))
    likeliest = heads[order[: working.room_beside(loci.terms.size)]]
    return Verdict(
        bool((saved > TIE).any()), np.intersect1d(outside, [*likeliest, *working.sample])
    )


def _portable(fits: Fits, loci: Loci, loco: int) -> _Loco:
    regressions, everyone = fits.locos[loco].regressions, np.arange(fits.h)
    response, row = fits.members(loco, everyone)
    places, slot = ranges(regressions.first, regressions.size), regressions.slot.copy()
    _, first, slot[places] = np.unique(slot[places], return_index=True, return_inverse=True)
    vectors = np.empty((fits.h + first.size, fits.pool.n), np.float32)
    vectors[: fits.h] = fits.noise.all_targets[1][loco * fits.h + everyone]
    for some in fits.in_chunks(response[first]):
        vectors[fits.h + some] = fits.pool.grams[loco].pulled(
            row[first[some]], response[first[some]]
        )
    regressions, sizes = regressions._replace(slot=slot), regressions.size
    backlog = Backlog.empty(0, int(sizes.sum()), int(sizes @ sizes))
    note_all(regressions, backlog)
    return _Loco(regressions, backlog, vectors, Leads.of(fits, loci, loco))


def _check_block(
    block: Block, noise: Noise, loco: int, model: _Loco, costs: Costs, m: int, exact: bool
) -> tuple[Ints, Floats, Floats]:
    """The block's features of interest, the bits that each would save, and how near it comes."""
    found: list[tuple[Ints, Floats, Floats]] = [(block.features[:0], np.empty(0), np.empty(0))]
    width = max(_CHUNK_VALUES // len(model.vectors), 16)
    for first in range(0, block.size, width):
        some = block.take(np.arange(first, min(first + width, block.size)))
        saved, interest = _check_terms(some, noise, loco, model, costs, m, exact)
        found.append((some.feature[interest > 0], saved[interest > 0], interest[interest > 0]))
    features, saved, interest = (np.concatenate(field) for field in zip(*found, strict=True))
    return features, saved, interest


def _check_terms(
    block: Block, noise: Noise, loco: int, model: _Loco, costs: Costs, m: int, exact: bool
) -> tuple[Floats, Floats]:
    h, rows, margin = noise.responses.h, noise.roughly(block.rows), constants.NEAR_MISS_BITS
    products = (model.vectors @ rows.astype(np.float32).T).astype(float)
    norms, overlaps = within_terms(noise, loco, rows, block.widths)
    per_response = products[:h], norms[noise.kind], overlaps[noise.kind]
    tables = Tables(*per_response, products[h:], *layout(block.widths))
    backlog = model.backlog.for_terms(block.size)
    gains: Floats = np.zeros((block.size, h))
    strangers = np.full_like(model.regressions.row, -1)
    score(
        model.regressions._replace(row=strangers),
        tables,
        backlog,
        exact,
        np.arange(h),
        0,
        gains,
        gains[:, 0] + 0,
    )
    if isinstance(costs.rule, Screen):
        z = standardise(model.regressions, tables, np.arange(h), np.arange(block.size), 0, 0)[0]
        saved, gains = costs.rule.saved(z, block.widths)
    else:
        saved = costs.rule(gains)
    if costs.names is not None:
        saved -= costs.names.of(block)
    if costs.cis is not None:
        term, response = costs.cis[0].pairs(block.feature)
        np.maximum.at(saved, term, gains[term, response] - costs.cis[1][response])
    leads = model.leads
    locus, term, bits = try_leads(model.regressions, tables, leads, norms, noise.kind)
    lead = leads.locus.searchsorted(locus)
    ahead = bits - leads.bits[lead]
    np.maximum.at(saved, term, ahead - _ROUNDING_BITS)
    # A pair near lg m bits may yet be reported by the calibrated scan, or help a prediction.
    # The neighbours of a near miss count in its prior odds.
    interest = np.maximum(saved - TIE + margin, gains.max(axis=1) - math.log2(m)) + margin
    # If the locus's responses share their noise, its bits count the same evidence that many times.
    reach = constants.NEGLIGIBLE_BITS * np.sqrt(leads.stops - leads.starts)
    np.maximum.at(interest, term, ahead + reach[lead])
    return saved, interest


def deviating(features: Features, state: State, heads: Ints, dosages: Dosages) -> Ints:
    """The markers among `heads` at which a coding might enter or beat the dosage, likeliest first.

    No coding saves more than the dosage and the dominance deviation do together. The deviation is
    tried on each response alone, and given the others.
    """
    fits, cost = state.fits, state.prior.subset_bits(state.fits.h) + state.prior.naming_bits
    everyone, last, block = np.arange(fits.h), fits.noise.n_locos - 1, fits.pool.block
    # The last loco holds every effect fixed but those that lie on no chromosome.
    scores = fits.noise.unrotate(
        fits.noise.pull(fits.residuals(last * fits.h + everyone), last, everyone)
    )
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), EXACT)
    given = state.correlation.given_others(scores)
    given /= np.maximum(np.linalg.norm(given, axis=1, keepdims=True), EXACT)
    plain = np.flatnonzero(block.kind == Kind.COLUMN)
    plain = plain[np.argsort(block.feature[plain])]
    additive = block.feature[plain], fits.gains[plain].astype(np.float32)
    both = np.array([scores, given], np.float32)
    arguments = dosages, both, *additive, cost - constants.NEAR_MISS_BITS
    found = list(features.map_as_given(_deviating, *arguments, among=heads))
    heads, bits = (np.concatenate(field) for field in zip(*found, strict=True))
    return heads[np.argsort(-bits, kind="stable")]


def _deviating(
    values: Floats,
    features: Ints,
    dosages: Dosages,
    scores: Floats,
    held: Ints,
    gains: Floats,
    cost: Floats,
) -> tuple[Ints, Floats]:
    squares = (deviations(values, dosages) @ scores.transpose(0, 2, 1)) ** 2
    deviation = squares.max(axis=0) * (values.shape[1] / (2 * LN2))
    at = np.searchsorted(held, features).clip(max=held.size - 1)
    both = (deviation + gains[at] * (held[at] == features)[:, None]).astype(float)
    # The deviation counts on the responses that the marker might enter, less a bit for each.
    evidence = ((deviation - 1) * (both > constants.NEAR_MISS_BITS)).sum(axis=1)
    keep = np.flatnonzero(np.maximum(evidence, deviation.max(axis=1) - math.log2(held.size)) > 0)
    keep = keep[savings(both[keep], cost) > 0]
    return features[keep], evidence[keep]
