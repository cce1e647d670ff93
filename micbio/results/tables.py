"""The result tables, from the core's arrays and the problem's labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from micbio.core.numeric import TIE, Floats, Ints, ranges
from micbio.core.pairs import Pairs
from micbio.core.search.forward import Step
from micbio.core.search.selection import Model
from micbio.core.search.stand_ins import credible
from micbio.io.genome.positions import chromosome_keys
from micbio.io.table import Note
from micbio.problem.build import Problem
from micbio.results.state import Column, Columns, Labels, plain

_FEATURE_ANNOTATIONS = ("block", "chrom", "pos", "allele", "coding")
_PLACE = ("chrom", "pos", "end")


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
        key: values.to_numpy(dtype=float) if key in ("pos", "end") else Labels.of(values)
        for key, values in picked.items()
    }


def pair_tables(
    problem: Problem,
    pairs: Pairs,
    statistics: Mapping[str, Column],
    saved: Floats,
    cis_window: float,
) -> tuple[Columns, Columns, Ints]:
    """`pairs` and `features`, strongest feature first; and those features' columns.

    `saved` holds the bits saved by every column.
    """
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
        **annotations_of(problem.features.annotations, _FEATURE_ANNOTATIONS, columns),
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
    genes = annotations_of(problem.response_annotations, _PLACE, slice(None))
    if "pos" in features and "pos" in genes:
        table["cis_trans"] = _cis_trans(features, genes, feature, response, cis_window)
    return table, features, columns


def _cis_trans(
    features: Columns, genes: Columns, feature: Ints, response: Ints, window: float
) -> Labels:
    """Cis is on the gene's chromosome and within `window` of either of its ends."""
    mine, theirs = (pd.Series(chromosome_keys(plain(side["chrom"]))) for side in (features, genes))
    codes = pd.factorize(pd.concat([mine, theirs]))[0]
    chrom, gene_chrom = codes[: len(mine)][feature], codes[len(mine) :][response]
    start = plain(genes["pos"])
    end = plain(genes.get("end", start))
    pos, low, high = (
        plain(features["pos"])[feature],
        np.fmin(start, end)[response],
        np.fmax(start, end)[response],
    )
    cis = (chrom == gene_chrom) & (pos >= low - window) & (pos <= high + window)
    unknown = (chrom < 0) | (gene_chrom < 0) | ((chrom == gene_chrom) & np.isnan(pos + low))
    return Labels(np.where(unknown, -1, 1 - cis), np.array(["cis", "trans"], dtype=object))


def response_table(problem: Problem, pairs: Pairs) -> Columns:
    h = problem.responses.h
    return {
        "response": Labels(np.arange(h), problem.response_names.to_numpy()),
        "family": Labels(
            problem.binomial.astype(np.int64), np.array(["gaussian", "binomial"], dtype=object)
        ),
        "n_samples": problem.responses.observed.sum(axis=1),
        "n_features": np.bincount(pairs.response, minlength=h),
        **annotations_of(problem.response_annotations, _PLACE, slice(None)),
    }


def credible_set_table(problem: Problem, model: Model, columns: Ints) -> tuple[Columns, Columns]:
    """The sets of the reported `columns`, and what the `features` table says of each."""
    pool, names = model.pool, problem.features.column_names
    sets = credible(model.loci, model.stand_ins, pool.copies)
    member, source = pool.expand(sets.row)
    place = np.full(problem.features.shape[1], -1)
    place[columns] = np.arange(columns.size)
    feature = place[pool.first_columns[model.loci.rows]][sets.locus[source]]
    order = np.argsort(feature, kind="stable")[np.count_nonzero(feature < 0) :]
    feature, member = feature[order], member[order]
    table: Columns = {
        "feature": Labels(feature, names.to_numpy()[columns]),
        "member": names_of(names, member),
        "probability": (sets.weight / pool.copies[sets.row])[source[order]],
        **annotations_of(problem.features.annotations, ("chrom", "pos"), member),
    }
    summary: Columns = {"set_size": np.bincount(feature, minlength=columns.size)}
    if "pos" in table:
        home = plain(annotations_of(problem.features.annotations, ("chrom",), columns)["chrom"])
        pos = np.where(plain(table["chrom"]) == home[feature], plain(table["pos"]), np.nan)
        start, end = np.full((2, columns.size), np.nan)
        np.fmin.at(start, feature, pos)
        np.fmax.at(end, feature, pos)
        summary.update(set_start=start, set_end=end)
    return table, summary


def step_table(problem: Problem, model: Model) -> Columns:
    steps: list[Step] = model.steps
    bits = np.array([step.bits for step in steps], dtype=float)
    rows = np.array([step.row for step in steps], dtype=np.int64)
    return {
        "step": np.arange(1, len(steps) + 1),
        "feature": names_of(problem.features.column_names, model.pool.first_columns[rows]),
        "action": Labels.of([step.action for step in steps]),
        "n_responses": np.array([step.responses.size for step in steps], dtype=np.int64),
        "bits_saved": bits,
        "total_bits_saved": np.cumsum(bits),
    }


def chromosome_table(problem: Problem) -> Columns:
    """How far the features reach on each chromosome, so that pictures can show the whole genome."""
    places = annotations_of(problem.features.annotations, ("chrom", "pos"), slice(None))
    chrom = places.get("chrom")
    if not isinstance(chrom, Labels):
        return {"chrom": Labels.of([]), "end": np.empty(0)}
    end = np.zeros(chrom.levels.size + 1)
    np.fmax.at(end, chrom.codes, plain(places["pos"]))
    return {"chrom": Labels(np.arange(chrom.levels.size), chrom.levels), "end": end[:-1]}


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
