"""Mediation, sample checks and founders from the shell, `tl` and R give what the library does."""

import anndata
import pandas as pd
import pytest

import micbio
from benchmarks import founders
from tests.core.test_interactions import haploids, trial
from tests.core.test_transcripts import chained
from tests.support import need_r_package, rscript
from tests.test_cli import cli


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in zip("xty", chained(0), strict=True):
        table.to_csv(f"{name}.csv")
    return tmp_path


def test_in_the_shell(files):
    assert cli("mediate", "x.csv", "t.csv", "y.csv", "--out", "out").exit_code == 0
    assert pd.read_csv("out/chains.tsv", sep="\t")["mediator"][0] == "t3"
    assert cli("scan", "x.csv", "y.csv", "--out", "out").exit_code == 0
    assert not (files / "out/chains.tsv").exists()
    assert cli("check-samples", "x.csv", "t.csv", "--out", "checked.tsv").exit_code == 0
    assert len(pd.read_csv("checked.tsv", sep="\t")) == 250
    control = founders.eight_way(files, 0, n=30, markers=3)[0]
    assert cli("founders", control, "--out", "shares.h5ad").exit_code == 0
    assert anndata.read_h5ad("shares.h5ad").var["founder"].nunique() == 8


def test_one_cause_or_two_is_the_same_everywhere(files):
    need_r_package()
    x, _, y = chained(0)
    y = y.assign(both=y["y0"] + y["y1"] / 2).iloc[:, [0, -1]]
    y.to_csv("y.csv")
    hits, adata = micbio.scan(x, y), anndata.AnnData(x, obs=y)
    expected = hits.same_cause("y0", "both")
    assert len(expected)
    micbio.tl.scan(adata, list(y))
    pd.testing.assert_frame_equal(micbio.tl.same_cause(adata, "y0", "both"), expected)
    hits.save("hits.h5ad")
    assert expected["feature"][0] in cli("same-cause", "hits.h5ad", "y0", "both").output
    code = """library(micbio); hits <- readMic("hits.h5ad"); told <- generics::glance(hits)
        cat(sameCause(hits, "y0", "both")$probability[1], told$description_length)"""
    printed = [*map(float, rscript(code, files).split()[-2:])]
    assert printed == pytest.approx([expected["probability"][0], hits.description_length], 1e-5)


def test_in_anndata():
    x, t, y = chained(0)
    adata = anndata.AnnData(x, obs=y, obsm={"rna": t})
    micbio.tl.mediate(adata, "rna", ["y0", "y1"])
    micbio.tl.check_samples(adata, "rna")
    assert micbio.tl.result(adata).chains["mediator"][0] == "t3"
    assert adata.var["micbio_selected"][["m5", "m20"]].all()
    assert adata.obs["micbio_status"].notna().all()


def test_in_r(files):
    need_r_package()
    markers, plots = trial(0)
    markers.to_csv("lines.csv")
    plots.to_csv("plots.csv", index=False)
    rng, x, c = haploids(0)
    x.rename(columns=lambda name: f"chr1_{name[1:]}000000").to_csv("haploids.csv")
    (c["m3"] - c["m9"] + c["m3"] * c["m9"] + rng.normal(size=500)).to_frame("y").to_csv(
        "growth.csv"
    )
    founders.eight_way(files, 0, n=200, markers=20)
    printed = rscript(
        """
        library(micbio)
        read <- function(name) read.csv(name, row.names = 1)
        pdf(NULL)
        found <- micMediate(read("x.csv"), read("t.csv"), read("y.csv"))
        plot(found, "chains")
        saveMic(found, "found.h5ad")
        grouped <- micScan(read("x.csv"), read("y.csv"), groups = c(m5 = "g", m6 = "g"))
        sites <- micScan(read("lines.csv"), read.csv("plots.csv"), environment = "site")
        plot(sites, "levels")
        pairs <- micSelect("haploids.csv", "growth.csv")
        plot(pairs, "interactions")
        plotTraitByGenotype("haploids.csv", "growth.csv", "chr1_3000000", "y",
            other = "chr1_9000000")
        shares <- micFounderProbabilities("cross.json")
        lines <- micScan(shares, paste0("y", 0:19))
        plot(lines, "founders")
        plot(lines, "founderScan")
        cat(
            micChains(found)$mediator[1], micGroupEffects(grouped)$member,
            micInteractions(sites)$feature, micInteractions(pairs)$other,
            nrow(micFounderEffects(lines)) / nrow(micPairs(lines)),
            nrow(micCheckSamples(read("x.csv"), read("t.csv")))
        )
        """,
        files,
    )
    assert printed.split()[-7:] == ["t3", "m5", "m6", "m2", "chr1_9000000", "8", "250"]
    assert micbio.load("found.h5ad").chains["mediator"][0] == "t3"


def test_r_takes_genes_as_lists_of_exons_and_by_either_name(files):
    need_r_package()
    printed = rscript(
        """
        library(micbio)
        suppressMessages(library(SummarizedExperiment))
        x <- read.csv("x.csv", row.names = 1)
        rna <- t(read.csv("t.csv", row.names = 1)[c("t3", "t9")])
        map <- data.frame(chrom = 1, pos = 1e6 * seq_along(x), row.names = names(x))
        genes <- GRanges(c(t3 = "chr1:6000100-6000900", t9 = "chr1:21000100-21000900"))
        exons <- SummarizedExperiment(list(rna), rowRanges = as(genes, "GRangesList"))
        cat(micPairs(micScan(x, exons, positions = map))$cis_trans, "")
        mcols(genes) <- DataFrame(
            type = c("gene", "ncRNA_gene"), gene_id = names(genes), gene_name = c("A", NA)
        )
        cat(micPairs(micScan(x, t(rna), positions = list(map, unname(genes))))$cis_trans)
        """,
        files,
    )
    assert printed.split()[-4:] == ["cis"] * 4
