"""The posterior, against a slow version of the whole default and against exact integration."""

import itertools

import numpy as np
import pytest
from scipy import stats

import micbio
from micbio.core.fit import loop
from micbio.core.model.correlation import Correlation
from micbio.core.model.patterns import subsets
from micbio.core.model.scores import Scores, null_of
from micbio.core.model.slab import Slab, size_given
from tests import slow_default


def planted(seed, shared):
    """Two loci on some traits, one along the shared noise, and two on one trait; many are weak."""
    rng, n = np.random.default_rng(seed), 300
    x, loadings = rng.normal(size=(n, 100)), shared * rng.uniform(0.7, 1.3, 6)
    z = rng.choice([-1, 1], (5, 6)) * rng.uniform(2.5, 6, (5, 6))
    z *= [[1, 1, 1, 1, 0, 0], [0, 0, 1, 0, 1, 1], [0] * 6, [1, *[0] * 5], [*[0] * 5, 1]]
    z[2] = 5 * loadings
    noise = rng.normal(size=(n, 1)) * loadings + rng.normal(size=(n, 6))
    return x, x[:, :5] @ z / n**0.5 + noise / np.sqrt(1 + loadings**2)


@pytest.mark.parametrize("shared", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_the_default_scan_equals_the_slow_one(seed, shared):
    x, y = planted(seed, shared)
    probability, q = slow_default.scan(x, y)
    hits = micbio.scan(x, y, alpha=0.3, background="none", interactions="none")
    at = hits.pairs["feature"].astype(int), hits.pairs["response"].astype(int)
    assert hits.n_hidden_factors == shared and hits.converged
    assert ((probability > 0.5) & (probability < 0.99)).any()
    np.testing.assert_allclose(hits.pairs["probability"], probability[at], atol=0.07)
    np.testing.assert_allclose(hits.pairs["q_value"], q[at], atol=0.02)
    probability[at] = 0
    assert probability.max() < 0.47


@pytest.mark.parametrize("width", [1, 3])
def test_the_size_of_an_effect_equals_an_integral(width):
    slab, u, variance = Slab(np.array([1.5, 4.0]), np.array([0.3, 0.7])), 3.0, 0.6
    b = np.stack(np.meshgrid(*[np.arange(-7, 10, 0.2)] * width), axis=-1).reshape(-1, width)
    square = (b**2).sum(axis=1)
    variances = 3 * slab.scales**2 * width**0.25 / (width + 2)
    prior = sum(
        weight * square / (width * v) * stats.norm.pdf(b, 0, v**0.5).prod(axis=1)
        for v, weight in zip(variances, slab.weights, strict=True)
    )
    joint = 0.2**width * prior * np.exp((2 * u * b[:, 0] - square) / (2 * variance))
    exact = np.log(joint.sum()), joint @ b[:, 0] / joint.sum() / u, joint @ square / joint.sum()
    size = size_given(slab, np.array([u**2]), np.array([variance]), width)
    np.testing.assert_allclose(np.ravel(size[:3]), exact, rtol=1e-4)


@pytest.mark.parametrize("z", [(4.5, 3.0, 0.5), (2.0, -2.0, 0.0), (6.0, 4.0, 3.5), (1.0, 0.5, 0.0)])
def test_expectation_propagation_is_near_the_sum_over_all_subsets(z):
    z, loadings, share = np.array(z), np.array([[0.8], [0.7], [0.5]]), 0.3
    unique, slab = 1 - loadings[:, 0] ** 2, Slab(np.array([3.0]), np.ones(1))
    noise = stats.multivariate_normal(cov=loadings @ loadings.T + np.diag(unique))
    grid, joint = np.arange(-10, 12, 0.4), {}
    for subset in list(itertools.product([0, 1], repeat=3))[1:]:
        b = np.stack(np.meshgrid(*(grid if one else [0] for one in subset)), -1).reshape(-1, 3)
        prior = np.where(subset, share * 0.4 * (b / 3) ** 2 * stats.norm.pdf(b, 0, 3), 1 - share)
        joint[subset] = prior.prod(axis=1) @ noise.pdf(z - b) / noise.pdf(z)
    total = sum(joint.values())

    correlation, no = Correlation.of(loadings, unique), np.zeros((1, 3), bool)
    by_term = np.ones(1), np.ones((1, 2)), no[:, 0]
    scores = Scores(
        z.reshape(1, 3, 1), np.ones((1, 3)), no, unique[None], no, no, np.ones((1, 3)), *by_term
    )
    null = null_of(scores, correlation)
    found = subsets.weigh(scores, null, correlation, slab, np.array([share]), np.ones(1))
    assert found.log_bf.item() == pytest.approx(np.log(total / (1 - (1 - share) ** 3)), abs=0.7)
    included = np.array(list(joint.values())) @ np.array(list(joint)) / total
    np.testing.assert_allclose(found.included[0], included, atol=0.2)


def test_a_term_is_taken_out_of_the_correlation_as_a_regression_would():
    rng = np.random.default_rng(0)
    x, loadings = rng.normal(size=2000), rng.normal(size=(40, 2))
    y = loadings @ np.stack([x, rng.normal(size=2000)]) + rng.normal(size=(40, 2000))
    y -= y.mean(axis=1, keepdims=True)
    correlation, r = loop.learn_correlation(y, 1999, None), np.corrcoef(x, y)[0, 1:]
    z = np.sign(r) * np.sqrt(-2000 * np.log1p(-(r**2)))
    without = correlation.without(correlation.with_factors(z[:, None], 2000))
    expected = np.corrcoef(slow_default.residual(y.T, x).T)
    ours = without.loadings @ without.loadings.T + np.diag(without.unique)
    assert np.abs(ours - expected).max() < 0.12 < 0.5 < np.abs(np.corrcoef(y) - expected).max()


def test_the_description_is_shorter_by_what_the_loci_save():
    x, y = planted(0, 0)
    fit = micbio.select(x, y, background="none", interactions="none")
    n, h = y.shape
    null = h * (n - 1) / 2 * np.log2(2 * np.pi * np.e)
    assert micbio.select(x[::-1, 50:], y).description_length == pytest.approx(null, abs=0.01)
    assert null - fit.description_length == pytest.approx(fit.features["net_bits"].sum(), rel=0.15)


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(loop, "MAX_ROUNDS", 1)
    with pytest.warns(micbio.InputWarning, match="not come to rest"):
        hits = micbio.scan(*planted(0, 1))
    assert hits.converged is False
    assert "not come to rest" in str(hits.summary())


def test_probabilities_are_as_often_true_as_they_say():
    probability, true = [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x, effects = rng.normal(size=(200, 150)), rng.normal(0, 3, (150, 8))
        effects *= (rng.random((150, 8)) < 0.4) & (np.arange(150) < 10)[:, None]
        y = x @ effects / 200**0.5 + rng.normal(size=(200, 8)) + rng.normal(size=(200, 1))
        pairs = micbio.scan(x, y, alpha=0.5, interactions="none").pairs
        probability += list(pairs["probability"])
        true += list(effects[pairs["feature"].astype(int), pairs["response"].astype(int)] != 0)
    for low, high in ((0.4, 0.7), (0.7, 0.95), (0.95, 1.1)):
        mine = (low <= np.array(probability)) & (np.array(probability) < high)
        assert np.mean(true, where=mine) > np.mean(probability, where=mine) - 0.1
