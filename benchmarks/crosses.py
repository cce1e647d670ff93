"""Simulated crosses with dominance. docs/benchmarks.md describes each scenario."""

from __future__ import annotations

import numpy as np
import pandas as pd

import micbio
from benchmarks import data, real
from benchmarks.scenarios import Planted
from benchmarks.tables import Table, mean_and_error

SIZES = (10, 6, 4, 2, *[1] * 10)
MODES = {
    "additive": (0, 1, 2),
    "dominant": (0, 1, 1),
    "recessive": (0, 0, 1),
    "overdominant": (0, 1, 0),
}


def marker_map(chromosomes: int, markers: int, length: float) -> pd.DataFrame:
    chrom, pos = np.divmod(np.arange(chromosomes * markers), markers)
    names = [f"c{a + 1}m{b + 1}" for a, b in zip(chrom, pos, strict=True)]
    return pd.DataFrame({"chrom": chrom + 1, "cM": pos * length / (markers - 1)}, names)


def gametes(rng: np.random.Generator, n: int, places: pd.DataFrame) -> np.ndarray:
    """Which of two parents each of `n` meioses took at each marker."""
    chance = -np.expm1(-np.abs(np.diff(places["cM"], prepend=0)) / 50) / 2
    chance[np.diff(places["chrom"], prepend=0) != 0] = 0.5
    return np.cumsum(rng.random((n, len(places))) < chance, axis=1) % 2


def plant(
    rng: np.random.Generator,
    causes: pd.DataFrame,
    effects: tuple[float, float],
    noise: np.ndarray,
    sizes: tuple[int, ...] = SIZES,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Effects are for a standardised cause, over the root of the number of samples."""
    traits, truth = pd.DataFrame(noise, causes.index).add_prefix("y"), []
    scaled = (causes - causes.mean()) / causes.std(ddof=0) / len(causes) ** 0.5
    for cause, size in zip(causes, sizes, strict=True):
        for trait in rng.choice(traits.columns, size, replace=False):
            traits[trait] += rng.choice([-1, 1]) * rng.uniform(*effects) * scaled[cause]
            truth.append((cause, trait))
    return traits, pd.DataFrame(truth, columns=["feature", "response"])


def f2(mode: str, seed: int, n: int = 300) -> Planted:
    rng, places = np.random.default_rng(seed), marker_map(19, 30, 80)
    markers = pd.DataFrame(gametes(rng, n, places) + gametes(rng, n, places), columns=places.index)
    at = rng.choice(19, len(SIZES), replace=False) * 30 + rng.integers(30, size=len(SIZES))
    modes = pd.Series(
        rng.choice(list(MODES) if mode == "mixed" else [mode], at.size), places.index[at]
    )
    causes = pd.DataFrame({name: np.take(MODES[one], markers[name]) for name, one in modes.items()})
    traits, truth = plant(rng, causes, (3, 7), rng.normal(size=(n, 20)))
    return Planted(markers, traits, truth.assign(mode=truth["feature"].map(modes)), places)


def score_by_chromosome(planted: Planted, pairs: pd.DataFrame) -> tuple[float, float]:
    """FDR and recall. A pair is true on its cause's chromosome; a second one there is false."""
    chrom = planted.positions["chrom"].astype(str)
    truth = set(zip(chrom[planted.truth["feature"]], planted.truth["response"], strict=True))
    found = len(truth & set(zip(pairs["chrom"].astype(str), pairs["response"], strict=True)))
    return 1 - found / len(pairs) if len(pairs) else 0.0, found / len(truth)


def dominance() -> Table:
    table = []
    for mode in ("additive", "recessive", "overdominant", "mixed"):
        row = {"Causes": mode.capitalize()}
        for asked in ("auto", "none"):
            options = {"alpha": 0.1, "engine": "builtin", "dominance": asked}
            fdr, recall = np.transpose(
                [
                    score_by_chromosome(
                        one, micbio.scan(*one[:2], positions=one.positions, **options).pairs
                    )
                    for one in (f2(mode, seed) for seed in data.SEEDS)
                ]
            )
            row[f'`dominance="{asked}"`'] = f"{mean_and_error(fdr)} / {recall.mean():.2f}"
        table.append(row)
    return table


def real_crosses() -> Table:
    coat = micbio.scan(real.path("b6btbr", "b6btbr.zip")).pairs.set_index("response").loc["tufted"]
    x, y, _ = real.study("bloom")
    x, new = x.iloc[:, ::10], np.arange(len(x)) % 5 == 0
    fit, hidden = (
        micbio.select(x[~new], y[~new]),
        np.random.default_rng(0).random(x[new].shape) < 0.3,
    )
    whole, gapped = (
        micbio.metrics.r2(y[new], fit.predict(one)).mean() for one in (x[new], x[new].mask(hidden))
    )
    potato = micbio.scan(real.path("potato", "genotypes.csv.gz"), real.path("potato", "traits.csv"))
    figures = {
        "`tufted` in B6 by BTBR mice, logistic": f"{coat['mode']}, LOD {coat['lod']:.1f}",
        "Bloom, every tenth marker: R² lost with 30% of new calls missing": f"{whole - gapped:.3f}",
        "Tetraploid potato: strongest marker; hidden factors in 17 traits": (
            f"{potato.features['feature'][0]}; {potato.n_hidden_factors}"
        ),
    }
    return [{"Measure": name, "Result": value} for name, value in figures.items()]
