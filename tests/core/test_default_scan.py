import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import micbio
from benchmarks import together
from micbio import metrics, simulate
from tests.support import pair_set


def rates(instances, alpha=0.1):
    scores = [
        metrics.precision_recall(
            micbio.scan(data.features, data.responses, alpha=alpha), data, features=data.features
        )
        for data in instances
    ]
    precision, recall = np.transpose(scores)
    assert 1 - precision.mean() < alpha + 2 * precision.std() / len(precision) ** 0.5
    return recall.mean()


@pytest.mark.parametrize("scenario", simulate.SCENARIOS)
def test_thesis_scenarios(scenario):
    assert (
        rates(simulate.thesis(scenario, m=1000, random_state=seed) for seed in range(200, 215))
        > 0.87
    )


def test_real_markers_and_real_noise(eqtl):
    markers, expression = eqtl
    noises = (expression.sample(200, axis=1, random_state=seed) for seed in range(8))
    assert (
        rates(
            simulate.plant(markers, noise, random_state=seed) for seed, noise in enumerate(noises)
        )
        > 0.53
    )


def test_shuffled_real_data_rarely_reports_anything(growth, eqtl):
    for x, y in (growth, (eqtl[0], eqtl[1].iloc[:, ::31])):
        assert (micbio.scan(x, y, permutations=40).permutations["n_pairs"] > 0).sum() <= 4
    assert micbio.scan(x, y, method="bh-mic", permutations=40).permutations["n_pairs"].max() > 200


def test_an_outlier_with_rare_alleles_is_no_discovery():
    rng = np.random.default_rng(0)
    x, y = rng.binomial(2, 0.015, (100, 1000)), rng.normal(size=(100, 50))
    y[0] += 12
    assert micbio.scan(x, y).pairs.empty
    assert len(micbio.scan(x, y, method="bh-matrix").pairs) > 100


def test_one_pair_for_each_locus_and_response(growth):
    x, y = growth
    pairs, linkage = micbio.scan(x, y, alpha=0.3).pairs, x.fillna(x.mean()).corr().abs()
    assert pairs["response"].duplicated().any()
    ranked = pairs.sort_values(["q_value", "probability"], ascending=[True, False])
    false = (1 - ranked["probability"]).expanding().mean()
    np.testing.assert_allclose(ranked["q_value"], false, atol=1e-8)
    for _, markers in pairs.groupby("response")["feature"]:
        assert (linkage.loc[markers, markers].to_numpy() >= 0.5).sum() == len(markers)


def test_a_stricter_alpha_keeps_a_subset(growth):
    assert (
        set()
        < pair_set(micbio.scan(*growth, alpha=0.01))
        < pair_set(micbio.scan(*growth, alpha=0.2))
    )


def test_each_response_is_refitted_on_its_reported_features(messy):
    x, y, z = messy
    hits = micbio.scan(x, y, z, alpha=0.5).pairs
    assert len(hits) > 5
    for pair in hits.itertuples():
        names = list(hits.loc[hits["response"] == pair.response, "feature"])
        model = sm.OLS(
            y[pair.response], sm.add_constant(x.fillna(x.mean())[names].join(z)), missing="drop"
        ).fit()
        np.testing.assert_allclose(
            [pair.beta, pair.p_value],
            [model.params[pair.feature], model.pvalues[pair.feature]],
            rtol=1e-7,
        )


def test_an_outlier_carries_no_pair():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 200))
    y = rng.normal(size=(100, 30)) + x[:, :1] * (np.arange(30) < 15)
    x[0, 0], y[0, 15:] = 5, rng.normal(0, 15, 15)
    responses = micbio.scan(x, y, alpha=0.1).pairs["response"].astype(int)
    assert (responses < 15).sum() >= 15
    assert (responses >= 15).sum() <= 3


def test_a_rich_chromosome_buys_no_pair_on_a_quiet_one():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.binomial(1, 0.5, (400, 800)))
    x = x.rename(columns=lambda j: f"chr{1 + j // 200}_{j}")
    y = x.iloc[:, :200].to_numpy().reshape(400, 40, 5).sum(axis=2) + rng.normal(size=(400, 40))
    assert (micbio.scan(x, y, alpha=0.1, kinship="none").pairs["chrom"] != "1").sum() <= 2


def test_shuffles_respect_covariates():
    rng = np.random.default_rng(0)
    batch = pd.Series(np.repeat([0.0, 1.0], 40))
    x, y = (rng.normal(size=(80, width)) + 5 * batch.to_numpy()[:, None] for width in (50, 10))
    checks = [
        micbio.scan(x, y, batch, method="bh-matrix", permutations=60, random_state=1).permutations
        for _ in range(2)
    ]
    assert (checks[0]["n_pairs"] > 0).mean() < 0.15
    pd.testing.assert_frame_equal(*checks)


def test_more_shuffles_only_add_to_the_first_ones():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(40, 30)), rng.normal(size=(40, 5))
    options = {"method": "bh-matrix", "alpha": 0.9, "random_state": 1}
    few, many = (micbio.scan(x, y, permutations=n, **options).permutations for n in (20, 100))
    assert few["n_pairs"].nunique() > 3 and len(many) == 100
    pd.testing.assert_frame_equal(few, many.head(20))


def test_a_chromosome_with_no_usable_marker_is_as_good_as_absent():
    markers, traits, _, positions, _ = together.sparse(0, (2, 5))
    last = positions.index[positions["chrom"] == positions["chrom"].iloc[-1]]
    fixed = markers.assign(**dict.fromkeys(last, 0))
    found, expected = (
        micbio.scan(one, traits, positions=positions) for one in (fixed, markers.drop(columns=last))
    )
    assert len(expected.pairs) > 5
    assert pair_set(found) == pair_set(expected)
