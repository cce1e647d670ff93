"""Populations of many parents, beside R/qtl2. MICBIO_QTL2 names an Rscript that has it."""

from __future__ import annotations

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import micbio
from benchmarks import crosses, data, designs, real
from benchmarks.measure import HERE, Usage, command
from benchmarks.scenarios import Planted
from benchmarks.tables import Table, duration, mean_and_error, times

_PLACES = ["pos", "interval_start", "interval_end"]
_PEAK_COLUMNS = {
    "lodcolumn": "response",
    "chr": "chrom",
    "ci_lo": "interval_start",
    "ci_hi": "interval_end",
}


def qtl2(task: str, control: Path, out: Path) -> Usage:
    rscript = os.environ.get("MICBIO_QTL2", "Rscript")
    return command(["env", "-uR_LIBS", "-uR_HOME", rscript, HERE / "qtl2.R", task, control, out])


def probabilities() -> Table:
    errors = {}
    for kind in designs.KINDS:
        with tempfile.TemporaryDirectory() as folder:
            control = designs.small_cross(Path(folder), kind, 24, 20)
            qtl2("probabilities", control, out := Path(folder, "out"))
            errors[kind] = np.abs(designs.allele_probabilities(control) - np.fromfile(out)).max()
    close = [kind for kind, error in errors.items() if error < 1e-6]
    rows = [(", ".join(close), max(errors[kind] for kind in close))]
    rows += [(kind, error) for kind, error in errors.items() if kind not in close]
    return [
        {"Designs": kinds, "Largest difference from `calc_genoprob`": f"{error:.0e}"}
        for kinds, error in rows
    ]


def _meioses(
    rng: np.random.Generator, places: pd.DataFrame, one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    return np.where(crosses.gametes(rng, len(one), places), one, other)


def _bred(
    rng: np.random.Generator, places: pd.DataFrame, n: int, outbred: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's two founders at each place, and its funnel or its generation."""
    funnel = np.argsort(rng.random((n, 8)))
    strands = [np.tile(funnel[:, at, None].astype(np.int8), len(places)) for at in range(8)]
    while len(strands) > 2:
        strands = [_meioses(rng, places, *strands[at : at + 2]) for at in range(0, len(strands), 2)]
    for _ in range(8):
        # Outbred mice come in sibships of eight; lines are selfed.
        parents = (
            np.repeat(rng.integers(n, size=(2, -(-n // 8))), 8, axis=1)[:, :n]
            if outbred
            else [slice(None)] * 2
        )
        strands = [_meioses(rng, places, strands[0][one], strands[1][one]) for one in parents]
    return np.stack(strands if outbred else strands[:1] * 2), np.full(
        (n, 1), 8
    ) if outbred else funnel + 1


def eight_way(
    folder: Path, seed: int, outbred: bool = False, n: int = 400, markers: int = 60
) -> tuple[Path, Planted]:
    """Causes lie midway between two SNPs.

    Outbred mice get a polygenic background on the other chromosomes.
    """
    rng, places = np.random.default_rng(seed), crosses.marker_map(19, 2 * markers - 1, 100)
    origin, info = _bred(rng, places, n, outbred)
    typed, ids = np.arange(len(places)) % (2 * markers - 1) % 2 == 0, [f"s{at}" for at in range(n)]
    alleles = (rng.random((8, len(places))) < 0.5).astype(np.int8)
    calls = sum(np.take_along_axis(alleles[:, typed], one[:, typed], 0) for one in origin)
    chromosomes = rng.permutation(19)
    at = chromosomes[:14] * (2 * markers - 1) + 2 * rng.integers(markers - 1, size=14) + 1
    values = [
        rng.permutation(8) <= rng.integers(1, 4) if turn % 2 else rng.normal(size=8)
        for turn in rng.permutation(14)
    ]
    causes = pd.DataFrame(
        {
            places.index[j]: (1.0 * v)[origin[:, :, j]].sum(axis=0)
            for j, v in zip(at, values, strict=True)
        },
        ids,
    )
    noise, free = rng.normal(size=(n, 20)), places["chrom"].isin(chromosomes[14:] + 1)
    if outbred:
        shared = calls[:, free[typed]] @ rng.normal(size=(free[typed].sum(), 20))
        noise = 0.7**0.5 * noise + 0.3**0.5 * (shared - shared.mean(axis=0)) / shared.std(axis=0)
    traits, truth = crosses.plant(rng, causes, (4, 8), noise)
    tables = {
        "geno": pd.DataFrame(calls + 1, ids, places.index[typed]),
        "founder_geno": pd.DataFrame(
            2 * alleles[:, typed] + 1, list("ABCDEFGH"), places.index[typed]
        ),
        "cross_info": pd.DataFrame(info, ids).add_prefix("c"),
        "pheno": traits,
    }
    control = designs.write_cross(folder, "hs" if outbred else "riself8", places[typed], **tables)
    return control, Planted(
        tables["geno"], traits, truth, places, places.index[~free] if outbred else places.index
    )


def _judged(planted: Planted, pairs: pd.DataFrame) -> tuple[float, float, list[bool], list[float]]:
    """FDR, recall, and whether each true locus's interval holds its cause, with its width."""
    places = planted.positions.astype({"chrom": str})
    pairs = pairs[pairs["chrom"].astype(str).isin(places["chrom"][planted.scored])]
    causes = planted.truth.join(places, on="feature")
    true = (
        pairs.astype({"chrom": str})
        .merge(causes, on=["chrom", "response"])
        .sort_values("lod")
        .drop_duplicates("chrom", keep="last")
    )
    holds = true["cM"].between(true["interval_start"], true["interval_end"])
    return (
        *crosses.score_by_chromosome(planted, pairs),
        list(holds),
        list(true["interval_end"] - true["interval_start"]),
    )


def eight_ways() -> Table:
    scores: dict[str, list[tuple]] = {
        "micbio at 0.1": [],
        "R/qtl2 at its 5% threshold": [],
        "micbio, outbred mice": [],
    }
    ours, theirs, mice = scores.values()
    for seed in data.SEEDS[:20]:
        with tempfile.TemporaryDirectory() as folder:
            for outbred, mine in ((True, mice), (False, ours)):
                control, planted = eight_way(Path(folder), seed, outbred)
                hits = micbio.scan(control, alpha=0.1, engine="builtin")
                mine.append(_judged(planted, hits.pairs))
            qtl2("peaks", control, out := Path(folder, "peaks.csv"))
            theirs.append(_judged(planted, pd.read_csv(out).rename(columns=_PEAK_COLUMNS)))
    table = []
    for label, mine in scores.items():
        fdr, recall, holds, widths = zip(*mine, strict=True)
        table.append(
            {
                "Run": label,
                "FDR": mean_and_error(fdr),
                "Recall": f"{np.mean(recall):.2f}",
                "Intervals that hold the cause": f"{np.concatenate(holds).mean():.2f}",
                "Median width": f"{np.median(np.concatenate(widths)):.1f} cM",
            }
        )
    return table


_MAGIC_TRAITS = {
    "fruit_length": "fruit_length",
    "seed_number_per_fruit": "ttl_seedspfruit",
    "seed_size": "seed_weight",
}


def _published(peaks: pd.DataFrame) -> str:
    """How many of the paper's QTL lie within 2 Mb of a peak's `start` to `end`, in Mb."""
    found = []
    for name, trait in _MAGIC_TRAITS.items():
        mine = peaks[peaks["response"] == trait].astype({"chrom": str})
        for qtl in pd.read_csv(real.path("magic", f"table5_{name}.txt"), sep="\t").itertuples():
            near = (mine["start"] - 2 <= qtl.Mb) & (qtl.Mb <= mine["end"] + 2)
            found.append((near & (mine["chrom"] == str(qtl.Chr))).any())
    return f"{sum(found)} of {len(found)}"


def magic() -> Table:
    control = real.path("magic", "arabmagic_tair9.zip")
    hits = micbio.scan(control, alpha=0.1)
    ours = hits.pairs.copy()
    ours[_PLACES] /= 1e6
    with tempfile.TemporaryDirectory() as folder:
        qtl2("published", control, out := Path(folder, "peaks.csv"))
        theirs = pd.read_csv(out).rename(columns=_PEAK_COLUMNS)
    runs = [("micbio at 0.1", ours)]
    runs += [(f"R/qtl2 at 5%, {model}", own) for model, own in theirs.groupby("model", sort=False)]
    return [
        {
            "Run": label,
            "Loci of the three traits": str(peaks["response"].isin(_MAGIC_TRAITS.values()).sum()),
            "QTL within 2 Mb of a peak": _published(peaks.eval("start = pos\nend = pos")),
            "Of an interval": _published(peaks.eval("start = interval_start\nend = interval_end")),
        }
        for label, peaks in runs
    ]


def real_founders() -> Table:
    top = micbio.scan(real.path("outbred", "DOex.zip")).features.iloc[0]
    with tempfile.TemporaryDirectory() as folder:
        recla, scan = real.path("outbred", "recla.zip"), [sys.executable, "-m", "micbio", "scan"]
        ours, theirs = (
            command([*scan, recla, "--out", folder]),
            qtl2("time", recla, Path(folder, "none")),
        )
        control = eight_way(Path(folder), 0, True, 1000, 5264)[0]
        large = command([*scan, control, "--out", Path(folder, "large")])
    figures = {
        "`DOex`: interval for immobility": (
            f"chromosome {top['chrom']}, {top['interval_start'] / 1e6:.1f} to "
            f"{top['interval_end'] / 1e6:.1f} Mb"
        ),
        "`recla`: the command, over R/qtl2's probabilities, kinship and scan": (
            f"{times(ours.seconds / float(theirs.output))} ({duration(ours.seconds)})"
        ),
        "1,000 outbred mice, 100,000 markers, 20 traits": (
            f"{large.gigabytes:.1f} GB, {duration(large.seconds)}"
        ),
    }
    return [{"Measure": name, "Result": value} for name, value in figures.items()]
