"""Find the pairs whose correlation passes a threshold, at the price of one float32 product.

Float32 only nominates: its error is bounded and allowed for, and each nominee is computed again
in float64.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.design.stream import Features
from micbio.core.kernels import kernel
from micbio.core.model.noise import Noise, Targets
from micbio.core.numeric import COLLINEAR, Floats, Ints
from micbio.core.pairs import Pairs, marginal_pairs


class Screened(NamedTuple):
    pairs: Pairs  # at least all that pass the last threshold
    counts: Ints  # thresholds by responses: at least as many as pass
    tests: Ints  # for each response, the features that vary on its samples


def screen(features: Features, noise: Noise, r2: Floats, only: Ints | None = None) -> Screened:
    """`r2` holds rising thresholds (rows) for each response (columns), or for `only` those."""
    thresholds = np.nextafter(np.sqrt(r2).astype(np.float32), np.float32(0))
    scores = [noise.scores(loco) for loco in range(noise.n_locos)]
    if only is not None:
        scores = [Targets._make(field[only] for field in one) for one in scores]
    singles = [one.rows.astype(np.float32) for one in scores]
    return _joined(list(features.map(_screen_block, noise, scores, singles, thresholds)))


def _joined(parts: list[Screened]) -> Screened:
    if len(parts) == 1:
        return parts[0]
    pairs, counts, tests = zip(*parts, strict=True)
    return Screened(Pairs.join(pairs), np.sum(counts, axis=0), np.sum(tests, axis=0))


def _screen_block(
    block: Block, noise: Noise, scores: list[Targets], singles: list[Floats], thresholds: Floats
) -> Screened:
    pieces = [
        _screen_part(piece, noise, loco, scores[loco], singles[loco], thresholds)
        for loco, piece in noise.split(block)
    ]
    found = _joined(pieces)
    return found if len(pieces) == 1 else found._replace(pairs=found.pairs.in_order())


def _screen_part(
    block: Block, noise: Noise, loco: int, scores: Targets, single: Floats, thresholds: Floats
) -> Screened:
    features = block.rows.astype(np.float32)
    products = features @ single.T
    floors, exact = noise.norm_floors(block.rows, features, loco)
    varies = floors > COLLINEAR
    # A dot product of unit vectors errs by at most one rounding for each term and each input.
    margin = np.float32((block.rows.shape[1] + 8) * 2.0**-24)
    if noise.axes is None and noise.responses.complete:
        thresholds = thresholds - margin
    else:
        margin *= np.float32(max(np.linalg.norm(single, axis=1).max(), 1.0))
        stretch = np.where(varies, np.maximum(floors, COLLINEAR) ** -0.5, np.nan)
        _rescale(products, margin, stretch.astype(np.float32), scores.kind)
    row, response, counts = _sift(products, thresholds, block.copies.astype(np.int32))
    norm = exact(row, scores.kind[response])
    pairs = marginal_pairs(block, scores, norm, row, response)
    return Screened(pairs, counts, (block.copies @ varies)[scores.kind])


@kernel
def _rescale(products: Floats, margin: np.float32, stretch: Floats, pattern: Ints) -> None:
    """Turn products into upper bounds on the correlation over each response's own samples."""
    for j in range(products.shape[0]):
        for r in range(products.shape[1]):
            products[j, r] = (abs(products[j, r]) + margin) * stretch[j, np.uint64(pattern[r])]


@kernel
def _sift(products: Floats, thresholds: Floats, copies: Ints) -> tuple[Ints, Ints, Ints]:
    width, h = products.shape
    counts = np.zeros(thresholds.shape, np.int32)
    found = np.empty(products.size + 1, np.int32)  # only the pages written to take memory
    ends = np.empty(width, np.int64)
    last, total, stride = thresholds[-1], 0, 32
    for j in range(width):
        row, weight = products[j], copies[j]
        for level in range(thresholds.shape[0]):
            count, threshold = counts[level], thresholds[level]
            for r in range(h):
                count[r] += weight * np.int32(abs(row[r]) >= threshold[r])
        for first in range(0, h, stride):
            values, limits = row[first : first + stride], last[first : first + stride]
            hits = np.int32(0)
            for r in range(values.size):
                hits |= np.int32(abs(values[r]) >= limits[r])
            if hits:
                for r in range(values.size):
                    found[np.uint64(total)] = first + r
                    total += abs(values[r]) >= limits[r]
        ends[j] = total
    rows, responses = np.empty(total, np.int64), np.empty(total, np.int64)
    j = 0
    for at in range(total):
        while at >= ends[j]:
            j += 1
        rows[at], responses[at] = j, found[at]
    return rows, responses, counts
