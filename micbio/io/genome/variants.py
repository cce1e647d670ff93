"""What the genotype formats share: naming variants, and saying which allele is counted."""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.core.data.stream import Source
from micbio.io.table import Note, Table


def variant_table(label: str, samples: pd.Index, variants: pd.DataFrame, source: Source) -> Table:
    """`variants` has id, chrom, pos, allele (the counted one) and other."""
    names = variants.pop("id").to_numpy(dtype=object, copy=True)
    unnamed = np.flatnonzero(names == ".")
    parts = variants.iloc[unnamed][["chrom", "pos", "other", "allele"]].itertuples(index=False)
    names[unnamed] = [f"{chrom}:{pos:.0f}:{other}:{allele}" for chrom, pos, other, allele in parts]
    note = Note("renamed", "feature", names[unnamed], "from '.' to chrom:pos:other:counted allele")
    return Table(
        label,
        samples,
        pd.Index(names, dtype=object),
        source,
        genotypes=True,
        annotations=variants.drop(columns="other"),
        notes=(note,) * bool(unnamed.size),
    )
