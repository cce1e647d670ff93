"""Effects that depend on another locus, a covariate or the environment."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import micbio
from micbio import InputError
from micbio.runtime import limits


def haploids(seed, n=500):
    rng, ids = np.random.default_rng(seed), pd.Index([f"s{at}" for at in range(n)], name="id")
    x = pd.DataFrame(rng.binomial(1, 0.5, (n, 40)).astype(float), ids).add_prefix("m")
    return rng, x, 2 * x - 1


def test_an_interaction_has_the_regression_s_coefficient_and_helps_to_predict():
    rng, x, c = haploids(0)
    y = (0.5 * c["m3"] - 0.5 * c["m9"] + 0.5 * c["m3"] * c["m9"] + rng.normal(size=500)).rename("y")
    fit = micbio.select(x, y)
    (found,) = fit.interactions.itertuples()
    assert (found.feature, found.other) == ("m3", "m9")
    plain = smf.ols("y ~ m3 * m9", x.join(y)).fit()
    assert found.beta == pytest.approx(plain.params["m3:m9"], rel=0.02)
    assert fit.predict(x)["y"].corr(plain.fittedvalues) > 0.98
    assert micbio.select(x, y, interactions="none").predict(x)["y"].corr(plain.fittedvalues) < 0.9


def test_genome_finds_loci_with_no_effect_of_their_own(monkeypatch):
    rng, x, c = haploids(1)
    y = 0.4 * c["m3"] * c["m30"] + rng.normal(size=500)
    assert micbio.scan(x, y).interactions.empty
    found = micbio.scan(x, y, interactions="genome").interactions
    assert found[["feature", "other"]].to_numpy().tolist() == [["m3", "m30"]]
    monkeypatch.setattr(limits, "MAX_PAIRS_OF_LOCI", 100)
    with pytest.raises(InputError, match="pairs of loci"):
        micbio.scan(x, y, interactions="genome")


def test_additive_traits_seldom_show_an_interaction():
    reporting = 0
    for seed in range(15):
        rng, x, c = haploids(seed)
        y = c.iloc[:, :6] @ rng.normal(0, 0.5, (6, 5)) + rng.normal(size=(500, 5))
        reporting += len(micbio.scan(x, y, alpha=0.1).interactions) > 0
    assert reporting <= 3


def test_an_interaction_of_scale_is_marked():
    rng, x, c = haploids(2, 1500)
    y = np.exp(0.5 * (c["m1"] + c["m2"]) + rng.normal(0, 0.3, 1500))
    assert micbio.scan(x, y, scale="none").interactions["removable"].tolist() == [True]
    assert micbio.scan(x, y).interactions.empty


def test_an_effect_in_one_sex():
    rng, x, _ = haploids(3)
    sex = pd.DataFrame({"sex": rng.choice(["f", "m"], 500)}, x.index)
    y = (1.5 * x["m4"] * (sex["sex"] == "m") + rng.normal(size=500)).rename("y")
    fit = micbio.select(x, y, sex, interact_with="sex")
    assert fit.interactions[["feature", "other"]].to_numpy().tolist() == [["m4", "sex"]]
    effects = fit.level_effects.set_index("level")["beta"]
    for level, own in x.join(y).groupby(sex["sex"]):
        assert effects[level] == pytest.approx(smf.ols("y ~ m4", own).fit().params["m4"], abs=0.02)
    gap = fit.predict(x.assign(m4=1), sex)["y"] - fit.predict(x.assign(m4=0), sex)["y"]
    np.testing.assert_allclose(gap.groupby(sex["sex"]).mean(), [0, 1.5], atol=0.35)


def test_an_effect_in_some_of_many_families_is_found_on_a_thinned_map(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CROSSED_COLUMNS", 100)
    rng, x = (
        np.random.default_rng(0),
        micbio.simulate.yeast_cross(n=1200, m=640, random_state=0).features,
    )
    family = pd.Series(np.arange(1200) % 12, x.index, "category", "family")
    y = x.iloc[:, 20] * np.where(np.arange(1200) % 12 < 6, 1.0, -1.0) + x.iloc[:, 300]
    with pytest.warns(micbio.InputWarning, match=r"12 levels.* tested at 2\d\d of 640"):
        hits = micbio.scan(x, y + rng.normal(size=1200), family, interact_with="family")
    (found,) = hits.interactions["feature"]
    assert x[found].corr(x.iloc[:, 20]) > 0.8
    effects = hits.level_effects.sort_values("level", key=lambda level: level.astype(int))["beta"]
    np.testing.assert_allclose(effects, np.repeat([1, -1], 6), atol=0.6)


def trial(seed):
    """m1 acts everywhere, and m2 changes sign. A fifth of the plots are lost."""
    rng, x, _ = haploids(seed, 200)
    plots = pd.concat(
        (5 * at + x["m1"] + slope * x["m2"] + rng.normal(size=200)).to_frame("y").assign(site=site)
        for at, (site, slope) in enumerate({"dry": -1, "mild": 0, "wet": 1}.items())
    )
    return x, plots[rng.random(600) > 0.2].reset_index()


def test_a_long_table_gives_mean_effects_and_those_that_differ():
    hits = micbio.scan(*trial(0), environment="site")
    assert hits.pairs["feature"].tolist() == ["m1"]
    assert hits.interactions[["feature", "other"]].to_numpy().tolist() == [["m2", "site"]]
    effects = hits.level_effects.query("feature == 'm2'").set_index("level")["beta"]
    np.testing.assert_allclose(effects[["dry", "mild", "wet"]], [-1, 0, 1], atol=0.4)
    assert "Effects by level" in micbio.report.render(hits)


def test_the_picture_by_level_is_of_the_clearest_difference_and_its_measured_levels():
    x, plots = trial(0)
    wet, lines = plots["site"] == "wet", x.loc[plots["id"]].reset_index()
    z = 5 * wet * lines["m30"] + np.random.default_rng(1).normal(size=len(plots))
    plots["z"] = z.mask(plots["site"] == "mild")
    hits = micbio.scan(x, plots, environment="site")
    assert {"m2", "m30"} <= set(hits.interactions["feature"])
    drawn = micbio.pl.table("level_effects", hits).set_index("level")["y"]
    assert drawn.to_dict() == pytest.approx({"dry": 0, "wet": 5}, abs=0.6)


def test_unequal_trials_invent_no_locus():
    rng, x, _ = haploids(5, 200)
    # The lines with one allele of m7 were also grown in a second, much richer trial.
    first = (x["m1"] + rng.normal(size=200)).to_frame("y").assign(trial="poor")
    second = (8 + x["m1"] + rng.normal(size=200)).to_frame("y").assign(trial="rich")
    plots = pd.concat([first, second[(x["m7"] == 1) | (rng.random(200) < 0.2)]]).reset_index()
    hits = micbio.scan(x, plots, "trial", replicates="mean")
    assert hits.pairs["feature"].tolist() == ["m1"]
    assert hits.responses["broad_sense_heritability"][0] == pytest.approx(0.2, abs=0.12)


def test_traits_in_a_long_table_are_never_averaged_together(cross, fit):
    long = cross.responses.rename_axis("id").reset_index().melt("id", var_name="trait")
    found = micbio.select(cross.features, long, replicates="mean")
    pd.testing.assert_frame_equal(found.pairs, fit.pairs)


def test_two_markers_at_one_place_do_not_pass_an_untyped_haplotype_off_as_epistasis():
    rng, x, _ = haploids(7, 600)
    y = 2 * x["m1"] * x["m2"] + rng.normal(size=600)
    found = []
    for step in (2_000, 2_000_000):
        places = pd.DataFrame({"chrom": "1", "pos": step * np.arange(1, x.shape[1] + 1)}, x.columns)
        found.append(len(micbio.scan(x, y, positions=places).interactions))
    assert found == [0, 1]


def test_interactions_are_a_joint_regression_with_the_main_effects():
    rng, x, c = haploids(8)
    y = c[["m1", "m2", "m3"]].sum(axis=1) * 0.5 + 0.4 * c["m1"] * (c["m2"] - c["m3"])
    y = (y + rng.normal(size=500)).rename("y")
    found = micbio.scan(x, y, alpha=0.01).interactions
    terms = (found["feature"] + ":" + found["other"]).tolist()
    assert terms[:2] == ["m1:m2", "m1:m3"]
    plain = smf.ols(f"y ~ m1 + m2 + m3 + {' + '.join(terms)}", x.join(y)).fit()
    for ours, theirs in (("beta", plain.params), ("se", plain.bse), ("p_value", plain.pvalues)):
        np.testing.assert_allclose(found[ours], theirs[terms], rtol=1e-5)


def test_traits_share_the_evidence_for_a_weak_interaction():
    rng, x, c = haploids(9)
    effect = 0.5 * (c["m1"] + c["m2"]) + 0.15 * c["m1"] * c["m2"]
    y = pd.DataFrame(effect.to_numpy()[:, None] + rng.normal(size=(500, 10)), x.index)
    y += c.iloc[:, 10:20].to_numpy() @ rng.normal(0, 0.4, (10, 10))
    together = micbio.scan(x, y).interactions.query("feature == 'm1' and other == 'm2'")
    alone = sum(len(micbio.scan(x, y[name]).interactions) for name in y)
    assert len(together) >= 8 > 2 * alone
