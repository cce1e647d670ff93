"""A covariance of the samples, K = sum of weight * x x' over unit features, by its eigenvalues.

With fewer features than samples it is decomposed in the features' space, and nothing of the size of
samples by samples is ever made.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.design.rounded import Rounded
from micbio.core.design.rows import Dense
from micbio.core.model.kinship import Kinship, Markers
from micbio.core.numeric import COLLINEAR, Floats, Ints, row_products

_DENSE_MAP, _LEAST_PAIRS = 0.85, 250


class Spare(NamedTuple):
    """Some of the features that K's sample left out."""

    feature: Ints  # of each row
    rows: Rounded
    share: float  # of all features, those that were left out


class Spectrum(NamedTuple):
    """K's axes are `turn @ rows`, which would be slow to form; or `turn` alone."""

    block: Block  # hollow if the rows are rounded
    weight: Floats
    values: Floats
    turn: Floats
    rows: Dense | Rounded | None
    spare: Spare | None = None

    def scores(self, vectors: Floats) -> Floats:
        products = vectors if self.rows is None else self.rows.products(vectors)
        return (products.astype(self.turn.dtype) @ self.turn.T).astype(float)

    def vectors(self, scores: Floats) -> Floats:
        combined = scores.astype(self.turn.dtype) @ self.turn
        return combined if self.rows is None else self.rows.combine(combined)

    def coefficients(self, weights: Floats) -> tuple[Floats, Floats]:
        """From weights on the axes, two thin factors of the features' coefficients by responses."""
        h, rows = (
            len(weights),
            self.rows if isinstance(self.rows, Rounded) else Dense(self.block.rows),
        )
        few = h <= self.values.size or isinstance(rows, Rounded)
        left = rows.products(self.vectors(weights)).T if few else self.scores(rows.whole())
        return left * (self.weight / self.block.scale)[:, None], np.eye(h) if few else weights.T

    @staticmethod
    def of_kinship(kinship: Kinship, markers: Markers) -> Spectrum:
        first = np.searchsorted(kinship.values, COLLINEAR * kinship.values[-1])
        values, axes = kinship.values[first:], kinship.axes[first:]
        return Spectrum(markers.block, markers.weight, values, axes, None)

    @staticmethod
    def of_markers(markers: Markers) -> Spectrum:
        rows, root = _paired(markers.block.rows, np.sqrt(markers.weight))
        if len(rows) >= rows.shape[1]:
            return Spectrum.of_kinship(Kinship.of(markers.matrix()), markers)
        values, vectors = np.linalg.eigh(rows @ rows.T * np.outer(root, root))
        first = np.searchsorted(values, COLLINEAR * values[-1])
        turn = vectors[:, first:].T * root / np.sqrt(values[first:])[:, None]
        return Spectrum(markers.block, markers.weight, values[first:], turn, Dense(rows))

    @staticmethod
    def of_rounded(block: Block, weight: Floats, rows: Rounded) -> Spectrum:
        """In single precision. A little is added to the eigenvalues, so that all axes are kept."""
        from scipy.linalg import eigh

        root, gram = np.sqrt(weight).astype(np.float32), rows.gram()
        gram *= root
        gram *= root[:, None]
        values, vectors = eigh(
            gram, lower=False, overwrite_a=True, check_finite=False, driver="evd"
        )
        values = np.maximum(values, 1e-5 * values[-1])
        vectors *= root[:, None]
        vectors /= np.sqrt(values)
        return Spectrum(block, weight, values.astype(float), vectors.T, rows)


def _paired(rows: Floats, root: Floats) -> tuple[Floats, Floats]:
    """On a dense map, sums of two neighbours span K's large axes, which then cost an eighth."""
    first = np.arange(0, len(rows) - 1, 2)
    linkage = row_products(rows, rows, first, first + 1)
    if first.size < _LEAST_PAIRS or np.median(np.abs(linkage)) < _DENSE_MAP:
        return rows, root
    sums = rows[::2] * root[::2, None]
    sums[: first.size] += rows[1::2] * (root[1::2] * np.sign(linkage))[:, None]
    return sums, np.full(len(sums), 0.5**0.5)
