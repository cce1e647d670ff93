"""Which founder each sample has at each marker: one hidden Markov model for every design.

A sample is one or two Markov chains on the founders. Forward and backward passes give each state's
probability (Baum et al. 1970). Two chains step independently, so a step is linear in their states.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from micbio.core.kernels import kernel
from micbio.core.numeric import Floats, Ints
from micbio.core.threads import in_spans

Codes = NDArray[np.int8]
UNKNOWN, A, H, B, NOT_B, NOT_A = range(6)
"""Calls, as R/qtl2 codes them. A founder's allele is `UNKNOWN`, `A` or `B`."""


class Chains(NamedTuple):
    """The model of one chromosome, for samples that were bred alike."""

    start: Floats
    steps: Floats  # one chain: intervals by states by states; two: each interval's chance to stay
    emission: Floats  # by call, first allele and second allele
    partner: Any = None  # one chain: the second allele, if it is not the first again
    order: Ints | None = None  # samples by states: the founder that each state is


def probabilities(calls: Codes, founders: Codes, chains: Chains, wanted: Ints) -> Floats:
    """Each founder's share of each sample at the `wanted` markers: markers, founders, samples.

    `calls` is samples by markers, and `founders` markers by founders.
    """
    (n, m), count = calls.shape, chains.start.size
    out, place = np.zeros((wanted.size, founders.shape[1], n), np.float32), np.full(m, -1)
    place[wanted] = np.arange(wanted.size)
    start, steps, emission = (np.ascontiguousarray(one, float) for one in chains[:3])
    calls, founders = np.ascontiguousarray(calls), np.ascontiguousarray(founders)
    if steps.ndim == 1:
        in_spans(
            lambda a, b: _two(calls, founders, start, steps, emission, place, a, b, out),
            n,
            m * count**2,
            1,
        )
        return out
    second = (
        founders
        if chains.partner is None
        else np.broadcast_to(chains.partner, founders.shape).astype(np.int8)
    )
    order = (
        np.tile(np.arange(count), (n, 1))
        if chains.order is None
        else np.ascontiguousarray(chains.order)
    )
    given = calls, founders, np.ascontiguousarray(second), order, start, steps, emission, place
    in_spans(lambda a, b: _one(*given, a, b, out), n, m * count**2, 1)
    return out


@kernel
def _one(
    calls: Codes,
    first: Codes,
    second: Codes,
    order: Ints,
    start: Floats,
    steps: Floats,
    emission: Floats,
    place: Ints,
    top: int,
    bottom: int,
    out: Floats,
) -> None:
    m, count = calls.shape[1], start.size
    forward, seen, behind, both = (
        np.empty((m, count)),
        np.empty((m, count)),
        np.empty(count),
        np.empty(count),
    )
    for i in range(top, bottom):
        for j in range(m):
            now = forward[j]
            for b in range(count):
                now[b] = 0.0 if j else start[b]
                seen[j, b] = emission[calls[i, j], first[j, order[i, b]], second[j, order[i, b]]]
            for a in range(count if j else 0):
                for b in range(count):
                    now[b] += forward[j - 1, a] * steps[j - 1, a, b]
            now *= seen[j]
            now /= now.sum()
        behind[:] = 1.0
        for j in range(m - 1, -1, -1):
            if place[j] >= 0:
                total = 0.0
                for b in range(count):
                    total += forward[j, b] * behind[b]
                for b in range(count):
                    out[place[j], order[i, b], i] = forward[j, b] * behind[b] / total
            for b in range(count):
                both[b] = behind[b] * seen[j, b]
            both /= both.sum()
            for a in range(count if j else 0):
                total = 0.0
                for b in range(count):
                    total += steps[j - 1, a, b] * both[b]
                behind[a] = total


@kernel
def _two(
    calls: Codes,
    founders: Codes,
    start: Floats,
    stays: Floats,
    emission: Floats,
    place: Ints,
    top: int,
    bottom: int,
    out: Floats,
) -> None:
    """Each chain stays, or draws its founder anew. The states are ordered pairs, and symmetric.

    Only every wanted marker's forward values are kept. Those are relative to the prior, which makes
    the step the same in both directions.
    """
    m, count = calls.shape[1], start.size
    forward, now, sums = (
        np.empty((len(out), count, count)),
        np.empty((count, count)),
        np.empty(count),
    )
    for i in range(top, bottom):
        for turn in range(2):
            now[:] = 1.0
            for step in range(m):
                j = m - 1 - step if turn else step
                if turn and place[j] >= 0:
                    total = 0.0
                    for a in range(count):
                        sums[a] = 0.0
                        for b in range(count):
                            sums[a] += start[a] * start[b] * now[a, b] * forward[place[j], a, b]
                        total += sums[a]
                    for a in range(count):
                        out[place[j], a, i] = sums[a] / total
                table, total = emission[calls[i, j]], 0.0
                for a in range(count):
                    chances, mine = table[founders[j, a]], 0.0
                    for b in range(count):
                        now[a, b] *= chances[np.uint8(founders[j, b])]
                        mine += start[b] * now[a, b]
                    sums[a], total = mine, total + start[a] * mine
                if not turn and place[j] >= 0:
                    for a in range(count):
                        for b in range(count):
                            forward[place[j], a, b] = now[a, b]
                stay = stays[j - turn] if step < m - 1 else 1.0
                both, one, none = stay * stay / total, stay * (1 - stay) / total, (1 - stay) ** 2
                for a in range(count):
                    for b in range(count):
                        now[a, b] = both * now[a, b] + one * (sums[a] + sums[b]) + none
