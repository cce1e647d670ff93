"""Interactions between loci: products of two, searched as terms on what the main effects leave.

They get the posterior of any term, so responses share their evidence and their noise. Only the
prior is their own. A pair's rate goes by what each locus does to the response alone, so that a
product of a response's k loci is named in about 2 lg k bits and not 2 lg m.

There are too many products to hold. A screen by x·e / sqrt(sum of x² e²) picks those to search.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.design.genome import Genome
from micbio.core.design.products import OfLoci, Scores
from micbio.core.design.stream import Features
from micbio.core.fit.background import NoiseOptions
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.fits import Fits
from micbio.core.fit.pool import Held
from micbio.core.fit.search import Plan, search, working_set
from micbio.core.infer.tests import test_pairs
from micbio.core.model.prior import Strata, least_loci
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints, slices
from micbio.core.pairs import Pairs
from micbio.core.threads import side_by_side

_PIECE_SAMPLES, _LINKAGE_SAMPLES = 2048, 2**14
_STRATUM = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]], np.int8)
"""By each locus's own effect on the response: none, weak, strong or major."""
_OWN_LOCI = np.array([0, 1, 1, 1, 2, 2, 2, 2, 2, 2])
_SCREEN_Z, _LEAST_LOG_ODDS = 2.0, -5.0
_MOST_BY_RESPONSE, _MOST_PRODUCTS = 80, 1000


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
    probability: Floats
    q: Floats


class Tried(NamedTuple):
    """Each response's `own` loci are tried with each other and with the `others`."""

    scores: Scores
    own: Own
    others: Ints
    exhaustive: bool  # the others are tried among themselves too
    near: Flags  # pairs of loci at one place: in a panel they can mark one haplotype
    h: int  # only so many of the responses are tried

    def effects(self) -> Ints:
        """Loci by responses: none, weak, strong or major."""
        own, effects = self.own, np.zeros((self.scores.scale.size, self.h), np.int8)
        if own.bits.size:
            edges = np.quantile(own.bits, constants.STRONG_EFFECTS)
            effects[own.score, own.response] = 1 + edges.searchsorted(own.bits)
        return effects


class _Screened(NamedTuple):
    a: Ints
    b: Ints
    response: Ints
    z: Floats


def find_interactions(
    fits: Fits, features: Features, tried: Tried, n_factors: int | None, alpha: float
) -> Interactions:
    """`fits` holds the main effects."""
    noise, last, everyone = fits.noise, fits.noise.n_locos - 1, np.arange(tried.h)
    residuals = noise.unrotate(noise.pull(fits.residuals(last * fits.h + everyone), last, everyone))
    a, b, strata = _promising(tried, residuals)
    if not a.size:
        return Interactions._make([*np.empty((3, 0), np.int64), *np.empty((5, 0))])
    # As for filled calls, a product's variance is that of the samples which it rests on.
    genome = Genome.unknown(a.size)._replace(filled=np.ones(a.size))
    source, apart = OfLoci(tried.scores.rows, a, b, features.basis), np.arange(a.size)
    products = Features(
        source, features.basis, features.runner.local, features.width, genome, apart
    )
    responses = noise.responses.take(everyone).with_values(residuals)
    plan = Plan(NoiseOptions(None, n_factors), alpha=alpha, strata=strata)
    model = search(working_set(products, responses, plan, whole=True), responses, plan).found
    term, response = model.loci.term, model.loci.response
    product = model.pool.block.feature[term]
    a, b, refitted = a[product], b[product], _beside_main_effects(fits, model.chosen)
    size = tried.scores.scale[a] * tried.scores.scale[b]
    numbers = refitted.beta / size, refitted.se / size, refitted.p
    evidence = model.evidence(term, response)
    order = np.lexsort((refitted.p, evidence[1].round(6)))
    return Interactions._make(field[order] for field in (a, b, response, *numbers, *evidence))


def _beside_main_effects(fits: Fits, products: Chosen) -> Pairs:
    """The regression of each response on its loci and its products."""
    block, (term, response) = products.held.block, fits.pairs()
    # The last loco, which leaves no chromosome out of the kinship, is that of feature -1.
    nowhere = replace(block, features=np.full(block.size, -1))
    products = products._replace(held=Held(nowhere, products.held.rows))
    needed = np.isin(response, products.response)
    both = Chosen.of(fits.pool, term[needed], response[needed]).joined(products)
    own = both.places(fits.noise)[np.count_nonzero(needed) :]
    return test_pairs(both.fitted(fits.noise), own, products.response, corrected=False).pairs


def _promising(tried: Tried, residuals: Floats) -> tuple[Ints, Ints, Strata]:
    """The pairs of loci that come near to an interaction, in one response or in several."""
    effects = tried.effects()
    (a, b, response, z), sizes = _screen(tried, effects, residuals)
    shares = constants.INTERACTION_SHARES
    if tried.exhaustive:
        shares = constants.GENOME_INTERACTION_SHARES
    by_pair = np.array(shares) / np.maximum(np.bincount(_OWN_LOCI, sizes), 1)
    strata = Strata(effects[:0], sizes, by_pair[_OWN_LOCI] * sizes + EXACT)
    rates = strata.rates(np.zeros(sizes.size), least_loci(len(residuals)))

    nats = z**2 / 2 - _SCREEN_Z**2 / 2
    log_rate = np.log(rates[_STRATUM[effects[a, response], effects[b, response]]])
    order = np.lexsort((-nats - log_rate, response))
    rank = np.arange(order.size) - np.searchsorted(response[order], response[order])
    order = order[rank < _MOST_BY_RESPONSE]
    keys = np.minimum(a, b) * len(effects) + np.maximum(a, b)
    keys, pair = np.unique(keys[order], return_inverse=True)
    log_odds = np.full(keys.size, -np.inf)
    np.maximum.at(log_odds, pair, log_rate[order])
    log_odds += np.bincount(pair, nats[order], keys.size)
    best = np.argsort(-log_odds, kind="stable")[:_MOST_PRODUCTS]
    a, b = np.divmod(np.sort(keys[best[log_odds[best] > _LEAST_LOG_ODDS]]), len(effects))
    return a, b, strata._replace(of_pair=_STRATUM[effects[a], effects[b]])


def sketched_linkage(rows: Floats, some: Ints | slice = slice(None)) -> Floats:
    """The absolute correlations of `some` rows, on samples enough."""
    sketch = np.ascontiguousarray(rows[some, :: -(-rows.shape[1] // _LINKAGE_SAMPLES)])
    products = np.abs(sketch @ sketch.T)
    length = np.sqrt(np.maximum(products.diagonal(), EXACT))
    products /= length
    products /= length[:, None]
    return products


def _scores(rows: Floats, a: Ints, b: Ints, residual: Floats) -> Floats:
    """For the products of `rows[a]` with `rows[b]`, summed a cache-sized piece at a time."""
    total, squares = np.zeros((2, a.size, b.size), np.float32)
    residual = (residual * residual.size).astype(np.float32)  # or the squares would underflow
    for span in slices(residual.size, _PIECE_SAMPLES):
        weighted, partners = rows[a, span] * residual[span], rows[b, span]
        total += weighted @ partners.T
        squares += np.square(weighted, out=weighted) @ np.square(partners, out=partners).T
    return np.abs(total) / np.sqrt(np.maximum(squares, 1e-20))


def _screen(tried: Tried, effects: Ints, residuals: Floats) -> tuple[_Screened, Floats]:
    """The pairs with any promise, and the number of all in each stratum."""
    scores, own, others, exhaustive, near, _ = tried
    rows = scores.rows.astype(np.float32, copy=False)
    linkage = sketched_linkage(rows)
    # Two linked markers would mimic dominance, or one cause that lies between them.
    unlinked = (linkage < constants.FAINTLY_LINKED) & ~near

    def of_response(r: int) -> tuple[_Screened, Ints]:
        mine = own.score[own.of(r)]
        distinct = (linkage[mine][:, others] < constants.LINKED).all(axis=0)
        partners = np.append(mine, others[distinct])
        first = partners if exhaustive else mine
        counted = np.triu(unlinked[first][:, partners], 1)
        stratum = _STRATUM[effects[first, r]][:, effects[partners, r]]
        z = _scores(rows, first, partners, residuals[r])
        a, b = np.nonzero(counted & (z > _SCREEN_Z + (_OWN_LOCI[stratum] < 2)))
        found = _Screened(first[a], partners[b], np.full(a.size, r), z[a, b].astype(float))
        return found, np.bincount(stratum[counted], minlength=_OWN_LOCI.size)

    responses = range(len(residuals)) if exhaustive else np.unique(own.response).tolist()
    # The tables of all pairs are too large to hold one for each thread; BLAS shares those out.
    effort = 0 if exhaustive else rows.size * len(responses) // 8
    found, counts = zip(*side_by_side(of_response, responses, effort), strict=True)
    sizes = np.sum(counts, axis=0, dtype=float)
    # A product that one response nominates is weighed for all, also those with neither locus.
    sizes[0] = max(sizes[0], len(residuals) * math.comb(len(rows), 2) - sizes[1:].sum())
    return _Screened._make(map(np.concatenate, zip(*found, strict=True))), sizes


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
