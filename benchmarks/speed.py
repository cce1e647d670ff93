"""Warm times in memory, beside the floor or a peer."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from abess.linear import MultiTaskRegression
from sklearn.linear_model import MultiTaskLassoCV

import micbio
from benchmarks import data, real
from benchmarks.measure import r_script, warm_seconds
from benchmarks.tables import Table, duration, times

_SCANS = {
    "`scan`, `bh-mic`": partial(micbio.scan, method="bh-mic"),
    "`scan`, `bh-matrix`, built-in": partial(micbio.scan, method="bh-matrix", engine="builtin"),
    "`scan`, `bh-matrix`, R's `p.adjust`": partial(micbio.scan, method="bh-matrix", engine="r"),
}
_DEFAULTS = {"`scan`, `calibrated`": micbio.scan, "`select`, `adaptive`": micbio.select}
_PLAIN = partial(micbio.select, kinship="none", hidden_factors=0)


def _beside(
    label: str, name: str, other: Callable[[], object], jobs: dict[str, Callable], **repeats: int
) -> Table:
    base, *ours = warm_seconds(other, *jobs.values(), **repeats)
    return [
        {
            "Work": work,
            "Data": label,
            "Time": duration(seconds),
            "Beside": f"{name}, {duration(base)}",
            "Ratio": times(seconds / base),
        }
        for work, seconds in zip(jobs, ours, strict=True)
    ]


def _beside_floor(
    label: str, x: object, y: object, runs: dict[str, Callable], **repeats: int
) -> Table:
    left, right = np.asarray(x, dtype=float), np.nan_to_num(np.asarray(y, dtype=float))
    jobs = {work: partial(run, x, y) for work, run in runs.items()}
    return _beside(label, "floor", lambda: left.T @ right, jobs, **repeats)


def speed() -> Table:
    table = _beside_floor("eQTL", *data.eqtl(), _SCANS)
    large = {work: run for work, run in _SCANS.items() if "bh-matrix" in work}
    table += _beside_floor(
        "1,000 by 20,000 by 5,000", *data.normal(1000, 20_000, 5000), large, rounds=1
    )
    for scenario in micbio.simulate.SCENARIOS:
        instance = micbio.simulate.thesis(scenario, random_state=data.SEEDS[0])
        x, y = instance.features.to_numpy(), instance.responses.to_numpy()
        jobs = {
            f"`select`, `{code}`": partial(micbio.select, x, y, code=code)
            for code in ("partial", "adaptive")
        }
        label = scenario.capitalize()
        table += _beside(label, "abess", partial(MultiTaskRegression().fit, x, y), jobs, rounds=15)
        if scenario == "partial":
            lasso = partial(MultiTaskLassoCV().fit, x, y)
            table += _beside(label, "`MultiTaskLassoCV`", lasso, jobs, rounds=1)
    return table + _reading()


def real_sizes() -> Table:
    rng, plain = np.random.default_rng(0), {"Plain `select`": _PLAIN}
    beside = partial(_beside_floor, rounds=1)
    markers, expression, positions = real.yeast_eqtl()
    placed = {work: partial(run, positions=positions) for work, run in _DEFAULTS.items()}
    table = beside("eQTL, with positions", markers, expression, placed, calls=1)
    more = {
        "Plain `select`, no interactions": partial(_PLAIN, interactions="none"),
        '`scan`, `kinship="markers"`': partial(micbio.scan, kinship="markers"),
    }
    table += beside("Bloom", *real.study("bloom")[:2], plain | _DEFAULTS | more, rounds=2, calls=2)
    mice = real.mice().markers
    table += beside("1,940 mice", mice, _sparse_traits(rng, mice), plain)
    x = rng.integers(0, 3, (10_000, 20_000)).astype(float)
    table += beside("10,000 by 20,000 by 20", x, _sparse_traits(rng, x), plain)
    x, y = x[:2000, :10_000].copy(), rng.normal(size=(2000, 50))
    y[rng.random(y.shape) < 0.2] = np.nan
    gaps = partial(micbio.scan, covariates=rng.normal(size=(2000, 20)), method="bh-matrix")
    label = "2,000 by 10,000 by 50; 20% missing, 20 covariates"
    return table + beside(label, x, y, {"`scan`, `bh-matrix`": gaps})


def _sparse_traits(rng: np.random.Generator, markers: np.ndarray | pd.DataFrame) -> np.ndarray:
    """Twenty traits; each of 30 causes acts on three of them, on average."""
    causes = pd.DataFrame(np.asarray(markers)[:, rng.choice(markers.shape[1], 30)])
    effects = rng.normal(0, 0.2, (30, 20)) * (rng.random((30, 20)) < 0.15)
    return real.standardised(causes) @ effects + rng.normal(size=(len(causes), 20))


def _reading() -> Table:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.tsv.gz") for name in ("markers", "expression")]
        markers, expression = data.eqtl()
        for frame, path in zip((markers.astype(int), expression), paths, strict=True):
            frame.T.rename_axis("gene").to_csv(path, sep="\t")
        return _beside(
            "eQTL, gzipped tables",
            "`pandas.read_csv`",
            lambda: [pd.read_csv(path, sep="\t", index_col=0) for path in paths],
            {"`io.read`": lambda: [micbio.io.read(path) for path in paths]},
        )


def scaling() -> Table:
    """How the time grows with ten times the features, the responses, or the samples."""
    runs = {work: run for work, run in _SCANS.items() if "R's" not in work}
    runs |= {"`select`, `partial`": partial(micbio.select, code="partial"), **_DEFAULTS}
    runs["Plain `select`"] = _PLAIN
    table = {work: {"Work": work} for work in runs}
    for n, m, h in ((100, 2000, 20), (200, 5000, 50)):
        shapes = (n, m, h), (n, 10 * m, h), (n, m, 10 * h), (10 * n, m, h)
        sizes = [data.normal(*shape) for shape in shapes]
        for work, run in runs.items():
            base, *larger = warm_seconds(*(partial(run, *size) for size in sizes), rounds=2)
            ratios = " / ".join(times(seconds / base) for seconds in larger)
            table[work][f"From {n} by {m:,} by {h}"] = ratios
    return list(table.values())


def r_calls() -> Table:
    """Warm calls on all of the eQTL data, from the R package and from Python."""
    calls = {
        "bh-mic": partial(micbio.scan, method="bh-mic"),
        "bh-matrix": partial(micbio.scan, method="bh-matrix", engine="r"),
    }
    path = micbio.datasets.fetch("yeast.rda")
    jobs = [partial(call, *data.eqtl()) for call in calls.values()]
    turns = [
        (warm_seconds(*jobs, rounds=1, calls=3), r_script("r_calls.R", path, *calls).output.split())
        for _ in range(2)
    ]
    in_python, in_r = np.median(np.array(turns, dtype=float), axis=0)
    return [
        {
            "Method": f"`{name}`",
            "From Python": duration(python),
            "From R": duration(r),
            "Ratio": times(r / python),
        }
        for name, python, r in zip(calls, in_python, in_r, strict=True)
    ]
