"""HapMap genotypes, as two letters or an IUPAC code. A dosage counts the second allele listed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.errors import InputError
from micbio.io.genome.alleles import split_call
from micbio.io.genome.variants import variant_table
from micbio.io.sources import Matrix
from micbio.io.table import Note, Table, as_text
from micbio.io.text.cells import MISSING
from micbio.io.text.file import File

_DESCRIBED = 11


def recognises(file: File) -> bool:
    return (
        file.header[:1] in (["rs"], ["rs#"], ["rs."])
        and file.header[1:2] == ["alleles"]
        and len(file.header) > _DESCRIBED
    )


def read(file: File) -> Table:
    found = file.table
    cells = found.cells(as_text=[0, 1, 2], missing=MISSING - {"-", "--"})
    samples = as_text([name for name in found.header[_DESCRIBED:] if name])
    calls = cells.iloc[:, _DESCRIBED : _DESCRIBED + len(samples)].to_numpy(dtype=object)
    codes, words = pd.factorize(calls.ravel())
    pairs = [split_call(str(word).strip()) for word in words]
    if None in pairs:
        row, column = np.divmod(np.argmax(codes == pairs.index(None)), len(samples))
        raise InputError(
            f"{file.path}, marker {cells[0][row]!r}, sample {samples[column]!r}: "
            f"{calls[row, column]!r} is not a genotype."
        )
    letters = np.array(
        [[ord(allele or "\0") for allele in pair or ()] for pair in [*pairs, ("", "")]], np.uint8
    )
    first, second = (letters[:, side][codes].reshape(calls.shape) for side in (0, 1))
    # A dash is a deletion where the marker lists one, and otherwise a missing call.
    listed = np.array(["-" in text.split("/") and "/" in text for text in cells[1]])[:, None]
    first[~listed & (first == ord("-")) & (second == ord("-"))] = 0
    second[first == 0] = 0
    other, counted = _alleles(cells[1], first, second)
    dosages = (first == counted[:, None]).astype(np.float32) + (second == counted[:, None])
    known = [(side == counted[:, None]) | (side == other[:, None]) for side in (first, second)]
    third = ((first > 0) & ~(known[0] & known[1])).any(axis=1)
    dosages[(first == 0) | ~(known[0] & known[1])] = np.nan
    variants = pd.DataFrame(
        {
            "id": cells[0],
            "chrom": cells[2],
            "pos": pd.to_numeric(cells[3]).astype(float),
            "allele": [chr(code) if code else None for code in counted],
            "other_allele": [chr(code) if code else None for code in other],
        }
    )
    table = variant_table(file.label, samples, variants, Matrix(dosages.T))
    reason = "with calls of a third allele as missing"
    return table.noting(Note("read", "feature", table.column_names[third], reason))


def _alleles(listed: pd.Series, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each marker's other and counted allele: those listed, unless the calls show others."""
    present = np.setdiff1d(np.union1d(first, second), [0]).astype(np.uint8)
    counts = np.stack(
        [(first == one).sum(1) + (second == one).sum(1) for one in [*present, 255, 255]]
    )
    ranked = np.argsort(-counts, axis=0, kind="stable")[:2]
    seen = np.append(present, [0, 0])[ranked] * (np.take_along_axis(counts, ranked, 0) > 0)
    stated = np.array(
        [
            [ord(text[0]), ord(text[2])]
            if text.isascii() and len(text) == 3 and text[1] == "/"
            else [0, 0]
            for text in listed
        ]
    ).T
    agrees = ((seen == 0) | (seen == stated[0]) | (seen == stated[1])).all(axis=0)
    return np.where(agrees & stated.all(axis=0), stated, seen)
