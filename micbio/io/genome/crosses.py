"""Crosses of two parents, from any of R/qtl's forms: one coding, the X chromosome included.

A value counts the second parent's allele. A male has one X, and counts 0 or 2 there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Floats, Ints
from micbio.errors import InputError, caution, counted, warn
from micbio.io.genome import chromosomes
from micbio.io.genome.sexes import sexes_of
from micbio.io.sources import Matrix
from micbio.io.table import PHENOTYPES, Cross, Note, Sex, Table, as_text

INBRED = ("riself", "risib", "dh", "haploid")
_TWO_PARENTS = ("bc", "f2", "bcsft", *INBRED)
_NOT_TRAITS = ("sex", "pgm")  # R/qtl uses them to interpret the X chromosome


def many_parents(label: str) -> InputError:
    return InputError(
        f"{label} is a cross of more than two parents, whose genotypes are not dosages. Give it in "
        "R/qtl2's format, with the founders' genotypes; or give its founder probabilities."
    )


def from_cross_object(cross: dict[str, Any], kinds: list[str], label: str) -> Table:
    """From the parts of an R `cross`: `genotypes`, `chrom`, `pos` and `pheno`.

    Its `scheme`, its `alleles` and its chromosomes of class X (`x_chr`) may be None.
    """
    kind = next((one for one in kinds if one != "cross"), "")
    if kind not in (*_TWO_PARENTS, "4way", "special", ""):
        raise many_parents(label)
    genotypes = cross["genotypes"].astype(float)
    table = cross_table(genotypes, cross["chrom"], cross["pos"], cross["pheno"], label, kind)
    table = with_x(table, cross["x_chr"])
    if (alleles := cross["alleles"]) is not None and len(alleles) == 2:
        table = table.annotated(allele=str(alleles[1]), other_allele=str(alleles[0]))
    if cross["scheme"] is None:
        return table
    scheme = np.asarray(cross["scheme"], np.int64)
    return replace(table, cross_info=np.tile(scheme, (len(genotypes), 1)))


def with_x(table: Table, names: Any) -> Table:
    """With the chromosomes of these names declared as X, if they are not called so."""
    declared = set(as_text(() if names is None else names)) - {"X"}
    if not declared or table.annotations is None:
        return table
    return table.annotated(hemizygous=table.annotations["chrom"].isin(declared))


def cross_table(
    genotypes: pd.DataFrame,
    chrom: Any,
    pos: Any,
    phenotypes: pd.DataFrame,
    label: str,
    kind: str = "",
    traits: list[str] | None = None,
    *stated: pd.Series | None,
) -> Table:
    """The sexes and the directions of the cross may be `stated`; else they are R/qtl's columns."""
    columns = {str(name).lower(): name for name in reversed(phenotypes.columns)}
    samples = as_text(phenotypes[columns["id"]]) if "id" in columns else None
    obs = phenotypes.drop(columns=[columns["id"]] if "id" in columns else [])
    obs = obs.set_axis(pd.RangeIndex(len(obs)) if samples is None else samples)
    wanted = [
        str(name).lower() not in _NOT_TRAITS and (traits is None or name in traits) for name in obs
    ]
    own = [obs[columns[name]] if name in columns else None for name in _NOT_TRAITS]
    sex, direction = (
        mine if given is None else given for mine, given in zip(own, stated or own, strict=True)
    )
    if stated and sex is not None and "sex" not in obs:
        obs, wanted = obs.assign(sex=sex.to_numpy()), [*wanted, False]
    table = Table(
        label,
        samples,
        as_text(genotypes.columns),
        genotypes,
        sample_data={"obs": obs, PHENOTYPES: obs.loc[:, wanted]},
        sexes=sexes_of(sex, direction),
        cross=Cross(kind),
    )
    if chrom is None:
        return table
    pos = np.broadcast_to(np.asarray(pos, dtype=float), table.shape[1])
    return table.annotated(chrom=as_text(chrom), pos=pos, unit="cM", cM=pos)


def check_letters(words: Sequence[str], counts: Sequence[int], label: str) -> None:
    """Founders' letters."""
    least = 0.02 * sum(counts)
    common = {word for word, count in zip(words, counts, strict=True) if count > least}
    founders = len(common & set("ABCDEFG")) >= 4 and not ("H" in common and common <= set("ABCDHN"))
    if founders:
        raise many_parents(label)


def with_one_coding(table: Table, worded: bool) -> Table:
    """A cross whose cells are numbers by now. Stored codes count from 1, and letters from 0."""
    assert table.cross is not None
    values, kind = table.source.read(0, table.shape[1]), table.cross.kind
    on_x = chromosomes.on_x(table.annotations, len(values))
    zero = float(not worded and np.nanmin(values, initial=1) >= 1 and not (values % 1 > 0).any())
    if zero:
        if not kind and np.nanmax(values, initial=0) > 5:
            raise many_parents(table.label)
        partial = (values > 3).any(axis=1)  # in an intercross, 4 and 5 are "not BB" and "not AA"
        values[values > 3] = np.nan
        if kind in INBRED:
            # The second parent is 2 in R/qtl2, and 3 if the codes are those of an intercross.
            second = 3 if np.count_nonzero(values == 3) > np.count_nonzero(values == 2) else 2
            _drop(values, values == 5 - second, f"{table.label}: inbred lines are not heterozygous")
            values[values == 3] = 2
        reason = "with partly informative calls as missing"
        table = table.noting(Note("read", "feature", table.column_names[partial], reason))
    words = {word for coding in table.levels.values() for word in coding}
    three = bool((values[~on_x] == zero + 1).any() and (values[~on_x] == zero + 2).any())
    lines = worded and not three and not (values[~on_x] == 1).any() and (values == 2).any()
    inbred = (
        kind in INBRED
        or lines
        or (worded and not three and "H" not in words and all(len(word) == 1 for word in words))
    )
    if lines:  # AA and BB are the two parents, as A and B are
        values /= 2
        halved = {
            at: {word: number / 2 for word, number in one.items()}
            for at, one in table.levels.items()
        }
        notes = tuple(note._replace(reason=note.reason.replace("=2", "=1")) for note in table.notes)
        table = replace(table, levels=halved, notes=notes)
        if table.annotations is not None and "coding" in table.annotations:
            table = table.annotated(coding=table.annotations["coding"].str.replace("=2", "=1"))
    if on_x.any() and table.sexes is not None and not inbred:
        dosages = values[on_x] - zero
        sexes = _recode_x(dosages, table.sexes, three and kind != "ail", table.label)
        values[on_x] = dosages + zero
        table = replace(
            table, sexes=sexes, levels={at: one for at, one in table.levels.items() if not on_x[at]}
        )
        table = table.noting(
            Note(
                "coded",
                "feature",
                table.column_names[on_x],
                "by sex and the direction of the cross, with males as 0 or 2",
            )
        )
    ploidy = 1.0 if inbred else 2.0 if kind or worded or three else np.nan
    known = table.annotations is not None and "allele" in table.annotations
    if not known:
        table = table.annotated(allele="B", other_allele="A")
    return replace(table, values=Matrix(values.T), genotypes=True).annotated(
        ploidy=ploidy, zero=zero
    )


def _drop(values: Floats, impossible: Any, reason: str) -> None:
    if count := int(np.count_nonzero(impossible)):
        values[impossible] = np.nan
        warn(f"{reason}, so {counted(count, 'call')} went as missing.")


def _recode_x(dosages: Floats, sexes: Ints, intercross: bool, label: str) -> Ints:
    """In place. R/qtl stores two states for every X: which two depends on sex and direction.

    Where no direction is given, all females have the same one. Returns the sexes with it.
    """
    female = sexes == Sex.FEMALE
    if intercross and not (sexes == Sex.REVERSE_FEMALE).any():
        first, second = (np.count_nonzero(dosages[:, female] == copies) for copies in (0, 2))
        sexes = np.where(female & (second > first), Sex.REVERSE_FEMALE, sexes)
        if min(first, second) > 0.1 * max(first, second):
            caution(
                f"The females of {label} have both parents' genotypes on X, so the cross was made "
                "in both directions. Give each animal's direction in a column 'pgm'."
            )
    stored = {Sex.MALE: 1} | ({Sex.REVERSE_FEMALE: 0} if intercross else {})
    for sex, code in stored.items():
        mine = (sexes == sex) & (dosages == code)
        if ((sexes == sex) & (dosages == 2)).any():
            _drop(dosages, mine, f"{label}: some calls on X are impossible for the animal's sex")
        else:
            dosages[mine] = 2
    return sexes
