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
from benchmarks import data
from benchmarks.measure import r_script, warm_seconds
from benchmarks.tables import Table, duration, times

_SCANS = {
    "`scan`, `bh-mic`": partial(micbio.scan, method="bh-mic"),
    "`scan`, `bh-matrix`, built-in": partial(micbio.scan, method="bh-matrix", engine="builtin"),
    "`scan`, `bh-matrix`, R's `p.adjust`": partial(micbio.scan, method="bh-matrix", engine="r"),
}
_DEFAULTS = {"`scan`, `calibrated`": micbio.scan, "`select`, `adaptive`": micbio.select}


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


def _beside_floor(label: str, x: object, y: object, runs: dict[str, Callable]) -> Table:
    left, right = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    jobs = {work: partial(run, x, y) for work, run in runs.items()}
    return _beside(label, "floor", lambda: left.T @ right, jobs)


def speed() -> Table:
    table = _beside_floor("eQTL", *data.eqtl(), _SCANS | _DEFAULTS)
    large = {work: run for work, run in _SCANS.items() if "bh-matrix" in work}
    table += _beside_floor("1,000 by 20,000 by 5,000", *data.normal(1000, 20_000, 5000), large)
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
    """How the time grows with ten times the features, and with ten times the samples."""
    runs = {work: run for work, run in _SCANS.items() if "R's" not in work}
    runs |= {"`select`, `partial`": partial(micbio.select, code="partial"), **_DEFAULTS}
    table = {work: {"Work": work} for work in runs}
    for n, m, h in ((100, 2000, 20), (200, 5000, 50)):
        sizes = [data.normal(*size) for size in ((n, m, h), (n, 10 * m, h), (10 * n, m, h))]
        for work, run in runs.items():
            base, wider, taller = warm_seconds(*(partial(run, *size) for size in sizes), rounds=5)
            ratios = f"{times(wider / base)} / {times(taller / base)}"
            table[work][f"From {n} by {m:,} by {h}"] = ratios
    return list(table.values())


def r_calls() -> Table:
    """Warm calls on all of the eQTL data, from the R package and from Python."""
    calls = {
        "bh-mic": partial(micbio.scan, method="bh-mic"),
        "bh-matrix": partial(micbio.scan, method="bh-matrix", engine="r"),
        "calibrated": micbio.scan,
        "adaptive": micbio.select,
    }
    path = micbio.datasets.fetch("yeast.rda")
    jobs = [partial(call, *data.eqtl()) for call in calls.values()]
    turns = [
        (warm_seconds(*jobs, rounds=1, calls=5), r_script("r_calls.R", path, *calls).output.split())
        for _ in range(3)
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
