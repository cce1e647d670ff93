"""What the pictures share: Okabe and Ito's colour-blind-safe palette, and short labels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from micbio.errors import InputError, a_few
from micbio.results import Result, storage
from micbio.results.result import from_state
from micbio.results.summary import shorten

BLUE, ORANGE, SKY, GREY, PALE = "#0072B2", "#D55E00", "#56B4E9", "#666666", "#F0F0F0"
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", SKY, "#E69F00", "#555555", "#882255")


def result_of(source: Any, key: str) -> Result:
    """A result, or the one that `tl` stored in an AnnData."""
    if isinstance(source, Result):
        return source
    if not hasattr(source, "uns"):
        raise InputError(f"A picture needs a result or an AnnData, not {type(source).__name__}.")
    if key not in source.uns:
        raise InputError(f"The AnnData has no uns[{key!r}]. Run micbio.tl.select or tl.scan first.")
    return from_state(storage.from_uns(source.uns[key], f"uns[{key!r}]"))


def response_number(result: Result, response: str | None) -> int:
    """By default that of the strongest pair."""
    names = pd.Index(result.responses["response"])
    if response is None:
        pairs = result.pairs
        return 0 if pairs.empty else int(names.get_loc(pairs["response"][pairs["bits"].idxmax()]))
    if str(response) not in names:
        raise InputError(f"There is no response {response!r}; the result has {a_few(names)}.")
    return int(names.get_loc(str(response)))


def one_pair_of(table: pd.DataFrame, feature: str | None, response: str | None) -> pd.DataFrame:
    """The rows of the table's first pair that fits."""
    fits = table
    for column, name in (("feature", feature), ("response", response)):
        if name is not None:
            if not (fits[column] == str(name)).any():
                raise InputError(
                    f"There is nothing to draw for the {column} {name!r}; there is for "
                    f"{a_few(fits[column].unique())}."
                )
            fits = fits[fits[column] == str(name)]
    first = fits.iloc[0]
    return fits[(fits["feature"] == first["feature"]) & (fits["response"] == first["response"])]


def label(name: object, width: int = 26) -> str:
    return shorten(str(name), width)


def labels(names: Iterable[object], width: int = 26) -> list[str]:
    """Names that would be cut to the same text keep more of their ends."""
    whole = list(map(str, names))
    short = {name: label(name, width) for name in whole}
    alike = pd.Series(short, dtype=object).duplicated(keep=False)
    return [
        label(f"{name[:8]}...{name[-15:]}") if alike[name] and len(name) > 26 else short[name]
        for name in whole
    ]


def pair_title(rows: pd.DataFrame) -> str:
    return f"{label(rows['feature'].iloc[0])} on {label(rows['response'].iloc[0])}"
