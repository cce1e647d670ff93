"""Tens of thousands of samples, beside `plink2 --glm`. Each run is a process of its own."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed

import micbio
from benchmarks import crosses, real
from benchmarks.measure import Usage, command, warm_seconds
from benchmarks.tables import Table, duration, times
from micbio.runtime.runners import thread_count


def families(
    prefix: Path, n: int, m: int = 32_000, causes: int = 40, seed: int = 0
) -> pd.DataFrame:
    """Sibships of 20 from ten populations, with 20 chromosomes in blocks of five linked markers.

    The odd chromosomes hold a polygenic background, and the even ones the causes that are returned.
    """
    rng, each, parents = np.random.default_rng(seed), m // 20, n // 10
    calls, background = np.empty((n, m), np.int8, order="F"), np.zeros((n, 10), np.float32)
    blocks, family = crosses.marker_map(1, each // 5, 150), np.arange(n) // 20
    for chrom in range(20):
        base = rng.uniform(0.1, 0.9, each // 5)
        frequency = rng.beta(19 * base, 19 * (1 - base), (10, base.size))[
            np.arange(parents) // 2 % 10
        ]
        strands = np.repeat(rng.random((2, *frequency.shape)) < frequency, 5, axis=2)
        strands ^= rng.random(strands.shape, np.float32) < 0.04
        own = sum(
            np.where(
                np.repeat(crosses.gametes(rng, n, blocks) > 0, 5, axis=1),
                *strands[:, 2 * family + side],
            ).astype(np.int8)
            for side in range(2)
        )
        calls[:, chrom * each : (chrom + 1) * each] = own
        background += (
            (chrom % 2 == 0)
            * own.astype(np.float32)
            @ rng.normal(size=(each, 10)).astype(np.float32)
        )
    chrom, pos = np.arange(m) // each + 1, (np.arange(m) % each + 1) * 10_000
    names, ids = (
        np.array([f"m{at}" for at in range(m)]),
        pd.Index([f"s{at}" for at in range(n)], name="sample"),
    )
    to_bed(
        f"{prefix}.bed",
        calls,
        {"iid": ids, "sid": names, "chromosome": chrom.astype(str), "bp_position": pos},
    )
    at = rng.choice(np.flatnonzero(chrom % 2 == 0), causes, replace=False)
    noise = 0.4**0.5 * (background - background.mean(axis=0)) / background.std(
        axis=0
    ) + 0.6**0.5 * rng.normal(size=(n, 10))
    sizes = tuple(np.minimum(rng.geometric(0.4, causes), 10))
    traits, truth = crosses.plant(
        rng, pd.DataFrame(calls[:, at], ids, names[at]), (3, 9), noise, sizes
    )
    traits.to_csv(f"{prefix}.tsv", sep="\t", float_format="%.4f")
    return truth.join(pd.DataFrame({"chrom": chrom.astype(str), "pos": pos}, names), on="feature")


def score(pairs: pd.DataFrame, truth: pd.DataFrame, reach: float) -> tuple[float, float]:
    """FDR and recall on the causes' chromosomes. Each cause makes one pair within `reach` true."""
    pairs = pairs[pairs["chrom"].astype(str).isin(truth["chrom"])].astype({"chrom": str})
    both = pairs.reset_index().merge(truth.reset_index(), on=["response", "chrom"])
    both = (
        both.assign(gap=(both["pos_x"] - both["pos_y"]).abs())
        .query(f"gap <= {reach}")
        .sort_values("gap")
    )
    reported, found = set(), set()
    for pair, cause in zip(both["index_x"], both["index_y"], strict=True):
        if pair not in reported and cause not in found:
            reported.add(pair)
            found.add(cause)
    return 1 - len(found) / max(len(pairs), 1), len(found) / len(truth)


def _micbio(prefix: Path, *words: object) -> Usage:
    inputs = f"{prefix}.bed", f"{prefix}.tsv", "--out", f"{prefix}_out", "--no-progress"
    return command([sys.executable, "-m", "micbio", words[0], *inputs, *words[1:]])


def _plink2(prefix: Path) -> Usage:
    traits = pd.read_csv(f"{prefix}.tsv", sep="\t").rename(columns={"sample": "IID"})
    traits.to_csv(f"{prefix}.pheno", sep="\t", index=False)
    return command(
        [
            *(
                "plink2",
                "--bfile",
                prefix,
                "--pheno",
                f"{prefix}.pheno",
                "--glm",
                "allow-no-covars",
            ),
            *("--pfilter", 1e-4, "--threads", thread_count(None), "--out", f"{prefix}_glm"),
        ]
    )


def many_samples() -> Table:
    cross = micbio.simulate.large_cross
    runs = {
        'Many loci: 20,000 by 16,000, `kinship="none"`': (
            lambda at: cross(at, n=20_000, m=16_000, random_state=1),
            30_000,
            ["--kinship", "none"],
        ),
        "Large cross: 100,000 by 41,600": (lambda at: cross(at, random_state=1), 30_000, []),
        "Families: 10,000 by 32,000, 500 causes": (
            lambda at: families(at, 10_000, causes=500),
            40_000,
            [],
        ),
        "Large families: 50,000 by 32,000": (lambda at: families(at, 50_000), 40_000, []),
    }
    table = []
    for label, (simulate, reach, flags) in runs.items():
        with tempfile.TemporaryDirectory() as folder:
            truth = simulate(prefix := Path(folder, "simulated"))
            ours, theirs = _micbio(prefix, "scan", "--alpha", 0.1, *flags), _plink2(prefix)
            fdr, recall = score(micbio.load(f"{prefix}_out").pairs, truth, reach)
        table.append(
            {
                "Scenario": label,
                "`micbio scan`": duration(ours.seconds),
                "Over `plink2 --glm`": times(ours.seconds / theirs.seconds),
                "Peak memory": f"{ours.gigabytes:.1f} GB",
                "FDR at 0.1 / recall": f"{fdr:.3f} / {recall:.2f}",
            }
        )
    return table


def workers() -> Table:
    """Eight shuffles of Bloom's cross."""
    from distributed import Client

    x, y, _ = real.study("bloom")

    def run(**options: object) -> None:
        micbio.scan(x, y, permutations=8, engine="builtin", **options)

    one, two = warm_seconds(lambda: run(n_jobs=1), lambda: run(n_jobs=2), rounds=1, calls=2)
    seconds = []
    for count in (1, 2):
        with Client(n_workers=count, threads_per_worker=1, dashboard_address=None) as client:
            seconds += warm_seconds(
                lambda client=client: run(client=client, n_jobs=1), rounds=1, calls=1
            )
    return [
        {
            "A second thread": times(one / two),
            "A second Dask worker": times(seconds[0] / seconds[1]),
        }
    ]
