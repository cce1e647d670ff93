"""Simulated data with a known truth: the thesis's scenarios, a yeast cross, planted effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from micbio.checks import check_choice, check_number
from micbio.core.numeric import Floats
from micbio.runtime.files import PathLike

SCENARIOS = ("partial", "full", "independent")
_EFFECTS_PER_RESPONSE = 4
# The lengths of the sixteen chromosomes of Saccharomyces cerevisiae.
_YEAST_KB = (230, 813, 317, 1532, 577, 270, 1091, 563, 440, 746, 667, 1078, 924, 784, 1091, 948)
_MORGANS_PER_KB = 0.0035


@dataclass(frozen=True, repr=False)
class Simulation:
    """Simulated data, with samples in rows."""

    features: pd.DataFrame
    responses: pd.DataFrame
    beta: pd.DataFrame
    """The true effects, features by responses."""
    test_features: pd.DataFrame
    test_responses: pd.DataFrame
    positions: pd.DataFrame | None = None

    @property
    def truth(self) -> pd.DataFrame:
        """The true pairs: `feature`, `response`, `beta`."""
        rows, columns = np.nonzero(self.beta.to_numpy())
        effects = self.beta.to_numpy()[rows, columns]
        return pd.DataFrame(
            {
                "feature": self.beta.index[rows],
                "response": self.beta.columns[columns],
                "beta": effects,
            }
        )

    def __repr__(self) -> str:
        (n, m), h = self.features.shape, self.responses.shape[1]
        return (
            f"Simulated data: {n} samples, {m} features, {h} responses, {len(self.truth)} true "
            "pairs"
        )


def thesis(
    scenario: str,
    *,
    n: int = 100,
    m: int = 2000,
    h: int = 20,
    n_test: int = 0,
    binary: bool = False,
    noise_variance: float = 0.1,
    random_state: Any = None,
) -> Simulation:
    """One of the thesis's scenarios: normal features, and four N(0, 1) effects on each response.

    Parameters
    ----------
    scenario
        `"full"`: all responses share four features. `"partial"`: those four act on all, three
        quarters, half and a quarter of them, and random ones make up the rest. `"independent"`:
        each response has four random features.
    n, m, h, n_test
        The numbers of samples, features, responses and held-out samples.
    binary
        Cut each response at its mean into 0 and 1.
    """
    check_choice("scenario", scenario, SCENARIOS)
    check_number("m", m, 2 * _EFFECTS_PER_RESPONSE, whole=True)
    rng = np.random.default_rng(random_state)
    beta = np.zeros((m, h))
    for response in range(h):
        shared = {"full": 4, "partial": 4 - 4 * response // h, "independent": 0}[scenario]
        first_free = 0 if scenario == "independent" else _EFFECTS_PER_RESPONSE
        own = first_free + rng.choice(m - first_free, _EFFECTS_PER_RESPONSE - shared, replace=False)
        beta[[*range(shared), *own], response] = rng.normal(size=_EFFECTS_PER_RESPONSE)
    features = rng.normal(size=(n + n_test, m))
    responses = features @ beta + rng.normal(0, noise_variance**0.5, (n + n_test, h))
    if binary:
        responses = (responses >= responses.mean(axis=0)).astype(float)
    return _split(features, responses, beta, n, _numbered("x", m), _numbered("y", h))


def yeast_cross(
    *,
    n: int = 150,
    m: int = 1000,
    h: int = 30,
    n_test: int = 0,
    loci: Sequence[int] | None = None,
    effect_sd: float = 1.2,
    random_state: Any = None,
) -> Simulation:
    """Haploid segregants of a yeast cross, with linked markers coded 0 and 1.

    Parameters
    ----------
    n, m, h, n_test
        The numbers of segregants, markers, traits and held-out segregants.
    loci
        For each causal marker, the number of traits that it acts on. By default three markers act
        on a half, a quarter and an eighth of the traits, and eight on one each.
    effect_sd
        The spread of the allele effects; the noise has a spread of one.
    """
    rng = np.random.default_rng(random_state)
    ends = np.cumsum(_YEAST_KB) * 1000
    along = ((np.arange(m) + 0.5) * ends[-1] / m).astype(int)
    chrom = np.searchsorted(ends, along)
    pos = along - np.append(0, ends)[chrom]
    # Haldane's map: crossovers fall independently along a chromosome.
    switch = 0.5 * (1 - np.exp(-2 * _MORGANS_PER_KB * np.diff(along, prepend=0) / 1000))
    switch[np.diff(chrom, prepend=-1) > 0] = 0.5
    markers = (np.cumsum(rng.random((n + n_test, m)) < switch, axis=1) % 2).astype(float)
    sizes = [max(h // part, 1) for part in (2, 4, 8)] + [1] * 8 if loci is None else loci
    beta = _effects(rng, m, h, sizes, effect_sd)
    traits = markers @ beta + rng.normal(size=(n + n_test, h))
    names = [f"chr{number + 1:02d}_{place}" for number, place in zip(chrom, pos, strict=True)]
    positions = pd.DataFrame({"chrom": (chrom + 1).astype(str), "pos": pos}, index=names)
    return _split(markers, traits, beta, n, names, _numbered("trait_", h), positions)


def large_cross(
    prefix: PathLike,
    *,
    n: int = 100_000,
    m: int = 41_600,
    h: int = 18,
    n_causes: int = 600,
    heritability: float = 0.5,
    random_state: Any = None,
) -> pd.DataFrame:
    """Write a simulated haploid cross of any size, one marker at a time, to try a size beforehand.

    It has 16 chromosomes of 300 cM, with 3 kb to the centimorgan. Each cause acts on a geometric
    number of traits (four on average), with Laplace effects. The defaults are the size of Nguyen Ba
    et al.'s (2022) cross, and take a gigabyte of disk.

    Parameters
    ----------
    prefix
        Gets `.bed`, `.bim` and `.fam` for the markers, and `.tsv` for the traits.

    Returns
    -------
    DataFrame
        The true pairs: `feature`, `response`, `beta`, `chrom` and `pos`.
    """
    for name, value, least in (("n", n, 1), ("m", m, 16), ("h", h, 1)):
        check_number(name, value, least, whole=True)
    check_number("heritability", heritability, 0, 0.99)
    rng, traits = np.random.default_rng(random_state), _numbered("trait_", h)
    chrom = np.arange(m) * 16 // m + 1
    pos = ((np.arange(m) + 0.5) * 16 / m % 1 * 900_000).astype(int) + 1
    beta = np.sign(_effects(rng, m, h, np.minimum(rng.geometric(0.25, n_causes), h).tolist(), 1.0))
    beta *= rng.exponential(size=beta.shape)
    genetic, row, bits = (
        np.zeros((h, n)),
        np.zeros(-(-n // 4), np.uint8),
        np.array([3, 12, 48, 192], np.uint8),
    )
    with Path(f"{prefix}.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for j in range(m):
            new = not j or chrom[j] != chrom[j - 1]
            chance = 0.5 if new else -np.expm1((pos[j - 1] - pos[j]) / 150_000) / 2
            switched = rng.choice(n, rng.binomial(n, chance), replace=False)
            np.bitwise_xor.at(row, switched // 4, bits[switched % 4])
            bed.write(row.tobytes())
            for r in np.flatnonzero(beta[j]).tolist():
                genetic[r] += 2 * beta[j, r] * ((row[:, None] & bits) == 0).ravel()[:n]
    scale = (heritability / (1 - heritability)) ** 0.5 / np.maximum(genetic.std(axis=1), 1e-12)
    samples, names = (
        _numbered("simulated_", n),
        [f"chr{a:02d}_{b}" for a, b in zip(chrom, pos, strict=True)],
    )
    values = genetic.T * scale + rng.normal(size=(n, h))
    pd.DataFrame(values, pd.Index(samples, name="sample"), traits).to_csv(
        f"{prefix}.tsv", sep="\t", float_format="%.4f"
    )
    Path(f"{prefix}.fam").write_text("".join(f"0 {name} 0 0 0 -9\n" for name in samples))
    lines = (
        f"{a}\t{name}\t{b / 3000:.3f}\t{b}\tB\tA\n"
        for a, name, b in zip(chrom, names, pos, strict=True)
    )
    Path(f"{prefix}.bim").write_text("".join(lines))
    cause, trait = np.nonzero(beta)
    return pd.DataFrame(
        {
            "feature": np.array(names)[cause],
            "response": np.array(traits)[trait],
            "beta": beta[cause, trait] * scale[trait],
            "chrom": chrom[cause].astype(str),
            "pos": pos[cause],
        }
    )


def plant(
    features: pd.DataFrame,
    noise: pd.DataFrame,
    *,
    loci: Sequence[int] = (100, 60, 40, 20, 10, 5, *[1] * 30),
    effect_sd: float = 0.5,
    random_state: Any = None,
) -> Simulation:
    """Plant effects of your own features on your own responses, to measure a method on them.

    The responses are standardised and their samples shuffled, which keeps their correlation and
    their tails and removes any real effect. Effects are per standard deviation of the feature.

    Parameters
    ----------
    features, noise
        With samples in rows, equally many.
    loci
        For each causal feature, the number of responses that it acts on.
    """
    rng = np.random.default_rng(random_state)
    spread = features.std(ddof=0).to_numpy()
    varying = spread > 0
    beta = np.zeros((features.shape[1], noise.shape[1]))
    beta[varying] = (
        _effects(rng, int(varying.sum()), noise.shape[1], loci, effect_sd) / spread[varying, None]
    )
    shuffled = ((noise - noise.mean()) / noise.std(ddof=0)).to_numpy()[rng.permutation(len(noise))]
    signal = (features - features.mean()).fillna(0).to_numpy(dtype=float) @ beta
    responses = pd.DataFrame(shuffled + signal, features.index, noise.columns)
    return Simulation(
        features,
        responses,
        pd.DataFrame(beta, features.columns, noise.columns),
        features[:0],
        responses[:0],
    )


def _effects(rng: np.random.Generator, m: int, h: int, sizes: Sequence[int], sd: float) -> Floats:
    check_number("The number of loci", len(sizes), 0, m)
    beta = np.zeros((m, h))
    for feature, size in zip(rng.choice(m, len(sizes), replace=False), sizes, strict=True):
        check_number("The number of responses of a locus", size, 1, h, whole=True)
        beta[feature, rng.choice(h, size, replace=False)] = rng.normal(0, sd, size)
    return beta


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number:0{len(str(count))}d}" for number in range(1, count + 1)]


def _split(
    features: Floats,
    responses: Floats,
    beta: Floats,
    n: int,
    feature_names: list[str],
    response_names: list[str],
    positions: pd.DataFrame | None = None,
) -> Simulation:
    samples = pd.Index(_numbered("simulated_", len(features)), name="sample")
    x, y = (
        pd.DataFrame(features, samples, feature_names),
        pd.DataFrame(responses, samples, response_names),
    )
    return Simulation(
        x[:n], y[:n], pd.DataFrame(beta, feature_names, response_names), x[n:], y[n:], positions
    )
