"""VCF and BCF. Each ALT allele is a feature: its DS dosage where given, else its count in GT.

Parsing is far slower than the statistics and a search reads the features several times, so the
file is parsed once, into a temporary file.
"""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from threading import Lock
from typing import IO, Any
from weakref import finalize

import numpy as np
import pandas as pd

from micbio.errors import InputError, require
from micbio.io.genome.variants import variant_table
from micbio.io.sources import Matrix, View
from micbio.io.table import Note, Table, as_text
from micbio.io.text.compression import chunks
from micbio.run import limits

_MISSING = -1
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_SPARE_DISK = 2**28


@dataclass
class _Spill:
    """A temporary file of dosages, by variant, sliced like a samples-by-variants array."""

    file: IO[bytes]
    dtype: np.dtype[Any]
    shape: tuple[int, int]

    def __post_init__(self) -> None:
        self._lock = Lock()
        finalize(self, self.file.close)

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray[Any, Any]:
        start, stop, _ = index[1].indices(self.shape[1])
        stride = self.shape[0] * self.dtype.itemsize
        with self._lock:
            self.file.seek(start * stride)
            data = self.file.read((stop - start) * stride)
        return np.frombuffer(data, self.dtype).reshape(stop - start, self.shape[0]).T


def read_vcf(path: Path) -> Table:
    cyvcf2 = require("cyvcf2", "genotypes", "Reading VCF")
    _check_whole(path)
    # A resolved path, so that htslib never takes the name for a URL.
    reader = cyvcf2.VCF(str(path.resolve()))
    samples = as_text(reader.samples)
    if samples.empty:
        raise InputError(f"{path} has no samples.")
    dosages = "##FORMAT=<ID=DS," in reader.raw_header
    spill = _Spill(tempfile.TemporaryFile(), np.dtype("f4" if dosages else "i1"), (0, 0))  # noqa: SIM115
    columns: dict[str, list[Any]] = {key: [] for key in ("chrom", "id", "pos", "allele", "other")}
    shared: dict[str, str] = {}
    for record in _records(reader, path):
        for allele, values in zip(record.ALT, _dosages(record, path), strict=False):
            spill.file.write(values.astype(spill.dtype).tobytes())
            name = (
                f"{record.ID}:{allele}" if record.ID and len(record.ALT) > 1 else record.ID or "."
            )
            columns["id"].append(name)
            columns["pos"].append(record.POS)
            for key, text in (("chrom", record.CHROM), ("allele", allele), ("other", record.REF)):
                columns[key].append(shared.setdefault(text, text))
            if (
                len(columns["id"]) % 4096 == 0
                and shutil.disk_usage(tempfile.gettempdir()).free < _SPARE_DISK
            ):
                raise InputError(
                    f"The temporary folder has no room for {path}. Set TMPDIR, or convert it to "
                    "PLINK."
                )
    if not columns["id"]:
        raise InputError(f"{path} has no variant with an ALT allele.")
    spill.shape = (len(samples), len(columns["id"]))
    source = View(Matrix(spill, str(path)), missing_codes=(_MISSING,))
    field = "DS where present, else GT" if dosages else "GT"
    table = variant_table(str(path), samples, pd.DataFrame(columns).astype({"pos": float}), source)
    return table.noting(Note("read", "file", [path.name], f"as ALT-allele dosages from {field}"))


def _check_whole(path: Path) -> None:
    """htslib only warns of a file that was cut short, and would hold an endless line in memory."""
    for _ in islice(chunks(path, limits.TRUSTED_BYTES // 8), 9):
        pass
    with path.open("rb") as file:
        start = file.read(16)
        file.seek(max(path.stat().st_size - len(_BGZF_END), 0))
        end = file.read()
    if start[:2] == _BGZF_END[:2] and start[12:14] == b"BC" and end != _BGZF_END:
        raise InputError(f"{path} is truncated: it lacks the block that ends a bgzip file.")


def _records(reader: Any, path: Path) -> Iterator[Any]:
    place = "its first record"
    while True:
        try:
            record = next(reader)
        except StopIteration:
            return
        except Exception as error:  # cyvcf2 raises nothing narrower
            raise InputError(f"{path} is truncated or malformed at {place}.") from error
        place = f"the record after {record.CHROM}:{record.POS}"
        yield record


def _dosages(record: Any, path: Path) -> Iterator[np.ndarray[Any, Any]]:
    """For each ALT allele, the samples' dosages."""
    fields, alleles = record.FORMAT, len(record.ALT)
    dosages = record.format("DS") if "DS" in fields else None
    if dosages is not None and (dosages.dtype.kind not in "fi" or dosages.shape[1] != alleles):
        dosages = None
    if dosages is None and "GT" not in fields and alleles:
        raise InputError(
            f"{path}, {record.CHROM}:{record.POS}: there is neither GT nor a DS for each ALT "
            "allele."
        )
    # The last column is the phase; -1 is a missing allele and -2 pads a lower ploidy.
    calls = record.genotype.array()[:, :-1].T.copy() if "GT" in fields else None
    for allele in range(alleles):
        counted: Any = _MISSING
        if calls is not None:
            counted = np.where(
                (calls == -1).any(axis=0), _MISSING, (calls == allele + 1).sum(axis=0)
            )
        yield (
            counted
            if dosages is None
            else np.where(dosages[:, allele] >= 0, dosages[:, allele], counted)
        )
