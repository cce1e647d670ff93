import math

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio import metrics, simulate
from micbio.core.design.founders import linked
from tests import naive
from tests.support import data_file, pair_set

HOTSPOTS = [(2, 557), (3, 91), (3, 200), (5, 116), (8, 114), (12, 648), (14, 467), (15, 175)]


@pytest.mark.parametrize("scenario", simulate.SCENARIOS)
def test_one_code_serves_every_scenario(scenario):
    scores = []
    for seed in range(100, 110):
        data = simulate.thesis(scenario, n_test=300, random_state=seed)
        fit = micbio.select(data.features, data.responses)
        error = metrics.rmse(data.test_responses, fit.predict(data.test_features)).mean()
        scores.append([error, *metrics.precision_recall(fit, data)])
    error, precision, recall = np.mean(scores, axis=0)
    assert error < 0.34
    assert precision > 0.9
    assert recall > 0.85


def test_a_step_is_undone():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(200, 30))).add_prefix("x")
    x["proxy"] = x["x0"] + x["x1"] + 0.5 * rng.normal(size=200)
    fit = micbio.select(x, x["x0"] + x["x1"] + 0.2 * rng.normal(size=200), background="none")
    assert fit.steps["feature"].iloc[0] == "proxy"
    assert {"leave", "replace"} & set(fit.steps["action"])
    assert set(fit.features["feature"]) == {"x0", "x1"}


def test_growth_loci_are_found_and_none_takes_over(growth):
    fit = micbio.select(*growth)
    known = {
        "c08:0197000": "CuCl2",
        "c04:0465000": "NaCl",
        "c03:0302000": "NaAsO2",
        "c02:0769000": "Maltose",
        "c07:0054000": "CdCl2",
    }
    assert {(marker, f"{condition}..Rate.") for marker, condition in known.items()} <= pair_set(fit)
    assert fit.features["n_responses"].max() <= 39 / 2


def test_eqtl_hotspots_are_found(eqtl):
    features = micbio.select(
        *eqtl, positions=data_file("eqtl_marker_positions.tsv")
    ).features.query("n_responses >= 20")
    near = [
        ((features["chrom"] == str(chrom)) & ((features["pos"] / 1000 - kb).abs() <= 30)).any()
        for chrom, kb in HOTSPOTS
    ]
    assert sum(near) >= 7


def test_credible_sets_average_over_the_missing_calls():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.binomial(1, 0.5, (200, 30)).astype(float)).add_prefix("m")
    y = (2.3 * x["m3"] + rng.normal(size=200)).to_frame("y")
    x["near"] = x["m3"].mask(x.index < 2, 1 - x["m3"])
    x.loc[[0, 1, 5, 6, 7, 8], "m3"] = np.nan
    found = micbio.select(x, y).credible_sets.set_index("member")["probability"]
    guess = linked.fill(x.to_numpy().T, 64)[3]
    exact = {name: naive.weight_with_gaps(x, y, None, [], name, guess) for name in ("m3", "near")}
    filled = naive.weight_with_gaps(x.assign(m3=guess), y, None, [], "m3", guess)
    ours = math.log(found["m3"] / found["near"])
    assert ours == pytest.approx(math.log(exact["m3"] / exact["near"]), abs=0.1)
    assert abs(ours - math.log(filled / exact["near"])) > 0.2


def test_credible_set_weights_equal_a_naive_refit(messy):
    x, y, z = messy
    y = (
        y.iloc[:, :1] * 0.3
        + x.fillna(0.5).iloc[:, [40]].to_numpy() * 0.5
        + x.fillna(0.5).iloc[:, [90]].to_numpy()
    )
    x = x.assign(twin=x.iloc[:, 90].mask(np.arange(len(x)) < 2))
    fit, data = micbio.select(x, y, z), naive.Data(x, y, z)
    chosen = [data.features.index(name) for name in fit.features["feature"]]
    assert fit.features["set_size"].max() > 1
    guess = pd.DataFrame(linked.fill(x.to_numpy(float).T, x.shape[1]).T, x.index, x.columns)
    guess = guess.fillna(x.mean())
    for j in chosen:
        others = [data.features[other] for other in chosen if other != j]
        weights = pd.Series(
            {
                name: naive.weight_with_gaps(x, y, z, others, name, guess[name].to_numpy())
                for name in x
                if name not in others
            }
        )
        found = fit.credible_sets[fit.credible_sets["feature"] == data.features[j]]
        np.testing.assert_allclose(
            found["probability"], (weights / weights.sum())[found["member"]], atol=0.015
        )
        assert found["probability"].sum() >= 0.95 > found["probability"].iloc[:-1].sum()


def test_credible_sets_hold_the_cause_on_real_markers(eqtl):
    markers, expression = eqtl
    held = []
    for seed in range(8):
        data = simulate.plant(
            markers, expression.sample(200, axis=1, random_state=seed), random_state=seed
        )
        sets = micbio.select(data.features, data.responses).credible_sets
        held += list(sets["member"].isin(data.truth["feature"]).groupby(sets["feature"]).any())
    assert np.mean(held) >= 0.9


def test_identical_markers_share_probability_and_prediction(cross, fit):
    lead = fit.features["feature"].iloc[0]
    x = cross.features.copy()
    x.insert(x.columns.get_loc(lead) + 1, "twin", x[lead])
    doubled = micbio.select(x, cross.responses)
    members = doubled.credible_sets.query("feature == @lead").set_index("member")["probability"]
    assert members[lead] == members["twin"]
    np.testing.assert_allclose(doubled.coefficients.loc[lead], doubled.coefficients.loc["twin"])


def test_effects_too_weak_to_report_still_predict():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 150))
    y = x @ rng.normal(0, 0.08, (150, 10)) + rng.normal(size=(600, 10))
    scores = [
        metrics.r2(
            pd.DataFrame(y[200:]).rename(columns=str),
            micbio.select(x[:200], y[:200], code=code).predict(x[200:]),
        ).mean()
        for code in ("adaptive", "partial")
    ]
    assert scores[0] > 0.12 > 0.03 > scores[1]


def test_binary_predictions_beat_the_thesis_code():
    data = simulate.thesis("partial", n_test=1000, binary=True, random_state=0)
    losses = []
    for code in ("adaptive", "partial"):
        predicted = micbio.select(data.features, data.responses, code=code).predict(
            data.test_features
        )
        losses.append(((predicted - data.test_responses) ** 2).mean(axis=None))
    assert losses[0] < losses[1]


def test_copies_of_a_response_are_not_more_evidence():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 500))
    y = np.repeat(x[:, :1] + rng.normal(size=(80, 1)), 25, axis=1)
    assert micbio.select(x, y).features["feature"].tolist() == ["0"]
    assert len(micbio.select(x, y, code="partial").features) > 10


@pytest.mark.parametrize("heritability", [0, 0.3])
def test_the_ridge_is_cut_down_only_where_no_background_shows(heritability, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 900))
    y = x @ rng.normal(0, (heritability / 900) ** 0.5, (900, 5)) + rng.normal(size=(1000, 5))
    quick = micbio.select(x[:700], y[:700]).predict(x[700:])
    monkeypatch.setattr("micbio.analysis.work.is_faint", lambda fits: False)
    full = micbio.select(x[:700], y[:700]).predict(x[700:])
    assert quick.equals(full) == (heritability > 0)
    assert ((y[700:] - quick) ** 2).mean().mean() < 1.005 * ((y[700:] - full) ** 2).mean().mean()
