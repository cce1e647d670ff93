"""Hidden factors take out shared noise, and leave effects alone."""

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio.core.model.factors import Factors
from micbio.metrics import precision_recall
from tests.support import assert_same, pair_set


def planted(seed, factors=3, loci=(30, *[1] * 20)):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.integers(0, 2, (150, 300))).add_prefix("x")
    noise = rng.normal(size=(150, factors)) @ rng.normal(size=(factors, 60))
    noise = pd.DataFrame(noise + rng.normal(size=noise.shape)).add_prefix("y")
    return micbio.simulate.plant(x, noise, loci=loci, effect_sd=0.35, random_state=rng)


def test_shared_noise_is_counted_and_costs_no_power():
    scores = {"auto": [], 0: []}
    for seed in range(4):
        data = planted(seed)
        for factors, mine in scores.items():
            hits = micbio.scan(data.features, data.responses, hidden_factors=factors, alpha=0.1)
            assert hits.n_hidden_factors == (3 if factors else 0)
            mine.append(precision_recall(hits, data))
    (precision, recall), (_, without) = (np.mean(mine, axis=0) for mine in scores.values())
    assert precision > 0.85
    assert recall > 1.3 * without


def test_independent_noise_gets_no_factor():
    data = planted(0, factors=0)
    fit = micbio.select(data.features, data.responses)
    assert fit.n_hidden_factors == 0
    assert_same(fit, micbio.select(data.features, data.responses, hidden_factors=0))


def test_a_strong_effect_does_not_leak_into_a_correlated_response():
    leaks = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(300, 50))
        y = 2 * rng.normal(size=(300, 1)) + rng.normal(size=(300, 3))
        y[:, 0] += x[:, 0]
        hits = micbio.scan(x, y)
        assert hits.n_hidden_factors == 1
        assert ("0", "0") in pair_set(hits)
        leaks += len(pair_set(hits) & {("0", "1"), ("0", "2")})
    assert leaks <= 1


def test_a_response_that_is_the_sum_of_others_hides_nothing():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 50))
    y = rng.normal(size=(80, 2)) + x[:, [7]]
    hits = micbio.scan(x, np.column_stack([y, y.sum(axis=1)]))
    assert pair_set(hits) == {("7", "0"), ("7", "1"), ("7", "2")}
    assert hits.pairs["variance_explained"].min() > 0.3


@pytest.mark.parametrize(
    ("columns", "factors"), [([0], "auto"), ([0], 3), ([0, 0, 0], "auto"), ([0, 1, 2, 3], 500)]
)
def test_odd_numbers_of_responses_and_factors(columns, factors):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(80, 50)), rng.normal(size=(80, 4))
    y[:, 0] += x[:, 7]
    fit = micbio.select(x, y[:, columns], hidden_factors=factors)
    assert pair_set(fit) == {("7", str(at)) for at, column in enumerate(columns) if column == 0}
    assert fit.pairs["beta"].to_numpy() == pytest.approx(1, abs=0.3)
    assert fit.predict(x[:3]).notna().all(axis=None)


def test_inflation_is_the_ratio_of_two_conditional_variances():
    rng = np.random.default_rng(0)
    loadings, shrinkage = np.linalg.qr(rng.normal(size=(12, 3)))[0], np.array([0.95, 0.8, 0.5])
    covariance = np.linalg.inv(np.eye(12) - loadings * shrinkage @ loadings.T)

    def variance(r, given):
        both = [r, *(set(given) - {r})]
        return 1 / np.linalg.inv(covariance[np.ix_(both, both)])[0, 0]

    expected = [variance(r, range(7, 12)) / variance(r, range(12)) for r in range(12)]
    factors = Factors(np.ones(12), loadings, shrinkage, 1.0)
    assert factors.inflation(np.arange(7), np.arange(12)) == pytest.approx(expected)
