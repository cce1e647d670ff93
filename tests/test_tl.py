import anndata
import numpy as np
import pandas as pd
import pytest

import micbio


@pytest.fixture
def adata(cross):
    return anndata.AnnData(cross.features, cross.responses.copy(), cross.positions.copy())


def test_a_stored_selection_survives_h5ad(adata, cross, fit, tmp_path):
    assert micbio.tl.select(adata, list(cross.responses)) is None
    adata.write_h5ad(tmp_path / "a.h5ad")
    back = anndata.read_h5ad(tmp_path / "a.h5ad")
    assert set(back.var_names[back.var["micbio_selected"]]) == set(fit.features["feature"])
    beta = pd.DataFrame(
        back.varm["micbio_beta"].toarray(), back.var_names, back.uns["micbio"]["responses"]
    )
    np.testing.assert_allclose(
        [beta.loc[pair.feature, pair.response] for pair in fit.pairs.itertuples()],
        fit.pairs["beta"],
    )
    assert np.count_nonzero(beta) == len(back.uns["micbio"]["pairs"]) == len(fit.pairs)
    np.testing.assert_allclose(micbio.tl.result(back).predict(back), fit.predict(cross.features))


@pytest.mark.parametrize("alpha", [0.05, 1e-200])
def test_copy_leaves_the_original_alone(adata, cross, tmp_path, alpha):
    copy = micbio.tl.scan(adata, cross.responses, key_added="hits", copy=True, alpha=alpha)
    copy.write_h5ad(tmp_path / "a.h5ad")
    assert (list(adata.var), dict(adata.uns)) == (["chrom", "pos"], {})
    assert copy.var["hits_selected"].any() == (alpha == 0.05)
    assert copy.uns["hits"]["params"]["alpha"] == alpha
