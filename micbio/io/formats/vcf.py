"""VCF and BCF. Each ALT allele is a feature: its DS dosage where given, else its count in GT.

Parsing is far slower than the statistics and a search reads the features several times, so the
file is parsed once, into a temporary file.
"""

from __future__ import annotations

import codecs
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from threading import Lock
from typing import IO, Any
from weakref import finalize

import numpy as np
import pandas as pd

from micbio.core.terms.stream import Source
from micbio.errors import InputError, require
from micbio.io.genome.chromosomes import bare, chromosome_keys
from micbio.io.genome.variants import variant_table
from micbio.io.sources import Matrix, Scaled, View
from micbio.io.table import Note, Sex, Table, as_text
from micbio.io.text.compression import chunks
from micbio.io.text.file import File
from micbio.runtime import limits

_MISSING, _PADDING = -1, -2
_SEX_CHROMOSOMES = ("X", "Y", "Z", "W", "23", "24")
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_SPARE_DISK = 2**28
_ERRORS_ONLY = 1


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


def recognises(file: File) -> bool:
    return file.start.removeprefix(codecs.BOM_UTF8).startswith((b"##fileformat=VCF", b"BCF\x02"))


def read(file: File) -> Table:
    with _for_htslib(file) as path:
        cyvcf2 = require("cyvcf2", "genotypes", "Reading VCF")
        # htslib warns on stderr of each contig that the header omits, which harms nothing.
        cyvcf2.cyvcf2.set_htslib_log_level(_ERRORS_ONLY)
        # A resolved path, so that htslib never takes the name for a URL.
        reader = cyvcf2.VCF(str(path.resolve()))
        try:
            return _parse(reader, file.path)
        finally:
            reader.close()


@contextmanager
def _for_htslib(file: File) -> Iterator[Path]:
    """htslib reads plain and gzipped files alone, and not the leading phase mark of VCF 4.4."""
    with file.path.open("rb") as raw:
        native = raw.read(2) in (b"##", b"BC", b"\x1f\x8b") and not file.start.startswith(
            codecs.BOM_UTF8
        )
    phased = re.match(rb"(\xef\xbb\xbf)?##fileformat=VCFv4\.[4-9]", file.start) is not None
    if native and not phased:
        _check_whole(file.path)
        yield file.path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain, rest = Path(folder, "plain.vcf"), b""
        with plain.open("wb") as out:
            for at, chunk in enumerate(chunks(file.path)):
                _check_room(file.path)
                chunk = rest + (chunk if at else chunk.removeprefix(codecs.BOM_UTF8))
                if phased:
                    # A tab at the end waits for what follows it.
                    chunk, rest = (chunk[:-1], b"\t") if chunk.endswith(b"\t") else (chunk, b"")
                    chunk = chunk.replace(b"\t|", b"\t").replace(b"\t/", b"\t")
                out.write(chunk)
            out.write(rest)
        yield plain


def _check_room(path: Path) -> None:
    if shutil.disk_usage(tempfile.gettempdir()).free < _SPARE_DISK:
        raise InputError(
            f"The temporary folder has no room for {path}. Set TMPDIR, or convert it to PLINK."
        )


def _parse(reader: Any, path: Path) -> Table:
    samples = as_text(reader.samples)
    if samples.empty:
        raise InputError(f"{path} has no samples.")
    dosages = bool(re.search(r"(?m)^##FORMAT=<(.*,)?ID=DS[,>]", reader.raw_header))
    spill = _Spill(tempfile.TemporaryFile(), np.dtype("f4" if dosages else "i1"), (0, 0))  # noqa: SIM115
    rows: list[tuple[str, str, int, str, str, int]] = []
    shared: dict[str, str] = {}
    males = np.zeros(len(samples), bool)
    for record in _records(reader, path):
        chrom, alts, name, ref = record.CHROM, record.ALT, record.ID, record.REF
        chrom, ref = shared.setdefault(chrom, chrom), shared.setdefault(ref, ref)
        calls = _calls(record) if alts else None
        values = _dosages(record, calls, len(alts), dosages, path)
        if calls is not None and len(calls) == 2 and _is_sex_chromosome(chrom):
            haploid = calls[1] == _PADDING
            values = [np.where(haploid & (one > 0), 2 * one, one) for one in values]
            males |= haploid & (calls[0] >= 0)
        for allele, one in zip(alts, values, strict=True):
            spill.file.write(one.astype(spill.dtype, copy=False).tobytes())
            own = f"{name}:{allele}" if name and len(alts) > 1 else name or "."
            ploidy = 2 if calls is None else len(calls)
            rows.append((chrom, own, record.POS, shared.setdefault(allele, allele), ref, ploidy))
            if len(rows) % 4096 == 0:
                _check_room(path)
    if not rows:
        raise InputError(f"{path} has no variant with an ALT allele.")
    spill.shape = (len(samples), len(rows))
    variants = pd.DataFrame(
        rows, columns=["chrom", "id", "pos", "allele", "other_allele", "ploidy"]
    )
    source: Source = View(Matrix(spill, str(path)), missing_codes=(_MISSING,))
    # With males alone, no record on X shows two ploidies. A haploid organism has none anywhere.
    single = (variants["ploidy"] == 1).to_numpy()
    if single.any():
        on_sex = np.isin(chromosome_keys(variants["chrom"]), _SEX_CHROMOSOMES)
        if (on_sex & single).any() and (on_sex.all() or not single.all()):
            source = Scaled(source, 1.0 + (on_sex & single))
            variants.loc[on_sex & single, "ploidy"] = 2
    table = variant_table(
        str(path), samples, variants.astype({"pos": float, "ploidy": "f4"}), source
    )
    field = "DS where present, else GT" if dosages else "GT"
    table = table.noting(Note("read", "file", [path.name], f"as ALT-allele dosages from {field}"))
    if not males.any():
        return table
    note = Note("coded", "sample", samples[males], "as male, with haploid calls on X as 0 or 2")
    return replace(table, sexes=np.where(males, Sex.MALE, Sex.FEMALE)).noting(note)


@lru_cache(maxsize=256)
def _is_sex_chromosome(name: str) -> bool:
    return bare(name) in _SEX_CHROMOSOMES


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


def _calls(record: Any) -> np.ndarray[Any, Any] | None:
    """Alleles by samples; -1 is a missing allele, and `_PADDING` fills up a lower ploidy."""
    return record.genotype.array().T[:-1] if "GT" in record.FORMAT else None  # less the phase


def _dosages(
    record: Any, calls: np.ndarray[Any, Any] | None, alleles: int, declared: bool, path: Path
) -> list[np.ndarray[Any, Any]]:
    """For each ALT allele, the samples' dosages."""
    dosages = record.format("DS") if declared and "DS" in record.FORMAT else None
    if dosages is not None and (dosages.dtype.kind not in "fi" or dosages.shape[1] != alleles):
        dosages = None
    if dosages is None and calls is None and alleles:
        raise InputError(
            f"{path}, {record.CHROM}:{record.POS}: there is neither GT nor a DS for each ALT "
            "allele."
        )
    found = []
    for allele in range(alleles):
        counted: Any = _MISSING
        if calls is not None:
            calls = np.ascontiguousarray(calls)
            counted = (calls == allele + 1).sum(axis=0, dtype=np.int8)
            if calls.min() < 0:
                counted[(calls == -1).any(axis=0)] = _MISSING
        found.append(
            counted
            if dosages is None
            else np.where(dosages[:, allele] >= 0, dosages[:, allele], counted)
        )
    return found
