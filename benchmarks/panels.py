"""Related samples, rare values and selective typing."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

import micbio
from benchmarks import data, gblup, real, scenarios
from benchmarks.tables import Table, mean_and_error
from micbio.metrics import r2

_SEEDS = data.SEEDS[:20]
_PANEL_SCANS = {
    "Default at 0.05": {"alpha": 0.05},
    "Default at 0.1": {},
    "No map": {"positions": None},
    "Binary traits": {"binary": True},
    '`kinship="none"`': {"kinship": "none", "hidden_factors": 0},
    "Usual mixed model": {"method": "bonferroni", "kinship": "markers", "alpha": 0.05},
}


def panels() -> Table:
    table = {label: {"Scan": label} for label in _PANEL_SCANS}
    for name in ("rice", "maize", "mice"):
        for label, options in _PANEL_SCANS.items():
            fdr, recall = np.transpose([_panel_scan(name, seed, **options) for seed in _SEEDS])
            table[label][name.capitalize()] = f"{mean_and_error(fdr)} / {recall.mean():.2f}"
    return list(table.values())


def _panel_scan(
    name: str, seed: int, binary: bool = False, **options: object
) -> tuple[float, float]:
    planted = scenarios.panel(name, seed, binary)
    options = {"positions": planted.positions, "alpha": 0.1, "engine": "builtin"} | options
    pairs = micbio.scan(planted.markers, planted.traits, **options).pairs
    if "method" in options:
        chrom = planted.positions["chrom"][pairs["feature"]].to_numpy()
        pairs = _leads(planted.markers, pairs.assign(chrom=chrom).sort_values("p_value"))
    return scenarios.score_panel(planted, pairs)


def _leads(markers: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """The best pair of each locus: of a chromosome's markers with |r| of 0.5 or more."""
    kept = []
    for _, rest in pairs.groupby(["response", "chrom"]):
        x, left = real.standardised(markers[rest["feature"]]), np.arange(len(rest))
        while left.size:
            kept.append(rest.index[left[0]])
            left = left[np.abs(x[:, left[0]] @ x[:, left]) < 0.5 * len(x)]
    return pairs.loc[kept]


def panel_prediction() -> Table:
    table = []
    for name, folds in (("wheat", 5), ("rice", 5), ("maize", 5), ("bloom", 10)):
        x, y, positions = real.study(name)
        y = y.loc[:, y.nunique() > 2]
        y = (y - y.mean()) / y.std()
        ours, alone, joint = y * np.nan, y * np.nan, y * np.nan
        kinship = (scaled := real.standardised(x)) @ scaled.T / x.shape[1]
        for train, test in KFold(folds, shuffle=True, random_state=data.SEEDS[0]).split(x):
            fit = micbio.select(x.iloc[train], y.iloc[train], positions=positions)
            ours.iloc[test] = fit.predict(x.iloc[test]).to_numpy()
            alone.iloc[test] = np.transpose(
                [gblup.single(kinship, y[trait].to_numpy(), train, test) for trait in y]
            )
            joint.iloc[test] = gblup.multi_trait(kinship, y.to_numpy(), train, test)
        tools = {"micbio": ours, "GBLUP": alone, "Multi-trait GBLUP": joint}
        scores = {tool: f"{r2(y, predicted).mean():.3f}" for tool, predicted in tools.items()}
        table.append({"Data": name.capitalize(), "Folds": str(folds), **scores})
    return table


def published_qtl() -> Table:
    x, y, positions = real.study("bloom")
    published, scaled = real.table("bloom_published_qtl.tsv").reset_index(), real.standardised(x)
    table = []
    for alpha in (0.05, 0.1):
        pairs, found = micbio.scan(x, y, alpha=alpha).pairs, 0
        for qtl in published.itertuples():
            peak = (positions["pos"][positions["chrom"] == qtl.chrom] - qtl.pos).abs().idxmin()
            ours = x.columns.get_indexer(pairs["feature"][pairs["response"] == qtl.trait])
            r = scaled[:, x.columns.get_loc(peak)] @ scaled[:, ours] / len(x)
            found += bool((np.abs(r) >= 0.6).any())
        counts = pairs["feature"].value_counts().value_counts()
        table.append(
            {
                "`alpha`": str(alpha),
                "Pairs": str(len(pairs)),
                "Published QTL found": f"{found} of {len(published)}",
                "Features on 1, 2, … 6 traits": ", ".join(
                    str(counts.get(k, 0)) for k in range(1, 7)
                ),
            }
        )
    return table


def null_runs() -> Table:
    nulls = {
        "Rare alleles, rare binary traits": lambda seed: scenarios.rare(seed, counts=False),
        "Rare alleles, counts": lambda seed: scenarios.rare(seed, counts=True),
        "Selective typing": scenarios.selective,
    }
    return [
        {"Null data": name}
        | {
            f"`{run.__name__}`": f"{sum(len(run(*make(s)).pairs) > 0 for s in data.SEEDS)} of 40"
            for run in (micbio.scan, micbio.select)
        }
        for name, make in nulls.items()
    ]
