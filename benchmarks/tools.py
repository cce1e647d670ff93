"""Each tool behind one call: training data in; pairs, predictions, time and memory out.

Every tool runs in a process of its own, on the same CSV files. As a script, this is that process
for the tools that are written in Python.
"""

from __future__ import annotations

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import Usage, command, r_script


class Outcome(NamedTuple):
    pairs: pd.DataFrame  # from susieR, a row for each member of each `set`, most probable first
    predicted: pd.DataFrame | None
    seconds: float
    gigabytes: float


def run(tool: str, x: pd.DataFrame, y: pd.DataFrame, new: pd.DataFrame) -> Outcome:
    """Markers are coded 1 and 2. Most peers refuse a missing one, so it gets the training mean."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part, frame in (("x", x.fillna(x.mean())), ("y", y), ("new", new.fillna(x.mean()))):
            frame.to_csv(folder / f"{part}.csv")
        x.columns.str.extract(r"(?P<chrom>\d+)").to_csv(folder / "chrom.csv")
        if tool == "plink2":
            usage = _plink2(x, y, folder)
        elif tool in ("susie", "glmnet", "scanone"):
            usage = r_script("peers.R", tool, folder)
        else:
            usage = command(
                [sys.executable, "-W", "ignore", "-m", "benchmarks.tools", tool, folder]
            )
        predicted = None
        if (folder / "predicted.csv").exists():
            predicted = pd.DataFrame(
                pd.read_csv(folder / "predicted.csv").to_numpy(), new.index, y.columns
            )
        seconds = usage.seconds if tool == "plink2" else float(usage.output.split()[-1])
        return Outcome(pd.read_csv(folder / "pairs.csv"), predicted, seconds, usage.gigabytes)


def _plink2(x: pd.DataFrame, y: pd.DataFrame, folder: Path) -> Usage:
    """`--glm`, reporting what passes Bonferroni's 5% within each response."""
    from bed_reader import to_bed

    to_bed(folder / "x.bed", 2 * x.to_numpy() - 2, {"iid": x.index, "sid": x.columns})
    y.rename_axis("IID").to_csv(folder / "y.tsv", sep="\t")
    usage = command(
        [
            *("plink2", "--bfile", folder / "x", "--pheno", folder / "y.tsv", "--glm"),
            *("allow-no-covars", "--pfilter", 0.05 / x.shape[1], "--out", folder / "glm"),
        ]
    )
    pairs = [
        (feature, response)
        for response in y
        for feature in pd.read_csv(folder / f"glm.{response}.glm.linear", sep="\t")["ID"]
    ]
    pd.DataFrame(pairs, columns=["feature", "response"]).to_csv(folder / "pairs.csv", index=False)
    return usage


def _fit_in_python(tool: str, folder: Path) -> float:
    x, y, new = (pd.read_csv(folder / f"{part}.csv", index_col=0) for part in ("x", "y", "new"))
    if tool in ("select", "scan"):
        import micbio

        fit = partial(getattr(micbio, tool), x, y)
        fit()  # loads the compiled kernels, which is to micbio what loading is to an R package
    elif tool == "abess":
        from abess.linear import MultiTaskRegression

        fit = partial(MultiTaskRegression(cv=5).fit, x.to_numpy(float), y.to_numpy())
    else:
        from sklearn.linear_model import MultiTaskLassoCV

        fit = partial(MultiTaskLassoCV().fit, x, y)
    start = time.perf_counter()
    model = fit()
    seconds = time.perf_counter() - start

    if hasattr(model, "coef_"):
        features, responses = np.nonzero(model.coef_ if tool == "abess" else model.coef_.T)
        pairs = pd.DataFrame({"feature": x.columns[features], "response": y.columns[responses]})
    else:
        pairs = model.pairs
    pairs.to_csv(folder / "pairs.csv", index=False)
    if hasattr(model, "predict"):
        pd.DataFrame(model.predict(new)).to_csv(folder / "predicted.csv", index=False)
    return seconds


if __name__ == "__main__":
    print(_fit_in_python(sys.argv[1], Path(sys.argv[2])))
