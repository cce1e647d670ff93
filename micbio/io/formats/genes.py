"""Genes and their places, from GFF3, GTF and BED. Coordinates come out counted from one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from urllib.parse import unquote

import pandas as pd

from micbio.errors import InputError
from micbio.io.text.compression import chunks
from micbio.io.text.file import File

_GFF = re.compile(
    r"(?m)\A##gff-version|^[^\t#]+\t[^\t]*\t[^\t]+\t\d+\t\d+\t[^\t]+\t[-+.?]\t[012.]\t"
)
_BED_ROW = re.compile(r"(\S+)\s+(\d+)\s+(\d+)\s+([^\t]+?)(\s.*)?")
_ATTRIBUTE = re.compile(r'([^\s=;]+)[ =]\s*(?:"([^"]*)"|([^;]*))')
_NAMES, _IDS = (
    ("gene_name", "gene", "Name", "gene_id", "ID"),
    ("gene_id", "ID", "locus_tag", "Name"),
)
_ONE_GENE = 100_000
_NOT_GENES = ("chromosome", "region", "contig", "scaffold")


def read_genes(file: File) -> pd.DataFrame | None:
    """`id`, `chrom`, `pos` and `end` by gene name; None for a file in another format."""
    if _GFF.search(file.opening):
        rows = _from_gff(file)
    elif not (rows := _from_bed(file)):
        return None
    frame = pd.DataFrame(rows, columns=["name", "id", "chrom", "pos", "end"]).set_index("name")
    return frame.astype({"pos": float, "end": float}).assign(unit="bp")


def _lines(file: File) -> Iterator[str]:
    """One at a time: a human annotation is gigabytes of exons."""
    rest = b""
    for chunk in chunks(file.path):
        whole, _, rest = (rest + chunk).rpartition(b"\n")
        yield from whole.decode("utf-8-sig", errors="replace").splitlines()
    yield rest.decode(errors="replace")


def _from_gff(file: File) -> list[tuple[str, str, str, int, int]]:
    """The features of a gene type; in a file with none, the span of each gene's other features."""
    genes: dict[tuple[str, str, str], tuple[str, str, str, int, int]] = {}
    typed = False
    for number, line in enumerate(_lines(file), 1):
        if line.startswith(("##FASTA", ">")):
            break
        if line.startswith("#") or not line.strip():
            continue
        cells = line.split("\t")
        if len(cells) < 9 or not (cells[3].isdigit() and cells[4].isdigit()):
            raise InputError(
                f"{file.path}, line {number}: not the nine fields of GFF3 or GTF. "
                "The file may be truncated."
            )
        is_gene = cells[2].lower().endswith("gene")
        if is_gene and not typed:
            genes, typed = {}, True
        if typed != is_gene or cells[2] in _NOT_GENES:
            continue
        named = {
            key: quoted or unquote(bare.strip())
            for key, quoted, bare in _ATTRIBUTE.findall(cells[8])
        }
        named = named or {"ID": cells[8].strip(" .;")}  # AUGUSTUS writes the ID alone
        name, key = (
            next((named[key] for key in keys if named.get(key)), "") for keys in (_NAMES, _IDS)
        )
        if name:
            key, start, end = re.sub("^gene[:-]", "", key or name), int(cells[3]), int(cells[4])
            own = key, cells[0], str(start) if typed else named.get("transcript_id", "")
            old = genes.get(own, (name, key, cells[0], start, end))
            genes[own] = (*old[:3], min(old[3], start), max(old[4], end))
    if not genes:
        raise InputError(f"{file.path} names no gene.")
    return _copies(list(genes.values()))


def _copies(spans: list[tuple[str, str, str, int, int]]) -> list[tuple[str, str, str, int, int]]:
    """A gene's transcripts as one span, unless they lie far apart."""
    joined: dict[tuple[str, str], list[tuple[str, str, str, int, int]]] = {}
    for span in spans:
        joined.setdefault(span[1:3], []).append(span)
    copies = []
    for own in joined.values():
        first, *others = sorted(own, key=lambda span: span[3])
        copies.append(first)
        for span in others:
            if span[3] > copies[-1][4] + _ONE_GENE:
                copies.append(span)
            else:
                copies[-1] = (*copies[-1][:4], max(copies[-1][4], span[4]))
    return copies


def _from_bed(file: File) -> list[tuple[str, str, str, int, int]]:
    """Without a header, a table of name, chromosome, start and end could pass for a BED file.

    There the last column is a number, and the first does not repeat.
    """

    def rows_of(lines: list[str]) -> list[str]:
        kept = [
            line.strip()
            for line in lines
            if line.strip() and not line.startswith(("#", "track", "browser"))
        ]
        header = bool(kept) and re.match(r"(?i)chr\w*\s+(chrom)?start\s+(chrom)?end\s", kept[0])
        return kept[1:] if header else kept

    opening = rows_of(file.opening.split("\n")[: -1 if len(file.start) >= 4096 else None])
    found = [_BED_ROW.fullmatch(line) for line in opening[:20]]
    if (
        not found
        or not all(found)
        or (file.suffix != ".bed" and any(row[4].isdigit() for row in found if row))
    ):
        return []
    if file.suffix != ".bed" and any(int(row[2]) > int(row[3]) for row in found if row):
        return []
    rows = []
    for line in rows_of(file.text.split("\n")):
        if not (row := _BED_ROW.fullmatch(line)):
            raise InputError(
                f"{file.path}: {line[:40]!r} is not a chromosome, a start, an end and a name."
            )
        rows.append((row[4], row[4], row[1], int(row[2]) + 1, int(row[3])))
    return rows
