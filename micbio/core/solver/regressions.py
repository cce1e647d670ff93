"""Least squares of each response on its own chosen rows, kept current by rank-one steps.

Nothing here has the length of the samples. A response with chosen rows S keeps a matrix W for which
the columns of X[S] W are orthonormal, and its length along each. To add or remove a row changes the
fit along one such direction d, so for every candidate x

    x·residual -= ± (d·y)(d·x),    and its unexplained variance -= ± (d·x)².

d·x is a sum over S of Gram entries x[s]·x, and those are computed once for each chosen row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints, add_multiple, dot

_SPAN = 512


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


class Tables(NamedTuple):
    """The candidates, as each response's model leaves them. Columns are the terms' rows."""

    cross: Floats  # responses by rows: x · residual
    norm: Floats  # the unexplained part of x · x
    overlap: Floats  # that of x · x' for the rows of one term, as lower triangles
    gram: Floats  # slots by rows
    bounds: Ints  # of each term's rows
    corners: Ints  # of each term's triangle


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
    fits: Regressions, tables: Tables, terms: Ints, responses: Ints, slots: Ints, follow: bool
) -> Flags:
    """Add each pair that is absent and remove each that is present; returns which changed.

    `slots` holds the Gram slots of each pair's rows in turn. Without
    `follow` the tables are left as they were for an empty model, for `condition` to update.
    """
    changed, at_slot = np.zeros(terms.size, np.bool_), 0
    product = np.empty(tables.cross.shape[1])
    for at in range(terms.size):
        r, start, stop = responses[at], tables.bounds[terms[at]], tables.bounds[terms[at] + 1]
        places = places_of(fits, r, start, stop)
        for place in places[::-1]:
            _remove(fits, tables, r, place, product)
            changed[at] = True
        for row in range(start, start if places.size else stop):
            slot = slots[at_slot + row - start]
            changed[at] |= _add(fits, tables, r, row, slot, follow, product)
        at_slot += stop - start
    return changed


@kernel
def _add(
    fits: Regressions, tables: Tables, r: int, row: int, slot: int, follow: bool, product: Floats
) -> bool:
    k, first, basis = fits.size[r], fits.first[r], basis_of(fits, r)
    along = np.zeros(k)
    for b in range(k):
        add_multiple(along, tables.gram[slot, fits.row[first + b]], basis[b, :k])
    variance = tables.gram[slot, row] - dot(along, along)
    if variance <= COLLINEAR or fits.rss[r] <= EXACT or fits.dof[r] < 2:
        return False
    cross, root = tables.cross[r, row], np.sqrt(variance)
    if not follow:
        cross -= dot(along, fits.length[first : first + k])
    for b in range(k):
        basis[b, k], basis[k, b] = -dot(basis[b, :k], along) / root, 0.0
    basis[k, k] = 1 / root
    fits.row[first + k], fits.slot[first + k], fits.length[first + k] = row, slot, cross / root
    fits.size[r], fits.dof[r] = k + 1, fits.dof[r] - 1
    fits.rss[r] = max(fits.rss[r] - cross * cross / variance, 0.0)
    if follow:
        _step(fits, tables, r, k, 1.0, 0, tables.bounds.size - 1, product)
    return True


@kernel
def _remove(fits: Regressions, tables: Tables, r: int, place: int, product: Floats) -> None:
    """A reflection turns W so that only the last direction holds the row; that one then goes."""
    k, first, basis = fits.size[r], fits.first[r], basis_of(fits, r)
    last, lengths, mirror = k - 1, fits.length[first : first + k], basis[place, :k].copy()
    mirror[last] += np.sqrt(dot(mirror, mirror)) * (1.0 if mirror[last] >= 0 else -1.0)
    factor = -2 / dot(mirror, mirror)
    for b in range(k):
        add_multiple(basis[b, :k], factor * dot(basis[b, :k], mirror), mirror)
    add_multiple(lengths, factor * dot(lengths, mirror), mirror)
    _step(fits, tables, r, last, -1.0, 0, tables.bounds.size - 1, product)
    fits.rss[r] += lengths[last] ** 2
    fits.size[r], fits.dof[r] = last, fits.dof[r] + 1
    for a in range(last):
        basis[place, a] = basis[last, a]
    fits.row[first + place] = fits.row[first + last]
    fits.slot[first + place] = fits.slot[first + last]


@kernel
def condition(fits: Regressions, tables: Tables, start: int, stop: int) -> None:
    """Turn the empty model's tables into those of the fits, for the responses in a range."""
    product, count = np.empty(tables.cross.shape[1]), tables.bounds.size - 1
    for r in range(start, stop):
        for first in range(0, count, _SPAN):
            for direction in range(fits.size[r]):
                _step(fits, tables, r, direction, 1.0, first, min(first + _SPAN, count), product)


@kernel
def _step(
    fits: Regressions,
    tables: Tables,
    r: int,
    direction: int,
    sign: float,
    start: int,
    stop: int,
    product: Floats,
) -> None:
    """Take one direction out of some terms' tables, or with a negative sign put it back."""
    k, first, top, bottom = fits.size[r], fits.first[r], tables.bounds[start], tables.bounds[stop]
    weights, mine = basis_of(fits, r)[:k, direction].copy(), product[top:bottom]
    _weigh_columns(weights, tables.gram, fits.slot[first : first + k], top, mine)
    step = sign * fits.length[first + direction]
    _follow(tables.cross[r, top:bottom], tables.norm[r, top:bottom], mine, step, sign)
    overlap, at = tables.overlap[r], tables.corners[start]
    for term in range(start, stop if tables.corners[stop] > at else start):
        for a in range(tables.bounds[term] + 1, tables.bounds[term + 1]):
            for b in range(tables.bounds[term], a):
                overlap[at] -= sign * product[a] * product[b]
                at += 1


@kernel_like(lambda w, gram, slots, top, out: np.matmul(w, gram[slots, top : top + out.size], out))
def _weigh_columns(weights: Floats, gram: Floats, slots: Ints, top: int, out: Floats) -> None:
    used = np.flatnonzero(weights)
    for j in range(out.size):
        out[j] = 0.0
    for at in range(0, used.size - 3, 4):  # four at a time spare the traffic to `out`
        a, b, c, d = used[at], used[at + 1], used[at + 2], used[at + 3]
        p, q = gram[slots[a], top:], gram[slots[b], top:]
        r, s = gram[slots[c], top:], gram[slots[d], top:]
        wp, wq, wr, ws = weights[a], weights[b], weights[c], weights[d]
        for j in range(out.size):
            out[j] += wp * p[j] + wq * q[j] + wr * r[j] + ws * s[j]
    for at in used[used.size - used.size % 4 :]:
        add_multiple(out, weights[at], gram[slots[at], top : top + out.size])


def _follow_at_once(cross: Floats, norm: Floats, product: Floats, step: float, sign: float) -> None:
    cross -= step * product
    norm -= sign * product * product


@kernel_like(_follow_at_once)
def _follow(cross: Floats, norm: Floats, product: Floats, step: float, sign: float) -> None:
    for j in range(product.size):
        cross[j] -= step * product[j]
        norm[j] -= sign * product[j] * product[j]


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


@kernel
def lost_without(
    fits: Regressions, beta: Floats, group: Ints, responses: Ints, groups: Ints
) -> Floats:
    """For each of `responses` in turn, how its coefficients fall if one of `groups` is left out.

    `beta` and `group` hold the chosen rows of all responses, one response after another.
    """
    out, starts, at = np.zeros(fits.size[responses].sum()), np.cumsum(fits.size) - fits.size, 0
    for which in range(responses.size):
        r = responses[which]
        k, basis = fits.size[r], basis_of(fits, r)
        places = np.flatnonzero(group[starts[r] : starts[r] + k] == groups[which])
        own, along = own_directions(fits, r, places), np.zeros(k)
        # Each direction is at right angles to the rows before it, so it can zero its own.
        for a in range(places.size):
            weights = basis[places[a], :k]
            left = beta[starts[r] + places[a]] - dot(weights, along)
            add_multiple(along, left / dot(weights, own[a]), own[a])
        on_rows(fits, r, along, out[at : at + k])
        at += k
    return out
