"""The thesis's selection, on all features or on a working set that grows until none would enter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.fit.chosen import Move
from micbio.core.fit.fits import Fits
from micbio.core.fit.loop import dimensions_of, fit_bits, residuals_of
from micbio.core.fit.model import Model
from micbio.core.fit.outside import Costs, check_outside
from micbio.core.fit.posterior import State
from micbio.core.fit.proxies import Loci
from micbio.core.fit.screen import saved_by_subsets
from micbio.core.fit.search import Plan, record_move
from micbio.core.fit.working_set import WorkingSet
from micbio.core.model.correlation import learn_correlation
from micbio.core.model.noise import Noise
from micbio.core.model.prior import Prior
from micbio.core.numeric import Floats, Ints
from micbio.core.thesis import forward
from micbio.core.thesis.codes import Full, Partial, Published, entry_bits
from micbio.core.thesis.covariance import covariance_proposer


class Method(NamedTuple):
    code: Published
    covariance: str | float = "diagonal"
    prefilter: int | None = None


class _Rule(NamedTuple):
    """What a term would save under the code. It has one of the two costs."""

    together: Floats | None  # for k = 0..h responses
    each: Floats | None  # for one pair in each response

    def saved(self, gains: Floats) -> Floats:
        if self.together is not None:
            return saved_by_subsets(gains, self.together)
        assert self.each is not None
        return (gains - self.each).max(axis=1)


def search(working: WorkingSet, noise: Noise, method: Method, plan: Plan) -> Model:
    """A step is never undone, so each time the working set grows the search starts afresh."""
    code, m, responses = method.code, working.census.m, noise.responses
    if isinstance(code, Partial | Full):
        rule = _Rule(entry_bits(code, m, responses.h), None)
    else:
        rule = _Rule(None, code.pair_bits(m, responses.n))
    cleared: Ints | None = None
    while True:
        model = _forward(working, noise, method, rule, plan)
        keys = model.chosen.keys(responses.h)
        if working.sample is None or (cleared is not None and np.array_equal(keys, cleared)):
            return model
        costs = Costs(rule.saved, None, None)
        verdict = check_outside(working, model.fits, costs)
        if not working.admit(verdict.features):
            return model
        # A model that nothing outside improves is final, unless the near misses now change it.
        cleared = None if verdict.improves else keys
        del model


def _forward(working: WorkingSet, noise: Noise, method: Method, rule: _Rule, plan: Plan) -> Model:
    fits = working.fits(noise, False)
    moves, saved, null = list[Move](), np.zeros(fits.pool.block.size), fit_bits(fits)

    def record(step: forward.Step) -> None:
        record_move(moves, fits.pool.block.feature, plan, step, None)
        saved[step.term] += step.bits

    if rule.together is not None:
        forward.search_rows(fits, _proposer(fits, rule.together, method), record)
    else:
        assert rule.each is not None
        forward.search_pairs(fits, rule.each, record)
    # The credible sets allow for shared noise, though the published search does not.
    residuals = residuals_of(fits)
    correlation = learn_correlation(residuals, dimensions_of(fits), None)
    prior = Prior.of(working.census, None, fits.h, None)
    state = State(fits, working.linkage(fits), correlation, prior, residuals, np.ones(saved.size))
    return Model(state, None, moves, saved[Loci.of(fits).terms], working.sample, null - saved.sum())


def _proposer(fits: Fits, cost: Floats, method: Method) -> forward.Proposer:
    copies = fits.pool.block.copies
    if method.covariance != "diagonal":
        return covariance_proposer(fits, cost, method.covariance, method.prefilter, copies)
    if method.prefilter is not None:
        return forward.prefiltered_proposer(fits, cost, method.prefilter, copies)
    return forward.exact_proposer(fits, cost)
