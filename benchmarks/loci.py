"""Intervals around causes that were not typed, and the genes that the yeast crosses should give."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import micbio
from benchmarks import data, real, scenarios
from benchmarks.measure import r_script
from benchmarks.tables import Table

_KNOWN_GENES = {
    "yeast_growth": ("growth", "CUP11 ENA1"),
    "yeast_eqtl": ("expression", "AMN1 LEU2 URA3 GPA1 HAP1 MKT1 IRA2"),
    "yeast_bloom": ("growth", "PCA1 RAD5 MKT1 IRA2 HAP1 ENA1"),
}


def intervals() -> Table:
    table = []
    for label, step in (("Every 60th marker", 60), ("Every 10th marker", 10)):
        judged = pd.concat(_judge(scenarios.untyped(seed, step)) for seed in data.SEEDS[:20])
        for tool, mine in judged.groupby("tool", sort=False):
            table.append(
                {
                    "Map": label,
                    "Interval": tool,
                    "Loci": str(len(mine)),
                    "Hold the cause": f"{mine['holds'].mean():.2f}",
                    "Median width": f"{mine['width'].median() / 1000:.0f} kb",
                }
            )
    return table


def _judge(planted: scenarios.Planted) -> pd.DataFrame:
    """A locus is judged by the causes linked to it; a false locus counts as a miss."""
    fit = micbio.select(planted.markers, planted.traits)
    loci = fit.features.set_index("feature")
    best = fit.pairs.sort_values("p_value").drop_duplicates("feature").set_index("feature")
    spans = {
        "micbio": loci[["interval_start", "interval_end"]].to_numpy(),
        "`qtl::bayesint`": _bayesint(planted, loci["chrom"], best["response"][loci.index]),
    }
    causes = planted.positions.loc[planted.truth["feature"].unique()]
    typed = real.study("bloom").markers.loc[planted.markers.index]
    records = []
    for at, (lead, chrom) in enumerate(loci["chrom"].items()):
        linked = typed[causes.index].corrwith(typed[lead]).abs() > 0.3
        places = causes["pos"][linked & (causes["chrom"] == int(chrom))]
        for tool, span in spans.items():
            records.append((tool, places.between(*span[at]).any(), np.ptp(span[at])))
    return pd.DataFrame(records, columns=["tool", "holds", "width"])


def _bayesint(planted: scenarios.Planted, chrom: pd.Series, trait: pd.Series) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        planted.markers.to_csv(Path(folder, "x.csv"))
        planted.traits.to_csv(Path(folder, "y.csv"))
        planted.positions.loc[planted.markers.columns].to_csv(Path(folder, "map.csv"))
        pd.DataFrame({"chrom": chrom, "trait": trait}).to_csv(Path(folder, "loci.csv"))
        return np.array(r_script("bayesint.R", folder).output.split(), float).reshape(-1, 2)


def known_genes() -> Table:
    table = []
    for name, (responses, genes) in _KNOWN_GENES.items():
        fit = micbio.select(getattr(micbio.datasets, name)(), responses)
        rank = fit.candidates.groupby("gene")["rank"].min()
        ranks = (f"*{gene}* {rank.get(gene, 'missed')}" for gene in genes.split())
        table.append({"Data": f"`{name}`", "Gene and its rank in its interval": ", ".join(ranks)})
    return table
