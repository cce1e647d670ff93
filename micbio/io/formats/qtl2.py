"""R/qtl2's control file, in YAML or JSON, or a zip that holds one."""

from __future__ import annotations

import csv
import json
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError, a_few, counted, warn
from micbio.io.genome.cross2 import Calls, Cross2, from_cross2
from micbio.io.table import Note, Table
from micbio.io.text.compression import check_size, decode, read_text
from micbio.io.text.file import File

_CONTROL = (".yaml", ".yml", ".json")
_GENOTYPES = {"A": 1, "H": 2, "B": 3, "D": 4, "C": 5}


def _control_in(file: File) -> str | None:
    return next((name for name in file.members if name.lower().endswith(_CONTROL)), None)


def recognises(file: File) -> bool:
    text = file.text if file.suffix in _CONTROL and file.start else file.opening
    named = re.search(r"(?m)(^\s*|[{,]\s*)[\"']?crosstype[\"']?\s*:", text)
    return bool(named) or (len(file.members) > 1 and _control_in(file) is not None)


class _Codes(dict[str, int]):
    """A call that the control file does not list is missing, as in R/qtl2."""

    def __init__(self, codes: dict[str, int]) -> None:
        super().__init__(codes)
        self.unlisted: Counter[str] = Counter()

    def __missing__(self, word: str) -> int:
        self.unlisted[word] += 1
        return 0


class _Study:
    def __init__(self, file: File) -> None:
        import yaml

        self.file, self.inner = file, _control_in(file)
        text = self._text(PurePosixPath(self.inner).name) if self.inner else file.text
        # As plain text: YAML would take the codes N and Y for false and true.
        if text.lstrip().startswith("{"):
            text = json.dumps(json.loads(text))
        self.control: dict[str, Any] = yaml.load(text, yaml.BaseLoader)
        missing = self.control.get("na.strings", ["-", "NA"])
        self.missing = ["", *([missing] if isinstance(missing, str) else missing)]
        listed = self.control.get("genotypes") or _GENOTYPES
        self.codes = _Codes(
            dict.fromkeys(self.missing, 0)
            | {word: int(float(code)) for word, code in listed.items()}
        )

    def table(self, key: str, names: Any = None) -> pd.DataFrame | None:
        """As text, by the first column's names. Several files of one kind are joined."""
        frames = []
        for name in self._files(key, names):
            header, *rows = self._rows(name)
            frame = pd.DataFrame(
                [row[1:] for row in rows], [row[0] for row in rows], header[1:], dtype=object
            )
            frames.append(frame.mask(frame.isin(self.missing)))
        return self._joined(key, frames)

    def calls(self, key: str) -> Calls | None:
        """A byte for each call, since there may be a hundred million."""
        frames = []
        for name in self._files(key, None):
            rows, ids, values = self._rows(name), [], []
            header = next(rows)
            for row in rows:
                ids.append(row[0])
                values.append(np.frombuffer(bytes(map(self.codes.__getitem__, row[1:])), np.int8))
            frames.append(
                pd.DataFrame(np.reshape(values, (len(ids), len(header) - 1)), ids, header[1:])
            )
        frame = self._joined(key, frames)
        return (
            None
            if frame is None
            else Calls(
                frame.fillna(0).to_numpy(np.int8) if len(frames) > 1 else frame.to_numpy(),
                frame.index,
                frame.columns,
            )
        )

    def coded(self, key: str, covariates: pd.DataFrame | None) -> pd.DataFrame | None:
        """`sex` or `cross_info`: a file or some covariates, and the meaning of their codes."""
        entry = self.control.get(key)
        entry = {"file": entry} if isinstance(entry, str) else entry or {}
        frame = self.table(key, entry["file"]) if "file" in entry else covariates
        if frame is None or not entry:
            return None
        if "covar" in entry:
            names = [entry["covar"]] if isinstance(entry["covar"], str) else entry["covar"]
            if absent := [name for name in names if name not in frame]:
                raise InputError(
                    f"{self.file.path}: {key} names the covariate {a_few(absent)}, and covar has "
                    f"{a_few(frame.columns, 10)}."
                )
            frame = frame[names]
        return frame.apply(lambda column: column.map(lambda code: entry.get(code, code)))

    def _files(self, key: str, names: Any) -> list[str]:
        names = names or self.control.get(key) or []
        return [names] if isinstance(names, str) else names

    def _joined(self, key: str, frames: list[pd.DataFrame]) -> pd.DataFrame | None:
        if str(self.control.get(f"{key}_transposed", "")).lower() in ("true", "yes"):
            frames = [frame.T for frame in frames]
        if len(frames) < 2:
            return frames[0] if frames else None
        return pd.concat(frames, axis=0 if key.endswith("map") else 1)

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

    def _rows(self, name: str) -> Iterator[list[str]]:
        comment, width = self.control.get("comment.char", "#"), None
        lines = (found[0] for found in re.finditer(r"[^\n]+", self._text(name)))
        lines = (
            line for line in lines if line.strip() and not (comment and line.startswith(comment))
        )
        for row in csv.reader(lines, delimiter=self.control.get("sep", ","), skipinitialspace=True):
            if len(row) != (width := width or len(row)):
                raise InputError(f"{name}: the row {row[0]!r} is not as wide as the header.")
            yield row


def read(file: File) -> Table:
    return from_cross2(parse(file), file.label)


def parse(file: File) -> Cross2:
    study = _Study(file)
    calls, control = study.calls("geno"), study.control
    if calls is None:
        raise InputError(f"{file.path} names no genotype file.")
    founders, covariates = study.calls("founder_geno"), study.table("covar")
    if unlisted := study.codes.unlisted:
        if unlisted.total() > np.count_nonzero(calls.values):
            raise InputError(
                f"{file.path}: the genotypes {a_few(unlisted)} are not among those that it lists."
            )
        warn(
            f"{file.path}: {counted(unlisted.total(), 'call')} that genotypes does not list "
            f"({a_few(unlisted)}) were read as missing."
        )
        reason = f"with the unlisted calls {a_few(unlisted)} as missing"
        file.notes += (Note("read", "file", [file.path.name], reason),)
    sex = study.coded("sex", covariates)
    return Cross2(
        control.get("crosstype", ""),
        calls,
        founders,
        study.table("gmap"),
        study.table("pmap"),
        control.get("x_chr", "X"),
        study.table("pheno"),
        covariates,
        None if sex is None else sex.iloc[:, 0],
        study.coded("cross_info", covariates),
        control.get("alleles"),
    )
