"""What a search must know of all the features, also of those that it does not hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.design.dominance import Dosages, codings
from micbio.core.design.genome import effective_tests
from micbio.core.design.stream import Features
from micbio.core.design.stretch import Stretch
from micbio.core.numeric import Flags, Floats, Ints


class NoFeaturesError(Exception):
    """Every feature is constant, empty or explained by the covariates."""


@dataclass(frozen=True)
class Census:
    m: int
    counts: Floats  # by kind, the features that have such a term
    effective_tests: Floats  # from here on, by feature; zero for those that cannot be chosen
    imputed: Flags  # many of its values are filled in
    gapped: Flags  # the same, or it is a marker that lacks any call
    chromosome: Ints
    head: Ints  # the first of its run of identical features; -1 if it cannot be chosen


def take_census(features: Features, stretch: Stretch, dosages: Dosages | None) -> Census:
    genome, (members, heads, linkage, _), bounds = features.genome, stretch, features.bounds
    if not (usable := features.usable).size:
        raise NoFeaturesError
    tests, head = np.zeros(features.status.size), np.full(features.status.size, -1)
    df = 1 if bounds is None else np.maximum(np.diff(bounds)[members] - 1, 1)
    tests[members], head[members] = effective_tests(linkage, df), heads
    counts = np.zeros(Kind.CODING if dosages is None else codings(dosages.ploidy).genotypic + 1)
    if bounds is not None:
        counts[Kind.GROUP] = np.count_nonzero(np.diff(bounds)[usable] > 1)
    counts[Kind.COLUMN] = usable.size - counts[Kind.GROUP]
    if dosages is not None:
        counts[Kind.CODING :] = np.count_nonzero(dosages.eligible[usable])
    imputed = genome.imputed | (features.n_missing > constants.MANY_IMPUTED * features.n)
    gapped = imputed | (genome.marker & (features.n_missing + genome.filled > 0))
    return Census(usable.size, counts, tests, imputed, gapped, genome.chromosome, head)
