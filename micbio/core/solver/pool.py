"""The features that a search holds, on the noise model's axes and sorted by its locos."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from micbio.core.covariance.noise import Noise
from micbio.core.numeric import Flags, Floats, Ints
from micbio.core.tails import is_lopsided
from micbio.core.terms.blocks import Block
from micbio.core.terms.rows import Multiplier


@dataclass(frozen=True)
class Pool:
    block: Block  # by samples
    rows: Floats  # rotated
    loco: Ints
    bounds: list[int]
    imputed: Flags  # rows with many calls filled in
    multipliers: list[Multiplier]  # for each loco; they take vectors from `Noise.pull`
    _lopsided: Ints  # -1 until asked for
    _norms: list[Floats] = field(default_factory=list)

    @staticmethod
    def of(block: Block, noise: Noise, imputed: Flags, rotated: Floats | None = None) -> Pool:
        """`imputed` is by input column; `rotated` spares the rotation of the block's rows.

        A pool serves noise models that differ in their responses alone.
        """
        loco = noise.locos(block.first_columns)
        rows = noise.rotate(block.rows) if rotated is None else rotated
        plain = rows is block.rows
        if (np.diff(loco) < 0).any():
            order = np.argsort(loco, kind="stable")
            block, rows, loco = block.take(order), rows[order], loco[order]
        bounds = np.searchsorted(loco, np.arange(noise.n_locos + 1)).tolist()
        multipliers = [
            Multiplier(rows[first:last], block if plain else None, noise.responses.patterns.basis)
            for first, last in pairwise(bounds)
        ]
        unknown = np.full(loco.size, -1, np.int8)
        return Pool(block, rows, loco, bounds, imputed[block.first_columns], multipliers, unknown)

    def lopsided(self, rows: Ints) -> Flags:
        if new := list(set(rows[self._lopsided[rows] < 0].tolist())):
            self._lopsided[new] = is_lopsided(self.block.rows[new])
        return self._lopsided[rows] > 0

    def span(self, loco: int) -> slice:
        return slice(self.bounds[loco], self.bounds[loco + 1])

    def by_samples(self) -> Multiplier:
        """For all of the block's rows, unrotated."""
        first = self.multipliers[0]
        plain = self.rows is self.block.rows and len(self.multipliers) == 1
        return first if plain else Multiplier(self.block.rows, None, first.basis)

    def norms(self, noise: Noise, kind: Ints) -> Floats:
        """A fresh table of |T x|², responses by features."""
        if not self._norms:
            locos = [noise.norms(self.rows[self.span(loco)], loco) for loco in range(noise.n_locos)]
            self._norms.append(np.ascontiguousarray(np.concatenate(locos).T))
        return self._norms[0][kind]
