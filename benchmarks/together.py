"""Correlated traits, weak effects and neighbouring causes. docs/benchmarks.md has the scenarios."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

import micbio
from benchmarks import crosses, data, gblup, real, scenarios
from benchmarks.scenarios import Planted
from benchmarks.tables import Table, mean_and_error
from micbio.metrics import r2

SIZES = (10, 6, 4, 2, 1, 1, 1, 1)
MAP = crosses.marker_map(12, 50, 100)


def haploids(rng: np.random.Generator, n: int, count: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Haploids, and the columns of some causes, each on its own chromosome."""
    markers = pd.DataFrame(crosses.gametes(rng, n, MAP), columns=MAP.index)
    return markers, rng.choice(12, count, replace=False) * 50 + rng.integers(43, size=count)


def sparse(seed: int, effects: tuple[float, float], twins: float = 0.0) -> Planted:
    rng = np.random.default_rng(seed)
    markers, causes = haploids(rng, 300, len(SIZES))
    shared = np.repeat(rng.normal(size=(300, 10)), 2, axis=1)
    noise = twins**0.5 * shared + (1 - twins) ** 0.5 * rng.normal(size=(300, 20))
    traits, truth = crosses.plant(rng, markers.iloc[:, causes], effects, noise, SIZES)
    return Planted(markers, traits, truth, MAP)


weak = partial(sparse, effects=(1, 5))
twins = partial(sparse, effects=(2, 5), twins=0.8)


def time_points(seed: int) -> Planted:
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, 40)
    markers, causes = haploids(rng, 200, 6)
    lag = np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
    root = np.linalg.cholesky(0.95 * 0.97**lag + 0.05 * np.eye(40))
    peak, width = rng.random((6, 1)), rng.uniform(0.1, 0.4, (6, 1))
    height = rng.choice([-1, 1], (6, 1)) * rng.uniform(2.5, 4.5, (6, 1)) / 200**0.5
    bumps = height * np.exp(-(((time - peak) / width) ** 2))
    effects = real.standardised(markers.iloc[:, causes]) @ bumps
    traits = pd.DataFrame(effects + rng.normal(size=(200, 40)) @ root.T).add_prefix("y")
    by_copy = bumps / markers.iloc[:, causes].std(ddof=0).to_numpy()[:, None]
    truth = pd.DataFrame({"feature": markers.columns[causes], "effect": list(by_copy)})
    return Planted(markers, traits, truth, MAP)


def neighbours(seed: int, apart: int) -> Planted:
    """On each of eight chromosomes, two causes about `apart` cM apart act on three traits each."""
    rng = np.random.default_rng(seed)
    markers, first = haploids(rng, 300, 8)
    traits, truth = pd.DataFrame(rng.normal(size=(300, 24))).add_prefix("y"), []
    scaled = real.standardised(markers) / 300**0.5
    for cause in first:
        for at, trait in enumerate(rng.choice(traits.columns, 6, replace=False)):
            column = cause + at // 3 * (apart // 2)
            traits[trait] += rng.choice([-1, 1]) * rng.uniform(4, 7) * scaled[:, column]
            truth.append((markers.columns[column], trait))
    return Planted(markers, traits, pd.DataFrame(truth, columns=["feature", "response"]), MAP)


def alike(name: str, seed: int) -> Planted:
    """Four traits of a panel that are mostly one, with three causes that act on all."""
    markers, _, positions = real.study(name)
    rng, x, n = np.random.default_rng(seed), real.standardised(markers), len(markers)
    background, candidates = scenarios.halves(markers, positions, seed)
    parts = scenarios.polygenic_noise(rng, x, background, 5, 0.35)
    causes = rng.choice(candidates, 3, replace=False)
    effects = x[:, causes] @ (rng.choice([-1, 1], 3) * rng.uniform(4, 7, 3)) / n**0.5
    values = 0.9 * parts[:, :1] + 0.44 * parts[:, 1:] + effects[:, None]
    traits = pd.DataFrame(values, markers.index).add_prefix("y")
    pairs = itertools.product(markers.columns[causes], traits)
    truth = pd.DataFrame(pairs, columns=["feature", "response"])
    return Planted(markers, traits, truth, positions, markers.columns[~background])


def scan(planted: Planted, alpha: float = 0.1) -> micbio.Scan:
    return micbio.scan(*planted[:2], positions=planted.positions, alpha=alpha, engine="builtin")


def with_causes(planted: Planted, table: pd.DataFrame) -> pd.DataFrame:
    """Adds the position of the `cause` on each row's chromosome, where no earlier row has it."""
    causes = planted.truth.join(planted.positions, on="feature").astype({"chrom": str})
    keys = [name for name in ("chrom", "response") if name in causes]
    both = table.merge(causes[keys].assign(cause=causes["cM"]), on=keys, how="left")
    both["cause"] = both["cause"].mask(both.duplicated(keys))
    return both.assign(holds=both["cause"].between(both["interval_start"], both["interval_end"]))


def rates(scores: Sequence[tuple[float, float]]) -> str:
    fdr, recall = np.transpose(scores)
    return f"{mean_and_error(fdr)} / {recall.mean():.2f}"


def _by_pair(make: Callable[[int], Planted], seeds: Sequence[int]) -> str:
    return rates([crosses.score_by_chromosome(one, scan(one).pairs) for one in map(make, seeds)])


def together(seeds: Sequence[int] = data.SEEDS) -> Table:
    figures = {"Weak": _by_pair(weak, seeds), "Twins": _by_pair(twins, seeds)}
    loci = [with_causes(one, scan(one).features) for one in map(time_points, seeds)]
    figures["Time points, by locus"] = rates(
        [(one["cause"].isna().mean() if len(one) else 0, one["cause"].count() / 6) for one in loci]
    )
    holds = pd.concat(loci).dropna(subset="cause")["holds"]
    figures["Time points: intervals that hold the cause"] = f"{holds.mean():.2f}"
    for name in ("rice", "maize"):
        panels = [alike(name, seed) for seed in seeds]
        each = [
            pd.concat(scan(one._replace(traits=one.traits[[y]])).pairs for y in one.traits)
            for one in panels
        ]
        figures[f"Alike, {name}"] = rates(
            [scenarios.score_panel(one, scan(one).pairs) for one in panels]
        )
        figures[f"Alike, {name}, each trait scanned alone"] = rates(
            [*map(scenarios.score_panel, panels, (one.reset_index() for one in each))]
        )
    return [{"Scenario": name, "FDR at 0.1 / recall": value} for name, value in figures.items()]


def two_causes(seeds: Sequence[int] = data.SEEDS[:20]) -> Table:
    table = []
    for apart in (0, 6, 12):
        pairs, same, scores = [], [], []
        for planted in (neighbours(seed, apart) for seed in seeds):
            hits = scan(planted)
            pairs.append(with_causes(planted, hits.pairs).dropna(subset="cause"))
            scores.append(crosses.score_by_chromosome(planted, hits.pairs))
            for _, locus in pairs[-1].groupby("chrom"):
                for a, b in itertools.combinations(locus.itertuples(), 2):
                    rows = hits.same_cause(a.response, b.response)
                    mine = (rows["feature"] == a.feature) & (rows["other"] == b.feature)
                    same.append((a.cause == b.cause, rows["probability"][mine].sum()))
        found, (one, probability) = pd.concat(pairs), np.transpose(same)
        table.append(
            {
                "cM apart": str(apart),
                "FDR at 0.1 / recall": rates(scores),
                "Pairs' intervals that hold the cause": f"{found['holds'].mean():.2f}",
                "Median width": f"{found.eval('interval_end - interval_start').median():.1f} cM",
                "One called one, above 0.5": f"{(probability[one == 1] > 0.5).mean():.2f}",
                "Two called one, above 0.9": f"{(probability[one == 0] > 0.9).mean():.2f}"
                if apart
                else "",
            }
        )
    return table


def calibration(seeds: Sequence[int] = data.SEEDS) -> Table:
    """The mean probability in each bin, and the share of its pairs that are true."""
    table = []
    for name, make in (("Weak", weak), ("Twins", twins)):
        pairs = pd.concat(with_causes(one, scan(one, 0.5).pairs) for one in map(make, seeds))
        bins = pairs.groupby(pd.cut(pairs["probability"], [0.4, 0.5, 0.7, 0.9, 1]), observed=True)
        table.append(
            {"Scenario": name}
            | {
                f"{span.left} to {span.right:g}": (
                    f"{own['probability'].mean():.2f} / {own['cause'].notna().mean():.2f}"
                )
                for span, own in bins
            }
        )
    return table


def real_traits() -> Table:
    x, y = real.csv("hybrids", "markers.csv.gz"), real.csv("hybrids", "traits.csv")
    positions, y = real.path("hybrids", "positions.csv"), (y - y.mean()) / y.std()
    on_7 = micbio.scan(x, y, positions=positions).pairs.query("response == 'Yield' & chrom == '7'")
    kinship, scores = (scaled := real.standardised(x)) @ scaled.T / x.shape[1], []
    for seed in data.SEEDS[:5]:
        ours, theirs = y * np.nan, y * np.nan
        for train, test in KFold(5, shuffle=True, random_state=seed).split(x):
            fit = micbio.select(x.iloc[train], y.iloc[train], positions=positions)
            ours.iloc[test] = fit.predict(x.iloc[test]).to_numpy()
            theirs.iloc[test] = np.transpose(
                [gblup.single(kinship, y[trait].to_numpy(), train, test) for trait in y]
            )
        scores.append((r2(y, ours).mean(), r2(y, theirs).mean()))
    figures = {
        "Rice hybrids: yield's LOD on chromosome 7": f"{on_7['lod'].max():.1f}",
        "Their five-fold R² over five splits; GBLUP's": "{:.3f}; {:.3f}".format(
            *np.mean(scores, 0)
        ),
    }
    return [{"Measure": name, "Result": value} for name, value in figures.items()]
