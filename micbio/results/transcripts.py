"""The tables about measured features as a whole: backgrounds, programs and chains."""

from __future__ import annotations

import numpy as np

from micbio.analysis.mediation import Chains
from micbio.analysis.record import Run
from micbio.core.numeric import Ints
from micbio.problem.build import Problem
from micbio.results.state import Columns, Labels
from micbio.results.tables import annotations_of, empty, names_of


def background_table(run: Run) -> Columns:
    background, names = run.stages[-1].work.background, run.work.problem.response_names
    if background.shares is None:
        return empty("backgrounds")
    return {
        "response": names_of(names, np.repeat(np.arange(names.size), len(background.names))),
        "block": Labels.of(list(background.names) * names.size),
        "variance_explained": background.shares.T.ravel(),
    }


def program_table(run: Run) -> Columns:
    if (found := run.programs) is None:
        return empty("programs")
    names, programs = run.work.problem.features.column_names, found.programs
    return {
        "response": names_of(run.work.problem.response_names, found.response),
        "program": found.program + 1,
        "block": Labels.of([one.block for one in programs]).take(found.program),
        "variance_explained": found.share,
        "correlation": found.correlation,
        "p_value": found.p,
        "q_value": found.q,
        "n_members": np.array([one.size for one in programs], np.int64)[found.program],
        "members": Labels.of([", ".join(names[one.leading]) for one in programs]).take(
            found.program
        ),
    }


def chain_tables(problem: Problem, chains: Chains | None) -> dict[str, Columns]:
    if chains is None:
        return {name: empty(name) for name in ("chains", "mediator_scans")}
    names, annotations = problem.features.column_names, problem.features.annotations

    def table(rows: Chains, numbers: str, placed: Ints) -> Columns:
        return {
            "feature": names_of(names, rows.feature),
            "mediator": names_of(names, rows.mediator),
            "response": names_of(problem.response_names, rows.response),
            **{key: getattr(rows, key) for key in numbers.split()},
            **annotations_of(annotations, ("chrom", "pos"), placed),
        }

    listed = Chains._make(field[chains.listed] for field in chains)
    numbers = "probability share direct common_cause lod lod_after cis"
    return {
        "chains": table(listed, numbers, listed.feature),
        "mediator_scans": table(chains, "probability lod lod_after", chains.mediator),
    }
