"""Rare alleles on rare traits, where the t-test is far too sure."""

import numpy as np
import pytest
from scipy import stats

import micbio
from micbio.core import tails


@pytest.mark.parametrize("run", [micbio.scan, micbio.select])
@pytest.mark.parametrize("counts", [False, True])
def test_rare_values_on_rare_alleles_are_not_reported(run, counts):
    reporting = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.binomial(2, 0.02, (300, 1000))
        y = rng.negative_binomial(0.3, 0.3, (300, 40)) if counts else rng.random((300, 40)) < 0.04
        reporting += len(run(x, y.astype(float)).pairs) > 0
    assert reporting <= 2


def test_a_rare_pair_has_about_the_exact_test_s_p_value():
    rng = np.random.default_rng(0)
    x, y = (rng.random((400, 20)) < 0.03).astype(float), np.zeros(400)
    x[:, 0] = np.arange(400) < 12
    y[:8] = y[-10:] = 1
    exact = stats.hypergeom.sf(7, 400, 18, 12)
    assert stats.pearsonr(x[:, 0], y).pvalue < 1e-15 * exact
    mid = exact - stats.hypergeom.pmf(8, 400, 18, 12) / 2  # ours has no continuity correction
    (pair,) = micbio.scan(x, y).pairs.itertuples()
    rows = x[None, :, 0], y[None], np.ones((1, 400), bool), np.zeros(1, bool)
    chi_square = -398 * np.log1p(-pair.variance_explained) * tails.tail_correction(*rows).item()
    ours = stats.chi2.sf(chi_square, 1)
    assert np.log10(ours) == pytest.approx(np.log10(mid), abs=0.15)
