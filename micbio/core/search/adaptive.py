"""The search for the adaptive code: a move rewrites one feature's whole row, and can be undone."""

from __future__ import annotations

import heapq

import numpy as np

from micbio.core.codes.costs import LearnedCode
from micbio.core.codes.subsets import best_row, savings
from micbio.core.numeric import TIE, Floats, Ints, first_best
from micbio.core.search.fits import Fits
from micbio.core.search.forward import OnStep, Step
from micbio.core.search.stand_ins import Loci, loci_of, redundancy, stand_in_bits

MAX_SWEEPS = 100
MAX_SWAP_ROUNDS = 4
_WORTHWHILE = 1e-6
_NO_RESPONSES = np.empty(0, np.int64)


class AdaptiveSearch:
    """Sweeps of moves until none helps; then features give way to better stand-ins, and again.

    The gains' degrees of freedom make the total depend slightly on the path, so moves could cycle.
    The search ends all the same: a feature moves once a sweep, a sweep that returns to an earlier
    model is the last, and sweeps are counted.
    """

    def __init__(self, fits: Fits, m: int, coefficient_bits: float | None, on_step: OnStep) -> None:
        self.fits, self.on_step = fits, on_step
        n = fits.state.n
        price = 0.5 * np.log2(n) if coefficient_bits is None else np.full(n.size, coefficient_bits)
        self.code = LearnedCode(m, n.size, float(price.max()))
        # One table of costs serves all responses: those with fewer samples get the difference back.
        self.rebate = price.max() - price if np.ptp(price) else None
        self.chosen: dict[int, Ints] = {}
        self._seen: set[int] = set()

    def run(self) -> tuple[Loci, Floats]:
        """Search to the end. Returns the loci and their `stand_in_bits`."""
        state = self.fits.state
        for swap_round in range(MAX_SWAP_ROUNDS + 1):
            while len(self._seen) < MAX_SWEEPS and self._sweep() and self._is_new():
                pass
            loci = loci_of(self.fits, self.fits.slots())
            bits = stand_in_bits(loci, state.rows, state.cross, state.norm)
            if swap_round == MAX_SWAP_ROUNDS or not self._swap(loci, bits):
                break
        return loci, bits

    def net(self, gains: Floats) -> Floats:
        return gains if self.rebate is None else gains + self.rebate * (gains > 0)

    def bits_saved(self, row: int) -> float:
        """What the description would grow by if the feature left."""
        responses = self.chosen.get(row, _NO_RESPONSES)
        gains = self.net(self.fits.state.gains[row])
        return float(gains[responses].sum() - self.code.entry_bits(responses.size)[responses.size])

    def _is_new(self) -> bool:
        model = hash(
            frozenset((row, responses.tobytes()) for row, responses in self.chosen.items())
        )
        count = len(self._seen)
        self._seen.add(model)
        return len(self._seen) > count

    def _propose(self, row: int) -> tuple[float, Ints]:
        """The best row for a feature, and the bits by which it beats the present one."""
        present = self.chosen.get(row, _NO_RESPONSES)
        gains, cost = self.net(self.fits.state.gains[row]), self.code.entry_bits(present.size)
        return best_row(gains, cost, present)

    def _sweep(self) -> bool:
        """Make moves, best first. A queued score goes stale, so it is renewed before it is used."""
        scores = savings(self.net(self.fits.state.gains), self.code.entry_bits(0))
        for row in self.chosen:
            scores[row] = self._propose(row)[0]
        queue = [
            (_priority(scores[row]), row) for row in np.flatnonzero(scores > _WORTHWHILE).tolist()
        ]
        heapq.heapify(queue)
        moved = False
        while queue:
            row = heapq.heappop(queue)[1]
            bits, responses = self._propose(row)
            if bits <= _WORTHWHILE:
                continue
            if queue and (_priority(bits), row) > queue[0]:
                heapq.heappush(queue, (_priority(bits), row))
            elif row in self.chosen or self._earns_entry(row, responses, bits):
                self._move(row, responses, bits)
                moved = True
        return moved

    def _earns_entry(self, row: int, responses: Ints, bits: float) -> bool:
        """Whether a feature still pays for its name once shared noise is counted only once."""
        if self.net(self.fits.state.gains[row]).max() > self.code.entry_bits(0)[1]:
            return True
        features, residuals = self.fits.partial_residuals(row, responses)
        factor = redundancy(features, residuals, np.zeros(responses.size, np.int64), 1)[0]
        naming = self.code.naming_bits(0)
        return bool((bits + naming) / factor > naming)

    def _move(self, row: int, responses: Ints, bits: float, action: str | None = None) -> None:
        before = self.chosen.pop(row, _NO_RESPONSES)
        if before.size:
            changed = np.setxor1d(before, responses, assume_unique=True)
            after = np.setxor1d(before, changed[self.fits.toggle(row, changed)], assume_unique=True)
        else:
            after = responses[self.fits.toggle(row, responses)]
        if after.size:
            self.chosen[row] = after
        self.code.resize(before.size, after.size)
        self.on_step(Step(row, action or _action(before.size, after.size), after, bits))

    def _swap(self, loci: Loci, bits: Floats) -> bool:
        """Hand a feature's responses to a stand-in that saves more, or that is chosen already."""
        swapped = False
        state = self.fits.state
        own = np.arange(loci.rows.size)
        lead, rivals = bits[own, loci.rows], bits[:, loci.rows]
        rivals[own, own] = -np.inf
        costs = [self.code.entry_bits(size)[size] for size in np.bincount(loci.locus).tolist()]
        threatened = (bits.max(axis=1, initial=0.0) > lead + _WORTHWHILE) | (
            rivals.max(axis=1, initial=-np.inf) + costs > lead
        )
        for locus in np.flatnonzero(threatened):
            row = int(loci.rows[locus])
            if self._best_stand_in(row, bits[locus])[1] <= _WORTHWHILE:
                continue
            slots = np.flatnonzero(self.fits.state.slot_row[: self.fits.n_slots] == row)
            current = loci_of(self.fits, slots[self.fits.state.slot_response[slots] >= 0])
            heir, saved = self._best_stand_in(
                row, stand_in_bits(current, state.rows, state.cross, state.norm)[0]
            )
            if saved > _WORTHWHILE:
                inherited = np.union1d(self.chosen[row], self.chosen.get(heir, _NO_RESPONSES))
                self._move(row, _NO_RESPONSES, 0.0)
                self._move(heir, inherited, saved, "replace")
                swapped = True
        return swapped

    def _best_stand_in(self, row: int, bits: Floats) -> tuple[int, float]:
        size = self.chosen[row].size
        own = self.code.entry_bits(size)[size]
        saved = bits - bits[row]
        # To merge with a chosen feature saves at most this one's cost.
        for other in np.flatnonzero(saved > -own).tolist():
            if other != row and other in self.chosen:
                theirs = self.chosen[other].size
                cost = self.code.entry_bits(theirs)
                saved[other] += own + cost[theirs] - cost[min(size + theirs, cost.size - 1)]
        heir = first_best(saved)
        return heir, float(saved[heir])


def _priority(bits: float) -> int:
    return -round(bits / TIE)


def _action(before: int, after: int) -> str:
    if not before or not after:
        return "enter" if after else "leave"
    return "change" if after == before else "grow" if after > before else "shrink"
