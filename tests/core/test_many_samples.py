"""What only large data reach, at a small size: compact rows, streamed filling and linked loci."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import micbio
from benchmarks import many_samples
from micbio.core import constants
from micbio.core.design import stream
from micbio.core.design.blocks import prepare_block
from micbio.core.fit import grams, pool, working_set
from micbio.core.fit.chosen import Chosen
from micbio.core.fit.fits import Fits
from micbio.core.model.noise import Noise
from micbio.core.model.responses import prepare_responses
from micbio.problem import genotypes
from micbio.results import predictor
from micbio.runtime import limits
from tests.support import assert_same, pair_set


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    prefix = tmp_path_factory.mktemp("cross") / "cross"
    truth = micbio.simulate.large_cross(prefix, n=1500, m=8000, h=4, n_causes=10, random_state=0)
    return (f"{prefix}.bed", f"{prefix}.tsv"), truth


def test_a_cross_held_as_its_crossovers_gives_the_same_result(simulated, monkeypatch):
    files, truth = simulated
    chained = micbio.scan(*files, kinship="none")
    monkeypatch.setattr(working_set, "UNPACKED_BYTES", 2**30)
    assert_same(chained, micbio.scan(*files, kinship="none"), rtol=1e-6)
    assert set(chained.pairs["chrom"]) >= set(truth.query("abs(beta) > 0.5")["chrom"])


def test_runs_of_blocks_are_surveyed_as_single_blocks_are(simulated, monkeypatch):
    scan = partial(micbio.scan, *simulated[0], kinship="none", block_size=40)
    in_runs = scan()
    monkeypatch.setattr(stream, "_RUN_VALUES", 0)
    assert_same(in_runs, scan(), rtol=1e-9)


def test_threads_do_not_change_the_answer(simulated):
    assert_same(micbio.select(*simulated[0], n_jobs=3), micbio.select(*simulated[0], n_jobs=1))


def test_many_samples_under_the_mixed_model_keep_the_error_rate(monkeypatch, tmp_path):
    truth = many_samples.families(tmp_path / "f", 2000, m=2000, causes=100)
    monkeypatch.setattr(limits, "MAX_EXACT_SAMPLES", 100)
    hits = micbio.scan(tmp_path / "f.bed", tmp_path / "f.tsv", alpha=0.1, interactions="none")
    assert many_samples.score(hits.pairs, truth, 40_000)[0] < 0.12


def test_markers_that_the_kinship_left_out_do_not_inflate_the_tests(monkeypatch, tmp_path):
    many_samples.families(tmp_path / "f", 2000, m=4000, causes=1)
    monkeypatch.setattr(limits, "MAX_EXACT_SAMPLES", 100)
    monkeypatch.setattr(limits, "MAX_LOW_RANK", 400)
    hits = micbio.scan(tmp_path / "f.bed", tmp_path / "f.tsv", interactions="none")
    profiles = pd.concat(map(hits.profile, hits.responses["response"]))
    quiet = profiles["lod"][profiles["chrom"].astype(int) % 2 == 0]
    assert quiet.mean() * 2 * np.log(10) == pytest.approx(0.95, abs=0.1)


def test_a_move_allows_for_an_earlier_one_of_its_round():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.integers(0, 2, (500, 40))).add_prefix("m")
    x["m30"] = x["m5"] ^ (rng.random(500) < 0.3)  # on another chromosome, as among relatives
    places = pd.DataFrame({"chrom": np.repeat(["1", "2"], 20), "pos": np.arange(40)}, x.columns)
    y = pd.DataFrame({"a": 4 * x["m5"], "b": x["m30"]}) + rng.normal(size=(500, 2))
    steps = micbio.select(x, y, positions=places).steps
    assert steps.loc[1, ["feature", "n_responses"]].tolist() == ["m30", 1]


def test_rows_of_one_byte_give_nearly_the_same_result(monkeypatch):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.binomial(2, rng.uniform(0.05, 0.5, 900), (500, 900)).astype(float))
    y, z = (
        x.iloc[:, :5] @ rng.normal(0, 1, (5, 3)) + rng.normal(size=(500, 3)),
        rng.normal(size=500),
    )
    whole = micbio.select(x, y, z)
    monkeypatch.setattr(working_set, "POOL_BYTES", 0)
    monkeypatch.setattr(constants, "MANY_SAMPLES", 0)
    coarse = micbio.select(x, y, z, dominance="none")
    assert_same(coarse, micbio.select(x, y, z, dominance="none", block_size=100))
    assert_same(coarse, whole, rtol=0.02)


@pytest.mark.parametrize("worthwhile", [0, np.inf])
def test_a_refit_is_least_squares_whichever_products_it_makes(worthwhile, monkeypatch):
    monkeypatch.setattr(grams, "_WORTHWHILE_VALUES", worthwhile)
    rng, basis = np.random.default_rng(0), np.full((1, 200), 200**-0.5)
    x, y = rng.normal(size=(30, 200)), rng.normal(size=(3, 200))
    noise = Noise(prepare_responses(y.copy(), basis))
    held = pool.Held.of(prepare_block(x.copy(), np.arange(30), np.zeros(30, int), basis)[0])
    # Some products are handed on by a search, and the rest must be made.
    search = Fits(pool.Pool([held], noise), noise, True)
    search.toggle(np.arange(0, 30, 4), np.zeros(8, int))
    refit = Chosen.of(search.pool, np.arange(2, 30), np.arange(2, 30) % 3).fitted(noise)
    for r in range(3):
        own = np.vstack([basis, x[2:][np.arange(2, 30) % 3 == r]])
        assert refit.rss[r] == pytest.approx(np.linalg.lstsq(own.T, y[r])[1][0] / 200 / y[r].var())


def test_calls_are_filled_in_a_stream_as_in_memory(monkeypatch):
    calls = micbio.simulate.yeast_cross(n=200, m=1600, random_state=0)
    x = calls.features.mask(np.random.default_rng(0).random(calls.features.shape) < 0.2)
    whole = micbio.scan(x, calls.responses)
    monkeypatch.setattr(genotypes, "MAX_FILLED_VALUES", 2**17)
    streamed = micbio.scan(x, calls.responses)
    assert set(streamed.notes["reason"]) == set(whole.notes["reason"]) == {genotypes.FLANKING}
    both = whole.pairs.merge(streamed.pairs, on=["feature", "response"])
    assert len(both) >= 0.9 * len(whole.pairs)
    np.testing.assert_allclose(both["beta_x"], both["beta_y"], rtol=0.02)


@pytest.mark.parametrize(("missing", "tolerance"), [(0, 1e-10), (0.2, 1e-3)])
def test_a_prediction_read_in_stretches_is_the_same(simulated, missing, tolerance, monkeypatch):
    fit = micbio.select(*simulated[0])
    x = micbio.io.read(simulated[0][0])[:200].to_df()
    x = x.mask(np.random.default_rng(0).random(x.shape) < missing)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        whole = fit.predict(x)
        monkeypatch.setattr(predictor, "_STRETCH_VALUES", 0)
        np.testing.assert_allclose(fit.predict(x), whole, atol=tolerance)
    counts = [str(one.message) for one in said if "Imputed" in str(one.message)]
    assert (len(counts), len(set(counts))) == ((2, 1) if missing else (0, 0))


def test_two_linked_loci_are_told_apart_on_a_dense_map():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(np.cumsum(rng.random((5000, 300)) < np.r_[0.5, [0.005] * 299], axis=1) % 2)
    y = x[100] + 0.7 * x[140] + rng.normal(size=5000)
    assert x[100].corr(x[140]) > 0.6
    found = sorted(micbio.scan(x, y).pairs["feature"].astype(int))
    np.testing.assert_allclose(found, [100, 140], atol=3)


def _beside_two_shared_loci(at, effects):
    """The scan's pairs for a response with these effects; five others have loci at 100 and 140."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame(np.cumsum(rng.random((5000, 300)) < np.r_[0.5, [0.005] * 299], axis=1) % 2)
    causes = np.column_stack([np.ones(5000), x[sorted({100, 140, *at})]])
    noise = rng.normal(size=(5000, 6))
    noise -= causes @ np.linalg.lstsq(causes, noise)[0]
    signal = np.column_stack([x[at] @ effects, *[x[[100, 140]] @ [0.3, 0.7]] * 5])
    y = pd.DataFrame(signal + noise).add_prefix("y")
    return micbio.scan(x, y).pairs.query("response == 'y0'")


@pytest.mark.parametrize("effect", [0.13, 0.14], ids=["not chosen", "chosen"])
def test_a_weak_effect_of_a_shared_locus_is_reported_beside_a_linked_one(effect):
    weak = _beside_two_shared_loci([100, 140], [0.3, effect])
    np.testing.assert_allclose(sorted(weak["feature"].astype(int)), [100, 140], atol=3)
    assert weak["bits"].min() < np.log2(300) * 1.25


def test_one_weak_effect_between_two_shared_loci_is_reported_once():
    assert len(_beside_two_shared_loci([120], [0.1])) == 1


def test_an_untyped_cause_between_two_markers_is_one_locus():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(np.cumsum(rng.random((5000, 41)) < np.r_[0.5, [0.06] * 40], axis=1) % 2)
    hits = micbio.scan(x.iloc[:, ::2], (2 * x[21] + rng.normal(size=5000)).rename("y"))
    assert pair_set(hits) in ({("20", "y")}, {("22", "y")})


def test_an_interaction_among_many_samples_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.integers(0, 2, (40_000, 12))).add_prefix("m")
    y = (x["m2"] + x["m7"] + 0.15 * x["m2"] * x["m7"] + rng.normal(size=len(x))).rename("y")
    (found,) = micbio.scan(x, y, alpha=0.01).interactions.itertuples()
    design = np.column_stack([np.ones(len(x)), x["m2"], x["m7"], x["m2"] * x["m7"]])
    beta, rss, *_ = np.linalg.lstsq(design, y)
    se = np.sqrt(rss[0] / len(x) * np.linalg.inv(design.T @ design)[3, 3])
    assert {found.feature, found.other} == {"m2", "m7"}
    assert found.beta == pytest.approx(beta[3], rel=1e-4)
    assert found.se == pytest.approx(se, rel=0.02)
