"""Intervals, candidate genes, and the numbers that papers report."""

import numpy as np
import pandas as pd
import pytest

import micbio
from micbio import InputWarning
from tests.support import data_file, rscript


def sparse_cross(seed, cause=None):
    """Every 20th marker of a 400 kb chromosome is typed; the cause is drawn from all."""
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.random((200, 401)) < 0.004, axis=1) + rng.integers(2, size=(200, 1))
    x = pd.DataFrame(x % 2, columns=[f"chr1_{1000 * j + 1}" for j in range(401)])
    cause = rng.integers(401) if cause is None else cause
    y = pd.DataFrame(rng.normal(size=(200, 3)) + x.iloc[:, [cause]].to_numpy()).add_prefix("y")
    return x.iloc[:, ::20], y, 1000 * cause + 1


def test_intervals_hold_a_cause_that_was_not_typed():
    held, widths = 0, []
    for seed in range(40):
        x, y, cause = sparse_cross(seed)
        locus = micbio.select(x, y).features.iloc[0]
        held += locus["interval_start"] <= cause <= locus["interval_end"]
        widths.append(locus["interval_end"] - locus["interval_start"])
    assert held >= 36
    assert np.median(widths) < 60_000


GENES = {
    "genes.gff3": "##gff-version 3\nchrI\t.\tgene\t1\t900\t.\t+\t.\tID=g1;Name=NEAR\n"
    "chrI\t.\tmRNA\t1\t900\t.\t+\t.\tID=t1;Parent=g1\n"
    "chrI\t.\tgene\t300001\t301000\t.\t+\t.\tID=g2;Name=FAR\n",
    "genes.gtf": '1\t.\tgene\t1\t900\t.\t+\t.\tgene_id "g1"; gene_name "NEAR";\n'
    '1\t.\tgene\t300001\t301000\t.\t+\t.\tgene_id "g2"; gene_name "FAR";\n',
    "genes.bed": "chr1\t0\t900\tNEAR\nchr1\t300000\t301000\tFAR\n",
    "genes.csv": "gene,chrom,start,end\nNEAR,1,1,900\nFAR,1,300001,301000\n",
}


@pytest.mark.parametrize("name", GENES)
def test_a_locus_at_a_chromosome_s_end_gets_its_gene_from_any_format(name, tmp_path):
    (tmp_path / name).write_text(GENES[name])
    fit = micbio.select(*sparse_cross(0, cause=0)[:2], genes=tmp_path / name)
    assert fit.features["interval_start"][0] >= 0
    assert fit.candidates[["gene", "start", "end"]].to_numpy().tolist() == [["NEAR", 1, 900]]


def test_a_gene_s_own_cis_effect_ranks_it_first():
    x, y, _ = sparse_cross(1, cause=200)
    genes = pd.DataFrame({"chrom": "1", "pos": [200_000, 202_000]}, ["nearest", "y1"])
    assert list(micbio.select(x, y, genes=genes).candidates["gene"]) == ["y1", "nearest"]


def test_no_gene_is_no_error_and_a_mismatch_is_named():
    x, y, _ = sparse_cross(2, cause=200)
    genes = pd.DataFrame({"chrom": "1", "pos": [390_000]}, ["far"])
    assert micbio.select(x, y, genes=genes).candidates.empty
    with pytest.warns(InputWarning, match="NC_001133.*match none"):
        micbio.select(x, y, genes=genes.assign(chrom="NC_001133"))
    with pytest.warns(InputWarning, match="positions"):
        micbio.select(x.to_numpy(), y.to_numpy(), genes=genes)


def test_lod_is_r_qtl_s_and_variance_explained_is_r_squared(tmp_path):
    x, y, _ = sparse_cross(3)
    pair = micbio.scan(x, y["y0"], method="bonferroni").pairs.iloc[0]
    pd.DataFrame({"x": x[pair["feature"]] + 1, "y": y["y0"]}).to_csv(tmp_path / "d.csv")
    lod = rscript(
        """d <- read.csv("d.csv")
        geno <- structure(list(data = cbind(m = d$x), map = c(m = 0)), class = "A")
        cross <- structure(list(geno = list("1" = geno), pheno = d["y"]), class = c("bc", "cross"))
        cat(qtl::scanone(cross, method = "mr")$lod)""",
        tmp_path,
    )
    assert pair["lod"] == pytest.approx(float(lod), rel=1e-4)
    assert pair["variance_explained"] == pytest.approx(x[pair["feature"]].corr(y["y0"]) ** 2)


def test_the_real_growth_loci_hold_their_known_genes():
    data_file("wasa.rda")
    genes = micbio.select(micbio.datasets.yeast_growth(), "growth").candidates
    assert "ENA1" in set(genes.query("feature == 'c04:0465000'")["gene"])
    assert "CUP11" in set(genes.query("feature == 'c08:0197000'")["gene"])
