"""The thesis's scans: each feature alone, tested by the bits that it saves."""

from __future__ import annotations

import math

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.design.stream import Features
from micbio.core.infer.screen import screen
from micbio.core.kernels import kernel
from micbio.core.model.likelihood import thesis_bits
from micbio.core.model.noise import Noise, Targets
from micbio.core.numeric import COLLINEAR, LN2, TIE, Flags, Floats, Ints
from micbio.core.pairs import Pairs, marginal_pairs
from micbio.core.thesis.codes import Ric, RowCode, subset_bits
from micbio.core.thesis.subsets import best_subset, members


def mic_scan(
    features: Features, noise: Noise, code: RowCode | Ric, step_up: bool
) -> tuple[Pairs, Floats]:
    """The pairs kept, and the bits saved by every column.

    `step_up` names the kept features as one set (BH-MIC), not by lg m bits each (Bonferroni-MIC).
    """
    if isinstance(code, Ric):
        return _each_response_alone(features, noise, code.coefficient_bits, step_up)
    scores = [noise.scores(loco) for loco in range(noise.n_locos)]
    blocks = features.map(_scan_block, noise, scores, code.row_bits(noise.responses.h))
    parts = [part for block in blocks for part in block]
    columns = np.concatenate([part[1] for part in parts])
    bits = np.concatenate([part[2] for part in parts])
    saved = np.zeros(features.status.size)
    saved[columns] = np.where(_kept(bits, features.m, step_up), bits, 0.0)
    return Pairs.join([_of_kept_columns(part[0], saved) for part in parts]), saved


def _of_kept_columns(pairs: Pairs, saved: Floats) -> Pairs:
    keep = saved[pairs.column] > 0
    return pairs if keep.all() else pairs.take(keep)


def _kept(bits: Floats, m: int, step_up: bool) -> Flags:
    """Which features to keep, from the bits that each saves before it is named."""
    if not step_up:
        return bits > math.log2(max(m, 1)) + TIE
    ranked = -np.sort(-bits[bits > TIE])
    if not ranked.size:
        return bits > TIE
    net = np.cumsum(ranked) - subset_bits(m)[1 : ranked.size + 1]
    return bits >= (ranked[net.argmax()] - TIE if net.max() > TIE else np.inf)


def _scan_block(
    block: Block, noise: Noise, scores: list[Targets], cost: Floats
) -> list[tuple[Pairs, Ints, Floats]]:
    found = []
    for loco, piece in noise.split(block):
        mine, norms = scores[loco], noise.norms(noise.rotate(piece.rows), loco)
        products = piece.rows @ mine.rows.T
        bits, row, response = _best_subsets(products, norms, mine.kind, mine.n / (2 * LN2), cost)
        norm = norms[row, mine.kind[response]]
        pairs = marginal_pairs(piece, mine, norm, row, response)
        found.append((pairs, piece.features, np.repeat(bits, piece.copies)))
    return found


@kernel
def _best_subsets(
    products: Floats, norms: Floats, pattern: Ints, weight: Floats, cost: Floats
) -> tuple[Floats, Ints, Ints]:
    width, h = products.shape
    bits, gains, scratch = np.zeros(width), np.empty(h), np.empty(h)
    rows, responses = np.empty(products.size, np.int32), np.empty(products.size, np.int32)
    inverse, total = np.empty(norms.shape[1]), 0
    for j in range(width):
        for kind in range(inverse.size):
            inverse[kind] = 1 / norms[j, kind] if norms[j, kind] > COLLINEAR else 0.0
        row = products[j]
        if inverse.size == 1:  # this loop vectorises
            for r in range(h):
                gains[r] = weight[r] * row[r] ** 2 * inverse[0]
        else:
            for r in range(h):
                gains[r] = weight[r] * row[r] ** 2 * inverse[np.uint64(pattern[r])]
        bits[j], size = best_subset(gains, cost, scratch)
        for r in members(gains, size, scratch):
            rows[total], responses[total] = j, r
            total += norms[j, pattern[r]] > COLLINEAR
    return bits, rows[:total].astype(np.int64), responses[:total].astype(np.int64)


def _each_response_alone(
    features: Features, noise: Noise, coefficient_bits: float, step_up: bool
) -> tuple[Pairs, Floats]:
    """The single-response MDL test."""
    responses = noise.responses
    least = np.full(responses.h, coefficient_bits)
    if not step_up:
        # Counting m takes a pass, but a threshold without it would keep a tenth of all pairs.
        least += math.log2(max(sum(features.map(_count)), 1))
    pairs = screen(features, noise, (least / thesis_bits(np.ones(1), responses.n))[None]).pairs
    bits = thesis_bits(pairs.r2, responses.n[pairs.response]) - coefficient_bits
    keep = np.zeros(bits.size, bool)
    order = np.argsort(pairs.response, kind="stable")
    for group in np.split(order, np.cumsum(np.bincount(pairs.response))[:-1]):
        keep[group] = _kept(bits[group], features.m, step_up)
    return pairs.take(keep), np.bincount(
        pairs.column[keep], bits[keep], features.status.size
    ).astype(float)


def _count(block: Block) -> int:
    return block.features.size
