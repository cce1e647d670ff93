"""The cis scan: each gene is tested once, by the best feature in its window.

If the window holds M independent tests, a best p-value p makes the gene's 1 - (1 - p)^M. M is read
off the best correlations that random responses reach in the same window. All genes share those
draws, so they cost one product, where permutations would cost one for each gene.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.design.blocks import Block
from micbio.core.design.genome import Windows
from micbio.core.design.stream import Features
from micbio.core.fit.background import Background, NoiseOptions, Settled, given_other_responses
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.fits import Fits
from micbio.core.fit.pool import Held, Pool
from micbio.core.infer.adjust import null_share, p_adjust
from micbio.core.infer.signals import Signals, signals_of
from micbio.core.infer.tests import Tested, test_pairs
from micbio.core.model.likelihood import p_values
from micbio.core.model.noise import Noise, Targets
from micbio.core.model.responses import Responses
from micbio.core.numeric import COLLINEAR, EXACT, Floats, Ints, ranges

DRAWS = 1000
_LEVELS = np.array([0.5, 0.1])
"""The chances at which M is measured."""


@dataclass(frozen=True)
class CisScan:
    """A row for each gene that has a feature in its window."""

    fits: Fits  # of no pair, on the leads
    leads: Tested
    tests: Floats
    p_gene: Floats
    q: Floats
    hit: Ints

    @property
    def chosen(self) -> Chosen:
        return Chosen.of(
            self.fits.pool, self.leads.term[self.hit], self.leads.pairs.response[self.hit]
        )


class CisScanner:
    def __init__(self, features: Features, windows: Windows, alpha: float) -> None:
        self.features, self.windows, self.alpha = features, windows, alpha
        order, first, count = windows.spans(np.arange(features.status.size))
        depth = np.zeros(order.size + 1, np.int64)
        np.add.at(depth, np.append(first, first + count), np.repeat([1, -1], first.size))
        self.columns = np.sort(order[np.cumsum(depth)[:-1] > 0])
        features.set_aside(np.setdiff1d(order, self.columns, assume_unique=True))
        self._sizes, self._chance = self._draw()

    def run(self, responses: Responses | Noise, options: NoiseOptions) -> Settled[CisScan]:
        """The genes that a first pass finds nothing for tell the noise that all share."""
        background = Background.first(responses, options.relatives)
        scan = self._find(background.whole)
        if isinstance(responses, Noise):
            return Settled(scan, responses, None)
        first, background = background, background.learned(options.relatives, scan.chosen)
        noise = background.noise(scan.chosen)
        given, n_factors = given_other_responses(responses, scan.chosen, options.hidden_factors)
        if n_factors:
            again = Background.first(given, options.relatives).learned(
                options.relatives, scan.chosen
            )
            scan = self._find(again.noise(scan.chosen))
        elif noise.metric != first.whole.metric:
            scan = self._find(noise)
        return Settled(scan, noise, background.heritability, n_factors)

    def signals(self, settled: Settled[CisScan]) -> tuple[Signals, Tested]:
        """Each gene may take further features that would have passed as its first.

        Also returns each one's test, given its gene's others.
        """
        scan = settled.found
        level = scan.p_gene[scan.hit].max(initial=0.0)
        limits = -np.expm1(np.log1p(-min(level, self.alpha, 0.5)) / scan.tests[scan.hit])
        leads = scan.leads.pairs.take(scan.hit)
        found = signals_of(self.features, self.windows, scan.fits.noise, leads, limits)
        return found, self.plain_tests(found.column, found.response, settled.noise, True)[1]

    def plain_tests(
        self, column: Ints, response: Ints, noise: Noise, together: bool
    ) -> tuple[Fits, Tested]:
        """Of each response on its one feature, or on all of them `together`."""
        fits = Fits(
            Pool([Held.of(self.features.load(np.unique(column)))], noise), noise, exact=True
        )
        term = fits.pool.block.term_of(column)
        order = np.argsort(term, kind="stable")
        if together:
            fits.toggle(term[order], response[order])
        return fits, test_pairs(fits, term[order], response[order], False).take(np.argsort(order))

    def _draw(self) -> tuple[Ints, Floats]:
        """Each window's number of distinct features, and the p-values that chance reaches in it."""
        basis, h = self.features.basis, self.windows.low.size
        draws = np.random.default_rng(0).normal(size=(DRAWS, basis.shape[1]))
        draws -= (draws @ basis.T) @ basis
        draws = (draws / np.linalg.norm(draws, axis=1, keepdims=True)).astype(np.float32)
        sizes, best = np.zeros(h, np.int64), np.zeros((h, DRAWS), np.float32)
        for genes, counts, maxima in self.features.map(
            _chance_in_block, self.windows, draws, among=self.columns
        ):
            sizes[genes] += counts
            best[genes] = np.maximum(best[genes], maxima)
        ranks = ((1 - _LEVELS) * DRAWS).astype(int)
        r = np.partition(best, ranks, axis=1)[:, ranks].astype(float)
        return sizes, p_values(r**2, basis.shape[1] - len(basis) - 1)

    def _find(self, noise: Noise) -> CisScan:
        h, scores = noise.responses.h, [noise.scores(loco) for loco in range(noise.n_locos)]
        best, column = np.zeros(h), np.full(h, -1)
        blocks = self.features.map(_best_in_block, self.windows, noise, scores, among=self.columns)
        for genes, r2, columns in (piece for block in blocks for piece in block):
            better = r2 > best[genes] * (1 + 1e-9)
            best[genes[better]], column[genes[better]] = r2[better], columns[better]
        genes = np.flatnonzero(column >= 0)
        block = self.features.load(np.unique(column[genes]))
        n = noise.responses.rows.shape[1]
        imputed = self.features.genome.imputed | (
            self.features.n_missing > constants.MANY_IMPUTED * n
        )
        fits = Fits(Pool([Held.of(block)], noise, imputed), noise, exact=True)
        term = fits.pool.block.term_of(column[genes])
        order = np.argsort(term, kind="stable")
        leads = test_pairs(fits, term[order], genes[order]).take(np.argsort(order))
        pairs = leads.pairs
        tests = _effective_tests(pairs.p, self._chance[genes], self._sizes[genes])
        p_gene = -np.expm1(tests * np.log1p(-np.minimum(pairs.p, 1 - EXACT)))
        q = p_adjust(p_gene, "bh") * null_share(int((p_gene > 0.5).sum()), p_gene.size)
        q = np.maximum(q, p_gene)
        return CisScan(fits, leads, tests, p_gene, q, np.flatnonzero(q <= self.alpha))


def _effective_tests(p: Floats, chance: Floats, sizes: Ints) -> Floats:
    """M at each gene's own threshold |z|. Past the draws it grows as |z|, by Rice's formula."""
    measured = np.log(np.log1p(-_LEVELS) / np.log1p(-np.clip(chance, EXACT, 1 - EXACT)))
    z, (low, high) = (
        np.log(-special.ndtri(np.clip(values, 1e-300, 0.99) / 2)) for values in (p, chance.T)
    )
    between = np.clip((z - low) / np.maximum(high - low, EXACT), 0, 1)
    tests = np.exp(measured[:, 0] + between * np.diff(measured)[:, 0] + np.maximum(z - high, 0))
    return np.clip(tests, 1, sizes)


def _chance_in_block(block: Block, windows: Windows, draws: Floats) -> tuple[Ints, Ints, Floats]:
    order, first, count = windows.spans(block.feature)
    genes = np.flatnonzero(count)
    if not genes.size:
        return genes, genes, np.empty((0, len(draws)), np.float32)
    products = np.abs(block.rows.astype(np.float32)[order] @ draws.T)
    # Windows overlap, so the maxima are taken once between their edges.
    first, last = first[genes], (first + count)[genes]
    edges = np.unique(np.append(first, last))
    pieces = np.stack([products[a:b].max(axis=0) for a, b in pairwise(edges)])
    spans = zip(np.searchsorted(edges, first), np.searchsorted(edges, last), strict=True)
    return genes, count[genes], np.stack([pieces[a:b].max(axis=0) for a, b in spans])


def _best_in_block(
    block: Block, windows: Windows, noise: Noise, scores: list[Targets]
) -> list[tuple[Ints, Floats, Ints]]:
    """The genes that reach into the block, with their best r² there and its column."""
    found: list[tuple[Ints, Floats, Ints]] = []
    for loco, piece in noise.split(block):
        order, first, count = windows.spans(piece.feature)
        genes = np.flatnonzero(count)
        row, gene = order[ranges(first, count)], np.repeat(np.arange(genes.size), count[genes])
        if not genes.size:
            continue
        norm = noise.norms(noise.rotate(piece.rows), loco)[row, scores[loco].kind[genes][gene]]
        cross = (scores[loco].rows[genes] @ piece.rows.T)[gene, row]
        r2 = np.where(norm > COLLINEAR, cross**2 / np.maximum(norm, COLLINEAR), 0.0)
        best = np.maximum.reduceat(r2, np.cumsum(count[genes]) - count[genes])
        top = np.flatnonzero(r2 >= best[gene] * (1 - 1e-9))
        top = top[np.unique(gene[top], return_index=True)[1]]
        found.append((genes, best, piece.feature[row[top]]))
    return found
