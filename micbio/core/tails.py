"""The share of its bits that a pair keeps when normal theory flatters it.

Two things make a t statistic too large. If feature and response are both mostly one value, a few
shared samples carry it. And if a feature was typed only in samples with extreme responses, its
variance is not that of all samples.
"""

from __future__ import annotations

import numpy as np

from micbio.core import constants
from micbio.core.numeric import EXACT, LN2, Flags, Floats, Ints
from micbio.core.ranks import normal_scores

_INFORMATIVE = 1.0
"""A sample informs a test in full once its genotype is this many variances from the mean."""
_SECOND_TEST = 2 * LN2
"""In chi-square: the one bit that it costs to take the better of two tests."""
_FEATURE_BINS, _RESPONSE_BINS = 12, 32
_NEWTON_STEPS = 40
_MANY = 4000


def slack_for(responses: Floats) -> float:
    """How `lopsided` a feature may be before its tails are checked.

    Among many samples, only a rare allele can be off beside near-normal unit responses.
    """
    if (n := responses.shape[1]) <= _MANY:
        return 1.0
    squares = responses * responses
    skew, kurtosis = (np.einsum("rn,rn->r", squares, one) for one in (responses, squares))
    return n / 200 if (n * skew**2 < 1).all() and (n * kurtosis < 10).all() else 1.0


def tail_correction(features: Floats, residuals: Floats, observed: Flags, imputed: Flags) -> Floats:
    """For each pair of a feature and a residual, both by samples, a factor of at most one."""
    n = observed.sum(axis=1)
    x, e = _standardised(features, observed, n), _standardised(residuals, observed, n)
    r = np.einsum("pn,pn->p", x, e) / n
    x *= np.where(r < 0, -1.0, 1.0)[:, None]
    r = np.abs(r)
    factor = np.ones(r.size)
    if (off := _is_off(x, e, r, n)).any():
        x_off, seen, count = x[off], observed[off], n[off]
        claimed = _claimed(r[off], count)
        exact = _saddlepoint(x_off, e[off], seen) * count * r[off] ** 2
        # An outlier elsewhere widens every permutation's tail; ranks then have more to say.
        scores = _standardised(normal_scores(e[off], seen), seen, count)
        r_rank = np.maximum(np.einsum("pn,pn->p", x_off, scores) / count, 0.0)
        ranked = count * r_rank**2
        if (again := (ranked > exact) & _is_off(x_off, scores, r_rank, count)).any():
            ranked[again] *= _saddlepoint(x_off[again], scores[again], seen[again])
        factor[off] = np.minimum(np.maximum(exact, ranked - _SECOND_TEST) / claimed, 1.0)
    if imputed.any():
        factor[imputed] *= _among_typed(x[imputed], e[imputed], r[imputed], n[imputed])
    return factor


def rests_on_one(features: Floats, residuals: Floats) -> Flags:
    """Whether one sample gives most of each pair's product."""
    each = features * residuals
    total = each.sum(axis=1)
    largest = np.where(total > 0, each.max(axis=1), -each.min(axis=1))
    return (largest > constants.MOST_FROM_ONE * np.abs(total)) & (total != 0)


def _is_off(x: Floats, e: Floats, r: Floats, n: Ints) -> Flags:
    """Whether the first two terms of Edgeworth's series raise the tail by enough to matter."""
    z, x2, e2 = np.minimum(r * np.sqrt(n), 6.0), x * x, e * e
    skew = np.einsum("pn,pn->p", x2, x) * np.einsum("pn,pn->p", e2, e) / n**2.5
    tails = (np.einsum("pn,pn->p", x2, x2) / n - 3) * (np.einsum("pn,pn->p", e2, e2) / n - 3) / n
    return (
        np.maximum(skew, 0) * z / 3 + np.maximum(tails, 0) * z**2 / 12 > constants.TAIL_TOLERANCE
    ) & (z > 1.5)


def _standardised(rows: Floats, observed: Flags, n: Ints) -> Floats:
    rows = rows - (np.einsum("pn,pn->p", rows, observed) / n)[:, None]
    rows *= observed
    rows *= np.maximum(np.einsum("pn,pn->p", rows, rows) / n, EXACT**2)[:, None] ** -0.5
    return rows


def _among_typed(x: Floats, e: Floats, r: Floats, n: Ints) -> Floats:
    """Where the samples that inform a test are noisier than the rest, its variance is theirs.

    The chi-square is then the score's, (x . e)² / sum of x² e², which ignores the others.
    """
    x2, e2 = x * x, e * e
    typed = np.minimum(x2, _INFORMATIVE)
    typed /= typed.sum(axis=1, keepdims=True) / n[:, None]
    spreads = [np.maximum(np.einsum("pn,pn->p", one, one) / n - 1, 0) for one in (typed, e2)]
    noisier = np.einsum("pn,pn->p", typed, e2) / n > 1 + np.sqrt(spreads[0] * spreads[1] / n)
    score = (n * r) ** 2 / np.maximum(np.einsum("pn,pn->p", x2, e2), EXACT)
    return np.where(noisier, np.minimum(score / np.maximum(_claimed(r, n), EXACT), 1.0), 1.0)


def _claimed(r: Floats, n: Ints) -> Floats:
    """The chi-square that the bits stand for."""
    return np.log(np.maximum(1 - r**2, EXACT)) * (2.0 - n)


def _binned(rows: Floats, observed: Flags, count: int) -> tuple[Ints, Ints, Floats]:
    """Equal bins over each row's range: each sample's bin, and the bins' sizes and means."""
    low = rows.min(axis=1, keepdims=True)
    width = np.maximum(rows.max(axis=1, keepdims=True) - low, EXACT)
    bins = np.minimum(((rows - low) / width * count).astype(np.int64), count - 1)
    flat = (bins + count * np.arange(len(rows))[:, None])[observed]
    sizes, sums = (
        np.bincount(flat, weights, count * len(rows)).reshape(-1, count)
        for weights in (None, rows[observed])
    )
    return bins, sizes, sums / np.maximum(sizes, 1)


def _saddlepoint(x: Floats, e: Floats, observed: Flags) -> Floats:
    """The chi-square of x . e among permutations of x, over the n r² of normal theory.

    Draw each x[i] from the feature's own values, tilted by exp((a + b e[i]) x). With K(a, b) the
    cumulant function of (sum x, x . e), Skovgaard's (1987) saddlepoint for x . e given sum x is
    w + log(u / w) / w, where w² = 2 (b x . e - K) and u = b sqrt(det K'' / K''[a, a](0)).
    """
    x_bin, x_size, x_value = _binned(x, observed, _FEATURE_BINS)
    e_bin, e_size, e_value = _binned(e, observed, _RESPONSE_BINS)
    n = x_size.sum(axis=1)
    each = np.take_along_axis(x_value, x_bin, 1) * np.take_along_axis(e_value, e_bin, 1)
    # Half a sample short of the score, since at the extreme of its range there is no saddle.
    score = (each * observed).sum(axis=1) * (1 - 0.5 / n)
    x_variance = (x_size * x_value**2).sum(axis=1) / n
    normal = score**2 / np.maximum(x_variance * (e_size * e_value**2).sum(axis=1), EXACT)
    log_share = np.log(x_size / n[:, None], where=x_size > 0, out=np.full(x_size.shape, -np.inf))
    powers = e_size * e_value ** np.arange(3)[:, None, None]

    def at(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        tilt = (a[:, None] + b[:, None] * e_value)[:, :, None] * x_value[:, None]
        tilt += log_share[:, None]
        top = tilt.max(axis=2, keepdims=True)
        share = np.exp(tilt - top)
        total = np.log(share.sum(axis=2)) + top[:, :, 0]
        share /= share.sum(axis=2, keepdims=True)
        mean, square = (np.einsum("pex,px->pe", share, x_value**power) for power in (1, 2))
        gradient = -(powers[:2] * mean).sum(axis=2)
        gradient[1] += score
        curvature = (powers * (square - mean**2)).sum(axis=2)
        return b * score - (e_size * total).sum(axis=1), gradient, curvature

    a, b, size = np.zeros(n.size), np.zeros(n.size), np.full(n.size, 0.5)
    height, gradient, curvature = at(a, b)
    for _ in range(_NEWTON_STEPS):
        determinant = np.maximum(curvature[0] * curvature[2] - curvature[1] ** 2, EXACT)
        step_a = (curvature[2] * gradient[0] - curvature[1] * gradient[1]) / determinant
        step_b = (curvature[0] * gradient[1] - curvature[1] * gradient[0]) / determinant
        if (step_a * gradient[0] + step_b * gradient[1] < 1e-5).all():
            break
        tried = at(a + size * step_a, b + size * step_b)
        better = tried[0] >= height
        a, b = a + better * size * step_a, b + better * size * step_b
        height, gradient, curvature = (
            np.where(better, new, old)
            for new, old in zip(tried, (height, gradient, curvature), strict=True)
        )
        size = np.where(better, np.minimum(2 * size, 1.0), size / 4)
    w = np.sqrt(np.maximum(2 * height, EXACT))
    determinant = np.maximum(curvature[0] * curvature[2] - curvature[1] ** 2, EXACT)
    u = np.maximum(b * np.sqrt(determinant / np.maximum(n * x_variance, EXACT)), EXACT)
    return np.maximum(w + np.log(u / w) / w, w / 2) ** 2 / np.maximum(normal, EXACT)
