"""Least-squares fits of every response on its own chosen features, kept current by rank-one steps.

Each chosen pair keeps its *dual* vector w, the row of the pseudo-inverse: its coefficient is w·y,
and w points along the part of the feature that the response's other features leave unexplained.
Adding or removing a pair changes the fit along the one direction d = w / |w| (Greville's
recursion), so for every candidate x

    x·residual -= ± (d·y)(d·x),    and its unexplained variance -= ± (d·x)².

One product with the features thus brings every gain up to date, and nothing is ever refitted. All
vectors are whitened by the noise model. Each of its parts has fits of its own: a *unit* is one
response on one part.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from micbio.core.codes.likelihood import doubted, gain, gains
from micbio.core.kernels import kernel, kernel_like
from micbio.core.noise import tails
from micbio.core.noise.model import Noise
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints, add_multiple, dot
from micbio.core.search.pool import Pool
from micbio.core.threads import in_spans

NONE = -1
_CHUNK_VALUES = 2**20
_SCATTERED = 8
"""A gain costs this many times as much in a lone row as in a whole table."""


class Slots(NamedTuple):
    """The chosen pairs. Those of a unit form a linked list."""

    head: Ints  # of each unit
    following: Ints
    row: Ints
    unit: Ints  # NONE once the pair is removed
    beta: Floats
    square: Floats  # of the dual
    vector: Floats  # the whitened feature
    dual: Floats


class _Tables(NamedTuple):
    cross: Floats
    norm: Floats
    trust: Floats  # empty where nothing is in doubt
    rss: Floats
    n: Ints
    dof: Ints


class Fits:
    """The fits of all responses on one pool of features. `exact` picks the likelihood."""

    def __init__(self, pool: Pool, noise: Noise, exact: bool) -> None:
        self.pool, self.noise, self.exact = pool, noise, exact
        self.h, (m, n) = noise.responses.h, pool.rows.shape
        targets = [noise.targets(part) for part in range(noise.n_parts)]
        # By unit:
        self.residual = np.concatenate([one.rows for one in targets])
        self.scale = np.concatenate([one.scale for one in targets])
        self.n = np.concatenate([one.n for one in targets])
        self.rss = self.residual.any(axis=1).astype(float)
        self.dof = self.n - 1
        # Responses by features: feature · residual, and the feature's unexplained variance.
        products = [
            pool.multipliers[part](noise.pull(one.rows, part, np.arange(self.h)))
            for part, one in enumerate(targets)
        ]
        self.cross = products[0] if len(products) == 1 else np.hstack(products)
        self.norm = pool.norms(noise, targets[0].kind)
        self._gains = np.zeros((m, self.h))
        self._stale, self._waited = np.ones((noise.n_parts, self.h), bool), 0
        self._stale_parts = set(range(noise.n_parts))
        self._renewed: set[int] = set()  # rows that were scored alone since the last move
        self.rises = np.zeros(m)
        """For each feature, the sum of all rises in its gains. A search may reset it."""
        doubt = noise.doubt
        trust = np.empty((0, 0), np.float32) if doubt is None else doubt.table(pool.block.rows)
        self.n_slots, none = 0, np.empty(0, np.int64)
        self.slots = Slots(
            np.full(self.n.size, NONE), none, none, none, *np.empty((2, 0)), *np.empty((2, 0, n))
        )
        self._tables = _Tables(self.cross, self.norm, trust, self.rss, self.n, self.dof)

    @property
    def gains(self) -> Floats:
        """Features by responses: the bits saved by the pair, given the response's others."""
        while self._stale_parts:
            part = self._stale_parts.pop()
            span, responses = self.pool.span(part), self._stale[part].nonzero()[0]
            in_spans(
                partial(self._rescore, part, responses), span.stop - span.start, responses.size
            )
            self._stale[part], self._waited = False, 0
        return self._gains

    def gains_of(self, row: int) -> Floats:
        """One row of `gains`. A search reads few rows between moves, so the rest can wait."""
        part, gains = self.pool.part[row], self._gains[row]
        if row in self._renewed or not (stale := int(np.count_nonzero(self._stale[part]))):
            return gains
        span = self.pool.span(part)
        self._waited += stale
        if self._waited * _SCATTERED > stale * (span.stop - span.start):
            return self.gains[row]
        _score_row(*self._scoring(part), self._stale[part], row, gains)
        self._renewed.add(row)
        return gains

    def units(self, rows: Ints | int, responses: Ints) -> Ints:
        return self.pool.part[rows] * self.h + responses

    def toggle(self, rows: Ints | int, responses: Ints) -> Flags:
        """Add each pair that is absent and remove each that is present; a response at most once.

        Returns which pairs changed: one that could explain nothing is not added.
        """
        self._reserve(responses.size)
        self._renewed.clear()
        rows = np.full(responses.size, rows)
        changed = np.empty(responses.size, bool)
        for part, mine in self._by_part(rows):
            row, response = rows[mine], responses[mine]
            directions = self.noise.whiten(self.pool.rows[row], part, response)
            lengths, signs, self.n_slots = _toggle(
                self.slots,
                self.residual,
                self.rss,
                self.dof,
                directions,
                row,
                part * self.h + response,
                self.n_slots,
            )
            products = self.pool.multipliers[part](self.noise.pull(directions, part, response))
            first = self.pool.span(part).start
            _follow(self.cross, self.norm, first, response, products, lengths, signs)
            self._stale[part][response] = True
            self._stale_parts.add(part)
            changed[mine] = signs != 0
        return changed

    def add(self, rows: Ints, responses: Ints) -> None:
        """Add any number of pairs."""
        for batch in batches(responses):
            self.toggle(rows[batch], responses[batch])

    def chosen(self) -> Ints:
        """The slots of the current pairs, by feature and then by response."""
        live = np.flatnonzero(self.slots.unit[: self.n_slots] != NONE)
        return live[np.lexsort((self.slots.unit[live], self.slots.row[live]))]

    def directions(self, slots: Ints) -> tuple[Floats, Floats]:
        """For each pair: its unit direction, and the response's length along it."""
        dual = self.slots.dual[slots]
        length = np.einsum("pn,pn->p", dual, dual) ** -0.5
        dual *= length[:, None]
        return dual, self.slots.beta[slots] * length

    def pulled(self, whitened: Floats, units: Ints) -> Floats:
        """`Noise.pull` for vectors of any units."""
        if self.noise.n_parts == 1:
            return self.noise.pull(whitened, 0, units)
        out, (parts, responses) = np.empty_like(whitened), np.divmod(units, self.h)
        for part in np.unique(parts).tolist():
            mine = parts == part
            out[mine] = self.noise.pull(whitened[mine], part, responses[mine])
        return out

    def partial_residuals(self, rows: Ints | int, responses: Ints) -> tuple[Floats, Floats, Floats]:
        """For any pairs, feature and response as the response's other features leave them.

        The features have unit length, or are zero where nothing is left; their lengths come third.
        """
        rows = np.full(responses.size, rows)
        features = self.pool.rows[rows]
        for part, mine in self._by_part(rows):
            features[mine] = self.noise.whiten(features[mine], part, responses[mine])
        units = self.units(rows, responses)
        return features, *_partial_residuals(self.slots, self.residual, features, rows, units)

    def trust(self, rows: Ints, responses: Ints) -> Floats:
        """The share of its t² that each pair keeps, given the noise model's doubt."""
        doubt = self.noise.doubt
        return (
            np.ones(rows.size)
            if doubt is None
            else doubt.of_pairs(self.pool.block.rows, rows, responses)
        )

    def credence(self, rows: Ints | int, responses: Ints) -> Floats:
        """The share of its gain that each pair keeps once its tails are right."""
        pool, given, factor = self.pool, self.noise.responses, np.ones(responses.size)
        rows, n = np.full(responses.size, rows), pool.rows.shape[1]
        # Among a few of the samples, any allele may be rare.
        scarce = 2 * given.n[responses] < n
        doubtful = np.flatnonzero(pool.imputed[rows] | pool.lopsided(rows) | scarce)
        for first in range(0, doubtful.size, width := max(_CHUNK_VALUES // n, 1)):
            some = doubtful[first : first + width]
            both = self.partial_residuals(rows[some], responses[some])[:2]
            x, e = np.split(self.noise.unrotate(np.concatenate(both)), 2)
            observed = given.observed[responses[some]]
            factor[some] = tails.credence(x, e, observed, pool.imputed[rows[some]])
        return factor

    def _by_part(self, rows: Ints) -> list[tuple[int, Flags | slice]]:
        if len(self._stale) == 1:
            return [(0, slice(None))] if rows.size else []
        parts = self.pool.part[rows]
        return [(part, parts == part) for part in sorted(set(parts.tolist()))]

    def _rescore(self, part: int, responses: Ints, start: int, stop: int) -> None:
        span = slice(self.pool.bounds[part] + start, self.pool.bounds[part] + stop)
        _score(*self._scoring(part), responses, span.start, self._gains[span], self.rises[span])

    def _scoring(self, part: int) -> tuple[Slots, _Tables, int, bool]:
        return self.slots, self._tables, part * self.h, self.exact

    def _reserve(self, extra: int) -> None:
        if self.n_slots + extra > self.slots.row.size:
            capacity = 2 * (self.n_slots + extra) + 128
            grown = [np.empty((capacity, *old.shape[1:]), old.dtype) for old in self.slots[1:]]
            for new, old in zip(grown, self.slots[1:], strict=True):
                new[: self.n_slots] = old[: self.n_slots]
            self.slots = Slots._make([self.slots.head, *grown])


def batches(responses: Ints) -> list[Ints]:
    """Split a list of pairs into the fewest batches that hold each response at most once."""
    order = np.argsort(responses, kind="stable")
    turn = np.arange(order.size) - np.searchsorted(responses[order], responses[order])
    return [order[turn == t] for t in range(turn.max(initial=-1) + 1)]


@kernel
def _free_part(slots: Slots, row: int, unit: int, vector: Floats) -> int:
    """Find a pair's slot. Without one, leave in `vector` what the unit's model does not explain."""
    slot = slots.head[unit]
    while slot != NONE:
        if slots.row[slot] == row:
            return slot
        slot = slots.following[slot]
    for _ in range(2):  # the second pass removes the rounding of the first
        slot = slots.head[unit]
        while slot != NONE:
            add_multiple(vector, -dot(slots.dual[slot], vector), slots.vector[slot])
            slot = slots.following[slot]
    return NONE


@kernel_like(lambda target, factor, vector: np.add(target, factor * vector, out=target) @ target)
def _moved(target: Floats, factor: float, vector: Floats) -> float:
    """`add_multiple`, and in the same pass the new squared length."""
    square = 0.0
    for i in range(target.size):
        target[i] += factor * vector[i]
        square += target[i] * target[i]
    return square


@kernel
def _toggle(
    slots: Slots,
    residual: Floats,
    rss: Floats,
    dof: Ints,
    vectors: Floats,
    rows: Ints,
    units: Ints,
    n_slots: int,
) -> tuple[Floats, Floats, int]:
    """Turns the whitened features into each step's unit direction, in place.

    Returns the response's length along it, and +1 (added), -1 (removed) or 0.
    """
    lengths, signs = np.zeros(rows.size), np.zeros(rows.size)
    for at in range(rows.size):
        vector, unit = vectors[at], units[at]
        for i in range(vector.size):
            slots.vector[n_slots, i] = vector[i]
        slot = _free_part(slots, rows[at], unit, vector)
        adding = slot == NONE
        if adding:
            slot, variance = n_slots, dot(vector, vector)
            if variance <= COLLINEAR or rss[unit] <= EXACT or dof[unit] < 2:
                continue
            for i in range(vector.size):
                slots.dual[slot, i] = vector[i] / variance
            slots.beta[slot] = dot(slots.dual[slot], residual[unit])
        elif slots.head[unit] == slot:
            slots.head[unit] = slots.following[slot]
        dual = slots.dual[slot]
        square, other = dot(dual, dual), slots.head[unit]
        while other != NONE:
            if slots.following[other] == slot and not adding:
                slots.following[other] = slots.following[slot]
            overlap = dot(slots.dual[other], slots.vector[slot] if adding else dual)
            overlap /= 1.0 if adding else square
            slots.square[other] = _moved(slots.dual[other], -overlap, dual)
            slots.beta[other] -= overlap * slots.beta[slot]
            other = slots.following[other]
        slots.unit[slot], slots.square[slot] = unit if adding else NONE, square
        if adding:
            slots.row[slot], slots.following[slot] = rows[at], slots.head[unit]
            slots.head[unit] = slot
            n_slots += 1
        length = 1 / np.sqrt(square)
        for i in range(vector.size):
            vector[i] = dual[i] * length
        signs[at], lengths[at] = 1.0 if adding else -1.0, slots.beta[slot] * length
        add_multiple(residual[unit], -signs[at] * lengths[at], vector)
        rss[unit] = dot(residual[unit], residual[unit])
        dof[unit] -= 1 if adding else -1
    return lengths, signs, n_slots


@kernel
def _follow(
    cross: Floats,
    norm: Floats,
    first: int,
    responses: Ints,
    products: Floats,
    lengths: Floats,
    signs: Floats,
) -> None:
    for at in range(responses.size):
        crosses, norms = cross[responses[at], first:], norm[responses[at], first:]
        product, sign, step = products[at], signs[at], signs[at] * lengths[at]
        for j in range(product.size):
            crosses[j] -= step * product[j]
            norms[j] -= sign * product[j] * product[j]


@kernel
def _score_row(
    slots: Slots, tables: _Tables, first_unit: int, exact: bool, stale: Flags, row: int, out: Floats
) -> None:
    cross, norm, trust, rss, n, dof = tables
    for r in range(out.size):
        if stale[r]:
            unit, bits = first_unit + r, 0.0
            if norm[r, row] > COLLINEAR:
                if dof[unit] > 1 and rss[unit] > EXACT:
                    drop = cross[r, row] ** 2 / norm[r, row]
                    bits = gain(drop, rss[unit], n[unit], dof[unit] - 1, exact)
            else:  # the model explains it, and may hold it
                slot = slots.head[unit]
                while slot != NONE and slots.row[slot] != row:
                    slot = slots.following[slot]
                if slot != NONE:
                    drop = slots.beta[slot] ** 2 / slots.square[slot]
                    bits = gain(drop, rss[unit] + drop, n[unit], dof[unit], exact)
            out[r] = doubted(bits, trust[r, row], dof[unit] - 1, exact) if trust.size else bits


@kernel
def _score(
    slots: Slots,
    tables: _Tables,
    first_unit: int,
    exact: bool,
    responses: Ints,
    start: int,
    table: Floats,
    rises: Floats,
) -> None:
    """The gains of some of a part's features, from row `start` on, for some responses."""
    cross, norm, trust, rss, n, dof = tables
    tile = 8  # responses written together, so that each cache line of `table` is visited once
    fresh = np.empty((min(tile, responses.size), rises.size))
    for first in range(0, responses.size, tile):
        count = min(tile, responses.size - first)
        for at in range(count):
            r, bits = responses[first + at], fresh[at]
            unit = first_unit + r
            gains(cross[r, start:], norm[r, start:], rss[unit], n[unit], dof[unit] - 1, exact, bits)
            slot = slots.head[unit]
            while slot != NONE:
                drop, j = slots.beta[slot] ** 2 / slots.square[slot], slots.row[slot] - start
                if 0 <= j < bits.size:
                    bits[j] = gain(drop, rss[unit] + drop, n[unit], dof[unit], exact)
                slot = slots.following[slot]
            for j in range(bits.size if trust.size else 0):
                bits[j] = doubted(bits[j], trust[r, start + j], dof[unit] - 1, exact)
        _enter(fresh, responses[first : first + count], table, rises)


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


@kernel
def _partial_residuals(
    slots: Slots, residual: Floats, features: Floats, rows: Ints, units: Ints
) -> tuple[Floats, Floats]:
    residuals, lengths = np.zeros(features.shape), np.zeros(rows.size)
    for at in range(rows.size):
        feature = features[at]
        slot = _free_part(slots, rows[at], units[at], feature)
        source = feature if slot == NONE else slots.dual[slot]
        square = dot(source, source)
        factor = 1 / np.sqrt(square) if square > COLLINEAR else 0.0
        for i in range(feature.size):
            feature[i] = source[i] * factor
        lengths[at] = np.sqrt(square) if slot == NONE else factor
        add_multiple(residuals[at], 1.0, residual[units[at]])
        if slot != NONE:
            add_multiple(residuals[at], slots.beta[slot] * factor, feature)
    return residuals, lengths
