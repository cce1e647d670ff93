"""What is known of each reported locus: its credible set, and the interval of its cause."""

from __future__ import annotations

import numpy as np

from micbio.analysis.stages import Stage
from micbio.core.fit.model import Model
from micbio.core.infer.intervals import Mapper
from micbio.core.infer.sets import by_feature, credible_sets
from micbio.core.infer.signals import Signals
from micbio.core.model.likelihood import exact_bits
from micbio.core.numeric import Floats, Ints
from micbio.core.threads import side_by_side
from micbio.problem.build import Problem
from micbio.results.state import Columns, Labels
from micbio.results.tables import annotations_of, names_of


def _leading_loci(model: Model) -> dict[int, int]:
    """By feature. One that acts in two modes, on different responses, is placed by the stronger."""
    order = np.argsort(model.bits_saved, kind="stable")
    return dict(
        zip(model.pool.block.feature[model.loci.terms[order]].tolist(), order.tolist(), strict=True)
    )


def model_sets(problem: Problem, stages: list[Stage], columns: Ints) -> tuple[Columns, Columns]:
    """The sets of the reported `columns`, and what the `features` table says of each."""
    names, parts = problem.features.column_names, []
    for stage in stages:
        model = stage.found.model
        assert model is not None
        pool, sets = model.pool.block, credible_sets(model, stage.posterior)
        sets = sets.take(np.isin(sets.locus, list(_leading_loci(model).values())))
        member, source = pool.expand(sets.term)
        lead = pool.feature[model.loci.terms][sets.locus[source]]
        parts.append(
            (_places(problem, columns)[lead], member, (sets.value / pool.copies[sets.term])[source])
        )
    feature, member, probability = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(feature, kind="stable")[np.count_nonzero(feature < 0) :]
    feature, member = feature[order], member[order]
    table: Columns = {
        "feature": Labels(feature, names.to_numpy()[columns]),
        **_members(problem, member, probability[order]),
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


def intervals(stage: Stage, columns: Ints) -> Floats:
    """The start, end and peak of each reported column's interval; NaN for what is off the map."""
    work, reported, posterior = stage.work, stage.found, stage.posterior
    found, genome = np.full((3, columns.size), np.nan), work.features.genome
    mapped = np.flatnonzero(genome.mapped(columns))
    if not mapped.size:
        return found
    model, tested = reported.model, reported.tested
    assert model is not None and tested is not None
    pool, pairs, sizes = model.pool, tested.pairs, np.bincount(model.loci.locus)
    gains = model.fits.gains
    mapper, locus_of = Mapper(pool, genome, work.features.usable), _leading_loci(model)
    evidence, repeats = by_feature(posterior.evidence, pool.plain, np.maximum), model.redundancy
    first, last = (np.searchsorted(pairs.column, columns, side) for side in ("left", "right"))

    def place(at: int) -> None:
        term, bits = int(pool.plain[tested.term[first[at]]]), np.zeros(pool.block.size)
        near = mapper.terms_near(term)
        if (locus := locus_of.get(int(columns[at]))) is not None:
            _, proxies, bits_there = evidence.of_locus(locus)
            bits[proxies], count, redundancy = bits_there, sizes[locus], repeats[locus]
        else:
            # The scan reports it, though the model did not choose it.
            responses, kind = (
                pairs.response[first[at] : last[at]],
                pool.block.kind[tested.term[first[at]]],
            )
            alike = (
                np.flatnonzero((pool.block.kind == kind) & np.isin(pool.plain, near))
                if kind
                else near
            )
            bits[pool.plain[alike]] = gains[np.ix_(alike, responses)].sum(axis=1)
            count, redundancy = responses.size, 1.0
        found[:, at] = mapper.interval(term, bits[near], count, redundancy)

    side_by_side(place, mapped.tolist(), mapped.size * pool.n)
    # Whole base pairs, or thousandths of a centimorgan; outwards, so that the lead stays inside.
    grain = np.where(work.problem.places.features.physical[columns], 1.0, 1000.0)
    return np.stack(
        [np.floor(found[0] * grain) / grain, np.ceil(found[1] * grain) / grain, found[2]]
    )
