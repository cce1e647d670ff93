"""Missing calls and the X chromosome, against R/qtl."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio.io.dispatch import read_path
from micbio.io.sources import Matrix
from micbio.problem.genotypes import with_flanking_calls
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
    ours = with_flanking_calls(table)[0].source.read(0, 24).T
    ours = (ours - np.nanmin(raw)) / (np.nanmax(raw) - np.nanmin(raw))
    gaps, expected = np.isnan(raw), pd.read_csv(tmp_path / "expected.csv").to_numpy()
    np.testing.assert_allclose(ours[gaps], expected[gaps], atol=1e-3)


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


@pytest.mark.parametrize("name", ["cross.rds", "cross.csv"])
def test_four_parents_are_never_taken_for_dosages(name, tmp_path):
    rscript(
        """library(qtl); set.seed(1)
        map <- sim.map(90, 10, include.x = FALSE, sex.sp = TRUE)
        cross <- sim.cross(map, n.ind = 50, type = "4way")
        saveRDS(cross, "cross.rds")
        calls <- cbind(y = c("", "", cross$pheno[, 1]), rbind(1, 1:10 * 9, pull.geno(cross)))
        write.csv(calls, "cross.csv", row.names = FALSE, quote = FALSE)""",
        tmp_path,
    )
    with pytest.raises(micbio.InputError, match="parents"):
        micbio.io.read(tmp_path / name)
