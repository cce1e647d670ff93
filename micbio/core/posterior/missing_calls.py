"""What a stand-in gains once its missing calls may take their likeliest values.

A filled-in call is an average, so a marker with a gap at a recombinant loses to a neighbour that
was typed there, even if it is the cause. With u the slope of the log-likelihood in one sample's
genotype and c its curvature, moving the call by d adds d u - c d² / 2; that is averaged over the
two genotypes on either side of the filled-in value.
"""

from __future__ import annotations

import numpy as np

from micbio.core.numeric import EXACT, LN2, Flags, Floats
from micbio.core.solver.fits import Fits
from micbio.core.solver.proxies import Loci

_NEAR = 0.6
_MOST = 200


def with_missing_calls(fits: Fits, loci: Loci, bits: Floats, gapped: Flags) -> Floats:
    """`proxy_bits`, corrected around the loci with a `gapped` row among their neighbours."""
    pool, block = fits.pool, fits.pool.block
    if not gapped.any():
        return bits
    bits, basis = bits.copy(), fits.noise.responses.patterns.basis
    starts = np.searchsorted(loci.locus, np.arange(loci.rows.size + 1))
    for locus, lead in enumerate(loci.rows.tolist()):
        rows = np.argsort(-bits[locus], kind="stable")[:_MOST]
        r = block.rows[rows] @ block.rows[lead]
        near = (np.abs(r) >= _NEAR) & (bits[locus, rows] > 0)
        rows, sign = rows[near], np.sign(r[near, None])
        if not gapped[rows].any():
            continue
        mine = slice(starts[locus], starts[locus + 1])
        units = fits.units(lead, loci.response[mine])
        precision = fits.dof[units] / np.maximum(fits.rss[units], EXACT)
        beta = loci.lengths[mine] / (loci.directions[mine] @ pool.rows[lead])
        slope = fits.noise.unrotate((beta * precision) @ fits.pulled(fits.residual[units], units))
        curvature = float(precision @ loci.lengths[mine] ** 2)
        slopes = sign * slope - curvature * (block.rows[rows] - sign * block.rows[lead])

        calls = block.rows[rows] + (block.loadings[rows] / block.scale[rows, None]) @ basis
        calls -= calls.min(axis=1, keepdims=True)
        step = calls.max(axis=1, keepdims=True)
        heterozygous = (np.abs(calls / step - 0.5) < 1e-6).mean(axis=1, keepdims=True) > 0.15
        step = step / (1 + heterozygous)
        up = np.round(calls / step, 6) % 1  # the chance of the higher genotype
        with np.errstate(divide="ignore"):
            sides = [
                np.log(chance) + move * slopes - curvature * move**2 / 2
                for chance, move in ((up, (1 - up) * step), (1 - up, -up * step))
            ]
        bits[locus, rows] += np.logaddexp(*sides).sum(axis=1) / LN2
    return bits
