"""A predictor in terms of the input's columns, with all that new samples will need."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from micbio.core.design.blocks import Block, Kind
from micbio.core.design.dominance import Dosages, codings
from micbio.core.design.founders.tree import Tree
from micbio.core.design.stream import Features
from micbio.core.fit.pool import Pool
from micbio.core.infer.predict.estimates import Linear
from micbio.core.infer.predict.products import Products
from micbio.core.numeric import EXACT, Floats, Ints


class Deviations(NamedTuple):
    """Of a heterozygous class from the line between the homozygotes."""

    term: Ints
    response: Ints
    copies: Ints  # of the counted allele, in the class
    coefficient: Floats
    zero: Floats  # the marker's value for no copy
    step: Floats
    mean: Floats  # the class's frequency

    @staticmethod
    def none() -> Deviations:
        return Deviations(*np.empty((3, 0), np.int64), *np.empty((4, 0)))


class Linkage(NamedTuple):
    """A `Tree` of the terms that are markers."""

    term: Ints
    parent: Ints  # a row of this table
    correlation: Floats
    spread: Floats

    @staticmethod
    def none() -> Linkage:
        return Linkage(*np.empty((2, 0), np.int64), *np.empty((2, 0)))


class Portable(NamedTuple):
    column: Ints
    term: Ints  # of each column
    mean: Floats  # of each term
    effects: tuple[Ints, Ints, Floats]
    left: Floats
    right: Floats
    offsets: Floats
    products: Products
    deviations: Deviations
    linkage: Linkage


def heterozygous_share(values: Floats, zero: Floats, step: Floats, copies: Ints) -> Floats:
    """One in a class and zero in the others, with straight lines between."""
    return np.maximum(1 - np.abs((values - zero[:, None]) / step[:, None] - copies[:, None]), 0.0)


def portable(
    linear: Linear, pool: Pool, features: Features, dosages: Dosages | None, averaged: bool
) -> Portable:
    """Unless the model is `averaged`, the first of identical features stands for them."""
    deviations = Deviations.none()
    if dosages is not None and (linear.terms.kind >= Kind.CODING).any():
        linear, deviations = _without_codings(linear, pool, features, dosages)
    terms = linear.terms
    feature, term = (
        terms.expand(np.arange(terms.size)) if averaged else (terms.feature, np.arange(terms.size))
    )
    column = feature if features.bounds is None else features.bounds[feature] + terms.member[term]
    linkage = _linkage(terms, pool, features) if averaged else Linkage.none()
    mean = terms.loadings[:, 0] / np.sqrt(features.n)
    return Portable(column, term, mean, *linear[1:], deviations, linkage)


def _without_codings(
    linear: Linear, pool: Pool, features: Features, dosages: Dosages
) -> tuple[Linear, Deviations]:
    """Each coding as a slope on its marker's own term, and deviations."""
    terms, (term, response, coefficient) = linear.terms, linear.effects
    plain, markers = terms.kind < Kind.CODING, np.unique(terms.feature[terms.kind >= Kind.CODING])
    absent = np.setdiff1d(markers, terms.take(np.flatnonzero(plain)).features)
    added = pool.block.take(pool.block.term_of(absent))
    kept = Block.join(
        [terms.take(np.flatnonzero(plain)), replace(added, copies=absent * 0 + 1, features=absent)]
    )
    left = np.vstack([linear.left[plain], np.zeros((absent.size, linear.left.shape[1]))])

    coded, values = np.flatnonzero(~plain[term]), features.read(markers)
    marker, (zero, step) = (
        np.searchsorted(markers, terms.feature[term[coded]]),
        dosages.units(values),
    )
    h, ploidy = linear.offsets.shape[1], dosages.ploidy
    keys, index = np.unique(marker * h + response[coded], return_inverse=True)
    by_class = np.zeros((keys.size, ploidy + 1))
    np.add.at(
        by_class, index, coefficient[coded, None] * codings(ploidy).table[terms.member[term[coded]]]
    )
    marker, own = np.divmod(keys, h)
    slope, offsets, inner = by_class[:, -1] / ploidy, linear.offsets.copy(), np.arange(1, ploidy)
    np.subtract.at(offsets[0], own, slope * zero[marker] / step[marker] * np.sqrt(features.n))
    home, uncoded = kept.term_of(markers)[marker], plain[term]
    effects = (
        np.append((np.cumsum(plain) - 1)[term[uncoded]], home),
        np.append(response[uncoded], own),
        np.append(coefficient[uncoded], slope / step[marker]),
    )
    shares = [
        np.nanmean(heterozygous_share(values, zero, step, markers * 0 + k), axis=1) for k in inner
    ]
    each = np.repeat(np.arange(keys.size), inner.size)
    deviations = Deviations(
        home[each],
        own[each],
        np.tile(inner, keys.size),
        (by_class[:, 1:-1] - slope[:, None] * inner).ravel(),
        zero[marker[each]],
        step[marker[each]],
        np.transpose(shares)[marker].ravel(),
    )
    return Linear(kept, effects, left, linear.right, offsets, linear.products), deviations


def _linkage(terms: Block, pool: Pool, features: Features) -> Linkage:
    genome = features.genome
    held = np.isin(terms.feature, pool.block.features)
    term = np.flatnonzero(genome.marker[terms.feature] & (terms.kind == Kind.COLUMN) & held)
    term = term[np.argsort(terms.feature[term], kind="stable")]
    term = term[genome.order(terms.feature[term])]
    if term.size < 2:
        return Linkage.none()
    own = pool.block.term_of(terms.feature[term])
    tree = Tree.of(lambda some: pool.sketch(own[some])[::2], genome.chromosome[terms.feature[term]])
    spread = np.maximum(terms.scale[term] / np.sqrt(features.n), EXACT)
    return Linkage(term, *tree, spread)
