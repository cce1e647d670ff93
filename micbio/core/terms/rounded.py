"""Unit rows kept at one byte for each value, which is precise enough to make a covariance of."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from micbio.core.numeric import Floats, Ints
from micbio.core.terms.blocks import Block
from micbio.core.terms.stream import Features

_CHUNK_VALUES = 2**23


class Rounded:
    def __init__(self, codes: NDArray[np.int8], step: Floats, basis: Floats) -> None:
        self.codes, self.step, self.basis = codes, step.astype(np.float32), basis

    @staticmethod
    def load(features: Features, among: Ints) -> tuple[Block, Rounded]:
        """The features' rows apart, as a hollow block and as bytes."""
        codes = np.empty((features.columns(among).size, features.n), np.int8)
        blocks, steps, count = [], [], 0
        for block, some, step in features.map(_rounded, among=among):
            codes[count : count + len(some)], count = some, count + len(some)
            blocks.append(block)
            steps.append(step)
        return Block.join(blocks), Rounded(codes[:count], np.concatenate(steps), features.basis)

    def whole(self) -> Floats:
        return self.codes * self.step[:, None].astype(float)

    def products(self, vectors: Floats) -> Floats:
        single = (vectors - vectors @ self.basis.T @ self.basis).astype(np.float32)
        total = np.zeros((len(vectors), len(self.codes)))
        for span, values in self._pieces():
            total += single[:, span] @ values.T
        return total * self.step

    def combine(self, coefficients: Floats) -> Floats:
        single = (coefficients * self.step).astype(np.float32)
        out = np.empty((len(single), self.codes.shape[1]))
        for span, values in self._pieces():
            out[:, span] = single @ values
        out -= out @ self.basis.T @ self.basis
        return out

    def gram(self) -> Floats:
        """Its upper triangle, in single precision."""
        from scipy.linalg.blas import ssyrk

        total = np.zeros((len(self.codes),) * 2, np.float32, order="F")
        for _, values in self._pieces():
            total = ssyrk(1.0, values.T, 1.0, total, trans=1, overwrite_c=1)
        total *= self.step
        total *= self.step[:, None]
        return total

    def _pieces(self) -> Iterator[tuple[slice, Any]]:
        width = max(_CHUNK_VALUES // max(len(self.codes), 1), 512)
        for first in range(0, self.codes.shape[1], width):
            yield (
                slice(first, first + width),
                self.codes[:, first : first + width].astype(np.float32),
            )


def _rounded(block: Block) -> tuple[Block, NDArray[np.int8], Floats]:
    step = np.maximum(block.rows.max(axis=1), -block.rows.min(axis=1)) / 127
    return block.apart().hollow(), np.rint(block.rows / step[:, None]).astype(np.int8), step
