import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

from micbio import InputError, pp
from tests.support import rscript


def test_clusters_and_normal_scores_equal_r(messy, tmp_path):
    y = messy[1].round(1)  # with ties and gaps
    y.to_csv(tmp_path / "y.csv")
    rscript(
        """
        y <- read.csv("y.csv", row.names = 1)
        cat(cutree(hclust(as.dist(1 - cor(y, use = "pairwise")), "single"), 4), file = "groups")
        blom <- function(v) qnorm((rank(v, na.last = "keep") - 3 / 8) / (sum(!is.na(v)) + 1 / 4))
        write.csv(sapply(y, blom), "scores.csv", row.names = FALSE)
        """,
        tmp_path,
    )
    groups = pd.factorize(np.loadtxt(tmp_path / "groups"))[0]
    np.testing.assert_array_equal(pd.factorize(pp.response_groups(y, 4))[0], groups)
    np.testing.assert_allclose(
        pp.cluster_responses(y, 4).iloc[:, 0], y.loc[:, groups == 0].mean(axis=1)
    )
    np.testing.assert_allclose(pp.rank_normal(y), pd.read_csv(tmp_path / "scores.csv"), atol=1e-12)


def test_binarize_keeps_gaps_and_can_use_training_means():
    y = pd.DataFrame({"a": [1, 2, np.nan, 6]})
    np.testing.assert_array_equal(pp.binarize(y)["a"], [0, 0, np.nan, 1])
    np.testing.assert_array_equal(pp.binarize(y, reference=y[:2])["a"], [0, 1, np.nan, 1])


@pytest.mark.parametrize("shift", [0, -1])
def test_filters(shift):
    x = shift + pd.DataFrame(
        {"common": [0, 1, 2, 1] * 5, "rare": [2] * 19 + [1], "gaps": [0, 2, np.nan, 1] * 5}
    )
    assert list(pp.filter_features(x)) == ["common"]
    assert list(pp.filter_features(x, min_maf=0.025, max_missing=0.25)) == list(x)
    adata = anndata.AnnData(sparse.csr_matrix(x), var=pd.DataFrame(index=x.columns))
    assert list(pp.most_variable(adata, 2).var_names) == ["common", "gaps"]
    with pytest.raises(InputError, match="not genotypes"):
        pp.filter_features(10 * x)


def test_principal_components_equal_scikit_learn(cross):
    ours = pp.principal_components(cross.features, 3)
    theirs = PCA(3, svd_solver="full").fit_transform(scale(cross.features))
    np.testing.assert_allclose(np.abs(np.corrcoef(ours.T, theirs.T)[:3, 3:]), np.eye(3), atol=1e-8)
