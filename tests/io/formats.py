"""One simulated study, and writers for each genotype format."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.support import run_tool


class Study(NamedTuple):
    calls: pd.DataFrame  # copies of `alt`; a male's X is 0 or 2
    markers: pd.DataFrame  # chrom, pos, ref, alt
    male: np.ndarray
    traits: pd.DataFrame


def simulate(seed, n=120):
    rng = np.random.default_rng(seed)
    alleles = np.array([["A", "G"], ["C", "T"], ["G", "A"], ["T", "G"]])[rng.integers(4, size=36)]
    markers = pd.DataFrame(alleles, [f"rs{j}" for j in range(36)], ["ref", "alt"]).assign(
        chrom=np.repeat(["1", "2", "X"], 12), pos=np.tile(np.arange(1, 13) * 3_000_000, 3)
    )
    male, first, second = rng.random(n) < 0.5, *(rng.random((2, n, 36)) < rng.uniform(0.2, 0.8, 36))
    second = np.where(male[:, None] & (markers["chrom"] == "X").to_numpy(), first, second)
    calls = pd.DataFrame(first * 1.0 + second, [f"s{i}" for i in range(n)], markers.index)
    traits = pd.DataFrame(rng.normal(size=(n, 2)), calls.index, ["a", "b"])
    traits += 1.5 * calls[["rs3", "rs30"]].to_numpy()
    return Study(calls.mask(rng.random(calls.shape) < 0.01), markers, male, traits)


def _spelled(study, forms, missing):
    """Markers by samples; `forms` gives a marker's three calls from its two alleles."""
    rows = {
        name: study.calls[name].map(dict(enumerate(forms(*alleles)))).fillna(missing)
        for name, *alleles in study.markers[["ref", "alt"]].itertuples()
    }
    return pd.DataFrame(rows).T


def _letters(ref, alt):
    return ref + ref, ref + alt, alt + alt


def write_all(study, folder):
    """The path of each format."""
    calls, markers, male, _ = study
    gt = _spelled(study, lambda *_: ("0/0", "0/1", "1/1"), "./.")
    gt.loc[markers["chrom"] == "X", male] = gt.loc[markers["chrom"] == "X", male].map(
        lambda c: c[0]
    )
    fields = {"#CHROM": markers["chrom"], "POS": markers["pos"], "ID": markers.index}
    fields |= {"REF": markers["ref"], "ALT": markers["alt"], "QUAL": ".", "FILTER": "."}
    body = pd.DataFrame(fields).assign(INFO=".", FORMAT="GT").join(gt).to_csv(sep="\t", index=False)
    head = ["fileformat=VCFv4.2", *(f"contig=<ID={name}>" for name in "12X")]
    head.append('FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">')
    (folder / "g.vcf").write_text("".join(f"##{line}\n" for line in head) + body)
    pd.DataFrame({"#IID": calls.index, "SEX": 2 - male}).to_csv(
        folder / "sex", sep="\t", index=False
    )
    plink = ("plink2", "--vcf", "g.vcf", "--update-sex", "sex")
    run_tool(*plink, "--make-pgen", "--out", "p", cwd=folder)
    for step in (["--make-bed"], ["--export", "A"], ["--export", "Av"]):
        run_tool("plink2", "--pfile", "p", *step, "--out", "g", cwd=folder)
    run_tool("bcftools", "view", "-Ob", "-o", "g.bcf", "g.vcf", cwd=folder)

    described = {"alleles": markers["ref"] + "/" + markers["alt"], "chrom": markers["chrom"]}
    described |= {"pos": markers["pos"], "strand": "+"}
    described |= dict.fromkeys(
        ["assembly#", "center", "protLSID", "assayLSID", "panelLSID", "QCcode"], "NA"
    )
    hapmap = pd.DataFrame(described).join(_spelled(study, _letters, "NN"))
    hapmap.to_csv(folder / "g.hmp.txt", sep="\t", index_label="rs#")
    _spelled(study, _letters, "NA").T.to_csv(folder / "letters.csv", index_label="id")
    names = "g.vcf g.bcf p.pgen g.bed g.raw g.traw g.hmp.txt letters.csv"
    return [folder / name for name in names.split()]


def write_bimbam(study, folder):
    table = study.markers[["alt", "ref"]].join(study.calls.T)
    table.to_csv(folder / "bimbam.txt", header=False, na_rep="NA")
    return folder / "bimbam.txt"


def write_crosses(study, folder):
    """The autosomes as an intercross: R/qtl's csv and csvr, and R/qtl2's control file."""
    markers = study.markers.query("chrom != 'X'").assign(pos=lambda frame: frame["pos"] / 2e5)
    letters = _spelled(study, lambda *_: "AHB", "-").loc[markers.index]
    table = pd.concat([markers[["chrom", "pos"]].T, study.traits.join(letters.T)])
    table = table.assign(id=["", "", *study.calls.index])[["id", *study.traits, *markers.index]]
    table.to_csv(folder / "cross.csv", index=False)
    table.T.to_csv(folder / "rotated.csv", header=False)
    letters.T.to_csv(folder / "geno.csv", index_label="id")
    study.traits.to_csv(folder / "pheno.csv", index_label="id")
    markers[["chrom", "pos"]].to_csv(
        folder / "map.csv", index_label="marker", header=["chr", "pos"]
    )
    control = {"crosstype": "f2", "geno": "geno.csv", "pheno": "pheno.csv", "gmap": "map.csv"}
    control |= {"genotypes": {"A": 1, "H": 2, "B": 3}, "na.strings": ["-"], "alleles": ["A", "B"]}
    (folder / "cross.json").write_text(json.dumps(control))
    return [folder / name for name in ("cross.csv", "rotated.csv", "cross.json")]
