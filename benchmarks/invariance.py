"""Whether the container, the order and the number of samples change the answer."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed

import micbio
from benchmarks import crosses
from benchmarks.tables import Table


def polygenic(
    rng: np.random.Generator, markers: pd.DataFrame, causes: int, h: int, share: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Traits of which the causes explain 60%, each acting on a `share` of them; and the effects."""
    effects = np.zeros((markers.shape[1], h))
    chosen = rng.choice(len(effects), causes, replace=False)
    effects[chosen] = rng.normal(size=(causes, h)) * (rng.random((causes, h)) < share)
    genetic = markers.to_numpy() @ effects
    genetic = (genetic - genetic.mean(axis=0)) / genetic.std(axis=0)
    traits = pd.DataFrame(0.6**0.5 * genetic + 0.4**0.5 * rng.normal(size=genetic.shape))
    traits = traits.set_axis(markers.index).add_prefix("y")
    return traits, pd.DataFrame(effects, markers.columns, traits.columns)


def pairs_in_common(seed: int, n: int, each: int, causes: int, h: int) -> dict[str, float]:
    """Of a polygenic cross in other forms, with those of the plain DataFrame: Jaccard's index."""
    rng, places = np.random.default_rng(seed), crosses.marker_map(12, each, 100)
    x = pd.DataFrame(2.0 * crosses.gametes(rng, n, places), columns=places.index).rename(
        "s{}".format
    )
    y = polygenic(rng, x, causes, h, 0.3)[0]

    def pairs(features: object, traits: pd.DataFrame = y, **options: object) -> set[object]:
        found = micbio.scan(features, traits, positions=places, engine="builtin", **options).pairs
        return set(zip(found["feature"], found["response"], strict=True))

    with tempfile.TemporaryDirectory() as folder:
        to_bed(Path(folder, "x.bed"), x.to_numpy(), {"iid": x.index, "sid": x.columns})
        others = {
            "As a `.bed`": pairs(Path(folder, "x.bed")),
            "Markers shuffled": pairs(x.sample(frac=1, axis=1, random_state=rng)),
            "Samples shuffled": pairs(x.sample(frac=1, random_state=rng)),
            "Traits shuffled": pairs(x, y.sample(frac=1, axis=1, random_state=rng)),
            "Blocks of 100, on one thread": pairs(x, block_size=100, n_jobs=1),
        }
    plain = pairs(x)
    return {name: len(one & plain) / len(one | plain) for name, one in others.items()}


def sibships(
    n: int, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Families of 20: markers, traits, the effects and the map."""
    rng, places = np.random.default_rng(seed), crosses.marker_map(12, 100, 100)
    parents = 1.0 * (rng.random((n // 20 + 1, 4, 1200)) < rng.uniform(0.2, 0.8, 1200))
    family, marker = (np.arange(n) // 20)[:, None], np.arange(1200)
    calls = sum(
        parents[family, first + crosses.gametes(rng, n, places).astype(int), marker]
        for first in (0, 2)
    )
    markers = pd.DataFrame(calls, columns=places.index)
    return markers, *polygenic(rng, markers, 300, 4, 0.6), places


def invariance() -> Table:
    common = pairs_in_common(0, 800, 1000, 150, 40)
    table = [
        {"Data": f"Polygenic cross. {name}", "Result": f"{share:.3f} of the pairs in common"}
        for name, share in common.items()
    ]
    x, y, effects, places = sibships(6000)
    for n in (4000, 4001, 6000):
        found = micbio.scan(x[:n], y[:n], positions=places, interactions="none").pairs
        true = sum(effects.loc[one.feature, one.response] != 0 for one in found.itertuples())
        table.append({"Data": f"{n:,} sibs", "Result": f"{true} true pairs of {len(found)}"})
    return table
