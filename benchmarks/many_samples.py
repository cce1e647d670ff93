"""Tens of thousands of samples, beside `plink2 --glm`. Each run is a process of its own."""

from __future__ import annotations

import logging
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import pandas as pd
from bed_reader import to_bed

import micbio
from benchmarks import crosses, real
from benchmarks.measure import Usage, command
from benchmarks.tables import Table, duration, times
from micbio.core.threads import blas_threads
from micbio.runtime.runners import runner_for, thread_count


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


def _cross_with_gaps(prefix: Path) -> pd.DataFrame:
    truth = micbio.simulate.large_cross(prefix, random_state=1)
    traits = pd.read_csv(f"{prefix}.tsv", sep="\t", index_col=0)
    gaps = np.random.default_rng(0).random(traits.shape) < 0.08
    traits.mask(gaps).to_csv(f"{prefix}.tsv", sep="\t")
    return truth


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


def command_line(prefix: Path, *words: object) -> list[object]:
    inputs = f"{prefix}.bed", f"{prefix}.tsv", "--out", f"{prefix}_out", "--no-progress"
    return [sys.executable, "-m", "micbio", words[0], *inputs, *words[1:]]


def estimate(line: list[object]) -> float:
    """The gigabytes that a refusal names."""
    refused = subprocess.run(
        ["env", "MICBIO_MEMORY_GB=0.2", *map(str, line)],
        capture_output=True,
        text=True,
        check=False,
    )
    return float(re.findall(r"needs about ([\d.]+) GB", refused.stderr)[0])


def _plink2(prefix: Path) -> Usage:
    traits = pd.read_csv(f"{prefix}.tsv", sep="\t").rename(columns={"sample": "IID"})
    traits.to_csv(f"{prefix}.pheno", sep="\t", index=False, na_rep="NA")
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
        "The same, with 8% of the traits' values missing": (_cross_with_gaps, 30_000, []),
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
            line = command_line(prefix, "scan", "--alpha", 0.1, *flags)
            expected, ours, theirs = estimate(line), command(line), _plink2(prefix)
            fdr, recall = score(micbio.load(f"{prefix}_out").pairs, truth, reach)
        table.append(
            {
                "Scenario": label,
                "`micbio scan`": duration(ours.seconds),
                "Over `plink2 --glm`": times(ours.seconds / theirs.seconds),
                "Peak memory (estimate)": f"{ours.gigabytes:.1f} GB ({expected:.1f})",
                "FDR at 0.1 / recall": f"{fdr:.3f} / {recall:.2f}",
            }
        )
    return table


def _gain(one: Callable[[], object], two: Callable[[], object], turns: int) -> tuple[str, str]:
    """The first's time, and what the second gains: medians over the turns."""
    seconds = [[timeit(job, number=1) for job in (one, two)] for _ in range(turns)]
    first, second = np.transpose(seconds)
    return duration(np.median(first)), times(np.median(first / second))


def _gains(
    run: Callable[..., object], warm_up: Callable[..., object], turns: int = 1
) -> dict[str, str]:
    from distributed import Client

    warm_up()
    threads = _gain(partial(run, n_jobs=1), partial(run, n_jobs=2), turns)
    quiet = {"dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR, "host": "127.0.0.1"}
    cluster = partial(Client, threads_per_worker=1, set_as_default=False, **quiet)
    with cluster(n_workers=1) as one, cluster(n_workers=2) as two:
        for client in (one, two):
            warm_up(client=client)
        workers = _gain(*(partial(run, client=client, n_jobs=1) for client in (one, two)), turns)
    titles = "One thread", "A second gains", "One Dask worker", "A second worker gains"
    return dict(zip(titles, threads + workers, strict=True))


def _product(_: int, size: int) -> None:
    square = np.ones((size, size))
    square @ square


def _control(n_jobs: int = 1, client: object = None) -> None:
    """Work with no serial part, to show the most that this machine's second core can give."""
    with blas_threads(1):
        list(runner_for(n_jobs, client).map(_product, iter(range(40)), 40, 1500))


def workers() -> Table:
    scan = partial(micbio.scan, engine="builtin", progress=False)
    bloom = partial(scan, *real.study("bloom")[:2])
    shuffled = partial(bloom, permutations=400), partial(bloom, permutations=4)
    rows = {"Bloom, with 400 shuffles": _gains(*shuffled)}
    rows["For comparison, 40 matrix products"] = _gains(_control, _control, 3)
    return [{"Default `scan`": label, **row} for label, row in rows.items()]
