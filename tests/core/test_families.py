"""Skewed, binary, scored, counted and censored traits, against R and a planted truth."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import micbio
from benchmarks import crosses, kinds, together
from micbio import InputError, InputWarning
from tests.support import need_r_package, pair_set, rscript
from tests.test_cli import cli

KINDS = {
    "family": {"score": "ordinal", "reads": "count"},
    "event": {"days": "died"},
    "offset": "depth",
}
TRAITS = ("sick", "score", "reads", "days")


@pytest.fixture
def clinic(tmp_path, monkeypatch):
    """Simulated: m3 and m8 act on a trait of each kind, and m5 only on dropout."""
    rng, n = np.random.default_rng(0), 500
    x = pd.DataFrame(rng.integers(0, 2, (n, 60))).add_prefix("m").add_prefix("s", axis=0)
    z = pd.DataFrame({"age": rng.normal(size=n)}, x.index)
    eta, depth = 1.2 * (x["m3"] - x["m8"]) + 0.5 * z["age"], rng.uniform(0.5, 4, n)
    death, dropout = rng.exponential(np.exp(-eta)), rng.exponential(4.0 ** x["m5"])
    y = pd.DataFrame(
        {
            "sick": 1 * (eta + rng.logistic(size=n) > 0),
            "score": np.digitize(eta + rng.logistic(size=n), [-1, 0.5, 1.5]),
            "reads": rng.poisson(depth * np.exp(eta / 2) * rng.gamma(3, 1, n)),
            "depth": depth,
            "days": np.minimum(death, dropout).round(1),
            "died": 1 * (death < dropout),
        }
    )
    y.iloc[:20, [0, 1, 2, 4]] = np.nan
    monkeypatch.chdir(tmp_path)
    x.to_csv("x.csv")
    y.join(z).to_csv("y.csv")
    return x, y, z


def test_each_family_is_refitted_as_r_fits_it(clinic):
    need_r_package()
    printed = rscript(
        """d <- cbind(read.csv("x.csv", row.names = 1), read.csv("y.csv", row.names = 1))
        fits <- list(
            sick = function(f) glm(update(f, sick ~ .), binomial, d),
            score = function(f) ordinal::clm(update(f, factor(score) ~ .), data = d),
            reads = function(f) MASS::glm.nb(update(f, reads ~ . + offset(log(depth))), d),
            days = function(f) survival::coxph(update(f, survival::Surv(days, died) ~ .), d)
        )
        rows <- sapply(fits, function(fit) {
            whole <- fit(~ age + m3 + m8)
            lod <- (logLik(whole) - logLik(fit(~ age + m8))) / log(10)
            c(beta = coef(whole)[["m3"]], se = sqrt(vcov(whole)["m3", "m3"]), lod = lod)
        })
        write.csv(t(rows))""",
        ".",
    )
    expected = pd.read_csv(io.StringIO(printed), index_col=0)
    for found in (micbio.scan(*clinic, alpha=0.001, **KINDS), micbio.select(*clinic, **KINDS)):
        assert pair_set(found) == {(marker, y) for marker in ("m3", "m8") for y in TRAITS}
        ours = found.pairs.query("feature == 'm3'").set_index("response")
        np.testing.assert_allclose(ours.loc[expected.index, list(expected)], expected, rtol=5e-3)
        assert list(found.responses["family"]) == ["binomial", "ordinal", "count", "survival"]


def test_the_shell_and_r_take_the_same_kinds(clinic):
    need_r_package()
    expected = micbio.scan(*clinic, **KINDS).pairs["beta"]
    flags = "--family score=ordinal,reads=count --event days=died --offset depth --covariates age"
    assert cli("scan", "x.csv", "y.csv", *flags.split(), "--out", "out").exit_code == 0
    np.testing.assert_allclose(pd.read_csv("out/pairs.tsv", sep="\t")["beta"], expected, rtol=1e-6)
    printed = rscript(
        """x <- read.csv("x.csv", row.names = 1); y <- read.csv("y.csv", row.names = 1)
        traits <- transform(y[c("sick", "score", "reads")], score = ordered(score))
        traits$days <- survival::Surv(y$days, y$died)
        cat(micbio::micPairs(micbio::micScan(x, traits, y["age"], offset = y$depth))$beta)""",
        ".",
    )
    np.testing.assert_allclose(np.array(printed.split(), float), expected, rtol=1e-5)


def test_each_kind_is_predicted_and_scored(clinic):
    x, y, z = clinic
    predicted = micbio.select(*clinic, **KINDS).predict(x, z)
    for name in TRAITS[:3]:
        assert predicted[name].mean() == pytest.approx(y[name].mean(), rel=0.1)
    assert predicted["days"].groupby(x["m3"]).mean().diff()[1] == pytest.approx(1.2, abs=0.3)
    scores = micbio.cross_validate(*clinic, **KINDS).set_index("response")
    assert list(scores.index) == list(TRAITS)
    assert (scores["r2"][:3] > 0.1).all() and scores["concordance"]["days"] > 0.65


def test_a_time_and_its_event_are_recognised_by_name(clinic):
    x, y, _ = clinic
    y = y[["days", "died"]].set_axis(["os_time", "os_status"], axis=1)
    with pytest.warns(InputWarning, match="as a censored time"):
        assert pair_set(micbio.scan(x, y)) == {("m3", "os_time"), ("m8", "os_time")}
    assert "m5" in set(micbio.scan(x, y, event="none").pairs["feature"])
    with pytest.warns(InputWarning, match="look like a censored time"):
        micbio.scan(x, y.rename(columns={"os_status": "censored"}))


def test_ordered_words_are_scores(clinic):
    x, y, _ = clinic
    words = y["score"].map({0: "None", 1: "Mild", 2: "Moderate", 3: "Severe"})
    expected = micbio.scan(x, y["score"], family="ordinal").pairs["beta"]
    np.testing.assert_allclose(micbio.scan(x, words).pairs["beta"], expected)
    with pytest.raises(InputError, match=r"order of .* is not known"):
        micbio.scan(x, words.replace("Mild", "Odd"), family="ordinal")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("days", -1, "'s30'.* negative time"),
        ("died", 0.5, "needs two values"),
        ("reads", 2.5, "'s30'.* not a count"),
        ("depth", 0, "'s30'.* no exposure"),
    ],
)
def test_an_impossible_value_is_named(clinic, column, value, message):
    x, y, _ = clinic
    y = y.astype(float)
    y.loc["s30", column] = value
    with pytest.raises(InputError, match=message):
        micbio.scan(x, y, **KINDS)


def test_options_that_cannot_act_are_errors(clinic):
    x, y, _ = clinic
    for options, message in [
        ({"family": {"other": "count"}}, "family names 'other'"),
        ({"event": {"days": "other"}}, "event names 'other'"),
        ({"offset": "depth", "traits": "days"}, "no response is a count"),
        ({"family": "count", "method": "bh"}, "needs the default method"),
    ]:
        with pytest.raises(InputError, match=message):
            micbio.scan(x, y, **options)
    with pytest.raises(InputError, match="no event was seen"):
        micbio.scan(x, y.assign(died=0), **KINDS)


def test_complete_separation_gives_finite_effects(clinic):
    x, y, _ = clinic
    y = y.assign(sick=x["m3"], score=x["m3"] * (1 + y["died"]), died=x["m3"])
    y["reads"] = x["m3"] * (1 + y["reads"])
    pairs = micbio.scan(x, y, **KINDS).pairs.query("feature == 'm3'")
    assert len(pairs) == 4 and pairs["beta"].between(3, 25).all() and (pairs["se"] < 5).all()


@pytest.mark.parametrize(
    ("shape", "least"), [("Log-normal", 0.85), ("Counts", 0.75), ("Heavy tails", 0.65)]
)
def test_skewed_traits_lose_little(shape, least):
    runs = [kinds.shaped(shape, seed) for seed in range(10)]
    scores = [crosses.score_by_chromosome(one, together.scan(one).pairs) for one in runs]
    fdr, recall = np.mean(scores, axis=0)
    assert fdr < 0.14 and recall > least


def test_only_a_trait_with_odd_noise_changes_scale_and_its_effects_keep_their_units(clinic):
    x, rng = clinic[0], np.random.default_rng(1)
    normal = 0.6 * x["m3"] + rng.normal(size=500)
    y = pd.DataFrame({"normal": normal, "split": 9 * (x["m1"] * x["m1"]) + rng.normal(size=500)})
    y["skewed"] = 1000 * np.exp(0.6 * x["m7"] + rng.normal(size=500))
    y["wild"] = 0.6 * x["m9"] + rng.normal(size=500) + 1e6 * (np.arange(500) == 4)
    with pytest.warns(InputWarning, match="far from all other"):
        fit = micbio.select(x, y)
    assert list(fit.responses["scale"]) == ["none"] * 2 + ["normal scores"] * 2
    assert "normal scores" in fit.summary()
    pairs = fit.pairs.set_index("response")
    assert dict(pairs["feature"]) == {"normal": "m3", "split": "m1", "skewed": "m7", "wild": "m9"}
    plain = sm.OLS(y["skewed"], sm.add_constant(x["m7"])).fit()
    assert tuple(pairs.loc["skewed", ["beta", "se"]]) == pytest.approx(
        (plain.params["m7"], plain.bse["m7"])
    )
    assert pairs["beta"]["wild"] == pytest.approx(0.6, abs=0.2)
    np.testing.assert_allclose(fit.predict(x)["skewed"], plain.fittedvalues, rtol=0.25)


def test_a_noisier_population_gives_no_pair():
    counts = {"auto": 0, "none": 0}
    for seed in range(10):
        rng, group = np.random.default_rng(seed), np.arange(400) % 5 == 0
        frequency = np.where(group[:, None], rng.uniform(0.2, 0.8, 400), rng.beta(0.3, 1, 400))
        x, y = rng.binomial(2, frequency), rng.normal(size=(400, 6)) * (1 + 3 * group[:, None])
        for scale in counts:
            counts[scale] += len(micbio.scan(x, y, scale=scale, alpha=0.1).pairs) > 0
    assert counts["auto"] <= 2 and counts["none"] >= 6
