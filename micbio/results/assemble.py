"""Put a search's or a scan's outcome together as a result."""

from __future__ import annotations

import numpy as np

from micbio._version import __version__
from micbio.analysis import dominance
from micbio.analysis.found import Found
from micbio.analysis.work import Run
from micbio.core.posterior.sets import Posterior
from micbio.core.posterior.tests import Tested
from micbio.core.predict.estimates import Estimates
from micbio.core.predict.portable import portable
from micbio.core.solver.model import Model
from micbio.io.table import Note
from micbio.problem.features import census_notes
from micbio.results import candidates, effects, loci, measures, tables
from micbio.results.predictor import with_predictor
from micbio.results.result import Scan, Selection
from micbio.results.state import Columns, State, plain


def scan(run: Run, found: Found) -> Scan:
    posterior = None if found.model is None else Posterior.of(found.model)
    return Scan(_state("scan", run, found, posterior, []))


def selection(
    run: Run, model: Model, posterior: Posterior, tested: Tested, estimates: Estimates
) -> Selection:
    pairs, feature = estimates.pairs, model.pool.block.feature[model.loci.terms]
    saved = np.bincount(feature, model.bits_saved, run.features.status.size).astype(float)
    separated = run.problem.response_names.to_numpy()[estimates.separated]
    note = Note(
        "refitted",
        "response",
        separated,
        "with Firth's penalty, because the features separate the classes",
    )
    found = Found(
        pairs, {"bits": tested.bits, "p_value": pairs.p}, saved, tested, model.fits, model
    )
    state = _state("selection", run, found, posterior, [note])
    state.tables["steps"] = tables.step_table(run.problem, model.moves)
    predictor = portable(
        estimates.linear, model.pool, run.features, run.dosages, model.learned is not None
    )
    return Selection(with_predictor(state, run.problem, predictor))


def _state(
    kind: str, run: Run, found: Found, posterior: Posterior | None, notes: list[Note]
) -> State:
    problem, model = run.problem, found.model
    by_pair, by_response = measures.explained(run, found)
    pairs, modes = effects.with_modes(run, found)
    statistics = {**found.statistics, **by_pair, **modes}
    pair_table, features, columns = tables.pair_tables(problem, pairs, statistics, found.saved)
    said = dominance.in_words(
        run.why_dosages, run.dosages, plain(modes["mode"]) if run.dosages else None
    )
    sets, signals, peaks = tables.no_sets(), tables.no_signals(), None
    if model is not None and posterior is not None:
        sets, summary = loci.model_sets(problem, model, posterior, columns)
        start, end, peaks = loci.intervals(run, found, posterior, columns)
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
        "choices": run.choices | ({"dominance": said} if said else {}),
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
        "group_effects": effects.group_effects(run, found),
        **candidates.candidate_tables(problem, found, features, columns, peaks),
        **profile,
        "chromosomes": tables.chromosome_table(problem),
        "permutations": {"n_pairs": chance[:, 0].copy(), "n_features": chance[:, 1].copy()},
        "notes": tables.note_table(
            [*problem.notes, *census_notes(problem.features, run.features), *notes]
        ),
    }
    return State(info, named, {"profile": lod})
