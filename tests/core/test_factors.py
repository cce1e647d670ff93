"""Correlated responses: shared noise counts once, and more traits never give a worse answer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import micbio
from benchmarks import data as real_data
from benchmarks import together
from micbio.metrics import precision_recall
from tests.support import data_file, pair_set


def planted(seed, factors=3, loci=(30, *[1] * 20)):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.integers(0, 2, (150, 300))).add_prefix("x")
    noise = rng.normal(size=(150, factors)) @ rng.normal(size=(factors, 60))
    noise = pd.DataFrame(noise + rng.normal(size=noise.shape)).add_prefix("y")
    return micbio.simulate.plant(x, noise, loci=loci, effect_sd=0.35, random_state=rng)


def sure_pairs(result):
    sure = result.pairs.query("probability > 0.9")
    return set(zip(sure["feature"], sure["response"], strict=True))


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
    sure = pair_set(micbio.scan(data.features, data.responses, hidden_factors=0, alpha=0.01))
    assert sure <= pair_set(fit) and len(sure) > 0.7 * len(fit.pairs)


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
    assert sure_pairs(hits) == {("7", "0"), ("7", "1"), ("7", "2")}
    assert hits.pairs.query("feature == '7'")["variance_explained"].min() > 0.3


@pytest.mark.parametrize(
    ("columns", "factors"), [([0], "auto"), ([0], 3), ([0, 0, 0], "auto"), ([0, 1, 2, 3], 500)]
)
def test_odd_numbers_of_responses_and_factors(columns, factors):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(80, 50)), rng.normal(size=(80, 4))
    y[:, 0] += x[:, 7]
    fit = micbio.select(x, y[:, columns], hidden_factors=factors)
    assert sure_pairs(fit) == {("7", str(at)) for at, column in enumerate(columns) if column == 0}
    assert fit.pairs.query("probability > 0.9")["beta"].to_numpy() == pytest.approx(1, abs=0.3)
    assert fit.predict(x[:3]).notna().all(axis=None)


def noise_with_one_factor(seed, n=100, m=1500, h=40):
    rng = np.random.default_rng(seed)
    x = rng.binomial(1, 0.5, (n, m))
    return x, rng.normal(size=(n, 1)) * rng.choice([-1, 1], h) + rng.normal(size=(n, h))


@pytest.mark.parametrize("factors", ["auto", 0])
def test_shared_noise_does_not_buy_a_term_its_entry(factors):
    nulls = map(noise_with_one_factor, range(4))
    assert sum(len(micbio.select(*one, hidden_factors=factors).pairs) for one in nulls) <= 2


def test_a_hotspot_is_not_taken_for_a_factor_and_lends_nothing_to_the_other_responses():
    count = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x, factors = rng.normal(size=(200, 50)), rng.normal(size=(200, 10))
        y = 2 * factors @ rng.normal(size=(10, 60)) + rng.normal(size=(200, 60))
        y[:, :48] += x[:, :1] * rng.choice([-4, 4], 48)
        found = micbio.scan(x, y, alpha=0.05).pairs.query("feature == '0'")["response"]
        assert set(found) >= set(map(str, range(48)))
        count += len(found) - 48
    assert count / (count + 20 * 48) < 0.05


def test_rare_alleles_among_wild_values_keep_the_error_rate():
    data_file("eqtl_expression.tsv.gz")
    runs = [real_data.scenario("All three", seed) for seed in range(6)]
    precision, recall = np.transpose(
        [precision_recall(micbio.scan(one.features, one.responses, alpha=0.1), one) for one in runs]
    )
    assert 1 - precision.mean() < 0.1 + 2 * precision.std() / 6**0.5
    assert recall.mean() > 0.4


@pytest.mark.parametrize("derived", ["copy", "sum"])
def test_copies_and_sums_of_traits_get_the_loci_of_their_parts(derived):
    expected = {("7", "4"), ("9", "0"), ("7" if derived == "copy" else "9", "12")}
    found, false = 0, 0
    for seed in range(16):
        x, y = noise_with_one_factor(seed, m=300, h=12)
        y[:, [4, 0]] += 1.6 * x[:, [7, 9]]
        more = 2.5 * y[:, 4] if derived == "copy" else y[:, :3].sum(axis=1)
        pairs = pair_set(micbio.scan(x, np.column_stack([y, more])))
        found, false = found + len(pairs & expected), false + len(pairs - expected)
    assert found > 0.85 * 16 * 3
    assert false < 0.1 * found


def test_time_points_get_a_plain_regression_and_honest_intervals():
    loci = []
    for planted in map(together.time_points, range(60)):
        hits = together.scan(planted)
        loci.append(together.with_causes(planted, hits.features))
        plain = hits.responses.query("scale == 'none'")["response"]
        mixed = hits.choices["kinship"].startswith("Used")
        own = hits.pairs[hits.pairs["response"].isin(plain) & (not mixed)]
        for response, pairs in list(own.groupby("response"))[::8]:
            design = sm.add_constant(planted.markers[list(pairs["feature"])])
            plain = sm.OLS(planted.traits[response], design).fit()
            np.testing.assert_allclose(pairs["beta"] / pairs["se"], plain.tvalues[1:], rtol=1e-6)
    true = pd.concat(loci).dropna(subset="cause")
    assert len(true) > 0.5 * 360 and len(true) > 0.85 * len(pd.concat(loci))
    assert true["holds"].mean() > 0.88


def test_yield_keeps_its_locus_beside_its_components():
    x, y = (data_file(f"hybrids/{name}") for name in ("markers.csv.gz", "traits.csv"))
    hits = micbio.scan(x, y, positions=data_file("hybrids/positions.csv"))
    assert hits.pairs.query("response == 'Yield' & chrom == '7'")["lod"].max() > 7
    assert (hits.features["set_size"] > 0).all()


def test_a_regulator_keeps_the_responses_that_follow_the_factor_which_it_shifts():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.integers(0, 2, (150, 200)) * 1.0).add_prefix("x")
    state = rng.normal(size=(150, 3))
    state[:, 0] += x["x5"]
    loadings = np.kron(np.eye(3), np.ones(40))
    y = pd.DataFrame(state @ loadings + 0.6 * rng.normal(size=(150, 120))).add_prefix("y")
    y.iloc[:, 60:75] += 1.5 * x[["x5"]].to_numpy()
    found = {int(name[1:]) for feature, name in pair_set(micbio.scan(x, y)) if feature == "x5"}
    true = {*range(40), *range(60, 75)}
    assert len(found & true) >= 52
    assert len(found - true) <= 6


def test_a_posterior_effect_among_a_few_correlated_traits_stays_near_its_estimate():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = pd.DataFrame(rng.integers(0, 2, (600, 12)) * 1.0).add_prefix("x")
        y = rng.normal(size=(600, 8)) @ (np.eye(8) + 0.35 * rng.normal(size=(8, 8)))
        y[:, 1] = 0.8 * y[:, 0] + 0.5 * y[:, 1]
        y[:, :2] += x.iloc[:, :4].sum(axis=1).to_numpy()[:, None] * 0.25 * y[:, :2].std(axis=0)
        pairs = micbio.scan(x, y, alpha=0.3).pairs
        assert ((pairs["posterior_beta"] - pairs["beta"]).abs() < 3 * pairs["se"]).all()
