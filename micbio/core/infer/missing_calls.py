"""What a proxy gains once its missing calls may take their likeliest values.

A filled-in call is an average, so a marker with a gap at a recombinant loses to a neighbour that
was typed there, even if it is the cause. With u the slope of the log-likelihood in one sample's
genotype and c its curvature, moving the call by d adds d u - c d² / 2; that is averaged over the
two genotypes on either side of the filled-in value.
"""

from __future__ import annotations

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.fit.fits import Fits
from micbio.core.fit.proxies import Loci, Proxies
from micbio.core.numeric import EXACT, LN2, Flags

_MOST = 200


def with_missing_calls(fits: Fits, loci: Loci, proxies: Proxies, gapped: Flags) -> Proxies:
    """`proxy_bits`, corrected around the dosages with a `gapped` feature among their neighbours."""
    pool, block = fits.pool, fits.pool.block
    dosage = block.kind == Kind.COLUMN
    if not (gapped := gapped[block.feature] & dosage).any():
        return proxies
    bits, basis, starts = proxies.value.copy(), fits.noise.responses.patterns.basis, loci.starts
    own_bits = proxies.of_leads(loci)
    edges = np.searchsorted(proxies.locus, np.arange(loci.terms.size + 1))
    for locus, lead in enumerate(loci.terms.tolist()):
        best = (
            edges[locus] + np.argsort(-bits[edges[locus] : edges[locus + 1]], kind="stable")[:_MOST]
        )
        best = best[dosage[proxies.term[best]] & (bits[best] > 0)]
        if not (dosage[lead] and gapped[proxies.term[best]].any()):
            continue
        values, own = pool.values(proxies.term[best]), pool.values(np.array([lead]))[0]
        r = values @ own
        best, values, sign = (
            one[np.abs(r) >= constants.LINKED] for one in (best, values, np.sign(r)[:, None])
        )
        if not gapped[proxies.term[best]].any():
            continue
        responses = loci.response[starts[locus] : starts[locus + 1]]
        units, alone = (
            fits.units(lead, responses),
            fits.isolated(np.full(responses.size, lead), responses),
        )
        precision = fits.dof[units] / np.maximum(fits.rss[units], EXACT)
        # Responses that share their noise save less together than the sum of their own bits.
        each = fits.dof[units] @ np.log1p(alone.length**2 / np.maximum(fits.rss[units], EXACT))
        precision *= min(2 * LN2 * own_bits[locus] / max(each, EXACT), 1.0)
        pulled = fits.noise.pull(fits.residuals(units), pool.loco[lead], responses)
        curvature = float(precision @ alone.length**2)
        slopes = sign * fits.noise.unrotate((alone.beta * precision) @ pulled)
        slopes -= curvature * (values - sign * own)

        rows = block.rows_of(proxies.term[best])
        calls = values + (block.loadings[rows] / block.scale[rows, None]) @ basis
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
        bits[best] += np.logaddexp(*sides).sum(axis=1) / LN2
    return proxies._replace(value=bits)
