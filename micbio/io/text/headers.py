"""What a column's name, or a first row, says about a table."""

from __future__ import annotations

import re
from collections.abc import Sequence

from micbio.io.text.cells import is_numeric, to_number

_ID = re.compile(
    r"(.*[ _.#-])?(i?id|name|sample|strain|line|individual|ind|indiv|subject|patient|accession|taxa"
    r"|taxon|genotype|geno|variety|cultivar|animal|mouse|clone|hybrid|ril|snp|marker|gene)s?"
    r"|(sample|line|strain|subject|patient|animal|geno|ind)(id|name|no)"
)
_COUNTER = re.compile(
    r"|x|x\.1|v1|unnamed: 0|\.{3}1|index|n"
    r"|(plot|row|obs|order|rank)[ _.]?(id|no\.?|number)?|no\.?|nr\.?|#"
)


def names_ids(name: str) -> bool:
    return not names_a_counter(name) and bool(
        _ID.fullmatch(name.lower()) or re.search("[a-z]ID$", name)
    )


def names_a_counter(name: str) -> bool:
    """A header that row numbers or plot numbers have."""
    return bool(_COUNTER.fullmatch(name.lower()))


def holds_values(names: Sequence[str]) -> bool:
    """Whether a first row, past its ID, is plainly measurements and not numeric names."""
    names = [name for name in names if name]
    repeated = len(set(names)) < 0.75 * len(names)
    measured = any(re.search(r"^-\d|[.,]\d{4}", name) for name in names)
    return (repeated or measured) and all(map(is_numeric, names))


def holds_units(rows: Sequence[Sequence[str]], first: int) -> bool:
    """Whether the first of `rows` gives the units of columns of numbers, with no ID beside them."""
    if len(rows) < 3 or (
        len(rows[0]) > first and not re.fullmatch(r"\W*(units?)?\W*", rows[0][first].lower())
    ):
        return False
    below = [row[first + 1 :] for row in rows[1:]]
    units = [(at, cell) for at, cell in enumerate(rows[0][first + 1 :]) if cell]
    numeric = [all(is_numeric(row[at]) for row in below if at < len(row)) for at, _ in units]
    words = [cell for _, cell in units if to_number(cell) is None]
    ids_below = all(len(row) > first and row[first] for row in rows[1:])
    numbers = [cell for _, cell in units if re.search(r"^[-+]?[\d.,]+$", cell) and cell != "-"]
    return bool(words) and not numbers and ids_below and 2 * sum(numeric) > len(numeric)
