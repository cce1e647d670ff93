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
        table += _beside(label, "abess", partial(MultiTaskRegression().fit, x, y), jobs, calls=25)
        if scenario == "partial":
            lasso = partial(MultiTaskLassoCV().fit, x, y)
            table += _beside(label, "`MultiTaskLassoCV`", lasso, jobs, rounds=1, calls=1)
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
    """How the time grows from 200 samples, 5,000 features and 50 responses."""
    sizes = [data.normal(*size) for size in ((200, 5000, 50), (200, 50_000, 50), (2000, 5000, 50))]
    partial_mic = {"`select`, `partial`": partial(micbio.select, code="partial")}
    table = []
    for work, run in (_SCANS | partial_mic | _DEFAULTS).items():
        base, wider, taller = warm_seconds(*(partial(run, *size) for size in sizes))
        table.append(
            {
                "Work": work,
                "Time": duration(base),
                "Ten times the features": times(wider / base),
                "Ten times the samples": times(taller / base),
            }
        )
    return table


def r_calls() -> Table:
    """Warm calls on all of the eQTL data, from the R package and from Python."""
    calls = {
        "bh-mic": partial(micbio.scan, method="bh-mic"),
        "bh-matrix": partial(micbio.scan, method="bh-matrix", engine="r"),
        "calibrated": micbio.scan,
        "adaptive": micbio.select,
    }
    in_python = warm_seconds(*(partial(call, *data.eqtl()) for call in calls.values()))
    in_r = r_script("r_calls.R", micbio.datasets.fetch("yeast.rda"), *calls).output.split()
    return [
        {
            "Method": f"`{name}`",
            "From Python": duration(python),
            "From R": duration(float(r)),
            "Ratio": times(float(r) / python),
        }
        for name, python, r in zip(calls, in_python, in_r, strict=True)
    ]
