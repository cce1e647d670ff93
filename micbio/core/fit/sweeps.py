"""One sweep: every move that helps, best first, and at most one for each term.

Among many samples a move hardly changes what another chromosome can save. Each chromosome is then a
*group* with a queue of its own. A *round* makes the best move of every group, so that threads can
share the work for all. Among fewer samples, all terms are one group.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.fit.description import NO_RESPONSES, Description
from micbio.core.fit.pool import Pool
from micbio.core.fit.queue import WORTHWHILE, Queue, best_queues, moves_left
from micbio.core.fit.tables import TILE
from micbio.core.numeric import Ints

_PATIENCE, _SPAN_GAINS = 2, 2**14
"""Once more scores in a row have proved stale, this many gains are renewed at a time."""
_FEW_MOVES, _MOST_MOVES = 4, 32
"""In a round. After more than a few, all scores are renewed. Too many would spoil each other where
a map has many short scaffolds."""
_TELLING_MOVES = 16
"""After this many, the share of the queues that a sweep has used tells how long it will be."""


class _Proposal(NamedTuple):
    term: int
    bits: float
    responses: Ints


def groups_of(pool: Pool, chromosome: Ints) -> list[Ints]:
    """The rising terms of each group, given every feature's chromosome."""
    if pool.n <= constants.MANY_SAMPLES:
        return [np.arange(pool.block.size)]
    order = np.argsort(home := chromosome[pool.block.feature], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(home[order])) + 1)


def sweep(model: Description, groups: list[Ints]) -> int:
    """Returns the number of moves."""
    model.learn_cis_cost()
    count, moves = model.sizes.size, 0
    scores, chosen = model.bounds(0, count), np.zeros(count, bool)
    for term in model.chosen:
        scores[term], chosen[term] = model.propose(term)[0], True
    queues = [Queue(terms, scores[terms], chosen[terms]) for terms in groups]
    while foremost := best_queues(queues, _MOST_MOVES):
        best = [one for queue in foremost if (one := _best(model, queue))]
        if len(best) > 1:
            best.sort(key=lambda one: -one.bits)
            model.fits.expect([one.term for one in best], [one.responses for one in best])
        for at, (term, bits, responses) in enumerate(best):
            if at:  # an earlier move may have spoilt it
                bits, responses = model.propose(term)
                if bits <= WORTHWHILE or model.discounts(term, responses):
                    continue
            if not model.sizes[term] and not model.earns_entry(term, responses):
                responses = np.intersect1d(responses, model.near(term), assume_unique=True)
                if np.array_equal(responses, model.chosen.get(term, NO_RESPONSES)):
                    continue
            moves += 1
            left = moves_left(queues, moves) if moves >= _TELLING_MOVES else None
            model.move(term, responses, bits, left=left)
        if len(best) > _FEW_MOVES:
            scores = model.bounds(0, count)
            for queue in queues:
                queue.lower(0, scores)
    return moves


def _best(model: Description, queue: Queue) -> _Proposal | None:
    """A queued score goes stale, so it is renewed before it is used."""
    span, stale, renewed = max(_SPAN_GAINS // model.fits.h // TILE, 1) * TILE, 0, set[int]()
    while (term := queue.pop()) is not None:
        bits, responses = model.propose(term)
        if queue.would_lead(term, bits) and not model.discounts(term, responses):
            return _Proposal(term, bits, responses)
        queue.push(term, bits)
        # A move spoils the scores of all its neighbours, and those are cheaper in bulk.
        if (stale := stale + 1) > _PATIENCE and (first := term // span * span) not in renewed:
            queue.lower(first, model.bounds(first, first + span))
            renewed.add(first)
    return None
