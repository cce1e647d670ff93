"""Selection among more features than fit in memory: search a working set, then check the rest."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from micbio.core.covariance.noise import Noise
from micbio.core.kernels import kernel
from micbio.core.likelihood import deflated, gains
from micbio.core.numeric import EXACT, LN2, TIE, Floats, Ints
from micbio.core.priors.subsets import savings
from micbio.core.solver.fits import Fits
from micbio.core.solver.proxies import Loci, accumulate, chunks
from micbio.core.terms.blocks import Block
from micbio.core.terms.genome import Windows
from micbio.core.terms.stream import Features

_NEAR_MISS_BITS = 4.0
_MOST_PAIRS = 2000
"""Beyond these, to find the span of their directions takes longer than it saves."""
_ROUNDING_BITS = 0.01
_CHUNK_VALUES = 2**21


class Terms(NamedTuple):
    """What an outside feature must beat. Either cost may be absent."""

    row_cost: Floats | None  # for k = 0..h responses
    pair_cost: Floats | None  # for one pair in each response
    locus_bits: Floats  # what each chosen feature saves
    proxy_floor: Floats  # the least that a stand-in worth keeping saves
    cis: tuple[Windows, Floats] | None = None  # and each response's cost of a cis pair


class _Model(NamedTuple):
    """The fits, in a form that can be tried on any block of features.

    The vectors are float32, which is enough to nominate: the search itself is exact.
    """

    noise: Noise
    kind: Ints
    residual: Floats  # by unit, as `Noise.pull` gives it
    rss: Floats
    n: Ints
    dof: Ints
    basis: Floats  # orthonormal rows for each unit's features, likewise
    basis_unit: Ints
    loci: Loci
    exact: bool
    axes: Floats | None  # if given, the basis and the loci's directions are coordinates on these


class Verdict(NamedTuple):
    improves: bool  # some outside feature would change the model
    columns: Ints  # those to admit: they, the near misses and the stand-ins


def promising(block: Block, responses: Floats, m: int) -> tuple[Ints, Floats]:
    """The features whose marginal tests, alone or added up, come near the cost of their name.

    `responses` is float32, samples by responses.
    """
    squares = (block.rows.astype(np.float32) @ responses).T ** 2 * (len(responses) / (2 * LN2))
    bits = np.maximum(squares - _NEAR_MISS_BITS, 0.0)
    bits = np.maximum(
        bits.max(axis=0, initial=0.0),
        bits.sum(axis=0) - math.log2(len(bits)) * (bits > 0).sum(axis=0),
    )
    keep = bits > math.log2(m) - 2 * _NEAR_MISS_BITS
    return block.first_columns[keep], bits[keep]


def check_outside(
    features: Features, fits: Fits, loci: Loci, terms: Terms, inside: Ints, room: int
) -> Verdict:
    """Try the model on every feature not yet in the working set; admit at most `room` of them."""
    locos = list(features.map(_check_block, _model(fits, loci), terms, features.m))
    columns, saved, interest = (np.concatenate(field) for field in zip(*locos, strict=True))
    outside = ~np.isin(columns, inside)
    columns, saved, interest = columns[outside], saved[outside], interest[outside]
    order = np.lexsort((-interest, -np.maximum(saved, 0)))
    return Verdict(bool((saved > TIE).any()), columns[order[:room]])


def _model(fits: Fits, loci: Loci) -> _Model:
    slots = fits.chosen()
    slots = slots[np.argsort(fits.slots.unit[slots], kind="stable")]
    unit, basis = fits.slots.unit[slots], fits.directions(slots)[0]
    for crowded in np.flatnonzero(np.bincount(unit) > 1):
        span = slice(*np.searchsorted(unit, [crowded, crowded + 1]))
        basis[span] = np.linalg.qr(basis[span].T)[0].T
    residual = fits.pulled(fits.residual, np.arange(fits.n.size)).astype(np.float32)
    kind, basis, directions = fits.noise.targets(0).kind, fits.pulled(basis, unit), loci.directions
    # A locus's directions lie in the span of the bases, and responses share their features.
    if (axes := _narrow_span(basis) if fits.noise.n_locos == 1 else None) is not None:
        basis, directions, axes = basis @ axes.T, directions @ axes.T, axes.astype(np.float32)
    basis, loci = basis.astype(np.float32), loci._replace(directions=directions.astype(np.float32))
    return _Model(
        fits.noise, kind, residual, fits.rss, fits.n, fits.dof, basis, unit, loci, fits.exact, axes
    )


def _narrow_span(vectors: Floats) -> Floats | None:
    """Orthonormal rows that span the vectors, if they are far fewer than the samples."""
    if not 0 < len(vectors) <= _MOST_PAIRS:
        return None
    squares, turn = np.linalg.eigh(vectors @ vectors.T)
    spanned = squares > EXACT * squares[-1]
    if 2 * spanned.sum() > vectors.shape[1]:
        return None
    return (turn[:, spanned] / np.sqrt(squares[spanned])).T @ vectors


def _check_block(block: Block, model: _Model, terms: Terms, m: int) -> tuple[Ints, Floats, Floats]:
    """The block's features of interest, the bits that each would save, and how near it comes."""
    width = max(_CHUNK_VALUES // (model.kind.size + model.basis_unit.size), 16)
    found: list[tuple[Ints, Floats, Floats]] = [(block.columns[:0], np.empty(0), np.empty(0))]
    for loco, piece in model.noise.split(block):
        for first in range(0, piece.copies.size, width):
            rows, columns = piece.rows[first : first + width], piece.first_columns[first:][:width]
            saved, interest = _check_rows(rows, columns, loco, model, terms, m)
            found.append((columns[interest > 0], saved[interest > 0], interest[interest > 0]))
    columns, saved, interest = (np.concatenate(field) for field in zip(*found, strict=True))
    return columns, saved, interest


def _check_rows(
    features: Floats, columns: Ints, loco: int, model: _Model, terms: Terms, m: int
) -> tuple[Floats, Floats]:
    noise, h, loci = model.noise, model.kind.size, model.loci
    units, pairs = slice(loco * h, (loco + 1) * h), loci.on_part(loco)
    rows, norms = noise.roughly(features, loco)
    across, norm = rows.T, np.ascontiguousarray(norms.T[model.kind])
    if model.axes is None:
        cross = (model.residual[units] @ across).astype(float)
    else:
        products = np.vstack([model.residual, model.axes]) @ across
        cross, across = products[:h].astype(float), products[h:]
    table = _gains(
        cross,
        norm,
        model.basis[pairs] @ across,
        model.basis_unit[pairs] - loco * h,
        np.empty((0, 0), np.float32)
        if noise.inflation is None
        else noise.inflation.table(features),
        model.rss[units],
        model.n[units],
        model.dof[units],
        model.exact,
    )
    if terms.row_cost is not None:
        relaxed = terms.row_cost - _NEAR_MISS_BITS
        saved = savings(np.ascontiguousarray(table.T), relaxed, np.zeros(0)) - _NEAR_MISS_BITS
    else:
        assert terms.pair_cost is not None
        saved = (table - terms.pair_cost[:, None]).max(axis=0)
    if terms.cis is not None:
        row, response = terms.cis[0].pairs(columns)
        np.maximum.at(saved, row, table[response, row] - terms.cis[1][response])
    bits = np.zeros((loci.rows.size, len(rows)))
    for some in chunks(np.arange(pairs.start, pairs.stop), len(rows)):
        accumulate(loci, some, (loci.directions[some] @ across).astype(float), cross, norm, 0, bits)
    here = np.unique(loci.locus[pairs])
    better = (bits[here] - terms.locus_bits[here, None]).max(axis=0, initial=-np.inf)
    stands_in = (bits[here] - terms.proxy_floor[here, None]).max(axis=0, initial=-np.inf)
    saved = np.maximum(saved, better - _ROUNDING_BITS)
    # A pair near lg m bits may yet be reported by the calibrated scan, or help a prediction.
    notable = table.max(axis=0) - (math.log2(m) - _NEAR_MISS_BITS)
    return saved, np.maximum.reduce([saved + _NEAR_MISS_BITS - TIE, stands_in, notable])


@kernel
def _gains(
    cross: Floats,
    norm: Floats,
    products: Floats,
    owner: Ints,
    deflation: Floats,
    rss: Floats,
    n: Ints,
    dof: Ints,
    exact: bool,
) -> Floats:
    for at in range(owner.size):
        row = norm[owner[at]]
        for j in range(row.size):
            row[j] -= float(products[at, j]) ** 2
    table = np.empty_like(cross)
    for r in range(rss.size):
        gains(cross[r], norm[r], rss[r], n[r], dof[r] - 1, exact, table[r])
        for j in range(deflation.shape[1]):
            table[r, j] = deflated(table[r, j], deflation[r, j], dof[r] - 1, exact)
    return table
