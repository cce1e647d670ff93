"""The loop: learn the correlation, take each locus's posterior, learn the prior, and move.

Its objective is the description length, the bits of the standardised responses under the model.
By Chib's (1995) identity a locus's marginal likelihood is its likelihood at any one point, times a
ratio that is its cost there. At the least-squares fit,

    length = Σ n/2 · lg(2πe · RSS / TSS) + R's cost, less what it saves + Σ the loci's costs.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.fit.fits import Fits
from micbio.core.fit.linkage import Linkage
from micbio.core.fit.moves import (
    OnStep,
    Transfer,
    choose_responses,
    join_codings,
    relocations,
    transfer,
)
from micbio.core.fit.posterior import Posterior, State, posterior_of
from micbio.core.fit.proxies import Loci
from micbio.core.fit.scores import inflation
from micbio.core.fit.screen import nominees
from micbio.core.model.correlation import Correlation, learn_correlation
from micbio.core.model.prior import Prior
from micbio.core.numeric import EXACT, LN2, Floats
from micbio.core.threads import without_blas_threads

MAX_ROUNDS = 100
_PATIENCE = 2
"""Pairs on the edge can come and go for ever, so this many rounds without a gain are the end."""
_LEAST_GAIN, _GAIN_PER_PAIR = 0.2, 0.1
"""In bits."""


class Fit(NamedTuple):
    state: State
    posterior: Posterior
    description_length: float
    converged: bool


@without_blas_threads()
def descend(
    fits: Fits,
    linkage: Linkage,
    prior: Prior,
    n_factors: int | None,
    on_step: OnStep,
) -> Fit:
    """From the pairs that `fits` holds."""
    shortest, idle, changed, correlation = math.inf, 0, 0, None
    transfers, back = list[Transfer](), set[tuple[int, int]]()
    divisors = inflation(fits)
    for turn in itertools.count():
        loci, residuals = Loci.of(fits), residuals_of(fits)
        correlation, shared_bits = _correlation(
            correlation, residuals, dimensions_of(fits), n_factors
        )
        state = State(fits, linkage, correlation, prior, residuals, divisors)
        terms, projected = nominees(fits, linkage, correlation, prior)
        posterior = posterior_of(state, np.union1d(loci.terms, terms))
        length = fit_bits(fits) + shared_bits + posterior.loci.cost.sum() / LN2
        gained = length < shortest - _LEAST_GAIN - _GAIN_PER_PAIR * loci.locus.size
        shortest, idle = min(shortest, length), 0 if gained else idle + 1
        converged = idle >= (_PATIENCE if changed else 1)
        if converged or turn == MAX_ROUNDS:
            break
        prior = prior.learned(posterior.counts)
        # Each of two places can look the better one from the other.
        back |= {(one.target, one.source) for one in transfers}
        transfers = [one for one in relocations(state, posterior, projected) if one[:2] not in back]
        changed = choose_responses(state, posterior, on_step)
        changed += transfer(state, transfers, on_step) + join_codings(state, on_step)
    return Fit(state, posterior, length, converged)


def with_exact_tests(fit: Fit) -> Fit:
    """Under the mixed model for many samples, each term that may be reported gets its variance."""
    fits, pairs = fit.state.fits, fit.posterior.pairs
    if fits.noise.whitens:
        return fit
    terms = np.unique(pairs.term[pairs.probability > constants.LEAST_PROBABILITY / 2])
    every = terms.repeat(fits.h), np.tile(np.arange(fits.h), terms.size)
    divisors = fit.state.inflation.copy()
    divisors[every] /= fits.exact_shares(*every)
    state = fit.state._replace(inflation=divisors)
    return fit._replace(state=state, posterior=posterior_of(state, fit.posterior.loci.term))


def _correlation(
    old: Correlation | None, residuals: Floats, dimensions: int, n_factors: int | None
) -> tuple[Correlation, float]:
    """R, learned anew unless the `old` one is about as good; and its share of the length."""
    best = learn_correlation(residuals, dimensions, n_factors)
    bits = best.bits(residuals, dimensions)
    if old is not None:
        old_bits = old.bits(residuals, dimensions)
        # A parameter is expected to cost one nat on new data (Akaike).
        gain = (old_bits - bits) * LN2 + old.n_parameters - best.n_parameters
        if gain <= constants.BETTER_CORRELATION * best.n_parameters:
            best, bits = old, old_bits
    return best, bits + best.n_parameters * math.log2(dimensions) / 2


def residuals_of(fits: Fits) -> Floats:
    """Whitened, with the whole genome in the kinship and every effect taken out."""
    return fits.residuals((fits.noise.n_locos - 1) * fits.h + np.arange(fits.h))


def dimensions_of(fits: Fits) -> int:
    return fits.pool.n - len(fits.noise.responses.patterns.basis)


def fit_bits(fits: Fits) -> float:
    """Of the residuals as if they were independent, in units of each response's spread."""
    live = fits.targets.any(axis=1)
    null = (fits.noise.responses.n - 1).sum() * math.log2(2 * math.pi * math.e)
    return float(null + (fits.n[live] - 1) @ np.log2(np.maximum(fits.rss[live], EXACT))) / 2
