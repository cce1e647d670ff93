"""Missing calls and the X chromosome, against R/qtl."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio.core.design.founders import linked
from micbio.io.dispatch import read_path
from micbio.io.sources import Matrix
from micbio.problem.genotypes import with_filled_calls
from tests.support import rscript


@pytest.mark.parametrize("kind", ["bc", "f2", "riself"])
def test_missing_calls_are_filled_as_calc_genoprob_does(kind, tmp_path):
    rscript(
        f"""library(qtl); set.seed(1)
        map <- sim.map(c(90, 60), 12, include.x = FALSE)
        cross <- sim.cross(map, n.ind = 60, type = "{kind}", missing.prob = 0.3)
        saveRDS(cross, "cross.rds")
        chances <- lapply(calc.genoprob(cross, error.prob = 1e-4)$geno, `[[`, "prob")
        mean <- lapply(chances, apply, 1:2, function(p) sum(p * seq(0, 1, along.with = p)))
        write.csv(do.call(cbind, mean), "expected.csv", row.names = FALSE)""",
        tmp_path,
    )
    (table,) = read_path(tmp_path / "cross.rds").tables.values()
    table = replace(table, values=Matrix(table.values.to_numpy(dtype=float)))
    raw = table.source.read(0, 24).T
    ours = with_filled_calls(table)[0].source.read(0, 24).T
    ours = (ours - np.nanmin(raw)) / (np.nanmax(raw) - np.nanmin(raw))
    gaps, expected = np.isnan(raw), pd.read_csv(tmp_path / "expected.csv").to_numpy()
    np.testing.assert_allclose(ours[gaps], expected[gaps], atol=1e-3)


@pytest.mark.parametrize("scheme", ["0, 3", "2, 0", "1, 2"])
def test_backcrossed_and_selfed_lines_are_filled_as_they_were_bred(scheme, tmp_path):
    """`calc.genoprob` is no reference here: it favours one parent even in an F2."""
    rscript(
        f"""library(qtl); set.seed(1)
        map <- sim.map(c(15, 15), 2, include.x = FALSE)
        cross <- sim.cross(map, n.ind = 20000, type = "bcsft", cross.scheme = c({scheme}))
        cross$geno[[1]]$data[1:2000, 2] <- NA
        saveRDS(cross, "cross.rds")""",
        tmp_path,
    )
    (table,) = read_path(tmp_path / "cross.rds").tables.values()
    table = replace(table, values=Matrix(table.values.to_numpy(dtype=float)))
    first, second = with_filled_calls(table)[0].source.read(0, 2)
    filled, typed = (
        pd.Series(second[some]).groupby(first[some]).mean() for some in np.s_[:2000, 2000:]
    )
    np.testing.assert_allclose(filled, typed, atol=0.03)


def test_hyper_maps_to_chromosomes_1_and_4_alone(tmp_path):
    rscript("data(hyper, package = 'qtl'); saveRDS(hyper, 'hyper.rds')", tmp_path)
    assert set(micbio.scan(tmp_path / "hyper.rds", traits="bp").pairs["chrom"]) == {"1", "4"}


@pytest.mark.parametrize("mapped", [True, False])
def test_typing_only_the_extremes_invents_nothing(mapped):
    reporting = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = micbio.simulate.yeast_cross(n=250, m=160, random_state=rng).features
        y = pd.Series(rng.normal(size=250), x.index)
        x = x.mask(
            y.between(*y.quantile([0.15, 0.85])).to_numpy()[:, None] & (rng.random(160) < 0.8)
        )
        reporting += len(micbio.scan(x if mapped else x.to_numpy(), y.to_numpy()).pairs) > 0
    assert reporting <= 3


@pytest.mark.parametrize("name", ["cross.rds", "cross.csv"])
def test_a_trait_of_sex_alone_maps_nowhere(name, tmp_path):
    rscript(
        """library(qtl); set.seed(1)
        cross <- sim.cross(sim.map(c(90, 90, 60), 10), n.ind = 200, type = "f2")
        cross$pheno <- data.frame(y = rnorm(200), sex = rep(0:1, 100), pgm = rep(0:1, each = 100))
        cross$pheno$y <- cross$pheno$y + 3 * cross$pheno$sex
        saveRDS(cross, "cross.rds"); write.cross(cross, "csv", "cross")""",
        tmp_path,
    )
    assert micbio.scan(tmp_path / name, traits="y", method="bonferroni").pairs.empty


def test_a_four_way_cross_has_the_probabilities_of_r_qtl(tmp_path):
    rscript(
        """library(qtl); set.seed(1)
        map <- sim.map(90, 10, include.x = FALSE, sex.sp = TRUE)
        map[[1]][2, ] <- map[[1]][1, ]
        cross <- sim.cross(map, n.ind = 80, type = "4way", partial.missing.prob = 0.2)
        saveRDS(cross, "cross.rds")
        calls <- cbind(y = c("", "", cross$pheno[, 1]), rbind(1, map[[1]][1, ], pull.geno(cross)))
        write.csv(calls, "cross.csv", row.names = FALSE, quote = FALSE)
        p <- calc.genoprob(cross, error.prob = 1e-8)$geno[[1]]$prob
        write.csv(p[, , "BC"] + p[, , "BD"], "b.csv")""",
        tmp_path,
    )
    expected = pd.read_csv(tmp_path / "b.csv", index_col=0) / 2
    for name in ("cross.rds", "cross.csv"):
        shares = micbio.founder_probabilities(tmp_path / name)
        np.testing.assert_allclose(shares[:, shares.var["founder"] == "B"].X, expected, atol=0.02)
        hits = micbio.scan(tmp_path / name, 4 * expected.iloc[:, 3].to_numpy() + np.sin(range(80)))
        assert list(hits.pairs["feature"]) == ["D1M4"]


def test_without_a_map_calls_come_from_linked_markers_in_any_order_and_coding():
    rng = np.random.default_rng(1)
    truth = (rng.random((300, 150)) < np.c_[[0.5] + [0.02] * 299]).cumsum(axis=0) % 2.0
    truth = np.vstack([truth, rng.integers(2, size=(20, 150))])  # these are linked to nothing
    gaps = rng.random(truth.shape) < 0.15
    calls = np.where(gaps, np.nan, truth)
    filled = linked.fill(calls, len(calls))
    assert np.mean((filled - truth)[:300][gaps[:300]] ** 2) < 0.03  # the mean gives 0.25
    np.testing.assert_array_equal(filled[~gaps], truth[~gaps])
    np.testing.assert_array_equal(filled[300:], calls[300:])
    order, factor = rng.permutation(len(calls)), rng.choice([-2.0, 1.0], (len(calls), 1))
    again = linked.fill((calls * factor + 2)[order], len(calls))
    np.testing.assert_allclose(again, (filled * factor + 2)[order], atol=1e-9)


@pytest.mark.parametrize("share", [0.02, 0.15])
def test_sets_hold_the_cause_on_dense_markers_with_gaps_and_no_map(eqtl, share):
    markers, held = eqtl[0].iloc[:, :800].set_axis([f"m{j}" for j in range(800)], axis=1), []
    for seed in range(15):
        rng = np.random.default_rng([seed, 1])
        noise = pd.DataFrame(rng.normal(size=(len(markers), 20)), markers.index).add_prefix("y")
        data = micbio.simulate.plant(
            markers, noise, loci=(10, 5, 3), effect_sd=0.7, random_state=seed
        )
        sets = micbio.select(
            markers.mask(rng.random(markers.shape) < share), data.responses
        ).credible_sets
        held += list(sets["member"].isin(data.truth["feature"]).groupby(sets["feature"]).any())
    assert len(held) > 35
    assert np.mean(held) >= 0.88


def test_data_too_large_to_hold_are_filled_all_the_same(monkeypatch):
    cross = micbio.simulate.yeast_cross(random_state=0)
    monkeypatch.setattr("micbio.problem.genotypes.MAX_FILLED_VALUES", 1000)
    gaps = np.random.default_rng(1).random(cross.features.shape) < 0.1
    with pytest.warns(micbio.InputWarning, match="from the flanking markers"):
        micbio.select(cross.features.mask(gaps), cross.responses)
