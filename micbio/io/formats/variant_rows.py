"""A row for each feature, with its place and other annotations before the samples."""

from __future__ import annotations

import re
from dataclasses import replace

import pandas as pd

from micbio.io.formats.tabular import samples_in_columns
from micbio.io.genome.positions import position_columns, standard_annotations
from micbio.io.table import Table, as_text
from micbio.io.text.file import File
from micbio.io.text.headers import names_ids

_MOST_ANNOTATIONS = 12
_ANNOTATION = re.compile(
    r"ref(erence)?|alt(ernate)?|(ref|alt)[ _.]?(c|counts?|allele)|alleles?[12]?|qual|filter|info"
    r"|cov(erage)?|depth|maf|strand|cm|length|rs#?|rsid"
)


def recognises(file: File) -> bool:
    places = position_columns(file.header)
    return bool(places) and (0 in places.values() or {"ref", "alt"} <= set(file.header))


def read(file: File) -> Table:
    found, header = file.table, file.header[:_MOST_ANNOTATIONS]
    places = position_columns(header)
    known = [at for at, name in enumerate(header) if _ANNOTATION.fullmatch(name)]
    first_sample = max(*places.values(), *known) + 1
    named = [at for at, name in enumerate(header[: first_sample + 1]) if names_ids(name)]
    named = [at for at in (*named, 0) if at not in places.values()][:1]
    alleles = [header.index(name) for name in ("alt", "ref") if name in header]
    first_sample = max(first_sample, *(at + 1 for at in named), 0)
    table, described = samples_in_columns(
        found, (*named, places["chrom"])[0], first_sample, tuple(alleles)
    )
    described = described.set_axis(found.header[:first_sample], axis=1)
    annotations = standard_annotations(described, file.label)
    assert annotations is not None
    if len(alleles) == 2:
        annotations[["allele", "other_allele"]] = described.iloc[:, alleles].to_numpy()
    if not named:
        names = annotations["chrom"] + ":" + as_text(annotations["pos"]).to_numpy()
        table = replace(table, names=pd.Index(names, dtype=object))
    return replace(table, annotations=annotations)
