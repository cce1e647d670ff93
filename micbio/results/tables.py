"""The result tables, from the core's arrays and the problem's labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from micbio.core.fit.chosen import Move
from micbio.core.numeric import TIE, Floats, Ints, ranges
from micbio.core.pairs import Pairs
from micbio.io.table import Note
from micbio.problem.build import Problem
from micbio.results.state import Column, Columns, Labels, plain

_FEATURE_ANNOTATIONS = ("block", "chrom", "pos", "allele", "other_allele", "coding")
_PLACE = ("chrom", "pos", "end")
_COLUMNS = {
    "credible_sets": ("feature member", "probability"),
    "signals": ("response feature", "signal beta se bits p_value"),
    "candidates": ("feature gene", "rank weight distance cis_lod start end"),
    "group_effects": ("feature response member", "beta"),
    "founder_effects": ("feature response founder", "effect se allele two_allele_share"),
    "founder_scans": ("feature response founder", "effect pos"),
    "interactions": ("feature other response", "beta se p_value probability q_value"),
    "level_effects": ("feature other response level", "beta se n_samples mean_beta"),
    "backgrounds": ("response block", "variance_explained"),
    "programs": (
        "response block members",
        "program variance_explained correlation p_value q_value n_members",
    ),
    "effect_curves": ("feature response", "time beta se"),
    "causes": ("", "locus row region"),
    "chains": ("feature mediator response", "probability share direct"),
    "mediator_scans": ("feature mediator response", "probability lod lod_after"),
}
OPTIONAL = tuple(_COLUMNS)


def names_of(names: pd.Index, index: Ints) -> Labels:
    used, codes = np.unique(index, return_inverse=True)
    return Labels(codes, names.to_numpy()[used])


def annotations_of(
    annotations: pd.DataFrame | None, keys: Sequence[str], index: Ints | slice
) -> Columns:
    if annotations is None:
        return {}
    picked = {key: annotations[key].iloc[index] for key in keys if key in annotations}
    return {
        key: values.to_numpy(dtype=float)
        if key in ("pos", "end", "ploidy", "zero")
        else Labels.of(values)
        for key, values in picked.items()
    }


def pair_tables(
    problem: Problem, pairs: Pairs, statistics: Mapping[str, Column], saved: Floats | None
) -> tuple[Columns, Columns, Ints, Ints]:
    """`pairs` and `features`, strongest first; those features' columns; and the pairs' order.

    `saved` holds the bits saved by every column after its cost, where the method has costs.
    """
    bits = np.bincount(pairs.column, plain(statistics["bits"]), problem.features.shape[1])
    net, saved = saved, bits.astype(float) if saved is None else saved
    starts = np.flatnonzero(np.append(True, pairs.column[1:] != pairs.column[:-1]))[
        : pairs.column.size
    ]
    counts, columns = np.diff(starts, append=pairs.column.size), pairs.column[starts]
    rank = np.argsort(-np.round(saved[columns] / (1000 * TIE)), kind="stable")
    starts, counts, columns = starts[rank], counts[rank], columns[rank]
    order, feature = (
        ranges(starts, counts),
        np.repeat(np.arange(columns.size, dtype=np.int32), counts),
    )

    names = problem.features.column_names.to_numpy()[columns]
    features: Columns = {
        "feature": Labels(np.arange(columns.size), names),
        "n_responses": counts,
        "bits_saved": saved[columns],
        "bits": bits[columns].astype(float),
        "net_bits": np.full(columns.size, np.nan) if net is None else net[columns],
        **annotations_of(problem.features.annotations, _FEATURE_ANNOTATIONS, columns),
        "column": columns,
    }
    response = pairs.response[order]
    table: Columns = {
        "feature": Labels(feature, names),
        "response": Labels(response, problem.response_names.to_numpy()),
        **{
            name: values.take(order)
            for name, values in {"beta": pairs.beta, "se": pairs.se, **statistics}.items()
        },
    }
    table.update(
        {key: features[key].take(feature) for key in ("chrom", "pos", "allele") if key in features}
    )
    if (windows := problem.places.windows) is not None:
        column = columns[feature]
        unknown = np.isnan(windows.place)[column] | np.isnan(windows.low)[response]
        kind = np.where(unknown, -1, ~windows.hold(column, response))
        table["cis_trans"] = Labels(kind, np.array(["cis", "trans"], dtype=object))
    return table, features, columns, order


def response_table(problem: Problem, pairs: Pairs, measures: Mapping[str, Column]) -> Columns:
    h = problem.responses.h
    return {
        "response": Labels(np.arange(h), problem.response_names.to_numpy()),
        "family": Labels.of(problem.family_names),
        "scale": Labels.of(problem.scales),
        "n_samples": problem.responses.observed.sum(axis=1),
        "n_features": np.bincount(pairs.response, minlength=h),
        **measures,
        **annotations_of(problem.response_annotations, _PLACE, slice(None)),
    }


def empty(name: str) -> Columns:
    """A table that a result has no rows for."""
    texts, numbers = (one.split() for one in _COLUMNS[name])
    return {name: Labels.of([]) for name in texts} | {name: np.empty(0) for name in numbers}


def step_table(problem: Problem, moves: Sequence[Move]) -> Columns:
    bits = np.array([move.bits for move in moves], dtype=float)
    features = np.array([move.feature for move in moves], dtype=np.int64)
    return {
        "step": np.arange(1, len(moves) + 1),
        "feature": names_of(problem.features.column_names, features),
        "action": Labels.of([move.action for move in moves]),
        "n_responses": np.array([move.n_responses for move in moves], dtype=np.int64),
        "bits_saved": bits,
        "total_bits_saved": np.cumsum(bits),
    }


def chromosome_table(problem: Problem) -> Columns:
    """Each spelling of a chromosome, its settled `name`, and how far the run reaches on it."""
    places = problem.places
    found: dict[str, Any] = {}
    sides = [(problem.features.annotations, places.features)]
    if places.windows is not None:
        sides.append((problem.response_annotations, places.responses))
    for described, spans in sides:
        chrom = annotations_of(described, ("chrom",), slice(None)).get("chrom")
        if isinstance(chrom, Labels):
            end, last = np.zeros(chrom.levels.size + 1), np.zeros(chrom.levels.size + 1, np.int64)
            np.fmax.at(end, chrom.codes, spans.end)
            last[chrom.codes] = np.arange(chrom.codes.size)
            for spelling, reach, at in zip(chrom.levels, end, last, strict=False):
                if (code := spans.chromosome[at]) >= 0:
                    unit = "bp" if spans.physical[at] else "cM"
                    reach = np.maximum(reach, found.get(spelling, (0,))[0])
                    found[spelling] = (reach, places.chromosomes[code], unit)
    return {
        "chrom": Labels.of(list(found)),
        "end": np.array([row[0] for row in found.values()], dtype=float),
        "name": Labels.of([row[1] for row in found.values()]),
        "unit": Labels.of([row[2] for row in found.values()]),
    }


def note_table(notes: Sequence[Note]) -> Columns:
    notes = [note for note in notes if len(note.names)]
    each = np.repeat(np.arange(len(notes)), [len(note.names) for note in notes]).astype(np.int64)
    counts = [np.zeros(len(note.names)) if note.counts is None else note.counts for note in notes]
    return {
        "action": Labels.of([note.action for note in notes]).take(each),
        "kind": Labels.of([note.kind for note in notes]).take(each),
        "name": Labels.of([name for note in notes for name in note.names]),
        "reason": Labels.of([note.reason for note in notes]).take(each),
        "n_values": np.concatenate([[], *counts]).astype(np.int64),
    }
