import anndata
import mudata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import micbio
from micbio import InputError, InputWarning
from tests.support import assert_same, pair_set


@pytest.fixture
def xy(cross):
    return cross.features.copy(), cross.responses.copy()


def noted(result, action):
    return set(result.notes.loc[result.notes["action"] == action, "name"])


def test_every_container_gives_the_same_result(xy, fit):
    x, y = xy
    adata = anndata.AnnData(
        x, obs=y, obsm={"traits": y}, layers={"calls": sparse.csr_matrix(x.to_numpy())}
    )
    halves = {"left": x.iloc[:, :50], "right": x.iloc[::-1, 50:]}
    for result in (
        micbio.select(adata, list(y)),
        micbio.select(adata, "traits", layer="calls"),
        micbio.select(adata[::-1], anndata.AnnData(y)),
        micbio.select(x.astype("Int8"), y),
        micbio.select(x.astype(bool), y.astype(str)),
        micbio.select(x.astype(pd.SparseDtype(float, 0)), y),
        micbio.select(halves, y),
        micbio.select(
            mudata.MuData({name: anndata.AnnData(half) for name, half in halves.items()}), y
        ),
    ):
        assert_same(result, fit)
    assert set(result.features["block"]) == {"left", "right"}
    np.testing.assert_allclose(
        micbio.select(sparse.coo_array(x.to_numpy()), y.to_numpy()).pairs["beta"], fit.pairs["beta"]
    )


def test_blocks_may_share_names(xy):
    x, y = xy
    blocks = {"a": x, "b": x.iloc[::-1].set_axis(x.index)}
    fit = micbio.select(blocks, y)
    assert fit.features["feature"].str.startswith("a:chr").all()
    assert fit.predict(blocks).corrwith(y).max() > 0.5


def test_samples_on_one_side_are_dropped_and_recorded(xy):
    x, y = xy
    with pytest.warns(InputWarning, match="Dropped 3 samples"):
        fit = micbio.select(x, y.iloc[3:])
    assert noted(fit, "dropped") == set(x.index[:3])
    assert_same(fit, micbio.select(x.iloc[3:], y.iloc[3:]))


def test_ids_are_text(xy, fit):
    x, y = xy
    numbers = np.arange(1, 81)
    assert_same(micbio.select(x.set_axis(numbers), y.set_axis(numbers.astype(str)).iloc[::-1]), fit)
    assert_same(micbio.select(x.set_axis(numbers * 1.0), y.set_axis(numbers).iloc[::-1]), fit)
    padded = [f"{number:03d}" for number in numbers]
    with pytest.warns(InputWarning, match="spelled another way .* '001' with '1'"):
        assert_same(micbio.select(x.set_axis(numbers), y.set_axis(padded)), fit)
    both = [*padded[:40], *map(str, numbers[:40])]
    assert_same(micbio.select(x.set_axis(both), y.set_axis(both).iloc[::-1]), fit)


def test_row_numbers_never_pair_by_accident(xy, fit):
    x, y = xy
    plain = x.reset_index(drop=True)
    assert_same(micbio.select(plain, y.reset_index(drop=True).sample(frac=1, random_state=0)), fit)
    with pytest.warns(InputWarning, match="by position"):
        assert_same(micbio.select(plain, y), fit)
    with pytest.raises(InputError, match="by accident"):
        micbio.select(plain, y.set_axis(np.arange(1, 81)))


def test_unusable_columns_are_listed_and_change_nothing(xy, fit):
    x, y = xy
    x.insert(0, "flat", 0.1)
    x.insert(5, "void", np.nan)
    result = micbio.select(x, y.assign(same=7.0, none=np.nan))
    assert noted(result, "skipped") == {"flat", "void", "same", "none"}
    assert_same(result, fit)


def test_imputation_is_reported(messy):
    with pytest.warns(InputWarning, match="Imputed"):
        fit = micbio.select(*messy)
    assert f"Imputed {messy[0].isna().sum().sum()} missing values" in fit.summary()


def test_covariates_may_be_categorical_collinear_or_incomplete(xy):
    x, y = xy
    batch = pd.Series(np.resize(["a", "b", "None"], 80), x.index, name="batch")
    y = y.add(3 * (batch == "b"), axis=0)
    indicators = pd.get_dummies(batch).astype(float)
    fit = micbio.select(x, y, batch)
    with pytest.warns(InputWarning, match="collinear"):
        collinear = micbio.select(x, y, indicators)
    assert_same(fit, collinear)
    np.testing.assert_allclose(fit.predict(x[:2], batch[:2]), collinear.predict(x, indicators)[:2])
    with pytest.warns(InputWarning, match="missing covariate"):
        assert_same(
            micbio.select(x, y, batch.mask(batch.index == x.index[0])),
            micbio.select(x[1:], y[1:], batch[1:]),
        )
    with pytest.raises(InputError, match="'c' is new"):
        fit.predict(x, batch.replace("a", "c"))
    with pytest.raises(InputError, match="fitted with covariates"):
        fit.predict(x)


def test_two_valued_responses_are_coded_and_reported(xy):
    x, y = xy
    high = micbio.pp.binarize(y)
    worded = micbio.select(x, high.map({0: "good", 1: "poor"}.get))
    assert "good=0, poor=1" in worded.summary()
    assert set(worded.responses["family"]) == {"binomial"}
    assert_same(worded, micbio.select(x, high + 1))
    assert worded.predict(x).stack().between(0, 1).all()


def test_repeated_names_stay_apart(xy, fit):
    x, y = xy
    result = micbio.select(x.set_axis(["probe"] * 120, axis=1), y)
    expected = [f"probe-{x.columns.get_loc(name)}" for name in fit.features["feature"]]
    assert result.features["feature"].tolist() == expected


@pytest.mark.parametrize("code", [-1, -9])
def test_missing_genotype_codes_are_not_dosages(xy, code):
    x, y = xy
    gaps = np.random.default_rng(0).random(x.shape) < 0.03
    with pytest.warns(InputWarning, match=f"{code} was read as missing"):
        coded = micbio.select((2 * x).mask(gaps, code), y)
    assert_same(coded, micbio.select((2 * x).mask(gaps), y))
    assert "Imputed" not in micbio.select((2 * x).mask(gaps, code), y, missing_codes=()).summary()


def test_genotypes_coded_minus_one_to_one_stay_valid(xy):
    x, y = xy
    x.iloc[::3] *= 2
    assert_same(micbio.select(x - 1, y), micbio.select(x, y))


def with_cell(frame, value):
    frame = frame.astype(object)
    frame.iloc[4, 2] = value
    return frame


BAD = {
    "duplicate sample IDs: 'simulated_001'": lambda x, y: (
        x.rename(index={x.index[5]: x.index[0]}),
        y,
    ),
    "Too few samples": lambda x, y: (x[:3], y[:3]),
    "sample 'simulated_005', column 'chr02_.*'oops' is not a number": lambda x, y: (
        with_cell(x, "oops"),
        y,
    ),
    "sample 'simulated_005', column 'trait_3'.*'<0.1' is not a number": lambda x, y: (
        x,
        with_cell(y, "<0.1"),
    ),
    "sample 'simulated_005', column 'chr02_.*infinite": lambda x, y: (with_cell(x, np.inf), y),
    "sample 'simulated_005', column 'trait_3'.*infinite": lambda x, y: (x, with_cell(y, -np.inf)),
    "covariates, sample 'simulated_005'.*'tall'": lambda x, y: (x, y, with_cell(y, "tall")),
    "features seems to be the wrong way round": lambda x, y: (x.T, y),
    "wrong way round: transpose it": lambda x, y: (x.to_numpy().T, y.to_numpy()),
    "holds the sample IDs": lambda x, y: (x.reset_index(), y.reset_index(drop=True)),
    "No feature in features can be used": lambda x, y: (x * 0, y),
    "No response in responses can be used": lambda x, y: (x, y * 0),
    "is empty": lambda x, y: (x.iloc[:, :0], y),
    "'sample' has 80 classes": lambda x, y: (x, y, pd.Series(x.index, x.index)),
    "covariates take 79": lambda x, y: (x, y, pd.DataFrame(np.eye(80), x.index)),
    "'size': no such file, obs column": lambda x, y: (anndata.AnnData(x, obs=y), "size"),
    "3 dimensions": lambda x, y: (np.zeros((4, 4, 4)), y),
    "No responses were given": lambda x, y: (x, None),
}


@pytest.mark.parametrize("message", BAD)
@pytest.mark.parametrize(
    "run", [micbio.select, lambda *inputs: micbio.scan(*inputs, method="bh-matrix")]
)
def test_bad_input_names_the_cause_and_the_place(xy, run, message):
    with pytest.raises(InputError, match=message):
        run(*BAD[message](*xy))


@pytest.mark.parametrize(
    ("run", "options", "message"),
    [
        (micbio.select, {"code": "partail"}, "Did you mean 'partial'"),
        (micbio.select, {"covariance": "full"}, "applies to the codes"),
        (micbio.select, {"code": "partial", "covariance": 2}, "from 0 to 1"),
        (micbio.select, {"family": "binomial"}, "needs two values"),
        (micbio.select, {"n_jobs": 0}, "n_jobs"),
        (micbio.select, {"layer": "counts"}, "no layers"),
        (micbio.scan, {"alpha": 5}, "alpha"),
        (micbio.scan, {"alpha": float("nan")}, "alpha"),
        (micbio.scan, {"method": "bh-mic", "code": "aic"}, "choose from partial"),
        (micbio.scan, {"permutations": 1.5}, "whole number"),
    ],
)
def test_bad_options_are_named(xy, run, options, message):
    with pytest.raises(InputError, match=message):
        run(*xy, **options)


def test_a_singular_covariance_suggests_shrinkage(xy):
    x, y = xy
    with pytest.raises(InputError, match="ledoit-wolf"):
        micbio.select(x, y.assign(again=y.iloc[:, 0]), code="partial", covariance="full")


def test_a_job_that_cannot_fit_is_refused_with_the_way_out(xy, monkeypatch):
    monkeypatch.setenv("MICBIO_MEMORY_GB", "0.0001")
    with pytest.raises(InputError, match=r"needs about .* GB.*in batches"):
        micbio.select(*xy)


def test_finding_nothing_is_a_result(xy, tmp_path):
    x, y = xy
    y[:] = np.random.default_rng(0).normal(size=y.shape)
    for result in (
        micbio.select(x, y),
        micbio.select(x, y, code="ric", coefficient_bits=30),
        micbio.scan(x, y),
    ):
        result.save(tmp_path / "nothing.h5ad")
        assert "Nothing was found" in micbio.load(tmp_path / "nothing.h5ad").summary()
        assert pair_set(result) == set()
    np.testing.assert_allclose(micbio.select(x, y, code="full").predict(x).iloc[0], y.mean())


@pytest.mark.parametrize("side", range(3))
def test_the_bits_of_rs_na_are_an_ordinary_missing_value(messy, side):
    plain = [frame.to_numpy(copy=True) for frame in messy]
    from_r = [values.copy() for values in plain]
    plain[side][3, 1] = np.nan
    from_r[side].view(np.uint64)[3, 1] = 0x7FF00000000007A2
    expected, found = (micbio.select(*inputs).predict(*inputs[::2]) for inputs in (plain, from_r))
    pd.testing.assert_frame_equal(found, expected)
