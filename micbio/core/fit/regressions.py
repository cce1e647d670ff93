"""Least squares of each response on its own chosen rows, kept current by rank-one steps.

Nothing here has the length of the samples. A response with chosen rows S keeps a matrix W for which
the columns of X[S] W are orthonormal, and its length along each. Each move notes the direction that
came or went in the tables' `Backlog`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.fit.tables import Backlog, Tables, catch_up, note_step
from micbio.core.kernels import kernel
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints, add_multiple, dot


class Regressions(NamedTuple):
    """By response; then the chosen rows of all responses, each response in a stretch of its own."""

    n: Ints
    dof: Ints
    rss: Floats
    size: Ints
    room: Ints
    first: Ints  # of its stretch of `row`, `slot` and `length`
    corner: Ints  # of its room-by-room stretch of `basis`
    row: Ints
    slot: Ints  # of each row's column in `Tables.gram`
    length: Floats
    basis: Floats  # W: chosen rows by directions

    @staticmethod
    def empty(n: Ints, dof: Ints, rss: Floats) -> Regressions:
        room = 8 if n.size < 256 else 2
        first, (row, slot) = np.arange(n.size) * room, np.zeros((2, n.size * room), np.int64)
        stretches = np.zeros_like(first), np.full(n.size, room), first, first * room
        length, basis = np.zeros(row.size), np.zeros(row.size * room)
        return Regressions(n, dof, rss, *stretches, row, slot, length, basis)

    def with_room(self, needed: Ints) -> Regressions:
        """Laid out anew, with space to spare beyond what each response has `needed`."""
        room = np.maximum(self.room, needed + needed // 2 + 2)
        first, corner = (np.cumsum(sizes) - sizes for sizes in (room, room * room))
        row, slot = np.zeros((2, room.sum()), np.int64)
        arena = row, slot, np.zeros(row.size), np.zeros(room @ room)
        grown = Regressions(*self[:4], room, first, corner, *arena)
        _move_over(self, grown)
        return grown


@kernel
def basis_of(fits: Regressions, r: int) -> Floats:
    room = fits.room[r]
    return fits.basis[fits.corner[r] : fits.corner[r] + room * room].reshape(room, room)


@kernel
def places_of(fits: Regressions, r: int, start: int, stop: int) -> Ints:
    """Where the rows from `start` to `stop` stand among a response's chosen rows."""
    rows = fits.row[fits.first[r] : fits.first[r] + fits.size[r]]
    return np.flatnonzero((rows >= start) & (rows < stop))


@kernel
def _move_over(old: Regressions, new: Regressions) -> None:
    for r in range(old.size.size):
        source, target = basis_of(old, r), basis_of(new, r)
        for b in range(old.size[r]):
            here, there = old.first[r] + b, new.first[r] + b
            new.row[there], new.slot[there] = old.row[here], old.slot[here]
            new.length[there] = old.length[here]
            for a in range(old.size[r]):
                target[b, a] = source[b, a]


@kernel
def toggle_terms(
    fits: Regressions,
    tables: Tables,
    backlog: Backlog,
    terms: Ints,
    responses: Ints,
    slots: Ints,
    untouched: bool,
) -> Flags:
    """Add each pair that is absent and remove each that is present; returns which changed.

    `slots` holds the Gram slots of each pair's rows in turn. Tables that are `untouched` by any
    step stay so, which makes it cheap to enter a whole model.
    """
    changed, at_slot = np.zeros(terms.size, np.bool_), 0
    for at in range(terms.size):
        r, start, stop = responses[at], tables.bounds[terms[at]], tables.bounds[terms[at] + 1]
        places = places_of(fits, r, start, stop)
        for place in places[::-1]:
            _remove(fits, backlog, r, place)
            changed[at] = True
        for row in range(start, start if places.size else stop):
            if not untouched:
                catch_up(backlog, tables, terms[at], terms[at] + 1)
            changed[at] |= _add(
                fits, tables, backlog, r, row, slots[at_slot + row - start], untouched
            )
        at_slot += stop - start
    return changed


@kernel
def _add(
    fits: Regressions,
    tables: Tables,
    backlog: Backlog,
    r: int,
    row: int,
    slot: int,
    untouched: bool,
) -> bool:
    k, first, basis = fits.size[r], fits.first[r], basis_of(fits, r)
    along = np.zeros(k)
    for b in range(k):
        add_multiple(along, tables.gram[slot, fits.row[first + b]], basis[b, :k])
    variance = tables.gram[slot, row] - dot(along, along)
    if variance <= COLLINEAR or fits.rss[r] <= EXACT or fits.dof[r] < 2:
        return False
    cross, root = tables.cross[r, row], np.sqrt(variance)
    if untouched:
        cross -= dot(along, fits.length[first : first + k])
    for b in range(k):
        basis[b, k], basis[k, b] = -dot(basis[b, :k], along) / root, 0.0
    basis[k, k] = 1 / root
    fits.row[first + k], fits.slot[first + k], fits.length[first + k] = row, slot, cross / root
    fits.size[r], fits.dof[r] = k + 1, fits.dof[r] - 1
    fits.rss[r] = max(fits.rss[r] - cross * cross / variance, 0.0)
    _note(fits, backlog, r, k, 1.0)
    return True


@kernel
def _remove(fits: Regressions, backlog: Backlog, r: int, place: int) -> None:
    """A reflection turns W so that only the last direction holds the row; that one then goes."""
    k, first, basis = fits.size[r], fits.first[r], basis_of(fits, r)
    last, lengths, mirror = k - 1, fits.length[first : first + k], basis[place, :k].copy()
    mirror[last] += np.sqrt(dot(mirror, mirror)) * (1.0 if mirror[last] >= 0 else -1.0)
    factor = -2 / dot(mirror, mirror)
    for b in range(k):
        add_multiple(basis[b, :k], factor * dot(basis[b, :k], mirror), mirror)
    add_multiple(lengths, factor * dot(lengths, mirror), mirror)
    _note(fits, backlog, r, last, -1.0)
    fits.rss[r] += lengths[last] ** 2
    fits.size[r], fits.dof[r] = last, fits.dof[r] + 1
    for a in range(last):
        basis[place, a] = basis[last, a]
    fits.row[first + place] = fits.row[first + last]
    fits.slot[first + place] = fits.slot[first + last]


@kernel
def _note(fits: Regressions, backlog: Backlog, r: int, direction: int, sign: float) -> None:
    k, first = fits.size[r], fits.first[r]
    slots, weights = fits.slot[first : first + k], basis_of(fits, r)[:k, direction]
    note_step(backlog, r, sign, fits.length[first + direction], slots, weights)


@kernel
def note_all(fits: Regressions, backlog: Backlog) -> None:
    """The steps from the empty model to the fits."""
    for r in range(fits.size.size):
        for direction in range(fits.size[r]):
            _note(fits, backlog, r, direction, 1.0)


@kernel
def own_directions(fits: Regressions, r: int, places: Ints) -> Floats:
    """Orthonormal combinations of a response's directions that leave with the rows at `places`."""
    k, basis = fits.size[r], basis_of(fits, r)
    own = np.zeros((places.size, k))
    for a in range(places.size):
        add_multiple(own[a], 1.0, basis[places[a], :k])
        for b in range(a):
            add_multiple(own[a], -dot(own[a], own[b]), own[b])
        length = np.sqrt(dot(own[a], own[a]))
        for i in range(k):
            own[a, i] /= length
    return own


@kernel
def on_rows(fits: Regressions, r: int, combination: Floats, out: Floats) -> None:
    """A combination of a response's directions, as coefficients of its chosen rows."""
    basis = basis_of(fits, r)
    for b in range(fits.size[r]):
        out[b] = dot(basis[b, : fits.size[r]], combination)


@kernel
def coefficients(fits: Regressions, responses: Ints, products: Floats) -> Floats:
    """For each of `responses` in turn, the coefficients of a vector on its chosen rows.

    `products` holds the vectors' products with those rows; if empty, the vector is the response.
    """
    out, at = np.empty(fits.size[responses].sum()), 0
    for r in responses:
        k, basis = fits.size[r], basis_of(fits, r)
        along = np.zeros(k) if products.size else fits.length[fits.first[r] : fits.first[r] + k]
        for b in range(k if products.size else 0):
            add_multiple(along, products[at + b], basis[b, :k])
        on_rows(fits, r, along, out[at : at + k])
        at += k
    return out
