"""The thesis's forward search: take the step that saves the most bits, until none saves any."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from micbio.core.fit.fits import Fits
from micbio.core.kernels import kernel
from micbio.core.numeric import TIE, Flags, Floats, Ints, first_best
from micbio.core.thesis.subsets import best_subset, members, savings


class Step(NamedTuple):
    term: int
    action: str  # enter, grow, shrink, change, leave or replace
    responses: Ints  # the feature's responses after the step
    bits: float


OnStep = Callable[[Step], object]
Proposal = tuple[int, float, Ints]
Proposer = Callable[[Flags], Proposal]
"""Given the features that have entered: the best other one, its bits and its responses."""


def search_rows(fits: Fits, propose: Proposer, on_step: OnStep) -> None:
    """Forward steps in which a feature enters once, for a subset of the responses."""
    entered = np.zeros(fits.rises.size, bool)
    while True:
        row, bits, responses = propose(entered)
        if bits <= TIE:
            return
        entered[row] = True
        on_step(Step(row, "enter", responses[fits.toggle(row, responses)], bits))


def exact_proposer(fits: Fits, cost: Floats) -> Proposer:
    """Searches every feature, but scores again only those that could have taken the lead.

    A feature's saving can rise by no more than its gains have risen since it was last scored.
    """
    fits.rises[:] = savings(fits.gains, cost)
    return lambda entered: _best_within_bounds(fits.gains, cost, fits.rises, entered)


def prefiltered_proposer(fits: Fits, cost: Floats, top: int, copies: Ints) -> Proposer:
    """The thesis's shortcut: search only the features with the largest gains over all responses."""

    def propose(entered: Flags) -> Proposal:
        passed = prefilter(fits.gains.sum(axis=1), top, copies, entered)
        return _best_within_bounds(fits.gains, cost, np.full(passed.size, np.inf), ~passed)

    return propose


def prefilter(total_gains: Floats, top: int, copies: Ints, entered: Flags) -> Flags:
    """The rows among the `top` columns not yet entered."""
    order = np.argsort(-total_gains, kind="stable")
    order = order[~entered[order]]
    passed = np.zeros(entered.size, bool)
    passed[order[np.cumsum(copies[order]) - copies[order] < top]] = True
    return passed


@kernel
def _best_within_bounds(gains: Floats, cost: Floats, bounds: Floats, barred: Flags) -> Proposal:
    scratch = np.empty(gains.shape[1])
    leader = 0
    for j in range(bounds.size):
        if barred[j]:
            bounds[j] = -np.inf
        if bounds[j] > bounds[leader]:
            leader = j
    if barred[leader]:
        return leader, 0.0, np.empty(0, np.int64)
    best = max(best_subset(gains[leader], cost, scratch)[0], 0.0)
    for j in range(bounds.size):
        if bounds[j] >= best - 2 * TIE:
            bounds[j] = best_subset(gains[j], cost, scratch)[0]
            best = max(best, bounds[j])
    for j in range(bounds.size):
        if bounds[j] >= best - TIE:
            leader = j
            break
    bits, size = best_subset(gains[leader], cost, scratch)
    return leader, bits, members(gains[leader], size, scratch)


def search_pairs(fits: Fits, cost: Floats, on_step: OnStep) -> None:
    """Forward steps for each response alone; all responses take their next step together."""
    chosen = np.zeros(fits.gains.T.shape, bool)
    active = np.arange(cost.size)
    while active.size:
        gains = np.where(chosen[active], 0.0, fits.gains.T[active])
        rows = np.array([first_best(response_gains) for response_gains in gains])
        bits = gains[np.arange(active.size), rows] - cost[active]
        active, rows, bits = active[bits > TIE], rows[bits > TIE], bits[bits > TIE]
        chosen[active, rows] = True
        for at in np.flatnonzero(fits.toggle(rows, active)):
            on_step(Step(int(rows[at]), "enter", active[at : at + 1], float(bits[at])))
