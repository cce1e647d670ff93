"""Traits that are skewed, scored, counted, binary or censored. docs/choosing.md has the recipes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import micbio
from benchmarks import crosses, data, real, together
from benchmarks.measure import warm_seconds
from benchmarks.scenarios import Planted
from benchmarks.tables import Table, times
from micbio.core.model.families.survival import Survival

Shape = Callable[[pd.DataFrame, np.random.Generator], Any]
SHAPES: dict[str, Shape] = {
    "Normal": lambda y, _: y,
    "Log-normal": lambda y, _: np.exp(1.2 * y),
    "Counts": lambda y, rng: 0 * y + rng.poisson(np.exp(1.5 * y)),
    "Heavy tails": lambda y, _: y,
    "Scores": lambda y, _: 0 * y + np.digitize(y, [0.3, 1, 1.6]),
    "Ceiling": lambda y, _: np.exp(y).clip(upper=0.8),
}


def shaped(name: str, seed: int) -> Planted:
    rng = np.random.default_rng(seed)
    markers, causes = together.haploids(rng, 400, len(together.SIZES))
    noise = rng.standard_t(3, (400, 20)) if name == "Heavy tails" else rng.normal(size=(400, 20))
    traits, truth = crosses.plant(rng, markers.iloc[:, causes], (3, 7), noise, together.SIZES)
    return Planted(markers, SHAPES[name](traits, rng), truth, together.MAP)


def censored(seed: int) -> tuple[Planted, dict[str, str], str]:
    """Eight times, the columns of their events, and the chromosome that acts only on dropout."""
    rng = np.random.default_rng(seed)
    markers, causes = together.haploids(rng, 400, 6)
    sizes, none = (6, 4, 2, 1, 1), np.zeros((400, 8))
    log_hazard, truth = crosses.plant(rng, markers.iloc[:, causes[1:]], (4, 8), none, sizes)
    death = rng.exponential(np.exp(-log_hazard))
    dropout = rng.exponential(
        np.exp(0.7 * real.standardised(markers.iloc[:, causes[:1]])), (400, 8)
    )
    events = (0 * log_hazard + (death < dropout)).add_suffix("_seen")
    traits = (0 * log_hazard + np.minimum(death, dropout)).join(events)
    planted = Planted(markers, traits, truth, together.MAP)
    return (
        planted,
        dict(zip(log_hazard, events, strict=True)),
        str(together.MAP["chrom"].iloc[causes[0]]),
    )


def _scan(planted: Planted, **options: Any) -> pd.DataFrame:
    inputs = planted.markers, planted.traits
    return micbio.scan(
        *inputs, positions=planted.positions, alpha=0.1, engine="builtin", **options
    ).pairs


def _cox_alone(planted: Planted, events: dict[str, str]) -> pd.DataFrame:
    """Each chromosome's best marker by Cox's score test, at Bonferroni's 10% for each trait."""
    x, found = real.standardised(planted.markers), []
    for time, event in events.items():
        family = Survival(*planted.traits[[time, event]].to_numpy().T)
        residuals = family.fit(np.ones((len(x), 1))).residuals
        squares = pd.Series((residuals @ x) ** 2 / family.events.sum(), planted.markers.columns)
        peaks = squares[squares.groupby(planted.positions["chrom"]).idxmax()]
        found += [(name, time) for name in peaks.index[stats.chi2.sf(peaks, 1) < 0.1 / x.shape[1]]]
    pairs = pd.DataFrame(found, columns=["feature", "response"])
    return pairs.join(planted.positions["chrom"].astype(str), on="feature")


def shapes(seeds: Sequence[int] = data.SEEDS) -> Table:
    table = []
    for name in SHAPES:
        runs = [shaped(name, seed) for seed in seeds]
        own = {"family": {"Counts": "count", "Scores": "ordinal"}.get(name, "auto")}
        row = {"Traits": name}
        for label, options in (
            ("Default", {}),
            ('`scale="none"`', {"scale": "none"}),
            ("Own `family`", own),
        ):
            scores = (crosses.score_by_chromosome(one, _scan(one, **options)) for one in runs)
            row[label] = "" if options.get("family") == "auto" else together.rates(list(scores))
        normal = shaped("Normal", seeds[0])
        seconds = warm_seconds(partial(_scan, runs[0], **own), partial(_scan, normal))
        table.append(row | {"Time over normal traits": times(seconds[0] / seconds[1])})
    return table


def survival(seeds: Sequence[int] = data.SEEDS) -> Table:
    scores: dict[str, list[tuple[float, float]]] = {
        "micbio": [],
        "Cox's test, each trait alone": [],
    }
    dropout = dict.fromkeys(scores, 0)
    for planted, events, chrom in map(censored, seeds):
        for name, pairs in zip(
            scores, (_scan(planted, event=events), _cox_alone(planted, events)), strict=True
        ):
            scores[name].append(crosses.score_by_chromosome(planted, pairs))
            dropout[name] += (pairs["chrom"] == chrom).any()
    return [
        {
            "Scan": name,
            "FDR at 0.1 / recall": together.rates(own),
            "Runs with the dropout locus": f"{dropout[name]} of {len(seeds)}",
        }
        for name, own in scores.items()
    ]


def strata(seeds: Sequence[int] = data.SEEDS[:20]) -> Table:
    table = []
    for name in ("rice", "maize"):
        markers, _, positions = real.study(name)
        x, row = real.standardised(markers), {"Panel": name.capitalize()}
        axis = np.linalg.svd(x, full_matrices=False)[0][:, 1:2]
        group, chrom = axis > np.quantile(axis, 0.8), positions["chrom"][markers.columns]
        for kind in ("Binary", "Noisier"):
            runs = 0
            for seed in seeds:
                rng, polygenic = np.random.default_rng(seed), pd.factorize(chrom)[0] % 2 == seed % 2
                background = x[:, polygenic] @ rng.normal(size=(polygenic.sum(), 20))
                noise = rng.normal(size=background.shape)
                y = 0.4**0.5 * background / background.std(axis=0) + 0.6**0.5 * noise
                y = 1.0 * (y + 1.5 * group > 1.9) if kind == "Binary" else y + 2.5 * group * noise
                planted = Planted(
                    markers, pd.DataFrame(y, markers.index), pd.DataFrame(), positions
                )
                runs += _scan(planted)["feature"].isin(markers.columns[~polygenic]).any()
            row[kind] = f"{runs} of {len(seeds)}"
        table.append(row)
    return table
