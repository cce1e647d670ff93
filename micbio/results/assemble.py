"""Put what an analysis found together as a result."""

from __future__ import annotations

import numpy as np

from micbio._version import __version__
from micbio.analysis import dominance
from micbio.analysis.mediation import Chains
from micbio.analysis.record import Run
from micbio.core.infer.predict.estimates import Linear
from micbio.core.infer.predict.portable import portable
from micbio.core.numeric import Floats
from micbio.core.pairs import Pairs
from micbio.errors import cautions, counted
from micbio.io.table import Note
from micbio.problem.features import census_notes
from micbio.results import (
    candidates,
    effects,
    founders,
    interactions,
    loci,
    measures,
    tables,
    transcripts,
)
from micbio.results.curves import as_curves
from micbio.results.predictor import with_predictor
from micbio.results.result import Mediation, Scan, Selection
from micbio.results.state import Columns, State, joined, plain
from micbio.results.trials import as_trial


def scan(run: Run) -> Scan:
    return Scan(_state("scan", run, None))


def mediation(run: Run, chains: Chains) -> Mediation:
    state = _state("scan", run, chains)
    likely = int(np.count_nonzero(chains.probability >= 0.9))
    said = (
        f"Found {counted(likely, 'chain')} from locus to mediator to response with a probability "
        "of 0.9 or more (see chains)."
    )
    if not run.stages[0].found.pairs.p.size and not chains.feature.size:
        said = "There is nothing to mediate: no locus was found for any response."
    state.info["choices"]["mediation"] = said
    return Mediation(state)


def selection(run: Run, linear: Linear) -> Selection:
    work, models = run.work, [one.found.model for one in run.stages if one.found.model is not None]
    state = _state("selection", run, None)
    state.tables["steps"] = tables.step_table(
        work.problem, [move for one in models for move in one.moves]
    )
    predictor = portable(
        linear,
        models[0].pool,
        work.features,
        work.dosages,
        models[0].posterior is not None,
    )
    return Selection(with_predictor(state, work.problem, predictor))


def _state(kind: str, run: Run, chains: Chains | None) -> State:
    work, problem, first, last = run.work, run.work.problem, run.stages[0], run.stages[-1]
    pairs, statistics = _pairs(run)
    each = [one.found.saved for one in run.stages if one.found.saved is not None]
    saved = np.sum(each, axis=0) if each else None
    pair_table, features, columns, order = tables.pair_tables(problem, pairs, statistics, saved)
    sets, signals, peaks = tables.empty("credible_sets"), tables.empty("signals"), None
    causes, arrays = tables.empty("causes"), dict[str, Floats]()
    if first.found.model is not None:
        sets, summary = loci.model_sets(problem, run.stages, columns)
        features.update(summary)
        where = loci.located(run.stages, columns)
        by_pair = {name: column.take(order) for name, column in where.pairs.items()}
        causes = {name: by_pair.pop(name) for name in causes}
        features["two_causes"] = where.features["two_causes"]
        peaks, arrays = where.peaks, where.arrays
        if "pos" in features:
            # The cause may be any marker of the set, so the interval holds them all.
            start, end = (plain(where.features[f"interval_{side}"]) for side in ("start", "end"))
            placed = ~np.isnan(start)
            start = np.where(placed, np.fmin(start, plain(summary["set_start"])), start)
            end = np.where(placed, np.fmax(end, plain(summary["set_end"])), end)
            features.update(interval_start=start, interval_end=end)
            pair_table.update(by_pair)
    elif first.found.signals is not None:
        signals, sets, summary = loci.cis_sets(problem, *first.found.signals(), columns)
        features.update(summary)
    profile, lod = measures.profile(run)
    said = dominance.in_words(
        work.why_dosages, work.dosages, plain(statistics["mode"]) if work.dosages else None
    )
    noise, models = first.settled.noise, [one.found.model for one in run.stages if one.found.model]
    info = {
        "kind": kind,
        "version": __version__,
        "settings": run.settings,
        "choices": run.choices | ({"dominance": said} if said else {}),
        "noise": {
            "mixed": noise.metric is not None and work.noise_options.relatives is not None,
            "left_out": noise.n_locos > 1,
            "hidden_factors": first.settled.n_factors,
            "background": last.settled.noise.metric is not None
            and last.work.background.shares is not None,
        },
        "converged": all(one.converged for one in models),
        "description_length": models[-1].description_length if models else None,
        "cautions": cautions(),
        "n_samples": problem.n,
        "n_features": work.features.m,
        "n_responses": problem.responses.h,
        "n_tests": float(sum(one.census.effective_tests.sum() for one in models))
        if models
        else work.features.m,
        "residual_inflation": measures.residual_inflation(first.found.model),
        "covariates": problem.design.categories,
    }
    separated = problem.response_names[run.separated]
    notes = [
        Note(
            "refitted",
            "response",
            separated,
            "with a penalty, because the features separate the classes",
        )
    ]
    if last.work.barred is not None:
        barred = problem.features.column_names[last.work.barred[0]]
        notes.append(
            Note("withheld", "feature", barred, "from the response that has the same values")
        )
    chance = np.array(run.chance, dtype=np.int64).reshape(-1, 2)
    named: dict[str, Columns] = {
        "pairs": pair_table,
        "features": features,
        "responses": tables.response_table(problem, pairs, measures.by_response(run)),
        "credible_sets": sets,
        "signals": signals,
        "causes": causes,
        "effect_curves": tables.empty("effect_curves"),
        "group_effects": joined([effects.group_effects(one) for one in run.stages]),
        **founders.founder_tables(first),
        "interactions": interactions.interaction_table(run),
        "level_effects": interactions.level_table(run),
        "backgrounds": transcripts.background_table(run),
        "programs": transcripts.program_table(run),
        **transcripts.chain_tables(problem, chains),
        **candidates.candidate_tables(problem, first.found, features, columns, peaks, chains),
        **profile,
        "chromosomes": tables.chromosome_table(problem),
        "permutations": {"n_pairs": chance[:, 0].copy(), "n_features": chance[:, 1].copy()},
        "notes": tables.note_table(
            [*problem.notes, *census_notes(problem.features, work.features), *notes]
        ),
    }
    state = State(info, named, {"profile": lod, **arrays})
    if problem.curves is not None:
        state = as_curves(state, run)
    elif problem.environments is not None:
        state = as_trial(state, problem)
    if problem.grouping.bounds is None:  # the markers may have been put in map order
        for table in (one for one in state.tables.values() if "column" in one):
            table["column"] = problem.grouping.given[plain(table["column"])]
    return state


def _pairs(run: Run) -> tuple[Pairs, Columns]:
    """Those of all stages, with their columns."""
    pairs, statistics = [], []
    for stage in run.stages:
        own, modes = effects.with_modes(stage)
        pairs.append(own)
        shrunk = effects.posterior_beta(stage, own.beta)
        statistics.append({**stage.found.statistics, **measures.by_pair(stage), **shrunk, **modes})
    for columns, p_differ in zip(statistics, run.p_differ, strict=False):
        columns["p_differ"] = p_differ
    return pairs[0] if len(pairs) == 1 else Pairs.join(pairs), joined(statistics)
