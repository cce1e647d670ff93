"""The independent signals in a gene's window, each with its credible set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.design.genome import Windows
from micbio.core.design.stream import Features
from micbio.core.fit.fits import Fits
from micbio.core.fit.pool import Held, Pool
from micbio.core.fit.proxies import Proxies
from micbio.core.fit.scores import scores_around
from micbio.core.infer.sets import credible_sets, weights_of
from micbio.core.infer.tests import test_pairs
from micbio.core.model.noise import Noise
from micbio.core.numeric import LN2, TIE, Flags, Floats, Ints
from micbio.core.pairs import Pairs

MAX_SIGNALS, _LEAST_DOF = 10, 3
_CHUNK_VALUES, _CHUNK_GENES = 2**23, 256


class Signals(NamedTuple):
    """By gene, its lead first."""

    column: Ints
    response: Ints
    signal: Ints  # for each member of a credible set, its index in the above
    member: Ints
    probability: Floats


def signals_of(
    features: Features, windows: Windows, noise: Noise, leads: Pairs, limits: Floats
) -> Signals:
    """`limits` holds the largest p-value that a further signal of each lead's gene may have."""
    order, first, count = windows.spans(np.arange(features.status.size))
    by_place = np.argsort(first[leads.response], kind="stable")
    stretch = first[leads.response[by_place]] // max(_CHUNK_VALUES // features.n, 1)
    edges = np.flatnonzero(np.diff(stretch + np.arange(stretch.size) // _CHUNK_GENES)) + 1
    parts, done = [Signals._make([*np.empty((4, 0), np.int64), np.empty(0)])], 0
    for chunk in np.split(by_place, edges) if by_place.size else ():
        genes = leads.response[chunk]
        columns = np.unique(np.concatenate([order[first[r] : first[r] + count[r]] for r in genes]))
        own = noise.take(genes)
        fits = Fits(Pool([Held.of(features.load(columns))], own), own, exact=True)
        block = fits.pool.block
        lead = block.term_of(leads.column[chunk])
        inside = windows.hold(block.feature[:, None], genes)
        inside &= fits.pool.loco[:, None] == fits.pool.loco[lead]
        term, gene = _forward(fits, inside, lead, limits[chunk])
        signal, member, probability = _sets(fits, inside, term, gene)
        parts.append(Signals(block.feature[term], genes[gene], done + signal, member, probability))
        done += term.size
    found = Signals._make(map(np.concatenate, zip(*parts, strict=True)))
    by_gene = np.argsort(found.response, kind="stable")
    signal = by_gene.argsort()[found.signal]
    rows = np.argsort(signal, kind="stable")
    sets = signal[rows], found.member[rows], found.probability[rows]
    return Signals(found.column[by_gene], found.response[by_gene], *sets)


def _forward(fits: Fits, inside: Flags, term: Ints, limits: Floats) -> tuple[Ints, Ints]:
    """From its lead on, each gene takes the best term in its window for as long as that passes."""
    gene, free, taken = np.arange(term.size), inside.copy(), list[tuple[Ints, Ints]]()
    while gene.size and len(taken) < MAX_SIGNALS:
        fits.toggle(term, gene)
        taken.append((term, gene))
        free[term, gene] = False
        gains = np.where(free[:, gene], fits.gains[:, gene], -1.0)
        term = (gains >= gains.max(axis=0) - TIE).argmax(axis=0)
        order = np.argsort(term, kind="stable")
        term, gene = term[order], gene[order]
        tested = test_pairs(fits, term, gene)
        passes = free[term, gene] & (tested.pairs.p <= limits[gene]) & (tested.dof >= _LEAST_DOF)
        term, gene = term[passes], gene[passes]
    term, gene = map(np.concatenate, zip(*taken, strict=True))
    return term, gene


def _sets(fits: Fits, inside: Flags, term: Ints, gene: Ints) -> tuple[Ints, Ints, Floats]:
    """Any term of the window could take a signal's place, with the gene's others held fixed."""
    rivals, bits = [np.flatnonzero(inside[:, r]) for r in gene], []
    for at, window in enumerate(rivals):
        z = scores_around(fits, window, gene[at : at + 1], term.item(at))[0]
        bits.append(z[0] ** 2 / (2 * LN2))
    signal = np.repeat(np.arange(term.size), [window.size for window in rivals])
    evidence = Proxies(signal, np.concatenate(rivals), np.concatenate(bits))
    sets = credible_sets(fits.pool, term, weights_of(fits.pool, term, evidence))
    member, source = fits.pool.block.expand(sets.term)
    each = sets.value / fits.pool.block.copies[sets.term]
    return sets.locus[source], member, each[source]
