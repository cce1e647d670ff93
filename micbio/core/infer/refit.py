"""A response's reported pairs, fitted again by its own family and in its own units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core.fit.fits import Fits
from micbio.core.infer.tests import Tested
from micbio.core.model.families.gaussian import Gaussian
from micbio.core.model.families.newton import Family, Refit
from micbio.core.model.responses import Responses
from micbio.core.numeric import Floats, Ints
from micbio.core.pairs import Pairs


class Refitted(NamedTuple):
    pairs: Pairs
    separated: list[int]  # the responses that needed a penalty
    fitted: dict[int, Floats]  # each refitted response's `pair_values`


def pair_values(fits: Fits, tested: Tested) -> Floats:
    """What each pair adds to its response, by samples."""
    pair, row, beta = tested.by_row(fits)
    weights = (pair == np.arange(tested.term.size)[:, None]) * beta * fits.pool.block.scale[row]
    return np.asarray(weights @ fits.pool.samples[row])


def fit_beside_covariates(family: Family, responses: Responses, r: int, columns: Floats) -> Refit:
    return family.fit(np.vstack([responses.patterns.basis, columns]).T[responses.observed[r]])


def slope(family: Family, responses: Responses, r: int, index: Floats) -> float:
    """What a unit of the searched values is in the family's units, along some fitted values."""
    searched = Gaussian(responses.rows[r, responses.observed[r]] * responses.scale[r])
    own, linear = (
        fit_beside_covariates(one, responses, r, index[None]).coefficients[-1]
        for one in (family, searched)
    )
    return float(own / linear) if linear else 1.0


def refit(
    fits: Fits,
    tested: Tested,
    responses: Responses,
    families: dict[int, Family],
    earlier: dict[int, Floats],
) -> Refitted:
    """`earlier` holds the values of an earlier stage's pairs, which are covariates here."""
    pairs = Pairs._make(field.copy() for field in tested.pairs)
    separated, fitted = [], {}
    for r in np.intersect1d(pairs.response, list(families)).astype(int).tolist():
        mine, family = np.flatnonzero(pairs.response == r), families[r]
        fitted[r] = columns = pair_values(fits, tested.take(mine))
        if fits.noise.metric is not None:
            # A refit would forget the relatives, so the mixed model's effects only change units.
            unit = slope(family, responses, r, columns.sum(axis=0))
            pairs.beta[mine] *= unit
            pairs.se[mine] *= abs(unit)
            continue
        columns = np.vstack([earlier.get(r, columns[:0]), columns])
        found = fit_beside_covariates(family, responses, r, columns)
        factor, error = found.coefficients[-mine.size :], found.se[-mine.size :]
        pairs.se[mine] = error * np.abs(pairs.beta[mine])
        pairs.beta[mine] *= factor
        separated += [r] * found.separated
        if not isinstance(family, Gaussian):  # whose tests are those of the searched scale
            ratios = _likelihood_ratios(family, responses, r, columns, mine.size)
            wald = (factor / np.maximum(error, 1e-300)) ** 2
            pairs.p[mine] = special.chdtrc(tested.df[mine], wald)
            if fits.exact:
                pairs.r2[mine] = -np.expm1(-ratios / responses.observed[r].sum())
    return Refitted(pairs, separated, fitted)


def _likelihood_ratios(
    family: Family, responses: Responses, r: int, columns: Floats, count: int
) -> Floats:
    """The chi-square of each of the last `count` columns."""
    left_out: list[Ints | int] = [np.empty(0, np.int64), *range(-count, 0)]
    whole, *without = (
        fit_beside_covariates(family, responses, r, np.delete(columns, at, axis=0)).log_likelihood
        for at in left_out
    )
    return np.maximum(2 * (whole - np.array(without)), 0.0)
