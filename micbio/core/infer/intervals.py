"""Where a locus's cause lies, whether or not it was typed; and where each of its responses' does.

Along a chromosome, genotypes are close to a Markov chain. If two neighbouring markers have
correlation r, a point a share f of the way between them has correlations r^f and r^(1-f) with
them, so its expected genotype is a x[left] + b x[right], and its score is

    z = (a z[left] + b z[right]) / sqrt(a² + b² + 2 a b r).

The posterior is exp(z² / 2) for each unit of length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.design.genome import Genome
from micbio.core.fit.model import Model
from micbio.core.infer.causes import Causes, weigh_causes
from micbio.core.numeric import Floats, Ints, distinct

BINS = 48
"""The places that two causes are tried at. They are narrow where a cause is likely."""
_STEPS, _MOST_CELLS = 8, 800


class Places(NamedTuple):
    """One locus's pairs along its chromosome. Off the map, a feature is a place of length one."""

    start: Floats
    end: Floats
    nats: Floats  # pairs by places


class Intervals(NamedTuple):
    """Each interval is a start and an end, and is NaN off the map."""

    loci: Floats  # and the peak
    pairs: Floats
    two_causes: Floats  # the probability, by locus
    places: list[Places]


class _Chromosome(NamedTuple):
    position: Floats  # of its features, rising, and of one more beyond each end
    term: Ints  # of each; -1 for one that the pool does not hold
    linkage: Floats  # across each gap


def intervals_of(model: Model, genome: Genome, usable: Ints) -> Intervals:
    """`usable` lists the features that could have been chosen."""
    chromosomes, loci = _chromosomes(model, genome, usable), model.loci
    lead, starts = model.pool.block.feature[loci.terms], loci.starts
    by_locus, by_pair = np.full((lead.size, 3), np.nan), np.full((loci.locus.size, 2), np.nan)
    places, causes = list[Places](), list[Causes]()
    for at, feature in enumerate(lead.tolist()):
        terms, nats = _by_feature(model, at)
        if genome.mapped(feature):
            cells = _cells(chromosomes[genome.chromosome.item(feature)], terms, nats, model.pool.n)
            total = cells.nats.sum(axis=0)
            peaks = (cells.start + cells.end)[total >= total.max() - 1e-9] / 2
            mass = np.exp(total - total.max()) * (cells.end - cells.start)
            by_locus[at] = *_span(cells, mass[None], genome.position[feature])[0], np.median(peaks)
            places.append(_binned(cells))
        else:
            best = np.sort(np.argsort(-nats.sum(axis=0), kind="stable")[:BINS])
            start = model.pool.block.feature[terms[best]].astype(float)
            places.append(Places(start, start + 1, nats[:, best]))
        causes.append(weigh_causes(places[at].nats, places[at].end - places[at].start))
    log_bf = np.array([one.log_bf for one in causes])
    two = special.expit(log_bf + special.logit(constants.TWO_CAUSES))
    for at in np.flatnonzero(genome.mapped(lead)).tolist():
        own, mass = slice(*starts[at : at + 2]), two[at] * causes[at].two
        mass += (1 - two[at]) * causes[at].one
        by_pair[own] = by_locus[at, :2] if len(mass) == 1 else _span(places[at], mass, np.nan)
    return Intervals(by_locus, by_pair, two, places)


def on_one_grid(loci: list[Places]) -> Places:
    """Several loci's pairs together. Beyond its own places, a pair has its least likelihood."""
    edges = np.unique(np.concatenate([side for one in loci for side in one[:2]]))
    middle, nats, covered = (edges[:-1] + edges[1:]) / 2, [], np.zeros(edges.size - 1, bool)
    for start, end, own in loci:
        order = np.argsort(start)
        at = order[(start.searchsorted(middle, sorter=order) - 1).clip(0)]
        inside = (start[at] <= middle) & (middle <= end[at])
        nats.append(np.where(inside, own[:, at], own.min(axis=1, keepdims=True)))
        covered |= inside
    return Places(edges[:-1][covered], edges[1:][covered], np.vstack(nats)[:, covered])


def _by_feature(model: Model, locus: int) -> tuple[Ints, Floats]:
    """A locus's curves on the plain terms, for the coding of each that fits best."""
    (terms, nats, _), plain = model.curves[locus], model.pool.plain
    kind = np.log(model.state.prior.by_kind[model.pool.block.kind[terms]])
    order = np.lexsort((-nats.sum(axis=0) - kind, plain[terms]))
    features, first = np.unique(plain[terms[order]], return_index=True)
    return features, nats[:, order[first]]


def _chromosomes(model: Model, genome: Genome, usable: Ints) -> dict[int, _Chromosome]:
    """Those that have a locus."""
    block, found = model.pool.block, {}
    plain, term = np.flatnonzero(block.kind < Kind.HELD), np.full(genome.marker.size, -1)
    held, source = block.expand(plain)
    term[held] = plain[source]
    features = usable[genome.mapped(usable)]
    features, leads = features[genome.order(features)], block.feature[model.loci.terms]
    for chromosome in distinct(genome.chromosome[leads[genome.mapped(leads)]]).tolist():
        own = features[genome.chromosome[features] == chromosome]
        position, terms = genome.position[own], np.pad(term[own], 1, mode="edge")
        reach = (position[-1] - position[0]) / max(position.size - 1, 1)
        ends = max(position[0] - reach, min(position[0], 0)), position[-1] + reach
        both, linkage = (terms[:-1] >= 0) & (terms[1:] >= 0), np.ones(terms.size - 1)
        if both.any():
            linkage[both] = model.state.linkage.between(terms[:-1][both], terms[1:][both])
        position = np.concatenate([ends[:1], position, ends[1:]])
        found[chromosome] = _Chromosome(position, terms, linkage.clip(0.05, 1 - 1e-6))
    return found


def _cells(chromosome: _Chromosome, terms: Ints, nats: Floats, samples: int) -> Places:
    """The gaps beside the linked `terms`, each in a few steps."""
    position, term, linkage = chromosome
    at = terms.searchsorted(term).clip(max=terms.size - 1)
    linked = terms[at] == term
    gaps = np.flatnonzero(linked[:-1] | linked[1:])
    most = constants.MOST_CHI_SQUARE * samples
    z, r = np.sqrt(2 * nats / max(2 * nats.sum(axis=0).max() / most, 1.0)), linkage[gaps]
    # A marker beyond the locus's linkage has the score that its neighbour leads one to expect.
    left = np.where(linked[gaps], z[:, at[gaps]], r * z[:, at[gaps + 1]])[:, :, None]
    right = np.where(linked[gaps + 1], z[:, at[gaps + 1]], r * z[:, at[gaps]])[:, :, None]
    steps = int(np.clip(_MOST_CELLS // gaps.size, 2, _STEPS))
    r, along = r[:, None], r[:, None] ** ((np.arange(steps) + 0.5) / steps)
    a = along - r * r / along
    b = a[:, ::-1]
    height = (a * left + b * right) ** 2 / (2 * (a * a + b * b + 2 * a * b * r))
    step = np.maximum(np.diff(position)[gaps, None], 1e-6) / steps
    start = position[gaps, None] + step * np.arange(steps)
    return Places(start.ravel(), (start + step).ravel(), height.reshape(len(nats), -1))


def _binned(cells: Places) -> Places:
    """Neighbouring cells together, so that each bin holds about the same of what matters."""
    width, top = cells.end - cells.start, cells.nats.max(axis=1, keepdims=True)
    likelihood, total = np.exp(cells.nats - top) * width, cells.nats.sum(axis=0)
    # Flattened, since the ends of an interval lie in the tails.
    joint = np.exp((total - total.max()) / 4) * width
    own = (likelihood / likelihood.sum(axis=1, keepdims=True)).mean(axis=0)
    mass = np.cumsum(3 * joint / joint.sum() + 2 * own + width / width.sum()) / 6
    first = np.unique((np.append(0, mass[:-1]) * BINS).astype(int).clip(max=BINS - 1), True)[1]
    length = np.add.reduceat(width, first)
    start, end = cells.start[first], cells.end[np.append(first[1:], width.size) - 1]
    mean = np.add.reduceat(likelihood, first, axis=1) / length
    return Places(start, end, np.log(mean + 1e-300) + top)


def _span(places: Places, mass: Floats, lead: float) -> Floats:
    """For each row of `mass`, from the first to the last of the densest places that hold enough."""
    width = places.end - places.start
    density = mass / width
    ranked = np.sort(density, axis=1)[:, ::-1]
    held = np.take_along_axis(mass, np.argsort(-density, axis=1), 1).cumsum(axis=1)
    last = (held < constants.INTERVAL_MASS * held[:, -1:]).sum(axis=1, keepdims=True)
    inside = density >= np.take_along_axis(ranked, last, 1) * (1 - 1e-9)
    start = np.where(inside, places.start, np.inf).min(axis=1)
    end = np.where(inside, places.end, -np.inf).max(axis=1)
    return np.stack([np.fmin(start, lead), np.fmax(end, lead)], axis=1)
