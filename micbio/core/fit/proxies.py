"""A model's loci, and what other terms would save in the place of each: its LD proxies."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from micbio.core import constants
from micbio.core.design.blocks import Kind
from micbio.core.fit.fits import Fits
from micbio.core.fit.regressions import Regressions, on_rows, own_directions, places_of
from micbio.core.fit.scoring import solve_term, term_coefficients, term_gains
from micbio.core.fit.tables import Tables, follow
from micbio.core.kernels import kernel, kernel_like
from micbio.core.numeric import (
    COLLINEAR,
    EXACT,
    LN2,
    Flags,
    Floats,
    Ints,
    add_multiple,
    dot,
    ranges,
)
from micbio.core.sums import weigh_rows
from micbio.core.threads import in_spans

_CHUNK_VALUES, _CACHED_VALUES, _LEAST_SPAN = 2**24, 2**15, 256


class Loci(NamedTuple):
    """Chosen terms with their pairs."""

    terms: Ints
    locus: Ints  # for each pair, rising, its term's index in `terms`
    response: Ints

    @staticmethod
    def of(fits: Fits) -> Loci:
        term, response = fits.pairs()
        own = fits.pool.block.kind[term] != Kind.HELD
        return Loci(*np.unique(term[own], return_inverse=True), response[own])

    @property
    def term(self) -> Ints:
        """Of each pair."""
        return self.terms[self.locus]

    @property
    def starts(self) -> Ints:
        return np.searchsorted(self.locus, np.arange(self.terms.size + 1))


class Proxies(NamedTuple):
    """Terms that could take a locus's place, by locus, with a number for each."""

    locus: Ints
    term: Ints
    value: Floats

    def take(self, index: Ints | Flags) -> Proxies:
        return Proxies(self.locus[index], self.term[index], self.value[index])

    def of_leads(self, loci: Loci) -> Floats:
        own, values = self.term == loci.terms[self.locus], np.zeros(loci.terms.size)
        values[self.locus[own]] = self.value[own]
        return values


class Leads(NamedTuple):
    """The loci of one loco, in a form that can be tried on any tables."""

    locus: Ints
    top: Ints  # the rows of each, as its responses' regressions know them
    bottom: Ints
    starts: Ints  # of each one's pairs
    stops: Ints
    response: Ints
    bits: Floats  # what each saves
    norm: Floats  # of its first row, before anything is chosen

    @staticmethod
    def of(fits: Fits, loci: Loci, loco: int) -> Leads:
        locus, grams = np.flatnonzero(fits.pool.loco[loci.terms] == loco), fits.pool.grams[loco]
        local, starts = loci.terms[locus] - fits.pool.edges[loco], loci.starts
        bits = np.bincount(loci.locus, fits.gains[loci.term, loci.response], loci.terms.size)
        top, bottom = grams.bounds[local], grams.bounds[local + 1]
        norm = grams.within[0][fits.noise.kind[loci.response[starts[locus]]], top]
        spans = starts[locus], starts[locus + 1]
        return Leads(locus, top, bottom, *spans, loci.response, bits[locus].astype(float), norm)


def try_leads(
    fits: Regressions, tables: Tables, leads: Leads, norms: Floats, kind: Ints
) -> Proxies:
    """The bits that terms would save in each lead's place, but for those that are far behind.

    `norms` are the tables' before anything was chosen.
    """
    count, found = tables.bounds.size - 1, [(leads.locus[:0], leads.locus[:0], np.empty(0))]
    step = max(_CHUNK_VALUES // max(count, 1), 1)
    for first in range(0, leads.locus.size, step):
        near = np.empty((min(step, leads.locus.size - first), count), bool)
        pairs = int((leads.stops - leads.starts)[first : first + step].sum())
        screen = partial(_could_matter, fits, tables, leads, norms, kind, first, near)
        in_spans(screen, count, pairs + 4 * len(near))
        lead, term = np.divmod(np.flatnonzero(near), max(count, 1))
        starts, bits = np.searchsorted(lead, np.arange(len(near) + 1)), np.zeros(term.size)
        effort = term.size * pairs * int(fits.size.mean() + 16) // len(near) ** 2
        trial = partial(_try_all, fits, tables, leads, first, starts, term, bits)
        in_spans(trial, len(near), effort, 1)
        found.append((leads.locus[first + lead], term, bits))
    return Proxies._make(np.concatenate(field) for field in zip(*found, strict=True))


@kernel
def _could_matter(
    fits: Regressions,
    tables: Tables,
    leads: Leads,
    norms: Floats,
    kind: Ints,
    offset: int,
    near: Flags,
    start: int,
    stop: int,
) -> None:
    """The terms that are linked to each lead, or could save about half as much in its place.

    If the lead saves B bits, a term that has correlation r with it, and would now gain S bits on
    the same responses, saves at most about (|r| √B + √S)² instead.
    """
    span = max(_CACHED_VALUES // fits.n.size, _LEAST_SPAN)
    for first in range(start, stop, span):
        bounds = tables.bounds[first : min(first + span, stop) + 1]
        rows, size = slice(bounds[0], bounds[-1]), bounds[-1] - bounds[0]
        now, squares, bounds = np.empty(size), np.empty(size), bounds - bounds[0]
        each, known = np.empty((fits.n.size, size)), np.zeros(fits.n.size, np.bool_)
        for at in range(len(near)):
            lead = offset + at
            now[:], squares[:] = 0.0, 0.0
            for r in leads.response[leads.starts[lead] : leads.stops[lead]]:
                if not known[r]:
                    each[r], known[r] = 0.0, True
                    weight = fits.dof[r] / (2 * LN2 * max(fits.rss[r], EXACT))
                    _add_squares(each[r], weight, tables.cross[r, rows], tables.norm[r, rows])
                add_multiple(now, 1.0, each[r])
            r = leads.response[leads.starts[lead]]
            for place in places_of(fits, r, leads.top[lead], leads.bottom[lead]):
                column = tables.gram[fits.slot[fits.first[r] + place], rows]
                _add_squares(squares, 1 / leads.norm[lead], column, norms[kind[r], rows])
            own, out = leads.bits[lead], near[at, first : first + bounds.size - 1]
            least = np.sqrt(max(own - constants.NEGLIGIBLE_BITS, 0.0) / 2)
            sizes = leads.stops[lead] - leads.starts[lead], leads.bottom[lead] - leads.top[lead]
            _mark(now, squares, bounds, *sizes, np.sqrt(own), least, out)


def _add_squares_at_once(total: Floats, weight: float, cross: Floats, norm: Floats) -> None:
    total += np.where(norm > COLLINEAR, weight * cross * cross / norm, 0.0)


@kernel_like(_add_squares_at_once)
def _add_squares(total: Floats, weight: float, cross: Floats, norm: Floats) -> None:
    for j in range(total.size):
        total[j] += weight * cross[j] * cross[j] / norm[j] if norm[j] > COLLINEAR else 0.0


@kernel
def _mark(
    now: Floats,
    squares: Floats,
    bounds: Ints,
    pairs: int,
    width: int,
    root: float,
    least: float,
    out: Flags,
) -> None:
    for term in range(out.size if out.size < now.size else 0):
        first, last = bounds[term], bounds[term + 1]
        # What a wide term's further columns would gain by chance, it does not keep.
        now[term] = now[first:last].sum() - pairs * (last - first - 1) / (2 * LN2)
        squares[term] = squares[first:last].sum() / min(last - first, width)
    for term in range(out.size):
        r = np.sqrt(squares[term])
        short = least - r * root
        out[term] = (r > constants.FAINTLY_LINKED) | (short <= 0) | (now[term] > short * short)


@kernel
def _try_all(
    fits: Regressions,
    tables: Tables,
    leads: Leads,
    offset: int,
    starts: Ints,
    terms: Ints,
    bits: Floats,
    start: int,
    stop: int,
) -> None:
    for at in range(start, stop):
        lead, mine = offset + at, slice(starts[at], starts[at + 1])
        responses = leads.response[leads.starts[lead] : leads.stops[lead]]
        _try(fits, tables, leads.top[lead], leads.bottom[lead], responses, terms[mine], bits[mine])


@kernel
def _try(
    fits: Regressions,
    tables: Tables,
    top: int,
    bottom: int,
    responses: Ints,
    terms: Ints,
    bits: Floats,
) -> None:
    """Add to `bits` what each term would save in the place of the rows from `top` to `bottom`."""
    freed, rows = spare_tables(tables, terms)
    gains = np.empty(terms.size)
    for r in responses:
        places = places_of(fits, r, top, bottom)
        rss = free_pair(fits, tables, r, places, terms, rows, freed)
        term_gains(freed, 0, 0, rss, fits.n[r], fits.dof[r] + places.size, True, gains)
        add_multiple(bits, 1.0, gains)


@kernel
def spare_tables(tables: Tables, terms: Ints) -> tuple[Tables, Ints]:
    """Blank tables of one response for some terms, and those terms' rows."""
    widths = tables.bounds[terms + 1] - tables.bounds[terms]
    bounds, corners = np.zeros(terms.size + 1, np.int64), np.zeros(terms.size + 1, np.int64)
    bounds[1:], corners[1:] = np.cumsum(widths), np.cumsum(widths * (widths - 1) // 2)
    cross, norm = np.empty((1, bounds[-1])), np.empty((1, bounds[-1]))
    spare = Tables(cross, norm, np.empty((1, corners[-1])), tables.gram, bounds, corners)
    return spare, ranges(tables.bounds[terms], widths)


@kernel
def free_pair(
    fits: Regressions, tables: Tables, r: int, places: Ints, terms: Ints, rows: Ints, out: Tables
) -> float:
    """Some terms' tables as they would be without a response's rows at `places`; returns its RSS.

    To take out the unit direction d puts (d·y)(d·x) back in x·residual, and (d·x)² in the norm.
    """
    k, first, rss = fits.size[r], fits.first[r], fits.rss[r]
    cross, norm, overlap, wide = out.cross[0], out.norm[0], out.overlap[0], rows.size > terms.size
    product, weights = np.empty(rows.size), np.empty(k)
    pick(tables.cross[r], rows, cross)
    pick(tables.norm[r], rows, norm)
    for at in range(terms.size if wide else 0):
        for step in range(out.corners[at + 1] - out.corners[at]):
            overlap[out.corners[at] + step] = tables.overlap[r, tables.corners[terms[at]] + step]
    for direction in own_directions(fits, r, places):
        length = dot(direction, fits.length[first : first + k])
        on_rows(fits, r, direction, weights)
        _weigh_picked(weights, fits.slot[first : first + k], tables.gram, rows, product)
        follow(out.cross, out.norm, 0, 0, product, -length, -1.0)
        rss, entry = rss + length * length, 0
        for at in range(terms.size if wide else 0):
            for a in range(out.bounds[at] + 1, out.bounds[at + 1]):
                for b in range(out.bounds[at], a):
                    overlap[entry] += product[a] * product[b]
                    entry += 1
    return rss


@kernel
def add_coefficients(freed: Tables, rows: Ints, weights: Floats, out: Floats) -> None:
    """Add to `out[rows]` the weighted least-squares coefficients of `free_pair`'s terms."""
    cross, norm, bounds = freed.cross[0], freed.norm[0], freed.bounds
    for at in range(weights.size):
        a, b = bounds[at], bounds[at + 1]
        if b - a == 1 and norm[a] > COLLINEAR:
            out[rows[a]] += weights[at] * cross[a] / norm[a]
    for at in range(weights.size if rows.size > weights.size else 0):
        a, b = bounds[at], bounds[at + 1]
        if b - a > 1 and weights[at]:
            factor, beta = np.empty((b - a + 1, b - a + 1)), np.empty(b - a)
            solve_term(cross[a:b], norm[a:b], freed.overlap[0, freed.corners[at] :], factor)
            term_coefficients(factor, beta)
            add_multiple(out[rows[a] : rows[a] + b - a], weights[at], beta)


@kernel_like(lambda source, index, out: np.take(source, index, out=out))
def pick(source: Floats, index: Ints, out: Floats) -> None:
    for j in range(out.size):
        out[j] = source[np.uint64(index[j])]


@kernel_like(lambda w, slots, gram, rows, out: np.matmul(w, gram[np.ix_(slots, rows)], out))
def _weigh_picked(weights: Floats, slots: Ints, gram: Floats, rows: Ints, out: Floats) -> None:
    """Proxies lie in runs along the map, and a run is read in one go."""
    first = 0
    for last in range(1, rows.size + 1):
        if last == rows.size or rows[last] != rows[last - 1] + 1:
            weigh_rows(weights, slots, 0, slots.size, gram, rows[first], out[first:last])
            first = last
