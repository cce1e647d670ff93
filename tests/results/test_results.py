import h5py
import numpy as np
import pandas as pd
import pytest

import micbio
from micbio import InputError, InputWarning
from micbio.io.genome.coding import as_numbers
from micbio.io.labels import with_positions
from micbio.io.table import from_frame
from micbio.problem.genotypes import with_filled_calls
from tests.support import ROOT

TABLES = ("pairs", "features", "responses", "credible_sets", "notes", "permutations")


def test_saved_results_come_back_whole(messy, tmp_path):
    x, y, z = messy
    x, y = x.add_prefix("a/é "), y.add_prefix("../")
    for result in (
        micbio.scan(x, y, z, permutations=2),
        micbio.scan(x, y, method="bh-mic"),
        micbio.select(x, y, z),
    ):
        result.save(tmp_path / "result.h5ad")
        loaded = micbio.load(tmp_path)
        assert (type(loaded), loaded.settings, loaded.summary()) == (
            type(result),
            result.settings,
            result.summary(),
        )
        for table in TABLES:
            pd.testing.assert_frame_equal(getattr(loaded, table), getattr(result, table))
    pd.testing.assert_frame_equal(loaded.predict(x, z), result.predict(x, z))


def test_format_1_still_opens():
    """Made from simulated data; `format_1.tsv` holds two samples and their predictions."""
    fit = micbio.load(ROOT / "tests/data/format_1.h5ad")
    recorded = pd.read_csv(ROOT / "tests/data/format_1.tsv", sep="\t", index_col=0)
    assert (len(fit.pairs), len(fit.steps), fit.settings["code"]) == (2, 1, "adaptive")
    predicted = fit.predict(recorded, recorded[["batch"]])
    np.testing.assert_allclose(predicted, recorded[predicted.columns])


def test_format_2_still_opens():
    """Made from simulated data, with a mixed model and genes."""
    fit = micbio.load(ROOT / "tests/data/format_2.h5ad")
    recorded = pd.read_csv(ROOT / "tests/data/format_2.tsv", sep="\t", index_col=0)
    assert list(fit.candidates["gene"]) == ["GENE1"]
    assert fit.responses["heritability"].notna().all()
    predicted = fit.predict(recorded)
    np.testing.assert_allclose(predicted, recorded[predicted.columns], rtol=1e-6)


def test_format_3_still_opens():
    """Made from a simulated F2, with a recessive locus, a group and an interaction."""
    fit = micbio.load(ROOT / "tests/data/format_3.h5ad")
    recorded = pd.read_csv(ROOT / "tests/data/format_3.tsv", sep="\t", index_col=0)
    assert {"recessive", "group"} <= set(fit.pairs["mode"])
    assert len(fit.interactions) == 1
    predicted = fit.predict(recorded)
    np.testing.assert_allclose(predicted, recorded[predicted.columns], rtol=1e-6)


def test_format_4_still_opens():
    """Made from a simulated cross, with three correlated traits and two linked causes."""
    fit = micbio.load(ROOT / "tests/data/format_4.h5ad")
    recorded = pd.read_csv(ROOT / "tests/data/format_4.tsv", sep="\t", index_col=0)
    assert fit.converged and fit.pairs[["probability", "interval_start"]].notna().all(axis=None)
    assert fit.same_cause("a", "b")["probability"].item() == pytest.approx(0.84, abs=0.01)
    predicted = fit.predict(recorded)
    np.testing.assert_allclose(predicted, recorded[predicted.columns], rtol=1e-6)


def test_a_format_1_result_can_be_reported_and_saved_again(tmp_path):
    old = micbio.load(ROOT / "tests/data/format_1.h5ad")
    assert old.pairs["feature"][0] in micbio.report.render(old)
    old.save(tmp_path / "again.h5ad")
    pd.testing.assert_frame_equal(micbio.load(tmp_path / "again.h5ad").pairs, old.pairs)


def test_a_newer_or_foreign_file_is_refused(fit, tmp_path):
    path = tmp_path / "result.h5ad"
    fit.save(path)
    with h5py.File(path, "r+") as file:
        file["uns/micbio/format_version"][()] = 99
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        micbio.load(path)
    with h5py.File(path, "r+") as file:
        del file["uns/micbio"]
    with pytest.raises(InputError, match="not a micbio result"):
        micbio.load(path)


def test_exposed_coefficients_reproduce_predictions(messy):
    x, y, z = messy
    fit = micbio.select(x, y, z, interactions="none")
    (table,) = with_positions([as_numbers(from_frame(x, "x"), "feature")], None)
    filled = with_filled_calls(table)[0].source.read(0, 120).T
    filled = pd.DataFrame(filled, x.index, x.columns).fillna(x.mean())
    by_hand = (
        filled[fit.coefficients.index] @ fit.coefficients
        + z @ fit.covariate_coefficients
        + fit.intercept
    )
    np.testing.assert_allclose(by_hand, fit.predict(filled, z))
    np.testing.assert_allclose(by_hand, fit.predict(x, z), atol=0.3 * y.std().min())
    np.testing.assert_allclose((y - by_hand).mean(), 0, atol=1e-9)


def test_predict_matches_features_by_name(cross, fit):
    new = cross.test_features
    expected = fit.predict(new)
    pd.testing.assert_frame_equal(
        fit.predict(new.iloc[:, ::-1].assign(comment=new.index)), expected
    )
    np.testing.assert_allclose(fit.predict(new.to_numpy()), expected)
    with pytest.warns(InputWarning, match="averages over"):
        fit.predict(new[fit.features["feature"]])
    with pytest.raises(InputError, match="lacks features"):
        fit.predict(new.drop(columns=fit.features["feature"][0]))


def test_names_are_escaped_in_a_notebook(cross):
    page = micbio.select(cross.features.add_prefix("<b>"), cross.responses)._repr_html_()
    assert "&lt;b&gt;chr" in page
    assert "<b>" not in page
