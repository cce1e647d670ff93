"""What is known of each reported locus: its credible set, and the interval of its cause."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.analysis.stages import Stage
from micbio.core.fit.model import Model
from micbio.core.infer.intervals import Places, intervals_of
from micbio.core.infer.sets import credible_sets
from micbio.core.infer.signals import Signals
from micbio.core.infer.tests import Tested
from micbio.core.numeric import Floats, Ints
from micbio.problem.build import Problem
from micbio.results import causes
from micbio.results.state import Columns, Labels, joined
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
        pool, sets = model.pool.block, credible_sets(model.pool, model.loci.terms, stage.positions)
        sets = sets.take(np.isin(sets.locus, list(_leading_loci(model).values())))
        member, source = pool.expand(sets.term)
        lead = pool.feature[model.loci.terms][sets.locus[source]]
        linkage = model.pool.linkage(model.pool.plain[model.loci.terms[sets.locus]], sets.term) ** 2
        each = sets.value / pool.copies[sets.term]
        parts.append((_places(problem, columns)[lead], member, each[source], linkage[source]))
    feature, member, probability, linkage = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(feature, kind="stable")[np.count_nonzero(feature < 0) :]
    feature, member = feature[order], member[order]
    table: Columns = {
        "feature": Labels(feature, names.to_numpy()[columns]),
        **_members(problem, member, probability[order]),
        "linkage": np.minimum(linkage[order], 1.0),
    }
    return table, _spans(problem, columns, feature, member)


def cis_sets(
    problem: Problem, signals: Signals, tested: Tested, columns: Ints
) -> tuple[Columns, Columns, Columns]:
    """The tables of signals and of their sets, and what the `features` table says of each lead."""
    pairs, names = tested.pairs._replace(column=signals.column), problem.features.column_names
    turn = np.arange(pairs.column.size) - np.searchsorted(pairs.response, pairs.response)
    feature = names_of(names, pairs.column)
    response = Labels(pairs.response, problem.response_names.to_numpy())
    table: Columns = {
        "response": response,
        "signal": turn + 1,
        "feature": feature,
        "beta": pairs.beta,
        "se": pairs.se,
        "bits": tested.bits,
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


class Located(NamedTuple):
    pairs: Columns  # in the order of the stages' pairs
    features: Columns
    peaks: Floats
    arrays: dict[str, Floats]


def located(stages: list[Stage], columns: Ints) -> Located:
    """The intervals of the pairs and of the reported `columns`, and what `same_cause` needs."""
    by_feature, by_pair = np.full((columns.size, 4), np.nan), list[Columns]()
    places, problem = list[Places](), stages[0].work.problem
    for stage in stages:
        model, tested, genome = stage.found.model, stage.found.tested, stage.work.features.genome
        assert model is not None and tested is not None
        found, loci, h = (
            intervals_of(model, genome, stage.work.features.usable),
            model.loci,
            model.fits.h,
        )
        feature, locus = np.array(list(_leading_loci(model).items()), np.int64).reshape(-1, 2).T
        place = _places(problem, columns)[feature]
        by_feature[place[place >= 0]] = np.c_[found.loci, found.two_causes][locus[place >= 0]]
        row = np.searchsorted(
            loci.term * h + loci.response, tested.term * h + tested.pairs.response
        )
        column = tested.pairs.column
        start, end = _rounded(problem, column, *found.pairs[row].T)
        by_pair.append(
            {
                "interval_start": start,
                "interval_end": end,
                "locus": len(places) + loci.locus[row],
                "row": sum(len(one.nats) for one in places) + row,
                "region": np.where(genome.mapped(column), genome.chromosome[column], -1),
            }
        )
        places += found.places
    start, end = _rounded(problem, columns, *by_feature.T[:2])
    features: Columns = {
        "interval_start": start,
        "interval_end": end,
        "two_causes": by_feature[:, 3],
    }
    return Located(joined(by_pair), features, by_feature[:, 2], causes.stored(places))


def _rounded(problem: Problem, columns: Ints, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Whole base pairs, or thousandths of a centimorgan; outwards, so the lead stays inside."""
    grain = np.where(problem.places.features.physical[columns], 1.0, 1000.0)
    return np.floor(start * grain) / grain, np.ceil(end * grain) / grain
