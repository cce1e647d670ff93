"""The independent signals in a gene's window, each with its credible set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core import constants, tails
from micbio.core.design.blocks import Block
from micbio.core.design.genome import Windows
from micbio.core.design.stream import Features
from micbio.core.model.likelihood import exact_bits, p_values
from micbio.core.model.noise import Noise, Targets
from micbio.core.numeric import COLLINEAR, EXACT, Floats, Ints, first_best
from micbio.core.pairs import Pairs, regress

MAX_SIGNALS = 10
_CHUNK_VALUES = 2**23


class Signals(NamedTuple):
    pairs: Pairs  # each given the gene's other signals; by gene, its lead first
    dof: Ints
    signal: Ints  # for each member of a credible set, its index in `pairs`
    member: Ints
    probability: Floats


def signals_of(
    features: Features, windows: Windows, noise: Noise, leads: Pairs, limits: Floats
) -> Signals:
    """`limits` holds the largest p-value that a further signal of each lead's gene may have."""
    order, first, count = windows.spans(np.arange(features.status.size))
    genes = np.argsort(first[leads.response], kind="stable")
    room = max(_CHUNK_VALUES // features.source.shape[0], 1)
    chunks = np.split(genes, np.flatnonzero(np.diff(first[leads.response[genes]] // room)) + 1)
    targets = [noise.targets(loco) for loco in range(noise.n_locos)]
    none, fits = np.empty(0, np.int64), []
    for chunk in chunks if genes.size else ():
        spans = [order[first[r] : first[r] + count[r]] for r in leads.response[chunk]]
        for loco, block in noise.split(features.load(np.unique(np.concatenate(spans)))):
            rows = noise.rotate(block.rows)
            norms = noise.norms(rows, loco)
            inside, start, size = windows.spans(block.feature)
            for at in chunk[noise.locos(leads.column[chunk]) == loco].tolist():
                r = int(leads.response[at])
                window = np.sort(inside[start[r] : start[r] + size[r]])
                whole = window[-1] - window[0] == window.size - 1
                view = rows[window[0] : window[-1] + 1] if whole else rows[window]
                lead = np.searchsorted(block.feature[window], leads.column[at], "right") - 1
                norm = norms[window, targets[loco].kind[r]]
                gene = _Gene(noise, loco, r, targets[loco], view, norm)
                fits.append(gene.report(block, window, gene.forward(int(lead), limits[at])))
    if not fits:
        return Signals(leads, none, none, none, np.empty(0))
    fits.sort(key=lambda one: int(one.pairs.response[0]))
    offsets = np.cumsum([0] + [one.dof.size for one in fits[:-1]])
    return Signals(
        Pairs.join([one.pairs for one in fits]),
        np.concatenate([one.dof for one in fits]),
        np.concatenate([one.signal + offset for one, offset in zip(fits, offsets, strict=True)]),
        np.concatenate([one.member for one in fits]),
        np.concatenate([one.probability for one in fits]),
    )


class _Gene:
    """Forward selection by Gram-Schmidt, for one response on the features of its window."""

    def __init__(
        self, noise: Noise, loco: int, r: int, targets: Targets, rows: Floats, norm: Floats
    ) -> None:
        self.noise, self.loco, self.response, self.rows = noise, loco, np.array([r]), rows
        self.target, self.scale, self.n = targets.rows[r], targets.scale[r], int(targets.n[r])
        self.cross, self.norm = self._products(self.target), norm.copy()
        self.basis, self.products = np.empty((0, rows.shape[1])), np.empty((0, len(rows)))

    def forward(self, lead: int, limit: float) -> list[int]:
        chosen, best = [], lead
        while True:
            self._add(best)
            chosen.append(best)
            residual = self.target - (self.basis @ self.target) @ self.basis
            dof, r2 = self.n - 2 - len(chosen), _r2(self.cross, self.norm, residual @ residual)
            best = first_best(r2)
            if len(chosen) == MAX_SIGNALS or dof < 3 or p_values(r2[best], dof) > limit:
                return chosen
            x, e = self.noise.unrotate(np.stack([self._direction(best), residual]))[:, None]
            observed = self.noise.responses.observed[self.response]
            share = tails.tail_correction(x, e, observed, np.zeros(1, bool))[0]
            if p_values(1 - (1 - r2[best]) ** share, dof) > limit:
                return chosen

    def report(self, block: Block, window: Ints, chosen: list[int]) -> Signals:
        """Each signal with the others held fixed: its duals are the columns of inv(R), as in QR."""
        duals = np.linalg.inv(self.products[:, chosen])
        duals /= np.linalg.norm(duals, axis=1, keepdims=True)
        fitted = self.basis @ self.target
        lengths, products = duals @ fitted, duals @ self.products
        cross, norm = self.cross + lengths[:, None] * products, self.norm + products**2
        rss = max(1 - fitted @ fitted, 0.0) + lengths**2
        each, dof = np.arange(len(chosen)), np.full(len(chosen), self.n - 1 - len(chosen))
        units = self.scale / block.scale[window[chosen]]
        statistics = regress(cross[each, chosen], norm[each, chosen], rss, dof, units)
        pairs = Pairs(block.feature[window[chosen]], self.response[0] + 0 * each, *statistics)

        bits = exact_bits(_r2(cross, norm, rss[:, None]), dof[:, None])
        weight = np.exp2(bits - bits.max(axis=1, keepdims=True))
        weight /= (weight @ block.copies[window])[:, None]
        signal, rows = [], []
        for at, own in enumerate(chosen):
            ranked = np.argsort(-weight[at], kind="stable")
            mass = np.cumsum(weight[at, ranked] * block.copies[window[ranked]])
            least = weight[at, ranked[np.searchsorted(mass[:-1], constants.COVERAGE)]] * (1 - 1e-6)
            rows.append(ranked[(weight[at, ranked] >= least) | (ranked == own)])
            signal.append(np.full(rows[-1].size, at))
        owner, row = np.concatenate(signal), np.concatenate(rows)
        member, source = block.expand(window[row])
        return Signals(pairs, dof, owner[source], member, weight[owner, row][source])

    def _products(self, whitened: Floats) -> Floats:
        return self.rows @ self.noise.pull(whitened[None], self.loco, self.response)[0]

    def _direction(self, row: int) -> Floats:
        vector = self.noise.whiten(self.rows[row : row + 1], self.loco, self.response)[0]
        for _ in range(2):
            vector -= (self.basis @ vector) @ self.basis
        return vector / np.linalg.norm(vector)

    def _add(self, row: int) -> None:
        direction = self._direction(row)
        product = self._products(direction)
        self.cross -= (direction @ self.target) * product
        self.norm -= product**2
        self.basis = np.vstack([self.basis, direction])
        self.products = np.vstack([self.products, product])


def _r2(cross: Floats, norm: Floats, rss: Floats | float) -> Floats:
    explains = (norm > COLLINEAR) & (np.asarray(rss) > EXACT)
    return np.minimum(explains * cross**2 / np.maximum(norm * rss, EXACT * COLLINEAR), 1.0)
