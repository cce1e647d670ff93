"""Samples whose expression does not fit their genotypes, duplicates, and contradicted sexes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from micbio.analysis.relatedness import evenly
from micbio.analysis.stages import Stage
from micbio.core import constants
from micbio.core.design.blocks import Block
from micbio.core.design.genome import Genome
from micbio.core.design.stream import Features, block_width, read_columns
from micbio.core.infer import mixups
from micbio.core.model.likelihood import p_values
from micbio.core.model.responses import covariate_basis, prepare_responses
from micbio.core.numeric import Flags, Floats, Ints
from micbio.errors import InputError, a_few, caution, counted, warn
from micbio.io.genome import chromosomes
from micbio.io.genome.markers import holds_markers
from micbio.io.table import Sex, Table
from micbio.problem.build import Aligned
from micbio.runtime.limits import cores
from micbio.runtime.runners import Threads

_LEAST_R2, _FOR_EACH_LOCUS, _MOST_TRANSCRIPTS, _SAMPLED = 0.3, 3, 500, 2000
_MANY_GENES = 20


def check(given: Aligned, names: Any) -> pd.DataFrame:
    table = next((one for one in given.blocks.values() if holds_markers(one)), None)
    if table is None:
        raise InputError("check_samples needs genotypes as the features.")
    n, values = names.size, given.traits.source.read(0, given.traits.shape[1])
    values = _without_depth(values)
    marker, response, r2 = _best_markers(table, values)
    status, (own, best), match = (
        np.full(n, "cannot tell", object),
        np.full((2, n), np.nan),
        np.full(n, None),
    )
    everyone, ids = given.unmatched or (table, names)
    if (fit := _fit(values, table, marker, response, r2)) is not None:
        # Those that have no expression of their own may hold another's DNA.
        partners = mixups.predictions(fit, read_columns(everyone.source, fit.markers))
        index, best = mixups.best_matches(fit, np.arange(n), partners)
        own, beaten = fit.own, best > fit.own + constants.MIXUP_NATS
        status[own > 0], status[fit.strangers | beaten] = "ok", "mismatch"
        traced = (status == "mismatch") & (best > math.log(len(ids)) + constants.MIXUP_NATS / 2)
        match[status == "ok"], match[traced] = (
            names[status == "ok"],
            np.asarray(ids, dtype=object)[index[traced]],
        )
    else:
        warn("Too few responses have a strong locus to tell whether they fit the genotypes.")
    twin = np.full(n, -1)
    for rows in (
        read_columns(table.source, evenly(np.arange(table.shape[1]), _SAMPLED)),
        values[:: 1 + len(values) // _SAMPLED],
    ):
        rows = rows[np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1)]
        twin = np.where(twin < 0, mixups.duplicates(rows), twin) if len(rows) >= 50 else twin
    # Of two with the same genotypes, the one whose responses fit them is in order.
    for word, wrong in (
        ("duplicate", (twin >= 0) & ~((status == "ok") & (status[twin] == "mismatch"))),
        ("sex", _sex_contradicted(table)),
    ):
        status[wrong] = [
            word if one in ("ok", "cannot tell") else f"{one}, {word}" for one in status[wrong]
        ]
    columns = {
        "sample": names,
        "status": status,
        "best_match": match,
        "duplicate_of": np.where(twin < 0, None, names[twin]),
    }
    return pd.DataFrame(columns | {"own_lod": own / math.log(10), "best_lod": best / math.log(10)})


def _without_depth(values: Floats) -> Floats:
    """Counts as logarithms, less each sample's depth, which would drown what the loci do."""
    known = values[~np.isnan(values)]
    if len(values) < _MANY_GENES or (known < 0).any() or (known % 1).any():
        return values
    logs = np.log1p(values)
    return np.asarray(logs - np.nanmean(logs - np.nanmean(logs, axis=1, keepdims=True), axis=0))


def warn_of_mixups(stage: Stage) -> None:
    """From the strong pairs that a scan has found anyway."""
    pairs, problem = stage.found.pairs, stage.work.problem
    strong = np.flatnonzero(
        (pairs.r2 > _LEAST_R2) & stage.work.features.genome.marker[pairs.column]
    )
    if strong.size < 10 or stage.work.features.bounds is not None:
        return
    strong = strong[np.lexsort((-pairs.r2[strong], pairs.response[strong]))]
    strong = strong[np.unique(pairs.response[strong], return_index=True)[1]]
    values = np.where(problem.responses.observed, problem.responses.rows, np.nan)
    fit = _fit(
        values, problem.features, pairs.column[strong], pairs.response[strong], pairs.r2[strong]
    )
    if fit is None or not (wrong := np.flatnonzero(fit.strangers)).size:
        return
    # An odd sample fits nobody. It is a mix-up only if some fit another's genotypes.
    best = mixups.best_matches(fit, wrong, fit.predicted)[1]
    if (
        best > max(math.log(problem.n) + constants.MIXUP_NATS / 2, float(np.median(fit.own)) / 3)
    ).any():
        ids = problem.features.samples
        names = [f"row {row + 1}" for row in wrong] if ids is None else ids[wrong]
        caution(
            f"The responses of {counted(wrong.size, 'sample')} do not fit their genotypes "
            f"({a_few(names)}), as "
            "if samples were mixed up. That costs power. Run check_samples to see whose they fit."
        )


def _fit(
    values: Floats, table: Table, marker: Ints, response: Ints, r2: Floats
) -> mixups.Fit | None:
    """From the strongest pairs, with few for each locus, since those share their noise."""
    order = np.argsort(-r2, kind="stable")[: 3 * _MOST_TRANSCRIPTS]
    # No least r² is asked for, since the mix-ups themselves lower every one.
    chance = p_values(r2[order], table.shape[0] - 2) * table.shape[1] * len(values)
    order = order[: np.count_nonzero(chance < 0.01 * np.arange(1, order.size + 1))]
    if order.size < 2:
        return None
    dosages, kept = read_columns(table.source, marker[order]), list[int]()
    sketch = np.nan_to_num(dosages - np.nanmean(dosages, axis=1, keepdims=True))[:, :2048]
    sketch /= np.linalg.norm(sketch, axis=1, keepdims=True).clip(1e-12)
    linked = np.abs(sketch @ sketch.T) > constants.SAME_LOCUS
    for at in range(order.size):
        if linked[at, kept].sum() < _FOR_EACH_LOCUS and len(kept) < _MOST_TRANSCRIPTS:
            kept.append(at)
    fit = mixups.fit_predictions(values[response[order[kept]]], dosages[kept], marker[order[kept]])
    return fit if fit.information > 2 * constants.MIXUP_NATS else None


def _best_markers(table: Table, values: Floats) -> tuple[Ints, Ints, Floats]:
    (n, width), basis = table.shape, covariate_basis(np.empty((table.shape[0], 0)))[0]
    rows = prepare_responses(values, basis).rows.astype(np.float32)
    features = Features(
        table.source,
        basis,
        Threads(cores(), False),
        block_width(n, len(rows)),
        Genome.unknown(width),
    )
    markers, r2 = (
        np.array(field) for field in zip(*features.map(_best_in_block, rows), strict=True)
    )
    return markers[r2.argmax(axis=0), np.arange(len(rows))], np.arange(len(rows)), r2.max(axis=0)


def _best_in_block(block: Block, responses: Floats) -> tuple[Ints, Floats]:
    if not block.size:
        return np.zeros(len(responses), np.int64), np.zeros(len(responses))
    r2 = (responses @ block.rows.astype(np.float32).T) ** 2
    return block.feature[r2.argmax(axis=1)], r2.max(axis=1)


def _sex_contradicted(table: Table) -> Flags:
    """Males are not heterozygous on X.

    Outside a cross, females are; in one, the direction tells.
    """
    wrong, described = np.zeros(table.shape[0], bool), table.annotations
    if table.sexes is None or described is None or "chrom" not in described:
        return wrong
    on_x = np.flatnonzero(chromosomes.on_x(described, table.shape[1]))
    if on_x.size < 5:
        return wrong
    x = read_columns(table.source, evenly(on_x, _SAMPLED))
    x -= np.nanmin(x)
    share = [(x == count).sum(axis=0) / np.maximum((x == x).sum(axis=0), 1) for count in range(3)]
    male, female = table.sexes == Sex.MALE, table.sexes >= Sex.FEMALE
    if not female.any() or (usual := np.median(share[1][female])) < 0.05:
        return wrong
    if table.cross is None:
        return (male & (share[1] > usual / 2)) | (female & (share[1] < usual / 5))
    impossible = np.where(table.sexes == Sex.FEMALE, share[2], 0.0)
    return (
        impossible > 0.2
        if np.median(impossible[female]) < 0.05 and table.cross.kind in ("f2", "bc", "")
        else wrong
    )
