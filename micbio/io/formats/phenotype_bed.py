"""The phenotype BED of QTLtools, FastQTL and tensorQTL: a gene a row, with its place in front."""

from __future__ import annotations

from dataclasses import replace

from micbio.errors import InputError
from micbio.io.formats.tabular import samples_in_columns
from micbio.io.genome.positions import position_columns, standard_annotations
from micbio.io.table import Table
from micbio.io.text.file import File

_EXTRAS = ("gid", "strand", "length")


def recognises(file: File) -> bool:
    names = file.opening.partition("\n")[0].split()[:5]
    return len(names) == 5 and position_columns(names[:3]) == {"chrom": 0, "pos": 1, "end": 2}


def read(file: File) -> Table:
    header, first = (line.split() for line in [*file.text.split("\n", 2), ""][:2])
    stranded = len(first) > 5 and first[5] in ("+", "-", ".") and first[5] != "."
    if stranded and len(first) == len(header) + 2:
        raise InputError(
            f"{file.path}: the header is two fields short of the rows. It lacks the names of the "
            "fifth and sixth columns, gid and strand."
        )
    described = 6 if stranded or file.header[5:6] == ["strand"] else 4 + (file.header[4] in _EXTRAS)
    table, places = samples_in_columns(file.table, 3, described, (0,))
    annotations = standard_annotations(
        places.iloc[:, :3].set_axis(["chrom", "pos", "end"], axis=1), file.label
    )
    assert annotations is not None
    return replace(table, annotations=annotations.assign(pos=annotations["pos"] + 1))  # from zero
