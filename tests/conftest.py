import numpy as np
import pandas as pd
import pytest

import micbio
from micbio.core import kernels
from tests.support import data_file

kernels.patience.over = True  # tests are of the compiled kernels, also on a fresh machine


@pytest.fixture(scope="session")
def growth():
    """The real growth data, as pandas alone reads it."""
    names = ("growth_markers.tsv", "growth_traits.tsv")
    return tuple(pd.read_csv(data_file(name), sep="\t", index_col=0) for name in names)


@pytest.fixture(scope="session")
def eqtl():
    names = ("eqtl_markers.tsv.gz", "eqtl_expression.tsv.gz")
    return tuple(pd.read_csv(data_file(name), sep="\t", index_col=0).T for name in names)


@pytest.fixture(scope="session")
def cross():
    return micbio.simulate.yeast_cross(
        n=80, m=120, h=8, loci=(5, 2, 1), effect_sd=2, n_test=20, random_state=3
    )


@pytest.fixture(scope="session")
def fit(cross):
    return micbio.select(cross.features, cross.responses)


@pytest.fixture
def messy(cross):
    """The cross with gaps in features and responses, and numeric covariates that matter."""
    rng = np.random.default_rng(0)
    x, y = cross.features, cross.responses
    z = pd.DataFrame(rng.normal(size=(len(x), 2)), x.index, ["age", "depth"])
    z["age"] += x.iloc[:, 3]
    y = y + z.to_numpy() @ rng.normal(size=(2, y.shape[1]))
    return x.mask(rng.random(x.shape) < 0.01), y.mask(rng.random(y.shape) < 0.05), z
