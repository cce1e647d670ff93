"""VCF and BCF. Each ALT allele is a feature: its DS dosage where given, else its count in GT.

Parsing is far slower than the statistics and a search reads the features several times, so the
file is parsed once, into a temporary file.
"""

from __future__ import annotations

import codecs
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from micbio.errors import InputError, a_few, caution, counted, require
from micbio.io.genome.ploidy import Ploidies
from micbio.io.genome.variants import variant_table
from micbio.io.sources import Matrix, View
from micbio.io.spill import Spill, check_room
from micbio.io.table import Note, Table, as_text
from micbio.io.text.compression import chunks
from micbio.io.text.file import File
from micbio.runtime import limits

_MISSING = -1
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_ERRORS_ONLY = 1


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
                check_room(file.path)
                chunk = rest + (chunk if at else chunk.removeprefix(codecs.BOM_UTF8))
                if phased:
                    # A tab at the end waits for what follows it.
                    chunk, rest = (chunk[:-1], b"\t") if chunk.endswith(b"\t") else (chunk, b"")
                    chunk = chunk.replace(b"\t|", b"\t").replace(b"\t/", b"\t")
                out.write(chunk)
            out.write(rest)
        yield plain


def _parse(reader: Any, path: Path) -> Table:
    samples = as_text(reader.samples)
    if samples.empty:
        raise InputError(f"{path} has no samples.")
    dosages = bool(re.search(r"(?m)^##FORMAT=<(.*,)?ID=DS[,>]", reader.raw_header))
    spill = Spill(len(samples), "f4" if dosages else "i1", path)
    rows: list[tuple[str, str, int, str, str, int]] = []
    shared: dict[str, str] = {}
    ploidies, doubts = Ploidies(len(samples)), _Doubts()
    for record in _records(reader, path):
        chrom, alts, name, ref = record.CHROM, record.ALT, record.ID, record.REF
        chrom, ref = shared.setdefault(chrom, chrom), shared.setdefault(ref, ref)
        calls = _calls(record) if alts else None
        values, ploidy = _dosages(record, calls, len(alts), dosages, path), 2
        if calls is not None:
            doubts.count(record, calls, len(rows))
            values, ploidy = ploidies.marked(chrom, calls, values)
        for allele, one in zip(alts, values, strict=True):
            spill.append(one)
            own = f"{name}:{allele}" if name and len(alts) > 1 else name or "."
            rows.append((chrom, own, record.POS, shared.setdefault(allele, allele), ref, ploidy))
    if not rows:
        raise InputError(f"{path} has no variant with an ALT allele.")
    variants = pd.DataFrame(
        rows, columns=["chrom", "id", "pos", "allele", "other_allele", "ploidy"]
    ).astype({"pos": float, "ploidy": "f4"})
    source = View(Matrix(spill, str(path)), missing_codes=(_MISSING,))
    table = ploidies.settled(variant_table(str(path), samples, variants, source))
    doubts.tell(table)
    used = "DS where present, else GT" if dosages else "GT"
    return table.noting(Note("read", "file", [path.name], f"as ALT-allele dosages from {used}"))


@dataclass
class _Doubts:
    """Signs that the calls of the reference allele are not what they seem."""

    reference: bool = False
    missing: bool = False
    unread: dict[int, int] = field(default_factory=dict)  # 0/0 calls with DP=0, by variant

    def count(self, record: Any, calls: np.ndarray[Any, Any], variant: int) -> None:
        if not self.reference:
            self.reference = bool((calls.max(axis=0) == 0).any())
            self.missing |= bool((calls[0] == _MISSING).any())
        depth = record.format("DP") if "DP" in record.FORMAT else None
        if depth is not None and (none := (depth[:, 0] == 0) & (calls.max(axis=0) == 0)).any():
            self.unread[variant] = int(none.sum())

    def tell(self, table: Table) -> None:
        if self.missing and not self.reference:
            caution(
                f"No call in {table.label} is 0/0, and many are missing, as when single samples "
                "are merged. If missing means the reference, merge with bcftools merge -0."
            )
        if self.unread:
            worst = sorted(self.unread, key=lambda variant: -self.unread[variant])
            caution(
                f"{table.label} has {counted(sum(self.unread.values()), 'call')} of 0/0 with DP=0, "
                f"most in {a_few(table.column_names[worst])}. Unless they were imputed, they are "
                "missing calls and can give false loci: bcftools +setGT -- -t q -i FMT/DP=0 -n ."
            )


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
    """Alleles by samples; -1 is a missing allele, and -2 fills up a lower ploidy."""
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
        copies: Any = _MISSING
        if calls is not None:
            calls = np.ascontiguousarray(calls)
            copies = (calls == allele + 1).sum(axis=0, dtype=np.int8)
            if calls.min() < 0:
                copies[(calls == -1).any(axis=0)] = _MISSING
        found.append(
            copies
            if dosages is None
            else np.where(dosages[:, allele] >= 0, dosages[:, allele], copies)
        )
    return found
