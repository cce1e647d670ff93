import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import micbio
from benchmarks import crosses, invariance
from micbio.core.fit import working_set
from tests.support import assert_same


@pytest.mark.parametrize(
    ("function", "options"),
    [("select", {}), ("select", {"code": "partial"}), ("select", {"code": "ric"}), ("scan", {})],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_working_set_finds_what_the_whole_search_does(monkeypatch, function, options, seed):
    data = micbio.simulate.yeast_cross(n=120, m=4000, h=12, effect_sd=2, random_state=seed)
    y = data.responses.mask(np.random.default_rng(0).random(data.responses.shape) < 0.03)
    whole = getattr(micbio, function)(data.features, y, **options)
    monkeypatch.setattr(working_set, "POOL_BYTES", 0)
    monkeypatch.setattr(working_set, "WORKING_BYTES", 0)
    streamed = getattr(micbio, function)(data.features, y, block_size=333, **options)
    assert_same(streamed, whole)
    assert streamed.n_features == whole.n_features
    # A weak locus has a long tail of faint stand-ins, which a full working set has no room for.
    sets = streamed.credible_sets.merge(whole.credible_sets, "outer", ["feature", "member"])
    assert (sets["probability_x"].fillna(0) - sets["probability_y"].fillna(0)).abs().max() < 0.01


@pytest.mark.parametrize(
    "run", [micbio.select, lambda x, y, **more: micbio.scan(x, y, method="bh-matrix", **more)]
)
def test_a_sparse_matrix_is_never_dense_whole(run):
    rng = np.random.default_rng(0)
    x = sparse.random(1000, 100_000, 0.01, "csr", random_state=rng, data_rvs=np.ones)
    y = 4 * x[:, [77_777]].toarray() + rng.normal(size=(1000, 3))
    tracemalloc.start()
    result = run(x, y, n_jobs=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.features["feature"].iloc[0] == "77777"
    assert peak < 0.5 * 8 * np.prod(x.shape)


def test_a_working_set_of_groups_counts_their_columns(monkeypatch):
    rng, sizes, load = np.random.default_rng(0), [], working_set.WorkingSet._load
    x = pd.DataFrame(rng.normal(size=(300, 4000))).add_prefix("x")
    groups = pd.Series(np.arange(4000) // 20, x.columns).astype(str)
    monkeypatch.setattr(working_set, "POOL_BYTES", 0)
    monkeypatch.setattr(working_set, "WORKING_BYTES", 0)
    monkeypatch.setattr(
        working_set.WorkingSet, "_load", lambda *a: sizes.append(a[1].size) or load(*a)
    )
    hits = micbio.scan(x, x["x0"] + rng.normal(size=300), groups=groups)
    assert hits.pairs["feature"].tolist() == ["0"]
    assert 20 * max(sizes) <= 3 * working_set.first_room(300, 1)


@pytest.mark.parametrize("seed", range(2))
def test_a_small_working_set_follows_the_same_path_among_weak_loci(monkeypatch, seed):
    rng, places = np.random.default_rng(seed), crosses.marker_map(6, 400, 100)
    x = pd.DataFrame(crosses.gametes(rng, 300, places), columns=places.index)
    y = invariance.polygenic(rng, x, 60, 12, 0.3)[0]
    whole = micbio.scan(x, y, positions=places, interactions="none")
    monkeypatch.setattr(working_set, "POOL_BYTES", 0)
    monkeypatch.setattr(working_set, "WORKING_BYTES", 0)
    assert_same(micbio.scan(x, y, positions=places, interactions="none"), whole, ["beta", "se"])
