"""The bits that each pair saves, given its response's other terms.

A term outside the model would lower the RSS by c' inv(G) c, with c its rows' products with the
residual and G their unexplained Gram matrix. One inside has lowered it by the response's squared
length along the directions that would leave with it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.fit.regressions import Regressions, basis_of, on_rows, own_directions, places_of
from micbio.core.fit.tables import Backlog, Tables, catch_up
from micbio.core.kernels import kernel, kernel_like
from micbio.core.model.likelihood import gain, gains
from micbio.core.numeric import COLLINEAR, Flags, Floats, Ints, add_multiple, dot


class Isolated(NamedTuple):
    """Pairs, each given its response's other terms."""

    member: Flags
    df: Ints
    length: Floats  # of the response along the pair's direction; for one column, signed
    norm: Floats  # for one column, the length of what the others leave of it
    beta: Floats  # the coefficients of each pair's rows in turn
    starts: Ints  # from here on: the direction, as a sparse combination of rows
    row: Ints
    weight: Floats


@kernel
def solve_term(cross: Floats, norm: Floats, overlap: Floats, factor: Floats) -> tuple[float, int]:
    """The drop in RSS and the rank, by Cholesky's method. A row that adds nothing is passed over.

    `factor` is square and larger than the term. It is left with the factor, and below it inv(L) c.
    """
    width, drop, rank, at = cross.size, 0.0, 0, 0
    solved = factor[width]
    for a in range(width):
        mine, left, rest = factor[a], norm[a], cross[a]
        for b in range(a):
            value, theirs = overlap[at + b], factor[b]
            for c in range(b):
                value -= mine[c] * theirs[c]
            mine[b] = value = value * theirs[b]
            left -= value * value
            rest -= value * solved[b]
        at += a
        mine[a] = 1 / np.sqrt(left) if left > COLLINEAR else 0.0  # kept as its reciprocal
        solved[a] = rest * mine[a]
        drop, rank = drop + solved[a] ** 2, rank + (left > COLLINEAR)
    return drop, rank


@kernel
def term_coefficients(factor: Floats, out: Floats) -> None:
    """Those that `solve_term` has just found."""
    for a in range(out.size - 1, -1, -1):
        rest = factor[out.size, a]
        for b in range(a + 1, out.size):
            rest -= factor[b, a] * out[b]
        out[a] = rest * factor[a, a]


@kernel
def term_gains(
    tables: Tables, r: int, start: int, rss: float, n: int, dof: int, exact: bool, out: Floats
) -> None:
    """What the terms from `start` on would save a response that has `dof` left without them."""
    bounds, corners, stop = tables.bounds, tables.corners, start + out.size
    cross, norm = tables.cross[r], tables.norm[r]
    top, bottom = bounds[start], bounds[stop]
    if bottom - top == out.size:
        gains(cross[top:bottom], norm[top:bottom], rss, n, dof - 1, exact, out)
        return
    by_row, factor = np.empty(bottom - top), np.empty((2, 2))
    gains(cross[top:bottom], norm[top:bottom], rss, n, dof - 1, exact, by_row)
    for term in range(start, stop):
        a, b = bounds[term], bounds[term + 1]
        if b - a == 1:
            out[term - start] = by_row[a - top]
            continue
        if b - a >= len(factor):
            factor = np.empty((b - a + 1, b - a + 1))
        drop, rank = solve_term(cross[a:b], norm[a:b], tables.overlap[r, corners[term] :], factor)
        out[term - start] = gain(drop, rss, n, dof - rank, rank, exact)


def _column_drops_at_once(cross: Floats, norm: Floats, rows: Ints, out: Floats) -> None:
    out[:] = np.where(norm[rows] > COLLINEAR, cross[rows] ** 2 / norm[rows], 0.0)


@kernel_like(_column_drops_at_once)
def _column_drops(cross: Floats, norm: Floats, rows: Ints, out: Floats) -> None:
    for at in range(rows.size):
        row = np.uint64(rows[at])
        out[at] = cross[row] * cross[row] / norm[row] if norm[row] > COLLINEAR else 0.0


@kernel
def term_drops(tables: Tables, r: int, terms: Ints, out: Floats) -> None:
    """What some terms would lower a response's RSS by."""
    cross, norm, bounds, wide = (
        tables.cross[r],
        tables.norm[r],
        tables.bounds,
        tables.corners[-1] > 0,
    )
    _column_drops(cross, norm, bounds[terms] if wide else terms, out)
    for at in range(terms.size if wide else 0):
        a, b = bounds[terms[at]], bounds[terms[at] + 1]
        if b - a > 1:
            overlap, factor = (
                tables.overlap[r, tables.corners[terms[at]] :],
                np.empty((b - a + 1, b - a + 1)),
            )
            out[at] = solve_term(cross[a:b], norm[a:b], overlap, factor)[0]


@kernel
def _member_gain(fits: Regressions, r: int, places: Ints, exact: bool) -> float:
    own, drop = own_directions(fits, r, places), 0.0
    for direction in own:
        drop += dot(direction, fits.length[fits.first[r] : fits.first[r] + fits.size[r]]) ** 2
    return gain(drop, fits.rss[r] + drop, fits.n[r], fits.dof[r], places.size, exact)


@kernel
def score(
    fits: Regressions,
    tables: Tables,
    backlog: Backlog,
    exact: bool,
    responses: Ints,
    start: int,
    table: Floats,
    rises: Floats,
) -> None:
    """The gains of the terms from `start` on, for some responses."""
    together = 8  # responses, so that each cache line of `table` is visited once
    fresh, bounds = np.empty((min(together, responses.size), rises.size)), tables.bounds
    top, bottom, chosen = bounds[start], bounds[start + rises.size], fits.row
    catch_up(backlog, tables, start, start + rises.size)
    for first in range(0, responses.size, together):
        count = min(together, responses.size - first)
        for at in range(count):
            r = responses[first + at]
            term_gains(tables, r, start, fits.rss[r], fits.n[r], fits.dof[r], exact, fresh[at])
            for place in range(fits.first[r], fits.first[r] + fits.size[r]):
                if top <= chosen[place] < bottom:
                    term = np.searchsorted(bounds, chosen[place], "right") - 1
                    places = places_of(fits, r, bounds[term], bounds[term + 1])
                    fresh[at, term - start] = _member_gain(fits, r, places, exact)
        _enter(fresh, responses[first : first + count], table, rises)


@kernel
def isolate(
    fits: Regressions, tables: Tables, backlog: Backlog, terms: Ints, responses: Ints
) -> Isolated:
    count, widths = terms.size, tables.bounds[terms + 1] - tables.bounds[terms]
    starts = np.zeros(count + 1, np.int64)
    starts[1:] = np.cumsum(fits.size[responses] + widths)
    member, df = np.zeros(count, np.bool_), np.zeros(count, np.int64)
    length, norm, betas = np.zeros(count), np.zeros(count), np.zeros(widths.sum())
    row, weights, done = np.empty(starts[count], np.int64), np.zeros(starts[count]), 0
    for at in range(count):
        r, a, width = responses[at], tables.bounds[terms[at]], widths[at]
        k, first, basis = fits.size[r], fits.first[r], basis_of(fits, r)
        beta, weight = betas[done : done + width], weights[starts[at] : starts[at + 1]]
        done += width
        for b in range(k + width):
            row[starts[at] + b] = fits.row[first + b] if b < k else a + b - k
        places, lengths = places_of(fits, r, a, a + width), fits.length[first : first + k]
        along = np.zeros(k)
        if places.size:
            member[at], df[at] = True, places.size
            for place in places:
                beta[fits.row[first + place] - a] = dot(basis[place, :k], lengths)
            for direction in own_directions(fits, r, places):
                add_multiple(along, 1.0 if width == 1 else dot(direction, lengths), direction)
            size = np.sqrt(dot(along, along))
            norm[at] = 1 / np.sqrt(dot(basis[places[0], :k], basis[places[0], :k]))
            length[at] = dot(along, lengths) / size if size else 0.0
        else:
            catch_up(backlog, tables, terms[at], terms[at] + 1)
            factor, overlap = np.empty((width + 1, width + 1)), tables.overlap[r]
            cross, norms = tables.cross[r, a : a + width], tables.norm[r, a : a + width]
            drop, df[at] = solve_term(cross, norms, overlap[tables.corners[terms[at]] :], factor)
            term_coefficients(factor, beta)
            norm[at] = np.sqrt(norms[0]) if norms[0] > COLLINEAR else 0.0
            size = norm[at] if width == 1 else np.sqrt(drop)
            length[at] = beta[0] * size if width == 1 else size
            for b in range(width):
                weight[k + b] = 1.0 if width == 1 else beta[b]
            for b in range(k):
                product = dot(tables.gram[fits.slot[first + b], a : a + width], weight[k:])
                add_multiple(along, -product, basis[b, :k])
        on_rows(fits, r, along, weight)
        for b in range(k + width):
            weight[b] = weight[b] / size if size else 0.0
    return Isolated(member, df, length, norm, betas, starts, row, weights)


def _enter_at_once(fresh: Floats, responses: Ints, table: Floats, rises: Floats) -> None:
    gains = fresh[: responses.size].T
    rises += np.maximum(gains - table[:, responses], 0.0).sum(axis=1)
    table[:, responses] = gains


@kernel_like(_enter_at_once)
def _enter(fresh: Floats, responses: Ints, table: Floats, rises: Floats) -> None:
    """Write some responses' rows of gains as columns of the table, and add up what rose."""
    for j in range(rises.size):
        rise = 0.0
        for at in range(responses.size):
            r = np.uint64(responses[at])
            rise += max(fresh[at, j] - table[j, r], 0.0)
            table[j, r] = fresh[at, j]
        rises[j] += rise
