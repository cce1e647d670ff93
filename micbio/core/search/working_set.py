"""Selection among more features than fit in memory: search a working set, then check the rest."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from micbio.core.codes.likelihood import gains
from micbio.core.codes.subsets import savings
from micbio.core.data.blocks import Block
from micbio.core.data.responses import Responses
from micbio.core.data.stream import Features
from micbio.core.numeric import TIE, Floats, Ints, kernel
from micbio.core.search.fits import Fits, initial_norms
from micbio.core.search.stand_ins import Loci, stand_in_bits

_NEAR_MISS_BITS = 4.0
_CHUNK_VALUES = 2**21


class Terms(NamedTuple):
    """What an outside feature must beat. Either cost may be absent."""

    row_cost: Floats | None  # for k = 0..h responses
    pair_cost: Floats | None  # for one pair in each response
    locus_bits: Floats  # what each chosen feature saves
    stand_in_floor: Floats  # the least that a stand-in worth keeping saves


class _Model(NamedTuple):
    """The fits, in a form that can be tried on any block of features."""

    responses: Responses
    residual: Floats
    rss: Floats
    dof: Ints
    basis: Floats  # orthonormal rows for each response's features
    basis_response: Ints
    loci: Loci
    exact: bool


class Verdict(NamedTuple):
    improves: bool  # some outside feature would change the model
    columns: Ints  # those to admit: they, the near misses and the stand-ins


def check_outside(
    features: Features, fits: Fits, loci: Loci, terms: Terms, inside: Ints, room: int
) -> Verdict:
    """Try the model on every feature not yet in the working set; admit at most `room` of them."""
    parts = list(features.map(_check_block, _model(fits, loci), terms, features.m))
    columns, saved, interest = (np.concatenate(field) for field in zip(*parts, strict=True))
    outside = ~np.isin(columns, inside)
    columns, saved, interest = columns[outside], saved[outside], interest[outside]
    order = np.lexsort((-interest, -np.maximum(saved, 0)))
    return Verdict(bool((saved > TIE).any()), columns[order[:room]])


def _model(fits: Fits, loci: Loci) -> _Model:
    order = np.argsort(loci.response, kind="stable")
    response, basis = loci.response[order], loci.directions[order]
    for r in np.flatnonzero(fits.state.size > 1):
        span = slice(*np.searchsorted(response, [r, r + 1]))
        basis[span] = np.linalg.qr(basis[span].T)[0].T
    state = fits.state
    return _Model(
        fits.responses, state.residual, state.rss, fits.dof, basis, response, loci, fits.exact
    )


def _check_block(block: Block, model: _Model, terms: Terms, m: int) -> tuple[Ints, Floats, Floats]:
    """The block's features of interest, the bits that each would save, and how near it comes."""
    saved, interest = np.empty(block.copies.size), np.empty(block.copies.size)
    width = max(_CHUNK_VALUES // (model.rss.size + model.basis_response.size), 16)
    for first in range(0, saved.size, width):
        span = slice(first, first + width)
        saved[span], interest[span] = _check_rows(block.rows[span], model, terms, m)
    keep = interest > 0
    return block.first_columns[keep], saved[keep], interest[keep]


def _check_rows(rows: Floats, model: _Model, terms: Terms, m: int) -> tuple[Floats, Floats]:
    cross, norm = model.residual @ rows.T, initial_norms(rows, model.responses)
    table = _gains(
        cross,
        norm,
        model.basis @ rows.T,
        model.basis_response,
        model.rss,
        model.responses.n,
        model.dof,
        model.exact,
    )
    if terms.row_cost is not None:
        relaxed = terms.row_cost - _NEAR_MISS_BITS
        saved = savings(np.ascontiguousarray(table.T), relaxed) - _NEAR_MISS_BITS
    else:
        assert terms.pair_cost is not None
        saved = (table - terms.pair_cost[:, None]).max(axis=0)
    bits = stand_in_bits(model.loci, rows, cross, norm)
    saved = np.maximum(
        saved, (bits - terms.locus_bits[:, None]).max(axis=0, initial=-np.inf) - 1e-6
    )
    stands_in = (bits - terms.stand_in_floor[:, None]).max(axis=0, initial=-np.inf)
    # A pair near lg m bits may yet be reported by the calibrated scan, or help a prediction.
    notable = table.max(axis=0) - (math.log2(m) - _NEAR_MISS_BITS)
    return saved, np.maximum.reduce([saved + _NEAR_MISS_BITS - TIE, stands_in, notable])


@kernel
def _gains(
    cross: Floats,
    norm: Floats,
    products: Floats,
    owner: Ints,
    rss: Floats,
    n: Ints,
    dof: Ints,
    exact: bool,
) -> Floats:
    for at in range(owner.size):
        row = norm[owner[at]]
        for j in range(row.size):
            row[j] -= products[at, j] ** 2
    table = np.empty_like(cross)
    for r in range(rss.size):
        gains(cross[r], norm[r], rss[r], n[r], dof[r] - 1, exact, table[r])
    return table
