"""What must hold for every method."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import micbio
from tests.support import assert_same

METHODS = {
    **{
        code: partial(micbio.select, code=code)
        for code in ("adaptive", "partial", "full", "ric", "bic")
    },
    "shrunk": partial(micbio.select, code="partial", covariance="schafer-strimmer"),
    **{
        name: partial(micbio.scan, method=name)
        for name in ("calibrated", "bh-mic", "bonferroni-mic", "bh-matrix", "hommel")
    },
}
pytestmark = pytest.mark.parametrize("run", METHODS.values(), ids=METHODS)


def test_sample_order_changes_nothing(run, messy):
    shuffled = (table.sample(frac=1, random_state=seed) for seed, table in enumerate(messy))
    assert_same(run(*shuffled), run(*messy))


@pytest.mark.parametrize("seed", range(2))
def test_units_change_nothing(run, messy, seed):
    rng = np.random.default_rng(seed)
    factors = [
        pd.Series(
            rng.choice([-1, 1], t.shape[1]) * 10 ** rng.uniform(-30, 30, t.shape[1]), t.columns
        )
        for t in messy
    ]
    scaled = run(
        *(
            (table + rng.normal(0, 1000, table.shape[1])) * f
            for table, f in zip(messy, factors, strict=True)
        )
    ).pairs
    scaled["beta"] *= (
        factors[0][scaled["feature"]].to_numpy() / factors[1][scaled["response"]].to_numpy()
    )
    assert_same(scaled, run(*messy), ("beta", "bits"), rtol=1e-6)


def test_blocks_and_threads_change_nothing(run, messy):
    for options in ({"block_size": 1, "n_jobs": 1}, {"block_size": 17, "n_jobs": 3}):
        assert_same(run(*messy, **options), run(*messy), rtol=1e-11)


def test_inputs_are_not_modified(run, messy):
    arrays = [table.to_numpy(copy=True) for table in messy]
    run(*arrays)
    for array, table in zip(arrays, messy, strict=True):
        np.testing.assert_array_equal(array, table)


def hard_inputs():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(40, 200)), rng.normal(size=(40, 3))
    y = 3 * x[:, :1] + noise
    lone = np.column_stack([x, np.arange(40) == 0])
    return {
        "one response": (x, y[:, 0]),
        "one feature": (x[:, 0], y),
        "duplicated responses": (x, np.tile(y, 2)),
        "a copy of a feature": (x, np.column_stack([x[:, 0], noise])),
        "a feature of one sample": (lone, y + 2 * lone[:, -1:]),
        "ten samples": (x[:10], 30 * x[:10, :1] + noise[:10]),
        "binary": (x, x[:, :1] + 0.1 * noise > 0),
    }


@pytest.mark.parametrize("name", hard_inputs())
def test_hard_input_gives_a_finite_result(run, name):
    x, y = hard_inputs()[name]
    result = run(x, y)
    assert np.isfinite(result.pairs[["beta", "se", "bits", "p_value"]]).all(axis=None)
    assert np.isfinite(result.features["bits_saved"]).all()
    assert np.isfinite(result.credible_sets["probability"]).all()
    # The thesis's gain is at most n / (2 ln 2), which ten samples cannot lift above the cost.
    left_out = "left out of its own model" in result.summary()
    assert not left_out or name == "a copy of a feature"
    assert ("0" in set(result.features["feature"])) != left_out or name == "ten samples"
    if isinstance(result, micbio.Selection):
        assert np.isfinite(result.predict(x)).all(axis=None)
