"""R/qtl2's control file, in YAML or JSON, or a zip that holds one; for crosses of two parents."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError, a_few
from micbio.io.genome.crosses import check_two_parents, cross_table
from micbio.io.table import Table
from micbio.io.text.compression import check_size, decode, read_text
from micbio.io.text.file import File

_CONTROL = (".yaml", ".yml", ".json")
_GENOTYPES = {"A": 1, "H": 2, "B": 3, "D": 4, "C": 5}


def _control_in(file: File) -> str | None:
    return next((name for name in file.members if name.lower().endswith(_CONTROL)), None)


def recognises(file: File) -> bool:
    named = re.search(r"(?m)^[\s{]*\"?crosstype\"?\s*:", file.opening)
    return bool(named) or (len(file.members) > 1 and _control_in(file) is not None)


class _Study:
    def __init__(self, file: File) -> None:
        import yaml

        self.file, self.inner = file, _control_in(file)
        text = self._text(PurePosixPath(self.inner).name) if self.inner else file.text
        # As plain text: YAML would take the codes N and Y for false and true.
        self.control: dict[str, Any] = yaml.load(text, yaml.BaseLoader)

    def table(self, key: str, names: Any = None) -> pd.DataFrame | None:
        """As text, by the first column's names. Several files of one kind are joined."""
        names = names or self.control.get(key)
        if not names:
            return None
        frames = [self._frame(name) for name in ([names] if isinstance(names, str) else names)]
        if str(self.control.get(f"{key}_transposed", "")).lower() in ("true", "yes"):
            frames = [frame.T for frame in frames]
        return pd.concat(frames, axis=0 if key.endswith("map") else 1)

    def coded(self, key: str, covariates: pd.DataFrame | None) -> pd.Series | None:
        """`sex` or `cross_info`: a file or a covariate, and the meaning of its codes."""
        entry = self.control.get(key)
        entry = {"file": entry} if isinstance(entry, str) else entry or {}
        frame = self.table(key, entry["file"]) if "file" in entry else covariates
        if frame is None or not entry:
            return None
        column = frame[entry["covar"]] if "covar" in entry else frame.iloc[:, 0]
        return column.map(lambda code: entry.get(code, code))

    def _text(self, name: str) -> str:
        if self.inner is None:
            path = self.file.path.parent / name
            if not path.is_file():
                raise InputError(f"{self.file.path} names {name!r}, which is not beside it.")
            return read_text(path)[0]
        member = str(PurePosixPath(self.inner).parent / name)
        if member not in self.file.members:
            raise InputError(f"{self.file.path} lacks {name!r}, which its control file names.")
        with zipfile.ZipFile(self.file.path) as archive:
            check_size(self.file.path, archive.getinfo(member).file_size)
            return decode(archive.read(member), member)[0]

    def _frame(self, name: str) -> pd.DataFrame:
        comment, lines = self.control.get("comment.char", "#"), self._text(name).split("\n")
        text = "\n".join(
            line for line in lines if line.strip() and not (comment and line.startswith(comment))
        )
        header, *rows = csv.reader(
            io.StringIO(text), delimiter=self.control.get("sep", ","), skipinitialspace=True
        )
        if short := [row[0] for row in rows if len(row) != len(header)]:
            raise InputError(f"{name}: the rows {a_few(short)} are not as wide as the header.")
        frame = pd.DataFrame(
            [row[1:] for row in rows], [row[0] for row in rows], header[1:], dtype=object
        )
        missing = self.control.get("na.strings", ["-", "NA"])
        return frame.mask(frame.isin(["", *([missing] if isinstance(missing, str) else missing)]))


def read(file: File) -> Table:
    study = _Study(file)
    kind = study.control.get("crosstype", "")
    check_two_parents([kind], file.label)
    calls = study.table("geno")
    if calls is None:
        raise InputError(f"{file.path} names no genotype file.")
    codes = {
        word: float(code) for word, code in (study.control.get("genotypes") or _GENOTYPES).items()
    }
    words, distinct = pd.factorize(calls.to_numpy().ravel())
    if unknown := [word for word in distinct if word not in codes]:
        raise InputError(
            f"{file.path}: the genotypes {a_few(unknown)} are not among those that it lists."
        )
    numbers = np.array([*(codes[word] for word in distinct), np.nan])[words].reshape(calls.shape)

    genetic, physical = (
        None if one is None else one.reindex(calls.columns)
        for one in map(study.table, ("gmap", "pmap"))
    )
    covariates, traits = study.table("covar"), study.table("pheno")
    sides = [frame for frame in (traits, covariates) if frame is not None]
    obs = pd.concat(
        [pd.DataFrame(index=calls.index), *(side.reindex(calls.index) for side in sides)], axis=1
    )
    for name, key in (("sex", "sex"), ("pgm", "cross_info")):
        if (column := study.coded(key, covariates)) is not None:
            obs[name] = column.reindex(calls.index)
    places = next((one for one in (genetic, physical) if one is not None), None)
    chrom = (
        None if places is None else places.iloc[:, 0].replace(study.control.get("x_chr", "X"), "X")
    )
    table = cross_table(
        pd.DataFrame(numbers, columns=calls.columns),
        chrom,
        None if genetic is None else genetic.iloc[:, 1].astype(float),
        obs.assign(id=calls.index),
        file.label,
        kind,
        traits=[] if traits is None else list(traits),
    )
    if physical is not None:
        table = table.annotated(
            pos=np.round(physical.iloc[:, 1].astype(float).to_numpy() * 1e6), unit="bp"
        )
    alleles = study.control.get("alleles") or ["A", "B"]
    return table.annotated(allele=alleles[1], other_allele=alleles[0])
