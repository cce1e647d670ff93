"""R/qtl's four-way cross, as the probabilities of its four founders."""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.core.design.founders.designs import haldane
from micbio.core.design.founders.four_way import N_CODES, founder_shares
from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError
from micbio.io.genome.founders import founder_table
from micbio.io.table import Note, Table

_WORDS = ["AC", "BC", "AD", "BD", "A", "B", "C", "D", "AC/BD", "AD/BC"]
_WORDS += ["not AC", "not BC", "not AD", "not BD"]
_CODES = {word: float(code) for code, word in enumerate(_WORDS, 1)}
_CODES |= {"AC/AD": 5.0, "BC/BD": 6.0, "AC/BC": 7.0, "AD/BD": 8.0, "BC/AD": 10.0}


def codes_of(table: Table, numbers: Floats, words: list[str], word_at: Ints) -> Floats | None:
    """R/qtl's codes, samples by markers, if this cross is four-way."""
    assert table.cross is not None
    if set(words) >= set(_WORDS[:4]):
        return np.array([*(_CODES.get(word, -1.0) for word in words), np.nan])[word_at]
    if table.cross.kind or words:
        return numbers if table.cross.kind == "4way" else None
    # Its four genotypes are equally common. In an intercross, 4 and 5 are of dominant markers.
    full = numbers[:, (numbers == 2).any(axis=0) & (numbers == 4).any(axis=0)]
    one, two, three, four = (np.count_nonzero(full == code) for code in (1, 2, 3, 4))
    even = full.size > 0 and two < 0.72 * (one + three) and four > 0.5 * two
    return numbers if even else None


def with_founders(table: Table, codes: Floats) -> Table:
    assert table.annotations is not None
    codes, places = np.nan_to_num(codes), table.annotations
    if (unknown := ~np.isin(codes, np.arange(N_CODES))).any():
        raise InputError(
            f"{table.place(*np.argwhere(unknown)[0])}: that is not a genotype of a four-way cross."
        )
    if places["cM"].isna().any():
        raise InputError(f"{table.label} is a four-way cross, and needs each marker's position.")
    shares = np.empty((codes.shape[1], 4, len(codes)))
    for chrom in pd.unique(places["chrom"]):
        centimorgans = places["cM"][places["chrom"] == chrom].sort_values(kind="stable")
        own = centimorgans.index.to_numpy()
        shares[own] = founder_shares(
            codes.T[own].astype(np.int64), haldane(centimorgans.to_numpy())
        )
    places = places.drop(columns=["allele", "other_allele"], errors="ignore")
    note = Note("read", "file", [table.label.rpartition("/")[2]], "as a four-way cross")
    return founder_table(table, shares, table.column_names, list("ABCD"), places).noting(note)
