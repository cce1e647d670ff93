"""The mixed model beside GEMMA, and its time on more cores and workers."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed

import micbio
from benchmarks import real
from benchmarks.measure import command, warm_seconds
from benchmarks.tables import Table, duration, times

_TIMED_TRAITS = 4
_SCAN = """
import sys, timeit, micbio
from benchmarks import real
if __name__ == "__main__":
    x, y, _ = real.study("bloom")
    options = {"kinship": "markers", "engine": "builtin", "permutations": 8}
    if sys.argv[1] == "workers":
        from distributed import Client
        options["client"] = Client(n_workers=int(sys.argv[2]), threads_per_worker=1)
    else:
        from threadpoolctl import threadpool_limits
        threadpool_limits(int(sys.argv[2]))
        options["n_jobs"] = int(sys.argv[2])
    print(min(timeit.repeat(lambda: micbio.scan(x, y, **options), number=1, repeat=2)))
"""


def gemma() -> Table:
    """GEMMA fits each trait alone, so its time for all 46 is scaled from the first few."""
    x, y, positions = real.study("bloom")
    kinship = pd.DataFrame(np.cov(real.standardised(x), bias=True), x.index, x.index)
    some = y.iloc[:, :_TIMED_TRAITS]
    ours = micbio.scan(x, some, kinship=kinship, method="bh-matrix", alpha=1, engine="builtin")
    seconds, h2_gap, p_gap = 0.0, [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        places = {"chromosome": positions["chrom"].astype(str), "bp_position": positions["pos"]}
        to_bed(
            folder / "x.bed", 2 * x.to_numpy(), {"sid": x.columns, "pheno": [1] * len(x)} | places
        )
        np.savetxt(folder / "k.txt", kinship)
        for trait in some:
            some[trait].to_csv(folder / "y.txt", na_rep="NA", header=False, index=False)
            seconds += command(
                [
                    *("gemma", "-bfile", folder / "x", "-p", folder / "y.txt", "-lmm", 1),
                    *("-k", folder / "k.txt", "-outdir", folder, "-o", "out"),
                ]
            ).seconds
            log = (folder / "out.log.txt").read_text()
            h2 = float(log.split("pve estimate in the null model =")[1].split()[0])
            h2_gap.append(ours.responses.set_index("response")["heritability"][trait] - h2)
            theirs = pd.read_csv(folder / "out.assoc.txt", sep="\t", index_col="rs")["p_wald"]
            p = ours.pairs[ours.pairs["response"] == trait].set_index("feature")["p_value"]
            strong = theirs.index[theirs.between(1e-300, 0.01)]
            p_gap += list(np.log(p[strong]) / np.log(theirs[strong]) - 1)
    seconds *= y.shape[1] / _TIMED_TRAITS
    (mixed,) = warm_seconds(partial(micbio.scan, x, y, kinship="markers"), rounds=1, calls=2)
    gaps = np.abs(p_gap)
    facts = {
        "Largest difference in heritability": f"{np.abs(h2_gap).max():.3f}",
        "Difference in log p where p < 0.01: median, largest": f"{np.median(gaps):.1%}, "
        f"{gaps.max():.1%}",
        "GEMMA, scaled from 4 traits to 46": duration(seconds),
        '`scan(kinship="markers")`': f"{duration(mixed)} ({times(seconds / mixed)} faster)",
    }
    return [{"Measure": measure, "Value": value} for measure, value in facts.items()]
