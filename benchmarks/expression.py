"""Cis effects and shared noise, and the cis scan beside QTLtools."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import micbio
from benchmarks import data, real, scenarios
from benchmarks.measure import command, warm_seconds
from benchmarks.tables import Table, duration, times
from micbio.core.infer.adjust import null_share, p_adjust

# Chromosome and kilobase of AMN1, LEU2, MAT, URA3, GPA1, HAP1, MKT1 and IRA2.
_HOTSPOTS = ((2, 557), (3, 91), (3, 200), (5, 116), (8, 114), (12, 648), (14, 467), (15, 175))


def yeast_cis() -> Table:
    adata, table = micbio.datasets.yeast_eqtl(), []
    for label, options in {
        "`scan`": {},
        "`scan(hidden_factors=0)`": {"hidden_factors": 0},
        '`scan(method="cis")`': {"method": "cis"},
    }.items():
        hits = micbio.scan(adata, "expression", cis_window=30_000, **options)
        loci = hits.features.query("n_responses >= 10")
        hotspots = sum(
            ((loci["chrom"] == str(chrom)) & ((loci["pos"] / 1000 - kb).abs() <= 40)).any()
            for chrom, kb in _HOTSPOTS
        )
        genes = hits.pairs.query("cis_trans == 'cis'")["response"].nunique()
        table.append(
            {
                "Run": label,
                "Hidden factors": str(hits.n_hidden_factors),
                "Genes with a cis pair": f"{genes:,}",
                "Known hotspots": "" if "method" in options else f"{hotspots} of 8",
            }
        )
    return table


def human_cis() -> Table:
    genotypes, expression, covariates = real.geuvadis()

    def scan(**options: int) -> micbio.results.Scan:
        return micbio.scan(genotypes, expression, covariates, method="cis", **options)

    seconds = warm_seconds(scan, rounds=1, calls=2)[0]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "genes.txt")
        usage = command(
            [
                *("QTLtools", "cis", "--vcf", genotypes, "--bed", expression, "--cov", covariates),
                *("--permute", 1000, "--chunk", 1, 1, "--seed", 1, "--out", out),
            ]
        )
        p = pd.read_csv(out, sep=" ", header=None).iloc[:, -1].dropna().to_numpy()
    q = p_adjust(p, "bh") * null_share(np.count_nonzero(p > 0.5), p.size)
    hits = scan(permutations=40)
    return [
        {
            "Tool": "micbio",
            "Genes at 0.05": str(len(hits.pairs)),
            "Time": f"{duration(seconds)} ({times(usage.seconds / seconds)} faster)",
            "Shuffles with a gene": f"{(hits.permutations['n_pairs'] > 0).sum()} of 40",
        },
        {
            "Tool": "QTLtools, 1,000 permutations",
            "Genes at 0.05": str((q <= 0.05).sum()),
            "Time": duration(usage.seconds),
        },
    ]


def correlated_traits() -> Table:
    table = []
    for factors in ("auto", 0):
        causes, true = 0, []
        for seed in data.SEEDS:
            planted = scenarios.correlated(seed)
            sets = micbio.select(
                planted.markers, planted.traits, hidden_factors=factors
            ).credible_sets
            causes += len(set(planted.truth["feature"]) & set(sets["member"]))
            holds = sets["member"].isin(planted.truth["feature"])
            true += list(holds.groupby(sets["feature"]).any())
        table.append(
            {
                "`hidden_factors`": f"`{factors}`",
                "Causes with a set, of 120": str(causes),
                "Sets that hold a cause": f"{np.mean(true):.2f}",
            }
        )
    return table
