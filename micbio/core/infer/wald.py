"""Wald tests with the heritability estimated again beside each feature, as GEMMA makes them.

A large effect inflates the null model's heritability, which then understates that effect. With P as
in `heritability.py`, a feature x adds log(x'Px) to the deviance and takes (x'Py)² / x'Px from y'Py.
"""

from __future__ import annotations

import numpy as np

from micbio.core.design.blocks import Block
from micbio.core.design.stream import Features
from micbio.core.model.heritability import KNOTS, spline
from micbio.core.model.kinship import Kinship
from micbio.core.model.responses import Responses
from micbio.core.numeric import EXACT, Floats
from micbio.core.pairs import Pairs, regress


def refitted(features: Features, kinship: Kinship, responses: Responses, pairs: Pairs) -> Pairs:
    if not pairs.p.size:
        return pairs
    columns = np.unique(pairs.column)
    parts = features.map(_refit_block, kinship, responses, pairs, among=columns)
    return Pairs.join(list(parts)).in_order()


def _refit_block(block: Block, kinship: Kinship, responses: Responses, pairs: Pairs) -> Pairs:
    pairs = pairs.take(np.isin(pairs.column, block.features))
    row, sums = block.term_of(pairs.column), np.empty((3, pairs.p.size))
    x, basis = kinship.rotate(block.rows), kinship.rotate(responses.patterns.basis)
    for r in np.unique(pairs.response).tolist():
        mine = np.flatnonzero(pairs.response == r)
        fixed = kinship.fixed_effects(responses.patterns, responses.pattern[r], basis)
        y = kinship.rotate(responses.rows[r : r + 1])
        sums[:, mine] = _at_best(np.vstack([x[row[mine]], y]), fixed, kinship.values)
    dof, units = responses.n[pairs.response] - 2, responses.scale[pairs.response] / block.scale[row]
    return Pairs(pairs.column, pairs.response, *regress(sums[0], sums[1], sums[2], dof, units))


def _at_best(vectors: Floats, fixed: Floats, eigenvalues: Floats) -> tuple[Floats, Floats, Floats]:
    """x'Py, x'Px and y'Py, at each feature's own heritability. The last of `vectors` is y."""
    curves = np.empty((4, len(vectors) - 1, KNOTS.size))
    for knot, ratio in enumerate(np.exp(KNOTS)):
        root = (1 + ratio * eigenvalues) ** -0.5
        q, r = np.linalg.qr((fixed * root).T)
        white = vectors * root
        white -= white @ q @ q.T
        x, y = white[:-1], white[-1]
        norm = np.maximum(np.einsum("pn,pn->p", x, x), EXACT**2)
        beta = x @ y / norm
        log_rss = np.log(np.maximum(y @ y - beta**2 * norm, EXACT * (y @ y)))
        volume = 2 * (np.log(np.abs(r.diagonal())).sum() - np.log(root).sum())
        deviance = volume + np.log(norm) + (root.size - len(fixed) - 1) * log_rss
        curves[:, :, knot] = deviance, beta, np.log(norm), log_rss
    fine = spline()[:, 1:]
    best = fine[:, (curves[0] @ fine).argmin(axis=1)]
    beta, log_norm, log_rss = np.einsum("cpk,kp->cp", curves[1:], best)
    norm = np.exp(log_norm)
    return beta * norm, norm, np.exp(log_rss) + beta**2 * norm
