"""Time and peak memory on large data, each run in a process of its own."""

from __future__ import annotations

import compileall
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed

import micbio
from benchmarks.measure import Usage, command, warm_seconds
from benchmarks.tables import Table, duration, times
from micbio.runtime.runners import thread_count

SAMPLES, VARIANTS, RESPONSES = 1000, 500_000, 200
_RUNS = {
    "`micbio scan --method bh-matrix`": ["scan", "--method", "bh-matrix"],
    "`micbio scan`": ["scan"],
    "`micbio scan --kinship markers`": ["scan", "--kinship", "markers"],
    "`micbio select`": ["select"],
}
_IN_PYTHON = "`bh-matrix` from Python, warm"
_WARM = """
import micbio, sys, timeit
scan = lambda: micbio.scan(*sys.argv[1:], method="bh-matrix")
print(min(timeit.repeat(scan, number=1, repeat=3)))
"""
_MANY_SAMPLES = """import numpy as np
rng = np.random.default_rng(0)
x = rng.integers(0, 3, (10_000, 20_000), np.int8)
effects = rng.normal(0, 0.008, (20_000, 20)).astype(np.float32)
effects[rng.integers(20_000, size=30), :3] = 0.15
y = np.array([row @ effects for row in x]) + rng.normal(size=(10_000, 20))
micbio.scan(x, y, kinship="markers")
"""


def _simulate(prefix: Path, variants: int) -> None:
    """Genotypes from plink2, and responses with two effects each among 60 variants."""
    command(["plink2", "--dummy", SAMPLES, variants, "--seed", 1, "--make-bed", "--out", prefix])
    rng = np.random.default_rng(0)
    with open_bed(prefix.with_suffix(".bed")) as bed:
        causes = bed.read(np.s_[:, np.sort(rng.choice(variants, 60, replace=False))], "float64")
        samples = pd.Index(bed.iid, name="IID")
    effects = sum(causes[:, rng.integers(60, size=RESPONSES)] for _ in range(2))
    responses = 0.4 * effects + rng.normal(size=effects.shape)
    pd.DataFrame(responses, samples).add_prefix("y").to_csv(prefix.with_suffix(".tsv"), sep="\t")


def _floor_seconds() -> float:
    """`X.T @ Y` on a fiftieth of the variants, times fifty: the whole would need 4 GB."""
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(SAMPLES, VARIANTS // 50)), rng.normal(size=(SAMPLES, RESPONSES))
    return 50 * warm_seconds(lambda: x.T @ y)[0]


def _run_all(prefix: Path) -> dict[str, Usage]:
    genotypes, responses = prefix.with_suffix(".bed"), prefix.with_suffix(".tsv")
    out = ["--out", prefix.with_name("out"), "--no-progress"]
    lines = {
        work: [sys.executable, "-m", "micbio", *words, genotypes, responses, *out]
        for work, words in _RUNS.items()
    }
    lines[_IN_PYTHON] = [sys.executable, "-c", _WARM, genotypes, responses]
    # Only small p-values are written, or plink2 would be timed on 100 million lines of text.
    lines["`plink2 --glm`"] = [
        *("plink2", "--bfile", prefix, "--pheno", responses, "--glm", "allow-no-covars"),
        *("--pfilter", 1e-4, "--threads", thread_count(None), "--out", prefix.with_name("glm")),
    ]
    usages = {work: command(line) for work, line in lines.items()}
    warm = usages[_IN_PYTHON]
    return usages | {_IN_PYTHON: warm._replace(seconds=float(warm.output))}


def large() -> Table:
    runs = []
    for variants in (VARIANTS // 10, VARIANTS):
        with tempfile.TemporaryDirectory() as folder:
            _simulate(Path(folder, "simulated"), variants)
            runs.append(_run_all(Path(folder, "simulated")))
    tenth, whole = runs
    floor = _floor_seconds()
    return [
        {
            "Command": work,
            "Time": duration(usage.seconds),
            "Beside the floor": times(usage.seconds / floor),
            "Peak memory": f"{usage.gigabytes:.2f} GB",
            "Time beside a tenth of the variants": times(usage.seconds / tenth[work].seconds),
            "Memory beside a tenth": times(usage.gigabytes / tenth[work].gigabytes),
        }
        for work, usage in whole.items()
    ]


def memory() -> Table:
    """The first row is what Python and the data take alone."""
    eqtl, bloom = "d = micbio.datasets.yeast_eqtl()", "d = micbio.datasets.yeast_bloom()"
    programs = {
        "Loading the eQTL data": eqtl,
        "`select` on them": f"{eqtl}; micbio.select(d, 'expression')",
        "`scan` on them": f"{eqtl}; micbio.scan(d, 'expression')",
        "`scan` on Bloom": f"{bloom}; micbio.scan(d, 'growth')",
        "`scan` with the mixed model, 10,000 by 20,000 by 20": _MANY_SAMPLES,
    }
    table = []
    for work, program in programs.items():
        usage = command([sys.executable, "-c", f"import micbio; {program}"])
        peak = f"{usage.gigabytes:.2f} GB"
        table.append({"Work": work, "Peak memory": peak, "Time": duration(usage.seconds)})
    return table


def command_line() -> Table:
    """`micbio select` on the growth files, beside a Python that only imports what it must."""
    files = [
        Path(os.environ["MICBIO_DATA"], f"growth_{part}.tsv") for part in ("markers", "traits")
    ]
    compileall.compile_dir(micbio.__path__[0], quiet=1)  # as pip does, and has for the others
    imports = [sys.executable, "-c", "import numpy, pandas, scipy.stats, matplotlib.pyplot"]
    with tempfile.TemporaryDirectory() as folder:
        run = [sys.executable, "-m", "micbio", "select", *files, "--out", Path(folder, "out")]
        turns = [
            [
                command(line).seconds
                for line in (imports, run, ["env", f"NUMBA_CACHE_DIR={folder}/{turn}", *run])
            ]
            for turn in range(5)
        ]
    base, warm, cold = np.median(turns, axis=0)
    return [
        {"Run": run, "Time": duration(seconds), "Beside the imports": times(seconds / base)}
        for run, seconds in (("Usual", warm), ("First, with nothing compiled", cold))
    ]
