"""Measured features: their background, their programs, mediation and mix-ups."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import RidgeCV

import micbio
from benchmarks import transcripts
from micbio import InputWarning
from tests.support import assert_same, data_file, pair_set


def co_varying(seed, n=150, m=600):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n, 4))
    x = pd.DataFrame(factors @ rng.normal(size=(4, m)) * 0.6 + rng.normal(size=(n, m)))
    y = pd.DataFrame(factors @ rng.normal(size=(4, 6)) * 0.5 + rng.normal(size=(n, 6)))
    return x.add_prefix("t"), y.add_prefix("y")


def chained(seed, n=250):
    """m5 acts on y0 through t3, and m20 on y1 directly, though it also drives t9."""
    rng = np.random.default_rng(seed)
    ids = [f"s{at}" for at in range(n)]
    x = pd.DataFrame(rng.binomial(1, 0.5, (n, 60)).astype(float), ids).add_prefix("m")
    t = pd.DataFrame(rng.normal(size=(n, 40)), ids).add_prefix("t")
    t["t3"] += 2 * x["m5"]
    t["t9"] += 2 * x["m20"]
    y = pd.DataFrame({"y0": t["t3"], "y1": 2 * x["m20"]}) + rng.normal(size=(n, 2))
    return x, t, y


def test_shared_factors_give_programs_and_no_pairs():
    runs = [micbio.scan(*co_varying(seed)) for seed in range(6)]
    assert sum(len(one.pairs) > 0 for one in runs) <= 1
    assert all(len(one.programs) and "program" in one.summary() for one in runs)
    assert len(micbio.scan(*co_varying(0), background="none").pairs) > 3


def test_a_cause_stands_out_from_the_background():
    x, y = co_varying(1)
    y["y2"] += 0.8 * x["t17"]
    assert pair_set(micbio.scan(x, y)) == {("t17", "y2")}


def test_independent_features_pay_nothing():
    data = micbio.simulate.thesis("partial", random_state=0)
    assert_same(
        *(micbio.select(data.features, data.responses, background=one) for one in ("auto", "none"))
    )


def test_a_marker_keeps_its_effect_beside_its_transcript():
    x, t, y = chained(0)
    assert {("m5", "y0"), ("t3", "y0")} <= pair_set(micbio.scan({"markers": x, "rna": t}, y))


@pytest.mark.parametrize("seed", range(3))
def test_the_mediator_is_named_and_the_bystander_is_not(seed, tmp_path):
    found = micbio.mediate(*chained(seed))
    (chain,) = found.chains.query("probability > 0.5").itertuples()
    assert (chain.feature, chain.mediator, chain.response) == ("m5", "t3", "y0")
    assert chain.share == pytest.approx(1, abs=0.25)
    found.save(tmp_path / "saved.h5ad")
    pd.testing.assert_frame_equal(micbio.load(tmp_path / "saved.h5ad").chains, found.chains)
    assert "Mediators" in micbio.report.render(found)


def test_nnt_mediates_tmem68_which_is_left_out_of_its_own_model():
    data_file("tmem68/Tmem68.rda")
    with pytest.warns(InputWarning, match="also among the features"):
        found = micbio.mediate(
            micbio.datasets.mouse_proteins(), "expression", "TMEM68", "covariates"
        )
    assert (found.chains["mediator"][0], found.chains["probability"][0] > 0.99) == ("Nnt", True)


def test_swapped_samples_are_traced_and_a_scan_warns():
    rng, ids = np.random.default_rng(0), [f"s{at}" for at in range(150)]
    x = pd.DataFrame(rng.binomial(2, 0.5, (150, 60)).astype(float), ids).add_prefix("m")
    t = pd.DataFrame(x.to_numpy() + rng.normal(0, 0.4, x.shape), ids).add_prefix("t")
    assert (micbio.check_samples(x, t)["status"] == "ok").all()
    t.iloc[[3, 8]] = t.iloc[[8, 3]].to_numpy()
    wrong = micbio.check_samples(x, t).query("status != 'ok'")
    assert dict(zip(wrong["sample"], wrong["best_match"], strict=True)) == {"s3": "s8", "s8": "s3"}
    with pytest.warns(InputWarning, match="mixed up"):
        assert "mixed up" in micbio.scan(x, t).summary()


def test_raw_counts_get_a_warning_whose_remedy_works():
    rng = np.random.default_rng(0)
    depth = rng.uniform(0.5, 3, (80, 1))
    counts = pd.DataFrame(rng.poisson(depth * rng.gamma(20, 10, (80, 50))))
    with pytest.warns(InputWarning, match="normalize_counts"):
        micbio.scan(rng.binomial(1, 0.5, (80, 20)), counts)
    assert micbio.pp.normalize_counts(counts).corrwith(pd.Series(depth[:, 0])).abs().mean() < 0.15


def test_the_yeast_segregants_raise_no_false_alarm(eqtl):
    statuses = micbio.check_samples(*eqtl)["status"]
    assert set(statuses) <= {"ok", "cannot tell"}
    assert (statuses == "ok").mean() > 0.98


def test_a_bystander_of_an_unmeasured_regulator_is_not_named_and_a_true_mediator_is():
    assert transcripts.named_beside_bystanders(range(6)).tolist() == [0, 1]
    chains = micbio.mediate(*transcripts.bystanders(0)).chains.set_index("response")
    assert chains.loc[["a"], "common_cause"].min() > 0.5


def test_the_lod_before_and_after_a_mediator_are_those_of_plain_regressions():
    markers, genes, traits = transcripts.bystanders(1)
    chain = micbio.mediate(markers, genes, traits["b"], background="none").chains.iloc[0]

    def lod(*given):
        design = np.column_stack([np.ones(200), *given, markers["m2"]])
        rss = [np.linalg.lstsq(one, traits["b"])[1].item() for one in (design[:, :-1], design)]
        return 100 * np.log10(rss[0] / rss[1])

    assert [chain["lod"], chain["lod_after"]] == pytest.approx([lod(), lod(genes["g199"])])


def test_a_mediator_with_gaps_beats_its_complete_and_noisier_copy():
    markers, genes, traits = transcripts.bystanders(2)
    genes["copy"] = genes["g199"] + 0.5 * np.random.default_rng(0).normal(size=200)
    genes.loc[:80, "g199"] = np.nan
    assert micbio.mediate(markers, genes, traits["b"]).chains["mediator"][0] == "g199"


@pytest.mark.parametrize("counts", [False, True])
def test_a_plate_shifted_by_one_well_is_found_in_counts_too(counts):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.integers(2, size=(120, 80)) * 1.0).add_prefix("m").rename("s{}".format)
    y = 3 * x.to_numpy() + rng.normal(size=x.shape)
    if counts:
        y = rng.poisson(np.exp(4 + y / 3 + rng.normal(size=(120, 1))))
    y[70:] = np.roll(y[70:], 1, axis=0)
    found = micbio.check_samples(x, pd.DataFrame(y, x.index).add_prefix("g"))
    assert list(found["sample"][found["status"] != "ok"]) == list(x.index[70:])


def test_a_transcript_s_effect_may_differ_by_diet_beside_markers():
    markers, genes, traits = transcripts.bystanders(3)
    diet = pd.DataFrame({"diet": ["lean", "fat"] * 100})
    y = traits["b"] + 2 * (diet["diet"] == "fat") * genes["g100"]
    hits = micbio.scan({"markers": markers, "rna": genes}, y, diet, interact_with="diet")
    assert hits.interactions[["feature", "other"]].to_numpy().tolist() == [["g100", "diet"]]


@pytest.mark.parametrize("noise", [0.5, 2.0])
def test_a_block_s_share_is_what_ridge_regression_predicts_of_new_samples(noise):
    x, _ = co_varying(2, n=1150)
    rng = np.random.default_rng(0)
    signal = x.to_numpy() @ rng.normal(size=(600, 8))
    y = pd.DataFrame(signal / signal.std(axis=0) + noise * rng.normal(size=(1150, 8)))
    ridge = RidgeCV(np.logspace(1, 5, 17), alpha_per_target=True).fit(x[:150], y[:150])
    shares = micbio.scan(x[:150], y[:150]).backgrounds["variance_explained"]
    assert shares.mean() == pytest.approx(ridge.score(x[150:], y[150:]), abs=0.06)
