import numpy as np
import pytest
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import micbio
from micbio import MICClassifier, MICRegressor


@parametrize_with_checks([MICRegressor(), MICClassifier()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_the_regressor_is_select(cross, fit):
    model = MICRegressor().fit(cross.features, cross.responses)
    np.testing.assert_allclose(model.predict(cross.test_features), fit.predict(cross.test_features))
    assert set(cross.features.columns[model.support_]) == set(fit.features["feature"])


def test_as_a_selector_in_a_pipeline(cross, fit):
    pipeline = make_pipeline(
        StandardScaler(), SelectFromModel(MICRegressor(), threshold=1e-9), LinearRegression()
    )
    pipeline.fit(cross.features, cross.responses)
    assert set(pipeline[:-1].get_feature_names_out()) == set(fit.features["feature"])


@pytest.mark.parametrize("classes", [2, 3])
def test_the_classifier_learns_named_classes(classes):
    x = np.random.default_rng(0).normal(size=(200, 100))
    y = np.array(["wild", "mutant", "hybrid"])[x[:, :classes].argmax(axis=1)]
    assert cross_val_score(MICClassifier(), x, y, cv=3).mean() > 0.85


def test_ando_zhang_finds_the_shared_direction():
    rng = np.random.default_rng(0)
    x, direction = rng.normal(size=(60, 30)), rng.normal(size=30)
    y = np.outer(x @ direction, rng.normal(size=15)) + 0.1 * rng.normal(size=(60, 15))
    model = micbio.baselines.AndoZhang(alpha=0.1).fit(x, y)
    assert abs(np.corrcoef(model.components_[0], direction * x.std(axis=0))[0, 1]) > 0.99
    assert model.score(x, y) > 0.95


def test_bblasso_meets_the_optimality_conditions():
    data = micbio.simulate.thesis("full", m=50, h=6, random_state=0)
    x, y = (
        ((data.features - data.features.mean()) / data.features.std(ddof=0)).to_numpy(),
        data.responses.to_numpy(),
    )
    model = micbio.baselines.BBLasso(alpha=0.3).fit(x, y)
    pull, used = (
        np.linalg.norm(x.T @ (y - model.predict(x)), axis=1) / len(x),
        model.coef_.any(axis=0),
    )
    np.testing.assert_allclose(pull[used], 0.3, rtol=1e-2)
    assert used[:4].all()
    assert (pull[~used] <= 0.3).all()
