"""The real crosses, and the simulations that are built on them."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import micbio
from micbio.simulate import Simulation

SEEDS = range(1000, 1040)
TESTING_SCENARIOS = ("Partial", "Full", "Independent", "Real noise", "Linked")
HARD_SCENARIOS = ("Heavy tails", "Rare alleles", "Outlying sample", "All three")


@cache
def growth() -> tuple[pd.DataFrame, pd.DataFrame]:
    adata = micbio.datasets.yeast_growth()
    return adata.to_df(), adata.obsm["growth"]


@cache
def eqtl() -> tuple[pd.DataFrame, pd.DataFrame]:
    adata = micbio.datasets.yeast_eqtl()
    return adata.to_df(), adata.obsm["expression"]


def normal(n: int, m: int, h: int) -> tuple[np.ndarray, np.ndarray]:
    """Normal features and responses, with one effect on each response."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, m))
    return x, rng.normal(size=(n, h)) + x[:, rng.integers(50, size=h)] * 8 / n**0.5


def scenario(name: str, seed: int) -> Simulation:
    """One instance of a scenario that docs/choosing.md describes."""
    if name.lower() in micbio.simulate.SCENARIOS:
        return micbio.simulate.thesis(name.lower(), m=1000, random_state=seed)
    rng = np.random.default_rng(seed)
    markers, expression = eqtl()
    n = len(markers)
    noise = expression.sample(200, axis=1, random_state=rng)
    if name != "Linked":
        frequency = rng.uniform(0.01, 0.1, 1000) if name in ("Rare alleles", "All three") else 0.5
        carriers = rng.random((n, 1000)) < frequency
        markers = pd.DataFrame(carriers.astype(float), markers.index).add_prefix("x")
    if name in ("Heavy tails", "All three"):
        noise = (noise - noise.mean()) / np.sqrt(rng.chisquare(3, noise.shape) / 3)
    data = micbio.simulate.plant(markers, noise, random_state=rng)
    if name in ("Outlying sample", "All three"):
        shift = np.zeros(noise.shape)
        shift[rng.integers(n)] = rng.normal(0, 6, noise.shape[1])
        data = replace(data, responses=data.responses + shift)
    return data
