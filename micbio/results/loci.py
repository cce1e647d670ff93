"""What is known of each reported locus: its credible set, and the interval of its cause."""

from __future__ import annotations

import numpy as np

from micbio.analysis.work import Run
from micbio.core.likelihood import exact_bits
from micbio.core.numeric import Floats, Ints
from micbio.core.pairs import Pairs
from micbio.core.posterior.intervals import Mapper
from micbio.core.posterior.signals import Signals
from micbio.core.solver.proxies import credible
from micbio.core.solver.search import Model
from micbio.problem.build import Problem
from micbio.results.state import Columns, Labels
from micbio.results.tables import annotations_of, names_of


def model_sets(problem: Problem, model: Model, columns: Ints) -> tuple[Columns, Columns]:
    """The sets of the reported `columns`, and what the `features` table says of each."""
    pool, names = model.pool, problem.features.column_names
    sets = credible(model.loci, model.proxies, pool.copies)
    member, source = pool.expand(sets.row)
    feature = _places(problem, columns)[pool.first_columns[model.loci.rows]][sets.locus[source]]
    order = np.argsort(feature, kind="stable")[np.count_nonzero(feature < 0) :]
    feature, member = feature[order], member[order]
    table: Columns = {
        "feature": Labels(feature, names.to_numpy()[columns]),
        **_members(problem, member, (sets.weight / pool.copies[sets.row])[source[order]]),
    }
    return table, _spans(problem, columns, feature, member)


def cis_sets(problem: Problem, signals: Signals, columns: Ints) -> tuple[Columns, Columns, Columns]:
    """The tables of signals and of their sets, and what the `features` table says of each lead."""
    pairs, names = signals.pairs, problem.features.column_names
    turn = np.arange(pairs.column.size) - np.searchsorted(pairs.response, pairs.response)
    feature = names_of(names, pairs.column)
    response = Labels(pairs.response, problem.response_names.to_numpy())
    table: Columns = {
        "response": response,
        "signal": turn + 1,
        "feature": feature,
        "beta": pairs.beta,
        "se": pairs.se,
        "bits": exact_bits(pairs.r2, signals.dof),
        "p_value": pairs.p,
        **annotations_of(problem.features.annotations, ("chrom", "pos", "allele"), pairs.column),
        "set_size": np.bincount(signals.signal, minlength=turn.size),
    }
    sets: Columns = {
        "feature": feature.take(signals.signal),
        "response": response.take(signals.signal),
        **_members(problem, signals.member, signals.probability),
    }
    first = turn[signals.signal] == 0
    lead = _places(problem, columns)[pairs.column[signals.signal[first]]]
    lead, member = np.unique(np.stack([lead, signals.member[first]]), axis=1)
    return table, sets, _spans(problem, columns, lead[lead >= 0], member[lead >= 0])


def _places(problem: Problem, columns: Ints) -> Ints:
    place = np.full(problem.features.shape[1], -1)
    place[columns] = np.arange(columns.size)
    return place


def _members(problem: Problem, member: Ints, probability: Floats) -> Columns:
    return {
        "member": names_of(problem.features.column_names, member),
        "probability": probability,
        **annotations_of(problem.features.annotations, ("chrom", "pos"), member),
    }


def _spans(problem: Problem, columns: Ints, feature: Ints, member: Ints) -> Columns:
    summary: Columns = {"set_size": np.bincount(feature, minlength=columns.size)}
    genome, annotations = problem.places.genome, problem.features.annotations
    if annotations is not None and "pos" in annotations:
        at_home = genome.chromosome[member] == genome.chromosome[columns[feature]]
        pos = np.where(at_home & (genome.chromosome[member] >= 0), genome.position[member], np.nan)
        start, end = np.full((2, columns.size), np.nan)
        np.fmin.at(start, feature, pos)
        np.fmax.at(end, feature, pos)
        summary.update(set_start=start, set_end=end)
    return summary


def intervals(run: Run, model: Model, pairs: Pairs, columns: Ints) -> Floats:
    """The start, end and peak of each reported column's interval; NaN for what is off the map."""
    found, genome = np.full((3, columns.size), np.nan), run.features.genome
    mapped = np.flatnonzero(genome.mapped(columns))
    if not mapped.size:
        return found
    mapper = Mapper(model.pool, genome, np.flatnonzero(run.features.status == 0))
    locus_of = dict(zip(model.loci.rows.tolist(), range(model.loci.rows.size), strict=True))
    sizes, order = np.bincount(model.loci.locus), np.argsort(pairs.column, kind="stable")
    first, last = (
        np.searchsorted(pairs.column[order], columns, side) for side in ("left", "right")
    )
    for at, row in zip(mapped.tolist(), model.pool.row_of(columns[mapped]).tolist(), strict=True):
        rows, locus = mapper.rows_near(row), locus_of.get(row)
        if locus is not None:
            bits, count = model.evidence[locus, rows], sizes[locus]
            found[:, at] = mapper.interval(row, bits, count, model.redundancy[locus])
        else:
            # The scan reports it, though the model did not choose it.
            responses = pairs.response[order[first[at] : last[at]]]
            bits = model.fits.gains[np.ix_(rows, responses)].sum(axis=1)
            found[:, at] = mapper.interval(row, bits, responses.size, 1.0)
    # Whole base pairs, or thousandths of a centimorgan; outwards, so that the lead stays inside.
    grain = np.where(run.problem.places.features.physical[columns], 1.0, 1000.0)
    return np.stack(
        [np.floor(found[0] * grain) / grain, np.ceil(found[1] * grain) / grain, found[2]]
    )
