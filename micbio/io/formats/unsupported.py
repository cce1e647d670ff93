"""Formats that micbio knows and does not read, with the way to convert each."""

from __future__ import annotations

from micbio.errors import InputError
from micbio.io.table import Table
from micbio.io.text.file import File

_PLINK = "Convert it with plink2 --make-bed."
_ADVICE = {
    ".xls": "Save it as xlsx or CSV.",
    ".ods": "Save it as xlsx or CSV.",
    ".ped": _PLINK,
    ".tped": _PLINK,
}


def recognises(file: File) -> bool:
    # Many programs give tab-separated text the name .xls.
    return file.suffix in _ADVICE and not (file.suffix == ".xls" and "\t" in file.opening)


def read(file: File) -> Table:
    raise InputError(
        f"{file.path}: micbio does not read {file.suffix} files. {_ADVICE[file.suffix]}"
    )
