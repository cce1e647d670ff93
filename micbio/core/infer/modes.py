"""Both effects of each reported marker, and the name of its mode of action.

The model is fitted again with every marker as a dosage and a dominance deviation. That deviation is
x (ploidy - x), scaled to a largest value of one: in a diploid, it marks the heterozygotes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Block, Kind, prepare_terms
from micbio.core.design.dominance import Dosages, class_counts, coded, codings
from micbio.core.design.rounded import Rounded
from micbio.core.design.stream import Features
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.fits import Fits
from micbio.core.fit.pool import Held
from micbio.core.infer.tests import Tested, test_pairs
from micbio.core.numeric import EXACT, Floats, Ints

_DEVIATION = 63
"""A kind that no coding has."""
_DEGREES = np.array([-1.2, -0.8, -0.2, 0.2, 0.8, 1.2])
_NAMES = np.array(
    [
        *("overdominant", "recessive", "partially recessive", "additive"),
        *("partially dominant", "dominant", "overdominant"),
    ],
    dtype=object,
)
"""Stuber, Edwards and Wendel's (1987) classes of d / a."""


class Modes(NamedTuple):
    beta: Floats  # the additive effect
    se: Floats
    dominance: Floats  # NaN where it cannot be estimated
    dominance_se: Floats
    mode: np.ndarray[tuple[int], np.dtype[np.object_]]


def modes_of(
    features: Features, dosages: Dosages | None, fits: Fits, tested: Tested, searched: bool
) -> Modes:
    """If the codings were not `searched`, a clear deviation names the mode."""
    pool, pairs = fits.pool, tested.pairs
    kind, (dominance, error) = pool.block.kind[tested.term], np.full((2, pairs.p.size), np.nan)
    mode = np.where(kind == Kind.GROUP, "group", "additive").astype(object)
    found = Modes(pairs.beta.copy(), pairs.se.copy(), dominance, error, mode)
    if dosages is None or not dosages.eligible[pairs.column].any():
        return found
    markers = np.unique(pairs.column[dosages.eligible[pairs.column]])
    deviations, step = _all_deviations(features, dosages, markers)
    some = np.flatnonzero(np.isin(pairs.column, deviations.block.feature))
    if not some.size:
        return found
    additive, deviation = _both_effects(fits, tested, some, deviations)
    known, other = deviation.df > 0, kind[some] >= Kind.CODING
    dominance[some[known]], error[some[known]] = (
        deviation.pairs.beta[known],
        deviation.pairs.se[known],
    )
    found.beta[some[other]], found.se[some[other]] = (
        additive.pairs.beta[other],
        additive.pairs.se[other],
    )

    half_range = (
        additive.pairs.beta
        * step[np.searchsorted(markers, pairs.column[some])]
        * dosages.ploidy
        / 2
    )
    half_range = np.where(np.abs(half_range) > EXACT, half_range, EXACT)
    degree = deviation.pairs.beta / half_range
    # The heterozygote lies outside the homozygotes only if it does so beyond chance.
    clear = np.abs(degree) - 1 > 3 * deviation.pairs.se / np.abs(half_range)
    degree = np.where(clear, degree, degree.clip(-1, 1))
    names, genotypic = (
        codings(dosages.ploidy).modes,
        kind[some] == codings(dosages.ploidy).genotypic,
    )
    by_degree = known & (
        genotypic | (not searched and deviation.pairs.p < constants.DOMINANCE_LEVEL)
    )
    single = other & ~genotypic
    mode[some[single]] = np.array(names, dtype=object)[kind[some[single]] - Kind.CODING + 1]
    mode[some[by_degree]] = _NAMES[np.searchsorted(_DEGREES, degree[by_degree])]
    return found


def _both_effects(
    fits: Fits, tested: Tested, some: Ints, deviations: Held
) -> tuple[Tested, Tested]:
    pool, h, (term, response) = fits.pool, fits.h, fits.pairs()
    term, response = np.append(term, tested.term), np.append(response, tested.pairs.response)
    # A coding that is not reported stays as it is.
    split = np.isin(
        pool.block.feature[term] * h + response,
        (tested.pairs.column * h + tested.pairs.response)[some],
    )
    term, response = np.divmod(np.unique(np.where(split, pool.plain[term], term) * h + response), h)
    chosen, mine = Chosen.of(pool, term, response), tested.take(some)
    refit = chosen.joined(
        Chosen(deviations, deviations.block.term_of(mine.pairs.column), mine.pairs.response)
    )
    again, results = refit.fitted(fits.noise), []
    for keys in (pool.block.keys[pool.plain[mine.term]], mine.pairs.column * 64 + _DEVIATION):
        terms = again.pool.block.find(keys)
        order = np.argsort(terms, kind="stable")
        results.append(
            test_pairs(again, terms[order], mine.pairs.response[order], False).take(
                np.argsort(order)
            )
        )
    return results[0], results[1]


def _all_deviations(features: Features, dosages: Dosages, markers: Ints) -> tuple[Held, Floats]:
    steps = []

    def blocks() -> Iterator[Block]:
        for block, step in features.map_as_given(
            _deviations, dosages, features.basis, among=markers
        ):
            steps.append(step)
            yield block

    if features.n > constants.MANY_SAMPLES:
        pieces = (Rounded.of(block, features.basis) for block in blocks())
        held = Held(*Rounded.join(pieces, markers.size))
    else:
        held = Held.of(Block.join(list(blocks())))
    return held, np.concatenate(steps)


def _deviations(
    values: Floats, features: Ints, dosages: Dosages, basis: Floats
) -> tuple[Block, Floats]:
    """For the markers with three common classes; and the value of one copy at every marker."""
    dosage, classes = dosages.of(values), np.arange(dosages.ploidy + 1.0)
    enough = (class_counts(dosage, dosages.ploidy) >= constants.LEAST_CLASS).sum(axis=1) > 2
    digenic = classes * classes[::-1]
    rows, each = coded(dosage[enough], digenic / digenic.max()), np.arange(enough.sum())
    kind = np.full(each.size, _DEVIATION)
    return prepare_terms(rows, each, each * 0, features[enough], kind, basis)[0], dosages.units(
        values
    )[1]
