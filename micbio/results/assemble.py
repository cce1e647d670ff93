"""Put a search's or a scan's outcome together as a result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from micbio._version import __version__
from micbio.core.codes.likelihood import exact_bits, thesis_bits
from micbio.core.data.responses import Responses
from micbio.core.data.stream import Features
from micbio.core.inference.estimates import Estimates
from micbio.core.numeric import Floats
from micbio.core.pairs import Pairs
from micbio.core.scan.calibrated import Calibrated
from micbio.core.search.selection import Model
from micbio.io.table import Note
from micbio.problem.build import Problem
from micbio.problem.features import census_notes
from micbio.results import tables
from micbio.results.predictor import with_predictor
from micbio.results.result import Scan, Selection
from micbio.results.state import Column, Columns, Labels, State, plain


@dataclass(frozen=True)
class Run:
    """What every result records, whatever the method."""

    problem: Problem
    features: Features
    settings: dict[str, Any]
    chance: Sequence[tuple[int, int]]  # the pairs and features that each shuffle gave


class Found(NamedTuple):
    pairs: Pairs
    statistics: Mapping[str, Column]  # the columns of `pairs` after `beta` and `se`
    saved: Floats | None = None  # by each input column; by default the sum of its pairs' bits
    model: Model | None = None


def by_bits(responses: Responses, pairs: Pairs, saved: Floats) -> Found:
    return by_p_value(responses, pairs, np.full(pairs.p.size, np.nan))._replace(saved=saved)


def by_p_value(responses: Responses, pairs: Pairs, q: Floats) -> Found:
    return Found(
        pairs,
        {
            "bits": thesis_bits(pairs.r2, responses.n[pairs.response]),
            "p_value": pairs.p,
            "q_value": q,
        },
    )


def by_calibration(model: Model, found: Calibrated) -> Found:
    pairs, bits = found.pairs, exact_bits(found.pairs.r2, found.dof)
    statistics = {
        "bits": bits,
        "p_value": pairs.p,
        "q_value": found.q,
        "p_rank": found.p_rank,
        "shared": found.shared,
    }
    return Found(pairs, statistics, model=model)


def scan(run: Run, found: Found) -> Scan:
    return Scan(_state("scan", run, found, []))


def selection(run: Run, model: Model, estimates: Estimates) -> Selection:
    pairs, loci = estimates.pairs, model.loci
    bits = exact_bits(pairs.r2, loci.dof) if model.fits.exact else thesis_bits(pairs.r2, loci.n)
    saved = np.zeros(run.features.status.size)
    saved[model.pool.first_columns[loci.rows]] = model.bits_saved
    separated = run.problem.response_names.to_numpy()[estimates.separated]
    note = Note(
        "refitted",
        "response",
        separated,
        "with Firth's penalty, because the features separate the classes",
    )
    state = _state(
        "selection", run, Found(pairs, {"bits": bits, "p_value": pairs.p}, saved, model), [note]
    )
    state.tables["steps"] = tables.step_table(run.problem, model)
    return Selection(with_predictor(state, run.problem, model, estimates.linear))


def _state(kind: str, run: Run, found: Found, notes: list[Note]) -> State:
    problem, (pairs, statistics, saved, model) = run.problem, found
    if saved is None:
        saved = np.bincount(
            pairs.column, plain(statistics["bits"]), run.features.status.size
        ).astype(float)
    pair_table, features, columns = tables.pair_tables(
        problem, pairs, statistics, saved, run.settings["cis_window"]
    )
    sets: Columns = {"feature": Labels.of([]), "member": Labels.of([]), "probability": np.empty(0)}
    if model is not None:
        sets, summary = tables.credible_set_table(problem, model, columns)
        features.update(summary)
    info = {
        "kind": kind,
        "version": __version__,
        "settings": run.settings,
        "n_samples": problem.n,
        "n_features": run.features.m,
        "n_responses": problem.responses.h,
        "covariates": problem.design.categories,
    }
    chance = np.array(run.chance, dtype=np.int64).reshape(-1, 2)
    named: dict[str, Columns] = {
        "pairs": pair_table,
        "features": features,
        "responses": tables.response_table(problem, pairs),
        "credible_sets": sets,
        "chromosomes": tables.chromosome_table(problem),
        "permutations": {"n_pairs": chance[:, 0].copy(), "n_features": chance[:, 1].copy()},
        "notes": tables.note_table(
            [*problem.notes, *census_notes(problem.features, run.features), *notes]
        ),
    }
    return State(info, named, {})
