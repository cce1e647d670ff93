import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_predict

import micbio


def test_scores_equal_scikit_learns_on_the_same_folds(cross):
    x, y, folds = cross.features, cross.responses, KFold(4, shuffle=True, random_state=1)
    table = micbio.cross_validate(
        x, y[::-1], methods={"mic": "adaptive", "ridge": Ridge()}, folds=folds
    )
    for label, estimator in {"mic": micbio.MICRegressor(), "ridge": Ridge()}.items():
        expected = r2_score(
            y, cross_val_predict(estimator, x, y, cv=folds), multioutput="raw_values"
        )
        np.testing.assert_allclose(table.loc[table["method"] == label, "r2"], expected)


def test_preparation_sees_no_held_out_sample():
    rng = np.random.default_rng(0)
    x, y = (
        pd.DataFrame(rng.normal(size=(50, 3000))).add_prefix("x"),
        pd.DataFrame({"y": rng.normal(size=50)}),
    )
    picker = SelectKBest(lambda x, y: f_regression(x, y.ravel()), k=10)
    methods = {"linear": LinearRegression()}
    leaked = micbio.cross_validate(x.loc[:, picker.fit(x, y).get_support()], y, methods=methods)
    honest = micbio.cross_validate(x, y, methods=methods, prepare=picker)
    assert honest["r2"].item() < 0 < leaked["r2"].item()


def test_the_number_of_threads_changes_no_score(messy):
    one, three = (micbio.cross_validate(*messy, n_jobs=count) for count in (1, 3))
    pd.testing.assert_frame_equal(one, three)
    assert one["n_pairs"].sum() > 0
