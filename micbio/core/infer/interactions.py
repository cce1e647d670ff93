"""Interactions between loci, tested after the main effects and with an FDR of their own.

A product x of two loci, free of both, is tested against the residual e by the self-normalised score
x·e / sqrt(sum of x² e²). No outlier, empty cell or difference in variance can carry that test.

Pairs fall in strata by what each locus does to the response alone, and by whether the same pair is
clear in another response. BH is weighted by each stratum's learned share of the interactions, so
that a pair of chosen loci is named in about 2 lg k bits and not 2 lg m.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.design.products import Scores, free_products
from micbio.core.fit.fits import Fits
from micbio.core.model.likelihood import p_values
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints, slices
from micbio.core.threads import side_by_side

_SHARED, _PIECE_SAMPLES, _LINKAGE_SAMPLES = 6, 2048, 2**14
_STRATUM = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
"""By each locus's own effect on the response: none, weak or strong."""
_OWN_LOCI = np.array([0, 1, 1, 2, 2, 2])
_SCREEN_Z, _MOST_NOMINEES = 2.0, 80


class Own(NamedTuple):
    """The loci that each response has, by response and then strongest first."""

    score: Ints
    response: Ints
    bits: Floats

    def of(self, r: int) -> slice:
        return slice(*np.searchsorted(self.response, [r, r + 1]))


class Interactions(NamedTuple):
    a: Ints  # in the scores
    b: Ints
    response: Ints
    beta: Floats  # in the input's units
    se: Floats
    p: Floats
    q: Floats


class _Tests(NamedTuple):
    a: Ints
    b: Ints
    response: Ints
    stratum: Ints
    p: Floats

    def take(self, index: Ints | Flags) -> _Tests:
        return _Tests._make(field[index] for field in self)

    @staticmethod
    def join(parts: list[_Tests]) -> _Tests:
        none = _Tests._make([*np.empty((4, 0), np.int64), np.empty(0)])
        return _Tests._make(map(np.concatenate, zip(none, *parts, strict=True)))


def find_interactions(
    fits: Fits, scores: Scores, own: Own, others: Ints, near: Flags, exhaustive: bool, alpha: float
) -> Interactions:
    """Each response's `own` loci are tried with each other and with the `others`.

    If `exhaustive`, so are the others among themselves. Loci that are `near` each other on the map
    count as linked: in a panel they can mark one haplotype without being correlated.
    """
    noise, last, everyone = fits.noise, fits.noise.n_locos - 1, np.arange(fits.h)
    residuals = noise.unrotate(noise.pull(fits.residuals(last * fits.h + everyone), last, everyone))
    single = scores.rows.astype(np.float32, copy=False)
    linkage = sketched_linkage(single)
    np.maximum(linkage, constants.FAINTLY_LINKED, out=linkage, where=near)
    tests, counts = _screen(single, residuals, linkage, own, others, exhaustive)
    tests, counts = _with_sharing(tests, counts, single, residuals, linkage, exhaustive)
    tests = tests.take(
        _q_values(tests, counts, exhaustive, alpha) <= min(2 * alpha, max(alpha, 0.5))
    )
    burden = counts / np.maximum(_prior(counts, exhaustive), EXACT)
    tests = tests.take(np.lexsort((tests.p * burden[tests.stratum], tests.response)))
    edges, basis = (
        np.flatnonzero(np.diff(tests.response, prepend=-1, append=-1)),
        noise.responses.patterns.basis,
    )
    parts = [
        tests.take(np.arange(a, min(b, a + _MOST_NOMINEES))) for a, b in pairwise(edges.tolist())
    ]
    tests = _Tests.join(
        [_in_turn(one, scores.rows, residuals, linkage, fits, basis) for one in parts]
    )
    q = _q_values(tests, counts, exhaustive, alpha)
    order = np.lexsort((tests.p, q))[: np.count_nonzero(q <= alpha)]
    a, b, response, _, p = tests.take(order)
    products = free_products(scores.rows, a, b, basis)[0]
    white = noise.whiten(noise.rotate(products), last, response)
    beta = np.einsum("pn,pn->p", products, residuals[response]) / np.einsum(
        "pn,pn->p", white, white
    )
    beta *= fits.scale[last * fits.h + response] / (scores.scale[a] * scores.scale[b])
    return Interactions(
        a, b, response, beta, np.abs(beta / special.ndtri(np.maximum(p, 1e-300) / 2)), p, q[order]
    )


def sketched_linkage(rows: Floats, some: Ints | slice = slice(None)) -> Floats:
    """The absolute correlations of `some` rows, on samples enough."""
    sketch = np.ascontiguousarray(rows[some, :: -(-rows.shape[1] // _LINKAGE_SAMPLES)])
    products = np.abs(sketch @ sketch.T)
    length = np.sqrt(np.maximum(products.diagonal(), EXACT))
    products /= length
    products /= length[:, None]
    return products


def _scores(left: Floats, a: Ints, right: Floats, b: Ints, residual: Floats) -> Floats:
    """For the products of `left[a]` with `right[b]`, summed a cache-sized piece at a time."""
    total, squares = np.zeros((2, a.size, b.size), np.float32)
    residual = (residual * residual.size).astype(np.float32)  # or the squares would underflow
    for span in slices(residual.size, _PIECE_SAMPLES):
        weighted, partners = left[a, span] * residual[span], right[b, span]
        total += weighted @ partners.T
        squares += np.square(weighted, out=weighted) @ np.square(partners, out=partners).T
    return np.abs(total) / np.sqrt(np.maximum(squares, 1e-20))


def _screen(
    rows: Floats, residuals: Floats, linkage: Floats, own: Own, others: Ints, exhaustive: bool
) -> tuple[_Tests, Floats]:
    """The pairs with any promise, and the number of all in each stratum."""
    strong = np.median(own.bits) if own.bits.size else 0

    def of_response(r: int) -> tuple[_Tests, Ints]:
        mine = own.score[own.of(r)]
        partners = np.append(
            mine, others[(linkage[mine][:, others] < constants.LINKED).all(axis=0)]
        )
        effect = np.zeros(partners.size, np.int64)
        effect[: mine.size] = 1 + (own.bits[own.of(r)] > strong)
        first = partners if exhaustive else mine
        # Two linked markers would mimic dominance, or one cause that lies between them.
        tried = np.triu(linkage[first][:, partners] < constants.FAINTLY_LINKED, 1)
        stratum, z = (
            _STRATUM[effect[: first.size]][:, effect],
            _scores(rows, first, rows, partners, residuals[r]),
        )
        a, b = np.nonzero(tried & (z > _SCREEN_Z + (stratum < 3)))
        p = 2 * special.ndtr(-z[a, b].astype(float))
        tests = _Tests(first[a], partners[b], a * 0 + r, stratum[a, b], p)
        return tests, np.bincount(stratum[tried], minlength=_SHARED + 1)

    responses = range(len(residuals)) if exhaustive else np.unique(own.response).tolist()
    # The tables of all pairs are too large to hold one for each thread; BLAS shares those out.
    effort = 0 if exhaustive else rows.size * len(responses) // 8
    found = side_by_side(of_response, responses, effort)
    counts = np.sum([np.zeros(_SHARED + 1), *(one[1] for one in found)], axis=0)
    return _Tests.join([one[0] for one in found]), counts


def _with_sharing(
    tests: _Tests,
    counts: Floats,
    rows: Floats,
    residuals: Floats,
    linkage: Floats,
    exhaustive: bool,
) -> tuple[_Tests, Floats]:
    """A pair that passes Bonferroni's bound in one response is tried in all the others."""
    expected = tests.p * (counts / np.maximum(_prior(counts, exhaustive), EXACT))[tests.stratum]
    clear = tests.take(np.argsort(expected)[: min(np.count_nonzero(expected < 0.05), 500)])
    same = _same(clear, clear, linkage)
    first, h = ~np.tril(same, -1).any(axis=1), len(residuals)
    if h == 1 or not first.any():
        return tests, counts
    # Every response but the pair's only source.
    sources = np.zeros((first.sum(), h), bool)
    pair, source = np.nonzero(same[first])
    sources[pair, clear.response[source]] = True
    tried, clear = sources.sum(axis=1, keepdims=True) > sources, clear.take(np.asarray(first))
    products, single = rows[clear.a] * rows[clear.b], residuals.astype(np.float32)
    z = _scores(products, np.arange(len(products)), single, np.arange(h), np.ones(rows.shape[1]))
    pair, response = np.nonzero(tried & (z > _SCREEN_Z))
    p = 2 * special.ndtr(-z[pair, response].astype(float))
    shared = _Tests(clear.a[pair], clear.b[pair], response, pair * 0 + _SHARED, p)
    return _Tests.join([tests, shared]), np.append(counts[:_SHARED], tried.sum())


def _same(one: _Tests, other: _Tests, linkage: Floats) -> Flags:
    """Whether two pairs are of the same two loci."""

    def near(a: Ints, b: Ints) -> Flags:
        return linkage[a[:, None], b] >= constants.LINKED

    return (near(one.a, other.a) & near(one.b, other.b)) | (
        near(one.a, other.b) & near(one.b, other.a)
    )


def _prior(counts: Floats, exhaustive: bool) -> Floats:
    shares = np.array(
        constants.GENOME_INTERACTION_SHARES if exhaustive else constants.INTERACTION_SHARES
    )
    totals = np.maximum(np.bincount(_OWN_LOCI, counts[:_SHARED]), 1)
    prior = (shares / totals)[_OWN_LOCI] * counts[:_SHARED]
    prior = np.append(prior, (counts[_SHARED] > 0) * prior.sum() / 4)
    return prior / max(prior.sum(), EXACT)


def _q_values(tests: _Tests, counts: Floats, exhaustive: bool, alpha: float) -> Floats:
    """A stratum's weight is learned from the discoveries, but no pair's from itself."""
    pseudo = 2 * constants.PSEUDO_TERMS * _prior(counts, exhaustive)
    found, q = np.zeros(tests.p.size, bool), np.empty(tests.p.size)
    for _ in range(3):
        sizes = np.bincount(tests.stratum[found], minlength=counts.size) + pseudo
        expected = (
            tests.p * counts[tests.stratum] * (sizes.sum() - found) / (sizes[tests.stratum] - found)
        )
        order = np.argsort(expected)
        q[order] = np.minimum.accumulate((expected[order] / np.arange(1, q.size + 1))[::-1])[::-1]
        found = q <= min(alpha, 0.1)
    return np.minimum(q, 1.0)


def _in_turn(
    tests: _Tests, rows: Floats, residuals: Floats, linkage: Floats, fits: Fits, basis: Floats
) -> _Tests:
    """One response's nominees, each given those before it. A pair of loci counts once."""
    r, same = int(tests.response[0]), _same(tests, tests, linkage)
    seen, n = fits.noise.responses.observed[r], int(fits.noise.responses.n[r])
    products = free_products(rows, tests.a, tests.b, basis)[0] * seen
    residual, p, open_ = residuals[r].copy(), np.ones(tests.p.size), np.ones(tests.p.size, bool)
    for at, product in enumerate(products):
        each = product * residual
        if not open_[at] or (square := product @ product) < COLLINEAR / n:
            continue
        p[at] = p_values(np.array(each.sum() ** 2 / max(each @ each, EXACT**2) / n), max(n - 4, 1))
        if p[at] < 0.05:
            open_ &= ~same[at]
            residual -= each.sum() / square * product
            products[at + 1 :] -= np.outer(products[at + 1 :] @ product / square, product)
    return tests._replace(p=p).take(p < 0.05)


def removable(values: Floats, mains: Floats, products: Floats, p: Floats) -> Flags:
    """Whether a change of scale would remove each of one response's interactions.

    The scale is the shifted power (Box and Cox 1964) on which the main effects fit best. `mains`
    holds the covariates and the loci, as unit rows.
    """
    seen = ~np.isnan(values)
    y, mains = values[seen], mains[:, seen]
    if ((y == y.min()) | (y == y.max())).all():
        return np.zeros(p.size, bool)
    shifts = np.std(y) * np.array([[0.01], [0.1], [0.5], [2.0]])
    shifted = np.vstack([y - y.min() + shifts, y.max() - y + shifts, *([y] if y.min() > 0 else [])])
    # Divided by its geometric mean, every power has the Jacobian one.
    mean = np.exp((logs := np.log(shifted)).mean(axis=1, keepdims=True))
    root = np.sqrt(shifted / mean)
    scales = np.vstack([y, mean * logs, -mean / root**2, -2 * mean / root, 2 * mean * root])
    scales -= scales.mean(axis=1, keepdims=True)
    gram = mains @ mains.T + COLLINEAR * np.eye(len(mains))
    scales -= np.linalg.solve(gram, mains @ scales.T).T @ mains
    best = int(np.einsum("sn,sn->s", scales, scales).argmin())
    each = products[:, seen] * scales[best]
    square = each.sum(axis=1) ** 2 / np.maximum((each**2).sum(axis=1), EXACT**2)
    return (best > 0) & (square < np.minimum(special.chdtri(1, 0.01), special.chdtri(1, p) / 2))
