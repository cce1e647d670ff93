"""Effects planted on real or simulated genotypes. docs/choosing.md describes each scenario."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

import micbio
from benchmarks import real


class Planted(NamedTuple):
    markers: pd.DataFrame
    traits: pd.DataFrame
    truth: pd.DataFrame  # feature, response
    positions: pd.DataFrame | None = None
    scored: pd.Index | None = None  # the markers on which a report is judged


def _frame(values: np.ndarray, markers: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(values, markers.index).add_prefix("y")


def _plant(
    rng: np.random.Generator,
    markers: pd.DataFrame,
    causes: np.ndarray,
    sizes: list[int],
    effects: tuple[float, float],
    noise: np.ndarray,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    x, truth = real.standardised(markers.iloc[:, causes]), []
    for at, size in enumerate(sizes):
        for trait in rng.choice(noise.shape[1], size, replace=False):
            noise[:, trait] += rng.choice([-1, 1]) * rng.uniform(*effects) * x[:, at]
            truth.append((markers.columns[causes[at]], f"y{trait}"))
    return _frame(noise, markers), pd.DataFrame(truth, columns=["feature", "response"])


def polygenic_noise(
    rng: np.random.Generator, x: np.ndarray, background: np.ndarray, h: int, heritability: float
) -> np.ndarray:
    polygenic = x[:, background] @ rng.normal(size=(background.sum(), h))
    noise = (1 - heritability) ** 0.5 * rng.normal(size=polygenic.shape)
    return heritability**0.5 * polygenic / polygenic.std(axis=0) + noise


def halves(
    markers: pd.DataFrame, positions: pd.DataFrame, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The markers of every other chromosome; and the columns of the common ones on the rest."""
    background = pd.factorize(positions["chrom"][markers.columns])[0] % 2 == seed % 2
    common = (markers.mean() / markers.max()).between(0.1, 0.9).to_numpy()
    return background, np.flatnonzero(~background & common)


def panel(name: str, seed: int, binary: bool = False) -> Planted:
    markers, _, positions = real.study(name)
    rng, x, n = np.random.default_rng(seed), real.standardised(markers), len(markers)
    background, candidates = halves(markers, positions, seed)
    noise = polygenic_noise(rng, x, background, 20, 0.4)
    sizes = [10, 6, 4, 2, *[1] * 10]
    causes = rng.choice(candidates, len(sizes), replace=False)
    traits, truth = _plant(rng, markers, causes, sizes, (3 / n**0.5, 7 / n**0.5), noise)
    if binary:
        traits = (traits > traits.quantile(0.7)).astype(float)
    return Planted(markers, traits, truth, positions, markers.columns[~background])


def score_panel(planted: Planted, pairs: pd.DataFrame) -> tuple[float, float]:
    """FDR and recall. A pair is true at |r| of 0.5 with a cause on its own chromosome."""
    pairs = pairs.loc[pairs["feature"].isin(planted.scored), ["feature", "response"]]
    both = pairs.reset_index().merge(planted.truth.reset_index(), on="response")
    x, y = (real.standardised(planted.markers[both[f"feature_{side}"]]) for side in "xy")
    chrom = planted.positions["chrom"]
    true = both[
        (np.abs((x * y).mean(axis=0)) >= 0.5)
        & (chrom[both["feature_x"]].to_numpy() == chrom[both["feature_y"]].to_numpy())
    ]
    return (
        1 - true["index_x"].nunique() / len(pairs) if len(pairs) else 0.0,
        true["index_y"].nunique() / len(planted.truth),
    )


def rare(seed: int, counts: bool, frequency: float = 0.02) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    x = rng.binomial(2, frequency, (300, 1000))
    y = rng.negative_binomial(0.3, 0.3, (300, 40)) if counts else rng.random((300, 40)) < 0.04
    return x, y.astype(float)


def selective(seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """A null trait; four markers in five are typed only in the 30% with the most extreme values."""
    rng = np.random.default_rng(seed)
    markers = micbio.simulate.yeast_cross(n=250, m=160, random_state=rng).features
    trait = pd.Series(rng.normal(size=250), markers.index, name="y")
    untyped = trait.between(*trait.quantile([0.15, 0.85])).to_numpy()
    return markers.mask(untyped[:, None] & (rng.random(160) < 0.8)), trait


def correlated(seed: int) -> Planted:
    rng, markers = np.random.default_rng(seed), real.human_region()
    first = rng.integers(markers.shape[1] - 500)
    markers = markers.iloc[:570, first : first + 500]
    causes = rng.choice(500, 3, replace=False)
    effects = rng.normal(0, 0.15, (3, 10)) * (rng.random((3, 10)) < 0.5)
    noise = 0.6**0.5 * rng.normal(size=(570, 1)) + 0.4**0.5 * rng.normal(size=(570, 10))
    traits = _frame(real.standardised(markers.iloc[:, causes]) @ effects + noise, markers)
    cause, trait = np.nonzero(effects)
    truth = {"feature": markers.columns[causes[cause]], "response": traits.columns[trait]}
    return Planted(markers, traits, pd.DataFrame(truth))


def untyped(seed: int, step: int) -> Planted:
    rng = np.random.default_rng(seed)
    markers, _, positions = real.study("bloom")
    markers = markers.iloc[:200]
    causes = rng.choice(markers.shape[1], 4, replace=False)
    noise = rng.normal(size=(200, 12))
    traits, truth = _plant(rng, markers, causes, [8, 4, 2, 1], (0.35, 0.7), noise)
    return Planted(markers.iloc[:, ::step], traits, truth, positions)
