"""Ploidy by sample and chromosome, told from the calls and not from the chromosome's name.

A sample's own ploidy is the highest that it shows. Where a diploid has one copy, as a male has of
the X, its call counts as 0 or 2.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.design.stream import Source, Wrapper
from micbio.core.numeric import Flags, Floats
from micbio.errors import caution
from micbio.io.genome.chromosomes import chromosome_keys
from micbio.io.table import Note, Sex, Table

_HAPLOID = 64
"""Added to a haploid call until the sample's own ploidy is known."""


@dataclass(frozen=True)
class _Settled(Wrapper):
    diploid: Flags  # by sample
    doubled: Flags  # by variant

    def read(self, start: int, stop: int) -> Floats:
        values = self.source.read(start, stop)
        factors = 1 + (self.doubled[start:stop, None] & self.diploid)
        return np.where(values >= _HAPLOID, (values - _HAPLOID) * factors, values)

    def portable(self, start: int, stop: int) -> Source:
        return _Settled(self.source.portable(start, stop), self.diploid, self.doubled[start:stop])


class Ploidies:
    def __init__(self, n: int) -> None:
        self._own, self._plain = np.zeros(n, np.int8), 0
        self._haploid: dict[str, np.ndarray[Any, Any]] = {}  # counts by chromosome and sample
        self._records: Counter[str] = Counter()

    def marked(self, chrom: str, calls: np.ndarray[Any, Any], values: Any) -> tuple[Any, int]:
        """A record's dosages with the haploid ones marked, and its highest ploidy.

        `calls` is alleles by samples, negative where there is none.
        """
        self._records[chrom] += 1
        if len(calls) > 1 and calls.min() >= 0:
            self._plain = max(self._plain, len(calls))
            return values, len(calls)
        copies = (calls >= 0).sum(axis=0, dtype=np.int8) * (calls != -1).all(axis=0)
        np.maximum(self._own, copies, out=self._own)
        # A lone `.` is haploid too, and may have a dosage; but it says nothing of the sample's sex.
        if (haploid := (calls != -2).sum(axis=0) == 1).any():
            self._haploid[chrom] = self._haploid.get(chrom, 0) + (copies == 1)
            values = [np.where(haploid & (one >= 0), one + _HAPLOID, one) for one in values]
        return values, int(copies.max()) or len(calls)

    def settled(self, table: Table) -> Table:
        assert table.annotations is not None and table.samples is not None
        own, variants, ids = np.maximum(self._own, self._plain), table.annotations, table.samples
        named = np.isin(chromosome_keys(variants["chrom"]), ("X", "Y", "Z", "W", "23", "24"))
        if named.all() and self._haploid:
            own = np.maximum(own, 2)  # a file of the X alone shows nothing of the rest
        kinds, counts = np.unique(own[own > 0], return_counts=True)
        own = np.where(own > 0, own, kinds[counts.argmax()] if kinds.size else 0)  # no call at all
        if kinds.size > 1:
            listed = " and ".join(
                f"{n:,} of ploidy {k}" for k, n in zip(kinds, counts, strict=True)
            )
            caution(
                f"The samples of {table.label} differ in ploidy: {listed}. A dosage counts ALT "
                "alleles, so a trait that differs by ploidy gives false loci unless 'ploidy' is "
                "named as a covariate."
            )
            obs = pd.DataFrame({"ploidy": own.astype(float)}, table.samples)
            table = replace(table, sample_data={"obs": obs})
        if not self._haploid:
            return table
        diploid, sex_named, halved = own >= 2, set(variants["chrom"][named]), {}
        for chrom, count in self._haploid.items():
            single = diploid & (count > (0 if chrom in sex_named else self._records[chrom] / 2))
            if single.any() and (diploid & ~single).any():
                halved[chrom] = single
        hemizygous = variants["chrom"].isin(halved).to_numpy()
        doubled = (hemizygous | named) & diploid.any()
        table = replace(table, values=_Settled(table.source, diploid, doubled))
        table = table.annotated(ploidy=np.maximum(variants["ploidy"], 2 * doubled).astype("f4"))
        if not halved:
            return table
        if (hemizygous & ~named).any():
            table = table.annotated(hemizygous=hemizygous)
        males = np.logical_or.reduce(list(halved.values()))
        note = Note("coded", "sample", ids[males], "as male, with haploid calls as 0 or 2")
        return replace(table, sexes=np.where(males, Sex.MALE, Sex.FEMALE)).noting(note)
