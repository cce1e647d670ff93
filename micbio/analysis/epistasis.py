"""What the `interactions` option comes to: which loci are multiplied, and what is found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.analysis.stages import Stage
from micbio.core import constants
from micbio.core.design.products import Scores, free_products
from micbio.core.infer.interactions import (
    Interactions,
    Own,
    Tried,
    find_interactions,
    removable,
    sketched_linkage,
)
from micbio.core.infer.levels import scores_of
from micbio.core.numeric import Flags, Floats, Ints
from micbio.errors import InputError, counted
from micbio.problem.places import at_one_place
from micbio.runtime import limits

_THINNING = 0.8
"""In effective tests: markers about this far apart have a correlation of 0.8."""


class Epistasis(NamedTuple):
    scores: Scores
    own: Own
    found: Interactions
    removable: Flags
    reason: str


def find(stage: Stage, alpha: float) -> Epistasis | None:
    work, model, asked = stage.work, stage.found.model, stage.work.options["interactions"]
    genome, whole = work.features.genome, asked == "genome"
    if asked == "none" or model is None or not (work.modelled or whole):
        return None
    if not genome.marker[work.features.active].any():
        if whole:
            raise InputError("interactions 'genome' needs markers, and these features are not.")
        return None
    fits, h = model.fits, work.problem.n_traits
    term, response = (
        one[model.loci.response < h] for one in (model.loci.term, model.loci.response)
    )
    bits, room = (
        fits.gains[term, response],
        min(limits.MAX_INTERACTING_LOCI, max(2**26 // fits.pool.n, 200)),
    )
    strongest = np.argsort(-np.bincount(term, bits), kind="stable")[:room]
    order = np.lexsort((-bits, response))
    order = order[
        genome.marker[fits.pool.block.feature[term[order]]] & np.isin(term[order], strongest)
    ]
    rank = np.arange(order.size) - np.searchsorted(response[order], response[order])
    order = order[rank < limits.MAX_OWN_LOCI]
    if np.unique(term[order]).size < 2 and not whole:
        return None
    scores, index = scores_of(
        fits, term[order], response[order], fits.pool.n > constants.MANY_SAMPLES
    )
    own = Own(index, response[order], bits[order])
    if whole:
        others, scores = _whole_map(stage, scores)
    else:
        others = _distinct(scores.rows, np.argsort(-np.bincount(index, own.bits), kind="stable"))
    near = at_one_place(work.problem.places.features, scores.feature)
    tried = Tried(scores, own, others, whole, near, h)
    found = find_interactions(fits, work.features, tried, work.noise_options.hidden_factors, alpha)
    among = "all pairs of loci" if whole else "the chosen loci"
    reason = (
        f"Found {counted(found.p.size, 'interaction')} among {among}, at an FDR of {alpha:g} (see "
        "interactions)."
    )
    if not found.p.size:
        reason = f"No interaction was found among {among}."
    if order.size < term.size and genome.marker.all():
        reason += f" Only the strongest {order.size:,} of the {term.size:,} pairs were tried."
    return Epistasis(scores, own, found, _removable(stage, scores, own, found), reason)


def _distinct(rows: Floats, order: Ints) -> Ints:
    """The strongest of each cluster of linked loci."""
    linked = sketched_linkage(rows, order[: 2 * limits.MAX_PARTNERS]) >= constants.SAME_LOCUS
    kept = list[int]()
    for at in range(len(linked)):
        if not linked[at, kept].any():
            kept.append(at)
    return order[kept[: limits.MAX_PARTNERS]]


def _whole_map(stage: Stage, scores: Scores) -> tuple[Ints, Scores]:
    assert stage.found.model is not None
    features, h = stage.work.features, stage.work.problem.n_traits
    markers = features.usable[features.genome.marker[features.usable]]
    markers = markers[features.genome.order(markers)]
    passed = np.cumsum(stage.found.model.census.effective_tests[markers]) // _THINNING
    thinned = np.sort(markers[np.unique(passed, return_index=True)[1]])
    count = features.columns(thinned).size
    if (
        pairs := count * (count - 1) // 2
    ) > limits.MAX_PAIRS_OF_LOCI or pairs * h > limits.MAX_INTERACTION_TESTS:
        raise InputError(
            f"interactions 'genome' would try {pairs:,} pairs of loci on "
            f"{counted(h, 'response')}. The limits "
            f"are {limits.MAX_PAIRS_OF_LOCI:,} pairs and {limits.MAX_INTERACTION_TESTS:,} tests. "
            "Give a map so that "
            "linked markers are thinned, or fewer responses; or use 'auto'."
        )
    limits.check_memory(24.0 * count * (features.n + count), "interactions 'genome'", "Use 'auto'.")
    others = Scores.of(features.load(thinned))
    return scores.scale.size + np.arange(others.scale.size), scores.joined(others)


def _removable(stage: Stage, scores: Scores, own: Own, found: Interactions) -> Flags:
    problem, basis = stage.work.problem, stage.work.features.basis
    flags = np.zeros(found.p.size, bool)
    for r in np.unique(found.response).tolist():
        mine = found.response == r
        a, b = found.a[mine], found.b[mine]
        mains = np.vstack(
            [basis, scores.rows[np.unique(np.concatenate([own.score[own.of(r)], a, b]))]]
        )
        products = free_products(scores.rows, a, b, basis)[0]
        flags[mine] = removable(problem.values[r], mains, products, found.p[mine])
    return flags
