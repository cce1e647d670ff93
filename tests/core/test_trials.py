"""Field trials against lme4 and against planted effects."""

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio.core import trials
from tests.support import rscript


def field(seed, slopes=(0, 0, 0), errors=(1, 1, 1)):
    """150 lines in two replicates of 15 blocks at three sites. m0 has the `slopes`."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.integers(2, size=(150, 20)) * 1.0).add_prefix("m").rename(index=str)
    line = np.concatenate([rng.permutation(150) for _ in range(6)])
    site, block = np.arange(900) // 300, np.arange(900) // 10
    y = rng.normal(size=150)[line] + 0.7 * rng.normal(size=(150, 3))[line, site] + site
    y += 1.2 * rng.normal(size=90)[block] + np.take(errors, site) * rng.normal(size=900)
    y += np.take(slopes, site) * x["m0"].to_numpy()[line]
    return x, pd.DataFrame({"y": y, "site": site, "block": block}, x.index[line])


def test_the_variances_are_lme4_s(tmp_path):
    """On average: lme4 has one error variance for all sites, so single trials differ by chance."""
    script = """for (seed in 0:7) {
        plots <- read.csv(paste0(seed, ".csv"))
        fit <- lme4::lmer(y ~ factor(site) + (1 | line) + (1 | line:site) + (1 | block), plots)
        cat(unlist(lme4::VarCorr(fit)[c("line", "line:site")]), sigma(fit)^2, "")
    }"""
    found = []
    for seed in range(8):
        plots = field(seed)[1].rename_axis("line").reset_index().astype({"line": int})
        plots.to_csv(tmp_path / f"{seed}.csv")
        line, site, block = (plots[name].to_numpy() for name in ("line", "site", "block"))
        layout = trials.Layout(site, [line, 3 * line + site], [block], np.empty((900, 0)))
        fit = trials.fit_plots(plots["y"].to_numpy()[None], np.ones((1, 900)), layout)
        found.append([*fit.genetic[0], np.mean(1 / fit.precision)])
    expected = np.array(rscript(script, tmp_path).split(), float).reshape(8, 3)
    assert np.mean(found, axis=0) == pytest.approx(expected.mean(axis=0), rel=0.08)


def test_a_noisy_site_does_not_hide_a_locus():
    x, plots = field(1, (1, 1, 1), (1, 1, 30))
    pairs = micbio.scan(x, plots, "block", environment="site").pairs
    assert list(pairs["feature"]) == ["m0"]
    assert pairs["beta"].item() == pytest.approx(1, abs=0.4)


def test_effects_by_site_are_the_planted_ones():
    x, plots = field(2, (0, 1.5, 3))
    hits = micbio.scan(x, plots, "block", environment="site")
    levels = hits.level_effects.query("feature == 'm0'")
    assert levels["beta"].to_numpy() == pytest.approx([0, 1.5, 3], abs=0.6)
    # The pair's effect weighs the sites by their precision, so it need not be their plain mean.
    assert levels["beta"].min() < hits.pairs["beta"].item() < levels["beta"].max()


def test_weights_bring_the_effect_of_weighted_least_squares():
    rng = np.random.default_rng(3)
    x = pd.DataFrame(rng.integers(2, size=(400, 10)) * 1.0).add_prefix("m")
    weight = np.where(np.arange(400) % 2, 1.0, 0.01)
    y = pd.DataFrame({"y": x["m0"] + rng.normal(size=400) / np.sqrt(weight), "w": weight})
    expected = np.polyfit(x["m0"], y["y"], 1, w=np.sqrt(weight))[0]
    pairs = micbio.scan(x, y, weights="w").pairs
    assert pairs.set_index("feature")["beta"].to_dict() == pytest.approx({"m0": expected}, rel=0.05)


def crossover(seed, n=300):
    """m1 acts everywhere, and m2 changes sign. The sites' means are 10, 20 and 30."""
    rng, ids = np.random.default_rng(seed), pd.Index([f"s{at}" for at in range(n)], name="id")
    x = pd.DataFrame(rng.binomial(1, 0.5, (n, 30)).astype(float), ids).add_prefix("m")
    slopes = {"dry": -2, "mild": 0, "wet": 2}
    truth = pd.DataFrame(
        {
            site: 10 * at + x["m1"] + slope * x["m2"]
            for at, (site, slope) in enumerate(slopes.items(), 1)
        }
    )
    noisy = truth + rng.normal(size=truth.shape)
    return x, noisy.melt(ignore_index=False, var_name="site", value_name="y").reset_index(), truth


def test_a_trial_predicts_its_mean_or_each_environment(tmp_path):
    x, plots, truth = crossover(0)
    fit = micbio.select(x[:200], plots, environment="site")
    assert (
        list(fit.predict(x)) == list(fit.coefficients) == list(fit.responses["response"]) == ["y"]
    )
    assert fit.features["feature"].tolist() == ["m1"]
    assert fit.interactions["feature"].tolist() == ["m2"]
    fit.save(tmp_path / "fit.h5ad")
    each = micbio.load(tmp_path / "fit.h5ad").predict(x[200:], environment="all")
    assert list(each) == ["y@dry", "y@mild", "y@wet"]
    np.testing.assert_allclose(each, truth[200:], atol=0.45)
    assert list(fit.predict(x, environment="wet,dry")) == ["y@dry", "y@wet"]
    with pytest.raises(micbio.InputError, match="no environment 'moon'"):
        fit.predict(x, environment="moon")


def test_a_trial_is_cross_validated_in_each_environment():
    x, plots, truth = crossover(1)
    scores = micbio.cross_validate(
        x, plots, environment="site", methods=["adaptive", "ric"], folds=3
    )
    r2 = scores.set_index(["method", "environment"])["r2"]
    best = truth.var() / (truth.var() + 1)
    np.testing.assert_allclose(r2["adaptive"], best, atol=0.08)
    assert r2["ric", "wet"] < 0.25  # it knows the mean effects alone


def test_a_hotspot_of_the_means_lends_no_effects_to_the_contrasts():
    rng = np.random.default_rng(0)
    ids = pd.Index([f"s{at}" for at in range(150)], name="id")
    x = pd.DataFrame(rng.binomial(1, 0.5, (150, 30)).astype(float), ids).add_prefix("m")
    mean = x.iloc[:, :3] @ (rng.choice([-1.0, 1.0], (3, 300)) * (rng.random((3, 300)) < 0.5))
    plots = pd.concat(
        (mean + rng.normal(size=mean.shape)).add_prefix("y").assign(site=site) for site in "ab"
    )
    hits = micbio.scan(x, plots, environment="site", alpha=0.1, interactions="none")
    assert len(hits.pairs) > 400
    assert hits.interactions.empty
