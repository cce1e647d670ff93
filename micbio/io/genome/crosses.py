"""Crosses of two parents, from any of R/qtl's forms: one coding, the X chromosome included.

A value counts the second parent's allele. A male has one X, and counts 0 or 2 there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.numeric import Flags, Floats
from micbio.errors import InputError
from micbio.io.genome.chromosomes import chromosome_keys
from micbio.io.sources import Matrix
from micbio.io.table import PHENOTYPES, Cross, Note, Sex, Table, as_text

INBRED = ("riself", "risib", "dh", "haploid")
_TWO_PARENTS = ("bc", "f2", "bcsft", *INBRED)
_NOT_TRAITS = ("sex", "pgm")  # R/qtl uses them to interpret the X chromosome
_FOUR_WAY = {"AC", "BC", "AD", "BD"}


def many_parents(label: str) -> InputError:
    return InputError(
        f"{label} is a cross of more than two parents, whose genotypes are not dosages. Give it in "
        "R/qtl2's format, with the founders' genotypes; or give its founder probabilities."
    )


def from_cross_object(cross: dict[str, Any], kinds: list[str], label: str) -> Table:
    """From the parts of an R `cross`: `genotypes`, `chrom`, `pos`, `pheno` and perhaps `scheme`."""
    kind = next((one for one in kinds if one != "cross"), "")
    if kind not in (*_TWO_PARENTS, "special", ""):
        raise many_parents(label)
    genotypes = cross["genotypes"].astype(float)
    table = cross_table(genotypes, cross["chrom"], cross["pos"], cross["pheno"], label, kind)
    scheme = cross.get("scheme")
    return (
        table
        if scheme is None
        else replace(table, cross_info=np.tile(np.asarray(scheme, np.int64), (len(genotypes), 1)))
    )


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
        sexes=_sexes(sex, direction),
        cross=Cross(kind),
    )
    if chrom is None:
        return table
    pos = np.broadcast_to(np.asarray(pos, dtype=float), table.shape[1])
    return table.annotated(chrom=as_text(chrom), pos=pos, unit="cM", cM=pos)


def _sexes(sex: pd.Series | None, direction: pd.Series | None) -> np.ndarray[Any, Any] | None:
    """R/qtl's are 0 for female and 1 for male, or words; PLINK's 1 and 2 are taken too."""
    if sex is None and direction is None:
        return None
    words = as_text(sex).str.strip().str.lower().str[:1] if sex is not None else None
    size = len(direction if sex is None else sex)  # type: ignore[arg-type]
    codes = np.full(size, Sex.FEMALE.value)
    if words is not None:
        codes[words.isin(["m", "1"])], codes[words == ""] = Sex.MALE, Sex.UNKNOWN
    if direction is not None:
        codes[(codes == Sex.FEMALE) & (as_text(direction).str.strip() == "1")] = Sex.REVERSE_FEMALE
    return codes


def check_letters(words: Sequence[str], counts: Sequence[int], label: str) -> None:
    """Founders' letters, or a four-way cross's pairs."""
    least = 0.02 * sum(counts)
    common = {word for word, count in zip(words, counts, strict=True) if count > least}
    founders = len(common & set("ABCDEFG")) >= 4 and not ("H" in common and common <= set("ABCDHN"))
    if common >= _FOUR_WAY or founders:
        raise many_parents(label)


def with_one_coding(table: Table, worded: bool) -> Table:
    """A cross whose cells are numbers by now. Stored codes count from 1, and letters from 0."""
    assert table.cross is not None
    values, kind = table.source.read(0, table.shape[1]), table.cross.kind
    on_x = np.zeros(len(values), bool)
    if table.annotations is not None and "chrom" in table.annotations:
        on_x = chromosome_keys(table.annotations["chrom"]) == "X"
    zero = float(not worded and np.nanmin(values, initial=1) >= 1 and not (values % 1 > 0).any())
    if zero:
        if not kind:
            _check_codes(values[~on_x], table.label)
        partial = (values > 3).any(axis=1)  # in an intercross, 4 and 5 are "not BB" and "not AA"
        values[values > 3] = np.nan
        if kind in INBRED:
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
        values[on_x], sexes = _recode_x(values[on_x] - zero, table.sexes, three and kind != "ail")
        values[on_x] += zero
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


def _check_codes(values: Floats, label: str) -> None:
    """A four-way cross has its four codes equally often; an intercross has twice as many of 2."""
    full = values[(values == 2).any(axis=1) & (values == 4).any(axis=1)]
    one, two, three, four = (np.count_nonzero(full == code) for code in (1, 2, 3, 4))
    even = len(full) > len(values) / 2 and two < 0.72 * (one + three) and four > 0.5 * two
    if even or np.nanmax(values, initial=0) > 5:
        raise many_parents(label)


def _recode_x(dosages: Floats, sexes: np.ndarray[Any, Any], intercross: bool) -> tuple[Floats, Any]:
    """R/qtl stores two states for every X: which two depends on the sex and the direction."""
    sexes = sexes.copy()
    if intercross and not (sexes == Sex.REVERSE_FEMALE).any():
        sexes[(sexes == Sex.FEMALE) & (dosages == 2).any(axis=0) & ~(dosages == 0).any(axis=0)] = (
            Sex.REVERSE_FEMALE
        )
    doubled: Flags = ((sexes == Sex.MALE) & (dosages > 0)) | (
        intercross & (sexes == Sex.REVERSE_FEMALE) & (dosages == 0)
    )
    return np.where(doubled, 2.0, dosages), sexes
