"""One cause or two: where each response's own cause lies, and which responses share one.

With L_r(j) the likelihood of response r's cause being at place j, and w(j) the prior of that place,

    one cause:   Σ_j w(j) Π_r L_r(j)
    two causes:  Σ_jk w(j) w(k) Π_r (L_r(j) + L_r(k)) / 2,

where the second leaves out j = k, and the ways in which all responses take the same of the two.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from micbio.core import constants
from micbio.core.numeric import Floats, slices

_CHUNK_VALUES = 2**18
_LEAST_NATS = -600.0


class Causes(NamedTuple):
    log_bf: float  # of two causes over one
    one: Floats  # the posterior of each place, if there is one
    two: Floats  # responses by places, if there are two


def weigh_causes(nats: Floats, prior: Floats) -> Causes:
    """`nats` is responses by places."""
    if len(nats) < 2:
        place = _normalised(nats[0] + np.log(prior))[0]
        return Causes(-np.inf, place, place[None])
    likelihood, one, two = _weights(nats, prior)
    (place, for_one), (posterior, for_two) = _normalised(one), _normalised(two)
    alike = _all_alike(one, two, prior, len(nats))
    places = np.empty(likelihood.shape)
    for some in slices(len(nats), max(_CHUNK_VALUES // two.size, 1)):
        places[some] = 2 * (_distinct(posterior) * (_sides(likelihood[some]) - alike)).sum(axis=2)
    split = max(places[0].sum(), 1e-300)
    log_bf = for_two + np.log(split / (1 - 0.5 ** (len(nats) - 1))) - for_one
    return Causes(log_bf, place, places.clip(0) / split)


def same_cause(nats: Floats, prior: Floats, a: int, b: int) -> float:
    """The probability that responses a and b have one cause."""
    (likelihood, one, two), two_causes = _weights(nats, prior), constants.TWO_CAUSES
    first, second = _sides(likelihood[[a, b]])
    both = special.logsumexp(two) + np.log(two_causes / (1 - 0.5 ** (len(nats) - 1)))
    weight = special.softmax([special.logsumexp(one) + np.log1p(-two_causes), both])
    posterior = _distinct(special.softmax(two)) * weight[1]
    split = (posterior * (1 - 2 * _all_alike(one, two, prior, len(nats)))).sum()
    apart = 2 * (posterior * first * (1 - second)).sum()
    return float(np.clip(1 - apart / (weight[0] + split), 0.0, 1.0))


def _weights(nats: Floats, prior: Floats) -> tuple[Floats, Floats, Floats]:
    """The likelihoods; and the log weights of one cause at j, and of two at j and k."""
    nats = np.maximum(nats - nats.max(axis=1, keepdims=True), _LEAST_NATS)
    likelihood, log_prior = np.exp(nats), np.log(prior / prior.sum())
    two = log_prior[:, None] + log_prior
    for some in slices(len(nats), max(_CHUNK_VALUES // two.size, 1)):
        two += np.log((likelihood[some, :, None] + likelihood[some, None]) / 2).sum(axis=0)
    return likelihood, log_prior + nats.sum(axis=0), two


def _normalised(nats: Floats) -> tuple[Floats, float]:
    """Weights that sum to one, and the log of their sum as it was."""
    weights = np.exp(nats - (top := nats.max()))
    return weights / weights.sum(), float(top + np.log(weights.sum()))


def _distinct(posterior: Floats) -> Floats:
    """Two causes are at two places."""
    return posterior * (1 - np.eye(len(posterior)))


def _sides(likelihood: Floats) -> Floats:
    """The chance that each response takes the cause at j rather than that at k."""
    return likelihood[:, :, None] / (likelihood[:, :, None] + likelihood[:, None])


def _all_alike(one: Floats, two: Floats, prior: Floats, count: int) -> Floats:
    """The chance that all do."""
    return np.exp(one[:, None] + np.log(prior / prior.sum()) - count * np.log(2) - two)
