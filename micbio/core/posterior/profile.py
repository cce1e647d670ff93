"""Marginal tests of an even sample of the features, kept for LOD curves and QQ plots."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from micbio.core.covariance.noise import Noise
from micbio.core.numeric import COLLINEAR, Floats, Ints
from micbio.core.solver.fits import Fits
from micbio.core.terms.blocks import Block

MAX_VALUES = 2**21
_LEAST_FEATURES, _MOST_FEATURES = 300, 12_000


class Profile(NamedTuple):
    columns: Ints
    responses: Ints
    r2: Floats  # responses by columns

    @staticmethod
    def of_fits(fits: Fits) -> Profile:
        """Before any feature is chosen."""
        room = min(max(MAX_VALUES // fits.h, _LEAST_FEATURES), _MOST_FEATURES)
        rows = slice(None, None, math.ceil(fits.rises.size / room))
        r2 = _r2(fits.cross[:, rows], fits.norm[:, rows])
        return Profile(fits.pool.block.first_columns[rows], np.arange(fits.h), r2)

    @staticmethod
    def of_block(block: Block, noise: Noise, responses: Ints) -> Profile:
        columns, r2 = [], []
        for loco, piece in noise.split(block):
            scores = noise.scores(loco)
            norms = noise.norms(noise.rotate(piece.rows), loco)
            columns.append(piece.first_columns)
            r2.append(_r2(scores.rows[responses] @ piece.rows.T, norms.T[scores.kind[responses]]))
        return Profile(np.concatenate(columns), responses, np.hstack(r2))


def _r2(cross: Floats, norm: Floats) -> Floats:
    r2 = np.square(cross, dtype=np.float32)
    r2 /= np.maximum(norm, COLLINEAR, dtype=np.float32)
    return np.minimum(r2, 1, out=r2)
