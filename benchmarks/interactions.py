"""Effects that depend on other loci or on the environment."""

from __future__ import annotations

import numpy as np
import pandas as pd

import micbio
from benchmarks import data, real
from benchmarks.measure import warm_seconds
from benchmarks.tables import Table, mean_and_error


def epistatic(
    seed: int, null: bool = False, linked: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame, list[tuple[str, int, int]]]:
    """Every 20th of Bloom's markers, 12 traits, and the true (trait, cause, cause)."""
    rng, markers = np.random.default_rng(seed), real.study("bloom").markers
    x, truth = 2 * markers.to_numpy() - 1, []
    traits = pd.DataFrame(rng.normal(size=(len(x), 12)), markers.index).add_prefix("y")
    for trait in traits:
        loci = rng.choice(x.shape[1] - 150, 6, replace=False)
        if linked:
            loci[3:] = loci[:3] + rng.integers(30, 150, 3)
        traits[trait] += x[:, loci] @ (rng.uniform(0.2, 0.7, 6) * rng.choice([-1, 1], 6))
        for a, b in () if null else rng.permutation(loci)[:4].reshape(2, 2):
            traits[trait] += (
                rng.choice([-1, 1]) * rng.uniform(3, 7) / len(x) ** 0.5 * x[:, a] * x[:, b]
            )
            truth.append((trait, a, b))
    return markers.iloc[:, ::20], traits, truth


def score(found: pd.DataFrame, truth: list[tuple[str, int, int]]) -> tuple[float, float]:
    """An interaction is true if each of its loci has |r| of 0.5 with one of the two causes."""
    markers, hits = real.study("bloom").markers, set()
    for row in found.itertuples():
        for at, (trait, a, b) in enumerate(truth):
            if trait == row.response:
                r = (
                    np.abs(
                        np.corrcoef(markers[[row.feature, row.other]].T, markers.iloc[:, [a, b]].T)[
                            :2, 2:
                        ]
                    )
                    >= 0.5
                )
                hits |= {at} if r.diagonal().all() or r[::-1].diagonal().all() else set()
    return max(1 - len(hits) / len(found), 0.0) if len(found) else 0.0, len(hits) / len(truth)


def _interactions(*inputs: object, **options: object) -> pd.DataFrame:
    return micbio.scan(*inputs, **{"alpha": 0.1, "engine": "builtin"} | options).interactions


def epistasis() -> Table:
    fdr, recall = np.transpose(
        [score(_interactions(x, y), truth) for x, y, truth in map(epistatic, data.SEEDS[:20])]
    )
    nulls = [
        sum(len(_interactions(*epistatic(seed, True, linked)[:2])) > 0 for seed in data.SEEDS)
        for linked in (False, True)
    ]
    x, y, _ = real.study("bloom")
    bloom = _interactions(x, y)
    maltose = bloom[bloom["response"] == "Maltose"].iloc[0]
    figures = {
        "Epistatic scenario: FDR at 0.1 / recall": f"{mean_and_error(fdr)} / {recall.mean():.2f}",
        "Additive runs with an interaction; with linked causes": (
            f"{nulls[0]} of 40; {nulls[1]} of 40"
        ),
        "Bloom: interactions at 0.1": f"{len(bloom)} in {bloom['response'].nunique()} traits",
        "Bloom: the strongest for maltose": (
            f"chromosomes {maltose['chrom']} and {maltose['other_chrom']}"
        ),
    }
    return [{"Measure": name, "Result": value} for name, value in figures.items()]


def interaction_search() -> Table:
    x, y, _ = real.study("bloom")
    default, without = warm_seconds(
        lambda: _interactions(x, y), lambda: _interactions(x, y, interactions="none"), calls=2
    )
    figures = {"Bloom: time that interactions add to the scan": f"{default / without - 1:.0%}"}
    return [{"Measure": name, "Result": value} for name, value in figures.items()]


def two_media(swapped: int | None = None) -> pd.DataFrame:
    """Smith and Kruglyak's transcripts as a long table; with a seed, the media at random."""
    media = [real.csv("smith2008", f"expression_{name}.csv.gz") for name in ("glucose", "ethanol")]
    if swapped is not None:
        a, b = (one - one.mean() for one in media)
        swap = np.broadcast_to(np.random.default_rng(swapped).random((len(a), 1)) < 0.5, a.shape)
        media = [a.mask(swap, b), b.mask(swap, a)]
    return pd.concat(
        one.assign(medium=name) for one, name in zip(media, ("glucose", "ethanol"), strict=True)
    )


def environments() -> Table:
    def transcripts(swapped: int | None) -> int:
        positions = [real.path("smith2008", f"{name}_positions.csv") for name in ("marker", "gene")]
        options = {
            "environment": "medium",
            "alpha": 0.05,
            "interactions": "none",
            "positions": positions,
        }
        return _interactions(
            real.csv("smith2008", "markers.csv.gz"), two_media(swapped), **options
        )["response"].nunique()

    barley = micbio.scan(
        real.path("barley", "cross.csv"),
        real.path("barley", "traits.csv.gz"),
        environment="env",
        id_column="gen",
    )
    main, differing = (
        one[one["response"] == "yield"]
        for one in (barley.pairs, barley.interactions.query("other == 'env'"))
    )
    figures = {
        "Two media: transcripts with an interaction at 0.05": f"{transcripts(None):,}",
        "The same with the media swapped at random, three times": ", ".join(
            str(transcripts(seed)) for seed in data.SEEDS[:3]
        ),
        "Barley yield: strongest mean effect": _place(main.sort_values("p_value")),
        "Barley yield: strongest interaction with the environment": _place(
            differing.sort_values("p_value")
        ),
    }
    return [{"Measure": name, "Result": value} for name, value in figures.items()]


def _place(table: pd.DataFrame) -> str:
    return f"chromosome {table['chrom'].iloc[0]} at {table['pos'].iloc[0]:.0f} cM"
