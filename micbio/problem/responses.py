"""The responses of a problem: their values checked, scores coded, unusable ones set aside."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.model.responses import Responses
from micbio.core.numeric import Floats, Ints, with_quiet_nan
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.genome.coding import describe
from micbio.io.genome.sentinels import warn_of_sentinels
from micbio.io.table import Note, Table, as_text
from micbio.io.text.cells import MISSING, is_numeric, text_columns
from micbio.problem.features import infinite_value
from micbio.runtime.limits import check_memory

_SCALES = [
    words.split(",")
    for words in (
        "none,absent,very low,trace,slight,weak,mild,low,medium,intermediate,moderate,high,strong,"
        "severe,very high",
        "very poor,poor,fair,good,very good,excellent",
        "small,medium,large",
        "i,ii,iii,iv,v",
    )
]
MIN_SAMPLES = 5
"""For each response, after the covariates have taken theirs."""


def response_values(traits: Table) -> Floats:
    n, h = traits.shape
    check_memory(32.0 * n * h, f"Holding {h:,} responses of {n:,} samples", "Run them in batches.")
    values = with_quiet_nan(traits.source.read(0, h))
    if np.isinf(values).any():
        raise infinite_value(traits, np.flatnonzero(np.isinf(values).any(axis=1)))
    warn_of_sentinels(values, traits.column_names, "responses")
    return values


def with_scores(traits: Table, family: Any) -> Table:
    """Ordered classes as 1, 2, 3: those of an ordered factor, or of words that have an order."""
    frame = traits.values
    if not isinstance(frame, pd.DataFrame) or not (columns := text_columns(frame).tolist()):
        return traits
    frame, ordered = frame.copy(deep=False), []
    for at in columns:
        column, name = frame.iloc[:, at], traits.column_names[at]
        asked = (family.get(name) if isinstance(family, Mapping) else family) == "ordinal"
        if (order := _order_of(column, asked)) is not None:
            scores = {word: float(score) for score, word in enumerate(order, 1)}
            frame.isetitem(at, as_text(column).str.strip().map(scores).to_numpy(dtype=float))
            traits = traits.noting(Note("coded", "response", [name], f"as {describe(scores)}"))
            ordered.append(at)
        elif (
            asked
            and len({*as_text(column)} - MISSING) > 2
            and not as_text(column).map(is_numeric).all()
        ):
            raise InputError(
                f"{traits.label}, column {name!r}: the order of "
                f"{a_few(column.dropna().unique(), 6)} is not known. Give it as an ordered factor, "
                "or as numbers."
            )
    return replace(traits, values=frame, ordered=frozenset(ordered))


def _order_of(column: pd.Series, asked: bool) -> list[str] | None:
    words = {word.strip() for word in as_text(column.dropna().unique())} - MISSING
    if len(words) < 3:
        return None
    if isinstance(column.dtype, pd.CategoricalDtype) and (column.cat.ordered or asked):
        return [word.strip() for word in as_text(column.cat.categories) if word.strip() in words]
    plain = {word: re.sub(r"^(grade|stage)\W*", "", word.lower()) for word in words}
    for scale in _SCALES if len(set(plain.values())) == len(words) else ():
        if set(plain.values()) <= set(scale):
            return sorted(words, key=lambda word: scale.index(plain[word]))
    numbered = {word: re.match(r"\D{0,6}?(\d+)", word) for word in words if not is_numeric(word)}
    if asked and numbered.keys() == words and all(numbered.values()):
        return sorted(words, key=lambda word: (int(numbered[word][1]), word))  # type: ignore[index]
    return None


def usable_responses(responses: Responses, traits: Table) -> tuple[Ints, list[Note]]:
    names, scarce, flat = traits.column_names, responses.n < MIN_SAMPLES, responses.scale == 0
    usable = ~scarce & ~flat
    if not usable.any():
        raise InputError(
            f"No response in {traits.label} can be used: each ({a_few(names)}) is constant, is "
            f"explained by the covariates, or has too few samples (at least {MIN_SAMPLES} are "
            "needed)."
        )
    notes = []
    if not usable.all():
        warn(
            f"Skipped {counted(int((~usable).sum()), 'response')}, constant or with too few "
            f"values: {a_few(names[~usable])}."
        )
        notes += [
            Note("skipped", "response", names[scarce], "that are empty or have too few values"),
            Note(
                "skipped",
                "response",
                names[flat & ~scarce],
                "that are constant or that the covariates explain",
            ),
        ]
    if not responses.complete:
        missing = (~responses.observed).sum(axis=1) * usable
        notes.append(
            Note(
                "dropped",
                "response",
                names[missing > 0],
                "for that response alone",
                missing[missing > 0],
            )
        )
    return np.flatnonzero(usable), notes
