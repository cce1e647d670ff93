"""The responses of a problem: their values checked, binary ones coded, unusable ones set aside."""

from __future__ import annotations

import numpy as np

from micbio.core.model.responses import Responses
from micbio.core.numeric import Flags, Floats, Ints, with_quiet_nan
from micbio.errors import InputError, a_few, counted, warn
from micbio.io.genome.sentinels import warn_of_sentinels
from micbio.io.table import Note, Table
from micbio.problem.features import infinite_value
from micbio.runtime.limits import check_memory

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


def code_binary(values: Floats, traits: Table, family: str) -> tuple[Flags, list[Note]]:
    """Which responses are binomial. Those are recoded in place as 0 and 1."""
    if family == "gaussian":
        return np.zeros(len(values), bool), []
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    between = (values > low[:, None]) & (values < high[:, None])
    if family == "binomial" and between.any():
        column, row = np.argwhere(between)[0]
        raise InputError(
            f"{traits.place(row, column)}: family 'binomial' needs two values, and "
            f"{values[column, row]:g} is a third beside {low[column]:g} and {high[column]:g}."
        )
    binomial = ~between.any(axis=1) & (low < high)
    notes = []
    for r in np.flatnonzero(binomial & ((low != 0) | (high != 1))):
        values[r] = (values[r] - low[r]) / (high[r] - low[r])
        notes.append(
            Note("coded", "response", [traits.column_names[r]], f"as {low[r]:g}=0, {high[r]:g}=1")
        )
    return binomial, notes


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
