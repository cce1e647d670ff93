"""A cross as R/qtl2 describes it, from its files or from its R object."""

from __future__ import annotations

from dataclasses import replace
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.core.design.founders import hmm
from micbio.core.numeric import Floats
from micbio.errors import InputError, a_few, caution, counted, warn
from micbio.io.genome import founders as many
from micbio.io.genome.crosses import cross_table, with_x
from micbio.io.table import Table, as_text
from micbio.options import names_in


class Calls(NamedTuple):
    values: hmm.Codes
    rows: pd.Index
    markers: pd.Index


class Cross2(NamedTuple):
    kind: str
    calls: Calls
    founders: Calls | None
    genetic: pd.DataFrame | None  # chromosome and position, by marker
    physical: pd.DataFrame | None
    x_names: Any  # one, or several
    traits: pd.DataFrame | None
    covariates: pd.DataFrame | None
    sex: pd.Series | None
    info: pd.DataFrame | None
    alleles: Any


def from_object(parts: dict[str, Any], label: str) -> Table:
    """From plain pieces of a `cross2`: each matrix is (values, row names, column names), and each
    map a data frame of `marker`, `chrom` and `pos`."""

    def calls(matrix: Any) -> Calls | None:
        return matrix and Calls(
            np.nan_to_num(matrix[0]).astype(np.int8), as_text(matrix[1]), as_text(matrix[2])
        )

    def frame(matrix: Any) -> pd.DataFrame | None:
        return matrix and pd.DataFrame(
            matrix[0], ids if matrix[1] is None else as_text(matrix[1]), matrix[2]
        )

    geno = calls(parts["geno"])
    assert geno is not None
    ids, female = geno.rows, parts.get("is_female")
    genetic, physical = (
        None if parts.get(key) is None else parts[key].set_index("marker")
        for key in ("gmap", "pmap")
    )
    sex = (
        None
        if female is None
        else pd.Series(np.where(np.asarray(female, dtype=bool), "f", "m"), ids)
    )
    info, x_name = frame(parts.get("cross_info")), list(parts["x_chr"]) or ["X"]
    cross = Cross2(
        str(parts["crosstype"][0]),
        geno,
        calls(parts.get("founder_geno")),
        genetic,
        physical,
        x_name,
        frame(parts.get("pheno")),
        parts.get("covar"),
        sex,
        info if info is not None and info.shape[1] else None,
        parts.get("alleles"),
    )
    return from_cross2(cross, label)


def from_cross2(cross: Cross2, label: str) -> Table:
    given, (values, ids, markers) = genotyped(cross, label), cross.calls
    design, snps = many.known_design(cross.kind, label), _has_founders(cross, label)
    sides = [frame.reindex(ids) for frame in (cross.traits, cross.covariates) if frame is not None]
    obs = pd.concat([pd.DataFrame(index=ids), *sides], axis=1)
    obs = obs.loc[:, ~obs.columns.duplicated()]
    table = cross_table(
        pd.DataFrame(
            values if snps else np.where(values > 0, values, np.nan), columns=markers, copy=False
        ),
        given.chrom if pd.notna(given.chrom).any() else None,
        np.nan if cross.genetic is None else given.centimorgans,
        obs.drop(columns="id", errors="ignore").assign(id=ids),
        label,
        cross.kind,
        [] if cross.traits is None else list(cross.traits),
        None if cross.sex is None else cross.sex.reindex(ids),
        pd.Series(given.info[:, 0], ids)
        if design.info == "direction" and cross.info is not None
        else None,
    )
    table = with_x(table, given.chrom[given.on_x])
    if cross.physical is not None:
        table = table.annotated(pos=np.round(_megabases(cross) * 1e6), unit="bp")
    if snps:
        return many.from_calls(table, given, _founder_names(cross, design.founders))
    alleles = ["A", "B"] if cross.alleles is None else list(cross.alleles)
    return replace(table, cross_info=given.info).annotated(
        allele=alleles[1], other_allele=alleles[0]
    )


def genotyped(cross: Cross2, label: str) -> many.Genotyped:
    """Checked, and in the terms of the hidden Markov model."""
    design, (values, ids, markers) = many.known_design(cross.kind, label), cross.calls
    info = many.checked_info(
        None if cross.info is None else cross.info.reindex(ids), cross.kind, ids, label
    )
    places = cross.physical if cross.genetic is None else cross.genetic
    places = _by_marker(pd.DataFrame(columns=["chr", "pos"]) if places is None else places, markers)
    chrom, x_names = places.iloc[:, 0].to_numpy(dtype=object), names_in(cross.x_names)
    on_x = np.asarray(as_text(chrom).isin([*x_names, "X"]))
    chrom = np.where(on_x & (len(x_names) == 1), "X", chrom)
    position = places.iloc[:, 1].astype(float).to_numpy()
    founders = np.tile(np.array([hmm.A, hmm.B], np.int8), (len(markers), 1))
    if cross.genetic is not None:
        position = many.checked_map(position, chrom, label)
    if _has_founders(cross, label):
        founders = _founders(cross, design.founders, label)
        if cross.genetic is None and cross.physical is not None:
            caution(f"{label} has no gmap, so each megabase of pmap was taken as one centimorgan.")
            position = _megabases(cross)
    elif design.inbred:
        values = np.where(values == 2, np.int8(hmm.B), values)
    sex = pd.Index([""] * len(ids)) if cross.sex is None else as_text(cross.sex.reindex(ids))
    male = np.asarray(sex.str.strip().str.lower().str[:1].isin(["m", "1"]))
    return many.Genotyped(label, cross.kind, values, founders, chrom, position, on_x, male, info)


def _by_marker(places: pd.DataFrame, markers: pd.Index) -> pd.DataFrame:
    return places[~places.index.duplicated()].reindex(markers)


def _megabases(cross: Cross2) -> Floats:
    position = _by_marker(cross.physical, cross.calls.markers).iloc[:, 1].astype(float).to_numpy()
    return np.asarray(position / (1e6 if np.nanmax(position, initial=0) > 1e4 else 1))


def _has_founders(cross: Cross2, label: str) -> bool:
    """Whether the calls are of SNPs, and so must be traced to the founders."""
    needed = many.known_design(cross.kind, label).founders > 2 or cross.kind.startswith("gen")
    if needed != (cross.founders is not None):
        raise InputError(
            f"{label}: crosstype {cross.kind!r} "
            f"{'needs' if needed else 'has two parents, and takes no'} founder_geno."
        )
    return needed


def _founders(cross: Cross2, count: int, label: str) -> hmm.Codes:
    assert cross.founders is not None
    values, names, markers = cross.founders
    if len(names) != count:
        raise InputError(
            f"{label}: founder_geno has {counted(len(names), 'founder')}, and crosstype "
            f"{cross.kind!r} has {count}."
        )
    place = markers.get_indexer(cross.calls.markers)
    alleles = np.where(
        (place >= 0) & np.isin(values[:, place], (hmm.A, hmm.B)), values[:, place], 0
    )
    if (blank := ~alleles.any(axis=1)).any():
        raise InputError(
            f"{label}: founder_geno has no call of {a_few(names[blank])} at any marker of geno."
        )
    if (lacking := ~alleles.any(axis=0)).any():
        warn(
            f"{label}: founder_geno lacks {counted(int(lacking.sum()), 'marker')} "
            f"({a_few(cross.calls.markers[lacking])}), which say nothing of the founders."
        )
    return np.ascontiguousarray(alleles.T, np.int8)


def _founder_names(cross: Cross2, count: int) -> list[str]:
    """The founders' own names if they have any; R/qtl2 calls them by letter."""
    assert cross.founders is not None
    names = list(cross.founders.rows)
    if (
        all(name.isdigit() or len(name) == 1 for name in names)
        and cross.alleles is not None
        and len(cross.alleles) >= count - cross.kind.endswith("f1")
    ):
        return list(map(str, cross.alleles))
    return list(ascii_uppercase[:count]) if all(map(str.isdigit, names)) and count <= 26 else names
