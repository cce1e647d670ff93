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
from micbio.core.sums import weigh_rows, weigh_rows_four_ways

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
def catch_up_around(backlog: Backlog, tables: Tables, terms: Ints) -> None:
    """The same for any rising terms."""
    first = 0
    for last in range(1, terms.size + 1):
        if last == terms.size or terms[last] > terms[last - 1] + TILE:
            catch_up(backlog, tables, terms[first], terms[last - 1] + 1)
            first = last


@kernel
def _take_steps(backlog: Backlog, tables: Tables, first: int, start: int, stop: int) -> None:
    """The steps of one response read much the same columns, so they go up to four at a time."""
    _, response, signs, length, starts, slot, weight = backlog
    cross, norm, overlap, gram, bounds, corners = tables
    top, products = bounds[start], np.empty((4, bounds[stop] - bounds[start]))
    steps, place = np.arange(first, backlog.followed[-1]), np.zeros(len(gram), np.int32)
    steps, done = steps[np.argsort(response[steps] * response.size + steps)], 0
    while done < steps.size:
        step, r, count = steps[done], response[steps[done]], 1
        while count < 4 and done + count < steps.size and response[steps[done + count]] == r:
            count += 1
        if count == 1:
            weigh_rows(weight, slot, starts[step], starts[step + 1], gram, top, products[0])
        else:
            slots, weights = _aligned(starts, slot, weight, steps[done : done + count], place)
            weigh_rows_four_ways(weights, slots, gram, top, products)
        for own in range(count):
            product, sign, at = products[own], signs[steps[done + own]], corners[start]
            follow(cross, norm, r, top, product, sign * length[steps[done + own]], sign)
            for term in range(start, stop if corners[stop] > at else start):
                for a in range(bounds[term] + 1 - top, bounds[term + 1] - top):
                    for b in range(bounds[term] - top, a):
                        overlap[r, at] -= sign * product[a] * product[b]
                        at += 1
        done += count


@kernel
def _aligned(
    starts: Ints, slot: Ints, weight: Floats, steps: Ints, place: Ints
) -> tuple[Ints, Floats]:
    """The slots that some steps read, and each one's weight in each step; padded to fours.

    `place` has an entry for every slot, and what it holds does not matter.
    """
    room = starts[steps[0] + 1] - starts[steps[0]] + 8  # a step brings one more slot at most
    slots, weights, size = np.full(room, slot[starts[steps[0]]]), np.zeros((room, 4)), 0
    for own in range(steps.size):
        for entry in range(starts[steps[own]], starts[steps[own] + 1]):
            at = place[slot[entry]]
            if at >= size or slots[at] != slot[entry]:
                at = place[slot[entry]] = size
                slots[at], size = slot[entry], size + 1
            weights[at, own] = weight[entry]
    return slots[: (size + 3) // 4 * 4], weights


def _follow_at_once(
    cross: Floats, norm: Floats, r: int, top: int, product: Floats, step: float, sign: float
) -> None:
    cross[r, top : top + product.size] -= step * product
    norm[r, top : top + product.size] -= sign * product * product


@kernel_like(_follow_at_once)
def follow(
    cross: Floats, norm: Floats, r: int, top: int, product: Floats, step: float, sign: float
) -> None:
    """One step, for a response's rows from `top` on, given their products with its direction."""
    for j in range(product.size):
        cross[r, np.uint64(top + j)] -= step * product[j]
        norm[r, np.uint64(top + j)] -= sign * product[j] * product[j]
