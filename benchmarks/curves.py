"""Growth curves and field trials. docs/choosing.md has the scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

import micbio
from benchmarks import data, real, together
from benchmarks.measure import warm_seconds
from benchmarks.scenarios import Planted
from benchmarks.tables import Table, times

_TIMES = np.linspace(0, 1, 40)


def half_read(seed: int) -> tuple[Planted, pd.DataFrame]:
    """The time points, and a long table of a random half of their readings."""
    planted = together.time_points(seed)
    long = planted.traits.set_axis(_TIMES, axis=1).stack().rename_axis(["id", "time"]).rename("y")
    return planted, long.sample(frac=0.5, random_state=seed).reset_index("time")


def _by_locus(planted: Planted, loci: pd.DataFrame) -> tuple[float, float]:
    true = (
        loci["chrom"]
        .astype(str)
        .drop_duplicates()
        .isin(planted.truth.join(planted.positions, on="feature")["chrom"].astype(str))
    )
    return 1 - true.sum() / len(loci) if len(loci) else 0.0, true.sum() / len(planted.truth)


def _by_lod_over_time(planted: Planted, long: pd.DataFrame, summary: str) -> pd.DataFrame:
    """Each chromosome's peak of the mean or maximal LOD, above the 90th percentile of shuffles."""
    y = (
        long.pivot(columns="time", values="y")
        .reindex(planted.markers.index)
        .interpolate(axis=1, limit_direction="both")
    )
    x, y = real.standardised(planted.markers), real.standardised(y)

    def curve(order: np.ndarray) -> np.ndarray:
        return getattr(-np.log1p(-((y[order].T @ x / len(x)) ** 2)), summary)(axis=0)

    rng = np.random.default_rng(0)
    threshold = np.quantile([curve(rng.permutation(len(x))).max() for _ in range(200)], 0.9)
    peaks = pd.Series(curve(np.arange(len(x)))).groupby(planted.positions["chrom"].to_numpy()).max()
    return pd.DataFrame({"chrom": peaks.index[peaks > threshold]})


def curves(seeds: Sequence[int] = data.SEEDS) -> Table:
    scores, covered = dict[str, list[tuple[float, float]]](), []
    for planted, long in map(half_read, seeds):
        options = {"positions": planted.positions, "alpha": 0.1, "engine": "builtin"}
        hits = micbio.scan(
            planted.markers.rename(index=str), long.rename(index=str), time="time", **options
        )
        thirds = long.groupby(["id", pd.cut(long["time"], 3, labels=False)])["y"].mean().unstack()
        found = {
            "`time=`": hits.pairs,
            "The means of three stretches of time": micbio.scan(
                planted.markers, thirds, **options
            ).features,
            "Mean LOD over time": _by_lod_over_time(planted, long, "mean"),
            "Maximal LOD over time": _by_lod_over_time(planted, long, "max"),
        }
        for name, loci in found.items():
            scores.setdefault(name, []).append(_by_locus(planted, loci))
        chrom, truth = planted.positions["chrom"], planted.truth
        for feature, curve in hits.effect_curves.groupby("feature"):
            for cause in truth[chrom[truth["feature"]].to_numpy() == chrom[feature]].itertuples():
                covered.append(np.mean(abs(curve["beta"] - cause.effect) < 1.96 * curve["se"]))
    table = [
        {"Scan": name, "FDR at 0.1 / recall": together.rates(own)} for name, own in scores.items()
    ]
    return [
        *table,
        {
            "Scan": "The 95% band holds the true effect",
            "FDR at 0.1 / recall": f"{np.mean(covered):.2f}",
        },
    ]


def field_book(sites: int, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """300 lines in 30 blocks at each site, with ten traits that each lack 2% of their plots."""
    rng = np.random.default_rng(seed)
    markers = together.haploids(rng, 300, 1)[0].rename(index=str)
    line, block = (
        np.concatenate([rng.permutation(300) for _ in range(sites)]),
        np.arange(300 * sites) // 10,
    )
    values = rng.normal(size=(300, 10))[line] + rng.normal(size=(30 * sites, 10))[block]
    book = pd.DataFrame(values + 2 * rng.normal(size=values.shape), markers.index[line])
    return markers, book.mask(rng.random(book.shape) < 0.02).assign(
        site=block // 30, block=block % 30
    )


def real_curves() -> Table:
    cross, readings = micbio.datasets.yeast_killer_toxin()
    scan = partial(micbio.scan, cross, readings, "plate", time="hours", environment="toxin")
    hits, bloom = scan(), micbio.datasets.yeast_bloom()
    ktd1 = hits.features.query("chrom == '1' & interval_start < 184686 & interval_end > 180646")
    width = ktd1.eval("interval_end - interval_start").min()
    changed = (
        hits.interactions.query("other == 'toxin'")["chrom"].astype(int).sort_values().unique()
    )
    root = real.path("gravitropism", "input_rev.csv")
    minutes = {name: int(name[1:]) for name in pd.read_csv(root, nrows=0).filter(regex=r"^T\d+$")}
    bending = micbio.scan(root, time=minutes, missing_codes="*").pairs
    ours, plain = warm_seconds(scan, partial(micbio.scan, bloom, "growth"), calls=1)
    jobs = [
        partial(micbio.scan, *field_book(sites), "block", environment="site") for sites in (8, 80)
    ]
    small, large = warm_seconds(*jobs, calls=1)
    figures = {
        "K28 toxin: loci": str(len(hits.pairs)),
        "The interval at *KTD1*": f"{width / 1000:.1f} kb",
        "Chromosomes of the loci that the toxin changes": ", ".join(map(str, changed)),
        "Its time, over a default scan of Bloom's 46 traits": times(ours / plain),
        "Root bending: loci": "; ".join(
            f"{one.chrom} at {one.pos:.0f} cM" for one in bending.itertuples()
        ),
        "A simulated trial's time at 80 sites, over that at 8": times(large / small),
    }
    return [{"Measure": name, "Result": value} for name, value in figures.items()]
