"""Put a search's or a scan's outcome together as a result."""

from __future__ import annotations

import numpy as np

from micbio._version import __version__
from micbio.analysis.scans import Found
from micbio.analysis.work import Run
from micbio.core.likelihood import exact_bits, thesis_bits
from micbio.core.predict.estimates import Estimates
from micbio.core.solver.search import Model
from micbio.io.table import Note
from micbio.problem.features import census_notes
from micbio.results import candidates, loci, measures, tables
from micbio.results.predictor import with_predictor
from micbio.results.result import Scan, Selection
from micbio.results.state import Columns, State


def scan(run: Run, found: Found) -> Scan:
    return Scan(_state("scan", run, found, []))


def selection(run: Run, model: Model, estimates: Estimates) -> Selection:
    pairs, chosen = estimates.pairs, model.loci
    bits = exact_bits(pairs.r2, chosen.dof) if model.fits.exact else thesis_bits(pairs.r2, chosen.n)
    saved = np.zeros(run.features.status.size)
    saved[model.pool.first_columns[chosen.rows]] = model.bits_saved
    separated = run.problem.response_names.to_numpy()[estimates.separated]
    note = Note(
        "refitted",
        "response",
        separated,
        "with Firth's penalty, because the features separate the classes",
    )
    found = Found(pairs, {"bits": bits, "p_value": pairs.p}, saved, model, model.pool)
    state = _state("selection", run, found, [note])
    state.tables["steps"] = tables.step_table(run.problem, model)
    return Selection(with_predictor(state, run.problem, model, estimates.linear))


def _state(kind: str, run: Run, found: Found, notes: list[Note]) -> State:
    problem, model = run.problem, found.model
    by_pair, by_response = measures.explained(run, found)
    statistics = {**found.statistics, **by_pair}
    pair_table, features, columns = tables.pair_tables(
        problem, found.pairs, statistics, found.saved
    )
    sets, signals, peaks = tables.no_sets(), tables.no_signals(), None
    if model is not None:
        sets, summary = loci.model_sets(problem, model, columns)
        start, end, peaks = loci.intervals(run, model, found.pairs, columns)
        features.update(summary)
        if "pos" in features:
            features.update(interval_start=start, interval_end=end)
    elif found.signals is not None:
        signals, sets, summary = loci.cis_sets(problem, found.signals(), columns)
        features.update(summary)
    profile, lod = measures.profile(run, found)
    info = {
        "kind": kind,
        "version": __version__,
        "settings": run.settings,
        "choices": run.choices,
        "noise": {
            "mixed": run.noise.metric is not None,
            "left_out": run.noise.n_locos > 1,
            "hidden_factors": run.noise.n_factors,
        },
        "n_samples": problem.n,
        "n_features": run.features.m,
        "n_responses": problem.responses.h,
        "n_tests": run.features.m if model is None else float(model.census.effective_tests.sum()),
        "residual_inflation": measures.residual_inflation(model),
        "covariates": problem.design.categories,
    }
    chance = np.array(run.chance, dtype=np.int64).reshape(-1, 2)
    named: dict[str, Columns] = {
        "pairs": pair_table,
        "features": features,
        "responses": tables.response_table(problem, found.pairs, by_response),
        "credible_sets": sets,
        "signals": signals,
        **candidates.candidate_tables(problem, found, features, columns, peaks),
        **profile,
        "chromosomes": tables.chromosome_table(problem),
        "permutations": {"n_pairs": chance[:, 0].copy(), "n_features": chance[:, 1].copy()},
        "notes": tables.note_table(
            [*problem.notes, *census_notes(problem.features, run.features), *notes]
        ),
    }
    return State(info, named, {"profile": lod})
