"""How many times over a term's pairs count the same evidence, because their noise is shared."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from micbio.core.fit.fits import Fits
from micbio.core.fit.proxies import Loci
from micbio.core.kernels import kernel
from micbio.core.numeric import EXACT, Flags, Floats, add_multiple, dot


def redundancy(fits: Fits, loci: Loci) -> Floats:
    """For each locus; at least one.

    With z the pairs' scores and R the correlation of their noise, this is z'Rz / z'z: near one
    for independent responses, and k for k copies of a response. To divide z'z by it gives a lower
    bound on Hotelling's statistic, with no inverse of R needed.
    """
    factors, starts, term = np.ones(loci.terms.size), loci.starts.tolist(), loci.term
    if term.size == factors.size:
        return factors
    units, alone = fits.units(term, loci.response), fits.isolated(term, loci.response)
    first, length = np.append(0, np.cumsum(fits.pool.block.widths[term])), np.abs(alone.length)
    if loci.terms.size > 1:
        fits.renew_residuals(units)
    for locus, (a, b) in enumerate(pairwise(starts)):
        if b - a > 1:
            beta = alone.beta[first[a] : first[b]].reshape(b - a, -1)
            factors[locus] = shared_evidence(
                beta, length[a:b], alone.member[a:b], fits.rough_residuals(units[a:b])
            )
    return factors


@kernel
def shared_evidence(beta: Floats, length: Floats, member: Flags, residuals: Floats) -> float:
    """`redundancy`. The `residuals` still hold the effect of a pair that is no `member`."""
    pooled, total = np.zeros((beta.shape[1], residuals.shape[1])), 0.0
    signal = np.zeros((beta.shape[1], beta.shape[1]))
    for pair in range(length.size):
        left = 0.0 if member[pair] else length[pair]
        noise, size = dot(residuals[pair], residuals[pair]) - left**2, dot(beta[pair], beta[pair])
        if noise > EXACT and size > 0:
            square = np.log1p(length[pair] ** 2 / noise)
            total += square
            for a in range(beta.shape[1]):
                weight = beta[pair, a] * np.sqrt(square / (size * noise))
                add_multiple(pooled[a], weight, residuals[pair])
                add_multiple(signal[a], weight * left / np.sqrt(size), beta[pair])
    shared = (pooled * pooled).sum() - (signal * signal).sum()
    return max(shared / total, 1.0) if total > 0 else 1.0
