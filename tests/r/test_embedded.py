import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import micbio
from tests.support import assert_same, data_file, need_rpy2

ODD = ["it's", 'say "x"', "`tick`", "two words", "Zoë µ", "stop('run')", "a\\b", "NA"]


@pytest.fixture(scope="module")
def r():
    need_rpy2()
    micbio.r.attach()
    from rpy2 import robjects

    return robjects.r


def as_frame(frame):
    return pd.DataFrame(
        {name: list(column) for name, column in zip(frame.names, frame, strict=True)}
    )


@pytest.mark.parametrize("code", ["partial", "adaptive"])
def test_the_cross_in_r_gives_what_python_does_on_the_tables(r, growth, code):
    select = r(
        "function(path, code) "
        "as.data.frame(suppressWarnings(micSelect(get(load(path)), code = code)))"
    )
    found = as_frame(select(str(data_file("wasa.rda")), code))
    assert_same(found, micbio.select(data_file("wasa.rda"), code=code))
    assert_same(found, micbio.select(*growth, code=code), rtol=1e-2)  # with no map to fill gaps by


def test_an_input_error_is_a_classed_condition(r):
    caught = r(
        "tryCatch(micScan(diag(9), diag(9), method = 'bogus'), micbioInputError = conditionMessage)"
    )
    assert caught[0].startswith("Unknown method 'bogus'")


def test_a_result_crosses_with_its_names_and_methods(r, cross):
    x, y = cross.features.add_prefix("`q\"('é "), cross.responses.set_axis(ODD, axis=1)
    fit = micbio.select(x, y)
    in_r = micbio.r.to_r(fit)
    assert_same(as_frame(r["as.data.frame"](in_r)), fit)
    predicted = r["predict"](in_r, micbio.r.to_r(anndata.AnnData(x)))
    assert list(predicted.colnames) == ODD
    np.testing.assert_allclose(np.asarray(predicted), fit.predict(x))


def test_anndata_survives_the_round_trip(r):
    from rpy2.robjects import conversion

    rules = conversion.get_conversion()
    obs = pd.DataFrame(
        {
            "batch": pd.Categorical(["b", "a", None, "b"], ["b", "a", "unused"], ordered=True),
            "weight é": [1.5, np.nan, 3, 4],
            "count": pd.array([1, None, 3, 4], "Int32"),
            "sick": pd.array([True, None, False, True], "boolean"),
        },
        ODD[4:],
    )
    values = np.arange(16.0).reshape(4, 4)
    values[1, 2] = np.nan
    adata = anndata.AnnData(
        values,
        obs,
        pd.DataFrame({"pos": [1.0, 2, 3, 4]}, ODD[:4]),
        layers={"counts": sparse.csr_matrix(np.eye(4)[[1, 1, 0, 3]])},
        obsm={"pcs": values[:, :2]},
    )
    experiment = micbio.r.to_summarized_experiment(adata)
    assert list(r("function(x) c(levels(x$batch), rownames(x))")(experiment)) == [
        "b",
        "a",
        "unused",
        *ODD[:4],
    ]
    assert r("function(x) SummarizedExperiment::assay(x)[2, 1]")(experiment)[0] == values[0, 1]
    back = micbio.r.to_anndata(experiment)
    for side in ("obs", "var"):
        pd.testing.assert_frame_equal(
            getattr(back, side),
            getattr(adata, side),
            check_index_type=False,
            check_column_type=False,
            check_categorical=False,
        )
    assert list(back.obs["batch"].cat.categories) == ["b", "a", "unused"]
    np.testing.assert_array_equal(back.X, values)
    np.testing.assert_array_equal(back.obsm["pcs"], values[:, :2])
    assert (back.layers["counts"] != adata.layers["counts"]).nnz == 0
    assert conversion.get_conversion() is rules
