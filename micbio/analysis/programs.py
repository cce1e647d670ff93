"""The programs of co-varying measured features, and the responses that follow them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.analysis import relatedness
from micbio.analysis.stages import Stage
from micbio.core import constants
from micbio.core.infer.adjust import p_adjust
from micbio.core.model.background import programs
from micbio.core.model.likelihood import p_values
from micbio.core.model.noise import Noise
from micbio.core.numeric import COLLINEAR, EXACT, Floats, Ints

_SAMPLED_VALUES, _LEADING = 2**23, 10


class Program(NamedTuple):
    block: str
    size: int
    leading: Ints  # its closest members


class Followed(NamedTuple):
    """Pairs of a program and a response."""

    programs: list[Program]
    program: Ints
    response: Ints
    correlation: Floats
    share: Floats  # of the response's variance
    p: Floats
    q: Floats


def followed(stage: Stage, alpha: float) -> Followed | None:
    """Each is tested given the response's chosen features, so that none stands for one of those."""
    work, model = stage.work, stage.found.model
    if model is None or work.background.shares is None:
        return None
    features, responses, found, scores = work.features, work.problem.responses, [], []
    for name, own in work.background.blocks.items():
        block = features.load(
            relatedness.evenly(own, max(_SAMPLED_VALUES // features.n, 300))
        ).apart()
        scores.append(programs(block.rows, features.n - len(features.basis)))
        for loadings in scores[-1] @ block.rows.T:
            order = np.argsort(-np.abs(loadings), kind="stable")[:_LEADING]
            size = np.mean(np.abs(loadings) >= constants.PROGRAM_MEMBER) * own.size
            found.append(Program(name, round(size), block.feature[order]))
    fits, everyone = model.chosen.fitted(Noise(responses)), np.arange(responses.h)
    cross, norm = np.empty((2, len(found), responses.h))
    for at, score in enumerate(np.vstack(scores)):
        white = fits.noise.whiten(np.tile(score, (responses.h, 1)), 0, everyone)
        white = white - fits.project(white, 0, everyone)
        cross[at], norm[at] = (
            np.einsum("rn,rn->r", white, fits.residuals(everyone)),
            np.einsum("rn,rn->r", white, white),
        )
    share = np.where(norm > COLLINEAR, cross**2 / np.maximum(norm, COLLINEAR), 0.0)
    r2 = np.minimum(share / np.maximum(fits.rss, EXACT), 1.0)
    p = p_values(r2, np.maximum(fits.dof - 1, 1))
    q = p_adjust(p.ravel(), "bh").reshape(p.shape)
    hit = np.nonzero(q <= alpha)
    hit = tuple(side[np.argsort(-share[hit], kind="stable")] for side in hit)
    return Followed(
        found, hit[0], hit[1], np.sign(cross[hit]) * np.sqrt(r2[hit]), share[hit], p[hit], q[hit]
    )
