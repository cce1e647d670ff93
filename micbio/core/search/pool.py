"""The features that a search holds, on the noise model's axes and sorted by its parts."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from micbio.core.data.blocks import Block
from micbio.core.data.products import Multiplier
from micbio.core.noise.model import Noise
from micbio.core.noise.tails import is_lopsided
from micbio.core.numeric import Flags, Floats, Ints


@dataclass(frozen=True)
class Pool:
    block: Block  # by samples
    rows: Floats  # rotated
    part: Ints
    bounds: list[int]
    imputed: Flags  # rows with many calls filled in
    multipliers: list[Multiplier]  # for each part; they take vectors from `Noise.pull`
    _lopsided: Ints  # -1 until asked for
    _norms: list[Floats] = field(default_factory=list)

    @staticmethod
    def of(block: Block, noise: Noise, imputed: Flags, rotated: Floats | None = None) -> Pool:
        """`imputed` is by input column; `rotated` spares the rotation of the block's rows.

        A pool serves noise models that differ in their responses alone.
        """
        part = noise.parts(block.first_columns)
        rows = noise.rotate(block.rows) if rotated is None else rotated
        plain = rows is block.rows
        if (np.diff(part) < 0).any():
            order = np.argsort(part, kind="stable")
            block, rows, part = block.take(order), rows[order], part[order]
        bounds = np.searchsorted(part, np.arange(noise.n_parts + 1)).tolist()
        multipliers = [
            Multiplier(rows[first:last], block if plain else None, noise.responses.patterns.basis)
            for first, last in pairwise(bounds)
        ]
        unknown = np.full(part.size, -1, np.int8)
        return Pool(block, rows, part, bounds, imputed[block.first_columns], multipliers, unknown)

    def lopsided(self, rows: Ints) -> Flags:
        if new := list(set(rows[self._lopsided[rows] < 0].tolist())):
            self._lopsided[new] = is_lopsided(self.block.rows[new])
        return self._lopsided[rows] > 0

    def span(self, part: int) -> slice:
        return slice(self.bounds[part], self.bounds[part + 1])

    def by_samples(self) -> Multiplier:
        """For all of the block's rows, unrotated."""
        first = self.multipliers[0]
        plain = self.rows is self.block.rows and len(self.multipliers) == 1
        return first if plain else Multiplier(self.block.rows, None, first.basis)

    def norms(self, noise: Noise, kind: Ints) -> Floats:
        """A fresh table of |T x|², responses by features."""
        if not self._norms:
            parts = [noise.norms(self.rows[self.span(part)], part) for part in range(noise.n_parts)]
            self._norms.append(np.ascontiguousarray(np.concatenate(parts).T))
        return self._norms[0][kind]
