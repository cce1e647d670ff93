"""A file that is being recognised and read. Each view of it is made once, when a format asks."""

from __future__ import annotations

import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from micbio.io.table import Note
from micbio.io.text.compression import chunks, decode, members, read_text
from micbio.io.text.delimited import Delimited, find_table
from micbio.io.text.workbook import sheet_as_text

_PACKED = (".gz", ".bgz", ".bz2", ".xz", ".zst", ".zip")


@dataclass
class File:
    path: Path
    part: str | None = None  # a sheet, an R object or a modality
    layer: str | None = None
    notes: tuple[Note, ...] = ()

    @property
    def label(self) -> str:
        return str(self.path)

    @property
    def suffix(self) -> str:
        """The last one that is not a compression's."""
        suffixes = [suffix.lower() for suffix in self.path.suffixes]
        return next((suffix for suffix in reversed(suffixes) if suffix not in _PACKED), "")

    @cached_property
    def members(self) -> list[str]:
        """The files in it, if it is a zip archive."""
        if not (self.path.is_file() and zipfile.is_zipfile(self.path)):
            return []
        with self.path.open("rb") as raw:
            if raw.read(2) != b"PK":
                return []
        with zipfile.ZipFile(self.path) as archive:
            return members(archive)

    @property
    def is_workbook(self) -> bool:
        return "[Content_Types].xml" in self.members or self.path.suffix.lower() in (
            ".xlsx",
            ".xlsm",
        )

    @cached_property
    def start(self) -> bytes:
        """The first bytes after decompression; none for a folder or an archive of several files."""
        if not self.path.is_file() or len(self.members) > 1 or self.is_workbook:
            return b""
        return next(chunks(self.path, 4096), b"")

    @cached_property
    def opening(self) -> str:
        """`start` as text, as far as it is any."""
        for cut in range(4):
            try:
                return decode(self.start[: len(self.start) - cut], self.path)[0]
            except ValueError:
                continue
        return ""

    @cached_property
    def text(self) -> str:
        if self.is_workbook:
            text, self.notes = sheet_as_text(self.path, self.part)
            return text
        text, guessed = read_text(self.path)
        if guessed:
            self.notes = (
                Note("read", "file", [self.path.name], "as Windows-1252, since it is not UTF-8"),
            )
        return text

    @cached_property
    def table(self) -> Delimited:
        return find_table(self.text, self.label, "\t" if self.is_workbook else None)

    @property
    def header(self) -> list[str]:
        """The table's first names in lower case, to recognise a format by."""
        return [name.lstrip("#").lower() for name in self.table.header[:12]]
