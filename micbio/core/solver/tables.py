"""The candidates as each response's model leaves them, and the steps that they have yet to follow.

To add or remove a row changes a response's fit along one unit direction d, so for every candidate x

    x·residual -= ± (d·y)(d·x),    and its unexplained variance -= ± (d·x)².

d·x is a sum of Gram entries x[s]·x over the chosen rows s. To read those for all candidates is the
dearest part of a move, and a search looks at few candidates before its next. So the steps wait in a
`Backlog`, and each *tile* of neighbouring terms catches up when it is read.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import Floats, Ints

TILE = 32
"""It must divide the grain of `in_spans`, or two threads would update one tile."""
_SPAN = 16 * TILE
"""So many terms take all steps before the next do, which keeps their Gram entries in the cache."""


class Tables(NamedTuple):
    """Columns are the terms' rows."""

    cross: Floats  # responses by rows: x · residual
    norm: Floats  # the unexplained part of x · x
    overlap: Floats  # that of x · x' for the rows of one term, as lower triangles
    gram: Floats  # slots by rows
    bounds: Ints  # of each term's rows
    corners: Ints  # of each term's triangle


class Backlog(NamedTuple):
    followed: Ints  # by tile, the number of steps taken; and last, the number of all
    response: Ints  # by step
    sign: Floats  # -1 if the direction left the model
    length: Floats  # d·y
    starts: Ints  # of each direction's entries in the last two
    slot: Ints
    weight: Floats

    @staticmethod
    def empty(terms: int, steps: int, entries: int) -> Backlog:
        response, starts = np.zeros((2, steps + 1), np.int64)
        followed, slot = np.zeros(-(-terms // TILE) + 1, np.int64), np.empty(entries, np.int64)
        sign, length = np.empty((2, steps))
        return Backlog(followed, response, sign, length, starts, slot, np.empty(entries))

    def for_terms(self, count: int) -> Backlog:
        """The same steps, for other tables that have taken none."""
        followed = np.append(np.zeros(-(-count // TILE), np.int64), self.followed[-1])
        return self._replace(followed=followed)

    @property
    def slots(self) -> Ints:
        return self.slot[: self.starts[self.followed[-1]]]

    def has_room(self, steps: int, entries: int) -> bool:
        count = self.followed.item(-1)
        return count + steps <= self.sign.size and self.starts[count] + entries <= self.slot.size


@kernel
def note_step(
    backlog: Backlog, r: int, sign: float, length: float, slots: Ints, weights: Floats
) -> None:
    step = backlog.followed[-1]
    first = backlog.starts[step]
    backlog.response[step], backlog.sign[step], backlog.length[step] = r, sign, length
    for at in range(slots.size):
        backlog.slot[first + at], backlog.weight[first + at] = slots[at], weights[at]
    backlog.starts[step + 1], backlog.followed[-1] = first + slots.size, step + 1


@kernel
def catch_up(backlog: Backlog, tables: Tables, start: int, stop: int) -> None:
    """Bring up to date the tiles that hold a range of terms."""
    followed, count = backlog.followed, tables.bounds.size - 1
    tile, end = start // TILE, -(-stop // TILE)
    while tile < end:
        last = tile + 1  # neighbours that are equally far behind go together
        while last < end and followed[last] == followed[tile] and last * TILE % _SPAN:
            last += 1
        if followed[tile] < followed[-1]:
            _take_steps(backlog, tables, followed[tile], tile * TILE, min(last * TILE, count))
        followed[tile:last], tile = followed[-1], last


@kernel
def _take_steps(backlog: Backlog, tables: Tables, first: int, start: int, stop: int) -> None:
    _, response, signs, length, starts, slot, weight = backlog
    cross, norm, overlap, gram, bounds, corners = tables
    top, product = bounds[start], np.empty(bounds[stop] - bounds[start])
    steps = np.arange(first, backlog.followed[-1])
    # The steps of one response read the same columns.
    for step in steps[np.argsort(response[steps] * response.size + steps)]:
        r, sign = response[step], signs[step]
        weigh_columns(weight, slot, starts[step], starts[step + 1], gram, top, product)
        _follow(cross, norm, r, top, product, sign * length[step], sign)
        at = corners[start]
        for term in range(start, stop if corners[stop] > at else start):
            for a in range(bounds[term] + 1 - top, bounds[term + 1] - top):
                for b in range(bounds[term] - top, a):
                    overlap[r, at] -= sign * product[a] * product[b]
                    at += 1


def _weigh_at_once(
    weight: Floats, slot: Ints, first: int, last: int, gram: Floats, top: int, out: Floats
) -> None:
    np.matmul(weight[first:last], gram[slot[first:last], top : top + out.size], out)


@kernel_like(_weigh_at_once)
def weigh_columns(
    weight: Floats, slot: Ints, first: int, last: int, gram: Floats, top: int, out: Floats
) -> None:
    """Four columns at a time, which spares the traffic to `out`."""
    for j in range(out.size):
        out[j] = 0.0
    for at in range(first, last, 4):
        p, wp = slot[at], weight[at]
        q, wq = (slot[at + 1], weight[at + 1]) if at + 1 < last else (p, 0.0)
        r, wr = (slot[at + 2], weight[at + 2]) if at + 2 < last else (p, 0.0)
        s, ws = (slot[at + 3], weight[at + 3]) if at + 3 < last else (p, 0.0)
        for j in range(out.size):
            i = np.uint64(top + j)
            out[j] += wp * gram[p, i] + wq * gram[q, i] + wr * gram[r, i] + ws * gram[s, i]


def _follow_at_once(
    cross: Floats, norm: Floats, r: int, top: int, product: Floats, step: float, sign: float
) -> None:
    cross[r, top : top + product.size] -= step * product
    norm[r, top : top + product.size] -= sign * product * product


@kernel_like(_follow_at_once)
def _follow(
    cross: Floats, norm: Floats, r: int, top: int, product: Floats, step: float, sign: float
) -> None:
    for j in range(product.size):
        cross[r, np.uint64(top + j)] -= step * product[j]
        norm[r, np.uint64(top + j)] -= sign * product[j] * product[j]
