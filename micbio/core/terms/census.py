"""What a search must know of all the features, also of those that it does not hold."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.terms.blocks import Block, Kind
from micbio.core.terms.dominance import Dosages, codings
from micbio.core.terms.genome import Genome, effective_tests
from micbio.core.terms.stream import Features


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


class Stretch(NamedTuple):
    """The part of the census for one block, or for many in a row."""

    features: Ints  # in map order
    head: Ints
    linkage: Floats
    ends: Block | None  # its first and last terms, if it is on the map

    @staticmethod
    def of(block: Block, genome: Genome) -> Stretch:
        mapped = genome.mapped(block.features).any()
        if mapped and (np.diff(order := genome.order(block.feature)) < 0).any():
            block = block.take(order)
        linkage = genome.mapped(block.features).astype(float)  # the copies within a run
        linkage[block.starts] = genome.linkage(block)
        ends = block.ends() if mapped else None
        return Stretch(block.features, np.repeat(block.feature, block.copies), linkage, ends)

    @staticmethod
    def join(stretches: Iterable[Stretch], genome: Genome) -> Stretch:
        parts, ends = [], list[Block]()
        for one in stretches:
            if one.ends is not None:
                if ends:
                    first = np.argmax(one.features == one.ends.feature[0])
                    one.linkage[first] = genome.linkage(Block.seam(ends[-1], one.ends))[1]
                ends[1:] = [one.ends]
            parts.append(one[:3])
        features, head, linkage = (np.concatenate(field) for field in zip(*parts, strict=True))
        return Stretch(features, head, linkage, Block.outer(ends) if ends else None)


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
    gapped = imputed | (genome.marker & (features.n_missing > 0))
    return Census(usable.size, counts, tests, imputed, gapped, genome.chromosome, head)
