"""Ploidy by sample and chromosome, told from the calls and not from the chromosome's name.

A sample's own ploidy is the highest that it shows. Where a diploid has one copy, as a male has of
the X, its call counts as 0 or 2.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats
from micbio.core.terms.stream import Source
from micbio.errors import caution
from micbio.io.genome.chromosomes import on_sex_chromosome
from micbio.io.sources import Wrapper
from micbio.io.table import Note, Sex, Table

_HAPLOID = 64
"""Added to a haploid call until the sample's own ploidy is known."""


@dataclass(frozen=True)
class _Settled(Wrapper):
    factors: Floats  # what each sample's haploid calls are multiplied by

    def read(self, start: int, stop: int) -> Floats:
        values = self.source.read(start, stop)
        return np.where(values >= _HAPLOID, (values - _HAPLOID) * self.factors, values)

    def portable(self, start: int, stop: int) -> Source:
        return replace(self, source=self.source.portable(start, stop))


class Ploidies:
    def __init__(self, n: int) -> None:
        self._own, self._plain = np.zeros(n, np.int8), 0
        self._haploid: dict[str, np.ndarray[Any, Any]] = {}  # the samples, by chromosome

    def marked(self, chrom: str, calls: np.ndarray[Any, Any], values: Any) -> tuple[Any, int]:
        """A record's dosages with the haploid ones marked, and its highest ploidy.

        `calls` is alleles by samples, negative where there is none.
        """
        if len(calls) > 1 and calls.min() >= 0:
            self._plain = max(self._plain, len(calls))
            return values, len(calls)
        copies = (calls >= 0).sum(axis=0, dtype=np.int8) * (calls != -1).all(axis=0)
        np.maximum(self._own, copies, out=self._own)
        if (haploid := copies == 1).any():
            self._haploid[chrom] = self._haploid.get(chrom, haploid) | haploid
            values = [np.where(haploid & (one >= 0), one + _HAPLOID, one) for one in values]
        return values, int(copies.max()) or len(calls)

    def settled(self, table: Table) -> Table:
        assert table.annotations is not None and table.samples is not None
        own, variants, ids = np.maximum(self._own, self._plain), table.annotations, table.samples
        named = on_sex_chromosome(variants, len(variants))
        if named.all() and self._haploid and not variants["chrom"].str.contains("(?i)m").all():
            own = np.maximum(own, 2)  # a file of the X alone shows nothing of the rest
        kinds, counts = np.unique(own[own > 0], return_counts=True)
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
        diploid = own >= 2
        table = replace(table, values=_Settled(table.source, 1.0 + diploid))
        table = table.annotated(
            ploidy=variants["ploidy"].clip(lower=1 + diploid.any()).astype("f4")
        )
        halved = {
            chrom: haploid & diploid
            for chrom, haploid in self._haploid.items()
            if (haploid & diploid).any() and (diploid & ~haploid).any()
        }
        if not halved:
            return table
        if (hemizygous := variants["chrom"].isin(halved).to_numpy() & ~named).any():
            table = table.annotated(hemizygous=hemizygous)
        males = np.logical_or.reduce(list(halved.values()))
        note = Note("coded", "sample", ids[males], "as male, with haploid calls as 0 or 2")
        return replace(table, sexes=np.where(males, Sex.MALE, Sex.FEMALE)).noting(note)
