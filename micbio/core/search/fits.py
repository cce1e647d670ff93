"""Least-squares fits of every response on its own chosen features, kept current by rank-one steps.

Each chosen pair keeps its *dual* vector w, the row of the pseudo-inverse: its coefficient is w·y,
and w points along the part of the feature that the response's other features leave unexplained.
Adding or removing a pair changes the fit along one direction (Greville's recursion), so one
product with the features brings every candidate's gain up to date, and nothing is ever refitted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from micbio.core.codes.likelihood import gain, gains
from micbio.core.data.responses import Patterns, Responses, observed_norms, restrict
from micbio.core.numeric import COLLINEAR, EXACT, Flags, Floats, Ints, add_multiple, dot, kernel

NONE = -1
_CACHED_VALUES = 2**19


class State(NamedTuple):
    """What the kernels work on. A response's pairs form a linked list of slots."""

    rows: Floats
    targets: Floats
    n: Ints
    pattern: Ints
    residual: Floats
    rss: Floats
    size: Ints  # of each response's model
    head: Ints
    following: Ints
    slot_row: Ints
    slot_response: Ints  # NONE once the pair is removed
    dual: Floats
    cross: Floats  # responses by features: feature · residual
    norm: Floats  # responses by features: the feature's unexplained variance
    gains: Floats  # features by responses: bits saved by the pair, given the response's others


class Fits:
    """The fits of all responses on one pool of features. `exact` picks the likelihood."""

    def __init__(self, rows: Floats, responses: Responses, exact: bool) -> None:
        self.responses, self.exact = responses, exact
        (m, n), h = rows.shape, responses.h
        self.n_slots = 0
        self.state = State(
            rows=rows,
            targets=responses.rows,
            n=responses.n,
            pattern=responses.pattern,
            residual=responses.rows.copy(),
            rss=np.ones(h),
            size=np.zeros(h, np.int64),
            head=np.full(h, NONE),
            following=np.empty(0, np.int64),
            slot_row=np.empty(0, np.int64),
            slot_response=np.empty(0, np.int64),
            dual=np.empty((0, n)),
            cross=responses.rows @ rows.T,
            norm=initial_norms(rows, responses),
            gains=np.zeros((m, h)),
        )
        self.rises = np.zeros(m)
        """For each feature, the sum of all rises in its gains. A search may reset it."""
        _score(self.state, np.arange(h), exact, self.rises)

    @property
    def dof(self) -> Ints:
        """The residual degrees of freedom of each response."""
        return self.state.n - 1 - self.state.size

    def toggle(self, rows: Ints | int, responses: Ints) -> Flags:
        """Add each pair that is absent and remove each that is present; a response at most once.

        Returns which pairs changed: one that could explain nothing is not added.
        """
        self._reserve(responses.size)
        rows = np.full(responses.size, rows)
        directions, lengths, signs, self.n_slots = _toggle(
            self.state, self.responses.patterns, rows, responses, self.n_slots
        )
        features = self.state.rows
        alone = responses.size == 1 and features.size <= _CACHED_VALUES
        products = _one_product(directions[0], features) if alone else directions @ features.T
        _follow(self.state, responses, products, lengths, signs)
        _score(self.state, responses, self.exact, self.rises)
        return signs != 0

    def add(self, rows: Ints, responses: Ints) -> None:
        """Add any number of pairs."""
        for batch in batches(responses):
            self.toggle(rows[batch], responses[batch])

    def slots(self) -> Ints:
        """The slots of the current pairs, by feature and then by response."""
        state = self.state
        live = np.flatnonzero(state.slot_response[: self.n_slots] != NONE)
        return live[np.lexsort((state.slot_response[live], state.slot_row[live]))]

    def directions(self, slots: Ints) -> tuple[Floats, Floats, Floats]:
        """For each pair: its unit direction, the response's length along it, and its own."""
        dual = self.state.dual[slots]
        length = np.einsum("pn,pn->p", dual, dual) ** -0.5
        dual *= length[:, None]
        targets = self.state.targets[self.state.slot_response[slots]]
        return dual, np.einsum("pn,pn->p", dual, targets), length

    def partial_residuals(self, rows: Ints | int, responses: Ints) -> tuple[Floats, Floats]:
        """For any pairs, feature and response as the response's other features leave them.

        The features have unit length, or are zero where nothing of them is left.
        """
        rows = np.full(responses.size, rows)
        return _partial_residuals(self.state, self.responses.patterns, rows, responses)

    def _reserve(self, extra: int) -> None:
        state = self.state
        if self.n_slots + extra > state.following.size:
            capacity = 2 * (self.n_slots + extra) + 128
            grown = {}
            for name in ("following", "slot_row", "slot_response", "dual"):
                old = getattr(state, name)
                grown[name] = np.empty((capacity, *old.shape[1:]), old.dtype)
                grown[name][: self.n_slots] = old[: self.n_slots]
            self.state = state._replace(**grown)


def initial_norms(rows: Floats, responses: Responses) -> Floats:
    """Each feature's variance on each response's samples, responses by features."""
    if responses.complete:
        return np.ones((responses.h, rows.shape[0]))
    return np.ascontiguousarray(observed_norms(rows, responses.patterns).T[responses.pattern])


def batches(responses: Ints) -> list[Ints]:
    """Split a list of pairs into the fewest batches that hold each response at most once."""
    order = np.argsort(responses, kind="stable")
    turn = np.arange(order.size) - np.searchsorted(responses[order], responses[order])
    return [order[turn == t] for t in range(turn.max(initial=-1) + 1)]


@kernel
def _find(state: State, row: int, response: int) -> int:
    slot = state.head[response]
    while slot != NONE and state.slot_row[slot] != row:
        slot = state.following[slot]
    return slot


@kernel
def _unexplained(state: State, patterns: Patterns, row: int, response: int, out: Floats) -> float:
    """Put in `out` the part of a feature that a response's model leaves; return its variance."""
    for i in range(out.size):
        out[i] = state.rows[row, i]
    for _ in range(2):  # the second pass removes the rounding of the first
        slot = state.head[response]
        while slot != NONE:
            add_multiple(out, -dot(state.dual[slot], out), state.rows[state.slot_row[slot]])
            slot = state.following[slot]
        restrict(out, state.pattern[response], patterns)
    return dot(out, out)


@kernel
def _unlink(state: State, slot: int, response: int) -> None:
    if state.head[response] == slot:
        state.head[response] = state.following[slot]
    other = state.head[response]
    while other != NONE:
        if state.following[other] == slot:
            state.following[other] = state.following[slot]
        other = state.following[other]
    state.slot_response[slot] = NONE


@kernel
def _toggle(
    state: State, patterns: Patterns, rows: Ints, responses: Ints, n_slots: int
) -> tuple[Floats, Floats, Floats, int]:
    """Returns each step's unit direction, its length, and +1 (added), -1 (removed) or 0."""
    directions = np.zeros((rows.size, state.rows.shape[1]))
    lengths, signs = np.zeros(rows.size), np.zeros(rows.size)
    for at in range(rows.size):
        row, r = rows[at], responses[at]
        slot = _find(state, row, r)
        adding = slot == NONE
        if adding:
            slot = n_slots
            variance = _unexplained(state, patterns, row, r, state.dual[slot])
            if variance <= COLLINEAR or state.rss[r] <= EXACT or state.n[r] - state.size[r] < 3:
                continue
            for i in range(directions.shape[1]):
                state.dual[slot, i] /= variance
        else:
            _unlink(state, slot, r)
        dual = state.dual[slot]
        square = dot(dual, dual)
        other = state.head[r]
        while other != NONE:
            overlap = dot(state.dual[other], state.rows[row] if adding else dual)
            add_multiple(state.dual[other], -overlap if adding else -overlap / square, dual)
            other = state.following[other]
        if adding:
            state.slot_row[slot], state.slot_response[slot] = row, r
            state.following[slot], state.head[r] = state.head[r], slot
            n_slots += 1
        add_multiple(directions[at], 1 / np.sqrt(square), dual)
        signs[at] = 1.0 if adding else -1.0
        lengths[at] = dot(directions[at], state.residual[r] if adding else state.targets[r])
        add_multiple(state.residual[r], -signs[at] * lengths[at], directions[at])
        state.rss[r] = dot(state.residual[r], state.residual[r])
        state.size[r] += 1 if adding else -1
    return directions, lengths, signs, n_slots


@kernel
def _one_product(direction: Floats, rows: Floats) -> Floats:
    """For features that fit the cache, twice as fast as waking the BLAS threads."""
    out = np.empty((1, rows.shape[0]))
    fours = rows.shape[0] // 4 * 4
    for j in range(0, fours, 4):
        a = b = c = d = 0.0
        for i in range(direction.size):
            a += direction[i] * rows[j, i]
            b += direction[i] * rows[j + 1, i]
            c += direction[i] * rows[j + 2, i]
            d += direction[i] * rows[j + 3, i]
        out[0, j], out[0, j + 1], out[0, j + 2], out[0, j + 3] = a, b, c, d
    for j in range(fours, rows.shape[0]):
        out[0, j] = dot(direction, rows[j])
    return out


@kernel
def _follow(
    state: State, responses: Ints, products: Floats, lengths: Floats, signs: Floats
) -> None:
    for at in range(responses.size):
        cross, norm, product = state.cross[responses[at]], state.norm[responses[at]], products[at]
        sign, step = signs[at], signs[at] * lengths[at]
        for j in range(product.size):
            cross[j] -= step * product[j]
            norm[j] -= sign * product[j] * product[j]


@kernel
def _score(state: State, responses: Ints, exact: bool, rises: Floats) -> None:
    tile = 8  # responses written together, so that each cache line of `gains` is visited once
    fresh = np.empty((min(tile, responses.size), rises.size))
    table = state.gains
    for first in range(0, responses.size, tile):
        count = min(tile, responses.size - first)
        for at in range(count):
            r = responses[first + at]
            n, rss, dof = state.n[r], state.rss[r], state.n[r] - 1 - state.size[r]
            gains(state.cross[r], state.norm[r], rss, n, dof - 1, exact, fresh[at])
            slot = state.head[r]
            while slot != NONE:
                dual = state.dual[slot]
                drop = dot(dual, state.targets[r]) ** 2 / dot(dual, dual)
                fresh[at, state.slot_row[slot]] = gain(drop, rss + drop, n, dof, exact)
                slot = state.following[slot]
        for j in range(rises.size):
            rise = 0.0
            for at in range(count):
                r = np.uint64(responses[first + at])
                rise += max(fresh[at, j] - table[j, r], 0.0)
                table[j, r] = fresh[at, j]
            rises[j] += rise


@kernel
def _partial_residuals(
    state: State, patterns: Patterns, rows: Ints, responses: Ints
) -> tuple[Floats, Floats]:
    features = np.zeros((rows.size, state.rows.shape[1]))
    residuals = np.zeros_like(features)
    for at in range(rows.size):
        feature, r = features[at], responses[at]
        slot = _find(state, rows[at], r)
        if slot == NONE:
            variance = _unexplained(state, patterns, rows[at], r, feature)
            factor = 1 / np.sqrt(variance) if variance > COLLINEAR else 0.0
        else:
            add_multiple(feature, 1.0, state.dual[slot])
            factor = 1 / np.sqrt(dot(feature, feature))
        for i in range(feature.size):
            feature[i] *= factor
        add_multiple(residuals[at], 1.0, state.residual[r])
        if slot != NONE:
            add_multiple(residuals[at], dot(feature, state.targets[r]), feature)
    return features, residuals
