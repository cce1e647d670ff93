"""Parquet tables."""

from __future__ import annotations

import pandas as pd

from micbio.errors import require
from micbio.io.formats.tabular import labelled_frame
from micbio.io.table import Table, is_numbered
from micbio.io.text.file import File
from micbio.runtime.limits import check_memory


def recognises(file: File) -> bool:
    return file.start.startswith(b"PAR1")


def read(file: File) -> Table:
    metadata = require("pyarrow.parquet", "tables", "Reading Parquet").read_metadata(file.path)
    check_memory(
        24.0 * metadata.num_rows * metadata.num_columns,
        f"Reading {file.path}",
        "Use h5ad or zarr, which stream.",
    )
    frame = pd.read_parquet(file.path)
    if not is_numbered(frame.index):
        frame = frame.reset_index(
            names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    names = [str(name).lstrip("#").lower() for name in frame.columns[:3]]
    if names == ["chr", "start", "end"] and frame.shape[1] > 4:  # tensorQTL's phenotype BED
        frame = frame.iloc[:, [3, 0, 1, 2, *range(4, frame.shape[1])]].copy()
        frame.isetitem(2, frame.iloc[:, 2] + 1)
    return labelled_frame(frame, file.label)
