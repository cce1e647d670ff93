"""Dominance and groups, against planted truths and plain regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import micbio
from benchmarks import crosses
from micbio import InputError
from tests.support import assert_same, data_file


def genotypes(seed, n=400, m=40, ploidy=2):
    rng = np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.binomial(ploidy, 0.5, (n, m)).astype(float)).add_prefix("m")


@pytest.mark.parametrize("mode", crosses.MODES)
def test_a_mode_is_named_and_its_effects_are_those_of_a_regression(mode):
    rng, x = genotypes(0)
    y = pd.Series(2 * np.take(crosses.MODES[mode], x["m7"].astype(int)) + rng.normal(size=400))
    fit = micbio.select(x, y)
    (pair,) = fit.pairs.itertuples()
    assert (pair.feature, pair.mode) == ("m7", mode)
    plain = sm.OLS(y, np.column_stack([np.ones(400), x["m7"], x["m7"] == 1])).fit()
    assert pair.dominance == pytest.approx(plain.params.iloc[2], rel=1e-6)
    if mode != "additive":
        assert pair.beta == pytest.approx(plain.params.iloc[1], rel=1e-6)
    means = fit.predict(x).iloc[:, 0].groupby(x["m7"]).mean()
    np.testing.assert_allclose(means, y.groupby(x["m7"]).mean(), atol=0.2)


@pytest.mark.parametrize(
    ("mode", "least"), [("overdominant", 0.7), ("mixed", 0.74), ("additive", 0.8)]
)
def test_the_f2_scenario(mode, least):
    runs = [crosses.f2(mode, seed) for seed in range(5)]
    fdr, recall = np.mean(
        [
            crosses.score_by_chromosome(
                one, micbio.scan(*one[:2], positions=one.positions, alpha=0.1).pairs
            )
            for one in runs
        ],
        axis=0,
    )
    assert fdr < 0.14
    assert recall > least


def test_a_tetraploid_locus_needs_one_copy():
    rng, x = genotypes(1, n=800, ploidy=4)
    pairs = micbio.scan(x, 3.0 * (x["m2"] > 0) + rng.normal(size=800)).pairs
    assert list(zip(pairs["feature"], pairs["mode"] == "additive", strict=True)) == [("m2", False)]


def test_haploids_pay_nothing_for_dominance(cross, fit):
    assert_same(micbio.select(cross.features, cross.responses, dominance="none"), fit)


def test_a_class_of_two_samples_makes_no_locus():
    rng, x = genotypes(2)
    x["m5"] = np.r_[2.0, 2.0, rng.binomial(1, 0.3, 398)]
    assert micbio.scan(x, np.r_[6.0, 6.0, rng.normal(size=398)]).pairs.empty


def test_tufted_is_recessive_at_the_lod_of_rqtl2_and_of_a_logistic_regression():
    path = data_file("b6btbr/b6btbr.zip")
    pair = micbio.scan(path, family="gaussian").pairs.set_index("response").loc["tufted"]
    assert (pair["mode"], pair["chrom"]) == ("recessive", "17")
    assert pair["lod"] == pytest.approx(113, rel=0.05)
    pair, mice = micbio.scan(path).pairs.set_index("response").loc["tufted"], micbio.io.read(path)
    both = pd.concat([mice.obs["tufted"], mice.to_df()[pair["feature"]]], axis=1).dropna()
    plain = sm.Logit(both["tufted"], sm.add_constant(1.0 * (both.iloc[:, 1] == 3))).fit(disp=0)
    assert pair["lod"] == pytest.approx(plain.llr / 2 / np.log(10), rel=0.05)
    assert pair["beta"] / pair["se"] == pytest.approx(plain.tvalues.iloc[1], rel=0.2)


def test_a_group_is_one_term_with_the_f_test_s_p_value():
    rng, x = genotypes(3)
    members = ["m1", "m20", "m30", "copy"]
    x["copy"] = x["m1"] + x["m20"]
    y = x[members[:3]] @ [0.4, -0.4, 0.3] + rng.normal(size=400)
    groups = dict.fromkeys(members, "gene")
    (pair,) = micbio.scan(x, y, groups=groups, dominance="none").pairs.itertuples()
    plain = sm.OLS(y, sm.add_constant(x[members[:3]])).fit()
    assert pair.feature == "gene"
    assert np.log(pair.p_value) == pytest.approx(np.log(plain.f_pvalue), rel=1e-4)
    predicted = micbio.select(x, y, groups=groups).predict(x).iloc[:, 0]
    assert predicted.corr(plain.fittedvalues) > 0.97


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"nobody": "a"}, "nobody"),
        (pd.Series(["a", "b"], ["m1", "m1"]), "m1"),
        ({f"m{at}": "all" for at in range(40)}, "all"),
    ],
)
def test_a_bad_group_is_named(groups, message):
    rng, x = genotypes(4, n=30)
    with pytest.raises(InputError, match=message):
        micbio.select(x, rng.normal(size=30), groups=groups)


def test_predict_fills_missing_calls_from_their_neighbours():
    data = micbio.simulate.yeast_cross(
        n=400, m=1000, h=4, loci=(4, 3, 2), effect_sd=2, n_test=300, random_state=0
    )
    fit, new = micbio.select(data.features, data.responses), data.test_features
    gapped = new.mask(np.random.default_rng(0).random(new.shape) < 0.3)
    ours, by_mean = (
        ((fit.predict(one) - fit.predict(new)) ** 2).mean(axis=None)
        for one in (gapped, gapped.fillna(data.features.mean()))
    )
    assert ours < 0.4 * by_mean


def test_inbred_lines_that_come_first_do_not_hide_the_hybrids_dominance():
    rng = np.random.default_rng(0)
    lines, hybrids = 2 * rng.binomial(1, 0.5, (2100, 60)), rng.binomial(2, 0.5, (2100, 60))
    x = pd.DataFrame(np.vstack([lines, hybrids]) * 1.0).add_prefix("m")
    kind = pd.DataFrame({"kind": np.repeat(["line", "hybrid"], 2100)})
    y = 0.5 * (x["m7"] == 1) + rng.normal(size=4200)
    assert micbio.scan(x, y, kind).pairs[["feature", "mode"]].to_numpy().tolist() == [
        ["m7", "overdominant"]
    ]
