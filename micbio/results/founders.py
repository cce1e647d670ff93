"""Founder effects: at each reported locus, and along the strongest ones' chromosomes."""

from __future__ import annotations

import re
from functools import cache
from typing import Any

import numpy as np

from micbio.analysis.stages import Stage
from micbio.core.design.blocks import Kind
from micbio.core.infer.founders import mixing_of, normal_equations
from micbio.core.numeric import Floats
from micbio.results.effects import to_own_units
from micbio.results.state import Columns, Labels
from micbio.results.tables import annotations_of, empty, names_of

_SCANNED_PAIRS, _SCANNED_LOCI = 24, 120
_MICE = {
    "#F0E442": "A|AJ",
    "#555555": "B|B6|C57BL6J?",
    "#E69F00": "C|129.*",
    "#0072B2": "D|NOD.*",
    "#56B4E9": "E|NZO.*",
    "#009E73": "F|CAST.*",
    "#D55E00": "G|PWK.*",
    "#CC79A7": "H|WSB.*",
}
_OTHERS = [
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#882255"),
    *("#999933", "#332288", "#44AA99", "#AA4499", "#661100", "#6699CC", "#117733", "#DDCC77"),
    *("#EE8866", "#000000", "#AAAAAA", "#BBCC33"),
]


def founder_tables(stage: Stage) -> dict[str, Columns]:
    problem, features, tested, fits = (
        stage.work.problem,
        stage.work.features,
        stage.found.tested,
        stage.found.fits,
    )
    grouping, none = (
        problem.grouping,
        {name: empty(name) for name in ("founder_effects", "founder_scans")},
    )
    if tested is None or fits is None or grouping.founders is None:
        return none
    pool, (feature, response), factor = fits.pool, tested.pairs[:2], to_own_units(stage.found)
    pairs = np.flatnonzero(grouping.founders[feature])
    if not pairs.size:
        return none

    @cache
    def mixing(term: int) -> Floats:
        return mixing_of(
            features.read(pool.block.feature[term : term + 1]), pool.values(np.array([term]))
        )

    chromosome, peaks, scans = features.genome.chromosome[pool.block.feature], [], []
    mapped = (
        features.genome.mapped(pool.block.feature)
        & grouping.founders[pool.block.feature]
        & (pool.block.kind == Kind.GROUP)
    )
    for rank, pair in enumerate(pairs[np.argsort(-tested.bits[pairs], kind="stable")].tolist()):
        lead, r = int(tested.term[pair]), int(response[pair])
        near = np.flatnonzero(mapped & (chromosome == chromosome[lead]))[
            : None if rank < _SCANNED_PAIRS and mapped[lead] else 0
        ]
        terms = np.union1d(near[:: 1 + near.size // _SCANNED_LOCI], [lead])
        equations = normal_equations(fits, lead, r, terms, list(map(mixing, terms.tolist())))
        peak = equations[int(np.searchsorted(terms, lead))]
        effect, error = peak.shrunken(ratio := peak.ratio())
        high, share = peak.split(effect)
        columns = features.columns(feature[pair : pair + 1])
        peaks.append(
            (
                columns * 0 + pair,
                columns,
                effect * factor[pair],
                error * abs(factor[pair]),
                high * 1,
                columns * 0.0 + share,
            )
        )
        for term, one in zip(terms.tolist() if near.size else (), equations, strict=False):
            columns = features.columns(pool.block.feature[term : term + 1])
            scans.append((columns * 0 + pair, columns, one.shrunken(ratio)[0] * factor[pair]))

    def labelled(rows: list[Any], names: tuple[str, ...]) -> Columns:
        pair, column, *values = map(np.concatenate, zip(*rows, strict=True))
        return {
            "feature": names_of(problem.features.column_names, feature[pair]),
            "response": names_of(problem.response_names, response[pair]),
            "founder": Labels.of(grouping.founder_names()[column]),
            **dict(zip(names, values, strict=True)),
            **annotations_of(grouping.columns.annotations, ("chrom", "pos"), column),
        }

    return {
        "founder_effects": labelled(peaks, ("effect", "se", "allele", "two_allele_share")),
        "founder_scans": labelled(scans, ("effect",)) if scans else none["founder_scans"],
    }


def colours_of(founders: list[str]) -> list[str]:
    """The Collaborative Cross's own, for its eight strains under their usual names and letters."""
    keys = [re.sub(r"[^A-Z\d]", "", name.upper()) for name in founders]
    if len(keys) == len(_MICE):
        found = [
            next((colour for colour, names in _MICE.items() if re.fullmatch(names, key)), "")
            for key in keys
        ]
        if set(found) == set(_MICE):
            return found
    return [_OTHERS[at % len(_OTHERS)] for at in range(len(keys))]
