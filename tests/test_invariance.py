"""The container, the order of the input and the block size do not change the answer."""

import numpy as np
import pytest

import micbio
from benchmarks import invariance


@pytest.mark.parametrize("seed", range(3))
def test_weak_polygenic_pairs_are_the_same_in_any_container_order_and_block_size(seed):
    common = invariance.pairs_in_common(seed, n=300, each=150, causes=40, h=8)
    assert common == dict.fromkeys(common, 1.0)


def test_shuffled_markers_keep_their_columns(cross):
    x = cross.features.sample(frac=1, axis=1, random_state=0)
    fit = micbio.select(x, cross.responses, positions=cross.positions)
    assert list(x.columns[fit.features["column"]]) == list(fit.features["feature"])
    np.testing.assert_allclose(fit.predict(x.to_numpy()), fit.predict(cross.features))
