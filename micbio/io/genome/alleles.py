"""What a dosage counts, and how to turn one coding into another.

A marker's value is `zero` plus the number of copies of its `allele`, out of `ploidy`; the rest are
its `other_allele`. Any of these may be unknown.
"""

from __future__ import annotations

import re
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

CODING = ("allele", "other_allele", "ploidy", "zero")
IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "0": "+-"}
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
_BASES = re.compile("[ACGT]+")
_UNKNOWN = (None, "", "0", ".")


class Match(IntEnum):
    SAME = 0
    SWAPPED = 1
    UNTOLD = 2  # one side names no alleles, or names parents where the other has bases
    CONFLICT = 3


def split_call(word: str) -> tuple[str, str] | None:
    """The two alleles of `AG`, `A/G`, `A` or `R`; empty for a missing call, None for no call."""
    letters = word.upper().replace("/", "").replace("|", "")
    letters = IUPAC.get(letters, 2 * letters) if len(letters) == 1 else letters
    if "N" in letters or letters in ("00", "XX", "ZZ", "??"):
        return ("", "") if len(letters) == 2 else None
    return (letters[0], letters[1]) if re.fullmatch(r"[ACGTID+-]{2}", letters) else None


def _spelled(side: tuple[Any, Any]) -> tuple[Any, Any]:
    first, second = (None if pd.isna(one) or one in _UNKNOWN else str(one).upper() for one in side)
    return first, second


def match(model: tuple[Any, Any], new: tuple[Any, Any]) -> Match:
    """Each side is its counted and its other allele. The other strand counts as the same."""
    model, new = _spelled(model), _spelled(new)
    if not any(model) or not any(new):
        return Match.UNTOLD if any(model) or any(new) else Match.SAME
    if new[0] == new[1]:
        return Match.CONFLICT
    bases = [all(_BASES.fullmatch(one) for one in side if one) for side in (model, new)]
    if bases[0] != bases[1] and all(model) and all(new):
        return Match.UNTOLD
    whole = all(model) and all(new)
    strands = [new]
    if whole and all(bases):
        strands.append((new[0].translate(_COMPLEMENT)[::-1], new[1].translate(_COMPLEMENT)[::-1]))
    for strand in strands:
        for kind, pair in ((Match.SAME, strand), (Match.SWAPPED, strand[::-1])):
            known = [a == b for a, b in zip(model, pair, strict=True) if a and b]
            if known and all(known):
                return kind
    if model[1] is None and new[1] is None:
        return Match.SWAPPED  # two .raw files, which name the counted allele alone
    return Match.CONFLICT if all(bases) else Match.UNTOLD


def matches(model: dict[str, Any], new: dict[str, Any]) -> np.ndarray[Any, Any]:
    """`match` for many markers, from the columns `allele` and `other_allele` of each side."""
    sides = zip(*(side[key] for side in (model, new) for key in CODING[:2]), strict=True)
    seen: dict[tuple[Any, ...], Match] = {}
    return np.array(
        [
            seen[four] if four in seen else seen.setdefault(four, match(four[:2], four[2:]))
            for four in sides
        ],
        dtype=np.int8,
    )
