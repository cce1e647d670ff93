"""Crosses of many parents: from calls, or probabilities made elsewhere, to founders.

Such a table has a column for each locus and founder, and says which in its `column_data`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.design.founders import hmm
from micbio.core.design.founders.designs import DESIGNS, Bred, Design, design_of, haldane
from micbio.core.numeric import Flags, Floats, Ints
from micbio.errors import InputError, a_few, caution, counted, warn
from micbio.io.sources import Matrix
from micbio.io.table import Note, Table, as_text
from micbio.runtime.limits import MAX_FOUNDER_COLUMNS, check_memory

_LONGEST_CM, _SHORTEST_CM = 2000, 5


class Genotyped(NamedTuple):
    """A cross as R/qtl2 holds it. `label` and the field names go into messages."""

    label: str
    kind: str
    calls: hmm.Codes  # samples by markers
    founders: hmm.Codes  # markers by founders
    chrom: Any
    centimorgans: Floats
    on_x: Flags
    male: Flags
    info: Ints  # samples by its columns


def known_design(kind: str, label: str) -> Design:
    if (design := design_of(kind)) is None:
        raise InputError(
            f"{label}: crosstype {kind!r} is unknown. The known ones are {', '.join(DESIGNS)}, "
            "genrilN and genailN."
        )
    return design


def checked_info(info: Any, kind: str, samples: Any, label: str) -> Ints:
    """`cross_info` as whole numbers, if it is possible for the design."""
    design = known_design(kind, label)
    needs = {
        "generations": f"each sample's number of generations, at least {design.least_generation}",
        "funnel": f"each line's order of the founders 1 to {design.founders}",
        "shares": (
            f"each sample's number of generations, and a count for each of the {design.founders} "
            "founders"
        ),
        "direction": "the direction of the cross, 0 or 1",
    }.get(design.info)
    if needs is None or (info is None and design.info == "direction"):
        return np.zeros((len(samples), 1), np.int64)
    if info is None or not np.shape(info)[1]:
        raise InputError(f"{label}: crosstype {kind!r} needs cross_info, with {needs}.")
    values = pd.DataFrame(info).apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    fine = (values % 1 == 0).all(axis=1)
    if design.info == "funnel":
        fine &= values.shape[1] == design.founders and (
            np.sort(values) == np.arange(1, design.founders + 1)
        ).all(axis=1)
    elif design.info == "direction":
        fine &= np.isin(values[:, 0], (0, 1))
    else:
        fine &= (values[:, 0] >= design.least_generation) & (values[:, 0] <= 10_000)
    if design.info == "shares":
        fine &= (
            (values.shape[1] == design.founders + 1)
            & (values[:, 1:] >= 0).all(axis=1)
            & (values[:, 1:].sum(axis=1) > 0)
        )
    if not fine.all():
        row = int(fine.argmin())
        shown = ", ".join(map(str, np.asarray(info, dtype=object)[row]))
        raise InputError(
            f"{label}: cross_info for {samples[row]!r} is {shown}, and for {kind!r} must be "
            f"{needs}."
        )
    return values.astype(np.int64)


def checked_map(centimorgans: Floats, chrom: Any, label: str) -> Floats:
    spans = pd.Series(centimorgans).groupby(np.asarray(chrom)).agg(["min", "max", "count"])
    longest = (spans["max"] - spans["min"]).max()
    if longest > _LONGEST_CM:
        raise InputError(
            f"{label}: gmap has a chromosome {longest:,.0f} long, so it is not in centimorgans. "
            "Give base pairs as pmap, in Mb."
        )
    if longest < _SHORTEST_CM and len(spans) > 2 and spans["count"].min() > 2:
        caution(
            f"{label}: no chromosome in gmap is longer than {longest:.2g}, so it was read as "
            "morgans."
        )
        return centimorgans * 100
    return centimorgans


def check_alleles(cross: Genotyped, markers: pd.Index) -> None:
    """An allele that few founders have cannot be the common one among their descendants."""
    calls = np.isin(cross.calls, (hmm.A, hmm.B)).sum(axis=0)
    known = np.isin(cross.founders, (hmm.A, hmm.B)).sum(axis=1)
    in_lines = (cross.calls == hmm.B).sum(axis=0) / np.maximum(calls, 1) - 0.5
    in_founders = (cross.founders == hmm.B).sum(axis=1) / np.maximum(known, 1) - 0.5
    telling = (np.abs(in_founders) >= 0.25) & (2 * known > cross.founders.shape[1]) & (calls >= 20)
    against = telling & (in_lines * np.sign(in_founders) < -0.15)
    said = (
        f"{cross.label}: geno and founder_geno seem to count different alleles at "
        f"{counted(int(against.sum()), 'marker')} of the {telling.sum():,} that can tell "
        f"({a_few(markers[against])}). Code both alike, as qtl2convert::encode_geno does."
    )
    if against.sum() > max(0.2 * telling.sum(), 2):
        raise InputError(said)
    if against.sum() > max(0.02 * telling.sum(), 2):
        caution(said)


def chromosome_probabilities(cross: Genotyped, markers: Ints, wanted: Ints) -> Floats:
    """For one chromosome's `markers`, in map order: `hmm.probabilities` for all samples."""
    design, founders = known_design(cross.kind, cross.label), cross.founders[markers]
    r, on_x, calls = (
        haldane(cross.centimorgans[markers]),
        bool(cross.on_x[markers[0]]),
        cross.calls[:, markers],
    )
    funnel = design.info == "funnel"
    alike = np.column_stack([cross.male & on_x, cross.info[:, : 0 if funnel else None]])
    out, group = (
        np.empty((wanted.size, founders.shape[1], len(calls)), np.float32),
        np.unique(alike, axis=0, return_inverse=True)[1].ravel(),
    )
    for samples in (np.flatnonzero(group == one) for one in range(group.max() + 1)):
        info = cross.info[samples] if funnel else cross.info[samples[0]]
        chains = design.chains(Bred(r, on_x, bool(cross.male[samples[0]]), info, founders))
        out[:, :, samples] = hmm.probabilities(calls[samples], founders, chains, wanted)
    return out


def from_calls(table: Table, cross: Genotyped, names: Sequence[str]) -> Table:
    """`table` labels the calls.

    A dense map is thinned evenly, since neighbours then say the same.
    """
    assert table.annotations is not None
    check_alleles(cross, table.column_names)
    count, placed = (
        cross.founders.shape[1] - cross.kind.endswith("f1"),
        ~np.isnan(cross.centimorgans) & pd.notna(cross.chrom),
    )
    if not placed.any():
        raise InputError(f"{cross.label}: no marker of geno is in gmap.")
    each = [
        np.flatnonzero(placed & (cross.chrom == name)) for name in pd.unique(cross.chrom[placed])
    ]
    if unsorted := [
        cross.chrom[own[0]] for own in each if (np.diff(cross.centimorgans[own]) < 0).any()
    ]:
        warn(
            f"{cross.label}: the markers on chromosomes {a_few(unsorted)} were put in the order "
            "of gmap."
        )
    each = [own[np.argsort(cross.centimorgans[own], kind="stable")] for own in each]
    dense = placed.sum() * count > MAX_FOUNDER_COLUMNS
    step = sum(np.ptp(cross.centimorgans[own]) for own in each) * count / MAX_FOUNDER_COLUMNS
    wanted = [
        np.unique(cross.centimorgans[own] // step, return_index=True)[1]
        if dense and step
        else np.arange(own.size)
        for own in each
    ]
    loci = np.concatenate([own[some] for own, some in zip(each, wanted, strict=True)])
    check_memory(
        8.0 * loci.size * count * len(cross.calls),
        f"The founder probabilities of {cross.label}",
        "Analyse fewer samples.",
    )
    values, done = np.empty((loci.size, count, len(cross.calls)), np.float32), 0
    for own, some in zip(each, wanted, strict=True):
        values[done : done + some.size], done = (
            chromosome_probabilities(cross, own, some)[:, :count],
            done + some.size,
        )
    notes = [
        Note("skipped", "feature", table.column_names[~placed], "that are not in the genetic map"),
        Note(
            "read",
            "file",
            [table.label.rpartition("/")[2]],
            f"as {count} founders' probabilities at {counted(loci.size, 'marker')}, by the design "
            f"{cross.kind!r}",
        ),
    ]
    places = table.annotations.iloc[loci].drop(columns=["allele", "other_allele"], errors="ignore")
    return founder_table(table, values, table.column_names[loci], names[:count], places).noting(
        *notes
    )


def from_probabilities(arrays: dict[str, Any], alleles: Sequence[str] | None, label: str) -> Table:
    """R/qtl2's `calc_genoprob`: by chromosome, (samples by states by markers, and their names)."""
    samples = as_text(next(iter(arrays.values()))[1][0])
    states = {str(state) for _, names in arrays.values() for state in names[1]}
    founders = list(map(str, sorted(set("".join(states)) - {"Y"}) if alleles is None else alleles))
    parts, loci, chrom = [], list[str](), list[str]()
    for name, (values, (_, own, markers)) in arrays.items():
        counts = np.array([_alleles_in(str(state), founders) for state in own])
        if not counts.any(axis=1).all():
            raise InputError(
                f"{label}: the genotypes {a_few(own)} are not made of the alleles "
                f"{a_few(founders, 8)}."
            )
        parts.append(
            np.einsum("isj,sf->jfi", values, counts / counts.sum(axis=1, keepdims=True)).astype(
                np.float32
            )
        )
        loci, chrom = [*loci, *markers], [*chrom, *[name] * len(markers)]
    values, places = (
        np.concatenate(parts),
        pd.DataFrame({"chrom": chrom, "pos": np.nan, "unit": "cM"}),
    )
    table = Table(
        label,
        samples,
        as_text(loci),
        Matrix(2 * values[:, -1].T),
        genotypes=True,
        annotations=places,
    )
    if len(founders) == 2:
        return table.annotated(allele=founders[1], other_allele=founders[0], ploidy=2.0)
    return founder_table(table, values, as_text(loci), founders, places)


def _alleles_in(state: str, founders: list[str]) -> Ints:
    """`AB` is one copy each of A and B; `A` and `AY` are all A."""
    one = np.eye(len(founders), dtype=np.int64)
    for a, first in enumerate(founders):
        if state.startswith(first) and (rest := state[len(first) :]) in (*founders, "", "Y"):
            return np.asarray(one[a] + one[founders.index(rest) if rest in founders else a])
    return np.asarray(one[0] * 0)


def founder_table(
    table: Table, values: Floats, loci: pd.Index, founders: Sequence[str], places: pd.DataFrame
) -> Table:
    locus, founder = (
        np.repeat(loci, len(founders)),
        np.tile(np.array(founders, dtype=object), len(loci)),
    )
    return replace(
        table,
        names=pd.Index(locus + "." + founder, dtype=object),
        values=Matrix(values.reshape(locus.size, -1).T),
        genotypes=True,
        cross=None,
        annotations=places.iloc[np.repeat(np.arange(len(loci)), len(founders))].reset_index(
            drop=True
        ),
        column_data=pd.DataFrame({"locus": locus, "founder": founder}),
    )
