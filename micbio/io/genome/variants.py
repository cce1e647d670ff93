"""What the genotype formats share: naming variants, and saying which allele is counted."""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.core.design.stream import Source
from micbio.io.table import Note, Table


def variant_table(
    label: str, samples: pd.Index | None, variants: pd.DataFrame, source: Source
) -> Table:
    """`variants` has id, allele (the counted one) and other_allele, and perhaps chrom and pos."""
    names = variants.pop("id").to_numpy(dtype=object, copy=True)
    unnamed = np.flatnonzero(names == ".") if "pos" in variants else np.empty(0, np.int64)
    if unnamed.size:
        parts = variants.iloc[unnamed][["chrom", "pos", "other_allele", "allele"]]
        names[unnamed] = [
            f"{chrom}:{pos:.0f}:{other}:{allele}"
            for chrom, pos, other, allele in parts.itertuples(index=False)
        ]
    note = Note("renamed", "feature", names[unnamed], "from '.' to chrom:pos:other:counted allele")
    if "ploidy" not in variants:
        variants["ploidy"] = np.float32(2)
    return Table(
        label,
        samples,
        pd.Index(names, dtype=object),
        source,
        genotypes=True,
        annotations=variants.reset_index(drop=True),
        notes=(note,) * bool(unnamed.size),
    )
