"""Kinship matrices: a table with IDs, and the files of GEMMA, PLINK and GCTA."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats
from micbio.errors import InputError, a_few
from micbio.io.table import Table, as_text
from micbio.io.text.cells import is_numeric
from micbio.io.text.compression import read_text
from micbio.runtime.limits import check_memory

_ENDINGS = (".grm.bin", ".grm.gz", ".grm.sp", ".grm", ".rel.bin", ".rel", ".king", ".mibs")


def matrix_file(path: Path) -> Path:
    """The matrix that a prefix or an ID file stands for."""
    stem = str(path).removesuffix(".id")
    tried = [Path(stem + ending) for ending in ("", ".bin", ".gz", ".sp", *_ENDINGS)]
    return next((file for file in tried if file.is_file()), path)


def read_bare_matrix(path: Path) -> Table | None:
    """None if the file is an ordinary table, with its IDs in it.

    GEMMA's is square and has no IDs. The others have theirs in a file beside it, and may hold only
    the lower triangle, as binary values, as rows of text, or as a list of `i j count value`.
    """
    stem = str(path).removesuffix(".gz").removesuffix(".zst").removesuffix(".bin")
    stem = stem.removesuffix(".sp")
    ids = _ids(Path(f"{stem}.id"))
    if path.suffix == ".bin":
        if ids is None:
            raise InputError(f"{stem}.id is missing: it names the samples of {path}.")
        return _table(path, _from_bytes(path, ids), ids)
    lines = [line for line in read_text(path)[0].split("\n") if line.strip()]
    try:
        rows = [np.array(line.split(), dtype=float) for line in lines]
    except ValueError:
        return _from_pairs(path, lines)
    widths = [row.size for row in rows]
    if ".sp" in path.suffixes and set(widths) == {3}:
        return _table(path, _from_sparse(np.array(rows), path, ids), ids)
    if stem.endswith(".grm") and set(widths) == {4}:
        return _table(path, _from_triangle(np.array(rows)[:, 3], path), ids)
    if widths == list(range(1, len(rows) + 1)):
        return _table(path, _from_triangle(np.concatenate(rows), path, ids), ids)
    if set(widths) != {len(rows)}:
        return _from_pairs(path, lines)
    matrix = np.array(rows)
    numbered = ids is None and len(rows) > 2 and (matrix[0, 1:] == matrix[1:, 0]).all()
    if numbered and (matrix[0, 1:] % 1 == 0).all() and len(set(matrix[0, 1:])) == len(rows) - 1:
        return None  # the first row and column are numeric IDs
    return _table(path, matrix, ids)


def _ids(path: Path) -> tuple[pd.Index, pd.Index] | None:
    """Individual and family IDs."""
    if not path.is_file():
        return None
    rows = [line.split() for line in read_text(path)[0].split("\n") if line.strip()]
    rows = [row for row in rows if not row[0].startswith("#")]
    return as_text([row[min(len(row), 2) - 1] for row in rows]), as_text([row[0] for row in rows])


def _from_pairs(path: Path, lines: list[str]) -> Table | None:
    """Two IDs and a value in each row. Pairs that are not listed are unrelated, as in GEMMA."""
    rows = [line.replace(",", " ").split() for line in lines]
    if len(rows) < 6 or any(len(row) != 3 for row in rows):
        return None
    frame = pd.DataFrame(rows[not is_numeric(rows[0][2]) :])
    codes, names = pd.factorize(frame[[0, 1]].to_numpy().ravel())
    matrix, (a, b) = np.zeros((len(names), len(names))), codes.reshape(-1, 2).T
    matrix[b, a] = matrix[a, b] = pd.to_numeric(frame[2])
    if (absent := np.diag(matrix) == 0).any():
        raise InputError(f"{path} gives no kinship of {a_few(names[absent])} with itself.")
    return Table(str(path), as_text(names), as_text(names), pd.DataFrame(matrix))


def _from_sparse(rows: Floats, path: Path, ids: tuple[pd.Index, pd.Index] | None) -> Floats:
    """GCTA's: two row numbers of the ID file, which count from zero, and a value."""
    a, b = rows[:, :2].astype(np.int64).T
    if ids is None or max(a.max(), b.max()) >= len(ids[0]):
        raise InputError(f"{path} needs its .grm.id file beside it, with a row for each sample.")
    matrix = np.zeros((len(ids[0]), len(ids[0])))
    matrix[a, b] = matrix[b, a] = rows[:, 2]
    return matrix


def _from_bytes(path: Path, ids: tuple[pd.Index, pd.Index]) -> Floats:
    n, size = len(ids[0]), path.stat().st_size
    check_memory(24.0 * n * n, f"Reading {path}", "Analyse fewer samples.")
    for count in (n * (n + 1) // 2, n * n, n * (n - 1) // 2):
        if size in (4 * count, 8 * count):
            values = np.fromfile(path, f"<f{size // count}").astype(float)
            return values.reshape(n, n) if count == n * n else _from_triangle(values, path, ids)
    raise InputError(
        f"{path} is truncated or belongs to another set: its ID file lists {n:,} samples."
    )


def _from_triangle(
    values: Floats, path: Path, ids: tuple[pd.Index, pd.Index] | None = None
) -> Floats:
    n = (math.isqrt(8 * values.size + 1) - 1) // 2
    if n * (n + 1) // 2 != values.size:
        raise InputError(f"{path} is truncated: its {values.size:,} values make no triangle.")
    # KING's triangle leaves out the diagonal, which is a half.
    short = int(".king" in path.suffixes and ids is not None and len(ids[0]) == n + 1)
    matrix, lower = np.eye(n + short) / 2, np.tri(n + short, k=-short, dtype=bool)
    matrix[lower] = matrix.T[lower] = values
    return matrix


def _table(path: Path, matrix: Floats, ids: tuple[pd.Index, pd.Index] | None) -> Table:
    if ids is not None and len(ids[0]) != len(matrix):
        raise InputError(f"{path} has {len(matrix):,} rows, and its ID file lists {len(ids[0]):,}.")
    if not np.triu(matrix, 1).any():  # PLINK's square0
        matrix = matrix + np.tril(matrix, -1).T
    samples, families = ids or (None, None)
    return Table(str(path), samples, samples, pd.DataFrame(matrix), families=families)
