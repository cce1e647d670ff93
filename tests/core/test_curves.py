"""Curves against a planted truth and against a regression at each time."""

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio import InputError
from tests.support import assert_same, need_r_package, rscript

HOURS = np.arange(0, 24, 1.5)
EARLY, LATE = 0.8 * np.exp(-(((HOURS - 6) / 4) ** 2)), 0.04 * HOURS


@pytest.fixture(scope="module")
def plate():
    """Markers, and a wide table in which m2 acts early and m7 late."""
    rng = np.random.default_rng(0)
    ids = pd.Index([f"s{at}" for at in range(240)], name="id")
    x = pd.DataFrame(rng.integers(2, size=(240, 30)) * 1.0, ids).add_prefix("m")
    own = rng.normal(size=(240, 2)) @ np.array([np.ones(16), HOURS / 24]) * 0.4
    y = np.outer(x["m2"], EARLY) + np.outer(x["m7"], LATE) + own + np.log1p(HOURS)
    return x, pd.DataFrame(y + 0.3 * rng.normal(size=y.shape), ids, [f"od{t}" for t in HOURS])


def long_of(wide):
    readings = wide.set_axis(HOURS, axis=1).rename_axis(columns="hours").stack()
    return readings.rename("od").reset_index("hours")


def test_an_effect_curve_is_the_regression_at_each_time_smoothed(plate):
    x, wide = plate
    hits = micbio.scan(x, long_of(wide), time="hours")
    assert hits.pairs.set_index("feature")["time"].to_dict() == pytest.approx(
        {"m2": 6, "m7": 22.5}, abs=2
    )
    plain = np.linalg.lstsq(x[["m2", "m7"]].assign(one=1), wide, rcond=None)[0]
    for marker, slopes, truth in zip(("m2", "m7"), plain, (EARLY, LATE), strict=False):
        curve = hits.effect_curves.set_index("feature").loc[marker]
        assert curve["beta"].to_numpy() == pytest.approx(slopes, abs=0.12)
        assert (abs(curve["beta"] - truth) < 2.5 * curve["se"]).mean() > 0.8


def test_wide_long_and_clock_times_agree(plate):
    x, wide = plate
    long = long_of(wide)
    expected = micbio.select(x, long, time="hours")
    assert_same(micbio.select(x, wide, time=dict(zip(wide, HOURS, strict=True))), expected)
    many = pd.concat([long] * 4).reset_index().rename(columns={"id": "strain"})
    assert set(micbio.select(x, many, time="hours").pairs["feature"]) == {"m2", "m7"}
    clock = [f"{int(t)}:{int(t % 1 * 60):02d}:00" for t in long["hours"]]
    shuffled = long.assign(hours=clock).sample(frac=1, random_state=0)
    assert_same(micbio.select(x, shuffled, time="hours"), expected, rtol=1e-4)


def test_half_the_readings_give_the_loci_and_a_new_strain_s_curve(plate, tmp_path):
    x, wide = plate
    half = long_of(wide[:200]).sample(frac=0.5, random_state=1)
    micbio.select(x, half, time="hours").save(tmp_path / "fit.h5ad")
    fit = micbio.load(tmp_path / "fit.h5ad")
    assert set(fit.effect_curves["feature"]) == {"m2", "m7"}
    truth = np.outer(x["m2"], EARLY) + np.outer(x["m7"], LATE) + np.log1p(HOURS)
    assert np.sqrt(((fit.predict(x[200:]).to_numpy() - truth[200:]) ** 2).mean()) < 0.13


def test_only_the_locus_that_a_condition_changes_interacts_with_it(plate):
    x, wide = plate
    noise = 0.3 * np.random.default_rng(1).normal(size=wide.shape)
    stressed = wide - np.outer(x["m7"], LATE) + noise
    both = pd.concat([long_of(wide).assign(salt="no"), long_of(stressed).assign(salt="yes")])
    hits = micbio.scan(x, both, time="hours", environment="salt", alpha=0.01)
    assert hits.interactions[["feature", "other"]].to_numpy().tolist() == [["m7", "salt"]]
    last = hits.effect_curves.query("feature == 'm7' and time == 22.5").set_index("environment")
    assert last["beta"].to_dict() == pytest.approx({"no": 0.9, "yes": 0}, abs=0.2)


@pytest.mark.parametrize(
    ("hours", "message"), [("noon", "'noon' is no time"), (3.0, "fewer than two times")]
)
def test_times_that_make_no_curve_are_named(plate, hours, message):
    with pytest.raises(InputError, match=message):
        micbio.scan(plate[0], long_of(plate[1]).assign(hours=hours), time="hours")


def test_growth_summaries_of_logistic_curves():
    hours = np.arange(0, 40, 0.25)
    od = 0.1 + 1 / (1 + np.exp(-0.5 * (hours - 20)))
    wells = {"a": od, "b": od, "dead": 0 * od + 0.1, "bubble": od + 0.8 * (hours == 5)}
    readings = pd.DataFrame(wells).assign(hours=hours).melt("hours", var_name="well")
    found = micbio.pp.growth_summaries(readings, "value", time="hours", by="well")
    expected = {"lag": 16, "rate": 0.125, "yield": 1, "area": 19.75}
    assert found.loc["a", list(expected)].to_dict() == pytest.approx(expected, rel=0.02)
    assert found["flag"].to_dict() == {"a": "", "b": "", "dead": "no growth", "bubble": "jump"}


def test_r_takes_a_wide_table_s_times(plate, tmp_path):
    need_r_package()
    x, wide = plate
    x.to_csv(tmp_path / "x.csv")
    wide.to_csv(tmp_path / "y.csv")
    script = """library(micbio)
    y <- read.csv("y.csv", row.names = 1)
    hits <- micScan("x.csv", y, time = setNames(seq(0, 22.5, 1.5), names(y)))
    write.csv(micEffectCurves(hits), "curves.csv")"""
    rscript(script, tmp_path)
    expected = micbio.scan(x, long_of(wide), time="hours").effect_curves["beta"].to_numpy()
    assert pd.read_csv(tmp_path / "curves.csv")["beta"].to_numpy() == pytest.approx(expected)


def test_curves_are_cross_validated_by_strain_in_each_condition(plate):
    x, wide = plate
    noise = np.random.default_rng(2).normal(size=wide.shape)
    both = pd.concat(
        [long_of(wide).assign(salt="no"), long_of(wide * 0 + noise).assign(salt="yes")]
    )
    scores = micbio.cross_validate(x, both, time="hours", environment="salt", folds=3)
    explained = (EARLY**2 + LATE**2).sum() / 4 / wide.var().sum()
    r2 = scores.set_index("environment")["r2"].to_dict()
    assert r2 == pytest.approx({"no": explained, "yes": 0}, abs=0.07)
    alone = micbio.cross_validate(x, wide, time=dict(zip(wide, HOURS, strict=True)), folds=3)
    assert alone["r2"].item() == pytest.approx(explained, abs=0.07)
