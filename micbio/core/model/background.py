"""What measured features share: whether they co-vary, how much they explain, their programs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from micbio.core import constants
from micbio.core.model.heritability import likelihoods
from micbio.core.model.kinship import Kinship
from micbio.core.model.responses import Responses
from micbio.core.numeric import EXACT, Floats

_ROTATIONS = 50


def mean_linkage(rows: Floats, dimensions: int) -> float:
    """The mean squared correlation of two of these unit rows, beyond what chance gives."""
    single, count = rows.astype(np.float32, copy=False), len(rows)
    total = float(((single @ single.T) ** 2).sum(dtype=float)) - count
    return total / max(count * (count - 1), 1) - 1 / dimensions


def covary(rows: Floats, dimensions: int) -> bool:
    """Whether a trait made of many of these unit rows would inflate the tests of the others."""
    inflation = dimensions * mean_linkage(rows, dimensions)
    return inflation > max(constants.RELATED_INFLATION, 2 * constants.RELATED_Z / len(rows))


def variance_shares(matrices: Sequence[Floats], responses: Responses) -> Floats:
    """Components by responses: the share of the variance that each covariance explains.

    REML gives their total under an even mixture, and one step of Rao's (1972) MINQUE from there
    divides it among them.
    """
    from scipy import optimize  # slow to import, and most runs have no background

    kinship, none = (
        Kinship.of(sum(matrices, 0.0 * matrices[0]) / len(matrices)),
        np.empty(0, np.int64),
    )
    total = likelihoods(kinship, responses, responses.rows[:0], none, none)[0].estimate()[0]
    if len(matrices) == 1:
        return total[None]
    basis = kinship.rotate(responses.patterns.basis)
    turned = [kinship.axes @ one @ kinship.axes.T for one in matrices]
    turned.append(np.eye(basis.shape[1]) - basis.T @ basis)
    precision = 1 / (1 - total[:, None].clip(0, 0.9) * (1 - kinship.values))
    pulled = kinship.rotate(responses.rows) * precision
    sums = np.array([np.einsum("rn,rn->r", pulled @ one, pulled) for one in turned])
    traces = np.array(
        [[np.einsum("rn,rn->r", precision @ (a * b), precision) for a in turned] for b in turned]
    )
    shares = np.zeros((len(turned), responses.h))
    for r in range(responses.h):
        root = np.linalg.cholesky(traces[:, :, r] + 1e-9 * traces[-1, -1, r] * np.eye(len(turned)))
        shares[:, r] = optimize.nnls(root.T, np.linalg.solve(root, sums[:, r]))[0]
    return shares[:-1] / np.maximum(shares.sum(axis=0), EXACT**2)


def programs(rows: Floats, dimensions: int) -> Floats:
    """Orthonormal scores of the features' broad factors, each turned towards its own members.

    They are the principal components that stand out from noise, under Kaiser's (1958) varimax.
    """
    m, n = rows.shape
    values, vectors = np.linalg.eigh(rows.T @ rows if n <= m else rows @ rows.T)
    edge = (1 + (m / dimensions) ** 0.5) ** 2
    count = min(
        int(np.count_nonzero(values > 1.1 * edge)),
        constants.MAX_PROGRAMS,
        dimensions // constants.SAMPLES_PER_FACTOR,
    )
    axes = vectors[:, ::-1][:, :count].T
    scores = axes if n <= m else axes @ rows / np.sqrt(values[::-1][:count])[:, None]
    loadings, turn = rows @ scores.T, np.eye(count)
    for _ in range(_ROTATIONS if count > 1 else 0):
        turned = loadings @ turn
        left, _, right = np.linalg.svd(loadings.T @ (turned**3 - turned * (turned**2).mean(axis=0)))
        turn = left @ right
    turned = loadings @ turn
    order = np.argsort(-(turned**2).sum(axis=0), kind="stable")
    return (np.where((turned**3).sum(axis=0) < 0, -1.0, 1.0)[:, None] * (turn.T @ scores))[order]
