import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.covariance import ledoit_wolf_shrinkage

import micbio
from micbio.core.thesis.covariance import shrinkage
from tests import naive
from tests.support import assert_same, pair_set, rscript


@pytest.mark.parametrize("code", ["partial", "full", "ric", "bic", "aic"])
def test_steps_equal_a_naive_refit(messy, code):
    x, y, z = messy
    x = x.iloc[:, ::4] if code == "aic" else x
    fit = micbio.select(x, y, z, code=code)
    pairs, steps = naive.select(naive.Data(x, y, z), code)
    assert pair_set(fit) == pairs != set()
    np.testing.assert_allclose(sorted(fit.steps["bits_saved"]), sorted(steps), atol=1e-7)


@pytest.mark.parametrize("scenario", micbio.simulate.SCENARIOS)
@pytest.mark.parametrize("prefilter", [None, 2])
def test_scenarios_equal_a_naive_refit(scenario, prefilter):
    data = micbio.simulate.thesis(scenario, m=60, h=8, random_state=1)
    fit = micbio.select(
        data.features, data.responses, code="partial", prefilter=prefilter, coefficient_bits=3
    )
    assert (
        pair_set(fit)
        == naive.select(naive.Data(data.features, data.responses), "partial", 3, prefilter)[0]
    )


def test_growth_data_equals_a_naive_refit(growth):
    fit = micbio.select(*growth, code="partial")
    assert pair_set(fit) == naive.select(naive.Data(*growth), "partial")[0]
    assert len(fit.pairs) == 59
    assert ("c08:0197000", "CuCl2..Rate.") in pair_set(fit)


@pytest.mark.parametrize("code", ["partial", "full"])
@pytest.mark.parametrize(
    ("covariance", "weight"),
    [("full", lambda _: 0), (0.5, lambda _: 0.5), ("ledoit-wolf", ledoit_wolf_shrinkage)],
)
def test_covariance_equals_a_naive_refit(code, covariance, weight):
    data = micbio.simulate.thesis("partial", n=50, m=20, h=4, random_state=2)
    y = data.responses + np.random.default_rng(0).normal(size=(50, 1))
    fit = micbio.select(data.features, y, code=code, covariance=covariance)
    assert (
        pair_set(fit)
        == naive.select_with_covariance(naive.Data(data.features, y), code, weight)
        != set()
    )


def test_nearly_diagonal_covariance_equals_the_diagonal_search(messy):
    assert_same(
        micbio.select(*messy, code="partial", covariance=1 - 1e-12),
        micbio.select(*messy, code="partial"),
    )


def test_schafer_strimmer_equals_corpcor(cross, tmp_path):
    y = cross.responses - cross.responses.mean()
    y.to_csv(tmp_path / "y.csv", index=False)
    expected = rscript(
        'cat(corpcor::estimate.lambda(as.matrix(read.csv("y.csv")), verbose = FALSE))', tmp_path
    )
    unit = (y / np.linalg.norm(y, axis=0)).to_numpy().T
    assert shrinkage(unit, "schafer-strimmer") == pytest.approx(float(expected), rel=1e-5)


@pytest.mark.parametrize("code", ["adaptive", "partial", "aic"])
def test_estimates_equal_statsmodels(messy, code):
    x, y, z = messy
    x = x.iloc[:, ::4] if code == "aic" else x  # with all, AIC fits the responses exactly
    fit = micbio.select(x, y, z, code=code)
    assert len(fit.pairs)
    for response, pairs in fit.pairs.groupby("response"):
        design = sm.add_constant(x.fillna(x.mean())[pairs["feature"]].join(z))
        model = sm.OLS(y[response], design, missing="drop").fit()
        for column, expected in {
            "beta": model.params,
            "se": model.bse,
            "p_value": model.pvalues,
        }.items():
            np.testing.assert_allclose(pairs[column], expected[pairs["feature"]], rtol=1e-7)
        if code == "partial":
            np.testing.assert_allclose(
                fit.predict(x, z)[response], model.predict(design), atol=1e-9
            )


def test_logistic_refit_equals_statsmodels(messy):
    x, y, z = messy
    x, y = x.fillna(x.mean()), micbio.pp.binarize(y + np.random.default_rng(1).normal(size=y.shape))
    fit = micbio.select(x, y, z, code="ric")
    assert len(fit.pairs)
    for response, pairs in fit.pairs.groupby("response"):
        design = sm.add_constant(x[pairs["feature"]].join(z))
        model = sm.Logit(y[response], design, missing="drop").fit(disp=False)
        np.testing.assert_allclose(
            pairs[["beta", "se"]].T,
            [model.params[pairs["feature"]], model.bse[pairs["feature"]]],
            rtol=1e-6,
        )
        np.testing.assert_allclose(fit.predict(x, z)[response], model.predict(design), atol=1e-7)


def test_separation_gives_firths_estimate():
    x = pd.DataFrame({"marker": [0] * 12 + [1] * 8})
    fit = micbio.select(x, x.rename(columns={"marker": "sick"}), code="partial")
    # For a two-by-two table, Firth's penalty adds a half to each cell.
    assert fit.pairs["beta"].item() == pytest.approx(np.log(12.5 * 8.5 / 0.25))
    assert "with a penalty" in fit.summary()


@pytest.mark.parametrize(
    ("scenario", "published"), [("partial", 0.10), ("full", 0.08), ("independent", 0.17)]
)
def test_binary_error_is_near_the_thesis(scenario, published):
    errors = []
    for seed in range(20):
        data = micbio.simulate.thesis(scenario, n_test=300, binary=True, random_state=seed)
        predicted = micbio.select(data.features, data.responses, code="partial").predict(
            data.test_features
        )
        errors.append(micbio.metrics.error_rate(data.test_responses, predicted).mean())
    assert np.mean(errors) == pytest.approx(published, abs=0.03)
