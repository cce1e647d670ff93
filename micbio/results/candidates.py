"""The genes in each locus's interval, ranked by their place and by a cis effect of their own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.analysis.found import Found
from micbio.analysis.mediation import Chains
from micbio.core.design.stream import read_columns
from micbio.core.numeric import EXACT, Floats, Ints, ranges, row_products
from micbio.errors import a_few, warn
from micbio.problem.build import Problem
from micbio.results.measures import lod
from micbio.results.state import Columns, Labels, plain
from micbio.results.tables import empty

FLANK = 2000
"""A gene this near an interval counts, for its promoter and for the slips between assemblies."""
MAX_ROWS = 200_000
CIS_LOD, _CIS_WEIGHT = 3.0, 1.5
"""A transcript that follows its locus this clearly makes its gene e^1.5 times as likely."""


def candidate_tables(
    problem: Problem,
    found: Found,
    features: Columns,
    columns: Ints,
    peaks: Floats | None,
    chains: Chains | None,
) -> dict[str, Columns]:
    none, places = {"candidates": empty("candidates")}, problem.places
    if problem.genes is None or peaks is None or not columns.size:
        return none
    if reason := _obstacle(problem, columns, peaks):
        if problem.genes_given:
            warn(f"No candidate genes: {reason}")
        return none
    low, high = plain(features["interval_start"]), plain(features["interval_end"])
    locus, gene = _overlaps(problem, columns, low, high)
    start, end = places.genes.start[gene], places.genes.end[gene]
    distance = np.maximum(np.maximum(start - peaks[locus], peaks[locus] - end), 0.0)
    names = problem.genes.index.to_numpy()[gene]
    cis = _cis_lod(problem, found, columns[locus], gene)
    # The interval spans about four standard deviations of the cause's place.
    spread = np.maximum(high - low, 2 * FLANK)[locus] / 4
    score = -0.5 * (distance / spread) ** 2 + _CIS_WEIGHT * (cis >= CIS_LOD)
    carried = (
        np.zeros(gene.size) if chains is None else _carried(problem, chains, columns[locus], gene)
    )
    # A gene that carries the effect takes that share of the locus's weight.
    by_place = np.exp(score) / np.bincount(locus, np.exp(score))[locus]
    score = np.log(
        by_place * np.maximum(1 - np.bincount(locus, carried)[locus], EXACT) + carried + 1e-300
    )
    order = np.lexsort((distance, -score, locus))[:MAX_ROWS]
    locus = locus[order]
    weight = np.exp(score[order])
    table: Columns = {
        "feature": features["feature"].take(locus),
        "gene": Labels.of(names[order]),
        "rank": np.arange(locus.size) - np.searchsorted(locus, locus) + 1,
        "weight": weight / np.bincount(locus, weight)[locus],
        "distance": np.round(distance[order]),
        "cis_lod": cis[order],
        "chrom": features["chrom"].take(locus),
        "start": start[order],
        "end": end[order],
    }
    return {"candidates": table | ({} if chains is None else {"mediation": carried[order]})}


def _among(problem: Problem, names: pd.Index) -> Ints:
    """Each gene's place in `names`, by its name or its ID; or -1."""
    assert problem.genes is not None
    keys = [problem.genes.index, *([problem.genes["id"]] if "id" in problem.genes else [])]
    return np.max([names.get_indexer(key) for key in keys], axis=0)


def _carried(problem: Problem, chains: Chains, feature: Ints, gene: Ints) -> Floats:
    """The probability that each gene's transcript mediates its locus, at best over responses."""
    best = (
        pd.Series(chains.probability, [chains.feature, chains.mediator]).groupby(level=[0, 1]).max()
    )
    wanted = pd.MultiIndex.from_arrays(
        [feature, _among(problem, problem.features.column_names)[gene]]
    )
    return np.asarray(best.reindex(wanted).fillna(0.0) if len(best) else np.zeros(gene.size))


def _obstacle(problem: Problem, columns: Ints, peaks: Floats) -> str:
    places = problem.places
    if np.isnan(peaks).all():
        return "the reported features are not markers with positions. Give them with positions."
    if not places.features.physical[columns].any():
        return "the markers' positions are not in base pairs. Give physical ones with positions."
    mine, theirs = (
        np.unique(side.chromosome[side.chromosome >= 0]) for side in (places.features, places.genes)
    )
    if not np.intersect1d(mine, theirs).size:
        shown = [a_few(places.chromosomes[at] for at in side) for side in (theirs, mine)]
        return f"the genes' chromosomes ({shown[0]}) match none of the markers' ({shown[1]})."
    return ""


def _overlaps(problem: Problem, columns: Ints, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """Each pair of a locus and a gene that its interval touches, by locus."""
    markers, genes = problem.places.features, problem.places.genes
    stride = np.nanmax(np.concatenate([genes.end, high, [0]])) + 2 * FLANK + 1
    order = np.flatnonzero((genes.chromosome >= 0) & ~np.isnan(genes.start))
    order = order[np.argsort((genes.chromosome * stride + genes.start)[order], kind="stable")]
    start, end = ((genes.chromosome * stride + side)[order] for side in (genes.start, genes.end))
    offset = np.where(markers.physical[columns], markers.chromosome[columns] * stride, np.nan)
    low, high = offset + low - FLANK, offset + high + FLANK
    first = np.searchsorted(np.maximum.accumulate(end), low)
    count = np.where(np.isnan(low), 0, np.maximum(np.searchsorted(start, high, "right") - first, 0))
    locus, at = np.repeat(np.arange(count.size), count), ranges(first, count)
    touches = end[at] >= low[locus]
    return locus[touches], order[at[touches]]


def _cis_lod(problem: Problem, found: Found, column: Ints, gene: Ints) -> Floats:
    """How closely each gene's transcript, as a response or feature, follows the locus's marker."""
    assert problem.genes is not None and found.fits is not None
    scores, responses = np.full(gene.size, np.nan), problem.responses
    leads, lead = np.unique(found.fits.pool.block.term_of(column), return_inverse=True)
    block = found.fits.pool.subset(leads).dense()
    rows = block.orthonormal()

    def fill(index: Ints, transcripts: Floats, n: Ints) -> None:
        known = np.flatnonzero(index >= 0)
        owner = np.repeat(np.arange(known.size), block.widths[lead[known]])
        r = row_products(rows, transcripts, block.rows_of(lead[known]), index[known[owner]])
        scores[known] = lod(np.bincount(owner, r**2, known.size).astype(float), n[index[known]])

    fill(
        _among(problem, problem.response_names)[gene],
        responses.rows,
        responses.observed.sum(axis=1),
    )
    if not problem.places.genome.marker.all():
        index = _among(problem, problem.features.column_names)[gene]
        index[problem.places.genome.marker[index]] = -1
        used, index[index >= 0] = np.unique(index[index >= 0], return_inverse=True)
        values = read_columns(problem.features.source, used)
        seen = ~np.isnan(values)
        mean = np.nansum(values, axis=1) / np.maximum(seen.sum(axis=1), 1)
        values = np.where(seen, values - mean[:, None], 0.0)
        length = np.maximum(np.linalg.norm(values, axis=1, keepdims=True), EXACT)
        fill(index, values / length, seen.sum(axis=1))
    return scores
