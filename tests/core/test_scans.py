import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.stats.multitest import multipletests

import micbio
from micbio.options import ADJUSTMENTS
from tests import naive
from tests.support import pair_set

STATSMODELS = {"bh": "fdr_bh", "by": "fdr_by", "hochberg": "simes-hochberg"}


@pytest.mark.parametrize("method", ["bonferroni-mic", "bh-mic"])
@pytest.mark.parametrize("code", ["partial", "full", "ric"])
def test_mic_scans_equal_the_naive_version(messy, method, code):
    hits = micbio.scan(*messy, method=method, code=code)
    assert pair_set(hits) == naive.mic_scan(naive.Data(*messy), method, code) != set()
    assert hits.pairs["q_value"].isna().all()


def test_bh_mic_on_the_growth_data_equals_the_naive_version(growth):
    assert pair_set(micbio.scan(*growth, method="bh-mic")) == naive.mic_scan(
        naive.Data(*growth), "bh-mic", "partial"
    )


@pytest.mark.parametrize("name", ADJUSTMENTS)
@pytest.mark.parametrize("suffix", ["", "-matrix"])
@pytest.mark.parametrize(("alpha", "shared_noise"), [(0.05, 0), (0.6, 0), (0.05, 3)])
def test_baselines_equal_adjusting_every_p_value(messy, name, suffix, alpha, shared_noise):
    x, y, z = messy
    # Shared noise makes most pairs significant, which takes the scan's second pass.
    noise = shared_noise * np.random.default_rng(1).normal(size=(len(x), 1))
    x, y = x + noise / 10, y + noise * (np.arange(y.shape[1]) % 2)
    p = naive.p_values(naive.Data(x, y, z))

    def adjust(values):
        return multipletests(values, method=STATSMODELS.get(name, name))[1]

    q = p.stack()
    q[:] = adjust(q.to_numpy()) if suffix else p.apply(adjust).stack()
    hits = micbio.scan(x, y, z, method=name + suffix, alpha=alpha, engine="builtin", block_size=50)
    found = hits.pairs.set_index(["feature", "response"])
    assert set(found.index) == set(q.index[q <= alpha]) != set()
    np.testing.assert_allclose(found["q_value"], q[found.index], rtol=1e-7)


def test_estimates_equal_statsmodels(messy):
    x, y, z = messy
    pairs = micbio.scan(x, y, z, method="bh", alpha=0.5).pairs
    for pair in pairs.sample(15, random_state=0).itertuples():
        model = sm.OLS(
            y[pair.response],
            sm.add_constant(z.join(x.fillna(x.mean())[pair.feature])),
            missing="drop",
        ).fit()
        expected = [values[pair.feature] for values in (model.params, model.bse, model.pvalues)]
        np.testing.assert_allclose([pair.beta, pair.se, pair.p_value], expected, rtol=1e-8)


def test_a_pair_on_the_threshold_is_decided_in_double_precision(cross):
    x, y = cross.features, cross.responses
    weakest = micbio.scan(x, y, method="bonferroni-matrix").pairs["q_value"].max()
    counts = [
        len(micbio.scan(x, y, method="bonferroni-matrix", alpha=weakest * f).pairs)
        for f in (1 - 1e-11, 1 + 1e-11)
    ]
    assert counts[0] < counts[1]


def test_a_feature_constant_on_a_responses_samples_is_not_a_test(cross):
    x, y = cross.features.iloc[:, :10].copy(), cross.responses.iloc[:, :1].copy()
    x["rare"], y.iloc[0] = np.arange(len(x)) == 0, np.nan
    y += 3 * x.iloc[:, [0]].to_numpy()
    pairs = micbio.scan(x, y, method="bonferroni").pairs
    np.testing.assert_allclose(pairs["q_value"], 10 * pairs["p_value"])
    assert len(pairs)
