"""The methods that the thesis discusses, each against an independent reference."""

import numpy as np
import pytest
from scipy import linalg, stats
from sklearn.linear_model import lars_path

import micbio
from micbio.baselines import MOM, MRSR, CurdsAndWhey
from tests.support import rscript


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = stats.zscore(rng.normal(size=(120, 12)))
    y = x[:, :2] @ rng.normal(0, 0.5, (2, 5)) + rng.normal(size=(120, 5))
    return x, y - y.mean(axis=0)


def test_storey_s_q_values_are_those_of_qvalue(data, tmp_path):
    pairs = micbio.scan(*data, method="storey-matrix", alpha=1).pairs
    np.savetxt(tmp_path / "p.txt", pairs["p_value"])
    theirs = rscript("cat(qvalue::qvalue(scan('p.txt'), lambda = 0.5)$qvalues)", tmp_path)
    assert len(pairs) == 60
    np.testing.assert_allclose(pairs["q_value"], np.array(theirs.split(), float), rtol=0.05)


@pytest.mark.parametrize("steps", [1, 3, 6])
def test_mrsr_on_one_response_is_lars(data, steps):
    x, y = data
    expected = lars_path(x, y[:, 0], method="lar")[2][:, steps]
    np.testing.assert_allclose(MRSR(steps).fit(x, y[:, :1]).coef_.ravel(), expected, atol=1e-6)


def test_curds_and_whey_shrinks_the_canonical_variates(data):
    x, y = data
    least_squares = x @ np.linalg.lstsq(x, y)[0]
    c2, variates = linalg.eigh(least_squares.T @ least_squares, y.T @ y)
    r = 12 / 120
    kept = np.maximum((1 - r) * (c2 - r) / ((1 - r) ** 2 * c2 + r**2 * (1 - c2)), 0)
    expected = least_squares @ (variates * kept) @ np.linalg.inv(variates)
    np.testing.assert_allclose(CurdsAndWhey(alpha=1e-9).fit(x, y).predict(x), expected, atol=1e-6)


def test_mom_learns_the_planted_mixture():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(200, 30)), rng.normal(size=(200, 400))
    y[:, :120] += x[:, [3]] * rng.normal(0, 0.6, 120)
    fit = MOM().fit(x, y)
    assert fit.weights_[[0, 4]] == pytest.approx([0.7, 0.3], abs=0.06)
    found = fit.discoveries(0.05)
    assert found[3, :120].sum() > 85
    assert found.sum() - found[3, :120].sum() <= 0.1 * found.sum()
